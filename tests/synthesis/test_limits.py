"""The limits of a design by error: they never backfire, and the default gives way."""

import re

import control
import numpy as np
import pytest
from statsmodels.datasets import co2

import imsynth
from benchmarks import audit, textbook
from benchmarks.problems import error_problem, limits_problem
from imsynth import ConvexSynthesizer, InternalModelPlant, MotionSpectrum
from notebooks.plants import transmissions

from ..helpers import UNSTABLE_CHANNEL

TONE = MotionSpectrum.from_tones([0.3], [1], [0.02])
TONES = MotionSpectrum.from_tones([0.05, 0.2, 0.5, 0.9], [1, 0.6, 0.4, 0.3], 0.004)
LADDERS = {
    "max_sensitivity": [1.5, 3, 10],
    "rate": [0.997, 0.999, 0.9999],
    "max_order": [2, 3, 8, None],
}
least = ConvexSynthesizer(1, 10).minimize_error


@pytest.mark.slow
@pytest.mark.parametrize("limit", LADDERS)
@pytest.mark.parametrize("seed", [0, 7, 8, 17, 18, 24])
def test_a_looser_limit_never_gives_a_worse_design(seed, limit):
    synthesizer, options = limits_problem(seed)
    options["max_move"] = np.inf
    designs = [synthesizer.minimize_error(**options, **{limit: value}) for value in LADDERS[limit]]
    errors = [design.expected_error for design in designs]
    assert np.all(errors <= 1.02 * np.minimum.accumulate(errors))


@pytest.mark.slow
def test_a_rate_that_is_already_met_costs_nothing():
    free = least(TONE)
    for rate in (free.rate, 0.999, 0.99999):
        assert least(TONE, rate=rate).expected_error < 1.02 * free.expected_error


@pytest.mark.slow
def test_the_default_peak_is_3():
    design = least(TONES)
    assert 2.9 < design.peak_sensitivity <= 3
    assert design.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"rate": 0.83}, {"channel": control.zpk([0.5], [-0.5, -1.45], 1, True)}],
    ids=["rate", "unstable channel"],
)
def test_the_default_gives_way_and_a_given_cap_does_not(options):
    synthesizer = ConvexSynthesizer(1, 10 if "rate" in options else 2)
    design = synthesizer.minimize_error(TONE, **options)
    assert design.peak_sensitivity > 3
    assert "that cap was raised" in " ".join(str(design).split())
    with pytest.raises(imsynth.InfeasibleError, match="Raise max_sensitivity"):
        synthesizer.minimize_error(TONE, max_sensitivity=3, **options)


def test_a_fall_back_is_named_in_a_warning_the_summary_and_the_file(monkeypatch, tmp_path):
    def verify(certificate):
        """As if rounding defeated every proof but that of a single state."""
        return certificate.algorithm.nstates == 1 and certificate.flaw() is None

    monkeypatch.setattr(imsynth.Certificate, "verify", verify)
    with pytest.warns(imsynth.SearchWarning, match="this is gradient descent"):
        design = least(TONE, max_sensitivity=1.3, rate=0.9999)
    design.save(tmp_path / "design.json")
    assert "this is gradient descent" in " ".join(
        str(imsynth.load(tmp_path / "design.json")).split()
    )


def test_the_pole_for_a_pure_tone_is_certified(tmp_path):
    least(MotionSpectrum.from_tones([0.3], [1], [0])).save(tmp_path / "design.json")
    assert imsynth.load(tmp_path / "design.json").certificate.angles == (0, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rate": 0.98},
        {"max_sensitivity": 1.4, "noise": 0.3, "curvature": 5},
        {"plant": InternalModelPlant.from_harmonics([0, 0, 0.7], delay=2)},
        {"plant": InternalModelPlant([[1]], channel=UNSTABLE_CHANNEL)},
    ],
    ids=["default", "rate", "cap", "internal model", "unstable channel"],
)
def test_a_chosen_order_keeps_every_other_option(options):
    design = ConvexSynthesizer(1, 5).minimize_error(TONES, max_order=7, **options)
    limits = {name: value for name, value in options.items() if name != "plant"}
    assert design.algorithm.nstates <= 7
    assert design.certificate.angles == design.plant.angles
    assert audit.meets_goal(design, TONES, **limits)
    assert audit.exact_lmi_holds(design)


@pytest.mark.slow
def test_a_chosen_order_over_a_set_is_below_that_of_its_nominal_model():
    synthesizer = ConvexSynthesizer(0.8, 1.25, constrained=True)
    design = synthesizer.minimize_error(TONES, channel=transmissions(), max_order=5, rate=0.997)
    assert design.order <= 5 < design.plant.channel.nstates
    assert design.rate <= 0.997
    assert design.certificate.constrained
    assert design.certificate.verify()


def test_one_state_is_the_best_gradient_descent():
    walk = MotionSpectrum(control.tf(1, [1, -1], True))
    design = least(walk, max_order=1, max_sensitivity=np.inf)
    assert design.algorithm(2.0) == pytest.approx(-2 / 11, rel=1e-3)


@pytest.mark.slow
def test_order_16_on_a_real_record():
    record = co2.load_pandas().data.co2.to_numpy()
    error = imsynth.tracking_error(least(record[:1100], max_order=16), record, skip=1700)
    assert error < 0.4 * textbook.tuned_descent(record, 1700)


def test_an_order_that_cannot_be_had():
    with pytest.raises(ValueError, match="internal model, which has 3 poles"):
        least(TONE, InternalModelPlant.from_harmonics([0, 1]), max_order=2)
    with pytest.raises(TypeError, match="max_order"):
        least(TONE, max_order=2.5)
    with pytest.raises(imsynth.InfeasibleError, match=r"at most 1 states.*aise max_order"):
        least(TONE, delay=3, rate=0.96, max_order=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "advised"),
    [
        ({"max_order": 1, "rate": 0.96, "max_sensitivity": 9}, ["max_order", "rate"]),
        ({"max_order": 6, "rate": 0.99, "max_sensitivity": 1.01}, ["rate", "max_sensitivity"]),
        ({"max_order": 6, "rate": 0.98, "max_move": 1e-4}, ["rate", "max_move"]),
        ({"max_order": 1, "rate": 0.96, "max_sensitivity": 1 + 1e-9}, []),
    ],
)
def test_a_refusal_advises_just_the_limits_without_which_there_is_a_design(limits, advised):
    with pytest.raises(imsynth.InfeasibleError) as refused:
        least(TONE, delay=3, **limits)
    assert re.findall(r"(\w+): without that limit", str(refused.value)) == advised
    assert ("Loosen several" in str(refused.value)) == (not advised)
    for name in advised:
        least(TONE, delay=3, **{**limits, name: None})


def test_a_refusal_blames_no_limit_if_there_is_no_design_without_it(monkeypatch):
    monkeypatch.setattr(imsynth.Certificate, "verify", lambda _: False)
    with pytest.raises(imsynth.InfeasibleError, match=r"at most 2 states\. No limit is the cause"):
        least(TONE, max_order=2, integrator=False)


@pytest.mark.slow
def test_a_study_of_orders_survives_one_that_is_too_low():
    plant = InternalModelPlant.from_harmonics([0, 0])
    study = imsynth.order_study(ConvexSynthesizer(1, 10), TONES, [6, 1, 2], plant, progress=False)
    assert (study.orders.tolist(), list(study.failures)) == ([2, 6], [1])
    assert study.errors[1] == least(TONES, plant, max_order=6).expected_error
    (line,) = study.plot().lines[0, 0]
    np.testing.assert_array_equal(line.get_ydata(), study.errors)


@pytest.mark.slow
def test_a_hopeless_move_is_refused_though_rounding_spoils_the_last_start():
    problem = error_problem(7)
    problem.for_error["max_move"] = 182.4
    with pytest.raises(imsynth.InfeasibleError, match="Raise max_move"):
        problem.design()

import control
import numpy as np
import pytest
import scipy.optimize
from statsmodels.datasets import co2, elnino, sunspots

import imsynth
from benchmarks import audit, campaign, textbook
from benchmarks.problems import error_problem
from imsynth import ConvexSynthesizer, InternalModelPlant, MotionSpectrum, tracking_error
from imsynth._loop.loop_response import Noise
from imsynth._search import goal, scalar_refinement, scalar_starts
from imsynth._search.newton import Stage

from ..helpers import POINTS, UNSTABLE_CHANNEL

z = control.tf("z")
WALK = MotionSpectrum(1 / (z - 1))
MIXED = MotionSpectrum(z**4 / ((z - 1) * (z**2 - 1.96 * np.cos(0.4) * z + 0.98**2) * (z + 0.3)))
TONES = MotionSpectrum.from_tones([0.1, 0.3], [1, 0.3], [1e-3, 3e-3])


def least(motion, *arguments, variation=None, **options):
    return ConvexSynthesizer(1, 10, variation=variation).minimize_error(
        motion, *arguments, max_move=np.inf, progress=False, **options
    )


def form_for(motion, plant=None, noise=0.0, cap=None):
    options = goal.Options(noise=Noise(noise), max_sensitivity=cap)
    plant = plant or InternalModelPlant.from_harmonics([0])
    wanted = goal.goal_for(1, 10, motion, plant, options)
    return scalar_starts.ClosedForm(wanted, 1.0, wanted.model_radius)


def test_the_closed_form_of_a_random_walk_is_gradient_descent():
    G = control.ss(*form_for(WALK).predictor(1, 1e-5).algorithm(), True)
    np.testing.assert_allclose(G(POINTS), imsynth.gradient_descent(1, 10)(POINTS), rtol=1e-3)


def test_the_closed_form_attains_its_bound_at_mu_and_the_search_beats_it():
    """The bound is sqrt(R (1 - q**2)) / q, where the mean of log(1 + density / R) is -2 log q."""
    density, q = MIXED.density((np.arange(400_000) + 0.5) * np.pi / 400_000), 9 / 11
    R = scipy.optimize.brentq(lambda R: np.log1p(density / R).mean() + 2 * np.log(q), 1, 1e4)
    bound = np.sqrt(R * (1 - q**2)) / q
    assert bound == pytest.approx(12.50540, rel=2e-5)
    G = control.ss(*form_for(MIXED).predictor(1, 1e-5).algorithm(), True)
    assert tracking_error(G, MIXED, curvature=1) == pytest.approx(bound, rel=1e-3)
    assert least(MIXED, max_sensitivity=22).expected_error < bound


@pytest.mark.parametrize("delay", [1, (0, 1)])
@pytest.mark.parametrize("all_free", [False, True])
@pytest.mark.parametrize("exact_hessian", [False, True])
def test_the_objectives_derivatives_match_differences(exact_hessian, all_free, delay):
    """The costs of the cap and of the poles have exact gradients, but not exact Hessians."""
    form = form_for(MIXED, InternalModelPlant.from_harmonics([0], delay), noise=2.0, cap=2.0)

    condition = form.goal.condition.barrier_at(0.9999, np.pi / 2)
    refiner = scalar_refinement.Refiner(form.goal, 0.9999, condition, all_free)
    start = form.best(1e-5)[1].widened([0j, 0.3 + 0.2j])
    start = refiner.reparametrized(start) if all_free else start
    cost = refiner.objective(
        start, Stage(0.03, 10, 0, 0.1, 0) if exact_hessian else Stage(0.03, 10, 30, 0.1)
    )
    x = start.unknowns * 1.2 + 1e-4
    gradient, up, rest = cost.derivatives(x)
    for step in 1e-6 * np.random.default_rng(0).normal(size=(3, len(x))):
        assert cost.value(x + step) - cost.value(x - step) == pytest.approx(
            2 * gradient @ step, rel=1e-5
        )
        change = cost.derivatives(x + step)[0] - cost.derivatives(x - step)[0]
        assert not exact_hessian or change == pytest.approx(2 * (up + rest) @ step, rel=1e-4)


CASES = {
    "default": {},
    "curvature": {"curvature": 10},
    "range": {"curvature": (2, 4)},
    "noise": {"noise": 30.0},
    "rate": {"rate": 0.95},
    "cap": {"max_sensitivity": 1.5},
    "delay": {"plant": InternalModelPlant.from_harmonics([0], delay=3)},
    "channel": {
        "plant": InternalModelPlant.from_harmonics(
            [0], 0, control.zpk([-1.2], [0.8, 0.1], 0.1, True)
        )
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("motion", [WALK, MIXED, TONES], ids=["walk", "mixed", "tones"])
def test_each_option_is_met_and_never_worse_than_gradient_descent(motion, case):
    options = CASES[case]
    scoring = {key: options[key] for key in options if key in ("curvature", "noise", "plant")}
    general, quadratic = (least(motion, variation=v, **options) for v in ("general", "quadratic"))
    cap, rate = options.get("max_sensitivity", 3), options.get("rate", 1)
    assert audit.exact_lmi_holds(general)
    for design in (general, quadratic):
        assert design.certificate.verify()
        assert (design.rate <= rate, design.peak_sensitivity <= cap) == (True, True)
        assert tracking_error(design, motion, **scoring) == pytest.approx(design.expected_error)
    assert quadratic.expected_error <= general.expected_error * (1 + 1e-9)
    for step in np.geomspace(1e-3, 0.199, 12):
        descent = imsynth.analyze(-step / (z - 1), 1, 10, general.plant, multiplier=0)
        if descent.rate < rate and descent.peak_sensitivity <= cap:
            assert general.expected_error <= tracking_error(descent, motion, **scoring) * (1 + 1e-9)


def test_a_known_curvature_on_a_random_walk_gives_the_step_that_is_exact():
    assert least(WALK, curvature=10).expected_error == pytest.approx(1, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-8, 1e7])
def test_units_do_not_matter(unit):
    scaled = ConvexSynthesizer(unit, 10 * unit).minimize_error(
        MotionSpectrum(MIXED.system / unit), noise=5.0
    )
    plain = least(MIXED, noise=5.0)
    assert unit * scaled.expected_error == pytest.approx(plain.expected_error, rel=1e-3)
    assert scaled.order == plain.order


@pytest.mark.slow
@pytest.mark.parametrize("motion", [TONES, MotionSpectrum.from_tones([0.7], 1, 0), np.ones(50)])
def test_harmonics_are_held_exactly_whatever_the_curvature_does(motion):
    design = least(motion, InternalModelPlant.from_harmonics([0, 0.7]))
    switching = np.random.default_rng(0).choice([1, 10], 20 * round(design.steps_per_decade))
    run = imsynth.tracking_response(
        design, lambda z, k: switching[k] * (z - 3 - np.sin(0.7 * k)), 0, len(switching)
    )
    assert run.gradient_norms[-1] < 1e-9


def test_an_unstable_channel():
    plant = InternalModelPlant.from_harmonics([0], 0, UNSTABLE_CHANNEL)
    design = ConvexSynthesizer(1, 3).minimize_error(MIXED, plant, max_sensitivity=np.inf)
    assert audit.meets_goal(design, MIXED, max_sensitivity=np.inf)
    assert audit.exact_lmi_holds(design)


def test_it_is_an_ordinary_design(tmp_path):
    design = ConvexSynthesizer(2, 20).minimize_error(MotionSpectrum(MIXED.system, 0.5), curvature=4)
    design.save(tmp_path / "design.json")
    loaded = imsynth.load(tmp_path / "design.json")
    assert (str(loaded), loaded.expected_error, loaded.algorithm.dt) == (
        str(design),
        design.expected_error,
        0.5,
    )
    assert "rms at curvature 4" in str(design)
    np.testing.assert_allclose(
        (design.controller * design.plant.H)(POINTS), design.algorithm(POINTS)
    )
    assert design.tracker([3.0]).step([0.0]) == pytest.approx([3])
    assert imsynth.analyze(design, 2, 20).rate == pytest.approx(design.rate, abs=1e-5)
    assert design.lift(2).nstates == 2 * design.order
    assert imsynth.bode_plot(design).figure is not imsynth.pole_zero_plot(design).figure


@pytest.mark.slow
@pytest.mark.parametrize(
    ("record", "seen"),
    [
        (elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel(), 240),
        (sunspots.load_pandas().data.SUNACTIVITY.to_numpy(), 200),
        (co2.load_pandas().data.co2.to_numpy(), 1100),
    ],
    ids=["El Nino", "sunspots", "CO2"],
)
def test_real_records_on_samples_that_it_has_not_seen(record, seen):
    skip = (seen + len(record)) // 2
    error = tracking_error(least(record[:seen]), record, skip=skip)
    assert error < 0.7 * textbook.tuned_descent(record, skip)


@pytest.mark.slow
def test_the_peak_of_a_flat_topped_sensitivity():
    design = error_problem(488).design()
    loop = design.open_loop(np.exp(1j * np.linspace(0.2, 0.5, 3001)))
    assert np.abs(1 / (1 - design.mu * loop)).max() <= design.peak_sensitivity * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5000, 5018))
def test_random_goals_end_in_an_audited_design(seed):
    assert campaign.verdict(error_problem(seed), np.random.default_rng(seed)) == ("design", "")


@pytest.mark.slow
def test_a_search_that_a_pole_on_its_circle_blocks_starts_again():
    """A blocked search would return the design for general objectives, at 24 times the error."""
    assert error_problem(481).design().expected_error < 1.2e4


@pytest.mark.slow
def test_a_stage_that_has_slipped_between_its_nodes_is_taken_back():
    """It would end at a peak sensitivity of 1e8, and an early stage has an error of 8,600."""
    assert error_problem(61).design().expected_error < 7e3


@pytest.mark.slow
def test_rates_near_and_past_the_best():
    with pytest.warns(imsynth.SearchWarning):
        assert least(MIXED, rate=0.82).rate <= 0.82
    assert least(MIXED, rate=0.6, variation="quadratic", max_sensitivity=100).rate <= 0.6
    with pytest.raises(imsynth.InfeasibleError, match=r"the best is 0\.818"):
        least(MIXED, rate=0.8)
    with pytest.raises(imsynth.InfeasibleError, match="max_sensitivity"):
        least(MIXED, rate=0.83, max_sensitivity=1.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curvature": 11}, "within"),
        ({"noise": -1}, "negative"),
        ({"rate": 1}, "between 0 and 1"),
        ({"max_sensitivity": 1}, "above 1"),
        ({"motion": 1 / (z - 1)}, r"MotionSpectrum\(system\)"),
        ({"motion": imsynth.ExosystemModel.from_period(4)}, "from_tones"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        least(**{"motion": WALK, **options})

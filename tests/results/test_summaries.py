"""A summary tells the truth about real use."""

import dataclasses
import pickle
import re

import control
import numpy as np
import picos
import pytest
import scipy.io

import imsynth
from imsynth import Channel, ConvexSynthesizer, ExosystemModel, InternalModelPlant

from ..helpers import ROOT


def flat(result):
    return " ".join(str(result).split())


def test_the_peak_sensitivity_is_the_largest_on_a_fine_grid(any_design):
    loop = any_design.open_loop(np.exp(1j * np.linspace(1e-6, np.pi, 4001)))
    largest = np.abs(1 / (1 - np.geomspace(2, 20, 50)[:, None] * loop)).max()
    assert largest * (1 - 1e-9) <= any_design.peak_sensitivity <= 1.01 * largest
    assert f"peak sensitivity {any_design.peak_sensitivity:.3g} at" in flat(any_design)
    assert f"noise gain {any_design.noise_gain:.3g}" in flat(any_design)


def test_gradient_descent_peaks_at_nyquist():
    analysis = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10)
    assert analysis.peak_sensitivity == pytest.approx(11)
    assert "11 at 3.14 rad/sample and curvature 10" in flat(analysis)
    assert imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 12).peak_sensitivity == np.inf


def test_an_algorithm_that_is_unstable_by_itself_says_so():
    late = ConvexSynthesizer(1, 2).synthesize(InternalModelPlant.from_harmonics([0, 0.1], delay=3))
    radius = np.abs(late.algorithm.poles()).max()
    assert radius > 1.01
    assert f"unstable, with a pole of modulus {radius:.6g}" in flat(late)
    parabola = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.polynomial(2))
    for result in (parabola, imsynth.analyze(control.tf(parabola.algorithm), 1, 10)):
        assert "no pole lies outside" in flat(result)


def test_exact_names_its_condition(design):
    assert "exact if the problem repeats exactly every 6 steps" in flat(design)
    assert design.expected_error is None


def test_the_margins_and_the_trust_in_the_channel_are_shown(design):
    assert f"margins gain up to {design.margins.gain:.3g} times" in flat(design)
    assert "with no delay or dynamics, the rate holds" in flat(design)
    late = ConvexSynthesizer(1, 2).synthesize(InternalModelPlant([[1]], delay=1))
    assert "assumed exact" in flat(late)
    robust = ConvexSynthesizer(1, 2).synthesize(InternalModelPlant([[1]], delay=(1, 2)))
    assert "assumed exact" not in flat(robust)
    assert "any from 1 to 2 steps" in flat(robust)
    assert "they need constrained=True" in flat(robust)


def test_gradient_descent_is_compared_in_the_same_loop():
    lag = control.tf([0.9, 0], [1, -0.1], True)
    plant = InternalModelPlant([[1]], channel=lag)
    peak = imsynth.analyze(imsynth.gradient_descent(1, 2), 1, 2, plant).peak_sensitivity
    synthesizer = ConvexSynthesizer(1, 2)
    for gain in (1, -50):
        design = synthesizer.synthesize(InternalModelPlant([[1]], channel=gain * lag))
        assert f"gradient descent in this loop: {peak:.3g})" in flat(design)
    late = synthesizer.synthesize(InternalModelPlant([[1]], delay=1))
    assert "gradient descent in this loop: unstable" in flat(late)


def header(result, folder):
    comment = result.export_c(folder).files[0].read_text().split("*/")[0]
    return " ".join(comment.replace("*", " ").split())


@pytest.mark.parametrize(
    ("pole", "plant", "promise"),
    [
        (1, InternalModelPlant.from_harmonics([0, 0.3]), "if the optimizer moves only at 0 rad"),
        (1, ExosystemModel.from_period(4), "if the optimizer moves only at 0 rad"),
        (0.9, ExosystemModel.from_period(1), "only for an optimizer that rests at 0"),
    ],
)
def test_an_analysis_promises_only_the_harmonics_that_it_has(pole, plant, promise, tmp_path):
    analysis = imsynth.analyze(control.tf(-0.1, [1, -pole], True), 1, 10, plant)
    assert f"tracking exact {promise}" in flat(analysis)
    assert f"tracking exact {promise}" in header(analysis, tmp_path)
    assert "harmonics" not in header(analysis, tmp_path)


def test_the_rate_is_not_promised_for_every_delta_or_for_part_of_a_step(tmp_path):
    plant = InternalModelPlant([[1]], delay=(0, 1), uncertainty=0.2)
    design = ConvexSynthesizer(1, 2).synthesize(plant)
    slow = 1 + 0.2 * control.tf(0.01, [1, -0.99], True)
    assert design.rate < np.abs(control.feedback(design.algorithm * slow, 1, 1).poles()).max() < 1
    for text in (flat(design), header(design, tmp_path)):
        assert "such as a slow one, only stability is proved" in text
        assert "a fraction of a step is not covered" in text


def test_a_design_that_was_posed_in_hertz_is_summarized_in_hertz(tmp_path):
    data = control.frd(np.ones(50), 2 * np.pi * np.linspace(5, 480, 50), dt=1e-3)
    channel = [control.tf(1.1, 1, 1e-3), data]
    plant = InternalModelPlant.from_harmonics([0, 50], channel=channel, unit="Hz", dt=1e-3)
    design = ConvexSynthesizer(1, 2).synthesize(plant)
    descent = imsynth.analyze(imsynth.gradient_descent(1, 3), 1, 2, plant)
    for text in (flat(design), header(design, tmp_path)):
        assert "moves only at 0, 50 Hz" in text
        assert "there is no rate" in text
        assert "from 5 to 480 Hz" in text
    assert "lacks 50 Hz" in flat(descent)
    assert "at 500 Hz and curvature 2" in flat(descent)
    for result in (design, descent, design.export_c(tmp_path)):
        assert "rad/sample" not in flat(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "plant", "options"),
    [
        ("interpolation", {"angles": [0, 0.3]}, {}),
        ("repetitive", {"angles": [0, np.pi]}, {}),
        ("paper's LMIs", {"angles": [0]}, {"formulation": "kyp"}),
        ("observer for the set", {"angles": [0], "delay": (0, 1)}, {}),
    ],
)
def test_the_summary_and_the_file_name_the_route(route, plant, options, tmp_path):
    synthesizer = imsynth.ConvexSynthesizer(1, 2, **options)
    synthesizer.synthesize(imsynth.InternalModelPlant.from_harmonics(**plant)).save(tmp_path / "d")
    assert route in " ".join(str(imsynth.load(tmp_path / "d")).split())


@pytest.mark.slow
def test_a_design_by_error_names_its_route_and_needs_no_solver():
    tone = imsynth.MotionSpectrum.from_tones([0.3], [1], [0.01])
    synthesizer = imsynth.ConvexSynthesizer(1, 10, solver="mosek")
    assert "from a Kalman predictor" in synthesizer.minimize_error(tone).route
    assert "adds poles" in synthesizer.minimize_error(tone, max_order=2).route
    single = synthesizer.minimize_error(tone, max_order=1)
    assert single.route == "gradient descent"
    assert "gradient descent" in single.notes[0]


@pytest.mark.parametrize(
    ("options", "plant", "rate", "is_needed"),
    [
        ({}, ExosystemModel.from_period(6), None, False),
        ({}, ExosystemModel.from_period(6), 0.99, False),
        ({}, InternalModelPlant.from_harmonics([0, np.pi / 2]), 0.99, True),
        ({}, InternalModelPlant.from_harmonics([0, 0.5], delay=1), None, False),
        ({}, InternalModelPlant.from_harmonics([0], delay=(0, 1)), None, False),
        ({"variation": "translation"}, InternalModelPlant.from_harmonics([0, 0.5]), None, True),
        ({"formulation": "kyp"}, InternalModelPlant.from_harmonics([0]), None, True),
    ],
)
def test_a_solver_is_named_only_if_it_was_called(
    options, plant, rate, is_needed, monkeypatch, tmp_path
):
    calls, solve = [], picos.Problem.solve
    monkeypatch.setattr(picos.Problem, "solve", lambda *a, **k: calls.append(a) or solve(*a, **k))
    design = ConvexSynthesizer(1, 3, solver="cvxopt", **options).synthesize(plant, rate)
    design.save(tmp_path / "design.json")
    assert bool(calls) == is_needed
    for each in (design, imsynth.load(tmp_path / "design.json")):
        assert (each.solver, each.solver_called) == ("cvxopt", is_needed)
        assert ("solver cvxopt" in flat(each), "solver" in flat(each)) == (is_needed, is_needed)


def test_an_older_file_names_a_solver_only_for_the_papers_lmis():
    design = imsynth.load(ROOT / "tests/data/v1-periodic.json")
    assert "solver" not in flat(design)
    assert f"solver {design.solver} (kyp" in flat(dataclasses.replace(design, formulation="kyp"))


def saved(name):
    return imsynth.load(ROOT / "tests" / "data" / f"{name}.json")


def first_rows(result):
    """The names of the rows above the details, as printed and as a notebook shows them."""
    text = str(result).split("\nDetails\n")[0]
    page = result._repr_html_().split(">Details<")[0]
    printed = re.findall(r"^  (\S+(?: \S+)?)  ", text, re.MULTILINE)
    assert printed == re.findall(r">([^<>]+)</th><td", page)
    return ", ".join(printed)


def test_a_summary_starts_with_what_a_user_acts_on(design):
    figures = "peak sensitivity, margins"
    assert first_rows(design) == f"guarantee, rate, tracking, {figures}, noise gain"
    noted = dataclasses.replace(saved("v4-matrix"), notes=("a <b>",))
    assert first_rows(noted) == f"guarantee, expected error, expected move, rate, {figures}, note"
    assert "a &lt;b&gt;" in noted._repr_html_()
    analysis = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10)
    assert first_rows(analysis) == f"guarantee, rate, internal model, {figures}, noise gain"
    unstable = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 12)
    assert first_rows(unstable) == "rate, internal model, peak sensitivity, noise gain, note"


def test_rows_that_do_not_apply_are_left_out(design):
    by_error = flat(saved("v2-error"))
    assert [row for row in ("solver", "lags", "lower bound") if row in by_error] == []
    assert "multiplier lags 6" in flat(design)
    assert "channel" not in flat(design)


LAG = control.tf(1, [2, 1])
SAMPLED = control.c2d(LAG, 1)


@pytest.mark.parametrize(
    ("options", "promise"),
    [
        ({"plants": SAMPLED}, "0.9 to 1.1 times the gain of the plant, with no added delay"),
        (
            {"plants": [LAG, 1.2 * LAG], "delay": 1.5},
            "0.9 to 1.1 times the gain of each of the 2 plants, with a delay of 1.5 steps",
        ),
        ({"plants": LAG, "delay": (0, 1)}, "the plant, at 5 constant delays from 0 to 1 steps"),
        ({"plants": [LAG, SAMPLED], "delay": (1, 2)}, "each constant, whole delay from 1 to 2"),
        ({"plants": LAG, "uncertainty": 0.1}, "delay, and under the relative uncertainty"),
        ({"plants": LAG, "delay": 1, "same_sample": True}, "the plant, with a delay of 1 step "),
        (
            {"plants": LAG, "controller": control.tf(0.5, 1, 1), "uncertainty": 0.1},
            "the plant under the existing controller, with no added delay, and for 0.9 to 1.1 "
            "times the gain of that closed loop rate",
        ),
    ],
)
def test_behind_a_plant_the_guarantee_is_in_its_terms_and_holds(options, promise):
    channel = Channel(dt=1, **options)
    integral = control.tf(-0.05, [1, -1], 1)
    analysis = imsynth.analyze(integral, 0.9, 1.1, InternalModelPlant([[1]], channel=channel))
    assert "guarantee stable for " in flat(analysis)
    assert promise in flat(analysis)
    loops = [gain * member * integral for member in channel.members for gain in (0.9, 1.1)]
    assert max(np.abs(control.feedback(loop, 1, 1).poles()).max() for loop in loops) < 1


def test_measured_data_are_promised_only_through_their_model():
    assert "gain of the model fitted to the measured data" in flat(saved("v3-added-hold"))


@pytest.mark.parametrize("name", ["v1-periodic", "v1-channel", "v2-error", "v2-ring", "v3-set"])
def test_no_unit_of_time_is_made_up(name, tmp_path):
    saved(name).save(tmp_path / "again.json")
    design = imsynth.load(tmp_path / "again.json")
    text = " ".join(map(flat, (design, design.certificate, design.channel)))
    assert design.plant.dt is True
    assert "rad/sample" in text
    assert not re.search(r"Hz|second|rad/s\b", text)


def daily(unit="rad/s"):
    """A room in hours, sampled every quarter of an hour."""
    room = Channel(LAG, dt=0.25, unit=unit)
    plant = InternalModelPlant.from_harmonics([0, np.pi / 48], channel=room)
    return ConvexSynthesizer(1, 2).synthesize(plant)


def reports(design, folder):
    design.save(folder / "design.json")
    copies = design, imsynth.load(folder / "design.json"), pickle.loads(pickle.dumps(design))
    texts = [flat(part) for each in copies for part in (each, each.certificate)]
    axis = design.channel.plot().axes[1, 0].get_xlabel()
    return [*texts, flat(design.export_c(folder, dtype="float64")), axis]


def test_a_sample_time_is_not_taken_for_seconds(tmp_path):
    design = daily()
    assert f"0, {1 / 24:.6g} cycles per unit of time" in flat(design)
    for text in [*reports(design, tmp_path), header(design, tmp_path / "c")]:
        assert "cycles per unit of time" in text
        assert not re.search("Hz|second", text)


@pytest.mark.parametrize(
    "posed",
    [
        lambda: daily("Hz"),
        lambda: ConvexSynthesizer(1, 2).synthesize(
            ExosystemModel.from_frequencies([0, 1], "Hz", 0.25), channel=Channel(LAG, dt=0.25)
        ),
        lambda: ConvexSynthesizer(1, 2).minimize_error(
            imsynth.MotionSpectrum.from_tones([0.1], [1], 0.01, "Hz", 0.25),
            channel=Channel(LAG, dt=0.25),
            max_order=3,
            max_move=9,
        ),
    ],
)
def test_frequencies_in_hertz_say_that_time_is_in_seconds(posed, tmp_path):
    design = posed()
    assert "sample time 0.25 s " in flat(design)
    design.export_mat(tmp_path / "design.mat")
    assert scipy.io.loadmat(tmp_path / "design.mat")["Ts"].item() == 0.25
    for text in reports(design, tmp_path):
        assert "Hz" in text
        assert "unit of time" not in text

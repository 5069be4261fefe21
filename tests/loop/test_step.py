"""The peak error, the overshoot and the settling time, against simulations."""

import control
import numpy as np
import pytest

import imsynth
from benchmarks.uncertain_problems import coupled
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant


def simulated(design, steps, target=1.0, member=None):
    """The errors after a step, with a row for each of five curvatures."""
    start = 0 * np.asarray(target)
    runs = [
        imsynth.tracking_response(
            design, lambda z, k, h=h: h * (z - target), start, steps, member=member
        )
        for h in np.geomspace(design.mu, design.L, 5)
    ]
    return np.array([run.iterates.T - target for run in runs])


def test_gradient_descent_in_closed_form():
    """The error is (9/11)**k at mu, and alternates in sign at L."""
    analysis = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10)
    assert analysis.overshoot == pytest.approx(9 / 11)
    assert analysis.settling_steps == np.ceil(np.log(0.02) / np.log(9 / 11))
    assert "overshoot 82%, settling time 20 steps" in str(analysis)


@pytest.mark.slow
def test_they_are_those_of_a_simulation(any_design):
    errors = simulated(any_design, 600)
    assert any_design.step_peak == pytest.approx(np.abs(errors).max(), rel=1e-6)
    assert any_design.overshoot == pytest.approx(errors.max(), rel=1e-6)
    assert any_design.settling_steps == np.flatnonzero(np.abs(errors).max(axis=0) > 0.02)[-1] + 1


def test_a_long_period_settles_in_whole_periods():
    design = ConvexSynthesizer(1, 10, constrained=True).synthesize(
        ExosystemModel.from_period(10**5)
    )
    assert design.settling_steps == 20 * 10**5


@pytest.mark.slow
def test_a_set_has_the_worst_of_its_members_and_of_its_variables():
    rng = np.random.default_rng(0)
    plant = InternalModelPlant([[1]], channel=[coupled(rng, 2), coupled(rng, 2)])
    design = ConvexSynthesizer(1, 2).synthesize(plant)
    errors = np.array([[simulated(design, 150, step, i) for step in np.eye(2)] for i in range(2)])
    assert design.overshoot == pytest.approx(np.diagonal(errors, 0, 1, 4).max(), rel=1e-6)
    assert design.settling_steps == np.nonzero(np.abs(errors) > 0.02)[3].max() + 1


def test_an_error_that_grows_before_it_falls_shows_in_the_peak():
    """The zero at 1.03 sends the output the wrong way."""
    channel = control.tf([-1, 1.03], np.poly([0.8, 0.85]), True)
    G = control.tf(-0.004, [1, -1], True)
    analysis = imsynth.analyze(G, 1, 1.1, channel=channel, variation="quadratic")
    errors = control.step_response(control.feedback(1, 1.1 * G * channel, 1), 2000).outputs
    peak = float(errors.max())
    assert (analysis.overshoot, analysis.step_peak) == pytest.approx((0, peak), abs=1e-6)
    assert peak > 1.05
    assert f"peak error {peak:.3g} times the step, overshoot 0%" in str(analysis)


def test_a_late_peak_counts_in_a_loop_that_never_settles():
    """At the curvature 1, this leak takes the error slowly up to three times the step."""
    G = control.ss(0.997, 0.002, 1, 0, True)
    analysis = imsynth.analyze(G, 0.5, 1)
    assert analysis.step_peak == pytest.approx(3, rel=1e-3)
    assert (analysis.overshoot, analysis.settling_steps) == (0, np.inf)


def test_the_peak_counts_the_error_in_another_variable():
    channel = control.ss([], [], [], [[1, 8], [0, 1]], True)
    G = control.ss(np.eye(2), -0.1 * np.eye(2), np.eye(2), 0, True)
    analysis = imsynth.analyze(G, 1, 1.1, channel=channel)
    k = np.arange(1, 100)
    assert analysis.step_peak == pytest.approx((8 * 0.11 * k * 0.89 ** (k - 1)).max())


def test_a_slow_loop_and_one_that_never_settles():
    slow = imsynth.analyze(control.ss(1, -1e-3, 1, 0, True), 1, 2)
    assert (slow.overshoot, slow.settling_steps) == (0, np.ceil(np.log(0.02) / np.log(0.999)))
    leaky = imsynth.analyze(control.ss(0.5, -0.1, 1, 0, True), 1, 2)
    assert leaky.settling_steps == np.inf
    assert "does not settle" in str(leaky)

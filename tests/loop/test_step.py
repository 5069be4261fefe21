"""The overshoot and the settling time, against simulations."""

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


def test_a_slow_loop_and_one_that_never_settles():
    slow = imsynth.analyze(control.ss(1, -1e-3, 1, 0, True), 1, 2)
    assert (slow.overshoot, slow.settling_steps) == (0, np.ceil(np.log(0.02) / np.log(0.999)))
    leaky = imsynth.analyze(control.ss(0.5, -0.1, 1, 0, True), 1, 2)
    assert leaky.settling_steps == np.inf
    assert "does not settle" in str(leaky)

"""A tracker inside python-control's simulations."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import FrequencyTracker, RegressorTracker

DESCENT = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10)
STEPS = np.arange(60)
MAKERS = {
    "design": lambda constraint=None: DESCENT.tracker(0.0, constraint),
    "regressor": lambda constraint=None: RegressorTracker(1, 10, 0.0, [1.0], constraint),
    "frequency": lambda constraint=None: FrequencyTracker(
        1, 10, 0.0, 1, [0], constraint=constraint
    ),
}
each_tracker = pytest.mark.parametrize("kind", MAKERS)


def simulated(system, dt, state):
    """z on a quadratic whose optimizer is 1. Every further input is 1 too."""
    cost = control.ss([], [], [], [[4, -4]], dt, inputs=["z[0]", "r"], outputs="w[0]")
    inputs = ["r", *system.input_labels[1:]]
    loop = control.interconnect([system, cost], inputs=inputs, outputs="z[0]")
    return control.input_output_response(loop, dt * STEPS, np.ones((len(inputs), 60)), state).y[0]


@pytest.mark.slow
@each_tracker
@pytest.mark.parametrize("dt", [0.01, 1, 60])
def test_a_moving_limit_counts_steps_whatever_the_loops_sample_time(kind, dt):
    tracker = MAKERS[kind]()
    system = tracker.system(lambda k: (-2, 2 if k < 30 else 0.5))
    for _ in range(2):
        z = simulated(system, dt, tracker.system_state)
        assert (z[29], z[30], z[-1]) == (pytest.approx(1), 0.5, 0.5)


@each_tracker
def test_it_runs_from_the_default_state(kind):
    tracker = MAKERS[kind]()
    np.testing.assert_array_equal(
        simulated(tracker.system(), 1, 0), simulated(tracker.system(), 1, tracker.system_state)
    )


@each_tracker
def test_a_prox_may_keep_state(kind):
    calls = []

    def warm_started(v, step):
        calls.append(v)
        return min(v, 0.5) - 1e-9 / len(calls)

    tracker = MAKERS[kind](warm_started)
    assert simulated(tracker.system(), 1, tracker.system_state)[-1] == pytest.approx(0.5)

"""The rivals of the benchmarks are as good as they should be when they act in the same sample."""

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from benchmarks import schedule, secondary_path
from notebooks.rivals import autoregression, lqg, pi

LAG = control.ss(0.8, 0.2, 1, 0, True)
DELAY = control.ss(0, 1, 1, 0, True)
RECORD = scipy.signal.lfilter([1], [1, -1.3, 0.4], np.random.default_rng(0).normal(size=2000))
WEIGHT, NOISE = 0.3, 0.5


def cost(G):
    """The squared error plus the weighted squared move, on the model that the LQG has fitted."""
    A, innovations = autoregression(RECORD, 2)
    disturbance = control.ss(A, np.eye(2, 1) * np.sqrt(innovations), np.eye(1, 2), 0, True)
    to_command = control.feedback(G, LAG, sign=1)
    to_error = control.feedback(1, LAG * G, sign=1)
    to_move = control.ss(control.tf([1, -1], [1, 0], True)) * to_command
    errors = [to_error * disturbance, NOISE * LAG * to_command]
    moves = [to_move * disturbance, NOISE * to_move]
    assert np.abs(to_command.poles()).max() < 1
    points = np.exp(2j * np.pi * np.arange(1000) / 1000)
    error, move = (sum(np.mean(np.abs(S(points)) ** 2) for S in part) for part in (errors, moves))
    return error + WEIGHT * move


def test_the_current_estimator_beats_the_predictor_and_no_small_change_improves_it():
    G = lqg(LAG, RECORD, WEIGHT, NOISE, 2, same_sample=True)
    least = cost(G)
    assert least < 0.8 * cost(lqg(LAG, RECORD, WEIGHT, NOISE, 2))
    for lag in range(3):
        for change in (-0.01, 0.01):
            assert cost(G + change * DELAY**lag) > least


def test_the_pi_controller_has_its_textbook_transfer_function():
    errors = np.sin(np.arange(20))
    run = control.input_output_response(pi(2, 0.5, same_sample=True), np.arange(20), errors)
    assert_allclose(np.ravel(run.outputs), -2 * errors - 0.5 * np.cumsum(errors), atol=1e-12)


@pytest.mark.parametrize("module", [schedule, secondary_path])
def test_filtered_x_lms_at_one_frequency_is_a_resonant_controller_with_feedthrough(module):
    angle, steps, size = 0.3, 100, schedule.STEP_SIZES[-1]
    regressors = np.zeros((steps, 6))
    regressors[:, 0] = np.cos(angle * np.arange(steps))
    regressors[:, 1] = np.sin(angle * np.arange(steps))
    tone = regressors[:, :1]
    # The model's delay advances the phase of the impulse response by one step.
    resonant = control.tf([np.cos(angle), -1, 0], [1, -2 * np.cos(angle), 1], True)
    sensitivity = control.feedback(1, size * resonant * DELAY)
    if module is schedule:
        case = schedule.Sweep((1,), 0, 0, np.ones(steps), regressors, tone, 0 * tone, True)
        errors = schedule.lms_errors(case, DELAY, DELAY)[:, -1, 0]
        sensitivity = sensitivity * DELAY
    else:
        errors = secondary_path.lms_errors(
            np.array([size]), regressors, tone[:, 0], 1, DELAY, DELAY
        )[:, 0]
    expected = control.forced_response(sensitivity, U=-tone[:, 0]).outputs
    assert_allclose(errors, expected, atol=1e-10)

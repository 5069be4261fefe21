"""`replay`, against python-control's own simulations and against `tracking_error`."""

import functools
import math

import control
import numpy as np
import pandas as pd
import pytest

import imsynth
from imsynth import ConvexSynthesizer, DivergenceWarning, GuaranteeWarning, replay, tracking_error

LAG = control.tf(0.4, [1, -0.8], True)
COUPLED = control.ss(np.diag([0.5, 0.6]), np.diag([0.5, 0.4]), [[1, 0.1], [-0.1, 1]], 0, True)
PI = control.tf([-0.6, 0.45], [1, -1], True)
RECORD = np.sin(0.1 * np.arange(300)) + np.cumsum(np.random.default_rng(0).normal(0, 0.05, 300))
RECORD -= RECORD[0]
PAIR = np.column_stack([RECORD, -0.5 * RECORD[::-1]])
CHANNELS = {
    "none": None,
    "lag": LAG,
    "set": [LAG, control.tf(0.5, [1, -0.75], True)],
    "square": COUPLED,
    "no steady gain": control.tf([0.5, -0.5], [1, -0.7, 0], True),
}


@functools.cache
def design_behind(name, constrained=True):
    synthesizer = ConvexSynthesizer(0.8, 1.25, constrained=constrained)
    return synthesizer.minimize_error(RECORD, channel=CHANNELS[name], max_order=3, max_move=0.5)


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
@pytest.mark.parametrize("name", CHANNELS)
def test_tracking_error_is_its_one_number_form(name, at):
    design = design_behind(name)
    run = replay(design, PAIR + 3, skip=20, at=at)
    assert run.error == pytest.approx(tracking_error(design, PAIR + 3, skip=20, at=at), 1e-6)
    assert run.errors.shape == run.commands.shape == (2, 300)
    assert np.sqrt(np.mean(run.errors[:, 20:] ** 2)) == pytest.approx(run.error)


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
def test_a_pi_controller_runs_as_python_control_closes_its_loop(at):
    run = replay(PI, RECORD, LAG, at=at, curvature=1.5)
    to_error = -control.feedback(1, 1.5 * PI * LAG, sign=1)
    to_command = PI * to_error * (1.5 * LAG if at == "optimizer" else 1)
    error, command = (control.forced_response(T, U=RECORD).outputs for T in (to_error, to_command))
    assert run.errors[0] == pytest.approx(error, abs=1e-9)
    assert run.commands[0] == pytest.approx(command, abs=1e-9)
    assert run.move == pytest.approx(np.sqrt(np.mean(np.diff(command) ** 2)))


def test_a_square_controller_runs_as_python_control_closes_its_loop():
    K = control.ss(np.eye(2), [[-0.2, 0.05], [0, -0.1]], np.eye(2), -0.3 * np.eye(2), True)
    record = PAIR - PAIR[0]
    to_error = -control.feedback(control.ss([], [], [], np.eye(2), True), COUPLED * K, sign=1)
    expected = control.forced_response(to_error, U=record.T).outputs
    assert replay(K, record, COUPLED).errors == pytest.approx(expected, abs=1e-9)
    assert replay(K, record + np.array([3, 5]), COUPLED).errors == pytest.approx(expected, abs=1e-9)


def test_limits_act_on_the_real_command():
    # The lag's gain is 2, so a level of 1 at the sensor needs z = 0.5.
    step = np.append(0, np.ones(299))
    design = design_behind("lag")
    for controller, least_gain in ((design, 0.8), (design.tracker(0.0), 0.8), (PI, 1)):
        run = replay(controller, step, LAG, (-0.3, 0.3), skip=200, screen=False)
        assert np.abs(run.commands).max() == 0.3
        assert run.error == pytest.approx(1 - least_gain * 2 * 0.3)
        assert run.saturation == 1
        assert replay(controller, step, LAG, (-3, 3), skip=200, screen=False).saturation == 0


def test_a_nonlinear_controller_brings_its_own_anti_windup():
    def update(t, x, w, params):
        return np.clip(x - 0.15 * w, -0.3, 0.3)

    def output(t, x, w, params):
        return x - 0.6 * w

    clamped = control.nlsys(update, output, states=1, inputs=1, outputs=1, dt=True)
    assert replay(clamped, 0.1 * RECORD, LAG).errors == pytest.approx(
        replay(PI, 0.1 * RECORD, LAG).errors
    )
    limited = functools.partial(replay, record=RECORD, channel=LAG, constraint=(-0.3, 0.3))
    assert limited(clamped).error < 0.9 * limited(PI).error


@pytest.mark.slow
def test_a_tracker_with_noise_and_limits_scores_as_in_tracking_error():
    tracker = imsynth.FrequencyTracker(
        0.8, 1.25, 0.0, 0.1, [0, 1], drift=0.01, noise=0.1, channel=LAG, constraint=(-0.4, 0.4)
    )
    options = {"sensor_noise": 0.05, "skip": 50, "frequency": np.full(300, 0.1)}
    assert replay(tracker, RECORD, **options).error == tracking_error(tracker, RECORD, **options)
    assert tracker.steps == 0


def test_gaps_do_not_count():
    table = pd.DataFrame({"t": np.arange(300), "y": RECORD}).drop(range(100, 110))
    run = replay(PI, table, LAG, time="t")
    assert run.error == pytest.approx(np.sqrt(np.mean(np.delete(run.errors, range(100, 110)) ** 2)))


def test_limits_that_the_certificate_does_not_cover_are_run_with_a_warning():
    design = design_behind("set", constrained=False)
    with pytest.warns(GuaranteeWarning, match="constrained=True"):
        assert np.abs(replay(design, RECORD, constraint=(-0.3, 0.3)).commands).max() == 0.3
    with pytest.raises(ValueError, match="constrained=True"):
        design.tracker(0.0, (-0.3, 0.3))


@pytest.mark.parametrize("constraint", [None, (-1, 1)])
def test_a_reversed_sign_is_named_even_if_limits_hide_it(constraint):
    with pytest.warns(DivergenceWarning, match="pass -K"):
        run = replay(-PI, RECORD, LAG, constraint)
    assert math.isinf(run.error) == (constraint is None)
    assert run.plot().lines.shape == (2, 1)


def test_a_design_behind_a_channel_that_it_cannot_hold_warns():
    with pytest.warns(DivergenceWarning):
        replay(design_behind("lag"), RECORD[:20], -LAG)


@pytest.mark.parametrize(
    ("controller", "record", "options", "message"),
    [
        (PI, RECORD, {}, "algebraic"),
        (control.tf(-1, [1, 0]), RECORD, {}, "discrete-time"),
        (COUPLED, RECORD, {}, "1 columns"),
        (PI, RECORD, {"channel": COUPLED}, "needs 2 entries"),
        ("PI", RECORD, {}, "StateSpace or TransferFunction"),
        (PI, imsynth.MotionSpectrum(LAG), {}, "not a spectrum"),
        (PI, RECORD, {"at": "plant"}, "at must be"),
        (PI, RECORD, {"channel": LAG, "skip": 300}, "leaves none"),
        (PI, RECORD, {"frequency": RECORD}, "only a tracker"),
        (control.tf(-1, [1, -1], 0.1), RECORD, {"channel": control.tf(1, [1, 0], 0.2)}, "sample"),
    ],
)
def test_bad_input_is_named(controller, record, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replay(controller, record, **options)


def test_the_plot_shows_each_variable_with_the_limits_and_can_be_shared():
    run = replay(design_behind("lag"), PAIR, constraint=(-0.3, 0.4), skip=50)
    plot = run.plot(label="$design$")
    assert np.array_equal(plot.lines[0, 0][1].get_ydata(), run.errors[1])
    assert np.array_equal(plot.lines[1, 0][0].get_ydata(), run.commands[0])
    assert [line.get_ydata()[0] for line in plot.axes[1, 0].lines[2:]] == [-0.3, 0.4]
    shared = replay(PI, PAIR, LAG).plot(ax=plot.axes, label="PI")
    first, second = (text.get_text() for text in shared.legend[1, 0].get_texts())
    assert first.startswith(rf"\$design\$: error {run.error:.3g}")
    assert second.startswith("PI: error")

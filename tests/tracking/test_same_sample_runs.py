"""Trackers and simulations with `same_sample`, against the user's own loop in NumPy."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imsynth
from imsynth import Channel, FrequencyTracker, RegressorTracker, Tracker, replay

from ..channel.at_once import (
    DT,
    KINDS,
    LAG,
    UNIT,
    at_once,
    by_rate,
    closed_loop,
    design_of,
    late,
    plants_of,
    radius,
    record_for,
    sampled,
)

PI = control.tf([-1.5, 1.2], [1, -1], DT)
# At the sensor, the plant is the channel itself at this curvature.
NOMINAL = np.sqrt(2)
STEPS = 500
SPEEDS = np.linspace(0.25, 0.4, STEPS)
ANGLES = np.cumsum(SPEEDS) - SPEEDS + 0.4
REGRESSORS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
OPTIMIZER = REGRESSORS @ [1, -0.5]


def linear(algorithm, gain=1.0):
    """A python-control system as a step, from the state 0."""
    system = control.ss(algorithm)
    state = np.zeros(system.nstates)

    def step(error, k):
        w = gain * np.atleast_1d(error)
        z = system.C @ state + system.D @ w
        state[:] = system.A @ state + system.B @ w
        return z

    return step


def at_rest(design, constraint=None):
    size = design.algorithm.ninputs
    return design.tracker(np.squeeze(np.zeros(size)), constraint)


def wired(tracker, plant, gradient, steps, told=lambda k: {}, before_z=lambda k: None):
    """The iterates, where the gradient at each passes the plant from rest."""
    state = np.zeros(plant.nstates)
    iterates = []
    for k in range(steps):
        tracker.step(**{"gradient": np.squeeze(plant.C @ state), **told(k)})
        before_z(k)
        iterates.append(tracker.z)
        state = plant.A @ state + plant.B @ np.atleast_1d(gradient(tracker.z, k))
    return np.transpose(iterates)


def interconnected(system, start, plant, record, further=None):
    """The commands, with python-control closing the loop."""
    further = further or {}
    plant = control.ss(plant, inputs=["z[0]"], outputs="y", name="plant")
    error = control.ss([], [], [], [[1, -1]], DT, inputs=["y", "r"], outputs=["w[0]"])
    loop = control.interconnect([plant, error, system], inputs=["r", *further], outputs=["z[0]"])
    signals = np.vstack([np.ravel(record), *further.values()])
    times = DT * np.arange(len(record))
    state = np.append(np.zeros(plant.nstates), start)
    return np.ravel(control.input_output_response(loop, times, signals, state).outputs)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tracker_the_algorithm_and_the_replay_are_one_loop(kind):
    design = design_of(kind)
    plants = plants_of(kind)
    record = record_for(plants[0])
    runs = [closed_loop(plant, linear(design.algorithm, NOMINAL), record) for plant in plants]
    tracker = at_rest(design)
    stepped = closed_loop(plants[0], lambda error, k: tracker.step(NOMINAL * error), record)
    assert_allclose(stepped, runs[0], atol=1e-9)
    for controller in (design, at_rest(design), NOMINAL * design.algorithm):
        curvature = 1 if isinstance(controller, control.LTI) else NOMINAL
        run = replay(controller, record, design.channel, curvature=curvature, screen=False)
        assert_allclose((run.errors, run.commands), runs[run.member], atol=1e-9)
    if kind != "set":
        options = {"curvature": NOMINAL, "at": "sensor", "screen": False}
        for controller in (design, design.algorithm, at_rest(design)):
            error = imsynth.tracking_error(controller, record, channel=design.channel, **options)
            assert error == pytest.approx(np.sqrt(np.mean(runs[0][0] ** 2)), rel=1e-2)


@pytest.mark.parametrize("kind", ["by rate", "whole delay", "matrix"])
def test_a_replay_under_limits_and_noise_answers_each_measurement_at_once(kind):
    design = design_of(kind)
    (plant,) = plants_of(kind)
    record = record_for(plant) + 0.5
    noise = 0.05 * np.random.default_rng(1).normal(size=np.squeeze(record).shape)
    tracker = at_rest(design, (-1, 1))
    run = replay(tracker, record, sensor_noise=0.05, curvature=NOMINAL, screen=False)
    errors, commands = closed_loop(plant, lambda e, k: tracker.step(NOMINAL * e + noise[k]), record)
    assert_allclose((run.errors, run.commands), (errors, commands), atol=1e-9)
    assert run.saturation == pytest.approx(np.mean(np.abs(commands).max(axis=0) == 1))
    assert 0.1 < run.saturation < 1


@pytest.mark.parametrize("kind", ["by rate", "computing time", "set", "matrix"])
def test_it_does_not_wind_up(kind):
    design = design_of(kind)
    plant = plants_of(kind)[0]

    settled = 100 + round(6 * design.steps_per_decade)

    def recovery(held):
        tracker = at_rest(design, (-1, 1))
        record = np.repeat([5.0, 0.2], [held, settled])
        return closed_loop(plant, lambda error, k: tracker.step(1.5 * error), record)[0][:, held:]

    assert_allclose(recovery(settled), recovery(2 * settled), atol=1e-3)
    assert np.abs(recovery(settled)[:, -1]).max() < 1e-3


def test_it_follows_what_was_applied_since_the_last_step():
    """On the curvature that it is told, it computes what it would have done in control."""
    design = design_of("computing time")
    (plant,) = plants_of("computing time")
    record = record_for(plant)
    _, own = closed_loop(plant, linear(design.algorithm, 1.7), record)
    tracker = at_rest(design)
    other = np.append(0, np.cos(np.arange(len(record))))
    proposed = []

    def step(error, k):
        proposed.append(tracker.step(1.7 * error, applied=other[k], curvature=1.7))
        return other[k + 1]

    closed_loop(plant, step, record)
    assert_allclose(proposed, own[0], atol=1e-8)


@pytest.mark.parametrize("kind", ["by rate", "whole delay", "one step"])
def test_a_response_has_its_losses_and_limits_at_the_users_steps(kind):
    design = design_of(kind)
    (plant,) = plants_of(kind)
    record = record_for(plant)[:, 0]

    def gradient(z, k):
        return 1.3 * (z - record[k])

    def bounds(k):
        return -2, 0.5 + 0.4 * np.cos(k)

    def is_lost(k):
        return k % 7 == 3

    tracker = at_rest(design)
    iterates = wired(
        tracker,
        plant,
        gradient,
        100,
        lambda k: {"gradient": None} if is_lost(k) else {},
        lambda k: setattr(tracker, "constraint", bounds(k)),
    )
    run = imsynth.tracking_response(
        design, gradient, 0.0, 100, constraint_at=bounds, lost_at=is_lost
    )
    assert_allclose(run.iterates, iterates, atol=1e-9)
    assert np.all(iterates <= [bounds(k)[1] for k in range(100)])

    def step(error, k):
        tracker.step(None if is_lost(k) else error)
        tracker.constraint = bounds(k)
        return tracker.z

    tracker = at_rest(design)
    system = tracker.system(bounds, is_lost)
    commands = interconnected(system, tracker.system_state, plant, record)
    assert_allclose(commands, closed_loop(plant, step, record)[1][0], atol=1e-9)


def test_a_gradient_that_was_never_taken_is_missed_when_it_would_arrive():
    design = design_of("long period")
    never = imsynth.tracking_response(design, lambda z, k: None if k == 5 else z - 1, 0.0, 90)
    lost = imsynth.tracking_response(design, lambda z, k: z - 1, 0.0, 90, lost_at=lambda k: k == 8)
    assert_allclose(never.iterates, lost.iterates)
    assert np.ptp(lost.iterates[40:70]) > 0.1


@pytest.mark.parametrize("G", [PI, PI * control.tf(0.5, [1, 0], DT)])
def test_a_users_controller_runs_as_it_is_wired(G):
    channel, plant = at_once(LAG, 0.3), sampled(LAG, 3)
    record = record_for(plant)
    errors, commands = closed_loop(plant, linear(G), record)
    analysis = imsynth.analyze(G, 0.8, 1.25, channel=channel)
    for controller in (G, analysis):
        run = replay(controller, record, channel, curvature=1, screen=False)
        assert_allclose((run.errors, run.commands), (errors, commands), atol=1e-9)
        # A scalar loop has the same error on either side of the plant.
        run = imsynth.tracking_response(
            controller, lambda z, k: z - record[k, 0], 0.0, len(record), channel=channel
        )
        assert_allclose(run.iterates - record[:, 0], errors[0], atol=1e-9)
    tracker, lifted = analysis.tracker(2.0), imsynth.lift(analysis, 1)
    resting = control.initial_response(lifted, DT * np.arange(3), tracker.state.ravel())
    assert_allclose(resting.outputs, 2)


def test_a_design_that_waits_keeps_its_timing_behind_any_channel():
    design = by_rate(Channel(LAG, DT))
    record = record_for(LAG)
    expected = closed_loop(sampled(LAG), linear(design.algorithm, NOMINAL), record)
    options = {"channel": at_once(LAG), "curvature": NOMINAL, "screen": False}
    run = replay(design, record, **options)
    assert_allclose((run.errors, run.commands), expected, atol=1e-9)
    assert imsynth.tracking_error(design, record, **options) == pytest.approx(run.error)
    # In the loop this channel has the design's own matrices, but the plant is a step later.
    with pytest.raises(ValueError, match="another delay or channel"):
        imsynth.tracking_response(
            design, lambda z, k: z, 0.0, 5, channel=at_once(LAG, 1), constraint=(0, 1)
        )


def test_what_acts_at_once_is_not_run_behind_a_channel_that_does_not():
    design = design_of("by rate")
    moving = FrequencyTracker(1, 2, 0.0, 0.3, [1], channel=design.channel)
    for controller in (design, at_rest(design), moving):
        with pytest.raises(ValueError, match="made with same_sample=True"):
            replay(controller, record_for(LAG), sampled(LAG))


def test_a_snapshot_resumes_only_with_its_own_timing(tmp_path):
    design, waiting = by_rate(at_once(LAG, 1)), by_rate(Channel(LAG, DT))
    assert np.array_equal(design.certificate.algorithm.A, waiting.algorithm.A)
    tracker = at_rest(design, (-1, 1))
    tracker.step(3.0)
    tracker.save(tmp_path / "tracker.npz")
    resumed = Tracker.resume(design, tmp_path / "tracker.npz")
    assert [resumed.step(w) for w in (-1, -2, 1)] == [tracker.step(w) for w in (-1, -2, 1)]
    for G, other in ((waiting, tracker), (design, at_rest(waiting))):
        with pytest.raises(ValueError, match="different algorithm"):
            Tracker.resume(G, other.snapshot())


def frequency_tracker(channel=None):
    channel = channel or at_once(LAG, 0.3)
    return FrequencyTracker(1, 2, 0.0, SPEEDS[0], [1], phase=ANGLES[0], channel=channel)


@pytest.fixture(scope="module")
def schedule():
    return frequency_tracker().scheduled(0.2, 0.45)


# What each signal is at step k for a simulation, and what `step` is told at that step.
SIGNALS = {
    "frequency": (SPEEDS, np.append(SPEEDS[0], SPEEDS[:-1])),
    "phase": (ANGLES, ANGLES),
    "regressor": (REGRESSORS, REGRESSORS),
}


@pytest.fixture(
    params=["frequency", "phase", "regressor", "scheduled frequency", "scheduled phase"]
)
def moving(request, schedule):
    signal = request.param.split()[-1]
    if signal == "regressor":
        return RegressorTracker(1, 2, 0.0, REGRESSORS[0], channel=at_once(LAG, 0.3)), signal
    return schedule.copy() if "scheduled" in request.param else frequency_tracker(), signal


def test_a_moving_tracker_is_exact_if_told_the_signals_of_the_sample_it_acts_in(moving):
    tracker, signal = moving
    path, told = SIGNALS[signal]

    def gradient(z, k):
        return 1.5 * (z - OPTIMIZER[k])

    run = imsynth.tracking_response(tracker, gradient, None, STEPS, **{signal: path.T})
    iterates = wired(tracker, sampled(LAG, 3), gradient, STEPS, lambda k: {signal: told[k]})
    assert_allclose(run.iterates, iterates, atol=1e-9)
    assert_allclose(iterates[-50:], OPTIMIZER[-50:], atol=1e-6)
    if isinstance(tracker, FrequencyTracker):
        assert_allclose(np.abs(tracker.coefficients), [1, 0.5], atol=1e-6)


def test_a_moving_tracker_is_one_loop_in_a_replay_and_in_python_control(moving):
    tracker, signal = moving
    tracker.constraint = (-1.2, 1.2)
    path, told = (each[:80] for each in SIGNALS[signal])
    plant, record = sampled(LAG, 3), OPTIMIZER[:80]
    own = tracker.copy()
    expected = closed_loop(plant, lambda e, k: own.step(NOMINAL * e, **{signal: told[k]}), record)
    run = replay(tracker, record, curvature=NOMINAL, screen=False, **{signal: path})
    assert_allclose((run.errors, run.commands), expected, atol=1e-9)
    assert run.saturation > 0
    if signal == "phase" and not isinstance(tracker, FrequencyTracker):
        return  # The system of a schedule takes only the frequency.
    system = tracker.system(**({"measured": "phase"} if signal == "phase" else {}))
    further = dict(zip(system.input_labels[1:], told.reshape(80, -1).T, strict=True))
    commands = interconnected(
        system, tracker.system_state, NOMINAL * plant, NOMINAL * record, further
    )
    assert_allclose(commands, expected[1][0], atol=1e-7)


def test_a_moving_tracker_resumes_with_its_timing(moving, tmp_path):
    tracker, signal = moving
    _, told = SIGNALS[signal]
    tracker.step(1.0, **{signal: told[0]})
    tracker.save(tmp_path / "tracker.npz")
    resumed = type(tracker).resume(tmp_path / "tracker.npz")
    assert tracker.snapshot()["version"] == 5
    first, second = (
        replay(each, OPTIMIZER[1:30], curvature=1, **{signal: SIGNALS[signal][0][1:30]}).commands
        for each in (tracker, resumed)
    )
    assert np.array_equal(first, second)


def test_a_tracker_behind_one_step_of_delay_keeps_its_timing_in_a_snapshot():
    tracker = FrequencyTracker.resume(frequency_tracker(at_once(UNIT, 1)).snapshot())
    assert tracker.frozen().D.any()
    iterates = wired(tracker, late(1), lambda z, k: z - np.sin(SPEEDS[0] * k), 200)
    assert iterates[-1] == pytest.approx(np.sin(SPEEDS[0] * 199), abs=1e-6)


def test_a_frozen_tracker_is_wired_to_the_users_plant(schedule):
    plant = sampled(LAG, 3)
    for speed, certificate in list(schedule.certificates.items())[::8]:
        for curvature in (1, 2):
            assert radius(schedule.frozen(speed), plant, curvature) <= certificate.rate + 1e-6
    tracker = frequency_tracker()
    wired(tracker, plant, lambda z, k: z - np.sin(SPEEDS[0] * k), 100)
    frozen = tracker.frozen()
    assert frozen.D.item() == pytest.approx(tracker.copy().step(1.0) - tracker.step(0.0))
    assert radius(frozen, plant, 1.5) < 1

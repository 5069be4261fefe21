"""One wrong speed or angle costs a lost sample, and a real jump is followed."""

import functools
import math

import control
import numpy as np
import pytest

import imsynth
from imsynth import FrequencyTracker

KINDS = ["scheduled", "frequency"]
each_kind = pytest.mark.parametrize("kind", KINDS)
each_signal = pytest.mark.parametrize("signal", ["frequency", "phase"])
STEADY = np.full(400, 0.2)
SETTLED = 300


def learner(speed=0.2, **told):
    """Its order is not whole, so a turn that is miscounted shows."""
    return FrequencyTracker(0.9, 1.1, 0.0, speed, [1.5], **{"drift": 0.02, "noise": 0.1, **told})


@functools.cache
def _scheduled():
    return learner().scheduled(0.1, 0.3)


def fresh(kind):
    return _scheduled().copy() if kind == "scheduled" else learner()


def readings_of(signal, speeds, angles=None):
    angles = np.cumsum(speeds) if angles is None else angles
    return np.array(speeds if signal == "frequency" else angles % math.tau)


def errors_of(tracker, signal, readings, angles, lost=(), between=lambda tracker: tracker):
    """`angles` are the true ones after each step. A step that is `lost` is told nothing at all."""
    errors = [0.0]
    for k, (reading, angle) in enumerate(zip(readings, angles, strict=True)):
        z = tracker.step(None) if k in lost else tracker.step(errors[-1], **{signal: reading})
        errors.append(z - np.sin(1.5 * angle))
        tracker = between(tracker)
    return np.abs(errors[1:])


def with_glitches(kind, signal, size, steps, lost=(), **options):
    readings, tracker = readings_of(signal, STEADY), fresh(kind)
    readings[steps] += size
    return tracker, errors_of(tracker, signal, readings, np.cumsum(STEADY), lost, **options)


def is_made_up(kind, errors, late):
    """Whether only `late` steps are off. A schedule learns from those, with a gain below 0.3."""
    wrong, rest = np.split(errors[SETTLED:], [late])
    return wrong.max() > 0.01 and rest.max() < 0.3 * wrong.sum() * (kind == "scheduled") + 1e-9


GLITCHES = [("frequency", size) for size in (-2.2, 0.6, math.tau, -1e6, 1.7e308)]
GLITCHES += [("phase", size) for size in (0.04, -0.2, 1.6, 2 * math.pi / 3, math.pi, -3, 1e300)]


@each_kind
@pytest.mark.parametrize(("signal", "size"), GLITCHES)
@pytest.mark.parametrize("lost", [(), [SETTLED - 1], [SETTLED + 1, SETTLED + 2]])
def test_one_glitch_leaves_no_trace(kind, signal, size, lost):
    tracker, errors = with_glitches(kind, signal, size, SETTLED, lost)
    assert errors[SETTLED:].max() < 1e-9
    assert tracker.frequency == pytest.approx(0.2)


@each_kind
@pytest.mark.parametrize(("signal", "size"), GLITCHES)
@pytest.mark.parametrize("step", [0, 1, 2])
def test_a_glitch_at_the_start_costs_as_much_as_a_lost_sample(kind, signal, size, step):
    lost = (with_glitches(kind, signal, 0, [], [k])[1][5:60].sum() for k in (step, step + 1))
    tracker, errors = with_glitches(kind, signal, size, step)
    assert errors[5:60].sum() <= max(lost) * (1 + 1e-9)
    assert (tracker.frequency, errors[-1]) == pytest.approx((0.2, 0), abs=1e-9)


@each_kind
@pytest.mark.parametrize(
    ("signal", "size"), [each for each in GLITCHES if 0.1 < abs(each[1]) < 1e9]
)
@pytest.mark.parametrize("every", [4, 31])
def test_glitches_that_repeat_leave_no_trace(kind, signal, size, every):
    errors = with_glitches(kind, signal, size, slice(10, None, every))[1]
    assert errors[SETTLED:].max() < 1e-9


@each_kind
@each_signal
def test_two_glitches_in_a_row_that_differ_leave_no_trace(kind, signal):
    errors = with_glitches(kind, signal, [0.7, 2.5], [SETTLED, SETTLED + 1])[1]
    assert errors[SETTLED:].max() < 1e-9


@each_kind
@pytest.mark.parametrize("lost", [(), [SETTLED + 1]])
def test_a_speed_that_may_be_real_is_followed_once_and_taken_back(kind, lost):
    errors = with_glitches(kind, "frequency", 0.09, [SETTLED, SETTLED + 70], lost)[1]
    # Until the next reading it cannot be told from a jump. The second one is held back.
    assert is_made_up(kind, errors, 1 + len(lost))
    assert errors[SETTLED + 70 :].max() < 1e-3


def test_a_slow_shafts_speed_is_doubted_once_it_is_outside_the_table():
    tracker = learner(0.01).scheduled(0.005, 0.015)
    tracker.step(1.0, 0.01)
    twin = tracker.copy()
    assert tracker.step(1.0, 0.03) == twin.step(None)
    assert tracker.step(1.0, 0.01) == twin.step(1.0, 0.01)


@each_kind
@each_signal
def test_a_doubt_survives_a_snapshot(kind, signal):
    def resumed(tracker):
        is_near = abs(tracker.steps - SETTLED) < 4
        return type(tracker).resume(tracker.snapshot()) if is_near else tracker

    for size in (0.09, 2.0):
        both = (
            with_glitches(kind, signal, size, SETTLED, **options)[1]
            for options in ({}, {"between": resumed})
        )
        np.testing.assert_array_equal(*both)


def test_a_schedule_that_was_saved_a_whole_turn_off_recovers():
    saved = fresh("scheduled").snapshot()
    del saved["doubt"]
    saved["state"][-3] += math.tau
    tracker = imsynth.ScheduledTracker.resume(saved)
    assert tracker.frequency == pytest.approx(0.2 + math.tau)
    tracker.step(0.0, phase=0.2)
    assert tracker.frequency == pytest.approx(0.2)


@each_kind
@each_signal
@pytest.mark.parametrize("lost", [(), [SETTLED + 1]])
def test_a_real_jump_of_the_speed_is_made_up_a_step_later(kind, signal, lost):
    speeds = np.where(np.arange(400) < SETTLED, 0.2, 0.28)
    readings = readings_of(signal, speeds)
    # After this glitch, a jump of the speed is held back too.
    readings[20] = -2
    tracker = fresh(kind)
    errors = errors_of(tracker, signal, readings, np.cumsum(speeds), lost)
    # Three angles in a row must agree on a new speed.
    assert is_made_up(kind, errors, 1 + len(lost) * (3 if signal == "phase" else 1))
    assert (tracker.frequency, errors[-1]) == pytest.approx((0.28, 0), abs=1e-4)


@each_kind
@pytest.mark.parametrize("jump", [0.3, -2, 3])
def test_a_real_jump_of_the_angle_is_followed_a_step_later(kind, jump):
    angles = np.cumsum(STEADY) + jump * (np.arange(400) >= SETTLED)
    tracker = fresh(kind)
    errors = errors_of(tracker, "phase", angles % math.tau, angles)
    assert is_made_up(kind, errors, 1)
    assert (tracker.frequency, errors[-1]) == pytest.approx((0.2, 0), abs=1e-4)


def test_a_speed_that_is_given_only_once_stays():
    tracker = learner()
    for speed in (0.2, 1.2, None, None):
        tracker.step(0.0, speed)
    assert (tracker.frequency, tracker.phase) == pytest.approx((1.2, 3.8 - math.tau))


def test_the_first_speed_is_followed_at_once():
    tracker = learner(0.0)
    tracker.step(0.0, 2.0)
    assert tracker.phase == 2


@pytest.mark.parametrize(
    ("signal", "counts", "speed"),
    [
        *((signal, 256.5, 0.2) for signal in ("frequency", "phase")),
        *((signal, 32.5, 0.3) for signal in ("frequency", "phase")),
        ("frequency", 60, 0.22),
        ("frequency", 6, 1.15),
    ],
)
def test_the_counts_of_an_encoder_are_all_followed(signal, counts, speed):
    """Fine ones pass the gate, frequent ones widen it, and rare ones are known as whole counts."""
    angles = np.floor(np.arange(300) * speed / math.tau * counts) * math.tau / counts
    tracker, followed = learner(speed), []
    for reading in readings_of(signal, np.diff(angles), angles[1:]):
        tracker.step(0.0, **{signal: reading})
        followed.append(tracker.phase)
    np.testing.assert_allclose(np.diff(np.unwrap(followed))[50:], np.diff(angles)[51:], atol=1e-9)


@pytest.mark.parametrize(("speed", "glitch"), [(2, 0), (2.5, 3.5), (2.5, 5), (12, 24)])
def test_what_only_resembles_a_count_is_discarded(speed, glitch):
    count = math.tau / 36
    tracker = learner(speed * count)
    for counts in (speed, glitch, speed):
        tracker.step(0.0, counts * count)
    assert tracker.phase == pytest.approx(math.remainder(3 * speed * count, math.tau))


def test_an_encoders_jitter_takes_no_speed_out_of_the_table_but_a_real_change_does():
    tracker, count = fresh("scheduled"), math.tau / 1024
    speeds = np.append(np.linspace(0.2, 0.3, 50), np.full(300, 0.3))
    angles = np.cumsum(speeds)
    errors = errors_of(tracker, "phase", angles // count * count, angles)
    assert tracker.is_in_range
    assert errors[SETTLED:].max() < 1.5 * count
    with pytest.warns(imsynth.GuaranteeWarning, match="0.31 rad/sample is outside"):
        errors_of(tracker, "phase", angles[-1] + 0.31 * np.arange(1, 30), np.zeros(29))
    assert not tracker.is_in_range


@pytest.mark.parametrize(
    ("first", "told"),
    [
        # It starts outside the table, so it has no speed to go back to.
        (0.0, [("frequency", 0.2), ("frequency", 0.0), ("frequency", 0.21)]),
        # What a speed is owed says nothing about the next angle.
        (0.2, [("frequency", 0.2), ("frequency", -2), ("phase", 0.61)]),
    ],
)
def test_a_schedule_ends_where_it_would_with_no_glitch(first, told):
    tracker = learner(first).scheduled(0.1, 0.3)
    for signal, reading in told:
        tracker.step(0.0, **{signal: reading})
    assert (tracker.frequency, tracker.phase) == pytest.approx((0.21, 0.61))


def test_outside_the_table_even_a_whole_count_is_doubted():
    tracker, count = fresh("scheduled"), math.tau / 60
    for counts in (2, 3, 2):
        tracker.step(0.0, counts * count)
    assert tracker.phase == pytest.approx(6 * count)


def test_a_speed_that_is_given_has_no_allowance_for_jitter():
    tracker = fresh("scheduled")
    tracker.step(0.0, 0.3)
    with pytest.warns(imsynth.GuaranteeWarning, match="0.301 rad/sample is outside"):
        tracker.step(0.0, 0.301)


def test_the_wildest_speeds_overflow_nothing():
    tracker = learner()
    for speed in (1.7e308, 1.7e308, -1.7e308, 0.2, 0.2, 0.2):
        tracker.step(0.0, speed)
        tracker = FrequencyTracker.resume(tracker.snapshot())
    assert tracker.frequency == pytest.approx(0.2)


def test_the_bound_holds_or_is_infinite():
    direct, behind = learner(), learner(delay=1)
    bounds = []
    for phase in (0.2, 2.4, 2.6, 2.8):
        for tracker in (direct, behind):
            tracker.step(0.0, phase=phase)
        bounds.append([direct.error_bound, behind.error_bound])
    assert np.isfinite(bounds).tolist() == [[1, 1], [0, 0], [1, 0], [1, 0]]
    for speed in (0.2, 5, 0.2, 0.2):
        direct.step(0.0, speed)
    assert direct.error_bound == math.inf


def test_a_bad_gradient_is_refused_while_a_reading_is_held_back():
    tracker = learner()
    tracker.step(0.0, phase=2)
    with pytest.raises(ValueError, match="gradient"):
        tracker.step(np.nan)


@pytest.mark.parametrize(
    ("kind", "signal"),
    [("scheduled", "frequency"), ("frequency", "frequency"), ("frequency", "phase")],
)
@pytest.mark.filterwarnings("ignore:the speed 2.2 rad/sample is outside")
def test_its_system_discards_the_same_readings(kind, signal):
    tracker, readings = fresh(kind), readings_of(signal, STEADY[:40])
    readings[[10, 20, 21, 22]] += 2
    gradients = np.random.default_rng(0).normal(size=40)
    system = tracker.system(**{"measured": signal} if signal == "phase" else {})
    # The system takes the angle at the present step, and `step` that at the next.
    inputs = [gradients, np.append(0, readings[:-1]) if signal == "phase" else readings]
    outputs = control.input_output_response(system, np.arange(40), inputs, tracker.system_state).y
    stepped = [tracker.step(w, **{signal: r}) for w, r in zip(gradients, readings, strict=True)]
    np.testing.assert_allclose(outputs[0, 1:], stepped[:-1], atol=1e-9)

"""A log whose rows are not the loop's steps."""

import control
import numpy as np
import pandas as pd
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, FrequencyTracker, RecordWarning

WAVE = np.sin(0.2 * np.arange(200)) + 0.05 * np.random.default_rng(0).normal(size=200)
INTEGRAL = control.tf(-0.2, [1, -1], True)
USES = {
    "design": lambda log, channel, **told: ConvexSynthesizer(1, 2).minimize_error(
        log, channel=channel, max_order=1, max_move=np.inf, **told
    ),
    "score": lambda log, channel: imsynth.tracking_error(INTEGRAL, log, 1, 2, channel=channel),
    "replay": lambda log, channel: imsynth.replay(INTEGRAL, log, channel),
    "log": lambda log, channel: imsynth.motion_from_log(log, -WAVE, 1, channel=channel),
    "tracker": lambda log, channel: imsynth.tracking_error(
        FrequencyTracker(1, 2, 0.0, 0.2, [1], dt=channel.dt), log, curvature=1
    ),
}


def lag(dt):
    return Channel(control.tf(0.5, [1, -0.5], dt))


def stamped(step):
    return pd.DataFrame({"y": WAVE}, pd.date_range("2024-03-01", periods=len(WAVE), freq=step))


def numbered(step):
    return pd.DataFrame({"time": step * np.arange(len(WAVE)), "y": WAVE})


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("log", "step"), [(stamped("10ms"), "10 ms"), (numbered(0.01), "0.01")])
def test_a_log_that_is_slower_than_the_loop_is_flagged(use, log, step):
    with pytest.warns(RecordWarning, match=f"a row every {step}, but the loop has dt=0.001"):
        USES[use](log, lag(0.001))


def test_stamps_are_in_seconds_where_plain_numbers_may_be_in_any_unit():
    with pytest.warns(RecordWarning, match="every 2 s"):
        USES["score"](stamped("2s"), lag(0.002))
    assert USES["score"](numbered(2), lag(0.002)) == USES["score"](WAVE, lag(0.002))


@pytest.mark.parametrize(
    ("log", "dt"),
    [
        (stamped("1ms"), 0.001),
        (stamped("1010us"), 0.001),
        (stamped("15min"), 0.25),
        (stamped("MS"), 1 / 12),
        (stamped("1s"), True),
        (numbered(250), 2.5e-4),
        (numbered(1), 0.004),
    ],
)
def test_the_same_step_in_another_unit_is_not(log, dt):
    assert USES["score"](log, lag(dt)) == USES["score"](WAVE, lag(dt))


def test_rows_that_are_said_to_be_steps_are_not():
    assert USES["design"](stamped("10ms"), lag(0.001), time=None).order == 1

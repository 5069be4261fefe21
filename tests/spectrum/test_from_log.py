"""The motion comes back from the log of a loop under another controller."""

import control
import numpy as np
import pandas as pd
import pytest

import imsynth
from benchmarks.uncertain_problems import coupled
from imsynth import motion_from_log

from ..helpers import UNSTABLE_CHANNEL

K = np.arange(200)
PATH = 5 + np.column_stack([np.sin(0.2 * K), np.cumsum(np.random.default_rng(0).normal(size=200))])
HESSIAN = np.array([[3.0, 1.0], [1.0, 2.0]])
LAG = control.ss(control.tf([0.3, 0.1], [1, -0.6, 0], True))
HOURS = pd.date_range("2024-01-01", periods=200, freq="h")


def passed(channel, signal):
    """From rest on the first row."""
    if channel.issiso():
        channel = control.append(channel, channel)
    moved = control.forced_response(channel, K, (signal - signal[0]).T).outputs.T
    return moved + channel.dcgain() @ signal[0]


def log(hessian, channel):
    """Any iterates will do. These wander about the optimizer, and start on it."""
    z = PATH + np.random.default_rng(1).normal(size=PATH.shape) * (K > 0)[:, None]
    return z, passed(channel, (z - PATH) @ hessian)


@pytest.mark.parametrize("curvature", [4.0, HESSIAN])
def test_it_is_the_optimizer_through_the_channel(curvature):
    z, gradient = log(curvature if np.ndim(curvature) else curvature * np.eye(2), LAG)
    found = motion_from_log(z, gradient, curvature, channel=LAG)
    np.testing.assert_allclose(found, passed(LAG, PATH), atol=1e-12)


def test_a_multivariable_channel_acts_on_the_gradient():
    channel = coupled(np.random.default_rng(0), 2)
    found = motion_from_log(*log(HESSIAN, channel), HESSIAN, channel=channel)
    np.testing.assert_allclose(found @ HESSIAN, passed(channel, PATH @ HESSIAN), atol=1e-11)


def test_tables_with_a_delay_and_rows_missing():
    z, gradient = log(4 * np.eye(2), control.ss(control.tf(1, [1, 0, 0], True)))
    table = pd.DataFrame({"z": z[:, 0], "w": gradient[:, 0]}, HOURS).drop(HOURS[50])
    found = motion_from_log(table["z"], table["w"].sample(frac=1, random_state=0), 4, delay=2)
    expected = np.where(np.isin(K, [50, 52]), np.nan, PATH[np.maximum(K - 2, 0), 0])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": PATH[1:]}, "shapes"),
        (
            {"z": pd.DataFrame(PATH, HOURS), "gradient": pd.DataFrame(PATH, HOURS.shift(1))},
            "same times",
        ),
        ({"curvature": 0}, "curvature"),
        ({"curvature": [1, 10]}, "np.diag"),
        ({"curvature": [[1, 2], [2, 1]]}, "positive definite"),
        ({"curvature": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"delay": (0, 1)}, "delay"),
        ({"channel": [LAG, LAG]}, "the one system"),
        ({"channel": UNSTABLE_CHANNEL}, "stable"),
        ({"channel": coupled(np.random.default_rng(0), 3)}, "3 rows"),
    ],
)
def test_bad_logs(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        motion_from_log(**{"z": PATH, "gradient": PATH, "curvature": 1, **changes})


@pytest.mark.parametrize("z0", [0.0, 0.5])
def test_a_limited_loop_replays_its_own_log_at_the_sensor(z0):
    """Limits act on z, but a log holds C z*, so the replay must know which it was given."""
    sensor = control.tf(0.1, [1, -0.9], True)
    plant = imsynth.InternalModelPlant.from_harmonics([0, 0.3], channel=sensor)
    design = imsynth.ConvexSynthesizer(1, 2, constrained=True).synthesize(plant, rate=0.95)
    start = design.tracker(z0, (-0.8, 0.8))
    optimizer = 3 * np.sin(0.3 * np.arange(300))
    tracker = start.copy()
    z, arrived = np.zeros((2, 301))
    for k, target in enumerate(optimizer):
        z[k] = tracker.z
        arrived[k + 1] = 0.9 * arrived[k] + 0.15 * (z[k] - target)
        tracker.step(arrived[k])
    record = imsynth.motion_from_log(z[:-1], arrived[:-1], 1.5, channel=sensor)
    found = imsynth.tracking_error(start, record, curvature=1.5, at="sensor")
    assert found == pytest.approx(np.sqrt(np.mean(arrived[:-1] ** 2)) / 1.5, rel=1e-9)
    found = imsynth.tracking_error(start, optimizer, curvature=1.5, at="optimizer")
    assert found == pytest.approx(np.sqrt(np.mean((z[:-1] - optimizer) ** 2)), rel=1e-9)
    with pytest.warns(imsynth.GuaranteeWarning, match='at="sensor"'):
        assert imsynth.tracking_error(start, optimizer, curvature=1.5) == found
    with pytest.raises(ValueError, match="at must be"):
        imsynth.tracking_error(start, optimizer, at="plant")


@pytest.mark.parametrize("delay", [0, 0.3, 1, 2.5])
@pytest.mark.parametrize("gain", [0, 0.5])
def test_a_command_in_the_same_sample_meets_the_same_plant(delay, gain):
    """The log's row k holds the z that is applied from k on, and the error measured at k."""
    whole, part = divmod(delay, 1)
    z = np.random.default_rng(0).normal(size=200) * (K > 0)
    applied = np.zeros(200)
    error = np.zeros(200)
    output = 0.0
    for k in K:
        error[k] = output - PATH[k, 0]
        applied[k] = z[k] - gain * output
        for lag, span in ((int(whole) + 1, part), (int(whole), 1 - part)):
            output += (2 * applied[k - lag] - output) * -np.expm1(-span / 3)
    controller = control.tf(gain, 1, 1) if gain else None
    channel = imsynth.Channel(control.tf(2, [3, 1]), 1, delay, controller, same_sample=True)
    np.testing.assert_allclose(motion_from_log(z, error, 1, channel=channel), PATH[:, 0])

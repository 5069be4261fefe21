"""A loop that diverges warns once, and a healthy one never does."""

import warnings

import control
import numpy as np
import pytest
import scipy.signal

import imsynth
from imsynth import DivergenceWarning, InternalModelPlant

from .test_shared_abilities import ANGLE, MU, L, fresh, regressor

KINDS = ["design", "regressor", "frequency"]
K = np.arange(700)
TONE = np.sin(ANGLE * K)


def tracker_of(kind, channel="direct"):
    source = fresh(kind, channel)
    return source.tracker(np.zeros(2)) if kind == "design" else source.copy()


def run(tracker, optimizer, path=((1,), (1,)), noise=0.0, limit=np.inf):
    """Step behind the filter `path` until z passes the limit, and return the warnings."""
    rng = np.random.default_rng(0)
    state = np.zeros((max(map(len, path)) - 1, 2))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for k, target in enumerate(optimizer):
            gradient = 2 * (tracker.z - target) + noise * rng.normal(size=2)
            arriving, state = scipy.signal.lfilter(*path, [gradient], axis=0, zi=state)
            told = [regressor(k + 1)] if isinstance(tracker, imsynth.RegressorTracker) else []
            if np.abs(tracker.step(arriving[0], *told)).max() > limit:
                break
    return [str(each.message) for each in said if each.category is DivergenceWarning]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("told", "path"),
    [
        ("direct", ([-1, 0], [1])),
        ("delay", ([0, 0, 0, -1], [1])),
        ("filter", ([0, -0.5], [1, -0.5])),
        ("set", ([0, -0.5], [1, -0.5])),
        ("direct", ([0, 0, 0, 0, 0, 1], [1])),
        ("delay", ([0] * 11 + [1], [1])),
        ("direct", ([5, 0], [1])),
    ],
)
def test_a_wrong_loop_warns_once_and_gives_up_its_bound(kind, scale, told, path):
    tracker = tracker_of(kind, told)
    optimizer = scale * np.sin(ANGLE * np.arange(5000))
    (message,) = run(tracker, optimizer, path, limit=1e6 * scale)
    assert "reversed sign" in message
    assert "secondary path" in message
    assert getattr(tracker, "error_bound", np.inf) == np.inf
    assert not run(tracker, optimizer[:30], path)


MOTIONS = {
    "step": TONE + 1e9 * (K > 300),
    "step from rest": 1e9 * (K > 300),
    "ramp": TONE + 1e6 * np.maximum(K - 100, 0),
    "power": np.maximum(K - 100.0, 0) ** 6,
    "stairs": TONE + 100.0 ** (K // 150),
    "louder tone": TONE * np.where(K > 300, 1e7, 1),
    "smooth step": TONE + 1e4 * (1 + np.tanh((K - 350) / 15)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("motion", MOTIONS)
def test_a_healthy_loop_is_quiet(kind, motion):
    assert not run(tracker_of(kind, "filter"), MOTIONS[motion], ([0, 0.5], [1, -0.5]), noise=1e-6)


@pytest.mark.parametrize(
    "path",
    [
        scipy.signal.butter(8, 0.05),
        (scipy.signal.windows.gaussian(41, 3) / 7.5, np.eye(1, 41)[0]),
    ],
)
def test_the_onset_of_a_filter_is_not_divergence(path):
    plant = InternalModelPlant([[1]], channel=control.tf(*path, True))
    design = imsynth.analyze(control.tf(-0.003, [1, -1], True), MU, L, plant)
    assert not run(design.tracker(np.zeros(2)), np.ones(200), path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_follower_takes_only_curvatures_of_its_class(kind):
    tracker = tracker_of(kind)
    told = [regressor(1)] if kind == "regressor" else []
    for curvature in (0.99 * MU, 1.01 * L):
        with pytest.raises(ValueError, match="between mu = 1 and L = 3"):
            tracker.step([1, 1], *told, applied=[1, 1], curvature=curvature)
    assert tracker.steps == 0


def test_another_controllers_divergence_is_not_the_followers():
    tracker = tracker_of("design")
    for k in range(40):
        tracker.step([2.0**k, 0], applied=[2.0**k, 1])
    assert tracker.steps == 40

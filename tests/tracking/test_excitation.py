"""No regressor and no silence makes a moving tracker burst, or wander off."""

import itertools

import numpy as np
import pytest

from imsynth import FrequencyTracker, RegressorTracker

K = np.arange(1500)[:, None]
WHITE = np.random.default_rng(1).normal(size=(1500, 4))
TRUTH = np.array([1, -2, 0.5, 3])
QUIET = (K > 300) & (K < 1000)
SECOND = np.arange(4) == 1
REGRESSORS = {
    "through zero": np.sin(0.1 * np.pi * K * [1, 2, 3, 5]),
    "small first": WHITE * np.where(K < 1, 1e-9, 1),
    "small for long": WHITE * np.where(K < 100, 1e-6, 1),
    "fading in": WHITE * 1.2 ** np.minimum(K - 120, 0),
    "silent": WHITE * np.where(QUIET, 1e-6, 1),
    "faint": WHITE * np.where(QUIET, 1e-3, 1),
    "one goes quiet": WHITE * np.where(QUIET & SECOND, 1e-6, 1),
    "one starts late": WHITE * np.where((K < 1000) & SECOND, 1e-5, 1),
    "alike": np.where(K < 1000, WHITE[:, :1] + 1e-6 * WHITE, WHITE),
}
SETTINGS = [{}, {"noise": 1e-3}, {"drift": 1e-4}]


def run(regressors, truth=TRUTH, noise=1e-3, z0=0.0, settings=None):
    """The size of the error at each step, and its bound."""
    rng = np.random.default_rng(0)
    tracker = RegressorTracker(1, 10, z0, regressors[0], **(settings or {}))
    first = np.linalg.norm(tracker.coefficients - truth)
    rows = []
    for now, following in itertools.pairwise(regressors):
        error = tracker.z - now @ truth
        rows.append((abs(error), first * tracker.error_bound))
        tracker.step(4 * error + noise * rng.normal(), following)
    return np.transpose(rows)


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("kind", REGRESSORS)
def test_noise_causes_no_burst_and_the_bound_stays_true(kind, settings):
    errors, _ = run(REGRESSORS[kind], settings=settings)
    assert errors.max() < 1.5 * np.abs(REGRESSORS[kind] @ TRUTH).max()
    assert errors[-100:].max() < 5e-3
    errors, bounds = run(REGRESSORS[kind], noise=0, settings=settings)
    assert np.all(errors <= bounds * (1 + 1e-9))


def test_a_small_first_regressor_does_not_magnify_z0():
    errors, bounds = run(REGRESSORS["small first"], z0=1.0)
    assert (errors.max() < 10, bounds[-1]) == (True, np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("units", [1e-7, 1e7, np.array([1e-3, 1, 1e2, 1e3])], ids=str)
def test_the_units_of_the_regressors_do_not_matter(units):
    assert run(WHITE * units, TRUTH / units, noise=0)[0][-100:].max() < 1e-12


def test_a_regressor_that_keeps_growing_keeps_its_coefficient():
    errors, _ = run(np.hstack([1 + 0 * K, 1 + K]), np.array([1, 0.01]))
    assert errors[300:].max() < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [[1.0, 0.0], [0.6, 0.8]])
def test_an_idle_direction_does_not_raise_the_steady_gain(regressor):
    tracker = RegressorTracker(1, 10, 0.0, regressor, drift=4e-4, noise=1.0)
    for _ in range(9000):
        tracker.step(0.0, regressor)
    assert tracker.step(1.0, regressor) == pytest.approx(-4e-4, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"noise": 0.01}], ids=str)
@pytest.mark.parametrize("onset", [1, 400])
@pytest.mark.parametrize("curvature", [1, 10])
def test_the_estimated_frequency_waits_for_a_tone(curvature, onset, settings):
    rng = np.random.default_rng(0)
    tracker = FrequencyTracker(1, 10, 0.0, 0.3, [1], adapt=True, **settings)
    errors = []
    for k in range(3000):
        errors.append(tracker.z - np.clip((k - 1200) / onset, 0, 1) * np.sin(0.306 * k))
        tracker.step(curvature * errors[-1] + 0.01 * rng.normal())
        assert k > 1200 or tracker.frequency == pytest.approx(0.3, rel=0.02)
    assert np.std(errors[-500:]) < 0.005


def test_an_infinite_bound_resumes_as_infinite():
    tracker = FrequencyTracker(1, 10, 1.0, 0.3, [1], adapt=True)
    saved = tracker.snapshot()
    for snapshot in (saved, {**saved, "version": 2, "reach": 1e300}):
        assert FrequencyTracker.resume(snapshot).error_bound == np.inf
    assert np.isfinite(tracker.system_state).all()


@pytest.mark.slow
@pytest.mark.parametrize("curvature", [1, 10])
def test_the_estimated_frequency_stays_when_the_tone_stops(curvature):
    rng = np.random.default_rng(2)
    tracker = FrequencyTracker(1, 10, 0.0, 0.29, [0, 1, 2], adapt=True)
    for k in range(2500):
        tracker.step(curvature * (tracker.z - (k < 1000) * np.sin(0.3 * k)) + 0.01 * rng.normal())
        assert k < 1000 or tracker.frequency == pytest.approx(0.3, rel=0.03)

"""The storage inequality of the self-tuning tracker's filter, whatever its models are."""

import collections

import numpy as np
import pytest
import scipy.signal

from imsynth._moving import learner
from imsynth._moving.learner import HistoryFilter, widened

LAGS, VARIABLES = 5, 2


def storage(own, history):
    """V, from the least combination of the factor's columns that gives the estimate's error."""
    size = len(own.factor)
    truth = np.vstack([history[-1], -np.diff(history[: -size - 1 : -1], axis=0)])
    error = own.estimate - truth
    combination = np.linalg.lstsq(own.factor, error, rcond=1e-13)[0]
    np.testing.assert_allclose(own.factor @ combination, error, atol=1e-7 * (1 + abs(error).max()))
    return np.sum(combination**2)


def wild(rng):
    """Mostly unstable, and of another order at every step."""
    return rng.normal(size=rng.integers(LAGS + 1)) * rng.choice([0.1, 0.5, 1.5])


def in_sector(error, q, rng):
    """Gradients over m: at mu, at L, and turned as far as the sector allows."""
    turned = rng.normal(size=(3, VARIABLES))
    turned *= np.linalg.norm(error) / np.linalg.norm(turned, axis=1, keepdims=True)
    return [error + q * each for each in (-error, error, *turned)]


@pytest.mark.parametrize("loss", [0, 0.2])
@pytest.mark.parametrize("delay", [0, 1, 3, 7])
@pytest.mark.parametrize("kappa", [1.2, 10, 1e4])
def test_the_storage_rises_by_no_more_than_the_miss_less_the_error(kappa, delay, loss):
    rng = np.random.default_rng(delay)
    q = (kappa - 1) / (kappa + 1)
    share = (q / widened(q)) ** 2
    own = HistoryFilter.at_rest(np.zeros(VARIABLES), LAGS, delay)
    history = [np.zeros(VARIABLES)] * 9 + [rng.normal(size=VARIABLES)]
    assert storage(own, history) == pytest.approx(history[-1] @ history[-1])
    # Each error that is in the delay, whether it will be lost, and what its gradient may add to V.
    pending = collections.deque([(np.ones(VARIABLES), False, 0.0)] * delay)
    tightest = -np.inf
    for _ in range(120):
        before = storage(own, history) + sum(owed for *_, owed in pending)
        error = own.estimate[0] - history[-1]
        weight = rng.choice([0.3, 0.8, 1.0])
        scale = own.factor[0] @ own.factor[0] / (weight * 4 / (4 + delay))
        is_lost = rng.random() < loss
        owed = (1 if is_lost else share) * (error @ error) / scale
        pending.append((error, is_lost, owed))
        late, was_lost, _ = pending.popleft()
        pulls = [None] if was_lost else in_sector(late, q, rng)
        options = [own.corrected(pull, widened(q), weight) for pull in pulls]
        corrected = max(options, key=lambda each: storage(each, history))
        assert corrected.peak >= scale * (1 - 1e-12)

        model = wild(rng)
        increments = np.diff(history, axis=0)[::-1][: len(model)]
        miss = rng.normal(size=VARIABLES) * rng.choice([0, 0, 1])
        history.append(history[-1] + model @ increments + miss)
        own = corrected.predicted(model)
        after = storage(own, history) + sum(owed for *_, owed in pending)
        allowed = before + miss @ miss - (error @ error / scale - owed)
        assert after <= allowed * (1 + 1e-7)
        tightest = max(tightest, after / allowed)
    assert tightest > 0.99


@pytest.mark.parametrize("delay", [0, 2, 30])
@pytest.mark.parametrize("kappa", [10, 1e4])
def test_an_exploding_model_is_held_at_the_cap_and_keeps_the_bound(kappa, delay, monkeypatch):
    monkeypatch.setattr(learner, "MOST_VARIANCE", cap := 1e9)
    rng = np.random.default_rng(0)
    q = (kappa - 1) / (kappa + 1)
    path = np.append(np.zeros(LAGS + 1), np.cumsum(rng.normal(size=2001)))
    own = HistoryFilter.at_rest(np.zeros(1), LAGS, delay)
    pulls = collections.deque([np.zeros(1)] * delay)
    errors, misses, refused, most = 0, path[LAGS + 1] ** 2, 0, 0
    for k in range(LAGS + 1, len(path) - 1):
        error = own.estimate[0] - path[k]
        errors += error @ error
        pulls.append((1 + q * rng.choice([-1, 1])) * error)
        own = own.corrected(pulls.popleft(), widened(q), 1.0)
        assert errors <= own.peak / (1 - (q / widened(q)) ** 2) * misses
        wanted = 10 * rng.normal(size=LAGS)
        model = own.allowed(wanted)
        refused += not len(model)
        misses += (path[k + 1] - path[k] - model @ np.diff(path[: k + 1])[::-1][: len(model)]) ** 2
        own = own.predicted(wanted)
        most = max(most, own.factor[0] @ own.factor[0])
    assert refused > 100
    # Behind a delay, P is inflated for that long before the first gradient answers.
    assert cap / 100 < most <= cap * (np.exp(8) if delay else 1)


@pytest.mark.parametrize("kappa", [2, 10])
def test_a_fixed_model_settles_on_the_variance_of_the_closed_form(kappa):
    """sigma = R (1 - q**2) / q**2, where the mean of log(1 + spectrum / R) is -2 log q."""
    q = widened((kappa - 1) / (kappa + 1))
    model = np.array([1.2, -0.7])
    own = HistoryFilter.at_rest(np.zeros(1), 2, 0)
    for _ in range(2000):
        own = own.corrected(np.zeros(1), q, 1.0).predicted(model)
    R = own.factor[0] @ own.factor[0] * q**2 / (1 - q**2)
    angles = (np.arange(200_000) + 0.5) * np.pi / 200_000
    _, response = scipy.signal.freqz(1, np.convolve([1, -1], [1, *-model]), angles)
    assert np.mean(np.log1p(abs(response) ** 2 / R)) == pytest.approx(-2 * np.log(q), rel=1e-4)

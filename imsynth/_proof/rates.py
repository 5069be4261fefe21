"""Searches over the rate, shared by synthesis and analysis.

Rates are handled through log(-log(rate)), so that one near 1 keeps its digits.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np
import scipy.optimize

from .._base.checks import Array
from .._base.errors import AccuracyWarning, warn
from .._model.multiplier import ZamesFalbMultiplier, reweigh, to_weights

Proof = TypeVar("Proof")

# A double holds only four digits of the distance from this rate to 1.
SLOWEST = 1 - 1e-12
# A condition that is evaluated on a grid of frequencies loses its digits beyond this rate.
SLOWEST_ON_A_GRID = 1 - 1e-9
# The Riccati equation of an observer for a set of channels does so beyond this one.
SLOWEST_OBSERVER = 1 - 1e-7
# A tolerance of the rate for proofs that are slow or many. It gives up about 2% of the speed.
COARSE_TOL = 3e-4
_MOST_SOLVES = 60


class Condition(Protocol):
    """A condition for a rate that is convex in the weights of a multiplier."""

    lags: Sequence[int]

    def margin(self, rate: float, weights: Array) -> float:
        """Positive exactly when the weights prove the rate. It uses no solver."""

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights of largest margin, from the solver."""


def allowance(rate: float, tol: float) -> float:
    """How far above the optimum a rate may be reported: `tol`, but never much of 1 - rate."""
    tol = max(tol, 1e-9)
    return min(tol, min(100 * tol, 0.1) * (1 - rate))


def _stretch(rate: float) -> float:
    """Map a rate to log(-log(rate)); `_unstretch` is the inverse."""
    return math.log(-math.log(rate))


def _unstretch(position: float) -> float:
    return math.exp(-math.exp(position))


def slowed(rate: float, step: float) -> float:
    """The rate that takes exp(step) times as many steps for a decade."""
    return _unstretch(_stretch(rate) - step)


def between(low: float, high: float) -> float:
    """The midpoint of two rates on the stretched scale."""
    return _unstretch((_stretch(low) + _stretch(high)) / 2)


def least_rate(
    margin: Callable[[float], float], lower: float, start: float, tol: float
) -> float | None:
    """The rate at which the margin turns positive, on its positive side; None if it never does.

    The bracket is found by stepping from `start`, and never goes below `lower`.
    """
    margin = functools.cache(margin)
    low = high = max(start, lower)
    stride = 0.4
    while margin(high) <= 0:
        if high >= SLOWEST:
            return None
        low = high
        high = min(SLOWEST, slowed(high, stride))
        stride = 1.4 * stride
    while margin(low) > 0:
        if low <= lower:
            return lower
        low, high = max(lower, slowed(low, -0.5)), low
    step = max(0.01 * allowance(high, tol), 4e-16)
    root = scipy.optimize.brentq(lambda r: math.asinh(margin(r)), low, high, xtol=step, disp=False)
    while root < high and margin(root) <= 0:
        root = root + step
        step = 2 * step
    return min(root, high)


def any_weights(condition: Condition, lower: float, guess: Array) -> Array | None:
    """Weights that prove some rate below 1, or None if there are none."""
    probe = max(1 - 1e-8, between(lower, SLOWEST))
    if condition.margin(probe, guess) > 0:
        return guess
    weights = condition.best_weights(probe, guess)
    return weights if condition.margin(probe, weights) > 0 else None


def fastest(
    condition: Condition, lower: float, start: float, tol: float, guess: Array | None = None
) -> tuple[float, Array] | None:
    """Return the least rate above `lower`, to a fifth of the allowance, and its weights.

    The search sets out from the rate `start` and the weights `guess`, or the static multiplier.

    The solver is asked for the best weights just below the best rate so far, and a root finder
    takes those weights as far as they go. That converges superlinearly as a rule; where it does
    not, the next probe bisects.
    """

    def least_with(weights: Array, rate: float) -> float | None:
        return least_rate(lambda r: condition.margin(r, weights), lower, rate, tol)

    weights = np.zeros(len(condition.lags)) if guess is None else guess
    rate = least_with(weights, start)
    if not condition.lags:
        return None if rate is None else (rate, weights)
    if rate is None and (rescue := any_weights(condition, lower, weights)) is not None:
        weights = rescue
        rate = least_with(rescue, start)
    if rate is None:
        return None
    beaten = lower
    last_gain = math.inf
    slow = False
    for _ in range(_MOST_SOLVES):
        resolution = 0.2 * allowance(rate, tol)
        if rate - beaten <= 1.01 * resolution:
            break
        probe = min(rate - resolution, between(beaten, rate)) if slow else rate - resolution
        trial = condition.best_weights(probe, weights)
        if condition.margin(probe, trial) <= 0:
            beaten = probe
            if condition.margin(rate - resolution, trial) <= 0:
                slow = False
                continue
            probe = rate - resolution
        reached = least_with(trial, probe) or probe
        slow = rate - reached > 0.3 * last_gain
        last_gain = rate - reached
        rate = reached
        weights = trial
    return rate, weights


def pruned(holds: Callable[[float, Array], bool], rate: float, weights: Array) -> Array:
    """Zero the weights that the rate does not need, the longest lags first.

    Each lag that goes lowers the algorithm's order, and can widen its guarantee.
    """
    if weights.any() and holds(rate, 0 * weights):
        return 0 * weights
    for index in np.flatnonzero(weights)[::-1]:
        trial = np.where(np.arange(len(weights)) == index, 0, weights)
        if holds(rate, trial):
            weights = trial
    return weights


def proves(condition: Condition) -> Callable[[float, Array], bool]:
    """The test of whether weights prove a rate."""
    return lambda rate, weights: condition.margin(rate, weights) > 0


def relaxed(
    holds: Callable[[float, Array], bool],
    lags: Sequence[int],
    rate: float,
    weights: Array,
    tol: float,
) -> tuple[float, Array]:
    """Give up a tenth of the allowance, and prune the weights with it."""
    slower = rate + 0.1 * allowance(rate, tol)
    return slower, pruned(holds, slower, reweigh(lags, weights, rate, slower))


def bisect(feasible: Callable[[float], bool], low: float, high: float, tol: float) -> float:
    """Narrow the bracket to a fifth of the allowance, and return its feasible end `high`."""
    while high - low > 0.2 * allowance(high, tol):
        middle = between(low, high)
        low, high = (low, middle) if feasible(middle) else (middle, high)
    return high


def widening_gaps(optimum: float, tol: float) -> Iterator[float]:
    """Gaps above the optimum at which to try for a certificate, the first of them within `tol`.

    An optimal loop has poles on the circle of its rate, so the strict LMI needs some margin.
    """
    gap = 0.6 * allowance(optimum, tol)
    while gap < 0.7 * (1 - optimum):
        yield gap
        gap *= 4


def rates_above(
    optimum: float, gaps: Iterable[float], slowest: float = 1.0
) -> Iterator[tuple[float, float]]:
    """The rate at each of these gaps above the optimum, with that gap. They end at `slowest`."""
    for gap in gaps if optimum < slowest else ():
        yield min(optimum + gap, slowest), min(gap, slowest - optimum)
        if optimum + gap >= slowest:
            return


def first_proved(
    attempts: Iterable[tuple[float, float]], prove: Callable[[float, float], Proof | None]
) -> Proof | None:
    """Loosen a rate until its certificate verifies. Each attempt is a rate and a gap."""
    return next(filter(None, (prove(rate, gap) for rate, gap in attempts)), None)


def check_accuracy(rate: float, optimum: float, tol: float) -> None:
    """Warn if the certificate needed more margin than `tol`, or much of 1 - rate."""
    if rate - optimum > min(tol, 0.1 * (1 - optimum)):
        warn(
            f"the certified rate {rate:.12g} is {rate - optimum:.2g} above the optimum, "
            f"{optimum:.8g}: rounding errors allow no tighter certificate",
            AccuracyWarning,
        )


def least_admissible_rate(multiplier: ZamesFalbMultiplier, lower: float) -> float:
    """The least rate above `lower` at which a multiplier is a Zames-Falb multiplier."""
    fixed = multiplier.coefficients
    if fixed is None:
        return lower
    spare = least_rate(lambda r: 1 - to_weights(multiplier.lags, fixed, r).sum(), lower, lower, 0)
    return spare or SLOWEST


def least_fixed_rate(
    condition: Condition, multiplier: ZamesFalbMultiplier, lower: float, tol: float
) -> tuple[float, Array] | None:
    """`fastest` for fixed coefficients. They suit some rates only, so it searches upwards."""
    weights = functools.partial(to_weights, multiplier.lags, np.asarray(multiplier.coefficients))
    lower = least_admissible_rate(multiplier, lower)
    rate = least_rate(lambda r: condition.margin(r, weights(r)), lower, lower, tol)
    return None if rate is None else (rate, weights(rate))

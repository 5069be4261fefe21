"""Find the rate of an algorithm behind one exact channel, with X eliminated by the KYP lemma."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._base.checks import Array, SampleTime
from .._base.grids import lowest_dips
from .._base.progress import advance
from .._certificate.certificate import Certificate
from .._certificate.quadratic import EndPoles, find_grid
from .._model.multiplier import ZamesFalbMultiplier, reported_coefficients
from .prover import Claim, Optimum, Prover, sound_variation
from .rates import (
    SLOWEST,
    allowance,
    any_weights,
    between,
    bisect,
    fastest,
    least_fixed_rate,
    proves,
    pruned,
    rates_above,
    relaxed,
    widening_gaps,
)

_ROUNDS = 10
_SAMPLES = 120
_START = 40
_ZOOMS = 4

# The solver, for rows (t0, t1, ...). It gives the weights h that maximize the least value of
# t0 - sum(h[j] * tj), after that value.
WeightSolver: TypeAlias = Callable[[Array], tuple[float, Array]]

# A rate, and the multiplier's weights there. It is None if there is no rate below 1.
RateAndWeights: TypeAlias = tuple[float, Array] | None


class FrequencyCondition:
    """Whether a given loop reaches a rate, with weights on the given lags.

    A stable loop meets a rate when Re(psi F) > 0 all round the circle. That is linear in the
    weights, so it is a linear program over the frequencies that bind. A grid can miss one, which is
    why the result only proposes a multiplier: the certificate is found and checked separately.
    """

    def __init__(self, poles: EndPoles, lags: Sequence[int], solver: WeightSolver | None) -> None:
        self.poles = poles
        self.lags = lags
        self.solver = solver
        self._grid = functools.lru_cache(maxsize=2)(self._sample)

    def margin(self, rate: float, weights: Array) -> float:
        """The least value of Re(psi F) / |F| on the circle of a rate above the poles."""
        advance("searching for the rate")
        return float(self._minima(rate, weights)[1].min())

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights with the largest margin, by cutting planes. No lags need no solver."""
        if not (self.lags and self.solver):
            return near
        terms = self._grid(rate)[1]
        rows = np.vstack([terms[:: 1 + len(terms) // _START], self._minima(rate, near)[0]])
        for _ in range(_ROUNDS):
            margin, weights = self.solver(rows)
            if margin <= 0:
                break
            cuts, values = self._minima(rate, weights)
            if values.min() > 0.5 * margin:
                break
            rows = np.vstack([rows, cuts])
        return weights

    def _terms(self, rate: float, angles: Array) -> Array:
        """Rows (t0, t1, ...) such that Re(psi F) / |F| = t0 - sum(h[j] * tj) at each angle."""
        phase = self.poles.phase(rate, angles)
        lags = np.array([0, *self.lags], float)
        return rate**lags * np.cos(phase[:, None] - np.outer(angles, lags))

    def _sample(self, rate: float) -> tuple[Array, Array]:
        even = np.linspace(0, math.pi, 4 * max(self.lags, default=0))
        angles = np.union1d(self.poles.grid(rate, ratio=2), even)
        return angles, self._terms(rate, angles)

    def _minima(self, rate: float, weights: Array) -> tuple[Array, Array]:
        """The rows and values at the lowest local minima, each refined by zooming in."""
        (angles, terms) = self._grid(rate)
        signs = np.append(1, -weights)
        dips = lowest_dips(
            lambda at: self._terms(rate, at) @ signs, angles, terms @ signs, _SAMPLES, _ZOOMS
        )
        rows = self._terms(rate, dips)
        return rows, rows @ signs


@dataclass(eq=False)
class ExactProver(Prover):
    """It searches in the frequency domain. `poles` are those of the closed loop.

    If the class `may_narrow`, the certificate is for the widest that the lags in use are sound for.
    """

    claim: Claim
    poles: EndPoles
    multiplier: ZamesFalbMultiplier = field(default_factory=lambda: ZamesFalbMultiplier(0))
    solver: WeightSolver | None = None
    may_narrow: bool = False

    def holds(self, rate: float) -> bool:
        if not self.poles.radius < rate:
            return False
        if self.claim.variation == "quadratic":
            return find_grid(self.poles, rate) is not None
        return FrequencyCondition(self.poles, (), self.solver).margin(rate, np.zeros(0)) > 0

    def optimum(self, tol: float) -> Optimum | None:
        if (found := self.search(tol)) is None:
            return None
        best, weights = found

        def prove(rate: float, gap: float) -> Certificate | None:
            taps = reported_coefficients(self.multiplier, weights, best, rate)
            claim = dataclasses.replace(self.claim, rate=rate)
            if self.may_narrow:
                claim = dataclasses.replace(claim, variation=sound_variation(taps, claim.period))
            return claim.prove(taps, gap, poles=self.poles)

        attempts = rates_above(best, widening_gaps(best, tol), self.claim.rate)
        return Optimum(best, attempts, prove)

    def why_no_rate(self, dt: SampleTime) -> str:
        return "the loop is stable at mu and at L, but no rate is proved for the class"

    def floor(self, tol: float) -> float:
        """The least rate worth trying: just outside the poles at mu and L."""
        return self.poles.radius + 0.1 * allowance(self.poles.radius, tol)

    def search(self, tol: float) -> RateAndWeights:
        """The best rate and weights."""
        if self.claim.variation == "quadratic":
            return self._root_locus_radius(tol)
        condition = FrequencyCondition(self.poles, self.multiplier.lags, self.solver)
        lower = self.floor(tol)
        if self.multiplier.coefficients is not None:
            return least_fixed_rate(condition, self.multiplier, lower, tol)
        # A well tuned method is as slow as its worst quadratic, so that rate is tried first. The
        # classical methods need no more than the full weight on the first lag.
        first = np.eye(1, len(self.multiplier.lags))[0]
        for weights in (0 * first, first):
            if condition.margin(lower, weights) > 0:
                return lower, weights
        if (guess := any_weights(condition, lower, first)) is None:
            return None
        if condition.margin(lower, weights := condition.best_weights(lower, guess)) > 0:
            return lower, pruned(proves(condition), lower, weights)
        found = fastest(condition, lower, lower, tol, guess)
        return found and relaxed(proves(condition), condition.lags, *found, tol)

    def _root_locus_radius(self, tol: float) -> RateAndWeights:
        def holds(rate: float) -> bool:
            return find_grid(self.poles, rate, safety=0) is not None

        low = self.floor(tol)
        high = max(1 - 1e-7, between(low, SLOWEST))
        if holds(low):
            return low, np.zeros(0)
        return (bisect(holds, low, high, tol), np.zeros(0)) if holds(high) else None

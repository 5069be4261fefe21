"""Find the rate of an algorithm behind one exact channel, and its certificate."""

import dataclasses
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._base.checks import Array, SampleTime
from .._certificate.certificate import Certificate
from .._certificate.quadratic import EndPoles, find_grid
from .._model.multiplier import ZamesFalbMultiplier, reported_coefficients
from .claim import Claim, sound_variation
from .frequency_condition import FrequencyCondition, WeightSolver
from .prover import Optimum, Prover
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

# A rate, and the multiplier's weights there. It is None if there is no rate below 1.
RateAndWeights: TypeAlias = tuple[float, Array] | None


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

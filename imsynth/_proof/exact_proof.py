"""Find the rate of an algorithm behind one exact channel, and its certificate."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np

from .._base.checks import Array, SampleTime
from .._base.choices import Solver
from .._certificate.certificate import Certificate, open_loop_of
from .._certificate.phase import EndPoles
from .._certificate.quadratic import find_grid
from .._model.multiplier import ZamesFalbMultiplier, reported_coefficients
from . import rates as search
from .claim import Claim, sound_variation
from .frequency_condition import FrequencyCondition
from .lmi.paper import analysis_problem
from .lmi_bisection import bisect_lmi, check_size, compare, pruned_by_lmi
from .prover import Optimum, Prover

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
    solver: Solver = "cvxopt"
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

        attempts = search.rates_above(best, search.widening_gaps(best, tol), self.claim.rate)
        return Optimum(best, attempts, prove)

    def why_no_rate(self, dt: SampleTime) -> str:
        return "the loop is stable at mu and at L, but no rate is proved for the class"

    def floor(self, tol: float) -> float:
        """The least rate worth trying: just outside the poles at mu and L."""
        return self.poles.radius + 0.1 * search.allowance(self.poles.radius, tol)

    def search(self, tol: float) -> RateAndWeights:
        """The best rate and weights."""
        if self.claim.variation == "quadratic":
            return self._root_locus_radius(tol)
        condition = FrequencyCondition(self.poles, self.multiplier.lags, self.solver)
        lower = self.floor(tol)
        if self.multiplier.coefficients is not None:
            return search.least_fixed_rate(condition, self.multiplier, lower, tol)
        # A well tuned method is as slow as its worst quadratic, so that rate is tried first. The
        # classical methods need no more than the full weight on the first lag.
        first = np.eye(1, len(self.multiplier.lags))[0]
        for weights in (0 * first, first):
            if condition.margin(lower, weights) > 0:
                return lower, weights
        if (guess := search.any_weights(condition, lower, first)) is None:
            return None
        if condition.margin(lower, weights := condition.best_weights(lower, guess)) > 0:
            return lower, search.pruned(search.proves(condition), lower, weights)
        found = search.fastest(condition, lower, lower, tol, guess)
        return found and search.relaxed(search.proves(condition), condition.lags, *found, tol)

    def _root_locus_radius(self, tol: float) -> RateAndWeights:
        def holds(rate: float) -> bool:
            return find_grid(self.poles, rate, safety=0) is not None

        low = self.floor(tol)
        high = max(1 - 1e-7, search.between(low, search.SLOWEST))
        if holds(low):
            return low, np.zeros(0)
        return (search.bisect(holds, low, high, tol), np.zeros(0)) if holds(high) else None


class LMIProver(ExactProver):
    """It searches with the paper's analysis LMI, and warns if that stops short of the optimum."""

    @classmethod
    def in_place_of(cls, usual: ExactProver, may_drop_lags: bool, tol: float) -> Self:
        """The LMI grows steeply with the longest lag, so it may get only those that help."""
        own = cls(**vars(usual))
        if may_drop_lags:
            found = usual.search(tol)
            useful = itertools.compress(usual.multiplier.lags, found[1]) if found else ()
            own.multiplier = ZamesFalbMultiplier(lags=useful)
        return own

    def search(self, tol: float) -> RateAndWeights:
        mu = self.claim.mu
        loop = open_loop_of(self.claim)
        check_size(len(loop.A) + self.multiplier.length)
        in_units_of_mu = loop._replace(B=mu * loop.B)
        build = functools.partial(analysis_problem, in_units_of_mu, 1, self.claim.L / mu)
        lower = self.floor(tol)
        found = bisect_lmi(build, self.multiplier, (lower, lower), self.solver, tol)
        if found and self.multiplier.coefficients is None:
            found = pruned_by_lmi(build, self.multiplier.lags, *found, self.solver, tol)

        def by_frequency() -> float:
            reference = ExactProver.search(self, tol)
            return reference[0] if reference else 1.0

        compare(found[0] if found else 1.0, by_frequency, tol)
        return found

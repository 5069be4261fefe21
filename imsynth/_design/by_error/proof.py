"""Certify a candidate. The search works on a grid, so only the certificate decides."""

import dataclasses
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._certificate.phase import EndPoles
from ..._certificate.quadratic import find_grid
from ..._model.multiplier import ZamesFalbMultiplier
from ..._proof import robust_rate
from ..._proof.best_rate import multiplier_rate, quadratic_rate
from ..._proof.claim import Claim
from ..._proof.frequency_condition import FrequencyCondition
from ..._proof.rates import widening_gaps
from ..._proof.robust_proof import Prover, RobustLoop

# Above this order, the last digits of the rate are not worth their time.
_SMALL = 40
_TOL = 1e-5
# A smaller margin over a set may be an error of the grid, and a failed attempt takes long.
_LEAST_MARGIN = 5e-4
# The room that a large loop's certificate is given, as shares of the distance to 1.
_GAP_SHARES = (0.1, 0.5)


class Proofs(Protocol):
    """The class's condition with no lags, for algorithms that are scaled to mu = 1."""

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        """Whether the condition holds at a rate. `closed` are the nominal loop's poles."""

    def certified(self, claim: Claim, closed: EndPoles, radius: float) -> Certificate | None:
        """A certificate at about the loop's best rate, and no slower than the claim's.

        `radius` is the circle that the loop was designed for.
        """


class ExactProofs:
    """Behind a channel that is known."""

    def __init__(self, quadratic: bool) -> None:
        self.quadratic = quadratic

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        return _holds(closed, rate, self.quadratic)

    def certified(self, claim: Claim, closed: EndPoles, radius: float) -> Certificate | None:
        for rate, gap in _rates(closed, radius, claim.rate, self.quadratic):
            at_rate = dataclasses.replace(claim, rate=rate)
            if certificate := at_rate.prove(np.ones(1), gap, poles=closed):
                return certificate
        return None


class SetProofs:
    """Over a set of channels."""

    def __init__(self, prover: Prover) -> None:
        self.prover = prover

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        loop = RobustLoop(self.prover, algorithm._replace(B=algorithm.B / self.prover.mu))
        ball = self.prover.cover.ball(rate)
        return ball.radius < rate and loop.margin(rate, ball) > 0

    def certified(self, claim: Claim, closed: EndPoles, radius: float) -> Certificate | None:
        loop = RobustLoop(self.prover, Matrices.of(claim.algorithm))
        if len(closed.at_mu) <= robust_rate.LARGE or not radius:
            found = robust_rate.best_rate(loop, _TOL)
            return found and robust_rate.certified(loop, claim, found[1], found[0], _TOL)
        ball = self.prover.cover.ball(radius)
        least = _LEAST_MARGIN * self.prover.condition.k
        best = next((r for r in _ladder(radius, claim.rate) if loop.margin(r, ball) > least), None)
        if best is None:
            return None
        rates = {min(best + (1 - best) * share, claim.rate) for share in _GAP_SHARES}
        return next(filter(None, (loop.prove(claim, ball, best, r) for r in sorted(rates))), None)


def _holds(closed: EndPoles, rate: float, quadratic: bool) -> bool:
    if not closed.radius < rate:
        return False
    if quadratic:
        return find_grid(closed, rate) is not None
    return FrequencyCondition(closed, (), "cvxopt").margin(rate, np.zeros(0)) > 0


def _ladder(radius: float, slowest: float) -> list[float]:
    """Rates at which to look for the condition of a large loop."""
    return [radius + (min(slowest, 1) - radius) * share for share in (0.1, 0.3, 0.6, 0.8, 0.9)]


def _rates(
    closed: EndPoles, radius: float, slowest: float, quadratic: bool
) -> Iterator[tuple[float, float]]:
    """Rates to try, each with its gap above one at which the condition holds."""
    if len(closed.at_mu) <= _SMALL:
        static = ZamesFalbMultiplier(0)
        found = (
            quadratic_rate(closed, _TOL)
            if quadratic
            else multiplier_rate(closed, static, "cvxopt", _TOL)
        )
        best = found and found[0]
        gaps = list(widening_gaps(best, _TOL)) if best else []
    else:
        best = next((r for r in _ladder(radius, slowest) if _holds(closed, r, quadratic)), None)
        gaps = [(1 - best) * share for share in _GAP_SHARES] if best else []
    for gap in gaps:
        if best and best < slowest:
            yield min(best + gap, slowest), min(gap, slowest - best)
        if best and best + gap >= slowest:
            return

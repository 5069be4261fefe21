"""The certificate's condition, as the search meets it: behind one channel, or over a set.

It works on a grid, so only the certificate decides. All algorithms here are scaled to mu = 1.
"""

import dataclasses
import functools
import math

import numpy as np

from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._certificate.phase import EndPoles
from ..._certificate.quadratic import find_grid
from ..._channel.loop_channel import LoopChannel
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import InternalModelPlant, check_measured_band
from ..._proof.best_rate import multiplier_rate, quadratic_rate
from ..._proof.claim import Claim
from ..._proof.frequency_condition import FrequencyCondition
from ..._proof.rates import first_proved, rates_above, widening_gaps
from ..._proof.robust_proof import Prover, RobustLoop, set_prover
from ..by_rate.conditioning import conditioned
from ..by_rate.observer.estimator import Path, Uncertainty
from ..by_rate.observer.observer_route import require_narrow, widest
from .barrier import BarrierAt, PhaseBarrier, RobustBarrier

# Above this order, the last digits of the rate are not worth their time.
_SMALL = 40
_TOL = 1e-5
_WIDE_TOL = 3e-4
# With no rate asked for, the search keeps this near 1, as a share of the distance to the slowest
# pole of a set. The members lie further apart on a smaller circle, which costs error.
_MEMBERS_SHARE = 0.1
# The start's square of the D-scale is at least this share of the largest. The search then moves it.
_LEAST_SCALE = 0.1


class ClassCondition:
    """The condition with no lags, behind a channel that is known."""

    # The number of curvatures at which the error is minimized.
    curvatures = 9
    # A condition that binds at most frequencies needs this many nodes for each unknown.
    nodes_per_unknown = 0
    constrained = False

    def __init__(self, channel: LoopChannel, kappa: float, quadratic: bool) -> None:
        self.channel = channel
        self.kappa = kappa
        self.quadratic = quadratic

    def require_room(self, plant: InternalModelPlant) -> None:
        """Refuse harmonics at which the condition cannot hold."""

    def least_radius(self, has_rate: bool) -> float:
        """The smallest circle that is worth searching on."""
        return 0.0

    def uncertainty(self, plant: InternalModelPlant, path: Path, rate: float) -> Uncertainty | None:
        """What the predictor that starts the search must allow for."""
        return None

    def barrier_at(self, radius: float, limit: float) -> BarrierAt:
        """The barrier on a circle. `limit` is that of the phase of F."""
        return lambda _: PhaseBarrier(self.kappa, limit)

    def realized(self, algorithm: Matrices, radius: float, model_order: int) -> Matrices:
        """The algorithm, in states in which it can be certified."""
        if not len(self.channel.poles):
            return algorithm
        return conditioned(algorithm, self.channel.matrices, 1.0, model_order)

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        """Whether the condition holds at a rate. `closed` are the nominal loop's poles."""
        if not closed.radius < rate:
            return False
        if self.quadratic:
            return find_grid(closed, rate) is not None
        return FrequencyCondition(closed, (), "cvxopt").margin(rate, np.zeros(0)) > 0

    def certified(self, claim: Claim, closed: EndPoles) -> Certificate | None:
        """A certificate at about the loop's best rate, and no slower than the claim's."""

        def prove(rate: float, gap: float) -> Certificate | None:
            return dataclasses.replace(claim, rate=rate).prove(np.ones(1), gap, poles=closed)

        tol = _tolerance(closed)
        if self.quadratic:
            found = quadratic_rate(closed, tol)
        else:
            found = multiplier_rate(closed, ZamesFalbMultiplier(0), "cvxopt", tol)
        if found is None:
            return None
        best, _ = found
        return first_proved(rates_above(best, widening_gaps(best, tol), claim.rate), prove)


class _SetCondition(ClassCondition):
    """The same over a set of channels."""

    curvatures = 5
    nodes_per_unknown = 5

    def __init__(self, prover: Prover) -> None:
        self.prover = prover
        self.cover = prover.cover
        self.constrained = prover.constrained

    def require_room(self, plant: InternalModelPlant) -> None:
        check_measured_band(plant)
        require_narrow(plant, self.prover)

    def least_radius(self, has_rate: bool) -> float:
        least = self.cover.radii[0]
        return least if has_rate else 1 - _MEMBERS_SHARE * (1 - least)

    def uncertainty(self, plant: InternalModelPlant, path: Path, rate: float) -> Uncertainty:
        """Its D-scale lies well inside the range that the internal model's poles allow."""
        q, c = condition = self.prover.condition
        _, width = widest(plant, self.prover)
        # At a pole the condition is (q**2 / s + k c**2) width**2 < k.
        least = (q * width) ** 2 / (condition.k * (1 - (c * width) ** 2))
        scale = max(math.sqrt(least / c**2), _LEAST_SCALE / c**2)
        return Uncertainty(path.weight(self.cover.channels, self.cover.ball(rate)), scale, c)

    def barrier_at(self, radius: float, limit: float) -> BarrierAt:
        return functools.partial(RobustBarrier, self.prover, self.cover.ball(radius))

    def realized(self, algorithm: Matrices, radius: float, model_order: int) -> Matrices:
        path = self.cover.channels.path(self.cover.ball(radius).weight)
        return conditioned(algorithm, path, 1.0, model_order)

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        loop = RobustLoop(self.prover, algorithm._replace(B=algorithm.B / self.prover.mu))
        ball = self.cover.ball(rate)
        return ball.radius < rate and loop.margin(rate, ball) > 0

    def certified(self, claim: Claim, closed: EndPoles) -> Certificate | None:
        loop = RobustLoop(self.prover, Matrices.of(claim.algorithm))
        tol = _tolerance(closed)
        found = loop.best_rate(tol)
        return found and loop.certified(claim, *found, tol)


def condition_for(
    channel: LoopChannel, mu: float, L: float, quadratic: bool, constrained: bool
) -> ClassCondition:
    """The condition for this channel and this class of objectives."""
    prover = set_prover(channel, mu, L, constrained)
    return _SetCondition(prover) if prover else ClassCondition(channel, L / mu, quadratic)


def _tolerance(closed: EndPoles) -> float:
    return _WIDE_TOL if len(closed.at_mu) > _SMALL else _TOL

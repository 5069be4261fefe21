"""The certificate's condition, as the search meets it: behind one channel, or over a set.

It works on a grid, so only the certificate decides. All algorithms here are scaled to mu = 1.
"""

import functools
import math

from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._certificate.quadratic import EndPoles
from .._channel.loop_channel import LoopChannel
from .._loop.other_forms import conditioned
from .._model.plant import InternalModelPlant, check_measured_band
from .._proof.exact_proof import ExactProver
from .._proof.prover import Claim, Prover
from .._proof.rates import COARSE_TOL
from .._proof.robust_proof import (
    RobustCriterion,
    RobustProver,
    require_narrow,
    robust_criterion,
    widest,
)
from . import tuning
from .estimator import SplitChannel, Uncertainty
from .scalar_barriers import BarrierAt, PhaseBarrier, RobustBarrier


class ClassCondition:
    """The condition with no lags, behind a channel that is known."""

    # The number of curvatures at which the error is minimized.
    curvatures = 9
    # A condition that binds at most frequencies needs this many nodes for each unknown.
    nodes_per_unknown = 0
    # Above this order, the last digits of the rate are not worth their time.
    most_states_for_fine_rate = 40
    constrained = False

    def __init__(self, channel: LoopChannel, kappa: float) -> None:
        self.channel = channel
        self.kappa = kappa

    def require_room(self, plant: InternalModelPlant) -> None:
        """Refuse harmonics at which the condition cannot hold."""

    def least_radius(self, has_rate: bool) -> float:
        """The smallest circle that is worth searching on."""
        return 0.0

    def uncertainty(
        self, plant: InternalModelPlant, path: SplitChannel, rate: float
    ) -> Uncertainty | None:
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

    def prover(self, claim: Claim, closed: EndPoles) -> Prover:
        """That of an algorithm in the user's units. `closed` are the nominal loop's poles."""
        return ExactProver(claim, closed)

    def certified(self, claim: Claim, closed: EndPoles) -> Certificate | None:
        """A certificate at about the loop's best rate, and no slower than the claim's."""
        is_small = len(closed.at_mu) <= self.most_states_for_fine_rate
        return self.prover(claim, closed).certified(tuning.FINE_TOL if is_small else COARSE_TOL)


class _SetCondition(ClassCondition):
    """The same over a set of channels."""

    curvatures = 5
    nodes_per_unknown = 5

    def __init__(self, criterion: RobustCriterion) -> None:
        self.criterion = criterion
        self.cover = criterion.cover
        self.constrained = criterion.constrained

    def require_room(self, plant: InternalModelPlant) -> None:
        check_measured_band(plant)
        require_narrow(plant, self.criterion)

    def least_radius(self, has_rate: bool) -> float:
        least = self.cover.radii[0]
        return least if has_rate else 1 - tuning.BEYOND_MEMBERS * (1 - least)

    def uncertainty(
        self, plant: InternalModelPlant, path: SplitChannel, rate: float
    ) -> Uncertainty:
        """Its D-scale lies well inside the range that the internal model's poles allow."""
        q, c = condition = self.criterion.condition
        _, width = widest(plant, self.criterion)
        # At a pole the condition is (q**2 / s + k c**2) width**2 < k.
        least = (q * width) ** 2 / (condition.k * (1 - (c * width) ** 2))
        scale = max(math.sqrt(least / c**2), tuning.LEAST_D_SCALE / c**2)
        return Uncertainty(path.weight(self.cover.channels, self.cover.ball(rate)), scale, c)

    def barrier_at(self, radius: float, limit: float) -> BarrierAt:
        return functools.partial(RobustBarrier, self.criterion, self.cover.ball(radius))

    def realized(self, algorithm: Matrices, radius: float, model_order: int) -> Matrices:
        path = self.cover.channels.path(self.cover.ball(radius).weight)
        return conditioned(algorithm, path, 1.0, model_order)

    def prover(self, claim: Claim, closed: EndPoles) -> Prover:
        return RobustProver(claim, self.criterion)


def condition_for(channel: LoopChannel, mu: float, L: float, constrained: bool) -> ClassCondition:
    """The condition for this channel and this class of objectives."""
    criterion = robust_criterion(channel, mu, L, constrained)
    return _SetCondition(criterion) if criterion else ClassCondition(channel, L / mu)

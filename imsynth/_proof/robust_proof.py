"""Find the rate of a scalar algorithm over a set of channels, and its certificate."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

from .._base.angles import describe_frequency
from .._base.channel_set import AdditiveWeight, ChannelSet
from .._base.checks import Array, SampleTime
from .._base.errors import InfeasibleError
from .._base.grids import Intervals, ratio
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices
from .._certificate.robust import (
    MemberProof,
    RobustCertificate,
    gradient_bound,
    member_inequality,
    robust_inequality,
)
from .._channel.cover import Cover
from .._channel.loop_channel import LoopChannel
from .._model.plant import InternalModelPlant, channel_of
from .matrix_proof import allows_poles, certifiable
from .prover import Claim, Optimum, Prover, fails_most
from .rates import COARSE_TOL, SLOWEST_ON_A_GRID, allowance, least_rate, rates_above, widening_gaps
from .storage import find_storage

# The least D-scale that is tried, as a fraction of the largest that can work.
_LEAST_SCALE = 1e-7

# The slack of a member's proof, as fractions of the distance from its slowest pole to the circle.
# Too little is lost in rounding, and too much is more than the weight leaves.
_MEMBER_GAPS = (1e-2, 1e-3, 1e-1, 1e-5)
# Each failed attempt at a certificate takes seconds on a loop with more states than this. So the
# first attempt then has a coarse tolerance.
_LARGE = 100


class RobustCondition(NamedTuple):
    """The condition for a sector of half width `q`, with the bound `c`.

    Let m = (L + mu) / 2, q = (L - mu) / (L + mu) and k = 1 - q**2. Let l be m times the nominal
    loop, and w the additive uncertainty over the nominal channel. With s the square of the D-scale,
    the inequality holds where

        (q**2 + k c**2 s) * (1 + k |w l|**2 / s) / |1 - k l|**2  <  1.

    The bound c is 1, or larger under a constraint. docs/method-plants.md derives this.
    """

    q: float
    c: float

    @property
    def k(self) -> float:
        return (1 - self.q) * (1 + self.q)

    @property
    def widest(self) -> float:
        """The largest relative radius at which the loop can have a pole."""
        return math.sqrt(self.k) / self.c

    @property
    def log_scales(self) -> tuple[float, float]:
        """The range of log s. Above it, the condition fails wherever the loop's gain is small."""
        return math.log(_LEAST_SCALE / self.c**2), math.log(1 / self.c**2)

    def level(self, sensitivity: Array, uncertain: Array, scale: float) -> Array:
        """The left side, from |1 - k l|**-2 and from k |w l|**2 times that."""
        return (self.q**2 + self.k * self.c**2 * scale) * (sensitivity + uncertain / scale)

    def best_scale(self, sensitivity: Array, uncertain: Array) -> tuple[float, float]:
        """The s at which the highest level is lowest, and that level."""

        def highest(log_scale: float) -> float:
            return float(self.level(sensitivity, uncertain, math.exp(log_scale)).max())

        options = {"xatol": 1e-7}
        found = scipy.optimize.minimize_scalar(highest, bounds=self.log_scales, options=options)
        return math.exp(found.x), float(found.fun)


class RobustCriterion:
    """The circle criterion for one set and one class. It keeps the proofs of the members."""

    def __init__(self, cover: Cover, mu: float, L: float, constrained: bool) -> None:
        self.cover = cover
        self.mu = mu
        self.L = L
        self.constrained = constrained
        self.condition = RobustCondition((L - mu) / (L + mu), gradient_bound(mu, L, constrained))
        self._members: dict[float, tuple[MemberProof, ...] | None] = {}

    def prove(
        self, claim: Claim, ball: AdditiveWeight, scale: float, gap: float
    ) -> RobustCertificate | None:
        """The verified certificate, or None. The loop should meet the rate lowered by `gap`.

        `scale` is the square of the D-scale, as in `RobustCondition`.
        """

        def members() -> tuple[MemberProof, ...] | None:
            if ball.radius not in self._members:
                self._members[ball.radius] = self._member_proofs(ball)
            return self._members[ball.radius]

        # The sector's supply is twice that of the frequency condition.
        return _proved(claim, self.cover.channels, ball, 2 * scale, self.constrained, gap, members)

    def _member_proofs(self, ball: AdditiveWeight) -> tuple[MemberProof, ...] | None:
        """A storage function on the weight's own circle serves on every larger one."""
        channels = self.cover.channels
        proofs = []
        for index in range(0 if channels.is_given_by(ball.weight) else len(channels.models)):
            advance("proving that the weight covers the members")
            inequality = member_inequality(channels, ball, index, ball.radius)
            depth = 1 - np.abs(np.linalg.eigvals(inequality.system.A)).max(initial=0)
            attempts = (find_storage(inequality, share * depth) for share in _MEMBER_GAPS)
            if (storage := next(filter(None, attempts), None)) is None:
                return None
            proofs.append(MemberProof(storage.X, storage.transform))
        return tuple(proofs)


def _proved(
    claim: Claim,
    channels: ChannelSet,
    ball: AdditiveWeight,
    scale: float,
    constrained: bool,
    gap: float,
    member_proofs: Callable[[], tuple[MemberProof, ...] | None],
) -> RobustCertificate | None:
    advance("finding the certificate")
    inequality = robust_inequality(claim, channels, ball, scale, constrained)
    storage = find_storage(inequality, gap / claim.rate)
    if storage is None or (members := member_proofs()) is None:
        return None
    certificate = claim.with_proof(
        RobustCertificate,
        channels=channels,
        ball=ball,
        scale=scale,
        constrained=constrained,
        X=storage.X,
        transform=storage.transform,
        member_proofs=members,
    )
    return certificate if certificate.verify() else None


def proved_like(known: RobustCertificate, claim: Claim, gap: float) -> RobustCertificate | None:
    """Another claim's certificate, with the set, the weight and the D-scale of a known one."""
    same = known.channels, known.ball, known.scale, known.constrained
    return _proved(claim, *same, gap, lambda: known.member_proofs)


def robust_criterion(
    channel: LoopChannel, mu: float, L: float, constrained: bool
) -> RobustCriterion | None:
    """The criterion for a set of channels, or None behind an exact one."""
    return None if channel.is_exact else RobustCriterion(channel.cover, mu, L, constrained)


class RobustProver(Prover):
    """One scalar algorithm, over the additive uncertainty that covers a set of channels."""

    def __init__(self, claim: Claim, criterion: RobustCriterion) -> None:
        self.claim = claim
        self.criterion = criterion
        loop = Matrices.of(claim.algorithm).behind(criterion.cover.channels.nominal)
        # The condition reads the loop at the harmonic mean of mu and L, which is k m.
        curvature = 2 * criterion.mu * criterion.L / (criterion.mu + criterion.L)
        self.open_poles = np.linalg.eigvals(loop.A)
        self.closed_poles = np.linalg.eigvals(loop.closed(curvature))
        self.radius = float(np.abs(self.closed_poles).max())
        self.is_large = len(loop.A) > _LARGE

    def margin(self, rate: float, ball: AdditiveWeight) -> float:
        """Positive if the condition holds at this rate, with the best D-scale."""
        return 1 - self.best_scale(rate, ball)[1] if rate > self.radius else -1.0

    def holds(self, rate: float) -> bool:
        ball = self.criterion.cover.ball(rate)
        return ball.radius < rate and self.margin(rate, ball) > 0

    def best_scale(self, rate: float, ball: AdditiveWeight) -> tuple[float, float]:
        """The best square of the D-scale, and the highest level of the condition with it."""
        advance("searching for the rate")
        _, *terms = self._terms(rate, ball)
        return self.criterion.condition.best_scale(*terms)

    def best_rate(self, tol: float) -> tuple[AdditiveWeight, float] | None:
        """The least rate at which the condition holds, after its weight; None if there is none.

        Each weight serves from its own circle to the next of the ladder, where a tighter one does.
        """
        cover = self.criterion.cover
        for radius, known in zip(cover.radii, [*cover.radii[1:], SLOWEST_ON_A_GRID], strict=True):
            if known > self.radius and self.margin(known, ball := cover.ball(radius)) > 0:
                floor = max(self.radius + 0.1 * allowance(self.radius, tol), ball.radius)
                margin = functools.partial(self.margin, ball=ball)
                return ball, min(least_rate(margin, floor, known, tol) or known, known)
        return None

    def optimum(self, tol: float) -> Optimum | None:
        if (found := self.best_rate(tol)) is None:
            return None
        ball, best = found

        def prove(rate: float, _: float) -> RobustCertificate | None:
            scale, _ = self.best_scale((best + rate) / 2, ball)
            claim = dataclasses.replace(self.claim, rate=rate)
            return self.criterion.prove(claim, ball, scale, (rate - best) / 2)

        gaps = widening_gaps(best, max(tol, COARSE_TOL) if self.is_large else tol)
        return Optimum(best, rates_above(best, gaps, self.claim.rate), prove)

    def why_no_rate(self, dt: SampleTime) -> str:
        condition = self.criterion.condition
        angles, sensitivity, uncertain = self._terms(1.0, self.criterion.cover.ball(1.0))
        # Each frequency takes its own best D-scale here, so that no conflict is hidden by another.
        q, c = condition
        levels = q * np.sqrt(sensitivity) + c * np.sqrt(condition.k * uncertain)
        return fails_most("the set of channels", angles[levels.argmax()], dt)

    def _terms(self, rate: float, ball: AdditiveWeight) -> tuple[Array, Array, Array]:
        """Angles that resolve the loop, and at each the two terms of `RobustCondition.level`."""
        cover = self.criterion.cover
        condition = self.criterion.condition
        weight = Evaluator(ball.weight)
        intervals = Intervals.resolving(np.append(self.closed_poles, weight.poles), rate)
        angles = np.concatenate([[1e-9], intervals.split().split().angles, [math.pi - 1e-6]])
        points = rate * np.exp(1j * angles)
        sensitivity = ratio(points, self.open_poles, self.closed_poles)
        uncertain = (sensitivity - 1) * weight(points) / cover.centre(points)
        return angles, np.abs(sensitivity) ** 2, np.abs(uncertain) ** 2 / condition.k


def widest(plant: InternalModelPlant, criterion: RobustCriterion) -> tuple[float, float]:
    """Of the poles that the loop must have, the angle where the set is widest, and its width.

    The width is the radius of the set over the nominal gain.
    """
    cover = criterion.cover
    unstable = cover.common.poles[np.abs(cover.common.poles) >= 1]
    angles = np.append(plant.angles, np.abs(np.angle(unstable)))
    if not len(angles):
        return 0.0, 0.0
    widths = cover.widths(angles)
    return float(angles[widths.argmax()]), float(widths.max())


def require_narrow(plant: InternalModelPlant, criterion: RobustCriterion) -> None:
    """Refuse a set that is too wide at a harmonic."""
    if widest(plant, criterion)[1] >= criterion.condition.widest:
        raise too_wide(plant, criterion)


def _suits_a_matrix(plant: InternalModelPlant, criterion: RobustCriterion) -> bool:
    """Whether the channel is square, and a matrix design would not be refused before its search."""
    channel = channel_of(plant)
    if (size := channel.channels.size) == 1:
        return False
    try:
        square = certifiable(channel.scaled(channel.own_scaling(size)), size)
    except ValueError:
        return False
    return allows_poles(square, plant.angles, criterion.condition.q)


def too_wide(plant: InternalModelPlant, criterion: RobustCriterion) -> InfeasibleError:
    """The error for a set over which no rate was found."""
    angle, width = widest(plant, criterion)
    limit = criterion.condition.widest
    where = describe_frequency(angle, plant.dt)
    size = f"up to {width:.3g} times its gain" if width < 100 else "far more than its gain"
    cause = "is too wide at" if width >= limit else "leaves no certified rate. It is widest at"
    # As L/mu falls to 1, the limit rises to 1.
    lower = "lower L/mu, " * (width < 1)
    coupled = (
        ". A scalar controller cannot undo the coupling or the units of a square channel. A matrix "
        'controller has room for each harmonic here, so try minimize_error(..., structure="matrix")'
    ) * _suits_a_matrix(plant, criterion)
    scatter = (
        ". That counts the scatter of the measured data, so average for longer, or cut off the "
        "frequencies at which the measurement is poor"
    ) * bool(criterion.cover.channels.measured)
    return InfeasibleError(
        f"the set of channels {cause} {where}, where the loop needs a pole. There the channels "
        f"differ from the nominal one by {size}, and the limit is {limit:.3g} for "
        f"L/mu = {criterion.L / criterion.mu:.4g}{' with constraints' * criterion.constrained}. "
        f"Narrow the set, {lower}or leave that frequency out of the internal model"
        f"{scatter}{coupled}",
        math.inf,
    )

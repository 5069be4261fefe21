"""Find the rate of an algorithm over a set of channels, and its certificate."""

import dataclasses
import functools
import math

import numpy as np

from .._base.channel_set import Ball
from .._base.checks import Array
from .._base.evaluation import Evaluator
from .._base.progress import advance
from .._base.quadrature import Panels, ratio
from .._base.systems import Matrices
from .._certificate.robust import (
    MemberProof,
    RobustCertificate,
    gradient_bound,
    member_inequality,
    robust_inequality,
)
from .._channel.cover import Cover
from .._channel.loop_channel import LoopChannel
from .claim import Claim
from .rates import (
    SLOWEST_ON_A_GRID,
    allowance,
    first_proved,
    least_rate,
    rates_above,
    widening_gaps,
)
from .robust_condition import Condition
from .storage import find_storage

# The slack of a member's proof, as shares of the distance from its slowest pole to the circle.
# Too little is lost in rounding, and too much is more than the weight leaves.
_MEMBER_GAPS = (1e-2, 1e-3, 1e-1, 1e-5)
# Each failed attempt at a certificate takes seconds on a loop with more states than this. So the
# first attempt then has a wider tolerance, which gives up about 2% of the speed.
_LARGE = 100
_LARGE_TOL = 3e-4


class Prover:
    """The proofs for one set and one class of objectives. Those of the members are kept."""

    def __init__(self, cover: Cover, mu: float, L: float, constrained: bool) -> None:
        self.cover = cover
        self.mu = mu
        self.L = L
        self.constrained = constrained
        self.condition = Condition((L - mu) / (L + mu), gradient_bound(mu, L, constrained))
        self._members: dict[float, tuple[MemberProof, ...] | None] = {}

    def prove(self, claim: Claim, ball: Ball, scale: float, gap: float) -> RobustCertificate | None:
        """The verified certificate, or None. The loop should meet the rate lowered by `gap`.

        `scale` is the square of the D-scale, as in `Condition`.
        """
        advance("finding the certificate")
        channels = self.cover.channels
        # The sector's supply is twice that of the frequency condition.
        block = (2 * scale, self.constrained)
        storage = find_storage(robust_inequality(claim, channels, ball, *block), gap / claim.rate)
        if storage is None:
            return None
        if ball.radius not in self._members:
            self._members[ball.radius] = self._member_proofs(ball)
        if (members := self._members[ball.radius]) is None:
            return None
        certificate = claim.with_proof(
            RobustCertificate,
            channels=channels,
            ball=ball,
            scale=2 * scale,
            constrained=self.constrained,
            X=storage.X,
            transform=storage.transform,
            member_proofs=members,
        )
        return certificate if certificate.verify() else None

    def _member_proofs(self, ball: Ball) -> tuple[MemberProof, ...] | None:
        """A storage function on the ball's own circle serves on every larger one."""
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


def set_prover(channel: LoopChannel, mu: float, L: float, constrained: bool) -> Prover | None:
    """The prover for a set of channels. Behind an exact one, a `Claim` proves itself."""
    return None if channel.is_exact else Prover(channel.cover, mu, L, constrained)


class RobustLoop:
    """One algorithm over a set, in the frequency domain. Only a certificate proves anything."""

    def __init__(self, prover: Prover, algorithm: Matrices) -> None:
        self.prover = prover
        loop = algorithm.behind(prover.cover.channels.nominal)
        # The condition reads the loop at the harmonic mean of mu and L, which is k m.
        curvature = 2 * prover.mu * prover.L / (prover.mu + prover.L)
        self.open_poles = np.linalg.eigvals(loop.A)
        self.closed_poles = np.linalg.eigvals(loop.closed(curvature))
        self.radius = float(np.abs(self.closed_poles).max())
        self.is_large = len(loop.A) > _LARGE

    def margin(self, rate: float, ball: Ball) -> float:
        """Positive if the condition holds at this rate, with the best D-scale."""
        return 1 - self.best_scale(rate, ball)[1] if rate > self.radius else -1.0

    def best_scale(self, rate: float, ball: Ball) -> tuple[float, float]:
        """The best square of the D-scale, and the highest level of the condition with it."""
        advance("searching for the rate")
        _, *terms = self._terms(rate, ball)
        return self.prover.condition.best_scale(*terms)

    def best_rate(self, tol: float) -> tuple[Ball, float] | None:
        """The least rate at which the condition holds, after its ball; None if there is none.

        Each ball serves from its own circle to the next of the ladder, where a tighter one does.
        """
        cover = self.prover.cover
        for radius, known in zip(cover.radii, [*cover.radii[1:], SLOWEST_ON_A_GRID], strict=True):
            if known > self.radius and self.margin(known, ball := cover.ball(radius)) > 0:
                floor = max(self.radius + 0.1 * allowance(self.radius, tol), ball.radius)
                margin = functools.partial(self.margin, ball=ball)
                return ball, min(least_rate(margin, floor, known, tol) or known, known)
        return None

    def certified(
        self, claim: Claim, ball: Ball, inner: float, tol: float
    ) -> RobustCertificate | None:
        """A certificate just above the rate `inner`, and no slower than the claim's."""

        def at(rate: float, _: float) -> RobustCertificate | None:
            scale, _ = self.best_scale((inner + rate) / 2, ball)
            slower = dataclasses.replace(claim, rate=rate)
            return self.prover.prove(slower, ball, scale, (rate - inner) / 2)

        gaps = widening_gaps(inner, max(tol, _LARGE_TOL) if self.is_large else tol)
        return first_proved(rates_above(inner, gaps, claim.rate), at)

    def worst_angle(self) -> float:
        """Where the condition's level is highest on the unit circle."""
        condition = self.prover.condition
        angles, sensitivity, uncertain = self._terms(1.0, self.prover.cover.ball(1.0))
        # Each frequency takes its own best D-scale here, so that no conflict is hidden by another.
        q, c = condition
        levels = q * np.sqrt(sensitivity) + c * np.sqrt(condition.k * uncertain)
        return round(float(angles[levels.argmax()]), 4)

    def _terms(self, rate: float, ball: Ball) -> tuple[Array, Array, Array]:
        """Angles that resolve the loop, and at each the two arguments of `Condition.level`."""
        cover = self.prover.cover
        condition = self.prover.condition
        weight = Evaluator(ball.weight)
        panels = Panels.resolving(np.append(self.closed_poles, weight.poles), rate)
        angles = np.concatenate([[1e-9], panels.split().split().angles, [math.pi - 1e-6]])
        points = rate * np.exp(1j * angles)
        sensitivity = ratio(points, self.open_poles, self.closed_poles)
        uncertain = (sensitivity - 1) * weight(points) / cover.centre(points)
        return angles, np.abs(sensitivity) ** 2, np.abs(uncertain) ** 2 / condition.k

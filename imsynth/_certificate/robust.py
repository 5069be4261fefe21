"""The certificate for a set of channels.

Every channel of the set is C0 I + W Delta, where Delta has a gain of at most 1 on the circle of the
rate. One dissipation inequality proves the rate for every such Delta, with the gradient and Delta
as its two blocks. One more for each model shows that the model is such a channel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import control
import numpy as np

from .._base.channel_set import AdditiveWeight, ChannelSet, repeated, same_matrices
from .._base.checks import Array
from .._base.systems import Evaluator, Matrices, beside, inverse, largest_gains
from .certificate import Certificate
from .dissipation import BoundedGain, Dissipation, Sector, sector_shifted


class MemberProof(NamedTuple):
    """The storage function that puts one model within the additive uncertainty."""

    X: Array
    transform: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class RobustCertificate(Certificate):
    """A proof of the rate for every channel C0 I + W Delta, and for the members among them.

    C0 is `channel`, W is `weight`, and Delta is any causal operator whose gain is at most 1 on
    signals weighted by ``rate**-k``. The loop is stable for any Delta of gain at most 1.

    Attributes
    ----------
    scale : float
        The weight of Delta's block in the inequality, which is twice the square of the D-scale.
    constrained : bool
        Whether the proof also covers a constraint, with anti-windup through C0.
    X, transform : ndarray
        As for `LMICertificate`, over the states of the algorithm, of the channel and of W.
    channels, ball, member_proofs
        The set and the proof that W covers it, as bare matrices.

    References
    ----------
    A. Megretski and A. Rantzer, "System analysis via integral quadratic constraints", IEEE
    Transactions on Automatic Control 42(6), 1997.
    """

    channels: ChannelSet
    ball: AdditiveWeight
    scale: float
    constrained: bool
    X: Array
    transform: Array | None
    member_proofs: tuple[MemberProof, ...]

    @property
    def weight(self) -> control.StateSpace:
        """W, the additive uncertainty at each frequency."""
        weight = self.channels.common.after(self.ball.weight)
        return weight.system(self.algorithm.dt, "W", "p", "w_measured")

    def _rate_flaw(self, loop: Matrices) -> str | None:
        if self.variation not in ("general", "translation"):
            return f"an LMI's certificate is not for variation={self.variation!r}"
        if not same_matrices(Matrices.of(self.channel), self.channels.nominal):
            return "the channel is not the nominal one of the set"
        if not self.channels.lists_every_delay():
            return "the set does not list each member at every delay of its range"
        inequality = robust_inequality(self, self.channels, self.ball, self.scale, self.constrained)
        return (
            inequality.flaw(np.asarray(self.X, float), self.transform)
            or self._model_flaw()
            or self._measured_flaw()
        )

    def _model_flaw(self) -> str | None:
        if self.channels.is_given_by(self.ball.weight):
            return None
        if len(self.member_proofs) != len(self.channels.models):
            return "it lacks a proof for each model of the set"
        for index, (X, transform) in enumerate(self.member_proofs):
            if flaw := member_inequality(self.channels, self.ball, index, self.rate).flaw(
                X, transform
            ):
                return f"the weight is not shown to cover model {index}: {flaw}"
        return None

    def _measured_flaw(self) -> str | None:
        """Data lie on the unit circle, so they are checked there, at their own frequencies."""
        channels = self.channels
        for index, (angles, values) in enumerate(channels.measured):
            points = np.exp(1j * angles)
            centre = Evaluator(channels.centre).matrices(points) * np.eye(channels.size)
            distances = largest_gains(values - centre)
            if channels.relative:
                distances += np.abs(Evaluator(channels.relative)(points)) * largest_gains(values)
            outside = ~(distances <= np.abs(Evaluator(self.ball.weight)(points)))
            if outside.any():
                angle = angles[outside.argmax()]
                return (
                    f"the weight does not cover measured response {index} at {angle:.4g} rad/sample"
                )
        return None


def is_constrained(certificate: Certificate | None) -> bool:
    """Whether this is a certificate for a set of channels that also covers a constraint."""
    return isinstance(certificate, RobustCertificate) and certificate.constrained


def gradient_bound(mu: float, L: float, constrained: bool) -> float:
    """The most by which the gradient can exceed its sum with the anti-windup term."""
    return (L + mu) / (2 * math.sqrt(L * mu)) if constrained else 1.0


def robust_inequality(
    claim: Certificate, channels: ChannelSet, ball: AdditiveWeight, scale: float, constrained: bool
) -> Dissipation:
    """The loop from (q, Delta w), closed by the gradient's sector and by Delta."""
    mu, L = claim.mu, claim.L
    loop = Matrices.of(claim.algorithm).behind(channels.path(ball.weight))
    A, B, C, D = sector_shifted(loop, mu, L, claim.rate)
    # Delta's block reads the gradient w = q + mu z, and then its own output.
    C = np.vstack([C, mu * loop.C, np.zeros_like(loop.C)])
    D = np.vstack([D, np.eye(2)])
    blocks = (Sector(1.0), BoundedGain(scale, gradient_bound(mu, L, constrained)))
    return Dissipation(Matrices(A, B, C, D), blocks)


def member_inequality(
    channels: ChannelSet, ball: AdditiveWeight, index: int, rate: float
) -> Dissipation:
    """The bounded-real lemma for (model - centre) / weight on the circle of the rate.

    A relative uncertainty adds the output relative * model / weight. With x and y for the norms
    of the two, (x + y)**2 is at most x**2 / share + y**2 / (1 - share).
    """
    n = channels.size
    eye = np.eye(n)
    both = beside(channels.models[index], repeated(channels.centre, n))
    both = both.after(Matrices.static(np.vstack([eye, eye])))
    if channels.relative is None:
        combine = Matrices.static(np.hstack([eye, -eye]))
    else:
        parts = np.array([[1, -1], [1, 0]]) / np.sqrt([[ball.share], [1 - ball.share]])
        combine = beside(Matrices.static(eye), repeated(channels.relative, n))
        combine = combine.after(Matrices.static(np.kron(parts, eye)))
    A, B, C, D = combine.after(both).after(repeated(inverse(ball.weight), n))
    # A fictitious contraction from the outputs to the inputs closes the loop.
    system = Matrices(A / rate, B / rate, np.pad(C, ((0, n), (0, 0))), np.vstack([D, eye]))
    return Dissipation(system, [BoundedGain(inputs=len(C), outputs=n)])

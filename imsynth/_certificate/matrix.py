"""The certificate of a matrix controller, with its anti-windup.

All signals are differences between two runs, and m = (L + mu) / 2. The controller G runs as

    v0 = G (w - m (C x + D (z - v0))),    x+ = A x + B (z - v0),    z = prox(v0 + F x),

where (A, B, C, D) is the nominal channel. With no constraint the prox is the identity. The gradient
is m (z + d), where |d| <= q |z| for q = (L - mu) / (L + mu), and w is that gradient behind a member
of the set. Each model has one dissipation inequality, with the prox and d as its two blocks.

The norm, and so the sector and the prox, are those of z in the units of the certificate's scaling.
"""

from dataclasses import dataclass

import numpy as np

from .._base.channel_set import ChannelSet, Scaling, of_size
from .._base.checks import Array
from .._base.systems import Evaluator, Matrices, adjoint, beside
from .certificate import Certificate
from .dissipation import BoundedGain, Dissipation, Proximal
from .robust import MemberProof


@dataclass(frozen=True, eq=False, repr=False)
class MatrixCertificate(Certificate):
    """A proof of a matrix controller's rate, behind each model of a set and under any constraint.

    The inequality is convex in the model and its scale together, so it also holds for every
    constant mixture of the models. `channel` is the nominal model that the anti-windup runs.

    Attributes
    ----------
    recovery : ndarray
        The gain F of model recovery, from the nominal model's state to z. It is 0 without any.
    scales : ndarray
        The weight of the gradient's block, for each model and then for each measured response.
    channels, member_proofs
        The set, and the storage function of each model, as bare matrices.
    scaling : Scaling or None
        The amount of each of the channel's ``inputs`` and ``outputs`` that counts as 1, or None if
        their units are alike. The objective and the constraint are then those of z divided by
        ``scaling.inputs``. All the matrices are in the user's units.

    References
    ----------
    L. Zaccarian and A. Teel, "Modern anti-windup synthesis", Princeton University Press, 2011.
    """

    channels: ChannelSet
    recovery: Array
    scales: Array
    member_proofs: tuple[MemberProof, ...]
    scaling: Scaling | None = None

    def _in_units(self, loop: Matrices) -> Matrices:
        return scaling_of(self).of_loop(loop)

    def _rate_flaw(self, loop: Matrices) -> str | None:
        channels = self.channels
        if self.algorithm.D.any():
            return "the algorithm is not strictly proper"
        if channels.relative is not None:
            return "a matrix controller's proof does not cover a relative uncertainty"
        if not channels.lists_every_delay():
            return "the set does not list each member at every delay of its range"
        if not channels.models:
            return "the set has no model, and data alone prove no rate"
        if len(self.member_proofs) != len(channels.models):
            return "it lacks a proof for each model of the set"
        if len(self.scales) != len(channels.models) + len(channels.measured):
            return "it needs one scale for each model and for each measured response"
        scaling = scaling_of(self)
        if not all(np.shape(u) == (self.algorithm.ninputs,) and np.all(u > 0) for u in scaling):
            return "it lacks a positive unit for each input and each output"
        controller = controller_side(self, self.recovery, scaling)
        for index, (X, transform) in enumerate(self.member_proofs):
            member = scaling.of_channel(of_size(channels.channel(index), self.algorithm.ninputs))
            inequality = inequality_for(self, controller, member, self.scales[index])
            if flaw := inequality.flaw(X, transform):
                return f"the rate is not shown for model {index}: {flaw}"
        return self._measured_flaw(Evaluator(controller))

    def _measured_flaw(self, controller: Evaluator) -> str | None:
        """Data lie on the unit circle, so they are checked there, at their own frequencies."""
        channels = self.channels
        scales = self.scales[len(channels.models) :]
        for index, (angles, values) in enumerate(channels.measured):
            if not scales[index] > 0:
                return f"the scale of measured response {index} is not positive"
            if not len(angles) or values.shape != (len(angles), channels.size, channels.size):
                return f"measured response {index} lacks one matrix for each of its frequencies"
            points = np.exp(1j * angles)
            whole = values * Evaluator(channels.common).matrices(points)
            psi, T = loop_terms(controller.matrices(points), scaling_of(self).of_responses(whole))
            matrix = condition_matrix(psi, T, contraction(self), scales[index])
            failing = ~(np.linalg.eigvalsh(matrix)[:, -1] < 0)
            if failing.any():
                angle = angles[failing.argmax()]
                return (
                    f"the condition fails for measured response {index} at {angle:.4g} rad/sample"
                )
        return None


def scaling_of(certificate: Certificate) -> Scaling:
    """The units that a certificate is for. Unless it names any, they are the user's."""
    return getattr(certificate, "scaling", None) or Scaling.none(certificate.algorithm.ninputs)


def contraction(claim: Certificate) -> float:
    """q, the half width of the sector."""
    return (claim.L - claim.mu) / (claim.L + claim.mu)


def controller_side(claim: Certificate, recovery: Array, scaling: Scaling) -> Matrices:
    """The controller with its anti-windup, from z and w / m to z less the prox's argument."""
    m = (claim.L + claim.mu) / 2
    A_G, B_G, C_G, _ = scaling.of_controller(Matrices.of(claim.algorithm))
    A, B, C, D = scaling.of_channel(Matrices.of(claim.channel))
    eye = np.eye(len(C_G))
    return Matrices(
        np.block([[A_G + m * B_G @ D @ C_G, -m * B_G @ C], [-B @ C_G, A]]),
        np.block([[-m * B_G @ D, m * B_G], [B, 0 * B]]),
        -np.hstack([C_G, recovery / scaling.inputs[:, None]]),
        np.hstack([eye, 0 * eye]),
    )


def inequality_for(
    claim: Certificate, controller: Matrices, member: Matrices, scale: float
) -> Dissipation:
    """The loop from (z, d) behind one member, closed by the prox and by the bound on d."""
    size = len(controller.C)
    eye = np.eye(size)
    z_and_gradient = Matrices.static(np.kron([[1, 0], [1, 1]], eye))
    sensed = beside(Matrices.static(eye), member).after(z_and_gradient)
    A, B, C, D = controller.after(sensed)
    # The blocks read z and z - v, and then z and d.
    C = np.vstack([0 * C, C, 0 * C, 0 * C])
    D = np.vstack([np.eye(size, 2 * size), D, np.eye(2 * size)])
    blocks = (Proximal(size), BoundedGain(scale, contraction(claim), size, size))
    return Dissipation(Matrices(A / claim.rate, B / claim.rate, C, D), blocks)


def loop_terms(controller: Array, member: Array) -> tuple[Array, Array]:
    """psi and T in z - v = psi z + T d, from the responses of `controller_side` and of a member."""
    from_z, from_w = np.split(controller, 2, axis=-1)
    T = from_w @ member
    return from_z + T, T


def condition_matrix(psi: Array, T: Array, q: float, scale: float) -> Array:
    """The inequality at each frequency, with the worst d put in. It must be negative definite."""
    return scale * q**2 * np.eye(T.shape[-1]) + T @ adjoint(T) / scale - psi - adjoint(psi)

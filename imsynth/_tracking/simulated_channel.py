"""The true channel of a simulation, through which each gradient passes."""

import math

import numpy as np

from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._base.grids import Intervals
from .._base.systems import Evaluator, Matrices, largest_gains
from .._certificate.matrix import (
    MatrixCertificate,
    contraction,
    controller_side,
    loop_terms,
    scaling_of,
)
from .._certificate.robust import RobustCertificate
from .._loop.loop import Result
from .._proof.matrix_proof import best_scale


class SimulatedChannel:
    """A channel at rest, scalar or square, for gradients of a given shape."""

    def __init__(self, channel: Matrices, shape: tuple[int, ...]) -> None:
        A, B, C, D = channel
        self._size = len(D)
        self._shape = shape
        variables = math.prod(shape)
        if self._size not in (1, variables):
            raise ValueError(
                f"the channel is {self._size} by {self._size}, so z needs {self._size} entries; "
                f"got {variables}"
            )
        self._update = np.block([[A, B], [C, D]])
        self._is_direct = np.array_equal(self._update, [[1]])
        # The last rows hold the input, and then the output.
        self._state = np.zeros((len(self._update), variables // self._size))

    def rest_on(self, level: Array) -> None:
        """Take the state in which a constant input leaves the channel."""
        order = len(self._update) - self._size
        if np.any(level):
            A, B = np.hsplit(self._update[:order], [order])
            forced = B @ np.reshape(level, (self._size, -1))
            self._state[:order] = np.linalg.lstsq(np.eye(order) - A, forced, rcond=None)[0]

    def coming(self) -> Array:
        """The next output, but for what the next input adds at once."""
        order = len(self._update) - self._size
        return (self._update[order:, :order] @ self._state[:order]).reshape(self._shape)

    def __call__(self, gradient: Array) -> Array:
        """Advance by one step, and return the gradient as it arrives."""
        if self._is_direct:
            return gradient
        self._state[-self._size :] = gradient.reshape(self._size, -1)
        self._state = self._update @ self._state
        return self._state[-self._size :].reshape(gradient.shape)


def warn_if_outside(channel: Matrices, result: Result) -> None:
    """Warn if a channel lies outside the ball that a result is certified for."""
    certificate = result.certificate
    if isinstance(certificate, MatrixCertificate) and not _is_covered(channel, certificate):
        warn(
            "the simulated channel does not meet the certificate's condition; this run under a "
            "constraint is not covered",
            GuaranteeWarning,
        )
    if not isinstance(certificate, RobustCertificate):
        return
    true, nominal, weight = map(
        Evaluator, (channel, Matrices.of(certificate.channel), Matrices.of(certificate.weight))
    )
    poles = np.concatenate([true.poles, nominal.poles, weight.poles])
    angles = Intervals.resolving(poles).split().angles
    points = np.exp(1j * angles)
    differences = true.matrices(points) - nominal.matrices(points) * np.eye(len(channel.D))
    shares = largest_gains(differences) / np.abs(weight(points))
    if shares.max() > 1 + 1e-6:
        warn(
            f"the simulated channel lies outside the certified set, by a factor of "
            f"{shares.max():.3g} at {angles[shares.argmax()]:.3g} rad/sample; this run under a "
            "constraint is not covered",
            GuaranteeWarning,
        )


def _is_covered(channel: Matrices, certificate: MatrixCertificate) -> bool:
    """Whether a matrix controller's condition holds behind a channel, on a grid."""
    true = Evaluator(channel)
    controller = Evaluator(
        controller_side(certificate, certificate.recovery, scaling_of(certificate))
    )
    points = np.exp(
        1j * Intervals.resolving(np.append(true.poles, controller.poles)).split().angles
    )
    member = scaling_of(certificate).of_responses(true.matrices(points))
    terms = loop_terms(controller.matrices(points), member)
    return bool(best_scale(*terms, contraction(certificate))[1].max() < 0)

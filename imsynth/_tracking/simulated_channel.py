"""The true channel of a simulation, through which each gradient passes."""

import math

import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn
from .._base.evaluation import Evaluator, largest_gains
from .._base.quadrature import Panels
from .._base.systems import Matrices
from .._certificate.robust import RobustCertificate
from .._channel.loop_channel import Channel
from .._loop.loop import Result


def simulated_channel(channel: Channel, member: int | None) -> Matrices:
    """A member of a set. By default it is the first one, or the only channel."""
    channels: ChannelSet | None = channel.cover.channels if channel.cover else None
    count = len(channels.models) if channels else 1
    index = 0 if member is None else checks.integer("member", member)
    if index >= count:
        raise ValueError(f"member must index plant.members, which has {count}; got {index}")
    return channels.channel(index) if channels else channel.matrices


class Passage:
    """A channel at rest, scalar or square, for gradients of a given shape."""

    def __init__(self, channel: Matrices, shape: tuple[int, ...]) -> None:
        A, B, C, D = channel
        self._size = len(D)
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
    if not isinstance(certificate, RobustCertificate):
        return
    true, nominal, weight = map(
        Evaluator, (channel, Matrices.of(certificate.channel), Matrices.of(certificate.weight))
    )
    poles = np.concatenate([true.poles, nominal.poles, weight.poles])
    angles = Panels.resolving(poles).split().angles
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

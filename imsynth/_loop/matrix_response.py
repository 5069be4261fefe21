"""A matrix controller's loop on quadratics, over the members of a set of channels.

The Hessian is h times the identity. The controller G and the channel C do not commute, so the loop
has one sensitivity at the channel's output, (I - h C G)**-1, and another at its input.
"""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.choices import Place
from .._base.curvatures import curvature_grid
from .._base.evaluation import adjoint
from .._base.quadrature import Panels
from .._base.systems import Matrices
from .._certificate.phase import EndPoles
from .._channel.square import SquareChannel
from .._model.motion import Motion
from .._model.noise import Noise
from .loop_response import LoopResponse
from .replay import by_transform
from .set_response import SetResponse

# The controller is evaluated this far outside the circle, since it has poles on it.
_CLEARANCE = 1e-10
# The curvatures at which a peak is looked for.
_CURVATURES = 5


class _Closed(NamedTuple):
    """At one curvature: C, the two sensitivities, and the gain from a motion at the sensor to z."""

    channel: Array
    at_output: Array
    at_input: Array
    command: Array


class MatrixResponse(SetResponse):
    """Unless a method is told otherwise, the motion and the error are those at the sensor.

    The algorithm, the noise and any pure tones are given in the user's units. The rest of the
    motion, and every result, is in the units of the channel's scaling.
    """

    def __init__(
        self, algorithm: Matrices, channel: SquareChannel, low: float, high: float, stable: bool
    ) -> None:
        if len(algorithm.D) > 1:
            algorithm = channel.scaling.of_controller(algorithm)
        # A scalar controller stands for itself in each variable, and its nominal poles suffice.
        first, *others = channel.models if len(algorithm.D) > 1 else [channel.channels.nominal]
        LoopResponse.__init__(self, algorithm, low, high, first, stable=stable)
        ends = [self.closed, *(EndPoles.of(algorithm.behind(C), low, high) for C in others)]
        self.closed = EndPoles(
            np.concatenate([each.at_mu for each in ends]),
            np.concatenate([each.at_L for each in ends]),
        )
        self.cover = channel.cover
        self.size = channel.size
        self._square = channel
        self._is_at_input = False

    def panels(self, *poles: Array) -> Panels:
        roots = np.concatenate([self.closed.at_mu, self.closed.at_L, self._square.poles, *poles])
        even = Panels(self._square.even_angles(len(self.algorithm.A)))
        return Panels.resolving(roots, within=even)

    def _factors(self, angles: Array, radius: float = 1.0) -> tuple[Array, Array]:
        points = (radius + _CLEARANCE) * np.exp(1j * angles)
        G = self._controller.matrices(points)
        if G.shape[-1] == 1:
            inputs, outputs = self._square.scaling
            G = G * np.diag(outputs / inputs)
        return G, self._square.at(angles, radius)

    def terms(self, angles: Array, radius: float = 1.0) -> tuple[Array, Array]:
        """Ones, and each member's loop."""
        G, C = self._factors(angles, radius)
        return np.ones((len(angles), 1, 1), complex), G @ C if self._is_at_input else C @ G

    def closed_loops(self, angles: Array, curvatures: Array) -> Iterator[_Closed]:
        """The loop at each curvature. Its matrices are indexed by member and angle."""
        G, C = self._factors(angles)
        eye = np.eye(self.size)
        loop = C @ G
        for curvature in curvatures:
            at_output = np.linalg.inv(eye - curvature * loop)
            command = -curvature * G @ at_output
            yield _Closed(C, at_output, eye - command @ C, command)

    def squared_gains(
        self, angles: Array, curvatures: Array, powers: Iterable[int] = ()
    ) -> list[Array]:
        """The power -1 is the gain from the sensor to z, and 0 that from the gradient to z."""
        powers = list(powers)
        rows = []
        for C, at_output, _, command in self.closed_loops(angles, curvatures):
            paths = {-1: command, 0: command @ C}
            rows.append(
                [self._power(each) for each in (at_output, *map(paths.__getitem__, powers))]
            )
        return list(np.moveaxis(np.array(rows), 0, 2))

    def _power(self, matrices: Array) -> Array:
        return self._mean_gain(matrices) ** 2

    def error_power(self, motion: Motion, noise: Noise, angles: Array, curvatures: Array) -> Array:
        shaping = motion.factor(angles, self.size)
        rows = []
        for h, loop in zip(curvatures, self.closed_loops(angles, curvatures), strict=True):
            sensitivity, from_noise = loop.at_output, loop.channel @ loop.command
            if noise.at == "optimizer":
                sensitivity, from_noise = loop.at_input, loop.command
            of_noise = self._of_noise(from_noise, loop.channel, noise.times(1 / h))
            rows.append(self._power(sensitivity @ shaping) + of_noise * noise.plant_gain(h) ** 2)
        return np.stack(rows, axis=1)

    def command_power(
        self, motion: Motion, noise: Noise, angles: Array, curvatures: Array
    ) -> Array:
        shaping = motion.factor(angles, self.size)
        rows = []
        for h, loop in zip(curvatures, self.closed_loops(angles, curvatures), strict=True):
            sensed = loop.channel @ shaping if noise.at == "optimizer" else shaping
            of_noise = self._of_noise(loop.command, loop.channel, noise.times(1 / h))
            rows.append(self._power(loop.command @ sensed / noise.plant_gain(h)) + of_noise)
        return np.stack(rows, axis=1)

    def _of_noise(self, from_sensor: Array, channel: Array, noise: Noise) -> Array:
        inputs, outputs = self._square.scaling
        ahead = noise.ahead**2 * self._power(from_sensor @ channel / inputs) if noise.ahead else 0
        return noise.behind**2 * self._power(from_sensor / outputs) + ahead

    def tone_gains(self, noise: Noise, angles: Array, curvatures: Array) -> Array:
        tone = Noise(ahead=1.0) if noise.at == "optimizer" else Noise(behind=1.0)
        loops = self.closed_loops(angles, curvatures)
        return np.stack([self._of_noise(each.command, each.channel, tone) for each in loops], 1)

    def channel_gains(self, angles: Array) -> Array:
        return np.linalg.svd(self._square.at(angles)[0], compute_uv=False)[:, -1]

    def steady_error(self) -> float:
        (squares,) = self.squared_gains(np.zeros(1), np.array([self.low, self.high]))
        return math.sqrt(self.size * squares.max())

    def replayed(self, record: Array, counted: Array, curvatures: Array, at: Place | None) -> Array:
        own = copy.copy(self)
        own._is_at_input = at == "optimizer"
        return by_transform(own, record, counted, curvatures)

    def _largest(self, angles: Array) -> tuple[Array, Array]:
        grid = curvature_grid(self.low, self.high, _CURVATURES)
        loops = self.closed_loops(angles, grid)
        both = np.concatenate([S for loop in loops for S in (loop.at_output, loop.at_input)])
        curvatures = np.repeat(grid, len(both) // len(grid))
        sizes = np.sqrt(np.linalg.eigvalsh(both @ adjoint(both))[..., -1])
        return sizes.max(axis=0), curvatures[sizes.argmax(axis=0)]

    def fine_angles(self) -> Array:
        return self.panels().split().angles

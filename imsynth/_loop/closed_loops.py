"""A closed loop's values at given frequencies, for a scalar algorithm or a matrix controller.

The Hessian is h times the identity. Each member of a set of channels is a case of its own, and an
exact channel is a set of one. Every power is indexed by member, curvature and angle.
"""

import abc
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._base.checks import Array, Place
from .._base.grids import Intervals, curvature_grid, ratio, squared
from .._base.systems import Evaluator, Matrices, adjoint, largest_gains
from .._certificate.quadratic import EndPoles
from .._channel.cover import Cover
from .._channel.loop_channel import LoopChannel
from .._channel.square import SquareChannel

# Below this size of S - 1, rounding shows in it.
_FAINT = 1e-3
# A matrix controller is evaluated this far outside the circle, since it has poles on it.
_CLEARANCE = 1e-10
# The curvatures at which the peak of a multivariable sensitivity is looked for: with a scalar
# algorithm, and with a matrix controller.
_SCALAR_CURVATURES = 7
_MATRIX_CURVATURES = 5
# Curvatures are taken together as long as their arrays have fewer entries than this.
_BATCH = 2**16


class Spectrum(Protocol):
    """What a loop needs to know of a `Motion`."""

    def density(self, angles: Array) -> Array: ...
    def factor(self, angles: Array, size: int) -> Array: ...


class Transfer(NamedTuple):
    """A signal's way through the closed loop. Each end is at the sensor or at the optimizer.

    With no `end` it is the sensitivity, which leaves the error where the signal starts. Any other
    is a complementary sensitivity. The `signal` is a motion, or the RMS of white noise in the
    user's units. By default it is white, with an RMS of 1 in the loop's own units.
    """

    start: Place
    end: Place | None = None
    signal: Spectrum | float | None = None


class ClosedLoops(abc.ABC):
    """The loop at each curvature from `low` to `high`. `closed` has its poles at those two."""

    algorithm: Matrices
    cover: Cover
    size: int
    low: float
    high: float
    closed: EndPoles
    # Where the error is taken, if the user has not said.
    usual_place: Place

    @abc.abstractmethod
    def intervals(self, poles: Array) -> Intervals:
        """Intervals that resolve the channels and these poles."""

    @abc.abstractmethod
    def terms(
        self, angles: Array, radius: float = 1.0, at: Place | None = None
    ) -> tuple[Array, Array]:
        """A scalar factor, and each member's loop times it. Both stay finite at a pole.

        The second is indexed like `Members.at`.
        """

    @abc.abstractmethod
    def powers(self, angles: Array, curvatures: Array, *transfers: Transfer) -> list[Array]:
        """For each transfer, the power that arrives at its end, as a mean over the variables."""

    @abc.abstractmethod
    def largest(self, angles: Array) -> tuple[Array, Array]:
        """At each angle, the largest sensitivity of any member, and its curvature."""

    @abc.abstractmethod
    def channel_gains(self, angles: Array) -> Array:
        """The least gain of the nominal channel, or of the first member."""

    def sensitivity(self, factor: Array, loops: Array, curvature: Array | float) -> Array:
        """(I - h G C)**-1, from the `terms`."""
        return factor * self._over_factor(factor, loops, curvature)

    def _over_factor(self, factor: Array, loops: Array, curvature: Array | float) -> Array:
        divisor = factor * np.eye(self.size) - curvature * loops
        return 1 / divisor if self.size == 1 else np.linalg.inv(divisor)

    def amplification(
        self, angles: Array, factor: Array, loops: Array, curvature: Array | float
    ) -> Array:
        """The most by which the relative uncertainty can multiply each member's error."""
        if self.cover.channels.relative is None:
            return np.ones(loops.shape[:2])
        weight = np.abs(self.cover.relative(np.exp(1j * angles)))
        sensitivity = self.sensitivity(factor, loops, curvature)
        around = through = weight * largest_gains(sensitivity - np.eye(self.size))
        if self.size > 1:
            loop = largest_gains(curvature * loops) / (np.abs(factor[:, 0, 0]) + 1e-300)
            through = weight * loop * largest_gains(sensitivity)
        return np.where(around < 1, 1 + through / np.maximum(1 - around, 1e-300), np.inf)

    def _mean_gain(self, matrices: Array) -> Array:
        """The RMS of an output, for independent inputs of RMS 1."""
        if self.size == 1:
            return np.abs(matrices[..., 0, 0])
        return np.sqrt(squared(matrices).sum(axis=(-2, -1)) / self.size)


class ScalarLoops(ClosedLoops):
    """An algorithm that acts alike on every variable, and so commutes with the channel.

    The nominal sensitivity at one curvature is the ratio of the open and the closed loop's
    characteristic polynomials, and gives every other. So three eigenvalue calls serve for all. A
    relative uncertainty adds, at each frequency, the most that any Delta can add there.
    """

    usual_place: Place = "optimizer"

    def __init__(self, algorithm: Matrices, channel: LoopChannel, low: float, high: float) -> None:
        self.algorithm = algorithm
        self.cover = channel.cover
        self.size = channel.channels.size
        self.low = low
        self.high = high
        self._nominal = channel.matrices
        self.loop = algorithm.behind(self._nominal)
        self._open_poles = np.linalg.eigvals(self.loop.A)
        self.closed = EndPoles.of(self.loop, low, high)

    @functools.cached_property
    def _channel(self) -> Evaluator:
        return Evaluator(self._nominal)

    @functools.cached_property
    def _controller(self) -> Evaluator:
        return Evaluator(self.algorithm)

    def intervals(self, poles: Array) -> Intervals:
        return Intervals.resolving(np.append(poles, self.cover.poles))

    def terms(
        self, angles: Array, radius: float = 1.0, at: Place | None = None
    ) -> tuple[Array, Array]:
        """The factor is the nominal sensitivity at the curvature `low`."""
        if len(self.cover.centre.poles):
            # The nominal model of a range of delays can vanish at Nyquist.
            angles = np.minimum(angles, math.pi - 1e-6)
        points = radius * np.exp(1j * angles)
        nominal = ratio(points, self._open_poles, self.closed.at_mu)
        common = (nominal - 1) / self.low / self.cover.centre(points)
        return nominal[:, None, None], self.cover.members.at(angles, radius) * common[:, None, None]

    def powers(self, angles: Array, curvatures: Array, *transfers: Transfer) -> list[Array]:
        nominal, loops = self.terms(angles)
        factors = [self._factor(angles, nominal, each) for each in transfers]
        count = min(len(curvatures), 1 + len(curvatures) * loops.size // _BATCH)
        batches = []
        for h in np.array_split(curvatures.reshape(-1, 1, 1, 1, 1), count):
            relative = self._over_factor(nominal, loops, h)
            sensitivity = nominal * relative
            size = self._mean_gain(sensitivity)
            added = self.amplification(angles, nominal, loops, h) - 1
            gains = []
            for (start, end, _), factor in zip(transfers, factors, strict=True):
                if end is None:
                    gain = growing = size
                elif (start, end) == ("sensor", "optimizer"):
                    # Through the inverse channel this is h G S, which grows as S does.
                    gain = growing = self._mean_gain(h * factor * relative)
                else:
                    gain = self._mean_gain((sensitivity - np.eye(self.size)) @ factor)
                    growing = size * self._mean_gain(factor)
                gains.append(gain + added * growing)
            batches.append(gains)
        squares = np.concatenate(batches, axis=1).swapaxes(1, 2) ** 2
        return [
            power * _density(each.signal, angles)
            for power, each in zip(squares, transfers, strict=True)
        ]

    def _factor(self, angles: Array, nominal: Array, transfer: Transfer) -> Array:
        """Against the channel it is G times the nominal S. Along it, it is each member."""
        points = np.exp(1j * angles)
        if transfer.end in (None, transfer.start):
            return np.eye(self.size)
        if transfer.end == "sensor":
            return self.cover.members.at(angles) * self.cover.common(points)[:, None, None]
        # G S is (S - 1) / (h C), which has no digits left in a stop band.
        S = nominal[:, 0, 0]
        is_faint = np.abs(S - 1) < _FAINT
        values = (S - 1) / self.low / np.where(is_faint, 1, self._channel(points))
        if is_faint.any():
            values[is_faint] = self._controller(points[is_faint]) * S[is_faint]
        return values[:, None, None]

    def largest(self, angles: Array) -> tuple[Array, Array]:
        nominal, loops = self.terms(angles)
        if self.size > 1:
            grid = curvature_grid(self.low, self.high, _SCALAR_CURVATURES)
            sizes = [
                largest_gains(self.sensitivity(nominal, loops, h))
                * self.amplification(angles, nominal, loops, h)
                for h in grid
            ]
            return _worst_of(np.array(sizes), grid)
        weight = np.abs(self.cover.relative(np.exp(1j * angles)))
        S = nominal[:, 0, 0]
        loops = loops[..., 0, 0]
        curvatures = closest_curvature(S, loops, self.low, self.high, weight)
        distances = np.abs(S - curvatures * loops) - weight * curvatures * np.abs(loops)
        gains = np.where(distances > 0, np.abs(S) / np.maximum(distances, 1e-300), np.inf)
        return gains.max(axis=0), curvatures[gains.argmax(axis=0), np.arange(len(angles))]

    def channel_gains(self, angles: Array) -> Array:
        return np.abs(self._channel(np.exp(1j * angles)))


def _density(signal: Spectrum | float | None, angles: Array) -> Array | float:
    return (signal or 1.0) ** 2 if isinstance(signal, float | None) else signal.density(angles)


def _worst_of(sizes: Array, curvatures: Array) -> tuple[Array, Array]:
    """At each angle the largest size and its curvature, from sizes by curvature, case and angle."""
    highest = sizes.max(axis=1)
    return highest.max(axis=0), curvatures[highest.argmax(axis=0)]


class MatrixLoops(ClosedLoops):
    """A controller G that does not commute with the channel C, or a motion that couples variables.

    The loop has one sensitivity at the sensor, (I - h C G)**-1, and another at the optimizer. The
    algorithm is given in the user's units. A motion and every result are in those of the scaling.
    """

    usual_place: Place = "sensor"

    def __init__(
        self, algorithm: Matrices, channel: SquareChannel, low: float, high: float
    ) -> None:
        is_square = len(algorithm.D) > 1
        self.algorithm = channel.scaling.of_controller(algorithm) if is_square else algorithm
        self.cover = channel.cover
        self.size = channel.size
        self.low = low
        self.high = high
        self._square = channel
        self._controller = Evaluator(self.algorithm)
        # A scalar controller stands for itself in each variable, and its nominal poles suffice.
        models = channel.models if is_square else [channel.channels.nominal]
        ends = [EndPoles.of(self.algorithm.behind(model), low, high) for model in models]
        self.closed = EndPoles(*map(np.concatenate, zip(*ends, strict=True)))

    def intervals(self, poles: Array) -> Intervals:
        even = Intervals(self._square.even_angles(len(self.algorithm.A)))
        return Intervals.resolving(np.append(poles, self._square.poles), within=even)

    def _factors(self, angles: Array, radius: float = 1.0) -> tuple[Array, Array]:
        points = (radius + _CLEARANCE) * np.exp(1j * angles)
        G = self._controller.matrices(points)
        if G.shape[-1] == 1:
            inputs, outputs = self._square.scaling
            G = G * np.diag(outputs / inputs)
        return G, self._square.at(angles, radius)

    def terms(
        self, angles: Array, radius: float = 1.0, at: Place | None = None
    ) -> tuple[Array, Array]:
        """The factor is 1."""
        G, C = self._factors(angles, radius)
        return np.ones((len(angles), 1, 1), complex), G @ C if at == "optimizer" else C @ G

    def _closed(self, angles: Array, curvatures: Array) -> Iterator[tuple[Array, Array, Array]]:
        """At each curvature: C, S at the sensor, and the gain from a motion there to z."""
        G, C = self._factors(angles)
        loop = C @ G
        for curvature in curvatures:
            at_sensor = np.linalg.inv(np.eye(self.size) - curvature * loop)
            yield C, at_sensor, -curvature * G @ at_sensor

    def sensitivities(self, angles: Array, curvatures: Array) -> Iterator[Array]:
        """At each curvature, each member's S at the sensor, and then at the optimizer."""
        for C, at_sensor, command in self._closed(angles, curvatures):
            yield np.concatenate([at_sensor, np.eye(self.size) - command @ C])

    def powers(self, angles: Array, curvatures: Array, *transfers: Transfer) -> list[Array]:
        shapings = [self._shaping(each, angles) for each in transfers]
        rows = []
        for C, at_sensor, command in self._closed(angles, curvatures):
            gains = []
            for (start, end, _), shaping in zip(transfers, shapings, strict=True):
                passed = command @ C if start == "optimizer" else command
                if end is None:
                    passed = at_sensor if start == "sensor" else np.eye(self.size) - passed
                passed = C @ passed if end == "sensor" else passed
                gains.append(self._mean_gain(passed @ shaping))
            rows.append(gains)
        return list(np.moveaxis(np.array(rows), 0, 2) ** 2)

    def _shaping(self, transfer: Transfer, angles: Array) -> Array:
        """A matrix W such that W W* is the signal's spectrum."""
        start, _, signal = transfer
        if not isinstance(signal, float | None):
            return signal.factor(angles, self.size)
        inputs, outputs = self._square.scaling
        units = outputs if start == "sensor" else inputs
        return np.eye(self.size) if signal is None else np.diag(signal / units)

    def largest(self, angles: Array) -> tuple[Array, Array]:
        grid = curvature_grid(self.low, self.high, _MATRIX_CURVATURES)
        both = np.array(list(self.sensitivities(angles, grid)))
        return _worst_of(np.sqrt(np.linalg.eigvalsh(both @ adjoint(both))[..., -1]), grid)

    def channel_gains(self, angles: Array) -> Array:
        return np.linalg.svd(self._square.at(angles)[0], compute_uv=False)[:, -1]


def closest_curvature(
    one: Array | float, loop: Array, low: float, high: float, spread: Array | float = 0.0
) -> Array:
    """The curvature h at which |one - h loop| - spread |h loop| is least.

    `spread` is the relative radius of a disc around the loop. `one` is 1, or else any factor by
    which the loop has been multiplied.
    """
    turned = loop * np.conj(one)
    slope = spread / np.sqrt(np.maximum(1 - spread**2, 1e-30))
    return np.clip(
        (turned.real + slope * np.abs(turned.imag)) / (np.abs(loop) ** 2 + 1e-200), low, high
    )

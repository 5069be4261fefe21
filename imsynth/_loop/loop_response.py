"""A loop on quadratics, in the frequency domain.

Its sensitivity at one curvature is the ratio of the open and the closed loop's characteristic
polynomials, and gives that at every other. So three eigenvalue calls serve for all that is here.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.choices import Place
from .._base.curvatures import curvature_grid
from .._base.evaluation import Evaluator
from .._base.numerics import lowest_dips
from .._base.progress import watched
from .._base.quadrature import Panels, means, ratio
from .._base.systems import Matrices, rest_state
from .._certificate.phase import EndPoles
from .._certificate.quadratic import find_grid
from .._model.motion import Motion
from .._model.noise import Noise
from .replay import by_recursion

# A power, from the angles and the curvatures. It is indexed by member, curvature and angle.
Power = Callable[[Array, Array], Array]

# The worst curvature is sought on a coarse grid, and then on a fine one around its best point.
_COARSE_CURVATURES = 17
_FINE_CURVATURES = 33
# So many of the highest local peaks of the sensitivity are refined, since a capped design has many
# of nearly one height.
_PEAKS = 64
_ZOOMS = 9
# Below this size of S - 1, rounding shows in it.
_FAINT = 1e-3


class Peak(NamedTuple):
    """The largest sensitivity, and the angle and the curvature at which it lies."""

    size: float
    angle: float
    curvature: float


class Worst(NamedTuple):
    """The largest mean, and the curvature and the member of the set that have it."""

    mean: float
    curvature: float
    member: int


class LoopResponse:
    """An algorithm behind a channel, closed at each constant curvature from `low` to `high`.

    With a `period` the loop is in z**period. Its means and its peak are then the given loop's.
    `stable` says that a certificate has shown what would take a while to find.
    """

    @watched("frequency response")
    def __init__(
        self,
        algorithm: Matrices,
        low: float,
        high: float,
        channel: Matrices | None = None,
        period: int = 1,
        stable: bool = False,
    ) -> None:
        self.algorithm = algorithm
        self._path = channel
        self.loop = loop = algorithm.behind(channel) if channel else algorithm
        self.low = low
        self.high = high
        self.period = period
        self.known_stable = stable
        self.open_poles = np.linalg.eigvals(loop.A)
        self.closed = EndPoles.of(loop, low, high)

    def sensitivity(self, angles: Array, curvatures: ArrayLike) -> Array:
        """1 / (1 - h G), with a row for each curvature h."""
        at_low = ratio(np.exp(1j * angles), self.open_poles, self.closed.at_mu)
        shares = np.reshape(curvatures, (-1, 1)) / self.low
        return at_low / (at_low + shares * (1 - at_low))

    def _input_sensitivity(self, points: Array, S: Array, curvatures: Array | float) -> Array:
        """h G S for the nominal S. That is (S - 1) / C, which has no digits left in a stop band."""
        is_faint = np.abs(np.atleast_2d(S) - 1).min(axis=0) < _FAINT
        values = (S - 1) / np.where(is_faint, 1, self._channel(points))
        if is_faint.any():
            G = self._controller(points[is_faint])
            values[..., is_faint] = curvatures * G * S[..., is_faint]
        return np.asarray(values)

    def squared_gains(
        self, angles: Array, curvatures: Array, powers: Iterable[int] = ()
    ) -> list[Array]:
        """|S|**2, and |(S - 1) C**p|**2 for each of the `powers` of the channel C.

        Each is indexed by member of the set of channels, curvature and angle.
        """
        S = self.sensitivity(angles, curvatures)
        points = np.exp(1j * angles)

        def passed(power: int) -> Array:
            if power < 0:
                return self._input_sensitivity(points, S, curvatures[:, None])
            return (S - 1) * (self._channel(points) if power else 1)

        return [np.abs(gain[None]) ** 2 for gain in (S, *map(passed, powers))]

    def error_power(self, motion: Motion, noise: Noise, angles: Array, curvatures: Array) -> Array:
        """The spectrum of the error, indexed by member, curvature and angle."""
        variances = noise.in_error
        to_error, *through = self.squared_gains(angles, curvatures, variances)
        of_noise = sum(map(np.multiply, through, variances.values()))
        h = curvatures[:, None]
        return to_error * motion.density(angles) + of_noise * (noise.error_gain(h) / h) ** 2

    def command_power(
        self, motion: Motion, noise: Noise, angles: Array, curvatures: Array
    ) -> Array:
        """The same for z."""
        variances = noise.in_command
        powers = [noise.motion_power, *variances]
        _, of_motion, *through = self.squared_gains(angles, curvatures, powers)
        of_noise = sum(map(np.multiply, through, variances.values()))
        h = curvatures[:, None]
        return of_motion * motion.density(angles) / noise.plant_gain(h) ** 2 + of_noise / h**2

    def tone_gains(self, noise: Noise, angles: Array, curvatures: Array) -> Array:
        """The squared gain to z from a pure tone that moves every variable alike."""
        return self.squared_gains(angles, curvatures, [noise.motion_power])[1]

    def channel_gains(self, angles: Array) -> Array:
        """The gain of the nominal channel."""
        return np.abs(self._channel(np.exp(1j * angles)))

    @functools.cached_property
    def _channel(self) -> Evaluator:
        return Evaluator(self._path or Matrices.gain(1.0))

    @functools.cached_property
    def _controller(self) -> Evaluator:
        return Evaluator(self.algorithm)

    def model_sensitivities(
        self, angles: Array, radius: float, curvatures: Array
    ) -> Iterator[Array]:
        """For each curvature, S on a circle, indexed by model, angle, row and column."""
        at_low = ratio(radius * np.exp(1j * angles), self.open_poles, self.closed.at_mu)
        for share in curvatures / self.low:
            yield (at_low / (at_low + share * (1 - at_low)))[None, :, None, None]

    def steady_error(self) -> float:
        """The share of a step that is left for good, in the nominal loop."""
        return float(np.abs(self.sensitivity(np.zeros(1), [self.low, self.high])).max())

    def loci(self, angles: Array) -> Array:
        """The sensitivity at the curvature `low`, with a row for each Nyquist curve."""
        return self.sensitivity(angles, self.low)

    def fine_angles(self) -> Array:
        """A design with a cap has flat tops, whose ripples are finer than the panels."""
        return self.panels().split().split().angles

    def panels(self, *poles: Array) -> Panels:
        """Panels that resolve the loop's peaks, and those of other poles."""
        return Panels.resolving(np.concatenate([self.closed.at_mu, self.closed.at_L, *poles]))

    @functools.cached_property
    def is_stable(self) -> bool:
        """At every curvature: a pole can cross the circle only where F is real and negative."""
        if self.known_stable:
            return True
        if not self.closed.radius < 1 - 1e-13:
            return False
        return self.low == self.high or find_grid(self.closed, 1.0, safety=0) is not None

    def means(self, power: Power, curvatures: Array, *poles: Array) -> Array:
        """The mean round the circle of a power with these `poles`, by member and curvature."""

        def rows(angles: Array) -> Array:
            return power(angles, curvatures).reshape(-1, len(angles))

        return means(rows, self.panels(*poles), 1e-8).reshape(-1, len(curvatures))

    def worst(
        self, power: Power, *poles: Array, extra: Callable[[Array], Array] | None = None
    ) -> Worst:
        """The largest of those means. `extra` adds a term for each member and curvature."""

        def totals(curvatures: Array) -> Array:
            found = self.means(power, curvatures, *poles)
            return found + extra(curvatures) if extra else found

        curvatures = curvature_grid(self.low, self.high, _COARSE_CURVATURES)
        found = totals(curvatures)
        peak = int(found.max(axis=0).argmax())
        if 0 < peak < len(curvatures) - 1:
            curvatures = curvature_grid(
                curvatures[peak - 1], curvatures[peak + 1], _FINE_CURVATURES
            )
            found = totals(curvatures)
        member, index = np.unravel_index(found.argmax(), found.shape)
        return Worst(float(found.max()), float(curvatures[index]), int(member))

    def replayed(self, record: Array, counted: Array, curvatures: Array, at: Place | None) -> Array:
        """The mean square error over a record's counted entries, by member and curvature."""
        rest = rest_state(self.algorithm)
        start = np.pad(rest, (0, len(self.loop.A) - len(rest)))
        return by_recursion(self.loop, start, record, counted, curvatures)[None]

    def noise_power(self, angles: Array, curvatures: Array) -> Array:
        """The squared gain from noise on the gradient to z."""
        return self.squared_gains(angles, curvatures, [0])[1] / curvatures[:, None] ** 2

    @functools.cached_property
    @watched("noise gain")
    def noise_gain(self) -> float:
        """The largest H2 norm of G / (1 - h G); infinite if one is unstable."""
        return math.sqrt(self.worst(self.noise_power).mean) if self.is_stable else math.inf

    @functools.cached_property
    @watched("peak sensitivity")
    def peak(self) -> Peak:
        """The largest sensitivity over all angles and curvatures; infinite if one is unstable."""
        if not self.is_stable:
            return Peak(math.inf, math.nan, math.nan)
        angles = np.concatenate([[0], self.fine_angles(), [math.pi]])

        def negated(at: Array) -> Array:
            return -self._largest(at)[0]

        tops = lowest_dips(negated, angles, negated(angles), _PEAKS, _ZOOMS)
        sizes, curvatures = self._largest(tops)
        # Of peaks that are equal, as a periodic design's are, name the lowest in frequency.
        top = np.where(sizes >= (1 - 1e-9) * sizes.max(), tops, np.inf).argmin()
        return Peak(float(sizes.max()), float(tops[top]) / self.period, float(curvatures[top]))

    def largest(self, angles: Array) -> Array:
        """The sensitivity at the worst curvature and member. Its maximum is the `peak`."""
        return self._largest(angles)[0]

    def _largest(self, angles: Array) -> tuple[Array, Array]:
        """At each angle, the largest sensitivity and its curvature, where 1 - h G is least."""
        at_low = self.sensitivity(angles, self.low)[0]
        loop = (at_low - 1) / self.low
        curvatures = closest_curvature(at_low, loop, self.low, self.high)
        return np.abs(at_low / (at_low - curvatures * loop)), curvatures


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


def growth(algorithm: Matrices) -> float:
    """The largest modulus of a pole near or past 1. A repeated one counts by its mean."""
    poles = np.linalg.eigvals(algorithm.A)
    outer = poles[np.abs(poles) > 1 - 1e-2]
    near = (
        np.abs(outer[:, None] - outer)
        < np.minimum(4 * np.abs(np.abs(outer) - 1), 1e-2)[:, None] + 1e-12
    )
    return float(np.abs(near @ outer / near.sum(axis=1)).max(initial=0))

"""A loop on quadratics, in the frequency domain.

Its sensitivity at one curvature is the ratio of the open and the closed loop's characteristic
polynomials, and gives that at every other. So three eigenvalue calls serve for all that is here.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.curvatures import curvature_grid
from .._base.progress import watched
from .._base.quadrature import Panels, means, ratio
from .._base.systems import Matrices
from .._certificate.phase import EndPoles
from .._certificate.quadratic import find_grid

# A power, from the angles and the curvatures. It is indexed by member, curvature and angle.
Power = Callable[[Array, Array], Array]

# The worst curvature is sought on a coarse grid, and then on a fine one around its best point.
_COARSE_CURVATURES = 17
_FINE_CURVATURES = 33
# So many of the highest local peaks of the sensitivity are refined, since a capped design has many
# of nearly one height. Each of the zooms narrows a peak's bracket fourfold.
_PEAKS = 64
_ZOOMS = 9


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
    """The open loop from w to z, closed at each constant curvature from `low` to `high`.

    With a `period` the loop is in z**period. Its means and its peak are then the given loop's.
    `stable` says that a certificate has shown what would take a while to find.
    """

    @watched("frequency response")
    def __init__(
        self, loop: Matrices, low: float, high: float, period: int = 1, stable: bool = False
    ) -> None:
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

    def squared_gains(self, angles: Array, curvatures: Array) -> tuple[Array, Array]:
        """|S|**2 and |S - 1|**2, indexed by member of the set of channels, curvature and angle."""
        S = self.sensitivity(angles, curvatures)[None]
        return np.abs(S) ** 2, np.abs(S - 1) ** 2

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

    def noise_power(self, angles: Array, curvatures: Array) -> Array:
        """The squared gain from noise on the gradient to z."""
        return self.squared_gains(angles, curvatures)[1] / curvatures[:, None] ** 2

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
        low, high = _brackets_of_peaks(angles, self._largest(angles)[0])
        each = np.arange(len(low))
        for _ in range(_ZOOMS):
            points = np.linspace(low, high, 9)
            sizes, curvatures = (
                part.reshape(points.shape) for part in self._largest(points.ravel())
            )
            best = sizes.argmax(axis=0)
            low = points[np.maximum(best - 1, 0), each]
            high = points[np.minimum(best + 1, len(points) - 1), each]
        # Of peaks that are equal, as a periodic design's are, name the lowest in frequency.
        top = np.where(sizes >= (1 - 1e-9) * sizes.max(), points, np.inf).argmin()
        return Peak(
            float(sizes.max()), float(points.flat[top]) / self.period, float(curvatures.flat[top])
        )

    def _largest(self, angles: Array) -> tuple[Array, Array]:
        """At each angle, the largest sensitivity and its curvature, where 1 - h G is least."""
        at_low = self.sensitivity(angles, self.low)[0]
        loop = (at_low - 1) / self.low
        curvatures = closest_curvature(at_low, loop, self.low, self.high)
        return np.abs(at_low / (at_low - curvatures * loop)), curvatures


def _brackets_of_peaks(angles: Array, sizes: Array) -> tuple[Array, Array]:
    """The angles on either side of each of the highest local maxima."""
    padded = np.pad(sizes, 1)
    tops = np.flatnonzero((sizes >= padded[:-2]) & (sizes >= padded[2:]))
    tops = tops[np.argsort(-sizes[tops])[:_PEAKS]]
    return angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, len(angles) - 1)]


def closest_curvature(
    one: Array | float, loop: Array, low: float, high: float, spread: Array | float = 0.0
) -> Array:
    """The curvature h at which |one - h loop| - spread |h loop| is least.

    `spread` is the relative radius of a disc around the loop. `one` is 1, or else any factor by
    which the loop has been multiplied.
    """
    turned = loop * np.conj(one)
    reach = spread / np.sqrt(np.maximum(1 - spread**2, 1e-30))
    return np.clip(
        (turned.real + reach * np.abs(turned.imag)) / (np.abs(loop) ** 2 + 1e-200), low, high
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

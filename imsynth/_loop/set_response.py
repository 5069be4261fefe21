"""A loop on quadratics, over the members of a set of channels.

The Hessian is h times the identity. Each member is a case of its own. A relative uncertainty adds,
at each frequency, the most that any Delta can add there.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.optimize

from .._base.channel_set import of_size
from .._base.checks import Array
from .._base.choices import Place
from .._base.curvatures import curvature_grid
from .._base.evaluation import eigenvalues, largest_gains
from .._base.quadrature import Panels, ratio
from .._base.systems import Matrices
from .._channel.cover import Cover
from .loop_response import LoopResponse, closest_curvature
from .margins import mirrored, real_crossings
from .replay import by_transform

# A relative uncertainty is a disc at each frequency. Margins are taken over this many points of
# its rim, which leaves out 0.1% of its radius.
_RIM = np.exp(2j * math.pi * np.arange(64) / 64)
# The curvatures at which the peak of a multivariable sensitivity is looked for.
_CURVATURES = 7


class SetResponse(LoopResponse):
    """The nominal loop's poles give its sensitivity, and each member's follows from that."""

    def __init__(
        self, algorithm: Matrices, cover: Cover, low: float, high: float, stable: bool = False
    ) -> None:
        super().__init__(algorithm, low, high, cover.channels.nominal, stable=stable)
        self.cover = cover
        self.size = cover.channels.size

    def panels(self, *poles: Array) -> Panels:
        return super().panels(self.cover.poles, *poles)

    def terms(self, angles: Array, radius: float = 1.0) -> tuple[Array, Array]:
        """The nominal sensitivity S at the curvature `low`, and each member's loop times S.

        Both stay finite at a pole of the loop. The second is indexed like `Members.at`.
        """
        # The nominal model of a range of delays can vanish at Nyquist.
        angles = np.minimum(angles, math.pi - 1e-6)
        points = radius * np.exp(1j * angles)
        nominal = ratio(points, self.open_poles, self.closed.at_mu)
        factor = (nominal - 1) / self.low / self.cover.centre(points)
        return nominal[:, None, None], self.cover.members.at(angles, radius) * factor[:, None, None]

    def closed_at(self, nominal: Array, loops: Array, curvature: float) -> tuple[Array, Array]:
        """The sensitivity (I - h G C)**-1 and h G C times it, from the `terms`."""
        sensitivity = nominal * self._over_nominal(nominal, loops, curvature)
        return sensitivity, sensitivity - np.eye(self.size)

    def _over_nominal(self, nominal: Array, loops: Array, curvature: float) -> Array:
        """That sensitivity, divided by the nominal one."""
        divisor = nominal * np.eye(self.size) - curvature * loops
        return 1 / divisor if self.size == 1 else np.linalg.inv(divisor)

    def model_sensitivities(
        self, angles: Array, radius: float, curvatures: Array
    ) -> Iterator[Array]:
        nominal, loops = self.terms(angles, radius)
        for curvature in curvatures:
            yield self.closed_at(nominal, loops[: len(self.cover.channels.models)], curvature)[0]

    def amplification(self, angles: Array, nominal: Array, loops: Array, curvature: float) -> Array:
        """The most by which the relative uncertainty can multiply each member's error."""
        if self.cover.channels.relative is None:
            return np.ones(loops.shape[:2])
        weight = np.abs(self.cover.relative(np.exp(1j * angles)))
        sensitivity, complementary = self.closed_at(nominal, loops, curvature)
        around = weight * largest_gains(complementary)
        through = around
        if self.size > 1:
            loop = curvature * largest_gains(loops) / (np.abs(nominal[:, 0, 0]) + 1e-300)
            through = weight * loop * largest_gains(sensitivity)
        return np.where(around < 1, 1 + through / np.maximum(1 - around, 1e-300), np.inf)

    def squared_gains(
        self, angles: Array, curvatures: Array, powers: Iterable[int] = ()
    ) -> list[Array]:
        nominal, loops = self.terms(angles)
        factors = [(p, self._factor(angles, nominal, p)) for p in powers]
        rows = []
        for curvature in curvatures:
            relative = self._over_nominal(nominal, loops, curvature)
            sensitivity = nominal * relative
            size = self._mean_gain(sensitivity)
            amplification = self.amplification(angles, nominal, loops, curvature)
            sizes = [amplification * size]
            for power, factor in factors:
                if power < 0:
                    # Through the inverse channel this is h G S, which grows as S does.
                    passed = growing = self._mean_gain(curvature * factor * relative)
                else:
                    passed = self._mean_gain((sensitivity - np.eye(self.size)) @ factor)
                    growing = size * self._mean_gain(factor)
                sizes.append(passed + (amplification - 1) * growing)
            rows.append(sizes)
        return list(np.moveaxis(np.array(rows), 0, 2) ** 2)

    def _factor(self, angles: Array, nominal: Array, power: int) -> Array:
        """For the powers -1, 0 and 1: G times the nominal S, the identity, and each channel."""
        points = np.exp(1j * angles)
        if power < 0:
            return (
                self._input_sensitivity(points, nominal[:, 0, 0], self.low)[:, None, None]
                / self.low
            )
        if not power:
            return np.eye(self.size)
        return self.cover.members.at(angles) * self.cover.common(points)[:, None, None]

    def _mean_gain(self, matrices: Array) -> Array:
        """The RMS of an output, for independent inputs of RMS 1."""
        return np.sqrt(np.sum(np.abs(matrices) ** 2, axis=(-2, -1)) / self.size)

    def replayed(self, record: Array, counted: Array, curvatures: Array, at: Place | None) -> Array:
        return by_transform(self, record, counted, curvatures)

    def _largest(self, angles: Array) -> tuple[Array, Array]:
        nominal, loops = self.terms(angles)
        if self.size == 1:
            weight = np.abs(self.cover.relative(np.exp(1j * angles)))
            S = nominal[:, 0, 0]
            loops = loops[..., 0, 0]
            curvatures = closest_curvature(S, loops, self.low, self.high, weight)
            distances = np.abs(S - curvatures * loops) - weight * curvatures * np.abs(loops)
            sizes = np.where(distances > 0, np.abs(S) / np.maximum(distances, 1e-300), np.inf)
        else:
            grid = curvature_grid(self.low, self.high, _CURVATURES)
            sizes = np.vstack(
                [
                    largest_gains(self.closed_at(nominal, loops, h)[0])
                    * self.amplification(angles, nominal, loops, h)
                    for h in grid
                ]
            )
            curvatures = np.broadcast_to(np.repeat(grid, len(loops))[:, None], sizes.shape)
        worst = sizes.argmax(axis=0)
        each = np.arange(len(angles))
        return sizes[worst, each], curvatures[worst, each]

    def loci(self, angles: Array) -> Array:
        """The sensitivity at the curvature `low`, along each eigenvalue of each member."""
        folded = np.abs(np.angle(np.exp(1j * angles)))
        nominal, loops = self.terms(folded)
        rim = 1 + self.cover.relative(np.exp(1j * folded))[:, None] * _RIM
        nominal = nominal[:, 0]
        loops = eigenvalues(loops)
        below = np.sin(angles) < 0
        for values in (nominal, rim, *loops):
            values[below] = values[below].conj()
        branches = np.hstack([_continued(member) for member in loops])
        if self.cover.channels.relative:
            branches = (branches[:, :, None] * rim[:, None]).reshape(len(angles), -1)
        return (nominal / (nominal - self.low * branches)).T

    @functools.cached_property
    def is_stable(self) -> bool:
        """For every member, Delta and curvature."""
        channels = self.cover.channels
        if self.known_stable:
            return True
        if not all(map(self._is_model_stable, range(len(channels.models)))):
            return False
        if self.size == 1 and not (channels.measured or channels.relative):
            return True
        angles = self.fine_angles()
        crossings, _ = real_crossings(self, mirrored(angles), self.loci(mirrored(angles)))
        if np.any((crossings >= self.low) & (crossings <= self.high)):
            return False
        # A measured response must encircle the critical point as often as the first model does.
        nominal, loops = self.terms(angles)
        determinants = np.linalg.det(nominal * np.eye(self.size) - self.low * loops)
        phases = np.unwrap(np.angle(determinants[len(channels.models) :] / determinants[0]))
        if np.any(np.abs(phases[:, -1] - phases[:, 0]) > 0.75 * math.pi):
            return False
        return bool(np.isfinite(self._largest(angles)[0]).all())

    def _is_model_stable(self, index: int) -> bool:
        channel = self.cover.channels.channel(index)
        loop = of_size(self.algorithm, self.size).behind(of_size(channel, self.size))
        if self.size == 1:
            return LoopResponse(loop, self.low, self.high).is_stable
        return bool(np.abs(np.linalg.eigvals(loop.closed(self.low))).max() < 1 - 1e-13)


def _continued(values: Array) -> Array:
    """Eigenvalues, a row for each frequency, ordered so that each column is a continuous curve."""
    values = values.copy()
    for before, row in itertools.pairwise(values) if values.shape[1] > 1 else ():
        row[:] = row[scipy.optimize.linear_sum_assignment(np.abs(before[:, None] - row))[1]]
    return values

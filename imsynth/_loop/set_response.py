"""A loop on quadratics, over the members of a set of channels.

The Hessian is h times the identity. Each member is a case of its own. A relative uncertainty adds,
at each frequency, the most that any Delta can add there.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.optimize

from .._base.channel_set import repeated
from .._base.checks import Array
from .._base.curvatures import curvature_grid
from .._base.evaluation import eigenvalues, largest_gains
from .._base.quadrature import Panels, ratio
from .._base.systems import Matrices
from .._channel.cover import Cover
from .loop_response import LoopResponse, closest_curvature
from .margins import mirrored, real_crossings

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
        super().__init__(algorithm.behind(cover.channels.nominal), low, high, stable=stable)
        self.algorithm = algorithm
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
        divisor = nominal * np.eye(self.size) - curvature * loops
        inverse = 1 / divisor if self.size == 1 else np.linalg.inv(divisor)
        sensitivity = nominal * inverse
        return sensitivity, sensitivity - np.eye(self.size)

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

    def squared_gains(self, angles: Array, curvatures: Array) -> tuple[Array, Array]:
        nominal, loops = self.terms(angles)
        to_error = []
        to_iterate = []
        for curvature in curvatures:
            sensitivity, complementary = (
                np.sqrt(np.sum(np.abs(part) ** 2, axis=(-2, -1)) / self.size)
                for part in self.closed_at(nominal, loops, curvature)
            )
            added = (self.amplification(angles, nominal, loops, curvature) - 1) * sensitivity
            to_error.append((sensitivity + added) ** 2)
            to_iterate.append((complementary + added) ** 2)
        return np.stack(to_error, axis=1), np.stack(to_iterate, axis=1)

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
        loop = repeated(self.algorithm, self.size).behind(channel)
        if self.size == 1:
            return LoopResponse(loop, self.low, self.high).is_stable
        return bool(np.abs(np.linalg.eigvals(loop.closed(self.low))).max() < 1 - 1e-13)


def _continued(values: Array) -> Array:
    """Eigenvalues, a row for each frequency, ordered so that each column is a continuous curve."""
    values = values.copy()
    for before, row in itertools.pairwise(values) if values.shape[1] > 1 else ():
        row[:] = row[scipy.optimize.linear_sum_assignment(np.abs(before[:, None] - row))[1]]
    return values

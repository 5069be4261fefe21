"""Grids of frequencies and of curvatures: values there, their means, their fits and their dips."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.spatial

from .checks import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# So many factors are multiplied before each division, which costs several multiplications.
_FACTORS = 8
_NARROWEST = 1e-13
_MOST_INTERVALS = 40_000


def ratio(points: Array, zeros: Array, poles: Array) -> Array:
    """prod(z - zeros) / prod(z - poles). Neighbours are paired, so no partial product overflows."""
    zeros, poles = (roots[np.argsort(np.angle(roots)), None] for roots in (zeros, poles))
    values = np.ones(len(points), np.result_type(points, zeros, poles))
    for start in range(0, max(len(zeros), len(poles)), _FACTORS):
        part = slice(start, start + _FACTORS)
        values *= (points - zeros[part]).prod(axis=0) / (points - poles[part]).prod(axis=0)
    return values


class Intervals(NamedTuple):
    """Intervals that cover [0, pi], by their edges.

    A function with poles near the circle has peaks as narrow as their distance from it. So the
    upper half of the circle is cut into intervals no wider than that, with a Gauss rule on each.
    """

    edges: Array

    @classmethod
    def resolving(
        cls,
        poles: Array,
        radius: float = 1.0,
        narrowest: float = _NARROWEST,
        within: "Intervals | None" = None,
    ) -> "Intervals":
        """Intervals about twice as wide as their distance to the nearest pole, or narrower.

        They keep the edges of the intervals `within`.
        """
        intervals = within or cls(np.linspace(0, math.pi, 9))
        nearby = scipy.spatial.KDTree(
            np.column_stack([np.append(poles.real, 0), np.append(np.abs(poles.imag), 0)])
        )
        edges = [intervals.edges]
        starts = intervals.edges[:-1]
        ends = intervals.edges[1:]
        while len(starts):
            middles = (starts + ends) / 2
            points = (radius * np.exp(1j * middles)).view(float).reshape(-1, 2)
            wide = radius * (ends - starts) > np.maximum(1.6 * nearby.query(points)[0], narrowest)
            edges.append(middles[wide])
            starts = np.concatenate([starts[wide], edges[-1]])
            ends = np.concatenate([edges[-1], ends[wide]])
        return cls(np.sort(np.concatenate(edges)))

    def split(self, which: Array | slice = slice(None)) -> "Intervals":
        """With these intervals halved, or all."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return Intervals(np.sort(np.append(self.edges, middles[which])))

    @property
    def angles(self) -> Array:
        """The nodes, in rising order, four to an interval."""
        return _nodes(self.edges[:-1], np.diff(self.edges)).ravel()

    @property
    def weights(self) -> Array:
        """The nodes' weights in a mean round the circle."""
        return np.outer(np.diff(self.edges), _WEIGHTS / (2 * math.pi)).ravel()


def _nodes(starts: Array, widths: Array) -> Array:
    return starts[:, None] + widths[:, None] * (1 + _NODES) / 2


def means(function: Callable[[Array], Array], intervals: Intervals, tolerance: float) -> Array:
    """The mean of each row of a positive function of the angle, to a relative tolerance.

    Intervals are halved until that changes nothing, which finds peaks that `intervals` did not
    expect.
    """

    def parts(starts: Array, widths: Array) -> Array:
        values = function(_nodes(starts, widths).ravel())
        return values.reshape(len(values), -1, len(_NODES)) @ _WEIGHTS * widths / (2 * math.pi)

    starts = intervals.edges[:-1]
    widths = np.diff(intervals.edges)
    whole = parts(starts, widths)
    settled = np.zeros(len(whole))
    while 0 < len(starts) < _MOST_INTERVALS:
        count = len(starts)
        starts = np.append(starts, starts + widths / 2)
        widths = np.tile(widths / 2, 2)
        halves = parts(starts, widths)
        change = np.abs(halves[:, :count] + halves[:, count:] - whole)
        # The halves are some hundreds of times more accurate than that change.
        allowed = 10 * tolerance * (settled + halves.sum(axis=1))
        going = np.tile(np.any(change > allowed[:, None], axis=0), 2) & (widths > _NARROWEST)
        settled += halves[:, ~going].sum(axis=1)
        starts = starts[going]
        widths = widths[going]
        whole = halves[:, going]
    return settled + whole.sum(axis=1)


def squared(values: Array) -> Array:
    """The squared modulus, which needs no root."""
    return values.real**2 + values.imag**2


def fitted(rows: Array, values: Array, weights: Array, cutoff: float) -> Array:
    """The real combination of complex rows that is nearest the values, or each row of them.

    Directions whose singular value is below `cutoff` times the largest are left out.
    """
    equations, targets = (
        np.ascontiguousarray(part * weights, complex).view(float) for part in (rows, values)
    )
    sizes = np.linalg.norm(equations, axis=1)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(equations.T / sizes, targets.T, cutoff)[0].T / sizes


def dips(values: Array, count: int) -> Array:
    """The indices of the `count` lowest local minima."""
    padded = np.pad(values, 1, constant_values=np.inf)
    found = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    return found[np.argsort(values[found])[:count]]


def lowest_dips(
    function: Callable[[Array], Array], angles: Array, values: Array, count: int, zooms: int
) -> Array:
    """The angles of the `count` lowest local minima of a function with these values.

    Each zoom narrows the bracket around a minimum fourfold.
    """
    lowest = dips(values, count)
    low, centre, high = (angles[np.clip(lowest + i, 0, len(angles) - 1)] for i in (-1, 0, 1))
    each = np.arange(len(lowest))
    for _ in range(zooms):
        points = np.vstack([np.linspace(low, centre, 5)[:-1], np.linspace(centre, high, 5)])
        best = function(points.ravel()).reshape(points.shape).argmin(axis=0)
        low, centre, high = (points[np.clip(best + i, 0, 8), each] for i in (-1, 0, 1))
    return centre


def curvature_grid(low: float, high: float, count: int = 9, crowded: bool = False) -> Array:
    """Curvatures from `low` to `high`, evenly spaced in their logarithm; one if the two are equal.

    `crowded` ones are Chebyshev points, which gather towards the ends, where an error peaks.
    """
    if low == high:
        return np.array([float(low)])
    if crowded:
        return low * (high / low) ** ((1 - np.cos(np.linspace(0, math.pi, count))) / 2)
    return np.geomspace(low, high, count)

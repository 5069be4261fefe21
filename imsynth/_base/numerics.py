"""Arithmetic on a grid of frequencies: squared moduli, real coefficients and the lowest dips."""

from collections.abc import Callable

import numpy as np

from .checks import Array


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

"""The steps of vector fitting, which finds the poles of a model for a frequency response.

References
----------
B. Gustavsen and A. Semlyen, "Rational approximation of frequency domain responses by vector
fitting", IEEE Transactions on Power Delivery 14(3), 1999.
"""

from collections.abc import Sequence

import numpy as np

from .._base.cascade import cascade, cascade_states
from .._base.checks import Array
from .._base.grids import fitted
from .._base.systems import Matrices


def denominator_zeros(
    poles: Sequence[complex], columns: Array, values: Array, weights: Array
) -> Array:
    """One step of vector fitting. `columns` are the basis of the poles and a constant."""
    both = np.vstack([columns, -values * columns[:-1]])
    denominator = fitted(both, values, weights, 1e-10)[len(columns) :]
    Z, b = cascade(poles)
    return np.linalg.eigvals(Z - np.outer(b, denominator)).astype(complex)


def reflected(poles: Array, slowest: Array | float) -> list[complex]:
    """One of each pair, mirrored into the unit disc and drawn within the modulus `slowest`."""
    moduli = np.abs(poles) + 1e-300
    moved = poles * (np.minimum(np.minimum(moduli, 1 / moduli), slowest) / moduli)
    return list(moved[moved.imag >= 0])


def basis_of(poles: Sequence[complex], points: Array) -> Array:
    """Orthonormal functions with these poles, and then the constant, with a row for each.

    An unstable pole gives the conjugate of its mirror image's function.
    """
    inside = [pole for pole in poles if abs(pole) < 1]
    images = [1 / pole.conjugate() for pole in poles if abs(pole) > 1]
    stable, unstable = (cascade_states(each, points, 1.0) for each in (inside, images))
    return np.vstack([stable, unstable.conj(), np.ones(len(points))])


def model_with(poles: Sequence[complex], coefficients: Array) -> Matrices:
    """The sum of the basis of these stable poles, times the coefficients."""
    Z, b = cascade(poles)
    return Matrices(Z, b[:, None], coefficients[None, :-1], coefficients[None, -1:])

"""The roots of a polynomial, with their multiplicities, at any scale.

Rounding splits a root of multiplicity m into m roots about eps**(1/m) apart. A cluster counts as
one root if rounding each coefficient could have split it so. That test is relative to each
coefficient, so the unit of time does not enter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.cluster.hierarchy
import scipy.linalg

from .checks import Array

_EPS = float(np.finfo(float).eps)
_MOST_MENDED = 100


class Root(NamedTuple):
    """A distinct root, and how far rounding the coefficients can move it."""

    value: complex
    multiplicity: int
    error: float


def distinct_roots(coefficients: Array) -> list[Root]:
    """Every root once, conjugates included."""
    polynomial = np.trim_zeros(np.asarray(coefficients, float), "f")
    rest = np.trim_zeros(polynomial, "b")
    found = [Root(0j, len(polynomial) - len(rest), 0.0)] if len(rest) < len(polynomial) else []
    computed = np.roots(rest).astype(complex)
    with np.errstate(all="ignore"):
        if len(computed) == 1:
            return [*found, _refined(rest, computed)]
        return [*found, *_clusters(rest, computed)] if len(computed) else found


def all_roots(coefficients: Array) -> Array:
    """Roots whose product gives back the polynomial; exact where they repeat or have modulus 1.

    Close roots err together, and the errors cancel in their product. So once some are mended, the
    others are found again from the quotient, and all are kept only if the product is as good.
    """
    polynomial = np.trim_zeros(np.asarray(coefficients, float), "f")
    rest = np.trim_zeros(polynomial / polynomial[0], "b")
    computed = np.roots(rest).astype(complex)
    exact = list[complex]()
    for value, multiplicity, error in distinct_roots(rest) if len(computed) <= _MOST_MENDED else ():
        undamped = abs(abs(value) - 1) <= min(8 * error, 1e-4)
        if value.imag >= 0 and (undamped or multiplicity > 1):
            value /= abs(value) if undamped else 1
            exact += [value, value.conjugate()][: 1 + bool(value.imag)] * multiplicity
    origin = np.zeros(len(polynomial) - len(rest))
    if not 0 < len(exact) <= len(computed):
        return np.append(computed, origin)
    sizes = np.poly(-np.abs(computed))
    product = scipy.linalg.convolution_matrix(np.poly(exact).real, len(rest) - len(exact))
    quotient = np.linalg.lstsq(product / sizes[:, None], rest / sizes, 0)[0]
    quotient += np.linalg.lstsq(product / sizes[:, None], (rest - product @ quotient) / sizes, 0)[0]
    mended = np.append(exact, np.roots(quotient))
    before, after = (np.max(np.abs(np.poly(roots) - rest) / sizes) for roots in (computed, mended))
    return np.append(mended if after <= max(before, 8 * len(rest) * _EPS) else computed, origin)


def _clusters(polynomial: Array, roots: Array) -> Iterator[Root]:
    """Split the roots at their widest gaps, until each part is one root."""
    distances = np.abs(roots[:, None] - roots)[np.triu_indices(len(roots), 1)]
    parts = [scipy.cluster.hierarchy.to_tree(scipy.cluster.hierarchy.linkage(distances))]
    while parts:
        part = parts.pop()
        members = roots[part.pre_order()]
        # Rounding scatters a repeated root by far less than its own size.
        compact = np.abs(members - members.mean()).max() <= 0.5 * abs(members.mean())
        if compact and (
            part.is_leaf() | _is_root(polynomial, root := _refined(polynomial, members))
        ):
            yield root
        else:
            parts += [part.left, part.right]


def _refined(polynomial: Array, members: Array) -> Root:
    """The centre of a cluster of m roots is a simple root of the derivative of order m - 1."""
    lowered = np.polyder(polynomial, len(members) - 1)
    slope = np.polyder(lowered)
    centre = complex(members.mean())
    if members.imag.min() <= 0 <= members.imag.max():
        centre = complex(centre.real)
    for _ in range(3):
        step = np.polyval(lowered, centre) / np.polyval(slope, centre)
        centre -= complex(step) if abs(step) < 1e-2 * abs(centre) else 0
    error = _EPS * np.polyval(np.abs(lowered), abs(centre)) / abs(np.polyval(slope, centre))
    return Root(complex(centre), len(members), float(error))


def _is_root(polynomial: Array, root: Root) -> bool:
    """Whether the polynomial and enough of its derivatives vanish there, to within rounding."""
    rounding = len(polynomial) * _EPS
    for _ in range(root.multiplicity):
        size = np.polyval(np.abs(polynomial), abs(root.value))
        if not abs(np.polyval(polynomial, root.value)) <= rounding * size:
            return False
        polynomial = np.polyder(polynomial)
    return True

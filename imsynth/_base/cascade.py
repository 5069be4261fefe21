"""Interpolation nodes as a cascade of lossless sections, which gives an orthonormal basis."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .checks import Array

# So many values are worked on at once, which keeps them in the cache.
_CHUNK = 2**13


def cascade(nodes: Sequence[complex]) -> tuple[Array, Array]:
    """Return Z and b with Z Z' + b b' = I, where Z is block lower triangular.

    The eigenvalues of Z are the nodes, which lie in the unit disc. A node that is not real
    stands for a conjugate pair.
    """
    size = sum(2 if node.imag else 1 for node in nodes)
    Z = np.zeros((size, size))
    b = np.zeros(size)
    output = np.zeros(size)
    through = 1.0
    start = 0
    for node in nodes:
        section = _section(node)
        stop = start + len(section) - 1
        Z[start:stop, :start] = section[:-1, -1:] * output[:start]
        Z[start:stop, start:stop] = section[:-1, :-1]
        b[start:stop] = section[:-1, -1] * through
        output *= section[-1, -1]
        output[start:stop] = section[-1, :-1]
        through *= section[-1, -1]
        start = stop
    return Z, b


def _section(node: complex) -> Array:
    """The orthogonal matrix [A b; c d] of the all-pass filter with this pole."""
    if not node.imag:
        a = node.real
        c = math.sqrt((1 - a) * (1 + a))
        return np.array([[a, c], [c, -a]])
    radius = abs(node)
    k2 = radius**2
    gap = (1 - radius) * (1 + radius)
    k1 = -2 * node.real / (1 + k2)
    # These forms of sqrt(1 - k**2) keep their digits for nodes near 1.
    c1 = math.hypot(gap, 2 * node.imag) / (1 + k2)
    c2 = math.sqrt(gap * (1 + k2))
    return np.array([[-k1, -c1 * k2, c1 * c2], [c1, -k1 * k2, k1 * c2], [0, c2, k2]])


class _Sections(NamedTuple):
    """As columns: each section's poles, and each state's section and numerator.

    The section of a real node has no `second` pole, and holds 0 there.
    """

    first: Array
    second: Array
    is_real: Array
    owners: Array
    slopes: Array
    offsets: Array


@functools.lru_cache(maxsize=16)
def _sections(nodes: tuple[complex, ...]) -> _Sections:
    owners = []
    numerators: list[tuple[float, float]] = []
    for index, node in enumerate(nodes):
        section = _section(node)
        A = section[:-1, :-1]
        b = section[:-1, -1]
        # The adjugate of z I - A is z I + A - trace(A) I.
        numerators += zip(b, A @ b - A.trace() * b, strict=True) if node.imag else [(0, b[0])]
        owners += [index] * len(b)
    first = np.array(nodes, complex)[:, None]
    is_real = first[:, 0].imag == 0
    slopes, offsets = np.array(numerators).T[:, :, None]
    return _Sections(
        first, first.conj() * ~is_real[:, None], is_real, np.array(owners), slopes, offsets
    )


def cascade_states(nodes: Sequence[complex], points: Array, inputs: Array | float) -> Array:
    """inv(z I - Z) b times the input at each point, as columns, in time linear in the nodes."""
    if not len(nodes):
        return np.empty((0, len(points)), complex)
    first, second, is_real, owners, slopes, offsets = _sections(tuple(nodes))
    states = np.empty((len(owners), len(points)), complex)
    inputs = np.broadcast_to(inputs, len(points))
    width = max(_CHUNK // len(first), 1)
    for start in range(0, len(points), width):
        part = slice(start, start + width)
        z = points[part]
        passed = z - second
        passed[is_real] = 1
        passed *= z - first
        np.reciprocal(passed, out=passed)
        passed[0] *= inputs[part]
        passed[1:] *= (1 - first[:-1] * z) * (1 - second[:-1] * z)
        np.cumprod(passed, axis=0, out=passed)
        np.multiply(slopes * z + offsets, passed[owners], out=states[:, part])
    return states

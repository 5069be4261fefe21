"""Whether a realization is still the system given, and the roots of its polynomials.

Every conversion and reduction of a user's system is compared here with the frequency response of
what was given. That response is itself computed with rounding errors, which are allowed for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.cluster.hierarchy
import scipy.linalg
import slycot
from scipy.sparse.csgraph import dijkstra

from .checks import Array
from .grids import Intervals
from .systems import Evaluator, Matrices

_EPS = float(np.finfo(float).eps)
_MOST_MENDED = 100

# Two responses are the same if they differ by at most this fraction of the gain.
_SAME = 1e-6
# A gain counts as at least this fraction of the peak gain, so that a zero has no relative error.
_STOP_BAND = 1e-5
# Rounding in the given system excuses no difference above this fraction of the gain. There a gain
# counts as at least the second fraction of the peak, since rounding is all that a deep stop band
# has.
MOST_EXCUSED = 1e-3
_PASS_BAND = 1e-2
# The gain is unbounded at a pole on the unit circle, so no point is nearer to one than this.
_CLEARANCE = 1e-3
_MOST_POINTS = 4000
# Neither a stable discrete system nor a stable continuous one has a pole at these points.
_OFF_THE_POLES = 1.01 * np.exp([0.01j, 1.1j])


class Root(NamedTuple):
    """A distinct root, and how far rounding the coefficients can move it."""

    value: complex
    multiplicity: int
    error: float


def distinct_roots(coefficients: Array) -> list[Root]:
    """Every root once, conjugates included.

    Rounding splits a root of multiplicity m into m roots about eps**(1/m) apart. A cluster counts
    as one root if rounding each coefficient could have split it so. That test is relative to each
    coefficient, so the unit of time does not enter.
    """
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


class Response(NamedTuple):
    """A scalar system's `values` at `points` of the unit circle, and the `rounding` in each.

    `undamped` are its poles on that circle.
    """

    points: Array
    values: Array
    rounding: Array
    undamped: Array

    @classmethod
    def of_fraction(cls, numerator: Array, denominator: Array) -> "Response":
        """That of a transfer function, from its coefficients alone."""
        points, undamped = _points(all_roots(denominator))
        above, below = (len(p) * _EPS * np.abs(p).sum() for p in (numerator, denominator))
        points = points[np.polyval(denominator, points) != 0]
        bottom = np.polyval(denominator, points)
        values = np.polyval(numerator, points) / bottom
        with np.errstate(all="ignore"):
            rounding = (above + below * np.abs(values)) / np.maximum(np.abs(bottom) - below, 0)
        return cls(points, values, rounding, undamped)

    @classmethod
    def of_system(cls, system: Matrices) -> "Response":
        """That of a realization. A change in the last digits of A shows its rounding errors."""
        evaluator = Evaluator(system)
        points, undamped = _points(evaluator.poles)
        values = evaluator(points)
        changes = len(system.A) * _EPS * np.random.default_rng(0).normal(size=(2, *system.A.shape))
        others = [Evaluator(system._replace(A=system.A * (1 + each)))(points) for each in changes]
        return cls(points, values, 10 * np.abs(others - values).max(axis=0), undamped)

    def difference(self, values: Array, excused: float = 0.0) -> float:
        """The largest difference over the gain. Rounding may explain up to `excused`."""
        gains = np.abs(self.values) + 1e-300
        # The peak is taken without the undamped poles, which would hide every other frequency.
        resonance = np.exp(-np.log(np.abs(self.points[:, None] - self.undamped)).sum(axis=1))
        peaks = resonance * (gains / resonance).max()
        rounding = np.minimum(self.rounding, excused * (gains + _PASS_BAND * peaks))
        shares = (np.abs(values - self.values) - rounding) / (gains + _STOP_BAND * peaks)
        return float(np.nan_to_num(shares, nan=math.inf).max())

    def is_that_of(self, system: Matrices, excused: float = MOST_EXCUSED) -> bool:
        """Whether a realization has this response."""
        with np.errstate(all="ignore"):
            is_finite = all(np.isfinite(matrix).all() for matrix in system)
            return is_finite and self.difference(Evaluator(system)(self.points), excused) <= _SAME


def _points(poles: Array) -> tuple[Array, Array]:
    """Points that resolve each resonance and the turns of a delay, and the undamped poles."""
    resolving = Intervals.resolving(poles, narrowest=1e-9).angles
    points = np.exp(1j * np.union1d(resolving, np.linspace(0, math.pi, 2 * len(poles) + 2)))
    undamped = poles[np.abs(np.abs(poles) - 1) < 1e-9]
    for pole in undamped:
        points = points[np.abs(points - pole) > min(_CLEARANCE, 0.1 / len(poles))]
    return points[:: 1 + len(points) // _MOST_POINTS], undamped


def connected(system: Matrices) -> Matrices:
    """Drop the states that no chain of nonzero entries joins to an input and to an output.

    Unlike `minimal` this is exact, so it never keeps a second copy of a pole on the circle.
    """
    A, B, C, D = system
    kept = np.ones(len(A), bool)
    for links, ends in ((A.T, B.any(axis=1)), (A, C.any(axis=0))):
        if not ends.any():
            return Matrices.static(D)
        kept &= np.isfinite(dijkstra(links != 0, indices=np.flatnonzero(ends), min_only=True))
    return Matrices(A[np.ix_(kept, kept)], B[kept], C[:, kept], D)


def minimal(system: Matrices) -> Matrices:
    """Drop the modes that are uncontrollable or unobservable to within rounding.

    A rank decision depends on the scale of the states, so it counts only if the response stays.
    Scaling the states reveals a small true coupling, but it also magnifies one that is only
    rounding. So the decision is made with it and then without.
    """
    if not (system.B.any() and system.C.any()):
        return Matrices.static(system.D)
    rows, columns = _units(system)
    A, B, C, D = system
    even = Matrices(A, B / columns, C / rows, D / rows / columns)
    A, B, C, _ = _reduced(_reduced(even, "S"), "N")
    return Matrices(A, B * columns, C * rows, D) if len(A) < len(system.A) else system


def _units(system: Matrices) -> tuple[Array, Array]:
    """Powers of 2 for the outputs and the inputs, so that none is lost beside a larger one."""
    if system.D.size == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    gains = np.abs(Evaluator(system).matrices(_OFF_THE_POLES)).max(axis=0)
    rows = 2.0 ** np.frexp(gains.max(axis=1, keepdims=True))[1]
    return rows, 2.0 ** np.frexp((gains / rows).max(axis=0, keepdims=True))[1]


def _reduced(system: Matrices, scaling: str) -> Matrices:
    A, B, C, D = system
    if not len(A):
        return system
    outputs, inputs = D.shape
    size_B = np.linalg.norm(B)
    size_C = np.linalg.norm(C)
    # SLICOT needs room for a square system.
    size = max(inputs, outputs)
    B = np.pad(B / size_B, ((0, 0), (0, size - inputs)))
    C = np.pad(C / size_C, ((0, size - outputs), (0, 0)))
    A, B, C, n = slycot.tb01pd(len(A), inputs, outputs, A.copy(), B, C, equil=scaling, tol=1e-11)
    if n == len(A):
        return system
    reduced = Matrices(A[:n, :n], size_B * B[:n, :inputs], size_C * C[:outputs, :n], D)
    pairs = zip(_entries(system), _entries(reduced), strict=True)
    return reduced if all(Response.of_system(a).is_that_of(b) for a, b in pairs) else system


def _entries(system: Matrices) -> list[Matrices]:
    """A scalar system, or a few generic mixtures of a larger one's entries, of which none is 0."""
    A, B, C, D = system
    if D.size == 1:
        return [system]
    weights = np.random.default_rng(0).normal(size=(3, 1, sum(D.shape)))
    mixtures = (np.hsplit(each, [len(D)]) for each in weights)
    return [Matrices(A, B @ v.T, u @ C, u @ D @ v.T) for u, v in mixtures]

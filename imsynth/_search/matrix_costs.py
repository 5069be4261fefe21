"""The terms of a matrix controller's cost, each a sum over the nodes of a circle.

A change of the coefficients changes their sum at a node by a complex matrix E. Each term gives its
Gauss-Newton model in E. See "Matrix controllers" in docs/method-search.md.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.grids import squared
from .._base.systems import adjoint
from .matrix_forms import Chart
from .newton import penalty_above

# A node is left out of a penalty's Hessian if it curves less than this fraction of the most.
_NEGLIGIBLE = 1e-5


class NodeModel(NamedTuple):
    """At each node, Re(slope . e) + e* modulus e + Re(e' square e), for e = E.ravel()."""

    slope: Array
    modulus: Array
    square: Array | None = None


class Loops(NamedTuple):
    """P, the gain from a motion at the sensor to z, which changes by before @ dQ @ after.

    Each is indexed by case and node.
    """

    P: Array
    before: Array
    inverse_Q: Array
    mismatch: Array

    @classmethod
    def of(cls, Q: Array, nominal: Array, members: Array, gains: Array) -> "Loops":
        """`members` and `gains` have a row for each case. A gain is a curvature over m."""
        gains = gains[:, None, None, None]
        mismatch = gains * members - nominal
        inverse = np.linalg.inv(np.eye(Q.shape[-1]) + Q @ mismatch)
        inverse_Q = inverse @ Q
        return cls(gains * inverse_Q, gains * inverse, inverse_Q, mismatch)

    @property
    def after(self) -> Array:
        return np.eye(self.P.shape[-1]) - self.mismatch @ self.inverse_Q


class MeanSquare(NamedTuple):
    """In each case, the sum over the nodes of |left @ P @ right - target|**2, plus `fixed`."""

    left: Array | None
    right: Array
    target: Array | float
    fixed: Array | float

    def _residuals(self, loops: Loops) -> Array:
        passed = loops.P @ self.right
        return (passed if self.left is None else self.left @ passed) - self.target

    def of(self, loops: Loops) -> Array:
        return squared(self._residuals(loops)).sum(axis=(1, 2, 3)) + self.fixed

    def model(self, loops: Loops, chart: Chart, weights: Array) -> tuple[Array, Array]:
        """The slope of each case, and the modulus of their sum with these weights."""
        before = loops.before if self.left is None else self.left @ loops.before
        before, after = chart.pulled(before, loops.after @ self.right)
        return squares_model(self._residuals(loops), before, after, weights)


def squares_model(
    residuals: Array, before: Array, after: Array, weights: Array
) -> tuple[Array, Array]:
    """The same for any squared residuals that change by before @ E @ after."""
    slopes = 2 * np.swapaxes(after @ adjoint(residuals) @ before, -2, -1)
    rows = weights[:, None, None, None] * (adjoint(before) @ before)
    columns = (after @ adjoint(after)).conj()
    modulus = _kronecker(np.moveaxis(rows, 0, 1), np.moveaxis(columns, 0, 1))
    return slopes.reshape(*slopes.shape[:2], -1), modulus


def _kronecker(rows: Array, columns: Array) -> Array:
    """For each node, the sum over the second axis of the Kronecker products."""
    nodes, terms, d, _ = rows.shape
    r = columns.shape[-1]
    product = np.swapaxes(rows.reshape(nodes, terms, -1), 1, 2) @ columns.reshape(nodes, terms, -1)
    return product.reshape(nodes, d, d, r, r).swapaxes(2, 3).reshape(nodes, d * r, d * r)


class Bounded(NamedTuple):
    """The Hermitian matrices Z, by case and node, whose eigenvalues must be negative.

    With Y = before @ dQ @ linear, Z changes by Y + Y*. It also gains the product of
    before @ dQ @ quadratic and its adjoint.
    """

    Z: Array
    before: Array
    linear: Array
    quadratic: Array


class Penalty(NamedTuple):
    """The squared excess of each eigenvalue over 0, with a weight for each node.

    If it `is_logarithmic`, an eigenvalue x counts as log(1 + 2 x) / 2. For the cap that is the
    logarithm of the sensitivity over it, so a high peak cannot outweigh the condition.
    """

    weights: Array
    softness: float
    is_logarithmic: bool

    def _shape(self, values: Array) -> tuple[Array, Array, Array]:
        if not self.is_logarithmic:
            return penalty_above(values, self.softness)
        grown = 1 + 2 * np.maximum(values, 0)
        value, once, twice = penalty_above(np.log(grown) / 2 + np.minimum(values, 0), self.softness)
        return value, once / grown, (twice - 2 * once * (values > 0)) / grown**2

    def of(self, Z: Array) -> float:
        values = self._shape(np.linalg.eigvalsh(Z))[0]
        return float(values.sum(axis=(0, 2)) @ self.weights)

    def model(self, bounded: Bounded, chart: Chart, change: Array | None = None) -> "Penalized":
        """`change` is the derivative of Z in one more unknown."""
        values, vectors = np.linalg.eigh(bounded.Z)
        _, once, twice = (self.weights[:, None] * d for d in self._shape(values))
        # The Hessian of a function of the eigenvalues has the divided differences of its slope.
        gaps = values[..., :, None] - values[..., None, :]
        is_close = np.abs(gaps) < 1e-7
        divided = (once[..., :, None] - once[..., None, :]) / np.where(is_close, 1, gaps)
        divided = np.maximum(np.where(is_close, twice[..., None], divided), 0)
        before, linear = chart.pulled(adjoint(vectors) @ bounded.before, bounded.linear @ vectors)
        quadratic = chart.pulled(bounded.before, bounded.quadratic)[1]
        slope = _slope(linear * once[..., None, :] @ before)
        curves = (np.abs(twice) + once).max(axis=(0, 2))
        kept = np.flatnonzero(curves > _NEGLIGIBLE * curves.max())
        factors = (np.moveaxis(each[:, kept], 0, 1) for each in (before, linear, quadratic))
        weights = (np.moveaxis(each[:, kept], 0, 1) for each in (once, divided))
        model = NodeModel(slope, *_curvatures(*factors, *weights))
        if change is None:
            return Penalized(model, kept, 0.0, 0.0, slope)
        turned = adjoint(vectors) @ change @ vectors
        alone = np.sum(once * np.diagonal(turned, 0, -2, -1).real)
        mixed = _slope(linear @ (divided * turned) @ before)
        return Penalized(model, kept, float(alone), float(np.sum(divided * squared(turned))), mixed)


class Penalized(NamedTuple):
    """A penalty's model, whose curvatures are those of the `kept` nodes alone.

    The rest are its two derivatives in the further unknown, and the slope of the first of them.
    """

    model: NodeModel
    kept: Array
    once: float
    twice: float
    mixed: Array


def _slope(products: Array) -> Array:
    """That of twice the real part of trace(product @ E), summed over the cases."""
    summed = 2 * np.swapaxes(products.sum(axis=0), -2, -1)
    return summed.reshape(len(summed), -1)


def _curvatures(
    before: Array, linear: Array, quadratic: Array, once: Array, divided: Array
) -> tuple[Array, Array]:
    """The modulus and the square. All is indexed by node and case, in the eigenvectors' basis."""
    nodes, cases, d, _ = before.shape
    r = linear.shape[-2]
    terms = (nodes, cases * d)

    def summed(first: Array, second: Array) -> Array:
        """For each eigenvalue j, the sum over k of divided[j, k] first[k] second[k]'."""
        products = first[..., :, None] * second[..., None, :]
        return (divided @ products.reshape(nodes, cases, d, -1)).reshape(products.shape)

    columns = np.swapaxes(linear, -2, -1)
    gram = (quadratic @ adjoint(quadratic)).conj()[:, :, None]
    right = summed(columns.conj(), columns) + once[..., None, None] * gram
    left = before.conj()[..., :, None] * before[..., None, :]
    modulus = _kronecker(left.reshape(*terms, d, d), right.reshape(*terms, r, r))
    outer = (before[..., :, None] * columns[..., None, :]).reshape(*terms, d * r)
    square = np.swapaxes(outer, 1, 2) @ summed(before, columns).reshape(*terms, d * r)
    square = square.reshape(nodes, d, r, d, r).swapaxes(2, 4).reshape(nodes, d * r, d * r)
    return modulus, square


def sensitivity_bounds(loops: Loops, members: Array, cap: float) -> list[Bounded]:
    """S S* / cap**2 - I, halved, for S at the channel's output and at its input."""
    eye = np.eye(members.shape[-1])
    unit = 1 / (math.sqrt(2) * cap)
    after = loops.after
    sides = (
        (members @ loops.P, -unit * members @ loops.before, after),
        (loops.P @ members, -unit * loops.before, after @ members),
    )
    bounds = []
    for passed, before, right in sides:
        S = unit * (eye - passed)
        bounds.append(Bounded(S @ adjoint(S) - eye / 2, before, right @ adjoint(S), right))
    return bounds


def sensitivity_levels(loops: Loops, members: Array, cap: float) -> Array:
    """The same matrices alone, one side above the other."""
    eye = np.eye(members.shape[-1])
    S = eye - np.concatenate([members @ loops.P, loops.P @ members])
    return (S @ adjoint(S) / cap**2 - eye) / 2

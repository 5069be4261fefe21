"""The point that is nearest to v under linear limits, or else the one that violates them least.

The projection is a least-distance problem, which is the dual of a non-negative least squares
problem (Lawson and Hanson, Solving Least Squares Problems, chapter 23). SciPy solves that with
orthogonal factors. A solver that factors the rows' Gram matrix loses nearly parallel rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.optimize

from .._base.checks import Array
from .._base.errors import SolverError

# A point may pass a limit by this fraction of the size of that limit's terms. Rows within 1e-7 of
# parallel need this much. Any other row is met to rounding.
_TOLERANCE = 1e-7
# That size counts as at least this fraction of the largest, whose rounding errors reach every
# entry.
_LEAST_SIZE = 1e-4
# Rows that disagree by less than this are left so. That moves the result by up to 1e-7.
_NO_CONFLICT = 1e-13
# Each limit is widened by this fraction of its size, so that rounding empties no set.
_ROUNDING = 1e-14
# Every row has this much slack, which keeps the rows that bind independent. With none, the solver
# goes astray on rows that are parallel but for rounding. More would bias a thin wedge's tip.
_LEAST_SLACK = 1e-11
# In a least violation, the distance from v has the square of this as its weight. That weight biases
# the result, and its inverse amplifies rounding. Here both are near 1e-8.
_SOFTNESS = 1e-4
# Rows within this factor of the strongest have their violations settled together. With a higher
# one the weakest of them would be biased, and a lower one takes more solves.
_ALIKE = 10.0


class Polyhedron(NamedTuple):
    """The points z with lower <= rows @ z <= upper. An end may be infinite."""

    rows: Array
    lower: Array
    upper: Array

    @classmethod
    def box(cls, lower: Array, upper: Array) -> Polyhedron:
        """Bounds on each variable."""
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        rows = bounded[:, None] == np.arange(len(lower))
        return cls(rows.astype(float), lower[bounded], upper[bounded])

    def intersected(self, other: Polyhedron) -> Polyhedron:
        return Polyhedron(*map(np.concatenate, zip(self, other, strict=True)))

    def nearest(self, v: Array, slack: Array | float = 0.0) -> Array | None:
        """The projection of v, or None if the set is empty.

        A row with a `slack` may be passed by slack * t, which adds t**2 to the squared distance.
        """
        lengths = np.hypot(_lengths(self.rows), slack)
        if np.any((lengths == 0) & ((self.lower > 0) | (self.upper < 0))):
            return None
        # Each finite end is one inequality, normal @ z + give * t >= level, of length 1.
        ends = np.array([self.lower, -self.upper])
        side, row = np.nonzero(np.isfinite(ends) & (lengths > 0))
        normals = self.rows[row] * ((1 - 2 * side) / lengths[row])[:, None]
        gives = np.broadcast_to(slack, lengths.shape)[row] / lengths[row]
        levels = ends[side, row] / lengths[row]
        gaps = levels - normals @ v
        sizes = np.abs(levels) + np.abs(normals) @ np.abs(v)
        gaps -= _ROUNDING * sizes
        if not (scale := sizes[gaps > 0].max(initial=0)):
            return v
        step = _least_distance(normals, gives, gaps / scale, sizes / scale)
        return None if step is None else v + scale * step

    def least_violation(self, v: Array, soft: Polyhedron) -> Array | None:
        """The point of this set with the least sum of squared violations of `soft`, nearest to v.

        A row of small numbers would count for less than the distance from v. So the strong rows are
        settled first, and the weaker ones are then met as far as that leaves room. The result is
        None if this set is empty.
        """
        # No z changes the violation of a row of zeros.
        soft = Polyhedron(*(part[soft.rows.any(axis=1)] for part in soft))
        rows, lower, upper = self.intersected(soft)
        strengths = np.pad(_lengths(soft.rows), (len(self.rows), 0))
        z = None
        while True:
            strongest = strengths.max(initial=0)
            slack = _SOFTNESS * strongest * (strengths > 0)
            if (found := Polyhedron(rows, lower, upper).nearest(v, slack)) is None:
                return z
            z = found
            values = rows @ z
            strengths[strengths > strongest / _ALIKE] = 0
            is_settled = strengths == 0
            if np.all(is_settled | ((lower <= values) & (values <= upper))):
                return z
            lower = np.where(is_settled, np.minimum(lower, values), lower)
            upper = np.where(is_settled, np.maximum(upper, values), upper)


def _lengths(rows: Array) -> Array:
    """They neither overflow nor underflow, whatever a row's unit."""
    return np.hypot.reduce(rows, axis=1, initial=0)


def _least_distance(normals: Array, gives: Array, gaps: Array, sizes: Array) -> Array | None:
    """The x of the shortest (x, t) with normals @ x + gives * t >= gaps; None if there is none.

    Most inequalities never bind, so each joins the problem only once it has been violated.
    """
    size = normals.shape[1]
    is_held = gaps > 0
    while True:
        rows = np.hstack([normals[is_held], np.diag(np.maximum(gives[is_held], _LEAST_SLACK))])
        x, t = np.split(_shortest(rows, gaps[is_held]), [size])
        conflicts = _LEAST_SLACK * t * (gives[is_held] == 0)
        if _NO_CONFLICT < conflicts.max() < _TOLERANCE:
            # It has drawn x along the rounding errors of dependent rows, so take it out of them.
            x = _shortest(rows, gaps[is_held] - conflicts)[:size]
        misses = gaps - normals @ x
        allowed = _TOLERANCE * np.clip(sizes + np.abs(normals) @ np.abs(x), _LEAST_SIZE, 1)
        if np.any((misses > allowed) & is_held & (gives == 0)):
            return None
        if np.all(is_held | (misses <= 0)):
            return x
        is_held |= misses > 0


def _shortest(rows: Array, gaps: Array) -> Array:
    """The shortest x with rows @ x >= gaps, for rows that are independent.

    Such rows can always be met, so a miss is an error of rounding. Nearly parallel rows amplify
    that, and it would pass for an empty set. One step of iterative refinement removes it.
    """
    x = _by_duality(rows, gaps)
    misses = gaps - rows @ x
    if (worst := misses.max()) > _TOLERANCE * _LEAST_SIZE:
        x += worst * _by_duality(rows, misses / worst)
    return x


def _by_duality(rows: Array, gaps: Array) -> Array:
    dual = np.vstack([rows.T, gaps])
    target = np.eye(1, len(dual), len(dual) - 1)[0]
    try:
        multipliers, residual = scipy.optimize.nnls(dual, target, maxiter=30 * len(gaps))
    except RuntimeError as error:
        raise SolverError(f"the projection on the linear limits failed: {error}") from error
    if abs(np.linalg.norm(dual @ multipliers - target) - residual) > _TOLERANCE:
        # On about 1 in 3,000 problems with parallel rows, nnls loses its factorization and gives a
        # wrong answer. The residual that it reports is then not that answer's. This one is slower.
        multipliers = scipy.optimize.lsq_linear(dual, target, (0, np.inf), "bvls", _ROUNDING).x
    binds = multipliers > _ROUNDING * multipliers.max()
    # The multipliers of nearly parallel rows are huge, so x comes from the rows themselves.
    Q, R = np.linalg.qr(rows[binds].T)
    return Q @ np.linalg.solve(R.T, gaps[binds])

"""A candidate's loop on the nodes of one circle, with its derivatives in the unknowns."""

import functools

import numpy as np

from ..._base.checks import Array
from ..._base.grids import Intervals
from . import tuning
from .barrier import Expansion
from .candidate import Candidate


class Circle:
    """A candidate's responses on the nodes of one circle."""

    def __init__(
        self,
        candidate: Candidate,
        radius: float,
        intervals: Intervals,
        coarser: "Circle | None" = None,
    ) -> None:
        """The nodes that a `coarser` circle has too are copied from it."""
        self.radius = radius
        self.intervals = intervals
        self.weights = intervals.weights
        self.affine = len(candidate.unknowns) - candidate.free
        angles = intervals.angles
        self._known: dict[bytes, tuple[Array, Array]] = {}
        if coarser is None:
            self.columns = candidate.columns(radius * np.exp(1j * angles))
        else:
            old = coarser.intervals.angles
            self.columns = coarser.columns.take(np.searchsorted(old, angles), axis=1, mode="clip")
            new = ~np.isin(angles, old)
            self.columns[:, new] = candidate.columns(radius * np.exp(1j * angles[new]))

    @property
    def points(self) -> Array:
        return self.radius * np.exp(1j * self.intervals.angles)

    @functools.cached_property
    def _rough(self) -> Array:
        """The columns for the Hessian, which only steers: in single precision if they are many."""
        return (
            self.columns.astype(np.complex64) if len(self.columns) > tuning.LARGE else self.columns
        )

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The loop's numerator and denominator. A step asks for the same two several times."""
        if (key := x.tobytes()) not in self._known:
            rows = self.columns.view(float)
            n = self.affine
            self._known = dict(list(self._known.items())[-3:])
            self._known[key] = (
                (x[:n] @ rows[:n]).view(complex),
                1 + (x[n:] @ rows[n:]).view(complex),
            )
        return self._known[key]

    def loop(self, x: Array) -> Array:
        return np.divide(*self.parts(x))

    def jacobian(self, x: Array) -> Array:
        """The change of the loop for each unknown."""
        top, bottom = self.parts(x)
        jacobian = self.columns / bottom
        jacobian[self.affine :] *= -top / bottom
        return jacobian

    def gradients(self, x: Array, slopes: Array) -> Array:
        """The gradient in the unknowns for each row of slopes."""
        (top, bottom) = self.parts(x)
        rows = self.columns.view(float)
        n = self.affine
        first, second = (
            np.conj(slopes * factor).view(float) for factor in (1 / bottom, -top / bottom**2)
        )
        return np.hstack([first @ rows[:n].T, second @ rows[n:].T])

    def hessians(self, x: Array, terms: Expansion) -> tuple[Array, Array]:
        """The part of the Hessian that curves upwards, and the rest."""
        (top, bottom) = self.parts(x)
        n = self.affine
        columns = self._rough
        turn, curves = terms.principal()
        jacobian = columns * (turn / bottom).astype(columns.dtype)
        jacobian[n:] *= -top / bottom
        rows = jacobian.view(columns.real.dtype)
        rest = np.zeros((len(x), len(x)))
        crossed = np.conj(columns[n:] * terms.slope / (turn * bottom)).view(float)
        rest[n:] = -crossed.astype(rows.dtype) @ rows.T
        rows *= np.sqrt(np.abs(curves)).astype(rows.dtype)
        up, down = (rows.compress(side, axis=1) for side in (curves > 0, curves < 0))
        return (up @ up.T).astype(float), rest + rest.T - down @ down.T


def turn_cosines(values: Array) -> Array:
    """The cosine of the angle through which each row turns from one node to the next."""
    products = values[:, 1:] * values[:, :-1].conj()
    return products.real / np.abs(products)

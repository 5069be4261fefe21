"""The certificate for a fixed Hessian, from the phase of F = (1 - L G) / (1 - mu G).

Along an eigenvector of the Hessian the loop is linear, with a gain h in [mu, L]. If its poles
lie inside the circle of the rate at mu and at L, one can leave only by crossing that circle, at
a point where F is real and negative. So it is enough that the phase of F stays within (-pi, pi).
Its values on a grid, and a bound on its second derivative, bound it everywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices
from .certificate import Certificate

_CHUNK = 2**16

# A margin for the error of computed eigenvalues: optimal designs have double ones, which carry half
# the digits. The proof is made on a circle that much smaller than the rate.
_SAFETY = 3e-8
_LIMIT = math.pi - 1e-11
_MOST_POINTS = 500_000


class EndPoles(NamedTuple):
    """The closed-loop poles at the curvatures mu and L.

    F is the ratio of the closed-loop characteristic polynomials at L and at mu, so two eigenvalue
    calls give it at every rate and frequency.
    """

    at_mu: Array
    at_L: Array

    @classmethod
    def of(cls, loop: Matrices, mu: float, L: float) -> "EndPoles":
        at_mu = np.linalg.eigvals(loop.closed(mu))
        return cls(at_mu, at_mu if mu == L else np.linalg.eigvals(loop.closed(L)))

    @property
    def radius(self) -> float:
        """No certified rate can be below this."""
        return float(np.abs(np.append(self.at_mu, self.at_L)).max(initial=0))

    def phase(self, rate: float, angles: Array) -> Array:
        """The phase of F, continuous in the angle, on a circle that encloses all the poles."""

        def turn(chunk: Array) -> Array:
            x = np.exp(-1j * chunk)[:, None] / rate
            # Both factors have positive real part, so their ratio's angle does not wrap.
            return np.angle((1 - x * self.at_L) * (1 - x * self.at_mu).conj()).sum(axis=1)

        return self._chunked(turn, angles)

    def bulge(self, rate: float, low: Array, high: Array) -> Array:
        """How far the phase can stray from its chord, between each pair of angles.

        A pole a, over the rate, adds at most (1 - |a|**2) / distance**3 to the second derivative.
        """
        poles = np.append(self.at_mu, self.at_L) / rate
        depth = 1 - np.abs(poles)

        def bound(chunk: Array) -> Array:
            middle = chunk.mean(axis=1, keepdims=True)
            width = np.diff(chunk)
            distance = np.maximum(depth, np.abs(np.exp(1j * middle) - poles) - width / 2)
            return width[:, 0] ** 2 / 8 * (distance**-3 @ (depth * (2 - depth)))

        return self._chunked(bound, np.column_stack([low, high]))

    def _chunked(self, function: Callable[[Array], Array], points: Array) -> Array:
        chunks = np.array_split(points, 1 + len(points) * len(self.at_mu) // _CHUNK)
        return np.concatenate([function(chunk) for chunk in chunks])

    def grid(self, rate: float, ratio: float) -> Array:
        """Angles in [0, pi] that close in on each pole geometrically, down to its distance."""
        poles = np.append(self.at_mu, self.at_L) / rate
        poles = poles[(poles.imag >= 0) & (np.abs(poles) > 0.5)]
        parts = [np.linspace(0, math.pi, 65)]
        for pole in poles:
            distance = max(1 - abs(pole), 1e-15)
            offsets = distance / 2 * ratio ** np.arange(math.log(0.5 / distance, ratio) + 1)
            offsets = offsets[offsets < max(4 * distance, 2 / len(poles))]
            parts.append(np.angle(pole) + np.concatenate([-offsets, [0], offsets]))
        return np.unique(np.clip(np.concatenate(parts), 0, math.pi))


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticCertificate(Certificate):
    """A proof that the closed-loop poles stay within the rate for every curvature in [mu, L].

    Attributes
    ----------
    grid : ndarray
        Angles from 0 to pi, fine enough to bound the phase of (1 - L G) / (1 - mu G).
    """

    grid: Array

    def _rate_flaw(self, loop: Matrices) -> str | None:
        if self.variation != "quadratic":
            return f"it covers only quadratics, not variation={self.variation!r}"
        grid = np.asarray(self.grid, float)
        if grid.ndim != 1 or len(grid) < 2 or (grid[0], grid[-1]) != (0, math.pi):
            return "the grid does not run from 0 to pi"
        poles = EndPoles.of(loop, self.mu, self.L)
        radius = self.rate - _SAFETY
        if not poles.radius < radius:
            return f"a closed-loop pole has modulus {poles.radius:.10g}"
        if not self._can_trust(loop, poles):
            return "rounding moves the closed-loop poles by more than their distance from the rate"
        phase = np.abs(poles.phase(radius, grid))
        bulge = poles.bulge(radius, grid[:-1], grid[1:])
        if not np.all((np.diff(grid) > 0) & (np.maximum(phase[:-1], phase[1:]) + bulge < _LIMIT)):
            return "the phase condition does not hold on the grid"
        return None

    def _can_trust(self, loop: Matrices, poles: EndPoles) -> bool:
        """Whether the computed poles are further inside the rate than rounding moves them.

        An algorithm that inverts a channel can have poles far more sensitive than double ones.
        The same loop with its states in other orders shows by how much.
        """
        if not np.tril(self.channel.A).any():  # A delay alone has nothing to invert.
            return True
        A, B, C, D = loop
        others = (Matrices(A.T, C.T, B.T, D), Matrices(A[::-1, ::-1], B[::-1], C[:, ::-1], D))
        radii = [poles.radius, *(EndPoles.of(other, self.mu, self.L).radius for other in others)]
        return 2 * max(radii) - min(radii) < self.rate


def find_grid(poles: EndPoles, rate: float, safety: float = _SAFETY) -> Array | None:
    """Split intervals until the phase condition is proved on all; None if it fails."""
    radius = rate - safety
    if not poles.radius < radius:
        return None
    grid = [np.array([0, math.pi])]
    # Each row is an interval that is still open: its two angles, and |phase| at each.
    intervals = np.append(grid[0], np.abs(poles.phase(radius, grid[0])))[None]
    while intervals[:, 2:].max() < _LIMIT and len(grid) < 60 and len(intervals) < _MOST_POINTS:
        bulge = poles.bulge(radius, intervals[:, 0], intervals[:, 1])
        low, high, at_low, at_high = intervals[intervals[:, 2:].max(axis=1) + bulge >= _LIMIT].T
        if not len(low):
            return np.sort(np.concatenate(grid))
        middle = (low + high) / 2
        grid.append(middle)
        at_middle = np.abs(poles.phase(radius, middle))
        intervals = np.hstack(
            [[low, middle, at_low, at_middle], [middle, high, at_middle, at_high]]
        ).T
    return None

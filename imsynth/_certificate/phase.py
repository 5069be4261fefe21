"""The phase of F = (1 - L G) / (1 - mu G) on the circle of a rate.

F is the ratio of the closed-loop characteristic polynomials at L and at mu, so two eigenvalue
calls give it at every rate and frequency.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices

_CHUNK = 2**16


class EndPoles(NamedTuple):
    """The closed-loop poles at the curvatures mu and L."""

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

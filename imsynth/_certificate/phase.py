"""The phase of F = (1 - L G) / (1 - mu G) on the circle of a rate.

F is the ratio of the closed-loop characteristic polynomials at L and at mu, so two eigenvalue
calls give it at every rate and frequency.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._systems import Matrices

_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class EndPoles:
    """The closed-loop poles at the curvatures mu and L."""

    at_mu: Array
    at_L: Array

    @classmethod
    def of(cls, loop: Matrices, mu: float, L: float) -> "EndPoles":
        return cls(np.linalg.eigvals(loop.closed(mu)), np.linalg.eigvals(loop.closed(L)))

    @property
    def radius(self) -> float:
        """No certified rate can be below this."""
        return float(max(np.abs(self.at_mu).max(), np.abs(self.at_L).max()))

    def phases(self, rate: float, angles: Array) -> tuple[Array, Array]:
        """Two rising functions of the angle, whose difference is the phase of F."""
        return _rising_phase(self.at_L / rate, angles), _rising_phase(self.at_mu / rate, angles)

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


def _rising_phase(roots: Array, angles: Array) -> Array:
    """The sum of arg(exp(jt) - root) - t/2, which rises with t for roots inside the unit circle."""
    chunks = np.array_split(angles, 1 + len(angles) * len(roots) // _CHUNK)
    turned = [np.angle(1 - np.outer(np.exp(-1j * chunk), roots)).sum(axis=1) for chunk in chunks]
    return np.concatenate(turned) + len(roots) * angles / 2

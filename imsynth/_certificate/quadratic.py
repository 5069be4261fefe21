"""The certificate for quadratics with a fixed Hessian.

Along an eigenvector of the Hessian the loop is linear, with a gain h in [mu, L]. If its poles
lie inside the circle of the rate at mu and at L, one can leave only by crossing that circle, at
a point where F is real and negative. So it is enough that the phase of F stays within (-pi, pi).
The phase is a difference of two rising functions, so its values on a grid bound it everywhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._systems import Matrices
from .certificate import Certificate
from .phase import EndPoles

# Room for the error of computed eigenvalues: optimal designs have double ones, which carry half
# the digits. The proof is made on a circle that much smaller than the rate.
_SAFETY = 3e-8
_MOST_POINTS = 500_000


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
        poles, radius = EndPoles.of(loop, self.mu, self.L), self.rate - _SAFETY
        if not poles.radius < radius:
            return f"a closed-loop pole has modulus {poles.radius:.10g}"
        if not np.all(np.diff(grid) > 0) or _unproven(*poles.phases(radius, grid)).any():
            return "the phase condition does not hold on the grid"
        return None


def _unproven(lead: Array, lag: Array) -> Array:
    """The intervals of the grid on which |lead - lag| < pi does not follow."""
    return ~(np.maximum(lead[1:] - lag[:-1], lag[1:] - lead[:-1]) < math.pi - 1e-11)


def find_grid(poles: EndPoles, rate: float, safety: float = _SAFETY) -> Array | None:
    """Split intervals until the phase condition is proved on all; None if it fails."""
    radius = rate - safety
    if not poles.radius < radius:
        return None
    grid = np.linspace(0, math.pi, 2 * len(poles.at_mu) + 1)
    phases = np.array(poles.phases(radius, grid))
    for _ in range(60):
        if len(grid) > _MOST_POINTS or np.abs(phases[0] - phases[1]).max() >= math.pi:
            return None
        open_intervals = np.flatnonzero(_unproven(*phases))
        if not len(open_intervals):
            return grid
        middles = (grid[open_intervals] + grid[open_intervals + 1]) / 2
        grid = np.insert(grid, open_intervals + 1, middles)
        phases = np.insert(phases, open_intervals + 1, poles.phases(radius, middles), axis=1)
    return None

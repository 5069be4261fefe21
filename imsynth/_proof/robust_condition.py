"""The robust dissipation inequality, one frequency at a time.

Let m = (L + mu) / 2, q = (L - mu) / (L + mu) and k = 1 - q**2. Let l be m times the nominal loop,
and w the radius of the ball over the nominal channel. With s the square of the D-scale, the
inequality holds where

    (q**2 + k c**2 s) * (1 + k |w l|**2 / s) / |1 - k l|**2  <  1.

The bound c is 1, or larger under a constraint. docs/method-plants.md derives this.
"""

import math
from typing import NamedTuple

import scipy.optimize

from .._base.checks import Array

# The least D-scale that is tried, as a share of the largest that can work.
_LEAST_SCALE = 1e-7


class RobustCondition(NamedTuple):
    """The condition for a sector of half width `q`, with the bound `c`."""

    q: float
    c: float

    @property
    def k(self) -> float:
        return (1 - self.q) * (1 + self.q)

    @property
    def widest(self) -> float:
        """The largest relative radius at which the loop can have a pole."""
        return math.sqrt(self.k) / self.c

    @property
    def log_scales(self) -> tuple[float, float]:
        """The range of log s. Above it, the condition fails wherever the loop's gain is small."""
        return math.log(_LEAST_SCALE / self.c**2), math.log(1 / self.c**2)

    def level(self, sensitivity: Array, uncertain: Array, scale: float) -> Array:
        """The left side, from |1 - k l|**-2 and from k |w l|**2 times that."""
        return (self.q**2 + self.k * self.c**2 * scale) * (sensitivity + uncertain / scale)

    def best_scale(self, sensitivity: Array, uncertain: Array) -> tuple[float, float]:
        """The s at which the highest level is lowest, and that level."""

        def highest(log_scale: float) -> float:
            return float(self.level(sensitivity, uncertain, math.exp(log_scale)).max())

        options = {"xatol": 1e-7}
        found = scipy.optimize.minimize_scalar(highest, bounds=self.log_scales, options=options)
        return math.exp(found.x), float(found.fun)

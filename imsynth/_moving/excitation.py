"""How large the regressors have been, and what to do when one wakes up.

A coefficient that was fitted while its regressor was tiny is noise divided by that regressor. It
would throw z far off once the regressor grows. So each time a regressor's peak has grown tenfold,
its coefficient is tested against the recent errors, and goes back to its first value if it fails.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array

_GROWTH = 10.0
# Regressors may differ in size by this much and still be treated alike.
_LEAST_SCALE = 1e-6
# A coefficient stays if it has moved by more than this many standard errors.
_SIGNIFICANT = 5.0
# The number of steps over which the error is averaged.
_MEMORY = 20


class Excitation(NamedTuple):
    """Each regressor's peak, its peak when it was last tested, and the recent RMS error of z."""

    peaks: Array
    tested: Array
    error: float = 0.0

    @classmethod
    def of(cls, regressor: Array) -> "Excitation":
        return cls(np.abs(regressor), np.abs(regressor))

    @property
    def scales(self) -> Array:
        """The peaks. A regressor that has always been 0 is taken to be like the largest."""
        largest = self.peaks.max() or 1.0
        return np.where(self.peaks > 0, np.maximum(self.peaks, _LEAST_SCALE * largest), largest)

    def after(self, error: float) -> "Excitation":
        """With a new error in the mean. The first one stands for all before it."""
        share = 1 / _MEMORY if self.error else 1.0
        mean = math.hypot(self.error * math.sqrt(1 - share), error * math.sqrt(share))
        return self._replace(error=mean)

    def seeing(self, regressor: Array) -> tuple["Excitation", Array]:
        """With the next regressor, and the indices of those that are due for the test."""
        peaks = np.maximum(self.peaks, np.abs(regressor))
        due = peaks > _GROWTH * self.tested
        seen = Excitation(peaks, np.where(due, peaks, self.tested), self.error)
        return seen, np.flatnonzero(due & (self.peaks > 0))

    def noise_limits(self, inflation: Array) -> Array:
        """The change of each coefficient that the recent errors can explain.

        `inflation` is the factor by which a likeness of the regressors raises its standard error.
        """
        return _SIGNIFICANT * self.error * inflation / np.where(self.peaks > 0, self.peaks, np.inf)

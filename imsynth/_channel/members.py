"""The frequency responses of the members of a set."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.grids import Intervals
from .._base.systems import Evaluator, Matrices

# A measured response adds at most this many of its own frequencies to a grid.
_MOST_MEASURED = 600


class Members:
    """Square models and measured responses, evaluated together."""

    def __init__(self, models: Sequence[Matrices], measured: Sequence[Measured]) -> None:
        self.models = [Evaluator(model) for model in models]
        self.measured = measured
        self.poles = np.concatenate([model.poles for model in self.models])

    def at(self, angles: Array, radius: float = 1.0) -> Array:
        """The responses on a circle, indexed by member, angle, row and column.

        A measured response is known on the unit circle only, and stands for itself on any other.
        """
        points = radius * np.exp(1j * angles)
        modelled = [model.matrices(points) for model in self.models]
        return np.array([*modelled, *(self._between(each, angles) for each in self.measured)])

    def _between(self, measured: Measured, angles: Array) -> Array:
        """Straight lines join the data. Beyond it, it keeps its offset from the first model."""
        interpolate = functools.partial(np.interp, angles, measured.angles)
        values = np.apply_along_axis(interpolate, 0, measured.values)
        nearest = np.clip(angles, measured.angles[0], measured.angles[-1])
        outside = nearest != angles
        if outside.any():
            first = self.models[0].matrices
            values[outside] += first(np.exp(1j * angles[outside]))
            values[outside] -= first(np.exp(1j * nearest[outside]))
        return values

    @property
    def measured_angles(self) -> Array:
        """Frequencies at which there are data, thinned where there are very many."""
        thinned = [each.angles[:: 1 + len(each.angles) // _MOST_MEASURED] for each in self.measured]
        return np.unique(np.concatenate([np.zeros(0), *thinned]))

    def grid(self, radius: float, *poles: Array) -> Array:
        """Angles in (0, pi) that resolve the members on a circle, and any other `poles`."""
        intervals = Intervals.resolving(np.concatenate([self.poles, *poles]), radius)
        lowest = min(1e-3, intervals.angles[0])
        # A delay has all its poles at the origin, and turns once for each of them.
        turns = max(len(model.poles) for model in self.models)
        even = np.linspace(0, math.pi, 60 + 4 * turns)
        parts = [intervals.angles, np.geomspace(lowest, 3, 80), even, self.measured_angles]
        angles = np.unique(np.concatenate(parts))
        return angles[(angles > 0) & (angles < math.pi)]


def importance(angles: Array) -> Array:
    """Weights for a mean over rising angles: half on a linear axis, and half on a logarithmic."""
    linear = np.gradient(angles)
    logarithmic = np.gradient(np.log(angles))
    return (linear / linear.sum() + logarithmic / logarithmic.sum()) / 2

"""Whether a running loop diverges, judged from the size of its gradients alone.

An unstable loop sets a new record again and again, at an even pace. A step of the optimizer sets
its records at once, and a ramp or a filter's onset sets them ever more slowly.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg.blas

from .._base.checks import Array

# The gradient must have grown by this factor, in at least this many jumps of like size.
_GROWTH = 1e4
_JUMPS = 5
# The last third of the growth may take this many times as long as the first. Growth as a power of
# time is slower than that up to the power 15.
_SLOWING = 1.5
# No third may take more than this many times as long as another. An oscillation makes them uneven.
_UNEVEN = 3.0
_RECORDS_KEPT = 64

CAUSES = (
    "The usual causes are a reversed sign, since the gradient is the measurement minus the "
    "setpoint, and a secondary path that is not the delay or channel that was given"
)


class GrowthWatch(NamedTuple):
    """The steps at which the gradient's norm doubled its last record, and those records.

    `memory` is the number of steps that a step of the optimizer may take to pass the channel.
    `scale` is the size that the regressors had when the records began.
    """

    memory: int
    scale: float = 0.0
    steps: tuple[int, ...] = ()
    records: tuple[float, ...] = ()

    def after(self, step: int, gradient: Array, scale: float) -> "GrowthWatch":
        """The watch once it has seen this gradient. It is the same object if no record fell."""
        if scale > 2 * self.scale:
            # The optimizer grows with its regressors, so the old records show nothing.
            return GrowthWatch(self.memory, scale).after(step, gradient, scale)
        norm = scipy.linalg.blas.dnrm2(gradient)
        if not 2 * (self.records[-1] if self.records else 0) < norm < math.inf:
            return self
        kept = slice(-_RECORDS_KEPT, None)
        return self._replace(steps=(*self.steps[kept], step), records=(*self.records[kept], norm))

    def onset(self) -> int | None:
        """The step since which the gradient has grown exponentially, or None if it has not."""
        levels = np.log(self.records)
        for first in reversed(range(len(levels) - _JUMPS)):
            growth = levels[-1] - levels[first]
            if growth < math.log(_GROWTH) or self.steps[-1] - self.steps[first] <= self.memory:
                continue
            if np.diff(levels[first:]).max() > growth / (_JUMPS - 1):
                continue
            thirds = np.linspace(levels[first], levels[-1], 4)
            times = np.diff(np.interp(thirds, levels, self.steps))
            if times[-1] <= _SLOWING * times[0] and times.max() <= _UNEVEN * times.min():
                return self.steps[first]
        return None

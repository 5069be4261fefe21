"""An H-infinity predictor of the optimizer, whose model may change in any way at every step.

It estimates the optimizer and its last increments, newest first. A model predicts the next
increment from those. With x for the estimate's error and V = x' inv(P) x, a step adds to V no more
than the square of the model's miss, and a gradient lowers V in proportion to the square of the
error at which it was taken. See "A model that is learned" in docs/method-plants.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices, square_factor
from .covariance import Covariance

# The share of 1 - q**2 that pays for the bound on the error's energy. Less of it lowers the error
# on the records of benchmarks/self_tuning.py by 1% at most, and loosens the bound in proportion.
SLACK = 0.1
# No model may take the optimizer's variance above this. The factor's entries are then below 1e10,
# so that rounding leaves six digits of the unit variance that each step adds.
MOST_VARIANCE = 1e20
# The factor gains a column a step. With this many spare, squaring it costs a tenth of a step.
_SPARE_COLUMNS = 32
# P grows all through a delay before a gradient answers. Behind this many steps a gradient has half
# its weight, and P never grows by more than e to this power. A higher number gains a few percent
# on smooth records, and loses more than that on rough ones.
_HALVING_DELAY = 4
RANDOM_WALK = np.zeros(0)


def widened(q: float) -> float:
    """The sector's radius for which the filter is made, a little above the true radius q."""
    return math.sqrt(q**2 + SLACK * (1 - q**2))


class HistoryFilter(NamedTuple):
    """The filter between two steps. No method changes it.

    Attributes
    ----------
    estimate : the optimizer above its increments, with a column for each variable.
    factor : a factor of P, which all variables share.
    points : each z whose gradient is still in the delay, oldest first.
    scales : the s of each of those, or 0 if it is from before the start.
    peak : the largest s so far.
    """

    estimate: Array
    factor: Array
    points: Array
    scales: Array
    peak: float

    @classmethod
    def at_rest(cls, z0: Array, lags: int, delay: int) -> HistoryFilter:
        """The start, as if the optimizer had stood at z0 until now."""
        size = 1 + max(lags, delay)
        estimate = np.vstack([z0, np.zeros((size - 1, len(z0)))])
        factor = _with_miss(np.zeros((size, 0)))
        return cls(estimate, factor, np.tile(z0, (delay, 1)), np.zeros(delay), 0.0)

    @property
    def most_columns(self) -> int:
        """The width that the factor never passes."""
        return len(self.factor) + _SPARE_COLUMNS

    @property
    def measured_point(self) -> Array | None:
        """The z whose gradient arrives now; None if that is from before the start."""
        if not len(self.points):
            return self.estimate[0]
        return self.points[0] if self.scales[0] else None

    def corrected(self, pull: Array | None, q: float, weight: float) -> HistoryFilter:
        """After the gradient over m that arrives now. `weight` is theta for no delay."""
        if pull is None:
            # A gradient of 0 lies in the sector of radius 1, and tells nothing.
            pull, q = np.zeros(self.estimate.shape[1]), 1.0
        gain, factor, scale = self._update(q, weight)
        peak = max(self.peak, scale)
        if not len(self.points):
            estimate = self.estimate - gain[:, None] * pull
            return HistoryFilter(estimate, factor, self.points, self.scales, peak)
        innovation = self.points[0] - self._row(len(self.points)) @ self.estimate - pull
        estimate = self.estimate + gain[:, None] * innovation
        points = np.vstack([self.points[1:], self.estimate[0]])
        return HistoryFilter(estimate, factor, points, np.append(self.scales[1:], scale), peak)

    def _update(self, q: float, weight: float) -> tuple[Array, Array, float]:
        """The gain, the factor after the gradient, and the s of the present z."""
        delay = len(self.points)
        theta = weight * _HALVING_DELAY / (_HALVING_DELAY + delay)
        present = self._row(0)
        scale = float(self.factor[0] @ self.factor[0]) / theta
        P = Covariance(self.factor, 1.0)
        if not delay:
            # The inflation and the measurement are along the same row, so they are one update.
            information = q**2 + theta * (1 - q**2)
            gain = P.gain(present, 0.0) * (theta / information)
            return gain, P.informed(present, 0.0, q / math.sqrt(information)).factor, scale
        P = P.informed(present, 0.0, 1 / math.sqrt(1 - theta))
        if not (noise := q**2 * self.scales[0]):
            return np.zeros(len(present)), P.factor, scale
        row = self._row(delay)
        return P.gain(row, noise), P.informed(row, noise, 0.0).factor, scale

    def _row(self, age: int) -> Array:
        """The optimizer of so many steps ago is the present one less the increments since."""
        row = np.zeros(len(self.factor))
        row[0] = 1
        row[1 : 1 + age] = -1
        return row

    def allowed(self, model: Array) -> Array:
        """The model, or the random walk if the model would take the variance above its cap."""
        ahead = self.factor[0] + model @ self.factor[1 : 1 + len(model)]
        return model if ahead @ ahead + 1 <= MOST_VARIANCE else RANDOM_WALK

    def predicted(self, model: Array) -> HistoryFilter:
        """One step later. The model's entries weigh the last increments, newest first."""
        model = self.allowed(model)
        factor = _ahead(self.factor, model)
        if factor.shape[1] >= self.most_columns:
            factor = square_factor(factor)
        estimate = _ahead(self.estimate, model)
        return HistoryFilter(estimate, _with_miss(factor), self.points, self.scales, self.peak)

    def settled(
        self, model: Array, q: float, weight: float, tolerance: float, most_steps: int
    ) -> tuple[Matrices, bool]:
        """The algorithm from the gradient over m to z if the model stayed; whether it settled."""
        delay = len(self.points)
        size = 1 + max(len(model), delay)
        factor = square_factor(self.factor[:size])
        own = HistoryFilter(np.zeros((size, 0)), factor, np.zeros((delay, 0)), self.scales, 0.0)
        gain = np.zeros(size)
        for _ in range(0, most_steps, size + _SPARE_COLUMNS):
            for _ in range(size + _SPARE_COLUMNS):
                own = own.corrected(np.zeros(0), q, weight).predicted(model)
            before, gain = gain, own._update(q, weight)[0]
            if np.abs(gain - before).max() <= tolerance * np.abs(gain).max():
                return own._with_gain(model, gain), True
        return own._with_gain(model, gain), False

    def _with_gain(self, model: Array, gain: Array) -> Matrices:
        """The states are the estimate, and then each z that is in the delay, newest first."""
        size = len(gain)
        order = size + len(self.points)
        states = np.eye(order)
        measured_point = states[-1] if len(self.points) else states[0]
        innovation = measured_point - self._row(len(self.points)) @ states[:size]
        estimate = _ahead(states[:size] + np.outer(gain, innovation), model)
        points = np.vstack([states[0], states[size:]])[:-1]
        B = np.pad(_ahead(-gain[:, None], model), ((0, order - size), (0, 0)))
        return Matrices.strictly_proper(np.vstack([estimate, points]), B, states[:1])


def _ahead(rows: Array, model: Array) -> Array:
    """The model's state matrix times these rows."""
    increment = model @ rows[1 : 1 + len(model)]
    result = np.empty(rows.shape)
    result[0] = rows[0] + increment
    result[1:2] = increment
    result[2:] = rows[1:-1]
    return result


def _with_miss(factor: Array) -> Array:
    """With a column for the model's miss, which moves the optimizer and its newest increment."""
    miss = np.zeros((len(factor), 1))
    miss[:2] = 1
    return np.concatenate([factor, miss], axis=1)

"""A predictor of the optimizer, and the autoregression that it learns as it runs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg.blas

from .._base.checks import Array
from .._base.systems import Matrices, square_factor
from .._records.autoregression import fit_autoregression
from .covariance import Covariance

# The fraction of 1 - q**2 that pays for the bound on the error's energy. Less of it lowers the
# error on the records of benchmarks/self_tuning.py by 1% at most, and loosens the bound in
# proportion.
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

# No fit is made on fewer samples than this.
LEAST_SAMPLES = 8
# A fit is due once the samples, or the energy of their gradients, have grown by one part in this
# many, and after the longest wait in any case. Waiting twice as long saves a tenth of the time,
# and follows a change later.
_GROWTH = 8
_LONGEST_WAIT = 64
# A gradient of this many times all those in memory causes a fresh start. And a fit starts after the
# last one that was this many times all of the recent ones. A higher factor is slower to forget an
# upset, and a lower one drops data of a steady motion.
_LOUD = 3.0
# The recent steps are the last third, and at most this many, or as many as all the lags need.
_RECENT = 200
# The oldest samples fade in over this fraction of a fit. With none, the last of a transient biases
# Burg's method, and leaves several times the error on pure tones.
_TAPER = 0.3
# White noise of this fraction of the recent sizes is added to the samples, so that a model is no
# sharper than they can be trusted. With none, it learns the loop's own ringing where L/mu is large.
# More slows a model of few lags on pure tones.
_DOUBT = 0.05
# The least weight of a gradient, for a motion that is all noise. A lower one is slow to follow a
# drift that sets in.
_LEAST_WEIGHT = 0.3
# The weight just after an upset, which may be a lone pulse. At 1 the loop would ring at the
# curvature L. A lower one is slower after a step at the curvature mu.
_FRESH_WEIGHT = 0.5
# At the curvature mu the loop pulls z back by only 1 - q a step, and the samples are nearly z
# itself. With less decay than this, successive fits can sustain an oscillation of z that grows
# without end. So the model's poles are drawn in by what is lacking, from L/mu = 1,200 on.
_LEAST_DECAY = 1.5e-3
# More variables than this are fitted through this many fixed mixtures, so that neither the window
# nor the cost of a fit grows with them.
_MOST_COLUMNS = 16
# What stands for the size of a gradient that was lost.
_LOST = -1.0


def widened(q: float) -> float:
    """The sector's radius for which the filter is made, a little above the true radius q."""
    return math.sqrt(q**2 + SLACK * (1 - q**2))


class HistoryFilter(NamedTuple):
    """The filter between two steps. No method changes it.

    It estimates the optimizer and its last increments, newest first. A model predicts the next
    increment from those. With x for the estimate's error and V = x' inv(P) x, a step adds to V no
    more than the square of the model's miss, and a gradient lowers V in proportion to the square of
    the error at which it was taken. See "A model that is learned" in docs/method-plants.md.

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


class Learned(NamedTuple):
    """What has been learned.

    Attributes
    ----------
    model : the weights of the last increments in the next one, newest first.
    samples : the number of samples that were fitted.
    deviation, increment : the RMS of the model's misses and of the increments, for one variable.
    weight : theta, the weight of a gradient.
    """

    model: Array = RANDOM_WALK
    samples: int = 0
    deviation: float = 0.0
    increment: float = 0.0
    weight: float = 1.0


class Learner(NamedTuple):
    """The samples and their fit. A step writes only to a row of `window` that is not in use.

    A sample is z - w / m. It differs from the optimizer by at most q times the error, so the size
    of its gradient w says how far it can be trusted. That size also decides which samples are
    fitted. The constants were chosen on the records and the upsets of benchmarks/self_tuning.py.

    Attributes
    ----------
    window : a ring with one spare row. A row has the size of a gradient over m, and its sample.
    head : the index of the spare row.
    kept : the number of samples since the last fresh start, up to the memory.
    waited : the number of samples since the last fit.
    old_norm, new_norm : the norm of the sizes behind the last fit, and of those since.
    loudest : the largest size in memory at the last fit.
    """

    most_lags: int
    mixtures: Array | None
    window: Array
    head: int = 0
    kept: int = 0
    waited: int = 0
    old_norm: float = 0.0
    new_norm: float = 0.0
    loudest: float = 0.0
    fit: Learned = Learned()

    @classmethod
    def empty(cls, most_lags: int, memory: int, variables: int) -> Learner:
        mixtures = None
        if variables > _MOST_COLUMNS:
            # The stream of a RandomState is the same in every release of NumPy.
            mixtures = np.random.RandomState(0).normal(size=(_MOST_COLUMNS, variables))
            mixtures /= math.sqrt(variables)
        return cls(most_lags, mixtures, np.zeros((memory + 1, 1 + min(variables, _MOST_COLUMNS))))

    @property
    def memory(self) -> int:
        return len(self.window) - 1

    def last(self, count: int) -> Array:
        """A copy of the last rows, oldest first."""
        rows = np.arange(self.head - min(count, self.memory), self.head)
        return self.window.take(rows, axis=0, mode="wrap")

    def after(self, point: Array, pull: Array | None, q: float) -> Learner:
        """With the gradient over m at this point. A lost one leaves the point as the sample."""
        sample = point if pull is None else point - pull
        size = _LOST if pull is None else scipy.linalg.blas.dnrm2(pull)
        self.window[self.head, 0] = size
        self.window[self.head, 1:] = sample if self.mixtures is None else self.mixtures @ sample
        own = self._replace(
            head=(self.head + 1) % len(self.window),
            kept=min(self.kept + 1, self.memory),
            waited=self.waited + 1,
            new_norm=math.hypot(self.new_norm, max(size, 0.0)),
        )
        if pull is None:
            return own
        # Under gradient descent the size would be an increment, so below that a fresh start loses.
        root = math.sqrt(len(pull))
        if size > max(_LOUD * own.loudest, own.fit.increment * root):
            # A fit would take this one sample for a whole spectrum, so start afresh.
            weight = _FRESH_WEIGHT if own.fit.samples else 1.0
            return own._replace(kept=1)._with(Learned(deviation=size / root, weight=weight))
        has_grown = own.new_norm > own.old_norm / math.sqrt(_GROWTH)
        is_due = has_grown or own.waited >= min(own.kept / _GROWTH, _LONGEST_WAIT)
        if is_due and own.kept >= LEAST_SAMPLES:
            return own._with(own._fitted(q, len(pull)))
        return own

    def _with(self, fit: Learned) -> Learner:
        # All the sizes in memory count as the loudest, so that a burst which recurs is learned.
        sizes = np.maximum(self.last(self.memory)[:, 0], 0.0)
        norm = scipy.linalg.blas.dnrm2(sizes[-max(fit.samples, 1) :])
        loudest = float(sizes.max())
        return self._replace(waited=0, old_norm=norm, new_norm=0.0, loudest=loudest, fit=fit)

    def _fitted(self, q: float, variables: int) -> Learned:
        rows = self.last(self.kept)
        recent = min(max(self.kept // 3, LEAST_SAMPLES), max(_RECENT, 3 * self.most_lags))
        loud = np.flatnonzero(rows[:, 0] > _LOUD * _measured_sizes(rows)[-recent:].max())
        rows = rows[loud.max(initial=-1) + 1 :]
        sizes = _measured_sizes(rows)
        noise = _DOUBT * _rms(sizes[-recent:]) / math.sqrt(variables)
        samples = np.random.default_rng(1).normal(rows[:, 1:], noise)
        # Gradients that fall at the rate of gradient descent show no motion, only the transient.
        most_lags = 0 if np.all(sizes[1:] <= q * sizes[:-1]) else self.most_lags
        polynomial, deviation = fit_autoregression(samples, 1, most_lags, _TAPER)
        radius = min(1 + (1 - q) - _LEAST_DECAY, 1.0)
        model = -polynomial[1:] * radius ** np.arange(1, len(polynomial))
        increments = np.diff(samples, axis=0)
        weight = _weight(increments / deviation) if deviation and len(model) else 1.0
        return Learned(model, len(rows), deviation, _rms(increments), weight)


def _measured_sizes(rows: Array) -> Array:
    return rows[rows[:, 0] != _LOST, 0]


def _rms(values: Array) -> float:
    """It neither overflows nor underflows, whatever the unit."""
    return scipy.linalg.blas.dnrm2(values.ravel()) / math.sqrt(values.size)


def _weight(increments: Array) -> float:
    """The weight of a gradient: 1, less the fraction of the motion that looks like white noise.

    A full step overshoots at a high curvature, which only amplifies such noise. Its successive
    increments have the correlation -1/2, and further lags explain little more of them.
    The increments are in the unit of the model's misses.
    """
    power = float(np.mean(increments**2))
    correlation = float(np.sum(increments[1:] * increments[:-1])) / (power * increments.size)
    unexplained = min(1 / (power * (1 - correlation**2)), 1.0)
    return min(max(1 + 2 * correlation * unexplained, _LEAST_WEIGHT), 1.0)

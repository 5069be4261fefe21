"""The error and the move of a loop, and the cost of passing the cap on its sensitivity."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.grids import Intervals, ratio, squared
from ..._base.systems import eigenvalues
from ..._loop.closed_loops import closest_curvature
from ..._model.plant import channel_of
from ..._motion.score import step_power
from . import tuning
from .barrier import Expansion
from .goal import Goal
from .newton import penalty_above

# Rounding scatters a repeated pole of the channel by up to this distance.
_ON_A_POLE = 1e-5


class Cases:
    """At each of some angles, the gains g for which the sensitivity is 1 / (1 - g G).

    G is the nominal loop. A multivariable member counts through its eigenvalues in the error, and
    through a disc around the nominal channel in the cap. Only the search makes that approximation.
    """

    def __init__(self, goal: Goal, angles: Array) -> None:
        self.kappa = goal.kappa
        self._angles = angles
        self._channel = channel = channel_of(goal.plant)
        cover = channel.cover
        self.ratios = self.capped_ratios = np.ones((1, 1))
        self.spread = self.capped_spread = np.zeros(1)
        if not channel.is_exact:
            points = np.exp(1j * angles)
            values = cover.members.at(angles)
            centre = cover.centre(points)
            ratios = eigenvalues(values) / centre[:, None]
            ratios = np.take_along_axis(ratios, np.argsort(np.angle(ratios)), axis=-1)
            self.ratios = self.capped_ratios = np.hstack(list(ratios)).T
            self.spread = self.capped_spread = np.abs(cover.relative(points))
            if cover.channels.size > 1:
                self.capped_ratios = np.ones((1, 1))
                self.capped_spread = cover.widths(angles)
        self.curvatures = np.repeat(goal.curvatures, len(self.ratios))[:, None]
        self._gains = self.curvatures * np.tile(self.ratios, (len(goal.curvatures), 1))

    def through(self, variances: Mapping[int, float]) -> Array:
        """In each case, what multiplies |S - 1|**2 for noises that pass these powers of C."""
        passed = (v * self.squared_channel**p if p else v for p, v in variances.items())
        return sum(passed, np.zeros((1, 1))) / self.curvatures**2

    @functools.cached_property
    def squared_channel(self) -> Array:
        """|C|**2 in each case."""
        channel = self._channel
        nominal = channel.gain * ratio(np.exp(1j * self._angles), channel.zeros, channel.poles)
        return np.abs(nominal * self._gains / self.curvatures) ** 2 + 1e-200

    def for_error(self, G: Array) -> Array:
        """A row for each curvature that counts and each member."""
        return _towards_critical(self._gains, G, self.spread)

    def for_cap(self, G: Array) -> Array:
        """A row for each member, at the curvature where its sensitivity is largest."""
        ratios = self.capped_ratios
        spread = self.capped_spread
        curvatures = closest_curvature(1.0, ratios * G, 1, self.kappa, spread)
        return _towards_critical(curvatures * ratios, G, spread)


def _towards_critical(gains: Array, G: Array, spread: Array) -> Array:
    """The gains, each moved by `spread` times its size so that 1 - g G is least."""
    if not spread.any():
        return gains
    # With no gain, as at the start of a search, every direction is as bad.
    G = np.where(G == 0, 1e-100, G)
    distances = 1 - gains * G
    shares = np.minimum(spread * np.abs(gains * G / distances), 1 - 1 / tuning.MOST_AMPLIFICATION)
    return gains + shares * distances / G


class MeanSquares(NamedTuple):
    """In each case, the sum over the nodes of on_S |S|**2 + on_T |S - 1|**2, plus `fixed`."""

    on_S: Array | None
    on_T: Array | None
    fixed: Array | float = 0.0

    def of(self, S: Array) -> Array:
        total = self.fixed
        if self.on_S is not None:
            total = total + squared(S) @ self.on_S
        if self.on_T is not None:
            total = total + np.sum(self.on_T * squared(S - 1), axis=1)
        return np.asarray(total)

    def derivatives(self, S: Array) -> tuple[Array, Array]:
        """At each node, the derivative in conj(S), and the weight of |dS|**2."""
        on_S, on_T = (np.zeros(1) if weights is None else weights for weights in self[:2])
        return (on_S + on_T) * S - on_T, on_S + on_T


class ErrorCost:
    """The error, the move and the cap, from the loop's values on the nodes of the unit circle.

    An algorithm whose poles all move could invert a stop band of the channel. `guarded` adds a
    fictitious noise behind the channel, which makes that cost something.
    """

    def __init__(self, goal: Goal, intervals: Intervals, guarded: bool = False) -> None:
        self.goal = goal
        self.weights = intervals.weights
        self._cap_weights = np.sqrt(self.weights)
        self.cases = Cases(goal, intervals.angles)
        motion = goal.motion.density(intervals.angles) * self.weights
        noise = self.cases.through(goal.noise.in_error) * self.weights
        noise = noise * goal.noise.error_gain(self.cases.curvatures) ** 2
        channel = channel_of(goal.plant)
        if guarded and len(channel.poles):
            keys = np.array(goal.key_angles)
            # A plant that integrates has no finite gain at its pole, so that is taken beside it.
            is_pole = np.abs(np.exp(1j * keys)[:, None] - channel.poles).min(axis=1) < _ON_A_POLE
            angles = np.append(intervals.angles, keys + is_pole * (1 - goal.model_radius))
            gains = np.abs(ratio(np.exp(1j * angles), channel.zeros, channel.poles))
            inverse = gains[len(self.weights) :].min() / gains[: len(self.weights)]
            power = goal.variance * (tuning.SENSOR_NOISE * inverse / goal.q) ** 2
            noise = noise + power * self.weights
        self.error = MeanSquares(motion, noise if noise.any() else None)
        self.move = self._move(intervals.angles, motion) if goal.move_cap < math.inf else None

    def _move(self, angles: Array, motion: Array) -> MeanSquares:
        """The squared move, over that which the search aims at."""
        goal = self.goal
        power = goal.noise.motion_power
        gains = goal.noise.plant_gain(self.cases.curvatures)
        aim = ((1 - tuning.MOVE_MARGIN) * goal.move_cap) ** 2
        on_T = self.cases.through(goal.noise.in_command) * self.weights
        if not goal.has_stand_in:
            on_T = on_T + motion * self.cases.squared_channel**power / gains**2
        # A pure tone is followed exactly, whatever the algorithm.
        lines, variances = np.reshape([(1.0, 0.0), *goal.motion.lines], (-1, 2)).T
        of_lines = Cases(goal, lines).squared_channel ** power @ (variances * step_power(lines))
        of_lines = of_lines / np.ravel(gains) ** 2
        return MeanSquares(
            None, on_T * step_power(angles) / aim, of_lines / aim + tuning.LEAST_MOVE
        )

    def sensitivities(self, G: Array) -> tuple[Array, Array]:
        """The gain and the sensitivity in each case."""
        gains = self.cases.for_error(G)
        return gains, np.reciprocal(1 - gains * G)

    def move_of(self, G: Array) -> float:
        """The worst RMS move, for a goal that caps it."""
        assert self.move
        share = math.sqrt(self.move.of(self.sensitivities(G)[1]).max())
        return share * (1 - tuning.MOVE_MARGIN) * self.goal.move_cap

    def log_error(self, G: Array) -> float:
        """The logarithm of the worst mean square error."""
        return math.log(self.error.of(self.sensitivities(G)[1]).max())

    def of(self, G: Array) -> tuple[float, float]:
        """That logarithm, and the cost of passing the caps."""
        excess = self.cap(G, 1.0, 0.0)
        if self.move:
            over = math.log(self.move.of(self.sensitivities(G)[1]).max())
            excess += tuning.MOVE_WEIGHT * max(over, 0) ** 2
        return self.log_error(G), excess

    def cap(self, G: Array, penalty: float, softness: float) -> float:
        """The squared excess of log |S| over the cap, at each node's worst curvature.

        `softness` rounds off its onset. Peaks are narrow, so narrow intervals weigh more than
        usual.
        """
        _, _, over, width = self._over_cap(G, softness)
        return penalty * float(np.sum(rounded_excess(over, width) ** 2 @ self._cap_weights))

    def cap_expansion(self, G: Array, penalty: float, softness: float) -> Expansion:
        """The same, to second order at each node."""
        gains, distances, over, width = self._over_cap(G, softness)
        _, once, twice = penalty_above(over, width)
        weight = penalty * self._cap_weights
        slope = gains / distances
        log_size = Expansion(slope, np.zeros(1), slope**2 / 2)
        parts = log_size.through(weight * once, weight * twice)
        return Expansion(*(part.sum(axis=0) for part in parts))

    def _over_cap(self, G: Array, softness: float) -> tuple[Array, Array, Array, float]:
        """The worst gains g, 1 - g G, log |S| less the cap's, and the width of the onset."""
        gains = self.cases.for_cap(G)
        distances = 1 - gains * G
        room = math.log(self.goal.cap)
        over = tuning.CAP_MARGIN * min(room, 1) - room - np.log(squared(distances) + 1e-300) / 2
        return gains, distances, over, softness * min(room, 1)


def rounded_excess(over: Array, softness: float) -> Array:
    """The positive part, rounded off by `softness`."""
    return (over + np.sqrt(over**2 + softness**2)) / 2

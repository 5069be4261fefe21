"""The logarithm of the worst error, with the condition and the caps as added costs."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.grids import Intervals, ratio, squared
from .._base.systems import Matrices, eigenvalues
from .._loop.closed_loops import closest_curvature
from .._model.plant import channel_of
from .._motion.score import step_power
from . import tuning
from .class_condition import Barrier, Expansion
from .goal import Goal
from .newton import Stage, WorstCase, penalty_above
from .scalar_candidate import Candidate, Circle, turn_cosines

# The mirror image of a smaller pole is so far away that it adds nothing to the gradient.
_NEGLIGIBLE = 1e-6
# Rounding scatters a repeated pole of the channel by up to this distance.
_ON_A_POLE = 1e-5

# A step may not turn the characteristic function by over a radian at any node.
_TAN_1 = math.tan(1)


# A function's value and its two derivatives.
_Shape = Callable[[float], tuple[float, float, float]]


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


class PoleSet(NamedTuple):
    """The closed-loop poles at a curvature, which must stay within a radius.

    At the curvature 0 they are the algorithm's free poles.
    """

    curvature: float
    radius: float


class PoleBarrier:
    """The barrier for several sets of poles, each divided by its number of poles.

    A pole that a zero nearly cancels hardly shows at the nodes, so it can drift to the circle and
    stall the search. For poles p in units of the radius, the barrier is
    -sum(log(1 - p_i conj(p_j))). It is smooth also where poles meet. Its gradient needs the
    characteristic function only at the poles' mirror images in the circle.
    """

    def __init__(self, candidate: Candidate, channel: Matrices, sets: list[PoleSet]) -> None:
        self.candidate = candidate
        self.channel = channel
        self.sets = sets
        self._latest: tuple[bytes, list[Array]] = (b"", [])

    def _poles(self, x: Array) -> list[Array]:
        """The poles of each set, in units of its radius."""
        if self._latest[0] != x.tobytes():
            closing = any(curvature for curvature, _ in self.sets)
            loop = (
                self.candidate.at(x).algorithm().behind(self.channel) if closing else self.channel
            )
            poles = [
                (np.linalg.eigvals(loop.closed(h)) if h else self.candidate.free_poles(x)) / radius
                for h, radius in self.sets
            ]
            self._latest = (x.tobytes(), poles)
        return self._latest[1]

    def value(self, x: Array) -> float:
        """It is infinite if a pole lies outside its circle."""
        total = 0.0
        for poles in self._poles(x):
            if not np.all(np.abs(poles) < 1):
                return math.inf
            total -= np.log(np.abs(1 - np.outer(poles, poles.conj()))).sum() / max(len(poles), 1)
        return total

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient, and the part of the Hessian that grows fastest near the circle."""
        numerator = np.arange(len(x)) < len(x) - self.candidate.free
        images = []
        curvatures = []
        shares = []
        for (curvature, radius), poles in zip(self.sets, self._poles(x), strict=True):
            kept = poles[np.abs(poles) > _NEGLIGIBLE]
            images.append(radius / kept.conj().astype(complex))
            curvatures += [curvature] * len(kept)
            shares += [1 / max(len(poles), 1)] * len(kept)
        rows = self.candidate.columns(np.concatenate(images))
        rows[numerator] *= -np.array(curvatures)
        rows = np.nan_to_num(rows / (1 + x @ rows))
        weighted = (rows * np.sqrt(shares)).view(float)
        return -2 * rows.real @ shares, 4 * weighted @ weighted.T


class ScalarObjective:
    """The cost on the unit circle, and the barriers on the circle of the rate.

    Most terms are a sum over frequency of a function of the loop's value G there. Such a term has
    an `Expansion` at each node, and its Hessian in the unknowns is one product of matrices.
    """

    def __init__(
        self,
        goal: Goal,
        outer: Circle,
        inner: Circle,
        barrier: Barrier,
        poles: PoleBarrier,
        stage: Stage,
        guarded: bool = False,
    ) -> None:
        self.goal = goal
        self.outer = outer
        self.inner = inner
        self.barrier = barrier
        self.poles = poles
        self.stage = stage
        self.cost = ErrorCost(goal, outer.intervals, guarded)
        self._start: tuple[bytes, tuple[Array, Array, Array]] | None = None
        # Each term is a function of the logarithm of a worst mean square.
        self._terms: list[tuple[MeanSquares, _Shape]] = [(self.cost.error, lambda u: (u, 1, 0))]
        if self.cost.move:
            self._terms.append((self.cost.move, stage.move_penalty))

    def value(self, x: Array, below: float = math.inf) -> float:
        """The cost. Once it is known not to be `below` a given one, it is infinite."""
        G = self.outer.loop(x)
        _, S = self.cost.sensitivities(G)
        value = (
            sum(shape(self.stage.worst(term.of(S))[0])[0] for term, shape in self._terms)
            + self.cost.cap(G, self.stage.penalty, self.stage.softness)
            + self.barrier.value(self.inner.loop(x), self.inner.weights, self.stage.barrier)
        )
        if not value < below:
            return math.inf
        return value + self.stage.pole_weight * self.stage.barrier * self.poles.value(x)

    def expansions(self, x: Array) -> tuple[Expansion, Expansion]:
        """The cost on the nodes of the outer circle and of the inner, each node by itself."""
        inner = self.barrier.expansion(self.inner.loop(x), self.inner.weights, self.stage.barrier)
        return self._outer(x)[0], inner[0]

    def _outer(self, x: Array) -> tuple[Expansion, list[WorstCase]]:
        """The error, the move and the cap."""
        G = self.outer.loop(x)
        gains, S = self.cost.sensitivities(G)
        change = gains * S**2
        total = self.cost.cap_expansion(G, self.stage.penalty, self.stage.softness)
        worsts = []
        for term, shape in self._terms:
            values = term.of(S)
            logarithm, shares = self.stage.worst(values)
            _, once, twice = shape(logarithm)
            pull, weights = term.derivatives(S)
            slopes = pull.conj() * change * (2 / values[:, None])
            modulus = shares / values @ (weights * squared(change))
            own = Expansion(shares @ slopes, modulus, shares @ (slopes * gains * S))
            total = Expansion(*(a + once * b for a, b in zip(total, own, strict=True)))
            worsts.append(WorstCase(slopes, shares, once, twice))
        return total, worsts

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, the part of the Hessian that curves upwards, and its rest."""
        terms, worsts = self._outer(x)
        (gradient,) = self.outer.gradients(x, terms.slope[None])
        up, rest = self.outer.hessians(x, terms)
        for worst in worsts:
            rising, falling = worst.hessians(
                self.outer.gradients(x, worst.slopes), self.stage.sharpness
            )
            up += rising
            rest += falling

        G = self.inner.loop(x)
        barrier, relief = self.barrier.expansion(G, self.inner.weights, self.stage.barrier)
        of_barrier, of_relief = self.inner.gradients(x, np.vstack([barrier.slope, relief]))
        inner_up, inner_rest = self.inner.hessians(x, barrier)
        up += inner_up
        rest += inner_rest - np.outer(of_relief, of_relief)

        strength = self.stage.pole_weight * self.stage.barrier
        of_poles, pole_up = self.poles.derivatives(x)
        return gradient + of_barrier + strength * of_poles, up + strength * pole_up, rest

    def is_safe(self, x: Array, y: Array) -> bool:
        """Whether no closed-loop pole crosses the inner circle on the way from x to y.

        By Rouche's theorem none does while the characteristic function turns by little.
        """
        if not self._start or self._start[0] != x.tobytes():
            self._start = (x.tobytes(), self._start_of_step(x))
        before, phase, allowed = self._start[1]
        after = self._at_ends(y)
        change = after / before
        if not (change.real.min() > 0.3 and np.all(np.abs(change.imag) < _TAN_1 * change.real)):
            return False
        relative = change[1] * change[0].conj()
        if not np.abs(phase + np.arctan2(relative.imag, relative.real)).max() < 3.1:
            return False
        return bool(np.all(turn_cosines(after) >= allowed))

    def _at_ends(self, x: Array) -> Array:
        """The characteristic function on the inner circle, at the least and greatest curvature."""
        top, bottom = self.inner.parts(x)
        return np.array([bottom - top, bottom - self.goal.kappa * top])

    def _start_of_step(self, x: Array) -> tuple[Array, Array, Array]:
        """That function, the phase of F, and the least cosine of a turn between two nodes."""
        before = self._at_ends(x)
        widest = math.cos(tuning.WIDEST_TURN)
        allowed = np.minimum(turn_cosines(before), widest)
        # A fixed pole on the circle turns the loop itself, and would otherwise block every step.
        allowed[(allowed < widest) & (turn_cosines(self.inner.loop(x)[None]) < widest)] = -math.inf
        return before, np.angle(before[1] / before[0]), allowed

"""What a search for a matrix controller is asked, and the nodes on which it sees that."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.grids import Intervals, curvature_grid, squared
from .._base.systems import Evaluator, Matrices, square_factor
from .._channel.measured import MOST_AT_AN_END
from .._channel.square import SquareChannel
from .._motion.score import step_power
from . import tuning
from .goal import Goal
from .matrix_costs import MeanSquare

# Above a measured band, the condition is held for the last gain at so many phases.
_PHASES = np.exp(0.5j * math.pi * np.arange(4))


class Nodes(NamedTuple):
    """Points with their weights, and the channel and the curvature over m in each case."""

    points: Array
    weights: Array
    members: Array
    gains: Array = np.ones(1)


class NodeSets(NamedTuple):
    """The nodes of each part of the cost.

    Attributes
    ----------
    squares, terms : the nodes of the error and the move, and those two.
    peak : the nodes of the cap on the sensitivity, if there is one.
    conditions, edges : the nodes of the condition, and the edges of the intervals of the first.
    """

    squares: Nodes
    terms: list[MeanSquare]
    peak: Nodes | None
    conditions: list[Nodes]
    edges: Array


@dataclass(frozen=True, eq=False)
class Setting:
    """A goal, as one round of the search sees it.

    Attributes
    ----------
    recovery : the gain F of the anti-windup.
    radius : the circle on which the condition is held.
    cap, move : what the search aims at for the peak sensitivity and the move.
    reserve : the slack that it leaves in the condition.
    is_convex : whether the error, the move and the sensitivity are those of the nominal loop alone.
    splits : how often the intervals of the condition and of the cap are halved.
    edges : further edges for them, where the search has slipped between the nodes.
    fractions : the indices of those unlisted delays at which the condition is held too.
    unlisted : the same for the points of the unlisted data, beyond an even sample of them.
    """

    goal: Goal
    channel: SquareChannel
    recovery: Array
    radius: float
    cap: float
    move: float
    reserve: float
    is_convex: bool = False
    splits: int = 1
    edges: tuple[float, ...] = ()
    fractions: tuple[int, ...] = ()
    unlisted: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return self.channel.size

    @functools.cached_property
    def key_gain(self) -> float:
        """The channel's least gain at the frequencies that matter most."""
        values = self.channel.at(np.array(self.goal.key_angles))
        return float(np.linalg.svd(values, compute_uv=False).min())

    def recovery_at(self, points: Array) -> Array:
        """R = I - F inv(z I - A) B."""
        A, B, _, _ = self.channel.nominal
        return Evaluator(Matrices(A, B, -self.recovery, np.eye(self.size))).matrices(points)

    def intervals(self, poles: Array, order: int, radius: float) -> Intervals:
        """Intervals that resolve the channel, and a Q with these poles and this order."""
        even = Intervals(self.channel.even_angles(order))
        intervals = Intervals.resolving(np.append(poles, self.channel.poles), radius, 1e-7, even)
        for _ in range(self.splits):
            intervals = intervals.split()
        return Intervals(np.union1d(intervals.edges, self.edges))

    def grid(self, poles: Array, order: int) -> NodeSets:
        """The nodes for such a Q."""
        goal = self.goal
        outer = self.intervals(poles, order, 1.0)
        inner = self.intervals(poles, order, self.radius)
        whole = dataclasses.replace(self, splits=0).intervals(poles, order, 1.0)
        fine = Intervals.resolving(goal.motion.damped, 1.0, 1e-7, whole)
        curvatures = curvature_grid(goal.low, goal.high, tuning.MATRIX_CURVATURES)
        squares = self._cases(fine, curvatures)
        peak = None
        if self.cap < 1e6:
            peak = self._cases(outer, curvature_grid(1, goal.kappa, tuning.MATRIX_CURVATURES))
        terms = self._terms(squares, fine.angles)
        return NodeSets(squares, terms, peak, self._conditions(inner), inner.edges)

    def _cases(self, intervals: Intervals, curvatures: Array) -> Nodes:
        points = np.exp(1j * intervals.angles)
        if self.is_convex:
            nominal = Evaluator(self.channel.nominal).matrices(points)
            return Nodes(points, intervals.weights, nominal[None])
        members = self.channel.at(intervals.angles)
        gains = np.repeat(curvatures, len(members)) * 2 / (1 + self.goal.kappa)
        return Nodes(points, intervals.weights, np.tile(members, (len(curvatures), 1, 1, 1)), gains)

    def _terms(self, nodes: Nodes, angles: Array) -> list[MeanSquare]:
        """The squared error, and under a cap the squared move over that which is aimed at."""
        goal = self.goal
        members = nodes.members
        roots = np.sqrt(nodes.weights / self.size)[:, None, None]
        shaping = np.broadcast_to(roots * goal.motion.factor(angles, self.size), members.shape)
        is_at_sensor = goal.noise.at != "optimizer"
        sensed = shaping if is_at_sensor else members @ shaping
        noise = np.zeros((*members.shape[:-1], 0))
        curvatures = nodes.gains[:, None, None, None] * (1 + goal.kappa) / 2
        if goal.noise.ahead or goal.noise.behind:
            inputs, outputs = self.channel.scaling
            behind = np.broadcast_to(np.diag(goal.noise.behind / outputs), members.shape)
            noise = square_factor(behind, goal.noise.ahead * members / inputs) * roots / curvatures
        seen = noise * goal.noise.error_gain(curvatures)
        right, target = np.concatenate([[sensed, shaping], [seen, 0 * seen]], axis=-1)
        terms = [MeanSquare(members if is_at_sensor else None, right, target, 1e-300)]
        if self.move < math.inf:
            steps = np.sqrt(step_power(angles))[:, None, None] / self.move
            gains = goal.noise.plant_gain(curvatures)
            moving = square_factor(sensed / gains * (not goal.has_stand_in), noise) * steps
            terms.append(MeanSquare(None, moving, 0.0, self._of_tones(curvatures.ravel())))
        return terms

    def _of_tones(self, curvatures: Array) -> Array:
        """A pure tone is followed exactly, whatever the controller."""
        total = np.zeros(1)
        inputs, outputs = self.channel.scaling
        for angle, variance in self.goal.motion.lines:
            gains = np.mean(inputs**-2)
            if self.goal.noise.at != "optimizer":
                inverses = np.linalg.inv(self.channel.at(np.array([angle])))
                gains = squared(inverses / outputs).sum(axis=(1, 2, 3)) / self.size
            total = total + gains * variance * step_power(np.array(angle))
        total = np.resize(total, len(curvatures)) / self.goal.noise.plant_gain(curvatures) ** 2
        return total / self.move**2 + tuning.LEAST_MOVE

    def _conditions(self, intervals: Intervals) -> list[Nodes]:
        channel = self.channel
        angles = intervals.angles
        points = self.radius * np.exp(1j * angles)
        members = list(channel.at(angles, self.radius)[: len(channel.models)])
        members += channel.between_at(points, self.fractions)
        found = [Nodes(points, intervals.weights, np.array(members))]
        origin = channel.cover.origin
        if origin and origin.top_angle < (1 - MOST_AT_AN_END) * math.pi:
            is_above = angles > origin.top_angle
            last = channel.at(np.array([origin.top_angle]))
            unknown = np.concatenate([phase * last for phase in _PHASES])
            repeated = np.repeat(unknown, is_above.sum(), axis=1)
            found.append(Nodes(points[is_above], intervals.weights[is_above], repeated))
        sharing: dict[bytes, list[Array]] = {}
        for own, values in channel.measured:
            sharing.setdefault(own.tobytes(), []).append(values)
        for key, responses in sharing.items():
            own = np.frombuffer(key)
            weights = np.full(len(own), intervals.weights.mean())
            found.append(Nodes(np.exp(1j * own), weights, np.array(responses)))
        if channel.unlisted:
            own, values = channel.unlisted
            sample = np.linspace(0, len(own) - 1, tuning.MATRIX_UNLISTED_POINTS)
            held = np.union1d(sample.astype(int), np.array(self.unlisted, int))
            weights = np.full(len(held), intervals.weights.mean())
            found.append(Nodes(np.exp(1j * own[held]), weights, values[None, held]))
        return found

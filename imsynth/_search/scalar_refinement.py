"""From a start to a local optimum, in stages that tighten the barriers and renew the nodes."""

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._base.grids import Intervals, curvature_grid
from .._certificate.quadratic import EndPoles
from .._model.plant import channel_of
from . import tuning
from .class_condition import BarrierAt
from .goal import Goal
from .newton import STAGES, Stage, minimized
from .scalar_candidate import Candidate, Circle, turn_cosines, with_free_poles
from .scalar_objective import Cases, ErrorCost, PoleBarrier, PoleSet, ScalarObjective


class Refiner:
    """The search on one circle of the rate.

    With `all_free`, the algorithm's poles all move and the closed loop's are watched one by one.
    That takes three eigenvalue calls a step. Otherwise only a few move, well inside the circle.
    """

    def __init__(self, goal: Goal, radius: float, barrier_at: BarrierAt, all_free: bool) -> None:
        self.goal = goal
        self.radius = radius
        self.barrier_at = barrier_at
        self.all_free = all_free
        self.channel = channel_of(goal.plant).matrices
        # Over a set the condition binds at most frequencies, and the search advances slowly.
        self._binds_widely = bool(goal.condition.nodes_per_unknown)
        self._intervals: tuple[Intervals | None, Intervals | None] = (None, None)

    def with_caps(self, cap: float, max_move: float) -> "Refiner":
        """The same search under other caps on the sensitivity and the move."""
        other = copy.copy(self)
        other.goal = dataclasses.replace(self.goal, cap=cap, max_move=max_move)
        return other

    def on_circle(self, radius: float) -> "Refiner":
        """The same search at another rate."""
        return Refiner(self.goal, radius, self.barrier_at, self.all_free)

    def meets(self, candidate: Candidate) -> bool:
        """Whether a candidate with its poles inside the circle meets the condition there."""
        _, inner = self._circles(candidate)
        return bool(self.barrier_at(inner.points).use(inner.loop(candidate.unknowns)).max() < 1)

    def closed(self, candidate: Candidate) -> EndPoles:
        """The poles of the nominal loop at the least and the greatest curvature."""
        return EndPoles.of(candidate.algorithm().behind(self.channel), 1, self.goal.kappa)

    def move(self, candidate: Candidate) -> float:
        """The RMS move of the candidate at which it ended, as a search under a cap sees it."""
        intervals = self._intervals[0] or self._circles(candidate)[0].intervals
        return ErrorCost(self.goal, intervals).move_of(
            candidate.loop(np.exp(1j * intervals.angles))
        )

    def refined(self, start: Candidate, closed: EndPoles | None = None) -> list[Candidate]:
        """The candidates along the way, from a start whose `closed` poles lie within the circle."""
        return self._refined(start, self._stages(start), *self._circles(start, closed=closed))

    def resumed(self, last: Candidate, is_near: bool) -> Candidate:
        """The end of a search from where the last ended, with the nodes that it had needed.

        If the optimum `is_near`, the first stages are left out.
        """
        start = self.reparametrized(last) if self.all_free else last
        stages = self._stages(start)
        first = len(stages) // 2 if is_near else 0
        return self._refined(start, stages[first:], *self._circles(start, *self._intervals))[-1]

    def _stages(self, start: Candidate) -> Sequence[Stage]:
        if len(start.unknowns) <= tuning.MANY_UNKNOWNS:
            return STAGES
        return (*STAGES[: 2 if self._binds_widely else 1], Stage(*tuning.LAST_STAGE_IF_MANY))

    def _refined(
        self, start: Candidate, stages: Sequence[Stage], outer: Circle, inner: Circle
    ) -> list[Candidate]:
        candidate = start
        found = []
        for stage in (*stages, *[stages[-1]] * tuning.MOST_REPEATS):
            objective = self._objective(candidate, outer, inner, stage)
            x = candidate.unknowns
            before = objective.value(x)
            candidate = candidate.at(minimized(objective, x))
            found.append(candidate)
            gain = before - objective.value(candidate.unknowns)
            if stage.penalty >= tuning.FIRM_PENALTY and self._is_far_above_cap(
                candidate, objective
            ):
                break
            last = stage is stages[-1]
            outer, inner = (self._checked(c, candidate, objective, last) for c in (outer, inner))
            sufficed = (outer, inner) == (objective.outer, objective.inner)
            is_gaining = (self.all_free or self._binds_widely) and gain > tuning.LEAST_REPEAT_GAIN
            if last and sufficed and not is_gaining:
                break
            if not sufficed:
                finer = self._objective(candidate, outer, inner, stage)
                if finer.value(candidate.unknowns) > finer.value(x) + tuning.SLIPPED:
                    candidate = candidate.at(x)
            if self.all_free:
                candidate = self.reparametrized(candidate)
                outer, inner = self._circles(candidate, outer.intervals, inner.intervals)
        self._intervals = (outer.intervals, inner.intervals)
        return found

    def objective(self, candidate: Candidate, stage: Stage) -> ScalarObjective:
        """One stage's objective, on nodes that resolve this candidate."""
        return self._objective(candidate, *self._circles(candidate), stage)

    def reparametrized(self, candidate: Candidate) -> Candidate:
        """The same algorithm, on the orthonormal basis of the poles that it has now."""
        return with_free_poles(self.goal, candidate.algorithm(), self.radius)

    def _objective(
        self, candidate: Candidate, outer: Circle, inner: Circle, stage: Stage
    ) -> ScalarObjective:
        kappa = self.goal.kappa
        if self.all_free:
            sets = [PoleSet(1.0, self.radius), PoleSet(kappa, self.radius)]
            # An algorithm that is stable by itself stays so.
            if np.all(np.abs(candidate.free_poles(candidate.unknowns)) < 1):
                sets.append(PoleSet(0.0, 1.0))
        else:
            sets = [PoleSet(0.0, self.radius * max(0.9, 1 - 0.5 / math.sqrt(kappa)))]
        poles = PoleBarrier(candidate, self.channel, sets)
        return ScalarObjective(
            self.goal, outer, inner, self.barrier_at(inner.points), poles, stage, self.all_free
        )

    def _circles(
        self,
        candidate: Candidate,
        outer: Intervals | None = None,
        inner: Intervals | None = None,
        closed: EndPoles | None = None,
    ) -> tuple[Circle, Circle]:
        """Nodes that resolve the loop, within any intervals that are given."""
        closed = closed or self.closed(candidate)
        factor = candidate.factor
        # A high gain draws closed-loop poles to the channel's zeros.
        roots = np.concatenate(
            [
                closed.at_mu,
                closed.at_L,
                candidate.basis.poles,
                np.array(candidate.basis_poles, complex),
                factor.poles,
                factor.zeros,
            ]
        )
        everything = np.append(roots, self.goal.poles)
        narrowest = (1 - self.radius) / (30 if self.all_free else 2)
        outer = Intervals.resolving(everything, 1.0, narrowest, outer)
        needed = self.goal.condition.nodes_per_unknown * len(candidate.unknowns)
        radius = self.radius + tuning.CLEARANCE * self.all_free * (1 - self.radius)
        inner = Intervals.resolving(everything if needed else roots, radius, narrowest, inner)
        return (
            Circle(candidate, 1.0, _with_nodes(outer, tuning.LEAST_NODES)),
            Circle(candidate, radius, _with_nodes(inner, max(tuning.LEAST_NODES, needed))),
        )

    def _checked(
        self, circle: Circle, candidate: Candidate, objective: ScalarObjective, last: bool
    ) -> Circle:
        """The circle with more nodes where the search has slipped between them; else itself."""
        intervals = circle.intervals
        top, bottom = circle.parts(candidate.unknowns)
        characteristic = bottom - curvature_grid(1, self.goal.kappa, 5)[:, None] * top
        is_wide = turn_cosines(characteristic).min(axis=0) < math.cos(tuning.COARSE_TURN)
        coarse = _by_interval(np.append(is_wide, False), intervals)
        if last or self._binds_widely or len(candidate.unknowns) <= tuning.MANY_UNKNOWNS:
            coarse |= self._is_passed_between(circle, candidate, objective)
        coarse &= np.diff(intervals.edges) > (1 - self.radius) / 100
        if not coarse.any():
            return circle
        # The search would slip again between the halves, or in the intervals beside them.
        coarse = np.convolve(coarse, np.ones(3), "same") > 0
        quartered = intervals.split(coarse).split(np.repeat(coarse, 1 + coarse))
        return Circle(candidate, circle.radius, quartered, circle)

    def _is_passed_between(
        self, circle: Circle, candidate: Candidate, objective: ScalarObjective
    ) -> Array:
        """For each interval, whether the condition or the cap fails between its nodes."""
        is_inner = circle is objective.inner
        G = circle.loop(candidate.unknowns)
        use = objective.barrier.use(G) if is_inner else self._use_of_cap(objective.cost.cases, G)
        at_nodes = _by_interval(use, circle.intervals)
        near = at_nodes > tuning.NEARLY_BINDING
        if not near.any():
            return near
        angles = circle.intervals.split().split().angles.reshape(len(near), -1)[near].ravel()
        points = circle.radius * np.exp(1j * angles)
        if is_inner:
            use = self.barrier_at(points).use(candidate.loop(points), objective.barrier)
        else:
            use = self._use_of_cap(Cases(self.goal, angles), candidate.loop(points))
        between = np.zeros(len(near))
        between[near] = use.reshape(near.sum(), -1).max(axis=1)
        return between > np.maximum(1, at_nodes + 1e-4)

    def _is_far_above_cap(self, candidate: Candidate, objective: ScalarObjective) -> bool:
        G = objective.outer.loop(candidate.unknowns)
        if (
            objective.cost.move
            and objective.cost.move_of(G) > tuning.HOPELESS_MOVE * self.goal.move_cap
        ):
            return True
        return bool(self._use_of_cap(objective.cost.cases, G).max() > tuning.HOPELESS_PEAK)

    def _use_of_cap(self, cases: Cases, G: Array) -> Array:
        sizes = np.abs(1 / (1 - cases.for_cap(G) * G)).max(axis=0)
        return sizes / ((1 - tuning.CAP_RESERVE) * self.goal.cap + tuning.CAP_RESERVE)


def _with_nodes(intervals: Intervals, count: int) -> Intervals:
    """With the widest intervals halved until there are this many nodes."""
    while len(intervals.angles) < count:
        widths = np.diff(intervals.edges)
        intervals = intervals.split(widths >= np.median(widths))
    return intervals


def _by_interval(values: Array, intervals: Intervals) -> Array:
    return values.reshape(len(intervals.edges) - 1, -1).max(axis=1)

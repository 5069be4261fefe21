"""From a start to a local optimum, in stages that tighten the barriers and renew the nodes."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.checks import Array
from ..._base.curvatures import curvature_grid
from ..._base.quadrature import Panels
from ..._certificate.phase import EndPoles
from ..._model.plant import channel_of
from .barrier import BarrierAt
from .candidate import Candidate
from .cases import Cases
from .circle import LARGE, Circle, turns
from .free_poles import freed
from .goal import Goal
from .newton import minimized
from .objective import Objective, Stage
from .pole_barrier import PoleBarrier, PoleSet

# Each stage weakens the barrier, and sharpens the maximum over the curvatures and the cap.
STAGES = (
    Stage(3e-2, 10, 30, 0.1),
    Stage(5e-3, 40, 300, 0.03),
    Stage(1e-3, 200, 3e3, 0.01),
    Stage(3e-4, 1000, 3e4, 0.003),
)
# The last stage is repeated at most this often, until its nodes suffice and it gains no more.
_REPEATS = 6
_LEAST_GAIN = 4e-3
# A cap that is still passed by this factor after so many stages is out of reach.
_STAGES_TO_MEET_CAP = 3
_HOPELESS = 1.02
# With fewer nodes than these the search slips between them, and its result cannot be certified.
# A set's condition binds at most frequencies, so it needs them for each unknown.
_LEAST_NODES = 400
_NODES_PER_UNKNOWN = 5
# A panel is split if the characteristic function turns by this angle between two of its nodes.
_COARSE_TURN = 0.9
# The cap is checked between the nodes only once the loop uses this share of it at a node.
_NEAR_CAP = 0.6
# It counts as passed there this share of the way from the cap to 1.
_CAP_RESERVE = 0.002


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

    def refined(self, start: Candidate, stages: Sequence[Stage] = STAGES) -> list[Candidate]:
        """The candidates along the way, from a start whose poles lie within the circle."""
        if len(start.unknowns) > LARGE:
            stages = stages[:-1]
        candidate = start
        found = []
        outer, inner = self._circles(start)
        for stage in (*stages, *[stages[-1]] * _REPEATS):
            objective = self._objective(candidate, outer, inner, stage)
            before = objective.value(candidate.unknowns)
            candidate = candidate.at(minimized(objective, candidate.unknowns))
            found.append(candidate)
            gain = before - objective.value(candidate.unknowns)
            if len(found) >= _STAGES_TO_MEET_CAP and self._is_far_above_cap(candidate, objective):
                break
            last = stage is stages[-1]
            outer, inner = (self._checked(c, candidate, objective, last) for c in (outer, inner))
            sufficed = (outer, inner) == (objective.outer, objective.inner)
            if last and sufficed and not (self.all_free and gain > _LEAST_GAIN):
                break
            if self.all_free:
                candidate = self.anchored(candidate)
                outer, inner = self._circles(candidate, outer.panels, inner.panels)
        return found

    def objective(self, candidate: Candidate, stage: Stage) -> Objective:
        """One stage's objective, on nodes that resolve this candidate."""
        return self._objective(candidate, *self._circles(candidate), stage)

    def anchored(self, candidate: Candidate) -> Candidate:
        """The same algorithm, with its anchors moved to where its poles are now."""
        return freed(self.goal, candidate.algorithm(), self.radius)

    def _objective(
        self, candidate: Candidate, outer: Circle, inner: Circle, stage: Stage
    ) -> Objective:
        kappa = self.goal.kappa
        if self.all_free:
            sets = [PoleSet(1.0, self.radius), PoleSet(kappa, self.radius)]
            # An algorithm that is stable by itself stays so.
            if np.all(np.abs(candidate.free_poles(candidate.unknowns)) < 1):
                sets.append(PoleSet(0.0, 1.0))
        else:
            sets = [PoleSet(0.0, self.radius * max(0.9, 1 - 0.5 / math.sqrt(kappa)))]
        poles = PoleBarrier(candidate, self.channel, sets)
        return Objective(
            self.goal, outer, inner, self.barrier_at(inner.points), poles, stage, self.all_free
        )

    def _circles(
        self, candidate: Candidate, outer: Panels | None = None, inner: Panels | None = None
    ) -> tuple[Circle, Circle]:
        """Nodes that resolve the loop, within any panels that are given."""
        closed = self.closed(candidate)
        factor = candidate.factor
        # A high gain draws closed-loop poles to the channel's zeros.
        roots = np.concatenate(
            [
                closed.at_mu,
                closed.at_L,
                candidate.basis.poles,
                np.array(candidate.anchors, complex),
                factor.poles,
                factor.zeros,
            ]
        )
        everything = np.append(roots, self.goal.poles)
        narrowest = (1 - self.radius) / (30 if self.all_free else 2)
        outer = Panels.resolving(everything, 1.0, narrowest, outer)
        inner = Panels.resolving(
            everything if self.goal.prover else roots, self.radius, narrowest, inner
        )
        needed = _NODES_PER_UNKNOWN * len(candidate.unknowns) if self.goal.prover else 0
        return (
            Circle(candidate, 1.0, _with_nodes(outer, _LEAST_NODES)),
            Circle(candidate, self.radius, _with_nodes(inner, max(_LEAST_NODES, needed))),
        )

    def _checked(
        self, circle: Circle, candidate: Candidate, objective: Objective, last: bool
    ) -> Circle:
        """The circle with more nodes where the search has slipped between them; else itself."""
        panels = circle.panels
        top, bottom = circle.parts(candidate.unknowns)
        characteristic = bottom - curvature_grid(1, self.goal.kappa, 5)[:, None] * top
        largest_turns = np.append(turns(characteristic).max(axis=0), 0)
        coarse = _by_panel(largest_turns, panels) > _COARSE_TURN
        if last or self.goal.prover or len(candidate.unknowns) <= LARGE:
            coarse |= self._is_passed_between(circle, candidate, objective)
        coarse &= np.diff(panels.edges) > (1 - self.radius) / 100
        if not coarse.any():
            return circle
        # The search would slip again between the halves, or in the panels beside them.
        coarse = np.convolve(coarse, np.ones(3), "same") > 0
        quartered = panels.split(coarse).split(np.repeat(coarse, 1 + coarse))
        return Circle(candidate, circle.radius, quartered, circle)

    def _is_passed_between(
        self, circle: Circle, candidate: Candidate, objective: Objective
    ) -> Array:
        """For each panel, whether the condition or the cap fails between its nodes."""
        finer = circle.panels.split().split()
        points = circle.radius * np.exp(1j * finer.angles)
        G = circle.loop(candidate.unknowns)
        if circle is objective.inner:
            at_nodes = objective.barrier.use(G)
            between = self.barrier_at(points).use(candidate.loop(points), objective.barrier)
        elif (at_nodes := self._use_of_cap(objective.cost.cases, G)).max() > _NEAR_CAP:
            between = self._use_of_cap(Cases(self.goal, finer.angles), candidate.loop(points))
        else:
            between = at_nodes
        at_nodes, between = (_by_panel(use, circle.panels) for use in (at_nodes, between))
        return between > np.maximum(1, at_nodes + 1e-4)

    def _is_far_above_cap(self, candidate: Candidate, objective: Objective) -> bool:
        G = objective.outer.loop(candidate.unknowns)
        return bool(self._use_of_cap(objective.cost.cases, G).max() > _HOPELESS)

    def _use_of_cap(self, cases: Cases, G: Array) -> Array:
        sizes = np.abs(1 / (1 - cases.for_cap(G) * G)).max(axis=0)
        return sizes / ((1 - _CAP_RESERVE) * self.goal.cap + _CAP_RESERVE)


def _with_nodes(panels: Panels, count: int) -> Panels:
    """With the widest panels halved until there are this many nodes."""
    while len(panels.angles) < count:
        widths = np.diff(panels.edges)
        panels = panels.split(widths >= np.median(widths))
    return panels


def _by_panel(values: Array, panels: Panels) -> Array:
    return values.reshape(len(panels.edges) - 1, -1).max(axis=1)

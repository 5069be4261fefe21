"""Algorithms of a chosen order, grown from the internal model a few poles at a time.

Every algorithm on the way meets the class's condition, so none has to be stabilized afterwards.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._base.angles import pole_count, poles
from ..._base.numerics import fitted
from ..._base.quadrature import Intervals, ratio
from .candidate import Candidate, internal_model
from .goal import Goal
from .newton import minimized
from .objective import ScalarObjective, Stage
from .pole_choice import best_pole, resonator
from .refinement import STAGES, Refiner

# How far inside the unit circle a start tries to put the closed loop's poles.
_DEPTHS = np.geomspace(0.3, 1e-7, 22)
# The circles on which a start is tried, as shares of the distance from 1 to its slowest pole. On
# the first, its complementary sensitivity is 2, too much for a set whose width is over 0.5.
_START_CIRCLES = (0.5, 0.15, 0.03)
# With barriers this strong the error hardly counts, and the poles are driven inwards.
_CENTRING = Stage(3.0, 3, 3, 0.1)
_MOST_CENTRINGS = 60
# A centring that takes the poles less than this share further from the unit circle has stalled.
_LEAST_PROGRESS = 0.01
# The first so many states are added one at a time, and also two at a time.
_ONE_BY_ONE = 4
# So many candidates of each order grow on. With one, a tone can be left that a pair would remove.
_KEPT = 3
# Two whose costs differ by less than this are at the same optimum.
_SAME_COST = 0.005
# Those of the last order are all refined, if their cost is within this of the least.
_CLOSE = 0.1
# While poles are being added, a Newton step that gains less than this is idle.
_ROUGH_GAIN = 1e-2
# Growth ends when a step lowers the mean square error by less than this share.
_LEAST_GAIN = 1e-3


def low_gain_start(refiner: Refiner) -> Candidate | None:
    """The internal model alone, with the gains that give the fastest loop found; or None.

    Near each harmonic it imitates the closed form for no channel. Behind a stable channel that
    meets the condition if the gain is low enough.
    """
    goal = refiner.goal
    bare = internal_model(refiner.goal)
    if not goal.harmonics:
        return bare
    harmonics = poles(goal.harmonics)
    starts = []
    for depth in _DEPTHS:
        wanted = (1 - depth) * harmonics
        intervals = Intervals.resolving(wanted)
        points = np.exp(1j * intervals.angles)
        sensitivity = ratio(points, harmonics, wanted)
        loop = (1 - 1 / sensitivity) * (1 + goal.kappa) / (2 * goal.kappa)
        weights = np.sqrt(intervals.weights) * np.abs(sensitivity * (sensitivity - 1))
        candidate = bare.at(fitted(bare.columns(points), loop, weights, 1e-14))
        radius = refiner.closed(candidate).radius
        if radius < 1:
            starts.append((radius, candidate))
    starts.sort(key=lambda start: start[0])
    for share in _START_CIRCLES:
        for radius, candidate in starts:
            if refiner.on_circle(1 - share * (1 - radius)).meets(candidate):
                return candidate
    return None


def method_of_centres(refiner: Refiner, start: Candidate, order: int) -> Candidate | None:
    """A candidate of at most this order that meets the condition on the refiner's circle, or None.

    This is the method of centres: the circle shrinks in steps, behind the poles.
    """
    candidate = start
    slowest = refiner.closed(start).radius
    circles = [1 - share * (1 - slowest) for share in _START_CIRCLES]
    radius = next((r for r in circles if refiner.on_circle(r).meets(start)), circles[0])
    for _ in range(_MOST_CENTRINGS):
        if slowest < refiner.radius and refiner.meets(candidate):
            return candidate
        wider = refiner.on_circle(radius)
        moved = wider.reparametrized(candidate)
        moved = moved.at(minimized(wider.objective(moved, _CENTRING), moved.unknowns))
        reached = refiner.closed(moved).radius
        is_inside = wider.meets(moved)
        if is_inside and radius <= refiner.radius:
            return moved
        if is_inside:
            candidate = moved
            radius = max(reached + 0.3 * (radius - reached), refiner.radius)
        if not is_inside or 1 - reached < (1 + _LEAST_PROGRESS) * (1 - slowest):
            room = order - _order(refiner.goal, candidate)
            if not room:
                return None
            candidate = candidate.widened([0j] * min(2, room))
        slowest = refiner.closed(candidate).radius
    return None


class _Grown(NamedTuple):
    """A candidate, with the logarithm of its mean square error plus its cost above the cap."""

    cost: float
    candidate: Candidate
    objective: ScalarObjective


def grown(refiner: Refiner, start: Candidate, order: int) -> list[Candidate]:
    """The best few candidates, after poles were added to the start while they helped.

    The way does not depend on the `order` at which it ends, so a higher one passes the lower ones.
    """
    room = order - _order(refiner.goal, start)
    kept = {0: [_settled(refiner, refiner.reparametrized(start))]}
    added = idle = 0
    while added < room and idle < 2:
        total = min(added + (1 if added < _ONE_BY_ONE else 2), room)
        ways = [way for n in (1, 2) for way in _ways(refiner, kept.get(total - n, []), n)]
        if not ways:
            break
        ways.sort(key=lambda way: way.cost)
        is_new = np.diff([way.cost for way in ways], prepend=-np.inf) > _SAME_COST
        kept[total] = list(itertools.compress(ways, is_new))[:_KEPT]
        is_idle = added >= _ONE_BY_ONE and ways[0].cost > kept[added][0].cost - _LEAST_GAIN
        idle = idle + 1 if is_idle else 0
        added = total
    return [way.candidate for way in kept[added] if way.cost < kept[added][0].cost + _CLOSE]


def _ways(refiner: Refiner, shorter: list[_Grown], states: int) -> list[_Grown]:
    """Each of these with a real pole or a resonator added, and the best with its best pair."""
    ways = []
    for rank, (_, candidate, objective) in enumerate(shorter):
        choices = [] if rank and states == 2 else [best_pole(objective, candidate, states)]
        choices += [resonator(objective, candidate)] if states == 2 else []
        ways += [_settled(refiner, candidate.widened(added)) for added in choices if added]
    # Among many slow poles, rounding in the change of basis can push one out of the circle.
    return [way for way in ways if refiner.closed(way.candidate).radius < refiner.radius]


def _settled(refiner: Refiner, candidate: Candidate) -> _Grown:
    stage = STAGES[0]
    unknowns = minimized(refiner.objective(candidate, stage), candidate.unknowns, _ROUGH_GAIN)
    candidate = refiner.reparametrized(candidate.at(unknowns))
    objective = refiner.objective(candidate, stage)
    error, excess = objective.cost.of(objective.outer.loop(candidate.unknowns))
    return _Grown(error + stage.penalty * excess, candidate, objective)


def _order(goal: Goal, candidate: Candidate) -> int:
    return pole_count(goal.harmonics) + candidate.free

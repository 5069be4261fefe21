"""Algorithms of a chosen order, grown from the internal model a few poles at a time.

Every algorithm on the way meets the class's condition, so none has to be stabilized afterwards.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.angles import pole_count, poles
from .._base.checks import Array
from .._base.grids import Intervals, fitted, ratio
from . import tuning
from .class_condition import Expansion
from .goal import Goal
from .newton import STAGES, Stage, minimized
from .scalar_candidate import Candidate, Circle, internal_model
from .scalar_objective import ScalarObjective
from .scalar_refinement import Refiner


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
    for depth in tuning.START_DEPTHS:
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
    for share in tuning.START_CIRCLES:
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
    circles = [1 - share * (1 - slowest) for share in tuning.START_CIRCLES]
    radius = next((r for r in circles if refiner.on_circle(r).meets(start)), circles[0])
    for _ in range(tuning.MOST_CENTRINGS):
        if slowest < refiner.radius and refiner.meets(candidate):
            return candidate
        wider = refiner.on_circle(radius)
        moved = wider.reparametrized(candidate)
        moved = moved.at(
            minimized(wider.objective(moved, Stage(*tuning.CENTRING_STAGE)), moved.unknowns)
        )
        reached = refiner.closed(moved).radius
        is_inside = wider.meets(moved)
        if is_inside and radius <= refiner.radius:
            return moved
        if is_inside:
            candidate = moved
            radius = max(reached + 0.3 * (radius - reached), refiner.radius)
        if not is_inside or 1 - reached < (1 + tuning.LEAST_CENTRING_PROGRESS) * (1 - slowest):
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
        total = min(added + (1 if added < tuning.ONE_BY_ONE else 2), room)
        ways = [way for n in (1, 2) for way in _ways(refiner, kept.get(total - n, []), n)]
        if not ways:
            break
        ways.sort(key=lambda way: way.cost)
        is_new = np.diff([way.cost for way in ways], prepend=-np.inf) > tuning.SAME_COST
        kept[total] = list(itertools.compress(ways, is_new))[: tuning.KEPT_CANDIDATES]
        is_idle = (
            added >= tuning.ONE_BY_ONE
            and ways[0].cost > kept[added][0].cost - tuning.LEAST_POLE_GAIN
        )
        idle = idle + 1 if is_idle else 0
        added = total
    return [
        way.candidate for way in kept[added] if way.cost < kept[added][0].cost + tuning.CLOSE_COST
    ]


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
    unknowns = minimized(refiner.objective(candidate, stage), candidate.unknowns, tuning.ROUGH_GAIN)
    candidate = refiner.reparametrized(candidate.at(unknowns))
    objective = refiner.objective(candidate, stage)
    error, excess = objective.cost.of(objective.outer.loop(candidate.unknowns))
    return _Grown(error + stage.penalty * excess, candidate, objective)


def _order(goal: Goal, candidate: Candidate) -> int:
    return pole_count(goal.harmonics) + candidate.free


def resonator(objective: ScalarObjective, candidate: Candidate) -> list[complex]:
    """A narrow pair on the motion's peak that leaves the most error, if it has any peak.

    Against a tone a broad pair promises as much, but it often settles elsewhere.
    """
    motion = objective.goal.motion
    peaks = motion.damped[motion.damped.imag > 0]
    angles = np.angle(peaks)
    widths = 1 - np.abs(peaks)
    # A peak's power is read on its flanks, since a narrower one can stand on its top.
    powers = widths * np.minimum(motion.density(angles - widths), motion.density(angles + widths))
    left = powers / np.abs(1 - objective.goal.low * candidate.loop(np.exp(1j * angles))) ** 2
    depths = np.maximum(widths, tuning.RESONATOR_DAMPING * angles).clip(
        2 * (1 - objective.inner.radius)
    )
    return list(np.exp(1j * angles - depths)[np.argsort(-left)[:1]])


def best_pole(objective: ScalarObjective, candidate: Candidate, states: int) -> list[complex]:
    """The real pole for one more state, or the pair for two.

    It is the one that promises most. That is the fall in the cost to second order, with the present
    unknowns free to adjust.
    """
    if states == 1 and not len(candidate.unknowns):
        return [tuning.FIRST_POLE]
    circles = (objective.outer, objective.inner)
    x = candidate.unknowns
    frames = [_frame(*pair) for pair in zip(circles, objective.expansions(x), strict=True)]
    residual = np.concatenate([slopes for _, _, slopes in frames])

    def scaled(changes: list[Array]) -> Array:
        """Changes of the loop on both circles, as real rows of length 1 in the curvature's norm."""
        pairs = zip(changes, frames, strict=True)
        rows = np.concatenate([(c * turn).view(float) * roots for c, (turn, roots, _) in pairs], -1)
        return np.nan_to_num(rows / np.linalg.norm(rows, axis=-1, keepdims=True))

    poles = _pairs(objective) if states == 2 else _real_poles(objective)
    known = scaled([circle.jacobian(x) for circle in circles])
    span = scipy.linalg.orth(known.T, tuning.RANK_TOL).T
    rows = scaled([_terms(poles, circle, candidate) for circle in circles])
    rows -= np.tensordot(np.tensordot(rows, span.T, 1), span, 1)
    slopes = rows @ residual
    curvatures = rows @ rows.transpose(0, 2, 1) + tuning.RIDGE * np.eye(states)
    promises = np.sum(slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0], axis=1)
    return [poles[np.nan_to_num(promises).argmax()]]


def _frame(circle: Circle, terms: Expansion) -> tuple[Array, Array, Array]:
    """A turn for each node, the square roots of the two curvatures there, and the scaled slopes."""
    turn, curves = terms.principal()
    larger = np.repeat(np.abs(curves).reshape(-1, 2).max(axis=1), 2)
    roots = np.sqrt(np.maximum(curves, tuning.LEAST_CURVATURE * larger))
    slopes = np.conj(terms.slope / turn).view(float) / (roots + 1e-300)
    return turn, roots, slopes


def _pairs(objective: ScalarObjective) -> Array:
    """Poles that the nodes can resolve, all round the upper half of the circle."""
    edges = objective.outer.intervals.edges
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    least_depth = 2 * (1 - objective.inner.radius)
    depths = np.maximum(np.outer(tuning.PAIR_DEPTHS, widths), least_depth).ravel()
    angles = np.tile(middles, len(tuning.PAIR_DEPTHS))
    return np.exp(1j * angles - depths)[:: 1 + len(angles) // tuning.MOST_PAIRS]


def _real_poles(objective: ScalarObjective) -> Array:
    moduli = np.exp(-np.geomspace(max(2 * (1 - objective.inner.radius), 1e-3), 3, 20))
    return np.append(moduli, -moduli).astype(complex)


def _terms(poles: Array, circle: Circle, candidate: Candidate) -> Array:
    """What a residue at each pole adds to the loop, indexed by pole, term and node."""
    points = circle.points
    first = candidate.factor.at(points) / (points - poles[:, None])
    if not poles.imag.any():
        return first[:, None]
    second = first / (points - poles[:, None].conj())
    return np.stack([second * (points - poles[:, None].real), second], axis=1)

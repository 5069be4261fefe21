"""The search for a matrix controller: grow the basis, then tighten the limits in stages."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.angles import is_real, pole_count, upper_poles
from .._base.cascade import cascade_states
from .._base.checks import Array
from .._base.systems import Matrices
from . import tuning
from .driver import (
    Capped,
    ErrorRoute,
    Found,
    Judge,
    Judgement,
    Trial,
    better,
    corrected,
    lowered,
    lowered_peak,
)
from .matrix_condition import MatrixCondition
from .matrix_forms import Basis, Fraction, Youla
from .matrix_nodes import Setting
from .matrix_objective import MatrixObjective, Slopes
from .newton import STAGES, minimized

# The weight of a harmonic's own node, against the heaviest of the others.
_HELD = 1e6


class Iterate(NamedTuple):
    """A controller, the logarithm of its scale times q**2, and its cost at the last stage."""

    form: Youla
    log_scale: float
    cost: float = math.inf


class MatrixSearch:
    """It starts each search from where the last one ended, as a study of the move wants."""

    def __init__(self, condition: MatrixCondition) -> None:
        self.condition = condition
        self._last: dict[object, Iterate] = {}

    def best(self, judge: Judge) -> Found | None:
        """The certified design of least error among those that the search ends on."""
        setting = self._setting(judge)
        if not judge.goal.rate:
            radius = 1 - (1 - slowest_pole(setting)) / tuning.MATRIX_BEYOND_SLOWEST
            if not judge.goal.harmonics:
                # A zero of the channel at 1 counts as unstable, and less so on a wider circle.
                radius = max(radius, judge.goal.rates[0] or 0.0)
            setting = dataclasses.replace(setting, radius=radius)
        found = None
        for start_for in (_convex_start, _low_gain_start):
            key = start_for, setting.radius
            if start := self._last.get(key) or start_for(setting):
                self._last[key] = point = _grown(setting, _settled(setting, start))
                point = _settled(setting, point, 1)
                trial = _MatrixTrial(_with_missed(setting, point), point, 2)
                found = better(found, corrected(trial, judge, found))
        return found

    def _setting(self, judge: Judge) -> Setting:
        goal = judge.goal.searched_at(judge.goal.rate)
        channel = self.condition.square
        radius = max(goal.search_rate, (goal.rate + channel.slowest) / 2) if goal.rate else 1.0
        cap = goal.cap ** (1 - tuning.CAP_MARGIN)
        move = (1 - tuning.MOVE_MARGIN) * goal.move_cap
        return Setting(goal, channel, self.condition.recovery, radius, cap, move, tuning.RESERVE)


def _convex_start(setting: Setting) -> Iterate | None:
    """The optimum for the nominal loop, within the condition; None if the order has no room."""
    harmonics = tuple(setting.goal.harmonics)
    if (room := _room(setting, Youla)) <= pole_count(harmonics):
        return None
    form = Youla.least(Basis(tuple(first_poles(setting, room)), harmonics), setting.channel.nominal)
    return _settled(dataclasses.replace(setting, is_convex=True), Iterate(form, 0.0))


def _room(setting: Setting, kind: type[Youla]) -> int:
    """The most functions that the basis may have."""
    goal = setting.goal
    order = math.inf if goal.max_order is None else goal.max_order
    order -= len(setting.channel.nominal.A) * (kind is Youla)
    spare = min(tuning.MATRIX_MOST_FUNCTIONS, tuning.MATRIX_MOST_COEFFICIENTS // setting.size**2)
    spare = spare if kind is Youla else min(spare // 2, 2 * tuning.MATRIX_FEW_FUNCTIONS)
    return int(min(order / setting.size, pole_count(goal.harmonics) + spare))


def _low_gain_start(setting: Setting) -> Iterate | None:
    """The internal model alone, at the gain that costs least; None unless the order is low."""
    harmonics = tuple(setting.goal.harmonics)
    if _room(setting, Youla) >= pole_count(harmonics) + tuning.MATRIX_FEW_FUNCTIONS:
        return None
    points = []
    for depth in tuning.MATRIX_START_DEPTHS if harmonics else [0.5]:
        basis = Basis(tuple(harmonic_poles(setting, depth) or [0.5 + 0j]), harmonics)
        form = Fraction.least(basis, setting.channel.nominal)
        if np.abs(form.poles()).max() < setting.radius:
            cost = MatrixObjective(setting, form, STAGES[0]).value(_unknowns(Iterate(form, 0.0)))
            points.append(Iterate(form, 0.0, cost))
    return min(points, key=lambda point: point.cost, default=None)


def _unknowns(point: Iterate) -> Array:
    return np.append(point.form.coefficients[point.form.is_free], point.log_scale)


def _settled(setting: Setting, point: Iterate, stage: int = 0) -> Iterate:
    """The optimum of one stage. Poles that move need new nodes, and then it goes on."""
    gain = tuning.MATRIX_FINE_GAIN if stage else tuning.MATRIX_ROUGH_GAIN
    has_free_poles = isinstance(point.form, Fraction)
    dampings = tuning.FRACTION_DAMPINGS if has_free_poles else tuning.YOULA_DAMPINGS
    for _ in range(tuning.MATRIX_MOST_RENEWALS if has_free_poles else 1):
        objective = MatrixObjective(setting, point.form, STAGES[stage])
        before = objective.value(_unknowns(point))
        x = minimized(objective, _unknowns(point), gain, dampings)
        point = Iterate(point.form.with_unknowns(x[:-1]), x[-1], objective.value(x))
        if not before - point.cost > 4 * gain:
            break
    return point


def _grown(setting: Setting, point: Iterate) -> Iterate:
    """With poles added to the basis while they pay."""
    candidates = candidate_poles(setting)
    kind = type(point.form)
    while (room := _room(setting, kind) - len(point.form.coefficients)) > 0:
        objective = MatrixObjective(setting, point.form, STAGES[0])
        objective.derivatives(_unknowns(point))
        count = max(
            round(tuning.MATRIX_GROWTH * len(point.form.coefficients)),
            tuning.MATRIX_LEAST_ADDED // (1 + (kind is Fraction)),
        )
        basis = point.form.basis
        added = best_additions(
            basis.poles, candidates, objective.slopes, basis.harmonics, min(room, count)
        )
        start = point._replace(form=point.form.widened(added))
        wider = _settled(setting, start)
        # New nodes change the penalties, so both costs are taken on those of the wider basis.
        objective = MatrixObjective(setting, wider.form, STAGES[0]._replace(softness=0.0))
        before = objective.value(_unknowns(start))
        if not before - objective.value(_unknowns(wider)) > tuning.MATRIX_LEAST_GAIN:
            break
        point = wider
    return point


class _MatrixTrial(Trial):
    """The end of a stage, on nodes that were added until they missed nothing."""

    def __init__(self, setting: Setting, point: Iterate, stage: int) -> None:
        for _ in range(tuning.MATRIX_MOST_RENEWALS):
            point = _settled(setting, point, stage)
            coarse, setting = setting, _with_missed(setting, point)
            if coarse is setting:
                break
        self._setting = setting
        self._point = point
        self._is_last_stage = stage == len(STAGES) - 1
        self.route = (
            ErrorRoute.MATRIX_FRACTION
            if isinstance(point.form, Fraction)
            else ErrorRoute.MATRIX_YOULA
        )

    def algorithm(self) -> Matrices:
        algorithm = self._setting.channel.scaling.undone.of_controller(self._point.form.algorithm())
        return algorithm._replace(B=algorithm.B * 2 / (1 + self._setting.goal.kappa))

    def corrected_aims(self, judgement: Judgement, judge: Judge) -> Capped | None:
        """The last stage is run only for a result that has failed."""
        goal = judge.goal
        if judgement.found or (judgement.figures is None and self._is_last_stage):
            return None
        peak, move = judgement.figures or (goal.cap, 0.0)
        if goal.is_cap_soft and peak > goal.cap:
            judge.least_peak = min(judge.least_peak, peak)
        if (
            peak > (1 + tuning.MATRIX_NEARLY) * goal.cap
            or move > (1 + tuning.MATRIX_NEARLY) * goal.move_cap
        ):
            return None
        cap = lowered_peak(self._setting.cap, goal.cap, peak)
        return Capped(cap, lowered(self._setting.move, goal.move_cap, move))

    def resumed(self, aims: Capped) -> Trial:
        setting = self._setting
        was_within_caps = aims == (setting.cap, setting.move)
        reserve = setting.reserve * (tuning.MATRIX_MORE_RESERVE if was_within_caps else 1)
        setting = dataclasses.replace(setting, cap=aims.peak, move=aims.move, reserve=reserve)
        return _MatrixTrial(setting, self._point, len(STAGES) - 1)


def _with_missed(setting: Setting, point: Iterate) -> Setting:
    """With the nodes and the unlisted delays at which a limit is passed, or else itself."""
    every = tuple(range(setting.channel.between_count))
    finer = dataclasses.replace(setting, splits=setting.splits + 2, fractions=every)
    x = _unknowns(point)
    seen = [levels.max() for _, levels in MatrixObjective(setting, point.form, STAGES[0]).levels(x)]
    found = list(MatrixObjective(finer, point.form, STAGES[0]).levels(x))
    edges = []
    for (angles, levels), known in zip(found, seen, strict=True):
        edges += angles[_peaks(levels.max(axis=0), max(known, 0), tuning.MATRIX_BESIDE)].tolist()
    of_fractions = found[0][1][len(setting.channel.models) :].max(axis=1)
    fractions = {*setting.fractions, *_peaks(of_fractions, max(seen[0], 0), 0).tolist()}
    if edges:
        edges = [*setting.edges, *edges]
        setting = dataclasses.replace(setting, edges=tuple(edges), fractions=tuple(fractions))
    return _with_missed_data(setting, point)


def _with_missed_data(setting: Setting, point: Iterate) -> Setting:
    """The same for the points of the unlisted data, which are the last group of nodes."""
    if not (unlisted := setting.channel.unlisted):
        return setting
    whole = dataclasses.replace(setting, unlisted=tuple(range(len(unlisted.angles))))
    seen, (levels,) = (
        MatrixObjective(each, point.form, STAGES[0]).excess(_unknowns(point), -1)
        for each in (setting, whole)
    )
    missed = _peaks(levels, max(seen.max(), 0), 0).tolist()
    if not missed:
        return setting
    return dataclasses.replace(setting, unlisted=(*setting.unlisted, *missed))


def _peaks(values: Array, floor: float, beside: int) -> Array:
    """The indices of the local maxima above a floor, and those at a distance beside them."""
    padded = np.pad(values, 1, constant_values=-math.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]) & (values > floor + 1e-4))
    return np.unique(np.clip(tops[:, None] + [-beside, 0, beside], 0, len(values) - 1))


def slowest_pole(setting: Setting) -> float:
    """The largest modulus that the basis may have. A slow pole is a slow rate."""
    goal = setting.goal
    if goal.rate:
        return setting.radius - 0.1 * (1 - setting.radius)
    count = len(setting.channel.even_angles()) + pole_count(goal.harmonics)
    of_motion = min(np.abs(goal.motion.damped).max(initial=0), tuning.MATRIX_SLOWEST_POLE)
    return float(max(of_motion, setting.channel.slowest, 1 - 0.05 / count))


def _inside(poles: Sequence[complex] | Array, slowest: float) -> list[complex]:
    """The poles above the real axis, mirrored into the disc and drawn within a radius."""
    roots = np.array(poles, complex)
    roots = roots[roots.imag >= 0]
    roots /= np.maximum(np.abs(roots), 1) ** 2
    roots *= slowest / np.maximum(np.abs(roots), slowest)
    return np.where(roots.imag < 1e-4, roots.real, roots).tolist()


def harmonic_poles(setting: Setting, depth: float) -> list[complex]:
    """A pole for each of the internal model's, this far inside the circle."""
    radius = min(1 - depth, setting.radius - 0.1 * (1 - setting.radius))
    return [radius * pole for pole in upper_poles(setting.goal.harmonics)]


def first_poles(setting: Setting, room: float) -> list[complex]:
    """Those of the harmonics, and as many others as there is `room` for functions."""
    harmonics = setting.goal.harmonics
    edges = np.unique([*harmonics, *(-a for a in harmonics if not is_real(a))])
    depth = min(tuning.MATRIX_HARMONIC_DEPTH, np.diff(edges).min(initial=1) / 4)
    count = int(min(len(tuning.MATRIX_FIRST_POLES), room - pole_count(harmonics)))
    spread = np.linspace(0, len(tuning.MATRIX_FIRST_POLES) - 1, count).round().astype(int)
    others = _inside(np.array(tuning.MATRIX_FIRST_POLES)[spread], slowest_pole(setting))
    return [*harmonic_poles(setting, depth), *others]


def candidate_poles(setting: Setting) -> list[complex]:
    """The spectrum's strongest poles, the channel's poles and zeros, and a grid."""
    motion = setting.goal.motion
    own = motion.damped[motion.damped.imag >= 0]
    powers = motion.density(np.abs(np.angle(own)) + 1e-3) * (1 - np.abs(own))
    own = own[np.argsort(-powers)[: tuning.MATRIX_SPECTRUM_POLES]]
    nominal = setting.channel.nominal.unnamed()
    zeros = nominal.zeros()
    parts = [
        tuning.MATRIX_REAL_POLES,
        np.exp(
            np.outer(tuning.MATRIX_PAIR_ANGLES, 1j - np.array(tuning.MATRIX_PAIR_DAMPINGS))
        ).ravel(),
        *(own * np.abs(own) ** (factor - 1) for factor in tuning.MATRIX_DEPTH_FACTORS),
        *(harmonic_poles(setting, depth) for depth in tuning.MATRIX_HARMONIC_DEPTHS),
        nominal.poles(),
        zeros[np.isfinite(zeros)],
    ]
    return _inside(np.unique(np.concatenate(parts)), slowest_pole(setting))


def best_additions(
    poles: Sequence[complex],
    candidates: Sequence[complex],
    parts: Sequence[Slopes],
    harmonics: Sequence[float],
    room: int,
) -> list[complex]:
    """The candidates that promise the most for each function, up to `room` functions.

    It is matching pursuit, with one curvature at each node for all the entries.
    """
    points, slopes, curvatures = map(np.concatenate, zip(*parts, strict=True))
    seen = curvatures > 0
    roots = np.sqrt(curvatures[seen])
    targets = -slopes[seen].conj() / (2 * roots[:, None])
    # A new function must not disturb the internal model.
    points = np.append(points[seen], np.exp(1j * (np.array(harmonics) + 1e-9)))
    roots = np.append(roots, np.full(len(harmonics), math.sqrt(_HELD) * roots.max()))
    targets = _stacked(np.pad(targets, ((0, len(harmonics)), (0, 0))))
    passed = roots.astype(complex)
    for pole in [*poles, *(p.conjugate() for p in poles if p.imag)]:
        passed *= (1 - pole.conjugate() * points) / (points - pole)
    columns = [_stacked(cascade_states([pole], points, passed).T) for pole in candidates]
    owners = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
    sizes = np.bincount(owners)
    offered = np.hstack(columns)
    known = _stacked(cascade_states(poles, points, roots).T)
    norms = np.sum(offered**2, axis=0)
    chosen: list[complex] = []
    while room > 0:
        span = np.linalg.qr(known)[0]
        offered -= span @ (span.T @ offered)
        lengths = np.sum(offered**2, axis=0) + 1e-12 * norms
        gains = np.bincount(owners, np.sum((targets.T @ offered) ** 2, axis=0) / lengths) / sizes
        best = int(np.argmax(gains * (sizes <= room)))
        if sizes[best] > room:
            break
        chosen.append(candidates[best])
        known = offered[:, owners == best]
        room -= sizes[best]
    return chosen


def _stacked(values: Array) -> Array:
    return np.vstack([values.real, values.imag])

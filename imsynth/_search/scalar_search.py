"""The scalar search for one goal, by each route in turn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.angles import pole_count
from .._base.systems import Matrices
from .._certificate.quadratic import EndPoles
from .._model.plant import channel_of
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
    lowered_peak,
)
from .goal import Goal
from .scalar_candidate import Candidate, with_free_poles
from .scalar_growth import grown, low_gain_start, method_of_centres
from .scalar_refinement import Refiner
from .scalar_starts import ClosedForm, best_descent, faint_algorithms

# A design by rate for a judge's plant, for mu = 1. It raises if the goal's rate is too fast.
ByRate: TypeAlias = Callable[[Judge], Matrices | None]


@dataclass(frozen=True)
class _ScalarTrial(Trial):
    refiner: Refiner
    candidate: Candidate
    route: ErrorRoute

    def algorithm(self) -> Matrices:
        goal = self.refiner.goal
        algorithm = goal.condition.realized(
            self.candidate.algorithm(), self.refiner.radius, pole_count(goal.harmonics)
        )
        # Against white motion no gain is best, and zero is no algorithm.
        if not (algorithm.B.any() and algorithm.C.any()):
            algorithm = next(faint_algorithms(goal), algorithm)
        return algorithm

    def corrected_aims(self, judgement: Judgement, judge: Judge) -> Capped | None:
        """A peak can lie between the nodes. A square channel is seen through its eigenvalues."""
        if judgement.figures is None:
            return None
        goal = judge.goal
        peak, move = judgement.figures
        is_wrong = goal.cap < peak < (1 + tuning.NEARLY) * goal.cap
        aim = self.refiner.goal.move_cap
        if aim < math.inf:
            seen = self.refiner.move(self.candidate)
            is_held_back = (
                seen > (1 - tuning.NEARLY) * aim and move < (1 - tuning.NEARLY) * goal.move_cap
            )
            is_passed = seen < (1 + tuning.NEARLY) * aim and move > goal.move_cap
            if is_held_back or is_passed:
                is_wrong = True
                aim = min(aim / (1 + tuning.MOVE_MARGIN), seen) * goal.move_cap / move
        return (
            Capped(lowered_peak(self.refiner.goal.cap, goal.cap, peak), aim) if is_wrong else None
        )

    def resumed(self, aims: Capped, is_near: bool = True) -> Trial:
        refiner = self.refiner.with_caps(*aims)
        return _ScalarTrial(refiner, refiner.resumed(self.candidate, is_near), self.route)


class ScalarSearch:
    """The Newton searches for one judge's goal."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.channel = channel_of(judge.plant)
        # Whether any start has come as far as the refinement.
        self.has_started = False

    def best(self, fastest: Matrices | None = None) -> Found | None:
        """The best refined design at the first of the goal's rates that gives one.

        `fastest` is a design by rate, from which to start in place of the others.
        """
        goal = self.judge.goal
        for rate in goal.rates:
            searched = goal.searched_at(rate)
            found, is_whole = (None, False) if fastest else self._from_predictor(searched)
            # Where a design of free order has failed by the cap alone, another start would too.
            is_capped = self.judge.least_peak < math.inf and not goal.max_order
            if not (found or is_capped) or (goal.max_order and not is_whole):
                found = better(found, self._from_internal_model(searched, fastest))
            if found:
                return found
        return None

    def continued(self, last: Found) -> Found | None:
        """The refined design from where the search for a tighter cap on the move ended."""
        if not isinstance(last.trial, _ScalarTrial):
            return None
        aims = Capped(last.trial.refiner.goal.cap, self.judge.goal.move_cap)
        return corrected(last.trial.resumed(aims, is_near=False), self.judge, None)

    def _from_predictor(self, goal: Goal) -> tuple[Found | None, bool]:
        """The design, and whether the order left room for all of it."""
        room = goal.max_order or math.inf
        if pole_count(goal.harmonics) + len(goal.motion.damped) > room:
            return None, False
        if (start := self._predictor(goal)) is None:
            return None, False
        loop = start.algorithm().behind(self.channel.matrices)
        closed = EndPoles.of(loop, 1, goal.kappa)
        radius = self._radius(goal, closed.radius)
        order = len(loop.A) - len(self.channel.matrices.A)
        if order > room or not closed.radius < radius < min(goal.rate or 1, 1 - 1e-9):
            return None, False
        wanted = tuning.SPARE_POLES + min(2 * self.channel.relative_degree, tuning.DELAY_POLES)
        wider = start.widened([0j] * int(min(wanted, room - order)))
        refiner = self._refiner(goal, radius, len(loop.A) <= tuning.ALL_FREE)
        wider = refiner.reparametrized(wider) if refiner.all_free else wider
        return self._refined(
            refiner, wider, ErrorRoute.FROM_PREDICTOR, closed
        ), order + wanted <= room

    def _predictor(self, goal: Goal) -> Candidate | None:
        """The one of least cost. The channel's slow poles are cancelled as a last resort.

        A plant that is sampled fast has them so close together that no model of them can be solved.
        """
        noise = tuning.FICTITIOUS_NOISE if len(self.channel.poles) else tuning.TRACE_OF_NOISE
        radii = [goal.model_radius]
        slowest = float(np.abs(self.channel.poles).max(initial=0))
        if goal.model_radius < slowest < goal.start_rate:
            radii.append((slowest + goal.start_rate) / 2)
        for radius in radii:
            forms = [ClosedForm(goal, damping, radius) for damping in _dampings(goal)]
            if starts := [each for form in forms if (each := form.best(noise))]:
                return min(starts, key=lambda pair: pair[0])[1]
        return None

    def _from_internal_model(self, goal: Goal, fastest: Matrices | None) -> Found | None:
        model_order = pole_count(goal.harmonics)
        order = goal.max_order or model_order + min(
            len(goal.motion.damped) + tuning.SPARE_POLES, tuning.ALL_FREE
        )
        if model_order > tuning.ALL_FREE and not goal.max_order:
            return None
        slowest = float(np.abs(goal.motion.damped).max(initial=0.9))
        # A design by rate for quadratics may be faster than the widest class allows.
        is_eased = fastest and self.judge.variation == "quadratic"
        limit = tuning.QUADRATIC_LIMIT if is_eased else math.pi / 2
        refiner = self._refiner(goal, self._radius(goal, slowest), True, limit)
        if fastest:
            start: Candidate | None = with_free_poles(goal, fastest, refiner.radius)
            order = max(order, len(fastest.A))
        else:
            start = low_gain_start(refiner)
        # Rounding in the change of basis can leave a slow design by rate unstable.
        if start is None or not (radius := refiner.closed(start).radius) < 1:
            return None
        refiner = self._refiner(goal, self._radius(goal, max(slowest, radius)), True, limit)
        if (start := method_of_centres(refiner, start, order)) is None:
            return None
        route = ErrorRoute.FROM_FASTEST if fastest else ErrorRoute.FROM_INTERNAL_MODEL
        return better(*(self._refined(refiner, way, route) for way in grown(refiner, start, order)))

    def _refined(
        self, refiner: Refiner, start: Candidate, route: ErrorRoute, closed: EndPoles | None = None
    ) -> Found | None:
        self.has_started = True
        runs = [(refiner, refiner.refined(start, closed))]
        if self.judge.variation == "quadratic":
            # The widest class's design stays in the running, so a narrower class is never worse.
            eased = self._refiner(
                refiner.goal, refiner.radius, refiner.all_free, tuning.QUADRATIC_LIMIT
            )
            runs.insert(0, (eased, eased.refined(runs[0][1][0])))
        best = None
        for own, candidates in runs:
            trials = [_ScalarTrial(own, candidate, route) for candidate in candidates]
            best = self._latest_certified(trials, best) or best
        return best

    def _latest_certified(self, trials: Sequence[Trial], rival: Found | None) -> Found | None:
        """The last stage's design. If it has none, an earlier stage left more margin."""
        *earlier, last = trials
        found = corrected(last, self.judge, rival)
        while earlier and not found:
            trial = earlier.pop()
            found = self.judge(trial.algorithm(), trial.route, rival).found
        return found

    def _radius(self, goal: Goal, slowest: float) -> float:
        """The circle to search on: just inside the rate, or else beyond the `slowest` pole."""
        radius = goal.search_rate if goal.rate else 1 - (1 - slowest) / tuning.BEYOND_SLOWEST
        return max(radius, goal.condition.least_radius(goal.rate is not None))

    def _refiner(
        self, goal: Goal, radius: float, all_free: bool, limit: float = math.pi / 2
    ) -> Refiner:
        return Refiner(goal, radius, goal.condition.barrier_at(radius, limit), all_free)


def _dampings(goal: Goal) -> list[float]:
    """Each pole of the spectrum that is slower than the rate takes its fraction of the budget."""
    slowest = np.abs(goal.motion.damped).max(initial=0)
    if goal.rate is None or slowest < goal.rate:
        return [1.0]
    return [1.0, (goal.rate - tuning.DAMPED_MARGIN * (1 - goal.rate)) / slowest]


def scalar_routes(by_rate: ByRate, last: Found | None, judge: Judge) -> tuple[Found | None, bool]:
    """Each scalar route. `last` is a design under a tighter cap on the move, to start from."""
    search = ScalarSearch(judge)
    searched = last and search.continued(last)
    if not (last and searched and searched.error < last.error):
        searched = better(searched, search.best())
    best = searched
    if descent := best_descent(judge, searched.error if searched else math.inf):
        best = better(best, judge(descent, ErrorRoute.DESCENT).found)
    faint = (
        judge(algorithm, ErrorRoute.NOTHING, best).found
        for algorithm in faint_algorithms(judge.goal)
    )
    best = next(filter(None, faint), best)
    if searched:
        return best, True
    # A design by rate exists wherever any does, so it is also the start where there is no other.
    if judge.plant.order and (algorithm := by_rate(judge)):
        best = better(best, judge(algorithm, ErrorRoute.BY_RATE).found)
        if len(algorithm.A) <= (judge.goal.max_order or tuning.ALL_FREE) and not search.has_started:
            searched = search.best(algorithm)
    return better(searched, best), searched is not None

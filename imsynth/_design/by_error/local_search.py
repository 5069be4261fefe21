"""The local search for one goal, from the predictor or from the internal model alone."""

import functools
import math

import numpy as np

from ..._base.angles import pole_count
from ..._base.checks import Array
from ..._base.systems import Matrices
from ..._certificate.phase import EndPoles
from ..._model.plant import channel_of
from ..by_rate.conditioning import conditioned
from .barrier import BarrierAt, PhaseBarrier, RobustBarrier
from .candidate import Candidate
from .closed_form import ClosedForm
from .free_poles import freed
from .goal import Goal
from .judge import Found, Judge, better
from .low_order import gentle_start, grown, hastened
from .refinement import Refiner

# For quadratics the phase of F may go to pi. The rest is a margin for the certificate.
_QUADRATIC_LIMIT = 0.9 * math.pi
# With no rate asked for, the search keeps this near 1, as a share of the distance to the slowest
# pole of a set. The members lie further apart on a smaller circle, which costs error.
_MEMBERS_SHARE = 0.1
# The predictor gets this many more poles, and two for each step of delay up to the second number.
_SPARE_POLES = 6
_DELAY_POLES = 12
# Up to this order of the predictor's loop, the search moves every pole. Above it that is too slow.
ALL_FREE = 48
# The predictor's fictitious noise behind a channel, in the order in which the sizes are tried.
_FICTITIOUS_NOISES = (1e-2, 1e-4, 1e-1)
# A slower rate is tried only while the last one has lowered the least peak below this share.
_SAME_PEAK = 0.98
# The fictitious noise behind a pure delay, where it only keeps the Riccati equation regular.
_TRACE_OF_NOISE = 1e-5
# The start stays in the running if its cost is within this of the refined design's.
_CLOSE_COST = 0.02
# With a rate, the search keeps this share of the distance to 1 inside it, for the certificate.
_RATE_ROOM = 0.05
# With none, its circle is this many times nearer to 1 than the slowest pole of the start.
_BEYOND_SLOWEST = 3
# A second start draws the spectrum's slow poles this share of that distance inside the rate.
_DAMPED_ROOM = 0.2


class Search:
    """After `best`, `unrefined` is the best certified start, in case the search has failed."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.channel = channel_of(judge.plant)
        self.unrefined: Found | None = None
        # Whether a refined design has failed by the cap alone. Another start would fail too.
        self.is_capped = False

    def best(self, fastest: Matrices | None = None) -> Found | None:
        """The best refined design at the first of the goal's rates that gives one.

        `fastest` is a design by rate, from which to start in place of the others.
        """
        goal = self.judge.goal
        for rate in goal.rates:
            searched = goal.searched_at(rate)
            least_peak = self.judge.least_peak
            found, is_whole = (None, False) if fastest else self._from_predictor(searched)
            if not is_whole and (goal.max_order or not (found or self.is_capped)):
                found = better(found, self._from_internal_model(searched, fastest))
            if found:
                return found
            if self.is_capped and self.judge.least_peak > _SAME_PEAK * least_peak:
                break
        return None

    def _from_predictor(self, goal: Goal) -> tuple[Found | None, bool]:
        """The design, and whether the order left room for all of it."""
        room = goal.max_order or math.inf
        if pole_count(goal.held) + len(goal.motion.damped) > room:
            return None, False
        for fictitious_noise in (
            _FICTITIOUS_NOISES if len(self.channel.poles) else (_TRACE_OF_NOISE,)
        ):
            forms = [ClosedForm(goal, damping) for damping in _dampings(goal)]
            if not (starts := [each for form in forms if (each := form.best(fictitious_noise))]):
                continue
            cost, start = min(starts, key=lambda pair: pair[0])
            loop = start.algorithm().behind(self.channel.matrices)
            slowest = EndPoles.of(loop, 1, goal.kappa).radius
            radius = self._radius(goal, slowest)
            order = len(loop.A) - len(self.channel.matrices.A)
            if order > room:
                break
            if not slowest < radius < min(goal.rate or 1, 1 - 1e-9):
                continue
            wanted = _SPARE_POLES + min(2 * self.channel.relative_degree, _DELAY_POLES)
            wider = start.widened([0j] * int(min(wanted, room - order)))
            refiner = self._refiner(goal, radius, len(loop.A) <= ALL_FREE)
            found = self._refined(refiner, refiner.anchored(wider) if refiner.all_free else wider)
            # The barrier costs a little, so the predictor can win where it is the optimum.
            if found is None or cost < np.log(found.error**2) + _CLOSE_COST:
                judged = self.judge(self._realized(goal, start, radius), radius, found)
                self.unrefined = better(self.unrefined, judged)
            if found:
                return better(found, self.unrefined), order + wanted <= room
            if self.is_capped:
                break
        return None, False

    def _from_internal_model(self, goal: Goal, fastest: Matrices | None) -> Found | None:
        held = pole_count(goal.held)
        order = goal.max_order or held + min(len(goal.motion.damped) + _SPARE_POLES, ALL_FREE)
        if held > ALL_FREE and not goal.max_order:
            return None
        slowest = float(np.abs(goal.motion.damped).max(initial=0.9))
        # A design by rate for quadratics may be faster than the widest class allows.
        is_eased = fastest and self.judge.variation == "quadratic"
        limit = _QUADRATIC_LIMIT if is_eased else math.pi / 2
        refiner = self._refiner(goal, self._radius(goal, slowest), True, limit)
        if fastest:
            start: Candidate | None = freed(goal, fastest, refiner.radius)
            order = max(order, len(fastest.A))
        else:
            start = gentle_start(refiner)
        if start is None:
            return None
        if goal.rate is None:
            slowest = max(slowest, refiner.closed(start).radius)
            refiner = self._refiner(goal, self._radius(goal, slowest), True, limit)
        if (start := hastened(refiner, start, order)) is None:
            return None
        return self._refined(refiner, grown(refiner, start, order))

    def _refined(self, refiner: Refiner, start: Candidate) -> Found | None:
        goal = refiner.goal
        radius = refiner.radius
        # The widest class's design stays in the running, so a narrower class is never worse.
        rounds = [refiner.refined(start)]
        if self.judge.variation == "quadratic":
            eased = self._refiner(goal, radius, refiner.all_free, _QUADRATIC_LIMIT)
            rounds.insert(0, eased.refined(rounds[0][0]))
        found = None
        refusals = self.judge.refusals
        for candidates in rounds:
            algorithms = (self._realized(goal, each, radius) for each in reversed(candidates))
            judged = (self.judge(algorithm, radius, found) for algorithm in algorithms)
            found = next(filter(None, judged), found)
        self.is_capped = self.judge.refusals > refusals
        return found

    def _radius(self, goal: Goal, slowest: float) -> float:
        """The circle to search on: just inside the rate, or else beyond the `slowest` pole."""
        radius = 1 - (1 - slowest) / _BEYOND_SLOWEST
        if goal.rate:
            radius = goal.rate - _RATE_ROOM * (1 - goal.rate)
        if goal.prover is None:
            return radius
        least = goal.prover.cover.radii[0]
        return max(radius, least if goal.rate else 1 - _MEMBERS_SHARE * (1 - least))

    def _refiner(
        self, goal: Goal, radius: float, all_free: bool, limit: float = math.pi / 2
    ) -> Refiner:
        def phase_barrier(_: Array) -> PhaseBarrier:
            return PhaseBarrier(goal.kappa, limit)

        barrier_at: BarrierAt = phase_barrier
        if goal.prover:
            ball = goal.prover.cover.ball(radius)
            barrier_at = functools.partial(RobustBarrier, goal.prover, ball)
        return Refiner(goal, radius, barrier_at, all_free)

    def _realized(self, goal: Goal, candidate: Candidate, radius: float) -> Matrices:
        if (cover := self.channel.cover) is None:
            return candidate.algorithm()
        path = cover.channels.path(cover.ball(radius).weight)
        return conditioned(candidate.algorithm(), path, 1.0, pole_count(goal.held))


def _dampings(goal: Goal) -> list[float]:
    """Each pole of the spectrum that is slower than the rate takes its share of the budget."""
    slowest = np.abs(goal.motion.damped).max(initial=0)
    if goal.rate is None or slowest < goal.rate:
        return [1.0]
    return [1.0, (goal.rate - _DAMPED_ROOM * (1 - goal.rate)) / slowest]

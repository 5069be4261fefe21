"""From a goal to the certified design of least error, by each route in turn."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.choices import Variation
from ..._base.errors import SolverError
from ..._base.systems import Matrices
from ..._model.multiplier import ZamesFalbMultiplier
from ..._proof.rates import slowed
from ..by_rate.frontier import Frontier
from ..by_rate.request import Request
from .advice import NothingFound
from .descent import best_descent, faint_algorithms
from .goal import Goal
from .judge import Found, Judge, Route, better
from .local_search import ALL_FREE, Search

# A default cap that cannot be met rises to this many times the least peak that was seen, which
# leaves some freedom to lower the error. If that fails too, the cap is dropped.
_HEADROOM = 1.25
# A start from a design by rate takes e to this power times the least number of steps.
_SLOWER_START = 0.3


class Outcome(NamedTuple):
    """The best design found, and what its summary must say of the search.

    If no Newton search succeeded, the last note says so.
    """

    found: Found
    notes: tuple[str, ...]
    is_searched: bool


# The best design that meets a judge's goal, and whether any Newton search succeeded.
Routes = Callable[[Judge], tuple[Found | None, bool]]


def least_error(goal: Goal, mu: float, L: float, variation: Variation, routes: Routes) -> Outcome:
    """Search by the routes, and raise a default cap on the sensitivity that they cannot meet."""
    cap = goal.cap
    for is_raised in (False, True, True):
        judge = Judge(dataclasses.replace(goal, cap=cap), mu, L, variation)
        with np.errstate(all="ignore"):
            found, is_searched = routes(judge)
        if found or not goal.is_cap_soft or judge.least_peak == math.inf:
            break
        cap = 1e100 if is_raised else _HEADROOM * judge.least_peak
    if found is None:
        raise NothingFound("no design was found")
    notes = []
    if cap > goal.cap:
        notes.append(
            f"no design was found with the default peak sensitivity of {goal.cap:g}, so that cap "
            "was raised"
        )
    if not is_searched:
        notes.append(
            f"the search found no design that meets the limits, so this is {found.route.value}"
        )
    elif found.route in (Route.DESCENT, Route.NOTHING):
        notes.append(f"the search found nothing better than {found.route.value}, so this is that")
    return Outcome(found, tuple(notes), is_searched)


def scalar_routes(last: Found | None, judge: Judge) -> tuple[Found | None, bool]:
    """Each scalar `Route`. `last` is a design under a tighter cap on the move, to start from."""
    search = Search(judge)
    searched = last and search.continued(last)
    if not (last and searched and searched.error < last.error):
        searched = better(searched, search.best())
    best = searched
    if descent := best_descent(judge, searched.error if searched else math.inf):
        best = better(best, judge(descent, Route.DESCENT))
    faint = (judge(algorithm, Route.NOTHING, best) for algorithm in faint_algorithms(judge.goal))
    best = next(filter(None, faint), best)
    if searched:
        return best, True
    # A design by rate exists wherever any does, so it is also the start where there is no other.
    if judge.plant.order and (algorithm := _by_rate(judge)):
        best = better(best, judge(algorithm, Route.BY_RATE))
        if len(algorithm.A) <= (judge.goal.max_order or ALL_FREE) and not search.has_started:
            searched = search.best(algorithm)
    return better(searched, best), searched is not None


def _by_rate(judge: Judge) -> Matrices | None:
    """A design by rate for mu = 1, with some room to move. It raises if the rate is too fast."""
    goal = judge.goal
    static = ZamesFalbMultiplier(0)
    constrained = goal.condition.constrained
    frontier = Frontier(
        Request(
            judge.plant, judge.mu, judge.L, static, judge.variation, "cvxopt", 1e-5, constrained
        )
    )
    fastest = frontier.fastest().rate
    rate = slowed(fastest, _SLOWER_START)
    if goal.rate:
        rate = goal.start_rate if fastest < goal.start_rate else goal.rate
    try:
        algorithm = Matrices.of(frontier.at(rate).algorithm)
    except SolverError:
        return None
    return algorithm._replace(B=algorithm.B * judge.mu)

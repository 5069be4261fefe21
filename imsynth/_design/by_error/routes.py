"""From a goal to the certified design of least error, by each route in turn."""

import math

from ..._base.errors import SolverError
from ..._base.systems import Matrices
from ..._model.multiplier import ZamesFalbMultiplier
from ..._proof.rates import slowed
from ..by_rate.frontier import Frontier
from ..by_rate.request import Request
from .descent import best_descent, faint_algorithms
from .judge import ErrorRoute, Found, Judge, better
from .local_search import ALL_FREE, ScalarSearch

# A start from a design by rate takes e to this power times the least number of steps.
_SLOWER_START = 0.3


def scalar_routes(last: Found | None, judge: Judge) -> tuple[Found | None, bool]:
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
    if judge.plant.order and (algorithm := _by_rate(judge)):
        best = better(best, judge(algorithm, ErrorRoute.BY_RATE).found)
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

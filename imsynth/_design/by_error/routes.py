"""From a goal to the certified design of least error, by each route in turn."""

import math
from collections.abc import Callable
from typing import TypeAlias

from ..._base.systems import Matrices
from . import tuning
from .descent import best_descent, faint_algorithms
from .judge import ErrorRoute, Found, Judge, better
from .local_search import ScalarSearch

# A design by rate for a judge's plant, for mu = 1. It raises if the goal's rate is too fast.
ByRate: TypeAlias = Callable[[Judge], Matrices | None]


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

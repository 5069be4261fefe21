"""From a goal to the certified design of least error, or to the best that can stand in for it."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.choices import Variation
from ..._base.errors import InfeasibleError, SearchWarning, SolverError, warn
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._model.multiplier import ZamesFalbMultiplier
from ..._proof.rates import slowed
from ..by_rate.frontier import Frontier
from ..by_rate.request import Request
from .descent import best_descent
from .goal import Goal
from .judge import Found, Judge, better
from .local_search import ALL_FREE, Search

# A default cap that cannot be met rises to this many times the least peak that was seen. At the
# least peak itself there would be no freedom left to lower the error.
_HEADROOM = 1.25
_MOST_RISES = 3


class Outcome(NamedTuple):
    """A design's certificate, its expected error, and what its summary must say of the search."""

    certificate: Certificate
    error: float
    notes: tuple[str, ...]


def least_error(goal: Goal, mu: float, L: float, variation: Variation) -> Outcome:
    """The best design found. A fall-back comes with a warning."""
    cap = goal.cap
    for rises in range(_MOST_RISES + 1):
        judge = Judge(dataclasses.replace(goal, cap=cap), mu, L, variation)
        with np.errstate(all="ignore"):
            found, fall_back = _best(judge)
        if found or not goal.gives_way or judge.least_peak == math.inf:
            break
        cap = _HEADROOM * judge.least_peak if rises + 1 < _MOST_RISES else 1e100
    if found is None:
        raise _nothing_found(judge)
    notes = []
    if cap > goal.cap:
        notes.append(
            f"no design was found with the default peak sensitivity of {goal.cap:g}, so that cap "
            "was raised"
        )
    if fall_back:
        notes.append(f"the search found no design that meets the limits, so this is {fall_back}")
        warn(f"{notes[-1]}. Looser limits may give far less error", SearchWarning)
    return Outcome(*found, tuple(notes))


def _best(judge: Judge) -> tuple[Found | None, str | None]:
    """The design, and its name if it only stands in for a search that failed."""
    search = Search(judge)
    if found := search.best():
        return better(found, _descent(judge, found.error)), None
    stand_ins = {
        "the predictor that it starts from": search.unrefined,
        "gradient descent": _descent(judge, math.inf),
    }
    # A design by rate exists wherever any does, so it is the last start too.
    for algorithm, radius in _by_rate(judge):
        name = "a design by rate"
        stand_ins[name] = better(stand_ins.get(name), judge(algorithm, radius))
        if not (found or search.is_capped) and len(algorithm.A) <= (
            judge.goal.max_order or ALL_FREE
        ):
            found = search.best(algorithm)
    name, stand_in = min(stand_ins.items(), key=lambda item: item[1].error if item[1] else math.inf)
    return better(found, stand_in), None if found else name


def _descent(judge: Judge, error: float) -> Found | None:
    """The best gradient descent, if it could get below this error."""
    descent = best_descent(judge.goal, judge.proofs, error) if error else None
    return judge(descent, 0.0) if descent else None


def _by_rate(judge: Judge) -> Iterator[tuple[Matrices, float]]:
    """Designs by rate for mu = 1, each with the best rate. It raises if the rate is too fast."""
    goal = judge.goal
    static = ZamesFalbMultiplier(0)
    quadratic = judge.variation == "quadratic"
    constrained = bool(goal.prover and goal.prover.constrained)
    request = Request(
        judge.plant, judge.mu, judge.L, static, quadratic, "cvxopt", 1e-5, constrained
    )
    frontier = Frontier(request, judge.variation, "pick")
    fastest = frontier.fastest().rate
    rates = [slowed(fastest, step) for step in (0.3, 1, 2, 4)]
    if goal.rate:
        rates = [goal.rate]
        if fastest < goal.start_rate:
            rates.insert(0, goal.start_rate)
    for rate in rates:
        with contextlib.suppress(SolverError):
            algorithm = Matrices.of(frontier.at(rate).algorithm)
            yield algorithm._replace(B=algorithm.B * judge.mu), fastest


def _nothing_found(judge: Judge) -> InfeasibleError:
    goal = judge.goal
    limits = ""
    remedies = []
    if goal.max_order:
        limits += f" of at most {goal.max_order} states"
        remedies.append("raise max_order")
    if goal.rate:
        limits += f" at the rate {goal.rate:.10g}"
        remedies.append("allow a slower rate")
    if judge.least_peak < math.inf:
        limits += (
            f" with a peak sensitivity of at most {goal.cap:.4g}; one has {judge.least_peak:.4g}"
        )
        remedies.insert(0, "raise max_sensitivity")
    advice = ", or ".join(remedies or ["lower L/mu or the delay"])
    return InfeasibleError(f"no design was found{limits}. {advice[0].upper()}{advice[1:]}")

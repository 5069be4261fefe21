"""What the scalar and the matrix search share: correct a result, and raise a default cap."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.checks import Variation
from ..._base.systems import Matrices
from . import tuning
from .advice import NothingFound
from .goal import Goal
from .judge import Capped, ErrorRoute, Found, Judge, Judgement, better


class Trial(abc.ABC):
    """Where the Newton steps on one form of controller have ended."""

    route: ErrorRoute

    @abc.abstractmethod
    def algorithm(self) -> Matrices:
        """The algorithm for mu = 1."""

    @abc.abstractmethod
    def corrected_aims(self, judgement: Judgement, judge: Judge) -> Capped | None:
        """What to aim at after this judgement, or None if more steps would not help."""

    @abc.abstractmethod
    def resumed(self, aims: Capped) -> "Trial":
        """The end of further steps, with these aims."""


def corrected(trial: Trial, judge: Judge, rival: Found | None) -> Found | None:
    """The certified design from a trial, or the rival if that is better; None if there is neither.

    A search sees the caps on its nodes only, so it is resumed while it has misjudged one.
    """
    best = None
    for remaining in range(tuning.MOST_CORRECTIONS, -1, -1):
        judgement = judge(trial.algorithm(), trial.route, best or rival)
        if found := judgement.found:
            best = better(best, found if found.trial else found._replace(trial=trial))
        aims = trial.corrected_aims(judgement, judge)
        if aims is None or not remaining:
            break
        trial = trial.resumed(aims)
    return best


def lowered(aim: float, cap: float, measured: float) -> float:
    """The next aim for a figure. It is the same unless the figure has passed its cap."""
    return aim * (cap / measured) ** tuning.OVERCORRECTION if measured > cap else aim


def lowered_peak(aim: float, cap: float, measured: float) -> float:
    """No peak sensitivity is below 1, so its aim falls at most halfway there, in decibels."""
    return max(lowered(aim, cap, measured), math.sqrt(aim))


class SearchResult(NamedTuple):
    """The best design found, and what its summary must say of the search.

    If no Newton search succeeded, the last note says so.
    """

    found: Found
    notes: tuple[str, ...]
    is_searched: bool


# The best design that meets a judge's goal, and whether any Newton search succeeded.
Routes = Callable[[Judge], tuple[Found | None, bool]]


def least_error(
    goal: Goal, mu: float, L: float, variation: Variation, routes: Routes
) -> SearchResult:
    """Search by the routes, and raise a default cap on the sensitivity that they cannot meet."""
    cap = goal.cap
    for is_raised in (False, True, True):
        judge = Judge(dataclasses.replace(goal, cap=cap), mu, L, variation)
        with np.errstate(all="ignore"):
            found, is_searched = routes(judge)
        if found or not goal.is_cap_soft or judge.least_peak == math.inf:
            break
        cap = 1e100 if is_raised else tuning.CAP_HEADROOM * judge.least_peak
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
    elif found.route in (ErrorRoute.DESCENT, ErrorRoute.NOTHING):
        notes.append(f"the search found nothing better than {found.route.value}, so this is that")
    return SearchResult(found, tuple(notes), is_searched)

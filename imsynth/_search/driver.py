"""The driver of both searches: judge a result, correct it, and raise a default cap."""

import abc
import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Variation
from .._base.errors import InfeasibleError
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._certificate.quadratic import EndPoles
from .._loop.loop_response import LoopResponse
from .._model.plant import channel_of
from .._motion.score import expected_error, expected_move
from .._proof.prover import Claim, claim_for
from .._proof.rates import SLOWEST_ON_A_GRID
from . import tuning
from .goal import Goal, full_plant


class ErrorRoute(enum.Enum):
    """The ways to a design by error, in the order in which they are tried."""

    FROM_PREDICTOR = "a Newton search from a Kalman predictor"
    FROM_INTERNAL_MODEL = "a Newton search that adds poles to the internal model"
    DESCENT = "gradient descent"
    NOTHING = "an algorithm that does next to nothing"
    BY_RATE = "a design by rate"
    FROM_FASTEST = "a Newton search from a design by rate"
    MATRIX_YOULA = "a Newton search for a matrix Youla parameter"
    MATRIX_FRACTION = "a Newton search for a matrix fraction of low order"
    LIFTED = "the scalar design, in each variable"
    SCALAR = "the scalar design"


class Capped(NamedTuple):
    """The two figures of an algorithm that have caps, or what a search aims at for them."""

    peak: float
    move: float


class Found(NamedTuple):
    """A certified algorithm that meets the goal, with its error, move and peak sensitivity."""

    certificate: Certificate
    error: float
    route: ErrorRoute
    move: float
    peak: float
    # The loop at the curvatures that count.
    response: LoopResponse
    # Where its search ended, for one that is to go on from there.
    trial: object = None


class Judgement(NamedTuple):
    """The algorithm if it meets the goal, or its rival if that has less error, or else None.

    It has `figures` if it is stable and has less error than its rival.
    """

    found: Found | None = None
    figures: Capped | None = None


class NothingFound(InfeasibleError):
    """No route gave a design, and the cause is not yet known."""


class Judge:
    """It takes algorithms for mu = 1, and certifies them in the user's units."""

    def __init__(self, goal: Goal, mu: float, L: float, variation: Variation) -> None:
        self.goal = goal
        self.mu = mu
        self.L = L
        self.variation = variation
        self.plant = full_plant(goal)
        # The least peak sensitivity of those that only its cap has refused.
        self.least_peak = math.inf

    def _claim(self, algorithm: Matrices) -> Claim:
        system = algorithm._replace(B=algorithm.B / self.mu).system(self.plant.dt, "G", "w", "z")
        return claim_for(system, self.plant, self.mu, self.L, self.goal.rate or 1.0, self.variation)

    def holds(self, algorithm: Matrices, closed: EndPoles, rate: float) -> bool:
        """Whether the certificate's condition holds on a grid. `closed` are the nominal poles."""
        return self.goal.condition.prover(self._claim(algorithm), closed).holds(rate)

    def __call__(
        self, algorithm: Matrices, route: ErrorRoute, rival: Found | None = None
    ) -> Judgement:
        """Measure an algorithm, and certify it if it is worth that."""
        goal = self.goal
        channel = channel_of(self.plant)
        if goal.max_order is not None and len(algorithm.A) > goal.max_order:
            return Judgement()
        claim = self._claim(algorithm)
        # Only what a certificate then shows to be stable is returned.
        respond = functools.partial(
            LoopResponse, Matrices.of(claim.algorithm), channel, stable=True
        )
        response = counted = respond(self.mu, self.L)
        if not response.closed.radius < claim.rate:
            return Judgement()
        if (goal.low, goal.high) != (1, goal.kappa):
            counted = respond(self.mu * goal.low, self.mu * goal.high)
        error = expected_error(counted, goal.motion, goal.noise.times(self.mu))
        if rival and rival.error <= error:
            return Judgement(rival)
        move = expected_move(counted, goal.motion, goal.noise.times(self.mu))
        peak = response.peak.size
        figures = Capped(peak, move)
        if not move <= goal.move_cap:
            return Judgement(None, figures)
        if not peak <= goal.cap:
            if self.holds(algorithm, response.closed, goal.rate or SLOWEST_ON_A_GRID):
                self.least_peak = min(self.least_peak, peak)
            return Judgement(None, figures)
        certificate = goal.condition.certified(claim, response.closed)
        found = Found(certificate, error, route, move, peak, counted) if certificate else None
        return Judgement(found, figures)


def better(*designs: Found | None) -> Found | None:
    """The one of least error, and of equals the last."""
    return min(filter(None, reversed(designs)), key=lambda found: found.error, default=None)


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

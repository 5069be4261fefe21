"""Whether an algorithm meets a goal: its error, its peak sensitivity and its certificate."""

import enum
import functools
import math
from typing import NamedTuple

from ..._base.checks import Variation
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._certificate.quadratic import EndPoles
from ..._loop.loop_response import LoopResponse
from ..._model.plant import channel_of
from ..._motion.score import expected_error, expected_move
from ..._proof.prover import Claim, claim_for
from ..._proof.rates import SLOWEST_ON_A_GRID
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
        found = None
        if move <= goal.move_cap and peak <= goal.cap:
            certificate = goal.condition.certified(claim, response.closed)
            found = Found(certificate, error, route, move, peak, counted) if certificate else None
        elif move <= goal.move_cap and self.holds(
            algorithm, response.closed, goal.rate or SLOWEST_ON_A_GRID
        ):
            self.least_peak = min(self.least_peak, peak)
        return Judgement(found, Capped(peak, move))


def better(*designs: Found | None) -> Found | None:
    """The one of least error, and of equals the last."""
    return min(filter(None, reversed(designs)), key=lambda found: found.error, default=None)

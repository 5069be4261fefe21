"""Whether an algorithm meets a goal: its error, its peak sensitivity and its certificate."""

import functools
import math
from typing import NamedTuple

from ..._base.choices import Variation
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._loop.error import expected_error
from ..._loop.loop import response_behind
from ..._model.plant import channel_of
from ..._proof.claim import claim_for
from .goal import Goal, holding_all
from .proof import ExactProofs, Proofs, SetProofs

_SLOWEST = 1 - 1e-9


class Found(NamedTuple):
    """A certified algorithm that meets the goal, with its RMS error."""

    certificate: Certificate
    error: float


class Judge:
    """It takes algorithms for mu = 1, and certifies them in the user's units."""

    def __init__(self, goal: Goal, mu: float, L: float, variation: Variation) -> None:
        self.goal = goal
        self.mu = mu
        self.L = L
        self.variation = variation
        self.plant = holding_all(goal)
        quadratic = variation == "quadratic"
        self.proofs: Proofs = SetProofs(goal.prover) if goal.prover else ExactProofs(quadratic)
        # The number of those that only the cap has refused, and their least peak sensitivity.
        self.refusals = 0
        self.least_peak = math.inf

    def __call__(
        self, algorithm: Matrices, radius: float, rival: Found | None = None
    ) -> Found | None:
        """The algorithm if it meets the goal, or else None; but `rival` if that has less error.

        `radius` is the circle that it was designed for, or 0.
        """
        goal = self.goal
        channel = channel_of(self.plant)
        if goal.max_order is not None and len(algorithm.A) > goal.max_order:
            return None
        system = algorithm._replace(B=algorithm.B / self.mu).system(self.plant.dt, "G", "w", "z")
        claim = claim_for(system, self.plant, self.mu, self.L, goal.rate or 1.0, self.variation)
        # Only what a certificate then shows to be stable is returned.
        respond = functools.partial(response_behind, Matrices.of(system), channel, stable=True)
        response = counted = respond(self.mu, self.L)
        if not response.closed.radius < claim.rate:
            return None
        if (goal.low, goal.high) != (1, goal.kappa):
            counted = respond(self.mu * goal.low, self.mu * goal.high)
        error = expected_error(counted, goal.motion, self.mu * goal.noise)
        if rival and rival.error <= error:
            return rival
        if not response.peak.size <= goal.cap:
            if self.proofs.holds(algorithm, response.closed, goal.rate or _SLOWEST):
                self.refusals += 1
                self.least_peak = min(self.least_peak, response.peak.size)
            return None
        certificate = self.proofs.certified(claim, response.closed, radius)
        return Found(certificate, error) if certificate else None


def better(first: Found | None, second: Found | None) -> Found | None:
    """The one of less error."""
    return second if second and (not first or second.error <= first.error) else first

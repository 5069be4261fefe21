"""What a synthesis route is asked, and what it hands back."""

from dataclasses import dataclass, field
from typing import Protocol

from numpy.typing import ArrayLike

from .._base.checks import Array, Solver, Variation
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._model.multiplier import (
    ZamesFalbMultiplier,
    quadratic_rate,
    static_multiplier_rate,
    to_weights,
)
from .._model.plant import InternalModelPlant
from .._proof.prover import Claim, claim_for


@dataclass(frozen=True, eq=False)
class Request:
    """A synthesis problem, with every default settled."""

    plant: InternalModelPlant
    mu: float
    L: float
    multiplier: ZamesFalbMultiplier
    variation: Variation | None
    solver: Solver
    tol: float
    constrained: bool = False
    # The requests that are made from this one share it.
    called: set[Solver] = field(default_factory=set)

    def solver_to_call(self) -> Solver:
        """The solver, for a call that is about to be made. Many searches never need one."""
        self.called.add(self.solver)
        return self.solver

    @property
    def quadratic(self) -> bool:
        return self.variation == "quadratic"

    @property
    def kappa(self) -> float:
        return self.L / self.mu

    @property
    def bracket(self) -> tuple[float, float]:
        """A rate that nothing beats, and the static multiplier's rate without a channel."""
        n = self.plant.order
        return quadratic_rate(self.kappa, n), static_multiplier_rate(self.kappa, n)

    def claim(self, algorithm: Matrices, rate: float, taps: ArrayLike = 1) -> Claim:
        """The claim that an algorithm meets this request at a rate."""
        system = algorithm.system(self.plant.dt, "G", "w", "z")
        return claim_for(system, self.plant, self.mu, self.L, rate, self.variation, taps)

    def fixed_weights(self, rate: float) -> Array | None:
        """The weights of a fixed multiplier at this rate; None if the multiplier is free."""
        fixed = self.multiplier.coefficients
        return None if fixed is None else to_weights(self.multiplier.lags, fixed, rate)


class RateRoute(Protocol):
    """A way to the best rate of a request, and to a certified algorithm at any rate above it."""

    @property
    def name(self) -> str:
        """What a design's summary calls it."""

    @property
    def optimum(self) -> float:
        """The best rate found."""

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        """The certificate of `rate`, for an algorithm that is made for about `rate - gap`.

        If it is `backed_off` from the optimum, it is no faster than it must be.
        """

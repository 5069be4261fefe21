"""What a synthesis route is asked, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..._base.checks import Array
from ..._base.choices import Solver
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._model.known_rates import quadratic_rate, static_multiplier_rate
from ..._model.multiplier import ZamesFalbMultiplier, to_weights
from ..._model.plant import InternalModelPlant
from ..._proof.claim import Claim


@dataclass(frozen=True, eq=False)
class Request:
    """A synthesis problem, with every default settled."""

    plant: InternalModelPlant
    mu: float
    L: float
    multiplier: ZamesFalbMultiplier
    quadratic: bool
    solver: Solver
    tol: float
    constrained: bool = False

    @property
    def kappa(self) -> float:
        return self.L / self.mu

    @property
    def bracket(self) -> tuple[float, float]:
        """A rate that nothing beats, and the static multiplier's rate without a channel."""
        n = self.plant.order
        return quadratic_rate(self.kappa, n), static_multiplier_rate(self.kappa, n)

    def fixed_weights(self, rate: float) -> Array | None:
        """The weights of a fixed multiplier at this rate; None if the multiplier is free."""
        fixed = self.multiplier.coefficients
        return None if fixed is None else to_weights(self.multiplier.lags, fixed, rate)


@dataclass(frozen=True, eq=False)
class Draft:
    """An algorithm that has yet to be certified. It meets the rate asked for, less `gap`.

    A draft for a set of channels brings its own way to `prove` a claim.
    """

    algorithm: Matrices
    coefficients: Array
    gap: float
    prove: Callable[[Claim], Certificate | None] | None = None


class Route(Protocol):
    """A way to the best rate of a request, and to an algorithm at any rate above it."""

    @property
    def optimum(self) -> float:
        """The best rate found."""

    def draft(self, rate: float, gap: float, gentle: bool) -> Draft | None:
        """An algorithm made for about `rate - gap`; with `gentle`, no faster than it must be."""

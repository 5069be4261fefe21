"""What the three provers share: for an exact channel, for a set, and for a matrix controller."""

import abc
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._base.angles import describe_frequency
from .._base.checks import SampleTime
from .._certificate.certificate import Certificate
from .claim import Claim
from .rates import first_proved


class Optimum(NamedTuple):
    """The best rate that a search has found, and the way to a certificate just above it.

    Each of the `attempts` is a rate and its gap above the optimum, which `prove` takes.
    """

    rate: float
    attempts: Iterable[tuple[float, float]]
    prove: Callable[[float, float], Certificate | None]

    def certificate(self) -> Certificate | None:
        """That of the first attempt which verifies, or None if rounding defeats them all."""
        return first_proved(self.attempts, self.prove)


class Prover(abc.ABC):
    """It finds the rate of one algorithm, and then its certificate.

    The search works on a grid of frequencies, so only the certificate proves anything. The rate of
    the `claim` is the slowest that is allowed.
    """

    claim: Claim

    @abc.abstractmethod
    def holds(self, rate: float) -> bool:
        """Whether the condition with no lags holds on the grid, at this rate."""

    @abc.abstractmethod
    def optimum(self, tol: float) -> Optimum | None:
        """The least rate at which the condition holds; None if there is none."""

    @abc.abstractmethod
    def why_no_rate(self, dt: SampleTime) -> str:
        """What an analysis says if the loop is stable, and yet there is no optimum."""

    def certified(self, tol: float) -> Certificate | None:
        """A verified certificate within about `tol` of the best rate, or None."""
        optimum = self.optimum(tol)
        return None if optimum is None else optimum.certificate()


def fails_most(covered: str, angle: float, dt: SampleTime) -> str:
    """Why a set has no rate. The angle is where the condition's level is highest."""
    where = describe_frequency(round(float(angle), 4), dt)
    return (
        f"the nominal loop is stable at mu and at L, but no rate is proved for {covered}; the "
        f"condition fails most at {where}"
    )

"""A claim about an algorithm, and what the three provers share. Only what verifies is returned."""

import abc
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base.angles import describe_frequency
from .._base.checks import Array, SampleTime, Variation
from .._base.progress import advance
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, LMICertificate, inequality_of, open_loop_of
from .._certificate.quadratic import EndPoles, QuadraticCertificate, find_grid
from .._model.multiplier import ZamesFalbMultiplier, widest_variation
from .._model.plant import InternalModelPlant, channel_of
from .rates import first_proved
from .storage import Storage, find_storage

# X on the state itself is the simpler proof, but is not worth a second check on a large loop.
_LARGEST_PLAIN = 200

Kind = TypeVar("Kind", bound=Certificate)


@dataclass(frozen=True, eq=False, repr=False)
class Claim(Certificate):
    """A certificate that has no proof yet."""

    def _rate_flaw(self, loop: Matrices) -> str:
        return "it has no proof"

    @classmethod
    def of(cls, certificate: Certificate) -> "Claim":
        """What a certificate claims, without its proof."""
        return cls(*_claimed(certificate))

    def with_proof(self, kind: type[Kind], **proof: Any) -> Kind:
        """The certificate of this claim with a given proof, not yet verified."""
        return kind(*_claimed(self), **proof)

    def prove(
        self,
        coefficients: Array,
        gap: float,
        storage: Storage | None = None,
        poles: EndPoles | None = None,
    ) -> Certificate | None:
        """Return a certificate, or None.

        The loop should meet the rate lowered by `gap`. `storage` gives X where a closed form
        has it, and `poles` saves finding the closed-loop poles again.
        """
        advance("finding the certificate")
        proofs = self._proofs(coefficients, gap, storage, poles)
        return next((certificate for certificate in proofs if certificate.verify()), None)

    def _proofs(
        self, coefficients: Array, gap: float, storage: Storage | None, poles: EndPoles | None
    ) -> Iterator[Certificate]:
        if self.variation == "quadratic":
            poles = poles or EndPoles.of(open_loop_of(self), self.mu, self.L)
            if (grid := find_grid(poles, self.rate)) is not None:
                yield self.with_proof(QuadraticCertificate, grid=grid)
            return
        if storage is None:
            inequality = inequality_of(self, open_loop_of(self), coefficients)
            storage = find_storage(inequality, gap / self.rate)
        if storage is not None:
            proof = functools.partial(self.with_proof, LMICertificate, coefficients=coefficients)
            if len(storage.X) <= _LARGEST_PLAIN:
                yield proof(X=storage.plain())
            yield proof(X=storage.X, transform=storage.transform)


def _claimed(certificate: Certificate) -> list[Any]:
    return [getattr(certificate, field.name) for field in fields(Certificate)]


def claim_for(
    algorithm: control.StateSpace,
    plant: InternalModelPlant,
    mu: float,
    L: float,
    rate: float,
    variation: Variation | None,
    coefficients: ArrayLike = 1,
) -> Claim:
    """The claim that an algorithm tracks the plant, for the widest class unless one is named."""
    period = plant.exosystem.period
    variation = variation or sound_variation(coefficients, period)
    channel = channel_of(plant).matrices.system(algorithm.dt, "channel", "w", "w_measured")
    return Claim(algorithm, channel, mu, L, rate, plant.angles, variation, period)


def sound_variation(taps: ArrayLike, period: int | None) -> Variation:
    """The widest class for which the lags of these taps are sound."""
    return widest_variation(np.flatnonzero(taps)[1:].tolist(), period)


def taps_of(certificate: Certificate) -> Array:
    """The taps of the certificate's multiplier. A kind that has none gets the single tap 1."""
    return certificate.coefficients if isinstance(certificate, LMICertificate) else np.ones(1)


def multiplier_of(certificate: Certificate) -> ZamesFalbMultiplier:
    """The certificate's multiplier; the quadratic certificate needs none, which is static."""
    taps = certificate.coefficients if isinstance(certificate, LMICertificate) else None
    return ZamesFalbMultiplier(
        coefficients=taps, dt=getattr(certificate, "copy", certificate).algorithm.dt
    )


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

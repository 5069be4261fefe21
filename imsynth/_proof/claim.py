"""Find the certificate for a claim. Only one that verifies is returned."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, Variation
from .._base.progress import advance
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, LMICertificate, inequality_of, open_loop_of
from .._certificate.quadratic import EndPoles, QuadraticCertificate, find_grid
from .._model.multiplier import ZamesFalbMultiplier, widest_variation
from .._model.plant import InternalModelPlant, channel_of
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

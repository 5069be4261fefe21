"""Find the certificate for a claim. Only one that verifies is returned."""

from dataclasses import dataclass, fields
from typing import Any

from .._checks import Array
from .certificate import Certificate, LMICertificate
from .loop import filtered_loop
from .phase import EndPoles
from .quadratic import QuadraticCertificate, find_grid
from .storage import find_storage

Storage = tuple[Array, Array | None]


@dataclass(frozen=True, eq=False, repr=False)
class Claim(Certificate):
    """A certificate that has no proof yet."""

    def _rate_flaw(self, loop: Any) -> str:
        return "it has no proof"

    def with_proof(self, kind: type[Certificate], **proof: Any) -> Certificate:
        """The certificate of this claim with a given proof, not yet verified."""
        return kind(*(getattr(self, field.name) for field in fields(Certificate)), **proof)

    def prove(
        self, coefficients: Array, gap: float, storage: Storage | None = None
    ) -> Certificate | None:
        """Return a certificate, or None.

        The loop should meet the rate lowered by `gap`. `storage` gives X and its basis where a
        closed form has them.
        """
        if self.variation == "quadratic":
            grid = find_grid(EndPoles.of(self._loop(), self.mu, self.L), self.rate)
            if grid is None:
                return None
            certificate = self.with_proof(QuadraticCertificate, grid=grid)
        else:
            if storage is None:
                system = filtered_loop(self._loop(), self.mu, self.L, self.rate, coefficients)
                storage = find_storage(system, gap / self.rate)
            if storage is None:
                return None
            X, basis = storage
            certificate = self.with_proof(
                LMICertificate, coefficients=coefficients, X=X, basis=basis
            )
        return certificate if certificate.verify() else None

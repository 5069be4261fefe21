"""Algorithms in z**N as N interleaved copies of a static one, and their certificate.

The algorithm is N copies of a static one, and step k belongs to copy k mod N. The optimizer repeats
every N steps, so each copy meets a static problem, and the N of them never interact. If a copy
converges at the rate r, the whole does at the Nth root of r. A gradient that is fewer than N steps
late still reaches its copy before that copy's next turn.
"""

import functools
from typing import NamedTuple, Self

import control
import numpy as np

from .._base import checks
from .._base.angles import roots_of_unity
from .._base.progress import watched
from .._base.systems import Matrices
from .certificate import Certificate, LMICertificate

_INSTEAD = "run design.tracker(z0), or take the one copy in design.certificate.copy"


class Polyphase(NamedTuple):
    """The system z**lead * copy(z**period), for lead < period. Any system is one of period 1."""

    copy: Matrices
    period: int = 1
    lead: int = 0

    @classmethod
    def of(cls, system: Matrices) -> "Polyphase":
        """Recognize a system that `matrices` built."""
        A, B, C, _ = system
        n = len(A)
        for m in range(1, n // 2 + 1):
            if n % m or A[m, 0] != 1:
                continue
            period = n // m
            slot = int(np.argmax(np.abs(C))) // m
            copy = Matrices.strictly_proper(A[:m, -m:], B[:m], C[:, slot * m : (slot + 1) * m])
            found = cls(copy, period, period - 1 - slot)
            if all(map(np.array_equal, found.matrices(), system)):
                return found
        return cls(system)

    @property
    def order(self) -> int:
        return self.period * len(self.copy.A)

    def matrices(self) -> Matrices:
        """Slot 0 receives the update, and each copy moves on one slot a step."""
        if self.period == 1:
            return self.copy
        (A, B, C, _) = self.copy
        slots = np.eye(self.period)
        whole = np.eye(self.order, k=-len(A))
        whole[: len(A), -len(A) :] = A
        inputs = np.kron(slots[0], B.ravel())
        outputs = np.kron(slots[-1 - self.lead], C.ravel())
        return Matrices.strictly_proper(whole, inputs, outputs)


class RepetitiveCertificate(Certificate):
    """`copy` is the certificate of one of the `cycle` copies. Dense matrices come on request."""

    copy: Certificate
    cycle: int
    delay: int

    @classmethod
    def of(cls, copy: Certificate, cycle: int, delay: int, rate: float, period: int | None) -> Self:
        whole = object.__new__(cls)
        claim = {
            "mu": copy.mu,
            "L": copy.L,
            "rate": rate,
            "variation": copy.variation,
            "period": period,
        }
        vars(whole).update(claim, copy=copy, cycle=cycle, delay=delay)
        return whole

    @property
    def polyphase(self) -> Polyphase:
        return Polyphase(Matrices.of(self.copy.algorithm), self.cycle, self.delay)

    @property
    def name(self) -> str:
        """The algorithm's name, which the user can only have changed on its dense form."""
        return str(vars(self).get("algorithm", self.copy.algorithm).name)

    @functools.cached_property
    def algorithm(self) -> control.StateSpace:
        checks.dense_period("the algorithm as a StateSpace", self.cycle, _INSTEAD)
        return self.polyphase.matrices().system(self.copy.algorithm.dt, "G", "w", "z")

    @functools.cached_property
    def channel(self) -> control.StateSpace:
        return Matrices.delay(self.delay).system(
            self.copy.algorithm.dt, "channel", "w", "w_measured"
        )

    @functools.cached_property
    def angles(self) -> tuple[float, ...]:
        return tuple(roots_of_unity(self.cycle))

    @watched("verifying")
    def flaw(self, *, progress: bool = True) -> str | None:
        copy = self.copy
        if flaw := copy.flaw():
            return flaw
        if (copy.mu, copy.L, copy.variation) != (self.mu, self.L, self.variation):
            return "the copy's certificate is for other objectives"
        if copy.angles != (0.0,) or copy.channel.nstates or copy.channel.D.item() != 1:
            return "the copy's certificate is not for a static problem"
        if not (0 < self.rate < 1 and copy.rate <= self.rate**self.cycle * (1 - 1e-15)):
            return "the copy's rate is slower than the claim needs"
        if not 0 <= self.delay < self.cycle:
            return "the delay is not shorter than the period"
        has_lags = isinstance(copy, LMICertificate) and np.any(copy.coefficients[1:])
        if (
            has_lags
            and self.variation == "general"
            and not (self.period and self.cycle % self.period == 0)
        ):
            return "the multiplier's lags do not cover variation='general'"
        if "algorithm" in vars(self) and not all(
            map(np.array_equal, Matrices.of(self.algorithm), self.polyphase.matrices())
        ):
            return "the algorithm's matrices are no longer those of its copies"
        return None

    def _rate_flaw(self, loop: Matrices) -> str | None:
        return self.flaw()

    def __reduce__(self) -> tuple[object, ...]:
        return self.of, (self.copy, self.cycle, self.delay, self.rate, self.period)

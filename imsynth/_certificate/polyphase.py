"""Algorithms in z**N: N interleaved copies of a static one, each updated every Nth step."""

from typing import NamedTuple

import numpy as np

from .._base.systems import Matrices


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

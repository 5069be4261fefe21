"""What changes with the step, for a tracker that python-control simulates."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._base.checks import Array, SampleTime
from .._model.constraint import Constraint, RememberingProx

ConstraintAt: TypeAlias = Callable[[int], Constraint | None]


class StepTimes:
    """The step that belongs to a time, and the constraint at that step.

    python-control tells a system the time but not the sample time. Where the tracker has none, the
    loop's may come from another system. It is then read from the times of successive updates.
    """

    def __init__(
        self,
        dt: SampleTime,
        constraint: Constraint | None,
        constraint_at: ConstraintAt | None,
        shape: tuple[int, ...],
    ) -> None:
        self._is_timed = dt is not True
        self._dt = float(dt)
        self._constraint_at = constraint_at
        self._shape = shape
        self._own = None if constraint is None else RememberingProx(constraint, shape)
        self._recent: dict[int, RememberingProx | None] = {}
        self._last: tuple[float, Array] | None = None

    def step_at(self, time: float, state: Array) -> int:
        """The number of the step at which the system has this state."""
        if self._last and time > self._last[0] and np.array_equal(state, self._last[1]):
            self._dt = time - self._last[0]
        return round(time / self._dt)

    def note_update(self, time: float, next_state: Array) -> None:
        if not self._is_timed:
            self._last = (time, next_state)

    def prox_at(self, step: int) -> RememberingProx | None:
        """Before step 0 the tracker's own holds. A step and the one before it are remembered."""
        if self._constraint_at is None or step < 0:
            return self._own
        if step not in self._recent:
            constraint = self._constraint_at(step)
            prox = None if constraint is None else RememberingProx(constraint, self._shape)
            if prox:
                prox.warn_if_ambiguous()
            self._recent = {k: each for k, each in self._recent.items() if k == step - 1}
            self._recent[step] = prox
        return self._recent[step]

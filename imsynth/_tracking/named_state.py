"""A tracker whose state is a few named arrays, which give its copy and its `system_state`."""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from .._base.checks import Array
from .online import OnlineTracker


class NamedStateTracker(OnlineTracker):
    """A tracker that says only how to read and to set its arrays."""

    @abc.abstractmethod
    def _state(self) -> dict[str, Array]:
        """A copy of all that a step changes, but for the position. The shapes never change."""

    @abc.abstractmethod
    def _set_state(self, state: Mapping[str, Array]) -> None: ...

    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares only the constraint."""
        own = copy.copy(self)
        own._set_state(self._state())
        return own

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        return np.concatenate([part.ravel() for part in self._state().values()])

    def _unpack(self, state: Array) -> None:
        """Take a `system_state`."""
        # python-control starts from 0 unless it is told otherwise, and a covariance is never 0.
        state = state if state.any() else self._origin
        shapes = {name: part.shape for name, part in self._state().items()}
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        parts = zip(shapes.items(), np.split(state, ends[:-1]), strict=True)
        self._set_state({name: part.reshape(shape) for (name, shape), part in parts})

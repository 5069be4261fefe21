"""The user's constraint, as the C code will have it."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.optimize

from ..._base.checks import Array, Precision
from ..._model.constraint import Constraint, Prox


class Limits(NamedTuple):
    """None, bounds that start as `lower` and `upper`, or a prox that the user supplies."""

    kind: Literal["bounds", "prox"] | None = None
    lower: Array = np.zeros(0)
    upper: Array = np.zeros(0)

    @classmethod
    def of(
        cls, constraint: Constraint | Literal["prox"] | None, size: int, dtype: Precision
    ) -> "Limits":
        if constraint is None:
            return cls()
        if isinstance(constraint, str):
            if constraint != "prox":
                raise ValueError(f"constraint must be bounds, a prox or 'prox', got {constraint!r}")
            return cls("prox")
        prox = Prox(constraint, (size,))
        prox.warn_if_ambiguous()
        if prox.bounds is None or prox.linear:
            return cls("prox")
        largest = float(np.finfo(dtype).max)
        lower, upper = (np.broadcast_to(side, size) for side in prox.bounds.clip(-largest, largest))
        # Round inwards, so that z never passes a bound as it was given, unless the two then cross.
        low = _at_least(lower, dtype)
        high = -_at_least(-upper, dtype)
        return cls("bounds", np.minimum(low, high), high)

    @property
    def bounds(self) -> scipy.optimize.Bounds | None:
        """The bounds, for a `Tracker`."""
        return scipy.optimize.Bounds(self.lower, self.upper) if self.kind == "bounds" else None


def outwards(low: float, high: float, dtype: Precision) -> tuple[float, float]:
    """The narrowest range in this precision that holds the given one."""
    largest = float(np.finfo(dtype).max)
    negated, upper = _at_least(np.clip([-low, high], -largest, largest), dtype).tolist()
    return -negated, upper


def _at_least(values: Array, dtype: Precision) -> Array:
    rounded = values.astype(dtype)
    return np.nextafter(rounded, np.inf, out=rounded, where=rounded < values).astype(float)

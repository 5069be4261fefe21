"""What the C code needs: the user's constraint, its memory and its arithmetic."""

import struct
from typing import Literal, NamedTuple

import numpy as np
import scipy.optimize

from ..._base.checks import Array, Precision
from ..._model.constraint import Constraint, Prox
from .realization import Dense
from .rounded_design import RoundedDesign

COPIES_OF_Z = {None: 1, "prox": 2, "bounds": 4}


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


def memory(design: RoundedDesign, size: int, dtype: Precision, limits: Limits) -> tuple[int, int]:
    """The bytes of the state structure and of the tables."""
    chain, _, start = design.realization
    systems = [chain, *([design.channel] if design.channel else [])]
    delay = design.delay if design.channel else 0
    states = design.period * chain.order + sum(each.order for each in systems[1:])
    states *= (1 + design.dead_band.compensated) * (1 if isinstance(chain, Dense) else size)
    reals = states + size * (COPIES_OF_Z[limits.kind] + delay + (design.recovery is not None))
    counters = bool(delay) + (design.period > 1)
    real = np.dtype(dtype)
    state = struct.calcsize(f"{reals}{real.char}" + "L" * counters + f"0{real.char}")
    tables = (start, design.recovery, limits.lower, limits.upper)
    constants = sum(each.constants for each in systems)
    constants += sum(table.size for table in tables if table is not None)
    return state, constants * real.itemsize


def operations(design: RoundedDesign, size: int, limits: Limits) -> tuple[int, int]:
    """The multiplications and the additions of a step that has a gradient and no handover."""
    chain, channel = design.realization.chain, design.channel
    if isinstance(chain, Dense) or isinstance(channel, Dense):
        assert channel
        products = chain.constants + channel.constants + size * bool(limits.kind)
        products += 0 if design.recovery is None else design.recovery.size
        # A compensated sum takes four additions.
        return products, products + 4 * (chain.order + channel.order)
    compensated = design.dead_band.compensated
    total = np.add(chain.operations(compensated), (1, 1))
    if channel and channel.order:
        total += np.add(channel.operations(compensated), (2, 1))
    total += bool(limits.kind)
    return size * int(total[0]), size * int(total[1])

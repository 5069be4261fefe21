"""The memory and the arithmetic that the C code needs, as the templates lay it out."""

import struct

import numpy as np

from ..._base.checks import Precision
from .dense import Dense
from .limits import Limits
from .rounded_design import RoundedDesign

COPIES_OF_Z = {None: 1, "prox": 2, "bounds": 4}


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

"""Export a schedule as C. templates/schedule.c.jinja in `_io/c` is the code."""

import dataclasses
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import summaries
from .._base.checks import Array
from .._base.errors import ImsynthError
from .._base.progress import advance
from .._base.systems import Evaluator
from .._io.c.c_files import Tables, Target, written
from .._io.c.resources import COPIES_OF_Z
from .._io.c.rounded_design import NO_PROOF, checked_change, refusal, rounding_to
from .._io.c.self_test import STEPS, ShaftInput, self_test
from .._loop.loop_response import growth
from .._model.constraint import Constraint
from .._results.export import ExportReport
from . import shaft
from .gain_table import ABSENT, EDGE, LEAK, GainTable
from .schedule import Schedule

# So many terms of Taylor's series give the sine and the cosine up to pi / 2, to the last digit.
_TERMS = {"float32": 7, "float64": 11}
# The multiplications and the additions that judge a speed which raises no doubt.
_OF_A_READING = (11, 13)


def export_schedule(
    schedule: Schedule, tracker_at: Callable[[Array, Constraint | None], Any], target: Target
) -> ExportReport:
    """Round and prove, and only then write. `tracker_at` starts a tracker as the C code does."""
    _, _, size, dtype, limits, _ = target
    table = schedule.table
    rounded = dataclasses.replace(schedule, table=table.rounded(rounding_to(dtype)), proofs=())
    change = 0.0
    for speed in table.speeds():
        advance("rounding the coefficients")
        claim = table.claim(speed, schedule.mu, schedule.L, schedule.dt)
        change = max(change, checked_change(claim, rounded.table.frozen(speed), dtype)[0])
    try:
        slowest = rounded.slowest
    except ImsynthError:
        raise refusal(dtype, NO_PROOF) from None
    # The test runs in open loop, so its length is set by the least stable speed.
    wildest = max(map(table.frozen, table.speeds()), key=lambda G: (growth(G), np.abs(G.B).sum()))
    readings = _readings(schedule, target)
    test = self_test(tracker_at, wildest, size, dtype, limits, True, readings=readings)
    guarantee = summaries.text("Guarantee for this schedule:", rounded.rows(), width=77)
    values = {"schedule": _values(rounded, target), "channel": Tables.of(rounded.table.chain)}
    files = written(target, values, slowest, test, guarantee)
    shifts = np.finfo(dtype).eps * table.orders.values * max(-table.low, table.high)
    left = _left_by(shifts, schedule)
    costs = *_memory(table, target), *_operations(table, target)
    return ExportReport(files, dtype, slowest, shifts, left, change, *costs, left)


def _readings(schedule: Schedule, target: Target) -> list[ShaftInput]:
    """Speeds and angles in turn. The speed jumps about, and some readings are wrong."""
    table, scale, rounded = schedule.table, schedule.scale, rounding_to(target.dtype)
    believed, angle, readings = shaft.Shaft(0.0, 0.0), 0.0, []
    for step in range(STEPS):
        is_angle = step // 14 % 2 == 1
        # Only a given speed leaves the table, so that rounding cannot decide whether it has.
        place = math.sin(2.4 * (step // 7) + 1) * (0.9 if is_angle else 1.0625)
        # The first wrong speed is inside the table, and the other wrong readings are far off.
        place = -0.9 if step == 2 else place
        glitch = 1.5 * (step % 11 == 10)
        speed = ((1 - place) * table.low + (1 + place) * table.high) / 2
        angle = shaft.wrapped(angle + speed + (step % 56 == 19))
        if is_angle:
            value = rounded(angle + glitch)
            believed, _ = believed.after(None, value, scale, False, table)
            status = 1 if believed.is_held else 3 * (not table.holds(believed.speed_for(table)))
        else:
            value = rounded((speed + glitch) / scale)
            believed, _ = believed.after(value, None, scale, False, table)
            status = 3 * (not table.holds(value * scale))
        readings.append(ShaftInput("phase" if is_angle else "frequency", value, status))
    return readings


def _values(schedule: Schedule, target: Target) -> dict[str, Any]:
    """The C code has the orders above 0 first, and the chain's states from its first section on."""
    table = schedule.table
    orders = table.orders
    is_constant = orders.values == 0
    phasors = np.argsort(is_constant[orders.owners], kind="stable")
    of_phasors, of_channel, presence = table.split(table.rows)
    columns = (
        of_phasors[:, phasors],
        of_channel[:, ::-1],
        presence[:, np.argsort(is_constant, kind="stable")],
    )
    low, high = schedule.ends
    terms = range(_TERMS[target.dtype])
    return {
        "rows": np.hstack(columns).tolist(),
        "first": orders.shares(0.0)[phasors].tolist(),
        "turning": (orders.turning * schedule.scale / (2 * math.pi)).tolist(),
        "has_constant": bool(is_constant.any()),
        "states": _states(table),
        "low": low,
        "high": high,
        "unit": schedule.unit,
        "density": table.intervals / (high - low),
        "edge": EDGE,
        "absent": ABSENT,
        "leak": LEAK,
        "hold": schedule.hold_steps,
        "shaft": {
            "whole_turn": math.tau / schedule.scale,
            "per_radian": 1 / schedule.scale,
            "least_gate": shaft.LEAST_GATE / schedule.scale,
            "leap": shaft.LEAP / schedule.scale,
            "misses_in_gate": shaft.MISSES_IN_GATE,
            "count_error": shaft.COUNT_ERROR,
            "fewest_counts": shaft.FEWEST_COUNTS,
            "memory": shaft.MEMORY,
            "wildest": shaft.WILDEST,
        },
        "pi": math.pi,
        "sine": [(-1) ** k / math.factorial(2 * k + 1) for k in terms],
        "cosine": [(-1) ** k / math.factorial(2 * k) for k in terms],
    }


def _states(table: GainTable) -> int:
    """Those of one variable. A constant is summed with compensation, which takes one more."""
    return table.orders.count + table.chain.order + (0 in table.orders.values)


def _left_by(shifts: Array, schedule: Schedule) -> float:
    """The largest share of an order that is left, if it turns by so much too far in each step."""
    table = schedule.table
    gains = table.split(table.rows)
    points = np.exp(1j * table.orders.folded(table.speeds()))
    passed = np.abs(Evaluator(table.model)(points.ravel())).reshape(points.shape)
    bandwidths = table.sizes() * passed * schedule.mu / 2
    return float((shifts / np.where(gains.is_faded, math.inf, bandwidths)).max())


def _memory(table: GainTable, target: Target) -> tuple[int, int]:
    """The bytes of the state structure and of the tables."""
    _, _, size, dtype, limits, _ = target
    real = np.dtype(dtype)
    reals = size * (_states(table) + COPIES_OF_Z[limits.kind]) + 1
    # The shaft adds two integers and four reals.
    state = struct.calcsize(f"{reals}{real.char}{len(table.orders.values) + 2}L4{real.char}0L")
    constants = table.rows.size + table.orders.count + len(table.orders.turning)
    constants += table.chain.constants + len(limits.lower) + len(limits.upper)
    return state, constants * real.itemsize


def _operations(table: GainTable, target: Target) -> tuple[int, int]:
    """The multiplications and the additions of a step, for the speed and for each variable."""
    turning = len(table.orders.turning)
    terms = 2 * _TERMS[target.dtype]
    width = table.rows.shape[1]
    shared = np.array([width + turning * (terms + 8), 2 * width + turning * (terms + 3)])
    shared += _OF_A_READING
    corrections = table.orders.count + table.chain.order
    each = np.add(
        table.chain.operations(False), (corrections + 4 * turning, corrections + 5 * turning)
    )
    multiplications, additions = (shared + target.size * each).tolist()
    return multiplications, additions

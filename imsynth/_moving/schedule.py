"""A table of gains in the user's units: what is proved of it, its snapshot, and its C code."""

import dataclasses
import functools
import json
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._base import checks, summaries
from .._base.angles import angle_per, timed_by
from .._base.channel_set import of_size
from .._base.checks import Array, SampleTime, Unit
from .._base.errors import ImsynthError
from .._base.progress import advance
from .._base.systems import Evaluator
from .._certificate.certificate import Certificate
from .._certificate.matrix import MatrixCertificate
from .._channel.channel_wording import channel_rows
from .._channel.loop_channel import LoopChannel
from .._channel.saved import channel_fields, read_channel
from .._io.c.c_files import Tables, Target, written
from .._io.c.realization import Chain, Section
from .._io.c.resources import COPIES_OF_Z
from .._io.c.rounded_design import NO_PROOF, checked_change, refusal, rounding_to
from .._io.c.self_test import STEPS, ShaftInput, self_test
from .._loop.loop_response import growth
from .._model.constraint import Constraint
from .._results import wording
from .._results.export import ExportReport
from .._tracking.snapshot import Fields
from . import shaft
from .gain_table import ABSENT, EDGE, LEAK, GainTable, Orders
from .speed_condition import Fade, speed_condition

# The sweeps that are simulated take so many steps from one end of the range to the other.
_SWEEPS = (4096, 1024, 256, 64, 16)
# They are run behind at most so many members, spread evenly over the set.
_SWEPT_MEMBERS = 8

# So many terms of Taylor's series give the sine and the cosine up to pi / 2, to the last digit.
_TERMS = {"float32": 7, "float64": 11}
# The multiplications and the additions that judge a speed which raises no doubt.
_OF_A_READING = (11, 13)


@dataclass(frozen=True, eq=False)
class Schedule:
    """What every copy of a `ScheduledTracker` shares. `proofs` is empty until it is certified."""

    table: GainTable
    channel: LoopChannel
    mu: float
    L: float
    unit: Unit
    dt: SampleTime
    fades: tuple[Fade, ...]
    hold_steps: int
    proofs: tuple[Certificate, ...] = ()

    @functools.cached_property
    def scale(self) -> float:
        """The angle in rad/sample that one of the unit stands for."""
        return angle_per(self.unit, self.dt)

    @property
    def ends(self) -> tuple[float, float]:
        """Those of the table's range, in the unit."""
        return self.table.low / self.scale, self.table.high / self.scale

    @functools.cached_property
    def certificates(self) -> tuple[Certificate, ...]:
        """One for each of the table's checked speeds."""
        if self.proofs:
            return self.proofs
        condition = speed_condition(self.channel, self.mu, self.L)
        found = []
        for speed in self.table.checked_speeds:
            advance("certifying each speed")
            proof = condition.certified(self.table.claim(speed, self.mu, self.L, self.dt))
            if proof is None:
                raise ImsynthError(
                    f"there is no certificate at {speed / self.scale:.6g} {self.unit}"
                )
            found.append(proof)
        return tuple(found)

    @property
    def slowest(self) -> Certificate:
        """The certificate of the slowest rate."""
        return max(self.certificates, key=lambda certificate: certificate.rate)

    @functools.cached_property
    def acceleration(self) -> float:
        """That of the fastest sweep that is stable, as all slower ones are; or else 0."""
        fastest = 0.0
        for steps in _SWEEPS:
            if not self._is_sweep_stable(steps):
                break
            fastest = (self.table.high - self.table.low) / self.scale / (steps * float(self.dt))
        return fastest

    def _is_sweep_stable(self, steps: int) -> bool:
        """Whether the loop's transition matrix, up the range and down again, is stable."""
        members = self.channel.members
        size = self.channel.channels.size
        speeds = np.linspace(self.table.low, self.table.high, steps)
        algorithms = [of_size(self.table.frozen(speed), size) for speed in speeds]
        for member in members[:: 1 + (len(members) - 1) // _SWEPT_MEMBERS]:
            advance("simulating sweeps")
            up = down = np.eye(len(algorithms[0].A) + len(member.A))
            for algorithm in algorithms:
                loop = algorithm.after(member)
                closed = np.array([loop.closed(self.mu), loop.closed(self.L)])
                with np.errstate(all="ignore"):
                    up, down = closed @ up, down @ closed
            with np.errstate(all="ignore"):
                whole = down @ up
            if not (np.isfinite(whole).all() and np.abs(np.linalg.eigvals(whole)).max() < 1):
                return False
        return True

    def rows(self) -> summaries.Rows:
        """What the summary and the C header say."""
        table = self.table
        low, high = self.ends
        rates = [certificate.rate for certificate in self.certificates]
        fades = (
            ("faded", f"order {order:g} from {start:.4g} to {end:.4g} {self.unit}: {reason}")
            for order, start, end, reason in self.fades
        )
        covers = [row for row in wording.set_rows(self.slowest) if row[0] == "robustness"]
        return [
            ("orders", ", ".join(f"{order:g}" for order in table.orders.values)),
            ("speeds", f"{low:.6g} to {high:.6g} {self.unit}, in {table.intervals} intervals"),
            *fades,
            *[("fading", f"an order is first held for {self.hold_steps:,} steps")]
            * bool(self.fades),
            (
                "constant speed",
                f"certified at {len(rates)} evenly spaced speeds, under any constraint, for "
                f"{wording.coverage(self.slowest)}. The median rate is "
                f"{wording.format_rate(float(np.median(rates)))}, and the slowest "
                f"{wording.format_rate(max(rates))}",
            ),
            *covers,
            ("changing speed", f"not certified. {self._sweeps()}"),
            ("other speeds", "they are reported, and the orders above 0 then fade out"),
            ("curvature", f"mu = {self.mu:g}, L = {self.L:g}"),
            *channel_rows(
                self.channel,
                timed_by(self.unit, self.dt),
                isinstance(self.slowest, MatrixCertificate),
            ),
        ]

    def _sweeps(self) -> str:
        if not self.acceleration:
            return f"In simulation, a sweep over the range in {_SWEEPS[0]:,} steps was unstable"
        per = "step" if self.dt is True else "second"
        return (
            "In simulation, sweeps up and down the range were stable up to "
            f"{self.acceleration:.4g} {self.unit} a {per}"
        )

    def fields(self) -> dict[str, Any]:
        """For a snapshot. A section is a row, with 0 for what a real pole lacks."""
        table = self.table
        chain = table.chain
        sections = [(*each[:4], *each.passing, 0.0)[:6] for each in chain.sections]
        return {
            "mu": self.mu,
            "L": self.L,
            "unit": self.unit,
            "dt": 0.0 if self.dt is True else self.dt,
            "orders": table.orders.values.copy(),
            "range": np.array([table.low, table.high]),
            "table": table.rows.copy(),
            "model": np.concatenate([[chain.gain, chain.direct], chain.taps, np.ravel(sections)]),
            "channel": json.dumps(channel_fields(self.channel)),
            "hold_steps": self.hold_steps,
            "fades": json.dumps(self.fades),
        }

    @classmethod
    def read(cls, fields: Fields) -> "Schedule":
        """The reverse. It is certified again when a certificate is next asked for."""
        with fields.taking("orders"):
            orders = Orders(fields.array("orders"))
        with fields.taking("channel"):
            try:
                channel = read_channel(json.loads(fields.text("channel", ".+")))
            except (KeyError, IndexError) as error:
                raise ValueError(f"the channel lacks {error}") from error
        with fields.taking("table"):
            rows = fields.array("table")
            count, width = rows.shape
            checks.integer("the number of speeds", count, 2)
            chain = _read_chain(fields.array("model"), width - orders.count - len(orders.values))
            low, high = fields.array("range", (2,)).tolist()
            checks.positive("the width of the range", high - low)
        with fields.taking("fades"):
            fades = tuple(Fade(*each) for each in json.loads(fields.text("fades", ".+")))
        with fields.taking("mu"):
            mu, L = checks.curvatures(*(float(fields.array(name, ())) for name in ("mu", "L")))
            unit = cast(Unit, fields.text("unit", "rad/sample|rad/s|Hz"))
            dt = fields.sample_time()
            angle_per(unit, dt)
        return cls(
            GainTable(orders, chain, low, high, rows),
            channel,
            mu,
            L,
            unit,
            dt,
            fades,
            fields.whole("hold_steps"),
        )


def _read_chain(numbers: Array, order: int) -> Chain:
    gain, direct = numbers[:2].tolist()
    taps, rest = np.split(numbers[2:], [order])
    rows = rest.reshape(-1, 6).tolist()
    sections = tuple(
        Section(sign, coupling, damping, through, tuple(passing[: 1 + bool(coupling)]))
        for sign, coupling, damping, through, *passing in rows
    )
    if sum(len(section.passing) for section in sections) != order:
        raise ValueError("the model does not have the table's order")
    return Chain(sections, taps, gain, direct)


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
    """The largest fraction of an order that is left, if it turns by so much too far each step."""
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

"""A table of gains in the user's units, with what is proved of it and what is only simulated."""

import functools
import json
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._base import checks, summaries
from .._base.angles import angle_per, timed_by
from .._base.channel_set import of_size
from .._base.checks import Array, SampleTime, Unit
from .._base.errors import ImsynthError
from .._base.progress import advance
from .._certificate.certificate import Certificate
from .._certificate.matrix import MatrixCertificate
from .._channel.channel_wording import channel_rows
from .._channel.loop_channel import LoopChannel
from .._channel.saved import channel_fields, read_channel
from .._io.c.sections import Chain, Section
from .._results import wording
from .._tracking.snapshot import Fields
from .fading import Fade
from .gain_table import GainTable
from .orders import Orders
from .speed_condition import speed_condition

# The sweeps that are simulated take so many steps from one end of the range to the other.
_SWEEPS = (4096, 1024, 256, 64, 16)
# They are run behind at most so many members, spread evenly over the set.
_SWEPT_MEMBERS = 8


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

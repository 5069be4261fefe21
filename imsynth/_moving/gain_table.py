"""Gains at evenly spaced speeds, and the linear loop that they give at any one of them.

With a for the phasors and x for the state of the channel's model, a step at the speed omega is

    e = w - C x,    a+ = (1 - leak) R(omega) a + Gamma e,    x+ = A x + K e,    z = H a.

R turns each order by its multiple of omega. Gamma and K are interpolated in the table. An order
leaks only where it is faded, and Gamma is 0 there.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, SampleTime
from .._base.systems import Matrices
from .._io.c.sections import Chain, Rounding
from .._proof.prover import Claim
from .orders import Orders

# A faded order loses this share in each step. It is faded where its presence is below the second.
LEAK = 2.0**-9
ABSENT = 2.0**-8
# A speed counts as inside up to this share of an interval beyond the ends, for rounding.
EDGE = 2.0**-10
# The loop is certified at this many speeds in each interval, or at half as many in a large table.
_CHECKS = 4
_LARGE = 32


class Gains(NamedTuple):
    """Gamma, K, and each order's presence, which is 1 where it is tracked and 0 where it fades."""

    of_phasors: Array
    of_channel: Array
    presence: Array

    @property
    def is_faded(self) -> Array:
        return self.presence < ABSENT


@dataclass(frozen=True, eq=False)
class GainTable:
    """Each of the `rows` holds the `Gains` at one speed. `low` and `high` are in rad/sample."""

    orders: Orders
    chain: Chain
    low: float
    high: float
    rows: Array

    @functools.cached_property
    def model(self) -> Matrices:
        """The nominal channel, with its delay."""
        return self.chain.matrices().in_c_order()

    @property
    def intervals(self) -> int:
        return len(self.rows) - 1

    def speeds(self, in_an_interval: int = 1) -> Array:
        """Those of the table, or a finer grid that holds them."""
        return np.linspace(self.low, self.high, in_an_interval * self.intervals + 1)

    @property
    def checked_speeds(self) -> Array:
        """Those at which the loop is certified."""
        return self.speeds(_CHECKS if self.intervals <= _LARGE else _CHECKS // 2)

    def claim(self, speed: float, mu: float, L: float, dt: SampleTime) -> Claim:
        """That the loop at a constant speed converges, and tracks each order that is not faded."""
        algorithm = self.frozen(speed).system(dt, "G", "w", "z")
        channel = self.model.system(dt, "channel", "w", "w_measured")
        angles = self.orders.folded(speed)[~self.at(speed).is_faded]
        return Claim(
            algorithm, channel, mu, L, 1.0, tuple(sorted(angles.tolist())), "general", None
        )

    def rounded(self, rounding: Rounding) -> "GainTable":
        """With every coefficient as the C code has it."""
        each = np.vectorize(rounding, otypes=[float])
        return dataclasses.replace(self, chain=self.chain.rounded(rounding), rows=each(self.rows))

    def _position(self, speed: float) -> float:
        return (speed - self.low) / (self.high - self.low) * self.intervals

    def holds(self, speed: float) -> bool:
        """Whether a speed lies in the table's range."""
        return -EDGE <= self._position(speed) <= self.intervals + EDGE

    def split(self, row: Array) -> Gains:
        """The parts of a row, or of each."""
        count = self.orders.count
        return Gains(row[..., :count], *np.split(row[..., count:], [self.chain.order], axis=-1))

    def sizes(self) -> Array:
        """The size of each order's gain, with a row for each speed of the table."""
        is_owned = self.orders.owners[:, None] == np.arange(len(self.orders.values))
        return np.sqrt(self.split(self.rows).of_phasors ** 2 @ is_owned)

    def at(self, speed: float) -> Gains:
        """The gains at a speed. Outside the table there are none, and order 0 is held."""
        if not self.holds(speed):
            none = self.split(0 * self.rows[0])
            return none._replace(presence=1.0 * (self.orders.values == 0))
        position = min(max(self._position(speed), 0), self.intervals)
        index = min(int(position), self.intervals - 1)
        before, after = self.rows[index : index + 2]
        return self.split(before + (position - index) * (after - before))

    def frozen(self, speed: float) -> Matrices:
        """The algorithm at a constant speed, from the gradient as it arrives to z."""
        present = self.at(speed)
        A, _, C, _ = self.model
        gains = np.append(present.of_phasors, present.of_channel)
        count = self.orders.count
        whole = np.zeros((len(gains), len(gains)))
        whole[:count, :count] = self.orders.turned(np.eye(count), speed, LEAK * present.is_faded)
        whole[count:, count:] = A
        whole[:, count:] -= np.outer(gains, C)
        return Matrices.strictly_proper(whole, gains, np.pad(self.orders.outputs, (0, len(A))))

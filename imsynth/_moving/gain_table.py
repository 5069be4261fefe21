"""The orders of a shaft, their gains at evenly spaced speeds, and the loop at any one speed."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.systems import Matrices
from .._io.c.realization import Chain, Rounding
from .._proof.prover import Claim
from .regressor_tracker import MOST_REGRESSORS

# A faded order loses this fraction in each step. It is faded where its presence is below the
# second.
LEAK = 2.0**-9
ABSENT = 2.0**-8
# A speed counts as inside up to this fraction of an interval beyond the ends, for rounding.
EDGE = 2.0**-10
# The loop is certified at this many speeds in each interval, or at half as many in a large table.
_CHECKS = 4
_LARGE = 32


class Orders:
    """Multiples of one angle, in the order given. Order 0 has one regressor, and any other two."""

    def __init__(self, orders: ArrayLike) -> None:
        self.values = checks.real_vector("orders", orders).copy()
        checks.integer("the number of orders", len(self.values), limit=MOST_REGRESSORS // 2)
        if self.values.min() < 0 or len(np.unique(self.values)) < len(self.values):
            raise ValueError(
                f"orders must be distinct and not negative, got {self.values.tolist()}"
            )
        turning = self.values > 0
        self._used = np.column_stack([np.ones_like(turning), turning]).ravel()
        self.sines = np.cumsum(1 + turning)[turning] - 1
        self.turning = self.values[turning]
        # For each regressor, the index of its order, and its value at the angle 0.
        self.owners = np.repeat(np.arange(len(turning)), 1 + turning)
        self.outputs = self.regressor(0 * self.values)
        self.count = len(self.owners)
        self._partners = np.arange(self.count)
        self._partners[self.sines] -= 1
        self._partners[self.sines - 1] += 1

    def regressor(self, phases: Array) -> Array:
        """From the angle of each order."""
        return np.exp(1j * phases).view(float)[self._used]

    def shares(self, phase: float) -> Array:
        """The coefficients that give z = 1 at this angle: the constant alone, if there is one."""
        if 0 in self.values:
            return (self.values[self.owners] == 0).astype(float)
        first = self.regressor(self.values * phase)
        return first / (first @ first)

    def rotation(self, phases: Array) -> Array:
        """The matrix that refers each order's coefficients to an origin later by its angle."""
        turns = zip(self.values, np.cos(phases), np.sin(phases), strict=True)
        return scipy.linalg.block_diag(
            *([[c, s], [-s, c]] if order else 1.0 for order, c, s in turns)
        )

    def turned(self, rows: Array, speed: float, leaks: Array) -> Array:
        """The `rotation` by one step times these rows, less each order's leak."""
        factors = ((1 - leaks) * np.exp(1j * speed * self.values))[self.owners, None]
        signs = 2 * self.outputs[:, None] - 1
        return factors.real * rows + signs * factors.imag * rows[self._partners]

    def folded(self, speeds: Array | float) -> Array:
        """The angle from 0 to pi at which each order is seen, with the orders on the last axis."""
        return np.abs(np.angle(np.exp(1j * np.multiply.outer(speeds, self.values))))

    def phase_error(self, coefficients: Array, gain: Array, w: Array) -> tuple[float, float]:
        """The angle by which a correction turns the coefficients, and their mean square.

        If the frequency is too low, each order's pair turns forwards at its multiple of the
        error. Each order's reading is weighed by its power.
        """
        sines = self.sines
        cosines = sines - 1
        along = coefficients @ w
        turned = (along[sines] * gain[cosines] - along[cosines] * gain[sines]) @ (1 / self.turning)
        power = self.power(coefficients)
        return math.atan2(turned, power) if power else 0.0, power / len(w)

    def power(self, rows: Array) -> float:
        """The sum of squares of the rows that belong to the orders above 0."""
        squares = np.einsum("ij,ij->i", rows, rows)
        return float(squares[self.sines - 1].sum() + squares[self.sines].sum())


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
    """Each of the `rows` holds the `Gains` at one speed. `low` and `high` are in rad/sample.

    With a for the phasors and x for the state of the channel's model, a step at the speed omega is

        e = w - C x,    a+ = (1 - leak) R(omega) a + Gamma e,    x+ = A x + K e,    z = H a.

    R turns each order by its multiple of omega. Gamma and K are interpolated in the table. An order
    leaks only where it is faded, and Gamma is 0 there.
    """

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

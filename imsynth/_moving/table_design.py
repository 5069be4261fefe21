"""The table of gains: a Kalman predictor at each speed, made gentler until it is certified.

An order is faded out where it could not meet the certificate's condition even alone, at a low gain.
Elsewhere the loop is checked at four speeds in each interval, and its sensitivity may reach 3.
Where the check fails, the drift is lowered for the orders at fault. The anti-windup term passes
through the same model as the predictor's estimate, so the C code keeps one state for both.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, SampleTime
from .._base.doubling import riccati
from .._base.errors import InfeasibleError, SolverError
from .._base.progress import advance
from .._base.systems import Evaluator
from .._certificate.certificate import Certificate
from .._io.c.realization import realized_channel
from .gain_table import LEAK, GainTable, Orders
from .speed_condition import UNPROVED, SpeedCondition, obstacles

# The table has the fewest of these intervals over which the channel changes by no more than the
# fraction that follows, at any order that is tracked. It has the second number if an order fades.
_INTERVALS = (16, 32, 64, 128, 256)
_IF_FADING = 128
_MOST_CHANGE = 0.25
# The change does not count where the channel has less than this fraction of its gain at that order.
_LOW_GAIN = 0.2
# The condition is looked at so many times in each interval.
_LOOKS = 4
# No order starts with more than this fraction of its error corrected in a step.
_BOLDEST = 0.4
# As much noise again is taken to enter the channel, and the drift is raised by this factor to
# match. On the drive of benchmarks/schedule.py, that lowers the error at the sensor by about 5%.
_MORE_DRIFT = 1.4
# Where the condition fails, the drift of the orders that cause it falls by this factor. An order
# is faded once its drift has fallen below the fraction that follows.
_GENTLER = 0.8
_LEAST_FRACTION = 1e-3
# Other orders are made gentler only if that removes this fraction of the excess.
_LEAST_HELP = 0.05


class Designed(NamedTuple):
    """The table, the reason for each fade by speed and order, and the checked speeds' proofs."""

    table: GainTable
    reasons: Array
    certificates: tuple[Certificate, ...]


class TableDesign:
    """`ratio` is a coefficient's drift over the noise, and may be infinite.

    `shares` holds the part of that drift which is used, for each speed and order.
    """

    def __init__(
        self, orders: Orders, condition: SpeedCondition, low: float, high: float, ratio: float
    ) -> None:
        self.orders = orders
        self.condition = condition
        chain = realized_channel(condition.model, float)
        self._nominal = Evaluator(condition.model)
        self.speeds, self.reasons = self._grid(low, high)
        width = orders.count + chain.order + len(orders.values)
        self.table = GainTable(orders, chain, low, high, np.zeros((len(self.speeds), width)))
        self.shares = (self.reasons == "").astype(float)
        self._require_an_order()
        gains = np.abs(self._values(self.speeds))
        self._typical = float(np.median(gains[self.reasons == ""]))
        # A gain is about the drift over the noise, and a bandwidth that times the channel's gain.
        boldest = _BOLDEST / np.maximum(gains, self._typical)
        self._drifts = np.minimum(ratio * math.sqrt(condition.mu * condition.L), boldest)

    def _values(self, speeds: Array) -> Array:
        """The nominal channel at each speed and order."""
        points = np.exp(1j * np.multiply.outer(speeds, self.orders.values))
        return self._nominal(points.ravel()).reshape(points.shape)

    def _grid(self, low: float, high: float) -> tuple[Array, Array]:
        """The speeds of the table, and at each the reason why an order is faded, or ""."""
        for count in _INTERVALS:
            speeds = np.linspace(low, high, count + 1)
            found = obstacles(self.orders, speeds, self.condition)
            values = self._values(speeds)
            sizes = np.abs(values[1:])
            is_coarse = np.abs(np.diff(values, axis=0)) > _MOST_CHANGE * sizes
            is_coarse &= (found == "") & (sizes > _LOW_GAIN * sizes.max(axis=0))
            is_fading = np.any(found[:, self.orders.values > 0] != "")
            if not (is_coarse.any() or (is_fading and count < _IF_FADING)):
                break
        before, after = np.vstack([found[:1], found]), np.vstack([found, found[-1:]])
        return speeds, np.where(after == "", before, after)

    def _require_an_order(self) -> None:
        self.reasons[(self.shares == 0) & (self.reasons == "")] = UNPROVED
        if not self.shares.any():
            named = ", or ".join(dict.fromkeys(self.reasons.ravel()))
            raise InfeasibleError(f"no order can be tracked at any speed of the range: {named}")

    def designed(self, dt: SampleTime) -> Designed:
        """Lower the gains until every checked speed has its certificate."""
        mu, L = self.condition.mu, self.condition.L
        table = self.table
        proofs: dict[float, Certificate | None] = dict.fromkeys(table.checked_speeds.tolist())
        changed = np.arange(len(self.speeds))
        while len(changed):
            for index in changed.tolist():
                table.rows[index] = self._row(
                    self.speeds[index], self._drifts[index], self.shares[index]
                )
            proofs |= dict.fromkeys(self._near(changed, table.checked_speeds))
            blamed = np.zeros(self.shares.shape, bool)
            for speed in self._near(changed, table.speeds(_LOOKS)):
                blamed[self._beside(speed)] |= self._to_blame(speed)
            unproved = [speed for speed, proof in proofs.items() if proof is None]
            for speed in () if np.any(blamed & (self.shares > 0)) else unproved:
                advance("certifying each speed")
                proofs[speed] = self.condition.certified(table.claim(speed, mu, L, dt))
                blamed[self._beside(speed)] |= proofs[speed] is None
            blamed &= self.shares > 0
            self.shares[blamed] *= _GENTLER
            self.shares[self.shares < _LEAST_FRACTION] = 0
            changed = np.flatnonzero(blamed.any(axis=1))
        self._require_an_order()
        if not all(proofs.values()):
            raise SolverError(
                "rounding defeats the certificate at a speed where every order is faded"
            )
        return Designed(table, self.reasons, tuple(filter(None, proofs.values())))

    def _positions(self, speeds: Array | float) -> Array:
        return np.round((speeds - self.speeds[0]) / (self.speeds[1] - self.speeds[0]), 6)

    def _near(self, indices: Array, speeds: Array) -> list[float]:
        """Those speeds whose gains depend on these rows."""
        return speeds[np.abs(self._positions(speeds)[:, None] - indices).min(axis=1) < 1].tolist()

    def _beside(self, speed: float) -> list[int]:
        position = float(self._positions(speed))
        return [math.floor(position), math.ceil(position)]

    def _row(self, speed: float, drifts: Array, shares: Array) -> Array:
        """The steady Kalman predictor, for a noise of 1. An order with no drift leaks."""
        drifts = drifts * shares
        A, B, C, D = self.table.model
        count = self.orders.count
        H = self.orders.outputs[None]
        turning = self.orders.turned(np.eye(count), speed, LEAK * (drifts == 0))
        # z is the estimate itself, so the channel is driven by minus the error of that.
        whole = np.block([[turning, np.zeros((count, len(A)))], [-B @ H, A]])
        seen = np.hstack([-D @ H, C])
        gains = np.zeros(len(whole))
        if drifts.any():
            driving = np.diag(np.pad((_MORE_DRIFT * drifts[self.orders.owners]) ** 2, (0, len(A))))
            # The noise that enters falls with the drift, so that the gains can go to 0.
            entering = shares.max() / self._typical
            driving[count:, count:] = entering**2 * B @ B.T
            variance = 1 + (D.item() * entering) ** 2
            P = riccati(whole.T, -seen.T @ seen / variance, driving)
            gains = (whole @ P @ seen.T / (seen @ P @ seen.T + variance))[:, 0]
        gains[:count] *= 2 / (self.condition.mu + self.condition.L)
        return np.append(gains, drifts > 0)

    def _to_blame(self, speed: float) -> Array:
        """For each order, whether its gain must fall for the condition to hold at a speed.

        The orders that add most where it fails are to blame, unless it is the others that help.
        """
        advance("lowering the gains")
        algorithm = self.table.frozen(speed)
        use, angle = self.condition.worst(algorithm)
        if use <= 1:
            return np.zeros(len(self.orders.values), bool)
        count = self.orders.count
        shifted = np.exp(1j * angle) * (1 + 1e-9) * np.eye(count) - algorithm.A[:count, :count]
        parts = self.orders.outputs * np.linalg.solve(shifted, algorithm.B[:count, 0])
        sizes = np.bincount(self.orders.owners, np.abs(parts))
        near = sizes >= sizes.max() / 2
        if use == math.inf or near.all():
            return near
        own, others = (self._use_if_gentler(speed, which) for which in (near, ~near))
        return ~near if others < min(own, use - _LEAST_HELP * (use - 1)) else near

    def _use_if_gentler(self, speed: float, which: Array) -> float:
        """What the condition would take at a speed, with less drift for these orders."""
        index = self._beside(speed)[0]
        shares = self.shares[self._beside(speed)].mean(axis=0) * np.where(which, _GENTLER, 1)
        row = self._row(speed, self._drifts[index], shares)
        trial = dataclasses.replace(self.table, rows=np.array([row, row]))
        return self.condition.worst(trial.frozen(speed))[0]

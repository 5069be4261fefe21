"""The regressors of a turning shaft: a constant, and the cosine and sine of each order."""

import math

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .regressor_tracker import MOST_REGRESSORS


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

"""The one inequality behind every LMI certificate, and the uncertain blocks that it closes.

A known linear system is in feedback with a list of unknown blocks. Suppose that X > 0, and that

    x+' X x+  -  x' X x  +  the sum over the blocks of s' M s  <  0

for every state x and every input u. The blocks' terms never add up to less than 0, so x' X x stays
below its first value. The signals are weighted by rate**-k, so the true state falls as rate**k.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from .._base.checks import Array
from .._base.systems import Matrices, beside

# The middle matrix that gives twice the product of two signals.
_PRODUCT = np.array([[0.0, 1.0], [1.0, 0.0]])


class Block(Protocol):
    """What the dissipation inequality needs of an unknown part.

    A block reads a few signals of the loop and passes them through its `filter`. With s for the
    filter's output, the running sum of s' M s is never negative, where M is the block's `middle`.
    That holds only under the block's own conditions, which its `flaw` checks. Every signal is
    weighted by rate**-k.

    References
    ----------
    A. Megretski and A. Rantzer, "System analysis via integral quadratic constraints", IEEE
    Transactions on Automatic Control 42(6), 1997.
    """

    @property
    def filter(self) -> Matrices: ...

    @property
    def middle(self) -> Array: ...

    def flaw(self) -> str | None:
        """Why the block's constraint need not hold, or None if it does."""


@dataclass(frozen=True, eq=False)
class Sector:
    """A gradient w at z. The product of q = w - mu z and p = L z - w is never negative.

    It holds at each step by itself, so the objective may change in any way.
    """

    weight: float

    @property
    def filter(self) -> Matrices:
        return Matrices.static(np.diag([1.0, self.weight]))

    @property
    def middle(self) -> Array:
        return _PRODUCT

    def flaw(self) -> str | None:
        return None if self.weight > 0 else "the sector's multiplier is not positive"


@dataclass(frozen=True, eq=False)
class ZamesFalb:
    """A gradient, with p filtered by the `taps` before it multiplies q.

    A tap at lag j compares the gradients at steps k and k - j, so the objective must have the same
    shape at both. `shape_period` is the number of steps after which it has, or None.
    """

    taps: Array
    rate: float
    shape_period: int | None

    @property
    def filter(self) -> Matrices:
        return beside(Matrices.gain(1.0), Matrices.fir(self.taps))

    @property
    def middle(self) -> Array:
        return _PRODUCT

    def flaw(self) -> str | None:
        lags = np.flatnonzero(self.taps[1:]) + 1
        weighted_sum = self.taps[0] + np.sum(self.taps[lags] / self.rate**lags)
        if not np.all(self.taps[lags] < 0):
            return "the multiplier is not a Zames-Falb multiplier: a later tap is positive"
        if not weighted_sum > 0:
            return "the multiplier is not a Zames-Falb multiplier at this rate"
        if not all(self.shape_period and lag % self.shape_period == 0 for lag in lags.tolist()):
            return "the multiplier's lags do not cover variation='general'"
        return None


@dataclass(frozen=True, eq=False)
class Proximal:
    """A proximal operator z = prox(v). The block reads z and then z - v, each of `size` signals.

    The product of z and v - z is never negative, since a subgradient is monotone.
    """

    size: int

    @property
    def filter(self) -> Matrices:
        return Matrices.static(np.eye(2 * self.size))

    @property
    def middle(self) -> Array:
        return -np.kron(_PRODUCT, np.eye(self.size))

    def flaw(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class BoundedGain:
    """An operator whose output has at most `gain` times the norm of its input.

    The block reads the operator's `inputs` signals, and then its `outputs` signals. `scale` is the
    square of the D-scale, which weighs this block against the others.
    """

    scale: float = 1.0
    gain: float = 1.0
    inputs: int = 1
    outputs: int = 1

    @property
    def filter(self) -> Matrices:
        return Matrices.static(np.eye(self.inputs + self.outputs))

    @property
    def middle(self) -> Array:
        return self.scale * np.diag(np.repeat([self.gain**2, -1.0], [self.inputs, self.outputs]))

    def flaw(self) -> str | None:
        return None if 0 < self.scale < math.inf else "the uncertainty's scale is not positive"


def gradient_block(taps: Array, rate: float, shape_period: int | None) -> Sector | ZamesFalb:
    """The block for a multiplier with these taps. One without memory is the sector."""
    return ZamesFalb(taps, rate, shape_period) if len(taps) > 1 else Sector(float(taps[0]))


def sector_shifted(loop: Matrices, mu: float, L: float, rate: float) -> Matrices:
    """The weighted closed loop from q to (q, p), for the open loop from w to z.

    Any further inputs of the open loop follow q.
    """
    q = np.eye(1, loop.B.shape[1])
    closed = loop.A + mu * loop.B[:, :1] @ loop.C
    outputs = np.vstack([np.zeros_like(loop.C), (L - mu) * loop.C])
    return Matrices(closed / rate, loop.B / rate, outputs, np.vstack([q, -q]))


@dataclass(frozen=True, eq=False)
class Dissipation:
    """The outputs of `system` are the signals that the `blocks` read, in their order."""

    system: Matrices
    blocks: Sequence[Block]

    @functools.cached_property
    def filtered(self) -> Matrices:
        """The system followed by the blocks' filters, whose states come first."""
        return beside(*(block.filter for block in self.blocks)).after(self.system)

    @functools.cached_property
    def middle(self) -> Array:
        return scipy.linalg.block_diag(*(block.middle for block in self.blocks))

    def flaw(self, X: Array, transform: Array | None) -> str | None:
        """Why X is no storage function, or None if it is one by more than rounding can explain.

        With a `transform`, X acts on the coordinates ``transform @ x``.
        """
        for block in self.blocks:
            if flaw := block.flaw():
                return flaw
        n = len(self.filtered.A)
        feedthrough = self.filtered.D
        if X.shape != (n, n) or not np.array_equal(X, X.T):
            return f"X is not a symmetric matrix of size {n}"
        if not _is_positive(X, np.abs(X), np.diag(X)):
            return "X is not positive definite"
        change, size = self.change(X, transform)
        units = -np.diag(change)
        if transform is not None:
            units = np.append(np.ones(n), -np.diag(feedthrough.T @ self.middle @ feedthrough) / 2)
        return None if _is_positive(-change, size, units) else "the analysis LMI does not hold"

    def change(self, X: Array, transform: Array | None) -> tuple[Array, Array]:
        """The inequality's matrix over (x, u), and the sizes of the terms summed in it."""
        rows = signal_rows(self.filtered)
        sizes = [np.abs(row) for row in rows]
        if transform is not None:
            basis = np.linalg.inv(transform)
            rows = transformed(rows, transform, basis)
            sizes = transformed(sizes, np.abs(transform), np.abs(basis))
        after, before, signals = rows
        stored_after = X @ after
        stored_before = X @ before
        change = after.T @ stored_after - before.T @ stored_before
        change += signals.T @ self.middle @ signals
        size = (
            sizes[0].T @ np.abs(stored_after)
            + sizes[1].T @ np.abs(stored_before)
            + np.abs(after).T @ np.abs(X) @ np.abs(after)
            + sizes[2].T @ np.abs(self.middle) @ sizes[2] / 2
        )
        return (change + change.T) / 2, size + size.T


def signal_rows(system: Matrices) -> list[Array]:
    """The rows that give the next state, the state and the output from (x, u)."""
    A, B, C, D = system
    after = np.hstack([A, B])
    return [after, np.eye(*after.shape), np.hstack([C, D])]


def transformed(rows: list[Array], transform: Array, basis: Array) -> list[Array]:
    """Apply `transform` to x+ and x. Any `basis` of x is valid; its inverse is the useful one."""
    n = len(basis)
    after, before, signals = (np.hstack([row[:, :n] @ basis, row[:, n:]]) for row in rows)
    return [transform @ after, transform @ before, signals]


def _is_positive(matrix: Array, size: Array, units: Array) -> bool:
    """Whether a matrix stays positive definite under rounding errors relative to `size`.

    Any positive `units` give a valid test; good ones keep it from being pessimistic.
    """
    scale = 1 / np.sqrt(units)
    allowance = math.sqrt(len(matrix)) * np.finfo(float).eps * scale * (size @ scale)
    scaled = scale[:, None] * matrix * scale - np.diag(allowance)
    try:
        return bool(np.isfinite(scaled).all() and np.isfinite(np.linalg.cholesky(scaled)).all())
    except np.linalg.LinAlgError:
        return False

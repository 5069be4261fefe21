"""The parts of a loop that are not known exactly, each described by a quadratic constraint.

A block reads a few signals of the loop and passes them through its `filter`. With s for the
filter's output, the running sum of s' M s is never negative, where M is the block's `middle`.
That holds only under the block's own conditions, which its `flaw` checks. Every signal is weighted
by rate**-k.

References
----------
A. Megretski and A. Rantzer, "System analysis via integral quadratic constraints", IEEE Transactions
on Automatic Control 42(6), 1997.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.checks import Array
from .._base.systems import Matrices, beside

# The middle matrix that gives twice the product of two signals.
_PRODUCT = np.array([[0.0, 1.0], [1.0, 0.0]])


class Block(Protocol):
    """What the dissipation inequality needs of an unknown part."""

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

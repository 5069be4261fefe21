"""A barrier that keeps poles inside a circle, computed from the poles themselves.

A pole that a zero nearly cancels hardly shows at the nodes, so it can drift to the circle and stall
the search. For poles p in units of the radius, the barrier is -sum(log(1 - p_i conj(p_j))).
It is smooth also where poles meet. Its gradient needs the characteristic function only at the
poles' mirror images in the circle.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.systems import Matrices
from .candidate import Candidate

# The mirror image of a smaller pole is so far away that it adds nothing to the gradient.
_NEGLIGIBLE = 1e-6


class PoleSet(NamedTuple):
    """The closed-loop poles at a curvature, which must stay within a radius.

    At the curvature 0 they are the algorithm's free poles.
    """

    curvature: float
    radius: float


class PoleBarrier:
    """The barrier for several sets of poles, each divided by its number of poles."""

    def __init__(self, candidate: Candidate, channel: Matrices, sets: list[PoleSet]) -> None:
        self.candidate = candidate
        self.channel = channel
        self.sets = sets
        self._latest: tuple[bytes, list[Array]] = (b"", [])

    def _poles(self, x: Array) -> list[Array]:
        """The poles of each set, in units of its radius."""
        if self._latest[0] != x.tobytes():
            closing = any(curvature for curvature, _ in self.sets)
            loop = (
                self.candidate.at(x).algorithm().behind(self.channel) if closing else self.channel
            )
            poles = [
                (np.linalg.eigvals(loop.closed(h)) if h else self.candidate.free_poles(x)) / radius
                for h, radius in self.sets
            ]
            self._latest = (x.tobytes(), poles)
        return self._latest[1]

    def value(self, x: Array) -> float:
        """It is infinite if a pole lies outside its circle."""
        total = 0.0
        for poles in self._poles(x):
            if not np.all(np.abs(poles) < 1):
                return math.inf
            total -= np.log(np.abs(1 - np.outer(poles, poles.conj()))).sum() / max(len(poles), 1)
        return total

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient, and the part of the Hessian that grows fastest near the circle."""
        numerator = np.arange(len(x)) < len(x) - self.candidate.free
        images = []
        curvatures = []
        shares = []
        for (curvature, radius), poles in zip(self.sets, self._poles(x), strict=True):
            kept = poles[np.abs(poles) > _NEGLIGIBLE]
            images.append(radius / kept.conj().astype(complex))
            curvatures += [curvature] * len(kept)
            shares += [1 / max(len(poles), 1)] * len(kept)
        rows = self.candidate.columns(np.concatenate(images))
        rows[numerator] *= -np.array(curvatures)
        rows = np.nan_to_num(rows / (1 + x @ rows))
        weighted = (rows * np.sqrt(shares)).view(float)
        return -2 * rows.real @ shares, 4 * weighted @ weighted.T

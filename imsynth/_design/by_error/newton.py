"""Damped Newton steps on one objective."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrsv

from ..._base.checks import Array
from ..._base.progress import advance
from .circle import LARGE
from .objective import Stage

# These trade time for the last digits of the error, as benchmarks/releases.py shows.
_MOST_STEPS = 60
# A step is idle if it gains less than this share of the barrier's strength, or than the least gain.
_IDLE_SHARE = 0.1
_LEAST_GAIN = 2e-4
# A step that gains this much is never idle, or the method of centres would stall.
_AMPLE_GAIN = 0.06
# So many idle steps end the stage, unless the model promises little more.
_MOST_IDLE = 4
# The shares of a step that are tried, and the share of the promised fall that one must reach.
_LENGTHS = 0.5 ** np.arange(14)
_ARMIJO = 1e-4
# The first share to try is at most this many times the last that paid, with the same damping.
_GROWTH = 8
# If so much of a step pays, no more damped one is tried.
_GOOD_LENGTH = 0.5
# The steps to try, each with its share of the downward curvature and its damping.
Dampings = Sequence[tuple[float, float]]
_DAMPINGS = ((0.98, 1e-9), (0.7, 1e-8), (0, 1e-7), (0, 1e-4), (0, 1e-2))
# The Hessian of a large loop is formed in single precision, and needs at least this damping.
_LEAST_DAMPING_IF_LARGE = 1e-6


class Objective(Protocol):
    """A smooth cost of the unknowns x, at one stage of a search."""

    stage: Stage

    def value(self, x: Array, below: float = ...) -> float:
        """The cost. It may be infinite once it is known not to be `below` a given one."""

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, the part of the Hessian that curves upwards, and its rest."""

    def is_safe(self, x: Array, y: Array) -> bool:
        """Whether the cost at y can be trusted, after a step from x."""


def minimized(
    objective: Objective, x: Array, least_gain: float = _LEAST_GAIN, dampings: Dampings = _DAMPINGS
) -> Array:
    """The unknowns at which the steps from x stop paying."""
    value = objective.value(x)
    if not (len(x) and math.isfinite(value)):
        return x
    idle = 0
    enough = np.clip(_IDLE_SHARE * objective.stage.barrier, least_gain, _AMPLE_GAIN)
    # For each damping, the share of a step to try first.
    longest = np.ones(len(dampings))
    for _ in range(_MOST_STEPS):
        advance("refining")
        gradient, up, rest = objective.derivatives(x)
        before = value
        best = x
        promised = 0.0
        for index, step in _steps(gradient, up, rest, dampings):
            slope = float(gradient @ step)
            promised = max(promised, -slope / 2)
            length, reached = _backtracked(objective, x, step, before, slope, longest[index])
            longest[index] = _GROWTH * max(length, _LENGTHS[-4])
            if reached < value:
                best = x + length * step
                value = reached
            if length >= _GOOD_LENGTH:
                break
        # A short step has met the cap or the barrier, which the next one will see.
        x = best
        idle = idle + 1 if before - value < enough else 0
        is_spent = promised < _MOST_IDLE * enough or value == before
        if idle >= (1 if is_spent else _MOST_IDLE):
            break
    return x


def _backtracked(
    objective: Objective, x: Array, step: Array, value: float, slope: float, longest: float
) -> tuple[float, float]:
    """The longest share of a step that is safe and pays, and the value there."""
    for length in _LENGTHS[longest >= _LENGTHS]:
        trial = x + length * step
        needed = value + _ARMIJO * length * slope
        if objective.is_safe(x, trial) and (reached := objective.value(trial, needed)) < needed:
            return length, reached
    return 0.0, value


def _steps(
    gradient: Array, up: Array, rest: Array, dampings: Dampings
) -> Iterator[tuple[int, Array]]:
    """Newton's step with as much of the downward curvature as is safe, then damped ones."""
    scale = 1 / np.sqrt(np.abs(np.diag(up)))
    scales = np.outer(scale, scale)
    up = up * scales
    rest = rest * scales
    floor = _LEAST_DAMPING_IF_LARGE * (len(up) > LARGE)
    for index, (share, damping) in enumerate(dampings):
        matrix = up + share * rest if share else up.copy()
        matrix.flat[:: len(up) + 1] += damping + floor
        try:
            # SciPy's factorization would wake a second pool of threads, which slows NumPy's.
            factor = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            continue
        yield index, -scale * dtrsv(factor, dtrsv(factor, scale * gradient, trans=1))

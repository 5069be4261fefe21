"""Damped Newton steps on one objective."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from ..._base.progress import advance
from .circle import LARGE
from .objective import Objective

# These trade time for the last digits of the error, as the least-error rows of benchmarks/design.py
# and benchmarks/records.py show.
_MOST_STEPS = 30
# A step is idle if it gains less than the barrier's strength over this, by the size of the loop.
_IDLE_SMALL = 20
_IDLE_LARGE = 4
# So many idle steps end the stage, unless the model promises little more.
_MOST_IDLE = 4
# The shares of a step that are tried, and the share of the promised fall that one must reach.
_LENGTHS = 0.5 ** np.arange(14)
_ARMIJO = 1e-4
# The steps to try, each with its share of the downward curvature and its damping.
_DAMPINGS = ((0.98, 1e-9), (0.7, 1e-8), (0, 1e-7), (0, 1e-4), (0, 1e-2))
# The Hessian of a large loop is formed in single precision, and needs at least this damping.
_LEAST_DAMPING_IF_LARGE = 1e-6


def minimized(objective: Objective, x: Array) -> Array:
    """The unknowns at which the steps from x stop paying."""
    value = objective.value(x)
    idle = 0
    enough = objective.stage.barrier / (_IDLE_LARGE if len(x) > LARGE else _IDLE_SMALL)
    for _ in range(_MOST_STEPS):
        advance("refining")
        gradient, up, rest = objective.derivatives(x)
        before = value
        best = x
        promised = 0.0
        for step in _steps(gradient, up, rest):
            slope = float(gradient @ step)
            promised = max(promised, -slope / 2)
            length, reached = _backtracked(objective, x, step, before, slope)
            if reached < value:
                best = x + length * step
                value = reached
            if length >= 0.5:
                break
        # A short step has met the cap or the barrier, which the next one will see.
        x = best
        idle = idle + 1 if before - value < enough else 0
        is_spent = promised < _MOST_IDLE * enough or value == before
        if idle >= (1 if is_spent else _MOST_IDLE):
            break
    return x


def _backtracked(
    objective: Objective, x: Array, step: Array, value: float, slope: float
) -> tuple[float, float]:
    """The longest share of a step that is safe and pays, and the value there."""
    for length in _LENGTHS:
        trial = x + length * step
        needed = value + _ARMIJO * length * slope
        if objective.is_safe(x, trial) and (reached := objective.value(trial, needed)) < needed:
            return length, reached
    return 0.0, value


def _steps(gradient: Array, up: Array, rest: Array) -> Iterator[Array]:
    """Newton's step with as much of the downward curvature as is safe, then damped ones."""
    scale = 1 / np.sqrt(np.abs(np.diag(up)))
    floor = _LEAST_DAMPING_IF_LARGE * (len(up) > LARGE)
    for share, damping in _DAMPINGS:
        matrix = scale[:, None] * (up + share * rest) * scale + (damping + floor) * np.eye(len(up))
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix)
            yield -scale * np.linalg.solve(matrix, scale * gradient)

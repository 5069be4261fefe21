"""The stages of a search, and damped Newton steps on the objective of one."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import dtrsv

from .._base.checks import Array
from .._base.progress import advance
from . import tuning

# The steps to try, each with its fraction of the downward curvature and its damping.
Dampings = Sequence[tuple[float, float]]


def penalty_above(over: Array, softness: float) -> tuple[Array, Array, Array]:
    """The square of the positive part, rounded off by `softness`, and its two derivatives."""
    rounded = np.sqrt(over**2 + softness**2) + 1e-300
    value = (over + rounded) ** 2 / 4
    once = 2 * value / rounded
    return value, once, once * (2 - over / rounded) / rounded


class WorstCase(NamedTuple):
    """The slopes of each case's logarithm, its fraction, and the two derivatives of the term."""

    slopes: Array
    shares: Array
    once: float
    twice: float

    def hessians(self, gradients: Array, sharpness: float) -> tuple[Array, Array]:
        """The smooth maximum curves where the cases' gradients differ. The logarithm bends down."""
        mean = self.shares @ gradients
        spread = (gradients - mean) * np.sqrt(self.shares * (sharpness - 1))[:, None]
        square = np.outer(mean, mean)
        return self.once * spread.T @ spread + self.twice * square, -self.once * square


class Stage(NamedTuple):
    """The weights of one stage of the search; later stages are nearer the true problem.

    They are the strength of the barriers, the exponent of the smooth maximum over the cases, and
    the weight and the rounding of the penalty above the cap.
    """

    barrier: float
    sharpness: float
    penalty: float
    softness: float
    # The strength of the barrier on the poles, against that on the condition.
    pole_weight: float = tuning.POLE_WEIGHT

    def worst(self, errors: Array) -> tuple[float, Array]:
        """A smooth maximum of the logarithms, and each case's share in it."""
        powers = (errors / errors.max()) ** self.sharpness
        excess = np.log(powers.sum()) / self.sharpness
        return float(np.log(errors.max()) + excess), powers / powers.sum()

    def move_penalty(self, over: float) -> tuple[float, float, float]:
        """The cost of that logarithm for the squared move, and its two derivatives."""
        weight = tuning.MOVE_WEIGHT * self.penalty
        value, once, twice = penalty_above(np.array(over), self.softness)
        return weight * float(value), weight * float(once), weight * float(twice)


STAGES = tuple(Stage(*row) for row in tuning.STAGE_WEIGHTS)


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
    objective: Objective,
    x: Array,
    least_gain: float = tuning.LEAST_STEP_GAIN,
    dampings: Dampings = tuning.DAMPINGS,
) -> Array:
    """The unknowns at which the steps from x stop paying."""
    value = objective.value(x)
    if not (len(x) and math.isfinite(value)):
        return x
    idle = 0
    enough = np.clip(
        tuning.IDLE_FRACTION * objective.stage.barrier, least_gain, tuning.AMPLE_STEP_GAIN
    )
    # For each damping, the fraction of a step to try first.
    longest = np.ones(len(dampings))
    for _ in range(tuning.MOST_STEPS):
        advance("refining")
        gradient, up, rest = objective.derivatives(x)
        before = value
        best = x
        promised = 0.0
        for index, step in _steps(gradient, up, rest, dampings):
            slope = float(gradient @ step)
            promised = max(promised, -slope / 2)
            length, reached = _backtracked(objective, x, step, before, slope, longest[index])
            longest[index] = tuning.LENGTH_GROWTH * max(length, tuning.STEP_LENGTHS[-4])
            if reached < value:
                best = x + length * step
                value = reached
            if length >= tuning.GOOD_LENGTH:
                break
        # A short step has met the cap or the barrier, which the next one will see.
        x = best
        idle = idle + 1 if before - value < enough else 0
        is_spent = promised < tuning.MOST_IDLE_STEPS * enough or value == before
        if idle >= (1 if is_spent else tuning.MOST_IDLE_STEPS):
            break
    return x


def _backtracked(
    objective: Objective, x: Array, step: Array, value: float, slope: float, longest: float
) -> tuple[float, float]:
    """The longest fraction of a step that is safe and pays, and the value there."""
    for length in tuning.STEP_LENGTHS[longest >= tuning.STEP_LENGTHS]:
        trial = x + length * step
        needed = value + tuning.ARMIJO * length * slope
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
    floor = tuning.LEAST_DAMPING_IF_LARGE * (len(up) > tuning.LARGE)
    for index, (share, damping) in enumerate(dampings):
        matrix = up + share * rest if share else up.copy()
        matrix.flat[:: len(up) + 1] += damping + floor
        try:
            # SciPy's factorization would wake a second pool of threads, which slows NumPy's.
            factor = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            continue
        yield index, -scale * dtrsv(factor, dtrsv(factor, scale * gradient, trans=1))

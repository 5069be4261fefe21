"""The best gradient descent for a goal, or else doing nothing. No design may do worse."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.optimize

from ..._base.grids import Intervals, ratio
from ..._base.systems import Matrices
from ..._loop.loop_response import LoopResponse
from ..._model.plant import channel_of
from ..._motion.score import expected_move
from . import tuning
from .error_cost import ErrorCost
from .goal import Goal
from .judge import Judge


def faint_algorithms(goal: Goal) -> Iterator[Matrices]:
    """With no internal model, ever lower gains. Behind a stable channel they meet any cap."""
    channel = channel_of(goal.plant)
    if goal.harmonics or np.any(np.abs(channel.poles) >= 1):
        return
    points = np.exp(1j * Intervals.resolving(channel.poles).angles)
    peak = goal.kappa * np.abs(channel.gain * ratio(points, channel.zeros, channel.poles)).max()
    for gain in tuning.FAINT_GAINS:
        yield Matrices.strictly_proper(np.zeros((1, 1)), np.array(-gain / peak), np.ones(1))


def best_descent(judge: Judge, error: float) -> Matrices | None:
    """The gradient descent of least error that meets the goal, if it could get below `error`."""
    goal = judge.goal
    channel = channel_of(goal.plant)
    if (
        goal.harmonics != [0.0]
        or not (error and goal.motion.sources)
        or np.any(np.abs(channel.poles) >= 1)
    ):
        return None
    intervals = Intervals.resolving(
        np.concatenate([goal.poles, channel.poles, [1, -1]]), narrowest=1e-8
    )
    points = np.exp(1j * np.append(intervals.angles, 0))
    cost = ErrorCost(goal, intervals)
    passed = channel.gain * ratio(points, channel.zeros, channel.poles) / points**channel.delay
    # The step is in units of 2 / L, the largest that is stable with no delay or channel.
    unit = 2 / goal.kappa / passed[-1].real

    def log_error(log_step: float) -> float:
        return cost.log_error(-unit * math.exp(log_step) * passed[:-1] / (points[:-1] - 1)) / 2

    def descent(log_step: float) -> Matrices:
        return Matrices.strictly_proper(np.eye(1), np.array(-unit * math.exp(log_step)), np.ones(1))

    def move(algorithm: Matrices) -> float:
        counted = LoopResponse(algorithm, channel, goal.low, goal.high, stable=True)
        return expected_move(counted, goal.motion, goal.noise)

    def meets(log_step: float) -> bool:
        algorithm = descent(log_step)
        rate = goal.rate or 1 - 1e-8
        # The condition implies stability, so the response need not show that again.
        response = LoopResponse(algorithm, channel, 1, goal.kappa, stable=True)
        return (
            judge.holds(algorithm, response.closed, rate - 1e-4 * (1 - rate))
            and response.peak.size <= goal.cap
            and (not goal.max_move or move(algorithm) <= (1 - 1e-6) * goal.move_cap)
        )

    steps = np.linspace(
        tuning.LEAST_LOG_STEP,
        0 if channel.is_pure_delay else tuning.MOST_LOG_STEP,
        tuning.DESCENT_STEPS,
    )
    errors = np.array([log_error(step) for step in steps])
    promising = (
        i for i in np.argsort(errors) if errors[i] < math.log(error) + tuning.PROMISING_DESCENT
    )
    if (i := next((i for i in promising if meets(steps[i])), None)) is None:
        return None
    ends = [_last(meets, steps[i], steps[i] + side * (steps[1] - steps[0])) for side in (-1, 1)]
    options = {"xatol": 1e-9}
    return descent(scipy.optimize.minimize_scalar(log_error, bounds=ends, options=options).x)


def _last(meets: Callable[[float], bool], inside: float, outside: float) -> float:
    """The point nearest `outside` that still meets the goal."""
    if meets(outside):
        return outside
    for _ in range(20):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if meets(middle) else (inside, middle)
    return inside

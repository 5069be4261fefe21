"""Algorithms that need no Newton step: a Kalman predictor, gradient descent, and doing nothing."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.optimize

from .._base.angles import upper_poles
from .._base.checks import Array
from .._base.grids import Intervals, ratio
from .._base.progress import advance
from .._base.systems import Matrices
from .._loop.loop_response import LoopResponse
from .._model.plant import channel_of
from .._motion.score import expected_move
from . import tuning
from .driver import Judge
from .estimator import SplitChannel, estimator
from .goal import Goal, full_plant
from .scalar_candidate import Candidate, Factor, FixedPoles
from .scalar_objective import ErrorCost


class ClosedForm:
    """The predictors for one goal. `damping` below 1 draws the spectrum's poles inwards.

    The channel's poles inside `radius` are cancelled, and the others join the predictor's model.

    With no delay, channel or noise, one has the least error against every sequence of curvatures.
    docs/method-search.md has the equations.
    """

    def __init__(self, goal: Goal, damping: float, radius: float) -> None:
        self.goal = goal
        motion = goal.motion
        self.rate = goal.start_rate
        self.path = SplitChannel.of(channel_of(goal.plant), radius, goal.key_angles)
        damped = [damping * pole for pole in motion.damped if pole.imag >= 0]
        self.basis = FixedPoles(
            [*self.path.slow_poles, *upper_poles(goal.harmonics)], radius, damped
        )
        everything = np.append(motion.damped, self.basis.poles)
        self.intervals = Intervals.resolving(everything, narrowest=(1 - radius) / 30)
        self._fine = Intervals.resolving(np.append(goal.poles, self.basis.poles), narrowest=1e-7)
        self.inputs = self._inputs()
        self.uncertainty = goal.condition.uncertainty(full_plant(goal), self.path, self.rate)

    def _inputs(self) -> Array:
        """B such that c inv(z I - S) B gives the sources, to the least relative error."""
        angles = self.intervals.angles
        motion = self.goal.motion
        weights = np.sqrt(self.intervals.weights / motion.density(angles))
        # Real least squares, with the real and the imaginary part of each node as two equations.
        columns = (self.basis.at(np.exp(1j * angles)) * weights).view(float)
        responses = np.array([source.response(angles) for source in motion.sources])
        targets = (responses * weights).view(float)
        sizes = np.linalg.norm(columns, axis=1)[:, None]
        # One QR factorization reduces it to a square problem for all the sources.
        triangle = np.asarray(np.linalg.qr(np.vstack([columns / sizes, targets]).T, mode="r"))
        n = len(columns)
        return np.linalg.lstsq(triangle[:n, :n], triangle[:n, n:], 1e-13)[0] / sizes

    def best(self, fictitious_noise: float) -> tuple[float, Candidate] | None:
        """The cost and the predictor at the scale of noise that suits the goal, or None."""
        best = None
        first = tuning.FIRST_SCALE_IF_LARGE if len(self.inputs) > tuning.LARGE else 1
        for noise_scale in np.append(first, tuning.NOISE_SCALES):
            advance("the closed form")
            if (candidate := self.predictor(noise_scale, fictitious_noise)) is None:
                if noise_scale == tuning.NOISE_SCALES[0] and not self._has_any(fictitious_noise):
                    break
                continue
            G = candidate.loop(np.exp(1j * self._fine.angles))
            error, excess = self._cost.of(G)
            cost = error + tuning.START_PENALTY * excess
            if best is not None and cost > best[0] - tuning.LEAST_SCALE_GAIN:
                break
            best = cost, candidate
            if channel_of(self.goal.plant).is_direct and not (self.goal.noise.in_error or excess):
                break
        return best

    def _has_any(self, fictitious_noise: float) -> bool:
        """Whether the lowest gains give a predictor. If they do not, no higher one will."""
        scales = tuning.NOISE_SCALES[len(tuning.NOISE_SCALES) // 2], tuning.NOISE_SCALES[-1]
        return any(self.predictor(scale, fictitious_noise) for scale in scales)

    @functools.cached_property
    def _cost(self) -> ErrorCost:
        return ErrorCost(self.goal, self._fine)

    def predictor(self, noise_scale: float, fictitious_noise: float) -> Candidate | None:
        """The predictor with its noise so scaled, or None if its gain would be too high."""
        goal = self.goal
        model = self.basis.model
        Q = self.inputs @ self.inputs.T / (noise_scale * goal.variance)
        found = estimator(
            dataclasses.replace(model, Q=Q),
            self.path.fast,
            goal.q,
            self.rate,
            fictitious_noise,
            self.uncertainty,
        )
        if found is None:
            return None
        # The filter's zeros cancel the channel's poles. For a set it has more, on the weight's.
        weight = self.uncertainty.weight if self.uncertainty else Matrices.gain(0.0)
        factor = Factor(
            self.path.fast.gain,
            np.append(self.path.fast.zeros, np.linalg.eigvals(weight.A)),
            np.linalg.eigvals(found.filter.A).astype(complex),
            lambda core: self.path.algorithm(core.after(found.filter)),
        )
        return Candidate(self.basis, factor, found.gain * 2 / (1 + goal.kappa))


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

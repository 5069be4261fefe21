"""The start of the search: a Kalman predictor whose fictitious noise meets the circle criterion.

With no delay, channel or noise it has the least error against every sequence of curvatures.
docs/method-search.md has the equations.
"""

import dataclasses
import functools

import numpy as np

from ..._base.angles import upper_poles
from ..._base.checks import Array
from ..._base.grids import Intervals
from ..._base.progress import advance
from ..._base.systems import Matrices
from ..._model.plant import channel_of
from ..._search.estimator import SplitChannel, estimator
from . import tuning
from .candidate import Candidate, Factor, FixedPoles
from .error_cost import ErrorCost
from .goal import Goal, full_plant


class ClosedForm:
    """The predictors for one goal. `damping` below 1 draws the spectrum's poles inwards.

    The channel's poles inside `radius` are cancelled, and the others join the predictor's model.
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

"""What a design for the least error is asked."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.optimize

from .._base import checks
from .._base.angles import describe, pole_count, poles
from .._base.checks import ANTI_WINDUPS, STRUCTURES, AntiWindup, Array, Structure
from .._base.errors import InfeasibleError
from .._base.grids import Intervals, curvature_grid, ratio
from .._channel.loop_channel import LoopChannel
from .._loop.loop_response import Noise
from .._model.modes import joined
from .._model.multiplier import static_multiplier_rate
from .._model.plant import (
    InternalModelPlant,
    channel_of,
    in_loop,
    plant_with_harmonics,
    require_dense,
)
from .._motion.motion import Motion, Source
from .._motion.score import Curvature, curvature_range, is_bounded
from .._motion.spectrum import MotionSpectrum, motion_of, spacing_of
from . import tuning
from .class_condition import ClassCondition, condition_for

_NO_INTEGRATOR = (
    "the channel has no steady gain, so the integrator was left out; a constant part of the motion "
    "is not rejected, and is not in the expected error"
)


@dataclass(frozen=True, eq=False)
class Goal:
    """The problem scaled to mu = 1, with every default settled.

    The error counts at the curvatures from `low` to `high`. `cap` bounds the peak sensitivity, and
    `rate`, if there is one, the certified rate. A cap that the user did not set is soft.
    """

    motion: Motion
    plant: InternalModelPlant
    kappa: float
    low: float
    high: float
    noise: Noise
    cap: float
    rate: float | None
    condition: ClassCondition
    max_order: int | None = None
    is_cap_soft: bool = False
    max_move: float | None = None
    # Whether the motion's sources only stand in for a motion of pure tones.
    has_stand_in: bool = False
    # What the summary must say of how the problem was read.
    notes: tuple[str, ...] = ()
    # Whether the algorithm may have an integrator.
    may_drift: bool = True

    @property
    def q(self) -> float:
        """The contraction of gradient descent, and the half width of the sector."""
        return static_multiplier_rate(self.kappa, 1)

    @property
    def move_cap(self) -> float:
        """The most RMS change of z in a step."""
        return self.max_move or math.inf

    @functools.cached_property
    def harmonics(self) -> list[float]:
        """The angles of the internal model's poles: the plant's, and the motion's undamped ones."""
        lines = sorted({angle for angle, _ in self.motion.lines})
        return joined(joined(self.plant.angles, self.motion.undamped), lines)

    @property
    def rates(self) -> list[float | None]:
        """The rates to design for, until one works. None leaves the rate to the spectrum.

        The least error would give a harmonic at which the motion has no power no gain, and it would
        never settle. So a small fraction of the loop's budget, -log q, is spent on a rate for it.
        """
        if self.rate is not None:
            return [self.rate]
        if not self.harmonics:
            # With no rate, a pole creeps towards the channel's zero at 1 for next to no gain.
            slowest = np.abs(channel_of(self.plant).cover.poles).max(initial=0)
            return [
                max(1 - (1 - slowest) / tuning.SLOWER_THAN_CHANNEL, tuning.FALL_BACK_RATE),
                None,
            ]
        if self.harmonics == self.motion.undamped:
            # A slow mode with no power in it can leave a rate too near 1 to certify.
            return [None, tuning.FALL_BACK_RATE]
        count = pole_count(self.harmonics)
        depths = -np.log(np.abs(self.motion.damped) + 1e-300)
        share = tuning.BUDGET_FOR_TONES
        if self.motion.noisy_parts:
            share = min(tuning.BUDGET_FOR_EACH * math.sqrt(count), tuning.MOST_BUDGET)
        budget = -share * math.log(self.q)

        def excess(depth: float) -> float:
            return float(count * depth + np.maximum(depth - depths, 0).sum() - budget)

        depth = scipy.optimize.brentq(excess, 0, 2 * budget)
        return [math.exp(-depth / slower) for slower in tuning.SLOWER_RATES]

    @property
    def model_radius(self) -> float:
        """The circle on which the internal model's basis is orthonormal.

        Poles of the channel that are slower than this stay in the loop, and are not cancelled.
        """
        count = max(pole_count(self.harmonics), 1)
        return min(self.q ** (tuning.CANCELLING_BUDGET / count), self.start_rate)

    @functools.cached_property
    def key_angles(self) -> list[float]:
        """Where the channel's gain matters: at the harmonics, or else where most motion passes."""
        if self.harmonics:
            return self.harmonics
        channel = channel_of(self.plant)
        angles = Intervals.resolving(np.append(self.poles, channel.poles)).angles
        gains = np.abs(ratio(np.exp(1j * angles), channel.zeros, channel.poles))
        return [float(angles[np.argmax(self.motion.density(angles) * gains**2)])]

    @property
    def search_rate(self) -> float:
        """The rate that the Newton steps keep to. It leaves the certificate some margin."""
        return 1.0 if self.rate is None else self.rate - tuning.RATE_MARGIN * (1 - self.rate)

    @property
    def start_rate(self) -> float:
        """The rate that a start is made for. It leaves the search and the proof some margin."""
        return 1.0 if self.rate is None else self.rate - tuning.START_MARGIN * (1 - self.rate)

    @functools.cached_property
    def variance(self) -> float:
        """The predictor's noise: (1 - q**2) R, where mean log(1 + density / R) = -2 log q.

        Over q**2 it is the least mean square error with no delay or channel.
        """
        intervals = Intervals.resolving(
            np.append(self.poles, poles(self.harmonics)), narrowest=1e-7
        )
        levels = np.log(self.motion.density(intervals.angles) + 1e-300)
        # Under a delay, the same budget has to last for more steps.
        budget = -2 * math.log(self.q) / (1 + channel_of(self.plant).relative_degree)

        def excess(log_R: float) -> float:
            return float(np.logaddexp(0, levels - log_R) @ intervals.weights) - budget

        R = math.exp(scipy.optimize.brentq(excess, levels.min() - budget - 1, levels.max() + 40))
        return tuning.NOISE_MARGIN * (1 - self.q**2) * R

    def searched_at(self, rate: float | None) -> "Goal":
        """The goal of one search. Any design is exact on pure tones, so white motion stands in."""
        motion = self.motion
        if not motion.noisy_parts:
            motion = Motion(
                (Source.of(1e-3 * math.hypot(self.noise.ahead, self.noise.behind) or 1.0, [], []),),
                motion.lines,
            )
        return dataclasses.replace(
            self, motion=motion, rate=rate, has_stand_in=not self.motion.noisy_parts
        )

    @property
    def poles(self) -> Array:
        """The poles near which the cost can peak, whatever the algorithm."""
        return np.append(self.motion.damped, channel_of(self.plant).cover.poles)

    @property
    def curvatures(self) -> Array:
        """The curvatures at which the error is minimized."""
        return curvature_grid(self.low, self.high, self.condition.curvatures, crowded=True)


class Options(NamedTuple):
    """The arguments of `minimize_error` that limit the design or weigh its error."""

    curvature: Curvature | None = None
    noise: Noise = Noise()
    rate: float | None = None
    max_sensitivity: float | None = None
    max_order: int | None = None
    integrator: bool | Literal["auto"] = "auto"
    max_move: float | None = None
    structure: Structure = "scalar"
    anti_windup: AntiWindup = "optimizer"
    constrained: bool = False

    def checked(self, mu: float, L: float) -> "Options":
        """The same, with each number in its range."""
        low, high = ends = (mu, L) if self.curvature is None else curvature_range(self.curvature)
        if low < mu * (1 - 1e-9) or high > L * (1 + 1e-9):
            raise ValueError(
                f"curvature must lie within [mu, L] = [{mu:g}, {L:g}], got {self.curvature}"
            )
        cap = self.max_sensitivity
        is_given = cap is not None and not (isinstance(cap, float) and cap == math.inf)
        if is_given and checks.real("max_sensitivity", cap) <= 1:
            raise ValueError(
                f"max_sensitivity must be above 1, as every loop's peak is, got {cap:g}"
            )
        if not isinstance(self.integrator, bool | np.bool_) and self.integrator != "auto":
            raise ValueError(f'integrator must be True, False or "auto", got {self.integrator!r}')
        checks.choice("structure", self.structure, STRUCTURES)
        checks.choice("anti_windup", self.anti_windup, ANTI_WINDUPS)
        if self.anti_windup == "recovery" and self.structure == "scalar":
            raise ValueError(
                'anti_windup="recovery" needs structure="matrix", even for one variable'
            )
        rate = None if self.rate is None else checks.fraction("rate", self.rate)
        order = None if self.max_order is None else checks.integer("max_order", self.max_order, 1)
        move = None if self.max_move is None else checked_move("max_move", self.max_move)
        return self._replace(curvature=ends, rate=rate, max_order=order, max_move=move)

    def may_drift(self, channel: LoopChannel) -> bool:
        """Whether the algorithm gets an integrator, so that a record is taken to drift."""
        return bool(channel.has_steady_gain if self.integrator == "auto" else self.integrator)


def checked_move(name: str, move: float) -> float:
    """A cap on the move. Infinity is no cap."""
    return move if isinstance(move, float) and move == math.inf else checks.positive(name, move)


def goal_for(
    mu: float, L: float, spectrum: MotionSpectrum, plant: InternalModelPlant, options: Options
) -> Goal:
    """Settle the defaults, for options that have been checked."""
    require_dense(plant, "minimize_error")
    channel = channel_of(plant)
    dt = checks.common_sample_time(**{"the plant": plant.dt, "the spectrum": spectrum.dt})
    if dt is not plant.dt and plant.dt is True:
        plant = in_loop(plant, channel, dt)
    spacing_of(spectrum).compare(dt)
    may_drift = options.may_drift(channel)
    notes = [f"the record was read with {spectrum.read_as}"] if spectrum.read_as else []
    if not may_drift and options.integrator:
        notes.append(_NO_INTEGRATOR)
    if options.integrator != "auto":
        harmonics = joined(plant.angles, [0.0]) if may_drift else [a for a in plant.angles if a]
        plant = plant_with_harmonics(harmonics, plant.exosystem, plant.degree, channel, plant.dt)
    low, high = curvature_range(options.curvature or (mu, L))
    return Goal(
        motion_of(spectrum, may_drift),
        plant,
        L / mu,
        low / mu,
        high / mu,
        options.noise.times(1 / mu),
        min(options.max_sensitivity or tuning.DEFAULT_CAP, 1e100),
        options.rate,
        condition_for(channel, mu, L, options.constrained),
        options.max_order,
        options.max_sensitivity is None,
        options.max_move,
        notes=tuple(notes),
        may_drift=may_drift,
    )


def require_feasible(goal: Goal) -> None:
    """Refuse a goal that no search could meet."""
    count = pole_count(goal.harmonics)
    if not goal.may_drift and 0 in goal.harmonics:
        cause = "the channel has a zero there, or no steady gain that is certain"
        cause = "integrator=False" if channel_of(goal.plant).has_steady_gain else cause
        raise ValueError(
            f"the motion needs a pole at frequency 0, but {cause}; leave the constant or the "
            "drift out of the spectrum"
        )
    if not (count or goal.motion.noisy_parts):
        raise ValueError("there is no motion to reject, and no internal model to design for")
    if goal.max_order is not None and goal.max_order < count:
        raise ValueError(
            f"max_order={goal.max_order} leaves no room for the internal model, which has "
            f"{count} poles at {describe(goal.harmonics)} rad/sample"
        )
    if goal.move_cap < math.inf and not is_bounded(goal.motion):
        raise ValueError(
            "max_move cannot be met, since noise drives this motion's change in a step without "
            "bound. Give its tones a width, and let it drift as one random walk at most"
        )
    # The channel must pass the undamped modes of the motion too.
    try:
        goal.condition.require_feasible(full_plant(goal))
    except InfeasibleError as error:
        if 0 not in goal.harmonics or channel_of(goal.plant).has_steady_gain:
            raise
        advice = 'The channel has no steady gain, so pass integrator="auto"'
        raise InfeasibleError(f"{error}. {advice}", math.inf) from None


def full_plant(goal: Goal) -> InternalModelPlant:
    """The plant that also holds the motion's undamped modes."""
    plant = goal.plant
    if goal.harmonics == list(plant.angles):
        return plant
    return plant_with_harmonics(
        goal.harmonics, plant.exosystem, plant.degree, channel_of(plant), plant.dt
    )

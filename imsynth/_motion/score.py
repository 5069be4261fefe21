"""An algorithm's error and the increments of its command, under a spectrum or on a record."""

import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.grids import curvature_grid
from .._channel.loop_channel import LoopChannel
from .._loop.loop import Loop, Result
from .._loop.loop_response import LoopResponse, Noise, Worst
from .._model.plant import channel_of
from .motion import Motion

Curvature: TypeAlias = float | Sequence[float] | Array

# A move is of use at the frequencies where the loop leaves less than this fraction of the error.
_HELPED = 0.5
# The command is mostly amplified noise if the move is the first factor above its useful part, and
# the second factor above the move that a constant gain in place of the channel would need.
_MOSTLY = 2.0
_AMPLIFIED = 5.0
# The suggested cap divides the move by no more than this. Beyond it the error rises much faster.
_DEEPEST_CUT = 8.0
# A log's white noise is read off these frequencies. The motion stands out of it where the spectrum
# is this many times that noise's, which allows for the ripple of a fitted spectrum.
_UPPER_BAND = np.linspace(math.pi / 3, math.pi, 128)
_STANDS_OUT = 4.0


def expected_error(response: LoopResponse, motion: Motion, noise: Noise) -> float:
    """The RMS error at the worst curvature, of a stable loop that holds the undamped modes."""
    return math.sqrt(worst_error(response, motion, noise).mean)


def worst_error(response: LoopResponse, motion: Motion, noise: Noise) -> Worst:
    """The square of that error, and where it lies."""
    angles, variances = np.reshape(motion.lines, (-1, 2)).T

    def of_lines(curvatures: Array) -> Array:
        return response.error_gains(angles, curvatures) @ variances

    power = functools.partial(response.error_power, motion, noise)
    return response.worst(power, motion.damped, extra=of_lines if motion.lines else None)


def curvature_range(curvature: Curvature) -> tuple[float, float]:
    """A number or a pair, as the ends of a range."""
    ends = checks.real_vector("curvature", curvature)
    if len(ends) > 2 or not 0 < ends[0] <= ends[-1]:
        raise ValueError(
            f"curvature must be a positive number or a range (low, high), got {ends.tolist()}"
        )
    return float(ends[0]), float(ends[-1])


def nominal_range(
    result: Result | None, own: tuple[float, float], curvature: Curvature | None = None
) -> tuple[float, float]:
    """The curvatures that a record at the sensor belongs to, for `Noise.around`.

    One `curvature` is that of the log. Otherwise they are those that the algorithm was made for.
    """
    if curvature is not None and len(set(ends := curvature_range(curvature))) == 1:
        return ends
    return getattr(result, "error_curvatures", None) or ((result.mu, result.L) if result else own)


class Score:
    """A loop, with the curvatures at which its error counts and the noise on its gradient."""

    def __init__(
        self,
        loop: Loop,
        mu: float | None,
        L: float | None,
        curvature: Curvature | None,
        noise: Noise,
        dt: SampleTime,
        size: int = 1,
    ) -> None:
        checks.common_sample_time(**{"the algorithm": loop.dt, "the motion": dt})
        self.loop = loop
        ends = loop.curvatures(mu, L) if curvature is None else curvature_range(curvature)
        nominal = nominal_range(loop.result, ends, curvature)
        self.noise = noise if noise.nominal else noise.around(channel_of(loop.plant), *nominal)
        self.response = loop.dense_response(*ends, size=size)

    @property
    def poles(self) -> Array:
        return np.concatenate(self.response.closed)

    def lacking(self, motion: Motion) -> list[float]:
        """The modes that noise drives without bound, and at which the loop has no pole."""
        return self.loop.missing(self.response.low, motion.undamped)

    def is_finite(self, motion: Motion) -> bool:
        return self.response.is_stable and not self.lacking(motion)

    def expected(self, motion: Motion) -> float:
        return (
            expected_error(self.response, motion, self.noise)
            if self.is_finite(motion)
            else math.inf
        )

    def spectrum(self, motion: Motion, angles: Array) -> tuple[float, float, Array]:
        """The RMS error, the worst curvature, and the spectrum there; NaN if it is unstable."""
        if not self.response.is_stable:
            return math.inf, math.nan, np.full(len(angles), np.nan)
        worst = Worst(math.inf, self.response.low, 0)
        if self.is_finite(motion):
            worst = worst_error(self.response, motion, self.noise)
        power = self.response.error_power(motion, self.noise, angles, np.array([worst.curvature]))
        return math.sqrt(worst.mean), worst.curvature, power[worst.member, 0]

    def replayed(self, record: Array, counted: Array) -> float:
        """The RMS error over the counted entries of a record that has no gaps."""
        response = self.response
        if not response.is_stable:
            return math.inf
        can_rest = channel_of(self.loop.plant).has_steady_gain
        if self.loop.size > 1:
            can_rest = not self.loop.missing(response.low, [0.0])
        if not can_rest:
            # No z can hold the record's first row, so the loop starts at rest on zero.
            record, counted = (np.pad(table, ((1, 0), (0, 0))) for table in (record, counted))
        curvatures = curvature_grid(response.low, response.high)
        powers = response.replayed(record, counted, curvatures, self.noise.at)
        if self.noise.in_error:
            of_noise = functools.partial(response.error_power, Motion(()), self.noise)
            powers = powers + response.means(of_noise, curvatures)
        return math.sqrt(powers.max())


def step_power(angles: Array) -> Array:
    """The squared gain from a signal to its change in one step."""
    return 4 * np.sin(angles / 2) ** 2


def is_bounded(motion: Motion) -> bool:
    """Whether the motion's change in a step has a variance. One random walk leaves it that."""
    return motion.undamped in ([], [0.0])


def _move_power(
    response: LoopResponse, motion: Motion, noise: Noise, angles: Array, curvatures: Array
) -> Array:
    """The spectrum of the move, indexed by member, curvature and angle."""
    return response.command_power(motion, noise, angles, curvatures) * step_power(angles)


def _worst_move(response: LoopResponse, motion: Motion, noise: Noise) -> Worst:
    angles, variances = np.reshape([line for line in motion.lines if line[0]], (-1, 2)).T

    def of_lines(curvatures: Array) -> Array:
        # A line lies on a pole of the loop, so the gain is taken just beside it.
        gains = response.tone_gains(noise, angles - 1e-9, curvatures)
        return gains @ (variances * step_power(angles)) / noise.plant_gain(curvatures) ** 2

    power = functools.partial(_move_power, response, motion, noise)
    return response.worst(power, motion.damped, extra=of_lines if len(angles) else None)


def expected_move(response: LoopResponse, motion: Motion, noise: Noise) -> float:
    """The RMS change of z in a step, at the worst curvature and member of a stable loop.

    Let T be the sensitivity at the curvature h, less 1, and let h0 be the nominal curvature. Behind
    the channel C, a motion at the sensor reaches z through h0 T / (h C), and one of the optimizer
    through T. Noise behind the channel passes through T / (h C), and noise ahead of it through T /
    h. The move is the H2 norm of these paths, each times a backward difference.
    """
    return math.sqrt(_worst_move(response, motion, noise).mean) if is_bounded(motion) else math.inf


def _white_floor(motion: Motion) -> float:
    """The variance of the white noise in a motion, as a sensor leaves it in a log.

    The spectrum of the change in a step rises with `step_power` by that variance. A random walk's
    does not rise, and a smoother motion's falls. The median of the slopes passes over any tones.
    """
    steps = step_power(_UPPER_BAND)
    changes = motion.density(_UPPER_BAND) * steps
    rise, run = (np.diff(each.reshape(2, -1), axis=0) for each in (changes, steps))
    return float(np.median(rise / run))


def suggested_move(
    response: LoopResponse, channel: LoopChannel, motion: Motion, noise: Noise
) -> float | None:
    """If the command is mostly amplified noise, a cap that takes most of that noise out."""
    if not (len(channel.poles) and motion.noisy_parts and is_bounded(motion)):
        return None
    worst = _worst_move(response, motion, noise)
    intervals = response.intervals(motion.damped)
    angles = intervals.angles
    case = (motion, noise, angles, np.array([worst.curvature]))
    moves = _move_power(response, *case)[worst.member, 0] * intervals.weights
    density = motion.density(angles)
    is_helped = response.error_power(*case)[worst.member, 0] < _HELPED**2 * density
    is_motion = density > _STANDS_OUT * _white_floor(motion)
    useful = worst.mean - moves[~(is_helped & is_motion)].sum()
    # The constant gain is the channel's where the motion has its power.
    gains = response.loops.channel_gains(angles)
    squared_gain = np.average(gains**2, weights=density * intervals.weights)
    changes = density * step_power(angles) * intervals.weights
    changes *= squared_gain**noise.motion_power / noise.plant_gain(worst.curvature) ** 2
    plain = changes[is_motion].sum()
    plain += sum(
        2 * variance * squared_gain**power / worst.curvature**2
        for power, variance in noise.in_command.items()
    )
    # A loop that does next to nothing has no useful move, but it amplifies nothing either.
    if worst.mean < max(_MOSTLY**2 * useful, _AMPLIFIED**2 * plain, changes.sum()):
        return None
    move = math.sqrt(worst.mean)
    needed = _MOSTLY * math.sqrt(max(useful, plain))
    return float(f"{np.clip(needed, move / _DEEPEST_CUT, move / _MOSTLY):.2g}")

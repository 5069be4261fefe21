"""How far the command z moves in a step, under a spectrum.

Let T be the sensitivity at the curvature h, less 1, and let h0 be the nominal curvature. Behind the
channel C, a motion at the sensor reaches z through h0 T / (h C), and one of the optimizer through
T. Noise behind the channel passes through T / (h C), and noise ahead of it through T / h. The move
is the H2 norm of these paths, each times a backward difference.
"""

import functools
import math

import numpy as np

from .._base.checks import Array
from .._channel.loop_channel import LoopChannel
from .._model.motion import Motion
from .._model.noise import Noise
from .loop_response import LoopResponse, Worst

# A move is of use at the frequencies where the loop leaves less than this share of the error.
_HELPED = 0.5
# The command is mostly amplified noise if the move is the first factor above its useful part, and
# the second factor above the move that a constant gain in place of the channel would need.
_MOSTLY = 2.0
_AMPLIFIED = 5.0
# The suggested cap divides the move by no more than this. Beyond it the error rises much faster.
_DEEPEST_CUT = 8.0
# A log's white noise is read off these frequencies. The motion stands out of it where the spectrum
# is this many times that noise's, which leaves room for the ripple of a fitted spectrum.
_UPPER_BAND = np.linspace(math.pi / 3, math.pi, 128)
_STANDS_OUT = 4.0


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
    """The RMS change of z in a step, at the worst curvature and member of a stable loop."""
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

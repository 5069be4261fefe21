"""The units in which a matrix design weighs its inputs and its outputs."""

import contextlib
import math

import numpy as np

from ..._base.angles import poles
from ..._base.channel_set import Scaling
from ..._base.checks import Array
from ..._base.errors import ImsynthWarning, warn
from ..._base.grids import Intervals, ratio, squared
from ..._channel.loop_channel import LoopChannel
from ..._loop.loop_response import Noise
from ..._motion.motion import Motion
from ..._motion.spectrum import MotionSpectrum, motion_of


def scaling_for(channel: LoopChannel, size: int, motion: Motion, noise: Noise) -> Scaling:
    """From the plant's gains, and where those leave a choice, from the size of each motion."""
    at_inputs = noise.at == "optimizer"
    floor = noise.ahead if at_inputs else noise.behind
    gains = np.eye(size)
    if channel.channels.size > 1:
        gains = channel.peak_gains
    else:
        floor = math.hypot(noise.ahead, noise.behind)
    sizes = np.sqrt(_variances(motion, size) + floor**2)
    # A variable that does not move says nothing of its unit.
    return Scaling.balancing(gains, np.where(sizes > 0, sizes, sizes.max() or 1.0), at_inputs)


def warn_if_unlike(channel: LoopChannel, spectrum: MotionSpectrum, noise: Noise) -> None:
    """A scalar design weighs nothing, so behind a square channel it needs units that are alike."""
    if (size := channel.channels.size) == 1:
        return
    scaling = channel.own_scaling(size)
    # A scalar design also takes a record that has no column for each output.
    with contextlib.suppress(ValueError):
        motion = motion_of(spectrum, channel.has_steady_gain, as_matrix=True)
        scaling = scaling_for(channel, size, motion, noise)
    if scaling.scales_any:
        warn(
            f"the channel's outputs seem to have the units {scaling.outputs.tolist()} and its "
            f"inputs {scaling.inputs.tolist()}. A scalar design treats them all alike, so it may "
            'leave an output uncontrolled. Rescale them, or pass structure="matrix"',
            ImsynthWarning,
        )


def _variances(motion: Motion, size: int) -> Array:
    """That of each variable. If it drifts, it is that of its change in a step."""
    intervals = Intervals.resolving(motion.damped, narrowest=1e-7)
    steadying = ratio(np.exp(1j * intervals.angles), poles(motion.undamped), np.zeros(0))
    powers = squared(motion.factor(intervals.angles, size)).sum(axis=2)
    return (intervals.weights * squared(steadying)) @ powers + sum(v for _, v in motion.lines)

"""The units in which a matrix design weighs its inputs and its outputs."""

import math

import numpy as np

from ..._base.angles import poles
from ..._base.checks import Array
from ..._base.numerics import squared
from ..._base.quadrature import Panels, ratio
from ..._base.scaling import Scaling
from ..._channel.loop_channel import LoopChannel
from ..._model.motion import Motion
from ..._model.noise import Noise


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


def _variances(motion: Motion, size: int) -> Array:
    """That of each variable. If it drifts, it is that of its change in a step."""
    panels = Panels.resolving(motion.damped, narrowest=1e-7)
    steadying = ratio(np.exp(1j * panels.angles), poles(motion.undamped), np.zeros(0))
    powers = squared(motion.factor(panels.angles, size)).sum(axis=2)
    return (panels.weights * squared(steadying)) @ powers + sum(v for _, v in motion.lines)

"""An algorithm as the user wires it, and as the loop holds it.

With `same_sample` the loop's channel is a step ahead of the user's plant, so the loop's algorithm
is a step behind the user's. The loop's z[k] is then the user's z[k - 1].
"""

import control

from .._base.channel_set import delayed
from .._base.conversion import algorithm_system, discrete_square
from .._base.systems import Matrices
from .._channel.loop_channel import LoopChannel
from .._channel.sampling import advanced

_IN_THE_SAME_SAMPLE = "Channel(plant, dt, delay, same_sample=True)"


def as_wired(algorithm: control.StateSpace, channel: LoopChannel) -> control.StateSpace:
    """The loop's algorithm as it meets the user's plant. It keeps its state."""
    if not channel.same_sample:
        return algorithm
    return advanced(Matrices.of(algorithm)).system(algorithm.dt, algorithm.name, "w", "z")


def as_in_loop(algorithm: object, channel: LoopChannel) -> control.StateSpace:
    """The user's algorithm as it meets the loop's channel. It is strictly proper."""
    system = discrete_square("the algorithm", algorithm)
    if channel.same_sample:
        system = delayed(Matrices.of(system), 1).system(system.dt, system.name, "w", "z")
    elif system.D.any():
        raise ValueError(
            f"the algorithm must be strictly proper, got D={max(system.D.flat, key=abs):g}: z "
            "cannot depend on the gradient that is taken at z. If it acts on a plant in the sample "
            f"of its measurement, pass {_IN_THE_SAME_SAMPLE} as the channel. A tracker is then "
            "made from the design, or from what `analyze` returns"
        )
    return algorithm_system(system)


def require_timing(own: LoopChannel, other: LoopChannel) -> None:
    """Refuse another channel for an algorithm that acts at once, unless it provides for that."""
    if own.same_sample and not other.same_sample:
        raise ValueError(
            "this algorithm was made with same_sample=True, so it acts in the sample of its "
            f"measurement; give the other plant as {_IN_THE_SAME_SAMPLE} too"
        )

"""An algorithm as the user wires it, and as the loop holds it.

With `same_sample` the loop's channel is a step ahead of the user's plant, so the loop's algorithm
is a step behind the user's. The loop's z[k] is then the user's z[k - 1].
"""

import control

from .._base.systems import Matrices
from .._channel.loop_channel import LoopChannel
from .._channel.sampling import advanced


def as_wired(algorithm: control.StateSpace, channel: LoopChannel) -> control.StateSpace:
    """The loop's algorithm as it meets the user's plant. It keeps its state."""
    if not channel.same_sample:
        return algorithm
    return advanced(Matrices.of(algorithm)).system(algorithm.dt, algorithm.name, "w", "z")

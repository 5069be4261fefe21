"""Divide the channel out of an open loop, to leave the algorithm that the user runs.

The open loop holds the channel's slow poles and zeros. They are removed from the realization
exactly, so the algorithm never cancels one. Only those faster than the rate are cancelled.
"""

import numpy as np

from ..._base.checks import Array
from ..._base.systems import Matrices, from_roots, real_factors
from ..._channel.loop_channel import LoopChannel, is_slow


def without_channel(loop: Matrices, channel: LoopChannel, rate: float) -> Matrices:
    """Return loop / channel, for a loop whose leading states are the channel's slow poles."""
    slow_zeros = is_slow(channel.zeros, rate)
    A, B, C, _ = loop.after(from_roots(np.zeros(0), channel.zeros[~slow_zeros], 1 / channel.gain))
    # C p(A) multiplies the loop by p(z). Its inverse divides by p(z) if p's roots are zeros.
    for factor in real_factors(channel.zeros[slow_zeros]):
        C = np.linalg.solve(_times(np.eye(len(A)), A, factor).T, C.T).T
    for factor in real_factors([*channel.poles, *[0j] * channel.delay]):
        C = _times(C, A, factor)
    unobservable = int(np.sum(is_slow(channel.poles, rate)))
    kept = slice(unobservable, None)
    return Matrices.strictly_proper(A[kept, kept], B[kept], C[:, kept])


def _times(rows: Array, A: Array, polynomial: Array) -> Array:
    """rows @ polynomial(A), by Horner's rule."""
    total = polynomial[0] * rows
    for coefficient in polynomial[1:]:
        total = total @ A + coefficient * rows
    return total

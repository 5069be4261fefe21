"""The error of a loop on a motion: in the mean under a spectrum, or replayed on a record."""

import functools
import math

import numpy as np

from .._base.checks import Array
from .._base.progress import advance
from .._base.systems import Matrices
from .._model.motion import Motion
from .loop_response import LoopResponse, Worst

# A replay works on blocks of about this many numbers, so its memory does not grow with the record.
_BLOCK = 2**15


def error_power(
    response: LoopResponse, motion: Motion, noise: float, angles: Array, curvatures: Array
) -> Array:
    """The spectrum of the error, indexed by member of the set of channels, curvature and angle."""
    to_error, to_iterate = response.squared_gains(angles, curvatures)
    return to_error * motion.density(angles) + to_iterate * (noise / curvatures[:, None]) ** 2


def expected_error(response: LoopResponse, motion: Motion, noise: float) -> float:
    """The RMS error at the worst curvature, of a stable loop that holds the undamped modes."""
    return math.sqrt(worst_error(response, motion, noise).mean)


def worst_error(response: LoopResponse, motion: Motion, noise: float) -> Worst:
    """The square of that error, and where it lies."""
    angles, variances = np.reshape(motion.lines, (-1, 2)).T

    def of_lines(curvatures: Array) -> Array:
        return response.squared_gains(angles, curvatures)[0] @ variances

    power = functools.partial(error_power, response, motion, noise)
    return response.worst(power, motion.damped, extra=of_lines if motion.lines else None)


def replayed_power(
    loop: Matrices, start: Array, record: Array, counted: Array, curvatures: Array
) -> Array:
    """The mean square error over the counted entries, at each curvature.

    The loop sets out from the state `start` times the record's first row.
    """
    update = np.block([[loop.A, loop.B], [loop.C @ loop.A, loop.C @ loop.B]])
    count = len(curvatures)
    columns = record.shape[1]
    sums = np.zeros(count)
    width = max(1, min(columns, _BLOCK // (count * len(update))))
    length = max(1, _BLOCK // (count * width))
    for left in range(0, columns, width):
        part = record[:, left : left + width]
        weights = counted[:, left : left + width]
        gains = np.repeat(curvatures, part.shape[1])
        # The last row holds z, until the gradient takes its place.
        state = np.outer(np.append(start, 1), np.tile(part[0], count))
        for top in range(0, len(part), length):
            advance("replaying")
            errors = -np.tile(part[top : top + length], count)
            for error in errors:
                error += state[-1]
                state[-1] = gains * error
                state = update @ state
            squares = errors.reshape(len(errors), count, -1) ** 2
            sums += np.einsum("khc,kc->h", squares, weights[top : top + length])
    return sums / counted.sum()

"""The margins of a matrix controller, for a change in each of its loops at once.

They come from the structured singular value of S - I/2, as those of `control.disk_margins` do.
"""

import math

import numpy as np
import slycot

from .._base.checks import Array
from .._base.evaluation import largest_gains
from .._base.progress import advance, watched
from .margins import Margins
from .matrix_response import MatrixResponse

_BALANCINGS = 8
# The structured singular value is found at no more than this many of the highest bounds on it.
_MOST_REFINED = 300


@watched("margins")
def disk_margins(response: MatrixResponse) -> Margins:
    """The worst over the channel's inputs and its outputs, the curvatures and the members."""
    if not response.is_stable:
        return Margins(0.0, 0.0, 0.0, 0.0, 0.0)
    angles = response.fine_angles()
    shifted = response.sensitivities(angles)[0] - np.eye(response.size) / 2
    bounds = largest_gains(_balanced(shifted))
    disk = 1 / _peak(shifted.reshape(-1, response.size, response.size), bounds.ravel())
    gain = (2 + disk) / (2 - disk) if disk < 2 else math.inf
    # Where the disk reaches 2, it holds a half plane, and a delay that is longer may still do.
    phases = 2 * np.arctan(1 / (2 * bounds.max(axis=0)))
    complementary = largest_gains(_balanced(shifted - np.eye(response.size) / 2)).max(axis=0)
    # A delay changes the loop by at most twice the sine of half its phase.
    by_small_gain = 2 * np.arcsin(np.minimum(1 / (2 * complementary + 1e-300), 1))
    lags = np.where(complementary < 0.5, np.inf, np.maximum(phases, by_small_gain))
    return Margins(
        gain, gain, math.degrees(2 * math.atan(disk / 2)), float((lags / angles).min()), disk
    )


def _balanced(matrices: Array) -> Array:
    """Osborne's diagonal scaling, whose largest gain is a close bound on the structured one."""
    squares = np.abs(matrices) ** 2 + 1e-30
    scales = np.ones(matrices.shape[:-1])
    for _ in range(_BALANCINGS):
        scaled = squares * scales[..., None] / scales[..., None, :]
        scales *= (scaled.sum(axis=-2) / scaled.sum(axis=-1)) ** 0.4
    return matrices * np.sqrt(scales[..., None] / scales[..., None, :])


def _peak(matrices: Array, bounds: Array) -> float:
    """The largest structured singular value, or a bound on it."""
    size = matrices.shape[-1]
    blocks, kinds = np.ones(size, int), np.full(size, 2)
    peak = 0.0
    for count, index in enumerate(np.argsort(-bounds)):
        if bounds[index] <= peak or count == _MOST_REFINED:
            return max(peak, float(bounds[index]))
        advance("the disk margin")
        peak = max(peak, float(slycot.ab13md(matrices[index], blocks, kinds)[0]))
    return peak

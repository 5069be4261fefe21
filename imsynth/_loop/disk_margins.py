"""The margins of a matrix controller, for a change in each of its loops at once.

They come from the structured singular value of S - I/2, as those of `control.disk_margins` do.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import slycot

from .._base.checks import Array
from .._base.grids import curvature_grid, lowest_dips
from .._base.progress import advance
from .._base.systems import largest_gains
from .closed_loops import MatrixLoops

_BALANCINGS = 8
# The structured singular value is found at no more than this many of the highest bounds on it, and
# only at those above this share of its peak. The grid is fine enough to hide no peak below that.
_MOST_REFINED = 300
_NEAR_PEAK = 0.97
# So many of the worst frequencies are refined, and so often.
_DIPS = 6
_ZOOMS = 5
# The worst curvature is sought on a grid of so many, whose spacing is then halved so often.
_CURVATURES = 5
_HALVINGS = 5


def disk_margins(loops: MatrixLoops, fine_angles: Array) -> tuple[float, float]:
    """The disk margin and a delay: the worst over the two sides, curvatures and members."""
    angles = np.concatenate([[0], fine_angles, [math.pi]])
    disk = _least(functools.partial(_disks, loops), angles)
    return disk, _least(functools.partial(_delays, loops), angles[1:])


def _least(margin: Callable[[Array], Array], angles: Array) -> float:
    """The least of a margin over frequency, between these angles too."""
    values = margin(angles)
    return float(
        min(values.min(), margin(lowest_dips(margin, angles, values, _DIPS, _ZOOMS)).min())
    )


def _disks(loops: MatrixLoops, angles: Array) -> Array:
    """The disk margin at each angle. Where it is far from the least, this is a lower bound."""
    matrices, bounds = _shifted(loops, angles, 0.5)
    blocks, kinds = np.ones(loops.size, int), np.full(loops.size, 2)
    # A curvature that was clipped to an end repeats that end's matrix.
    sizes, firsts, places = np.unique(bounds, return_index=True, return_inverse=True)
    peak = 0.0
    for index in np.arange(len(sizes))[::-1][:_MOST_REFINED]:
        if sizes[index] <= _NEAR_PEAK * peak:
            break
        advance("the disk margin")
        matrix = matrices[np.unravel_index(firsts[index], bounds.shape)]
        sizes[index] = slycot.ab13md(matrix, blocks, kinds)[0]
        peak = max(peak, sizes[index])
    return 1 / sizes[places.reshape(bounds.shape)].max(axis=0)


def _delays(loops: MatrixLoops, angles: Array) -> Array:
    """A delay that the loop can take at each angle."""
    balanced, complementary = (_shifted(loops, angles, by)[1].max(axis=0) for by in (0.5, 1))
    # Where the disk reaches 2, it holds a half plane, and a delay that is longer may still do.
    phases = 2 * np.arctan(1 / (2 * balanced))
    # A delay changes the loop by at most twice the sine of half its phase.
    by_small_gain = 2 * np.arcsin(np.minimum(1 / (2 * complementary + 1e-300), 1))
    return np.where(complementary < 0.5, np.inf, np.maximum(phases, by_small_gain)) / angles


def _shifted(loops: MatrixLoops, angles: Array, shift: float) -> tuple[Array, Array]:
    """S - shift I, and a bound on its structured singular value, indexed by case and angle.

    A case is a side of the channel, a member, and a curvature. At each angle the curvatures close
    in on the one with the highest bound.
    """
    low, high = loops.low, loops.high
    trials = np.outer(curvature_grid(low, high, _CURVATURES), np.ones(len(angles)))
    spacing = (high / low) ** (1 / (_CURVATURES - 1))
    matrices, bounds, tried = [], [], []
    for _ in range(_HALVINGS + 1):
        for both in loops.sensitivities(angles, trials[..., None, None]):
            matrices.append(both - shift * np.eye(loops.size))
            bounds.append(largest_gains(_balanced(matrices[-1])))
        tried += list(trials)
        worst = np.choose(np.max(bounds, axis=1).argmax(axis=0), tried)
        spacing = math.sqrt(spacing)
        trials = np.clip([worst / spacing, worst * spacing], low, high)
    return np.concatenate(matrices), np.concatenate(bounds)


def _balanced(matrices: Array) -> Array:
    """Osborne's diagonal scaling, whose largest gain is a close bound on the structured one."""
    squares = np.abs(matrices) ** 2 + 1e-30
    scales = np.ones(matrices.shape[:-1])
    for _ in range(_BALANCINGS):
        scaled = squares * scales[..., None] / scales[..., None, :]
        scales *= (scaled.sum(axis=-2) / scaled.sum(axis=-1)) ** 0.4
    return matrices * np.sqrt(scales[..., None] / scales[..., None, :])

"""The spectrum of a motion, and of the errors that algorithms leave of it."""

import math
from collections.abc import Mapping, Sequence

import control
import numpy as np

from .._base.angles import upper_poles
from .._base.canvas import (
    GUIDE,
    AxesLike,
    FrequencyAxis,
    axes,
    below,
    finish,
    literal,
    lowest_angle,
)
from .._base.checks import Array
from .._base.grids import Intervals


def plotted_angles(poles: Array, undamped: Sequence[float]) -> Array:
    """Angles that resolve every peak, from below the slowest feature to Nyquist."""
    lowest = lowest_angle(poles, undamped)
    fine = Intervals.resolving(np.append(poles, upper_poles(undamped)), narrowest=lowest / 100)
    angles = np.union1d(fine.split().angles, np.geomspace(lowest, 3.14, 400))
    return angles[angles >= lowest]


def spectra_plot(
    angles: Array,
    motion: tuple[str, Array],
    errors: Sequence[tuple[str, Array]],
    lines: Sequence[float],
    frequency: FrequencyAxis,
    ax: AxesLike | None,
    title: str | None,
    style: Mapping[str, object],
) -> control.ControlPlot:
    """Labelled spectra on logarithmic axes, with pure tones as dotted lines."""
    axis = axes(ax, (7.5, 4.8))
    frequencies = angles / frequency.scale
    axis.set_xscale("log")
    axis.set_yscale("log", nonpositive="mask")
    grey = {"color": "0.55", "lw": 2, **({} if errors else style)}
    drawn = axis.plot(frequencies, motion[1], label=literal(motion[0]), **grey)
    for name, power in errors:
        drawn += axis.plot(frequencies, power, label=literal(name), **{"lw": 1, **style})
    for angle in lines:
        axis.axvline(angle / frequency.scale, **GUIDE)
    # A notch at an internal-model pole has no bottom.
    if errors and motion[1].all() and axis.get_ylim()[0] < (floor := 1e-3 * motion[1].min()):
        axis.set_ylim(floor, 5 * np.nanmax([motion[1], *(power for _, power in errors)]))
    axis.set_xlim(frequencies[0], math.pi / frequency.scale)
    legend = below(2) if ax is None else {}
    return finish(axis, drawn, frequency.label, "Power spectral density", title, **legend)

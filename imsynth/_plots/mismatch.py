"""The error that is left when the true frequency is not the model's."""

from __future__ import annotations

import math

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import (
    GUIDE,
    AxesLike,
    FrequencyAxis,
    Labels,
    Several,
    around_harmonics,
    axes,
    finish,
    labelled,
    literal,
)
from .._base.checks import Unit
from .._base.progress import watched
from .._loop.gains import steady_error
from .._loop.loop import Algorithm, Loop
from .._model.plant import PlantLike

# A pole makes a notch in the error if its damping ratio is below this.
_LIGHT_DAMPING = 0.1
# On a linear axis, a notch this many times lower than the highest would hide at its left end.
_WIDE = 40


@watched("plotting")
def mismatch_plot(
    algorithms: Several[Algorithm],
    frequencies: ArrayLike | None = None,
    *,
    mu: float | None = None,
    L: float | None = None,
    plant: PlantLike | None = None,
    unit: Unit = "rad/sample",
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = None,
    progress: bool = True,
    **style: object,
) -> control.ControlPlot:
    """Plot `steady_error` against the true frequency of the optimizer.

    Parameters
    ----------
    algorithms : Design or StateSpace, or a list or dict of them
        Bare systems take mu, L and the plant from the first design, unless those are given.
    frequencies : array_like, optional
        By default they reach half as far again as the highest notch of any algorithm. The axis is
        logarithmic if the notches lie far apart.
    mu, L, plant
        As for `tracking_error`.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of `frequencies` and of the axis. The last two need a sample time.
    ax, label, title, **style
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    See Also
    --------
    steady_error : The same errors, as numbers.
    bode_plot : The sensitivity at all frequencies.
    """
    entries = labelled(algorithms, label)
    loops = Loop.together([G for G, _ in entries], mu, L, plant)
    axis = FrequencyAxis.of(unit, (loop.dt for loop, _ in loops))
    lead = next((loop for loop, _ in loops if loop.result), loops[0][0])
    harmonics = set(lead.plant.angles)
    is_wide = False
    if frequencies is None:
        notches = sorted(harmonics.union(*(_resonances(loop) for loop, _ in loops)) - {0.0})
        highest = min(1.5 * max(notches, default=math.pi), math.pi)
        angles = np.union1d(around_harmonics(notches), np.linspace(0, highest, 300)[1:])
        angles = angles[angles <= highest]
        is_wide = bool(notches) and notches[-1] > _WIDE * notches[0]
    else:
        angles = axis.scale * checks.real_vector("frequencies", frequencies)
    ax = axes(ax)
    if is_wide:
        ax.set_xscale("log")
    lines = []
    for (loop, bounds), (_, name) in zip(loops, entries, strict=True):
        errors = steady_error(loop.source, angles, *loop.curvatures(*bounds), loop.plant)
        caption = literal(name or loop.name)
        caption += " (unstable)" if np.isinf(errors).all() else ""
        lines += ax.semilogy(angles / axis.scale, errors, label=caption, **style)
    for angle in harmonics:
        if angles.min() <= angle <= angles.max():
            ax.axvline(angle / axis.scale, **GUIDE)
    return finish(ax, lines, f"True frequency [{unit}]", "Steady error per unit amplitude", title)


def _resonances(loop: Loop) -> list[float]:
    """The angles of lightly damped poles. A design by error has its notches there."""
    copy, period, _ = loop.polyphase
    if period > 1:
        return []
    poles = np.linalg.eigvals(copy.A)
    angles = np.angle(poles)
    is_light = np.abs(1 - np.abs(poles)) < _LIGHT_DAMPING * np.minimum(angles, 1)
    # Rounding scatters a repeated pole of the internal model, which is no notch of its own.
    is_apart = np.abs(poles[:, None] - np.append(loop.plant.harmonics, 1)).min(axis=1) > 1e-5
    return angles[is_light & is_apart].tolist()

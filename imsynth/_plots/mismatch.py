"""The error that is left when the true frequency is not the model's."""

import math

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.choices import Unit
from .._base.progress import watched
from .._loop.gains import steady_error
from .._loop.loop import Algorithm, Loop
from .._model.plant import PlantLike
from .canvas import GUIDE, AxesLike, FrequencyAxis, Labels, Several, axes, finish, labelled, literal
from .grids import around_harmonics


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
        By default they reach half as far again as the highest harmonic.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of `frequencies` and of the axis. The last two need a sample time.
    ax, label, title, **style
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    control.ControlPlot
    """
    entries = labelled(algorithms, label)
    loops = Loop.together([G for G, _ in entries], mu, L, plant)
    axis = FrequencyAxis.of(unit, (loop.dt for loop, _ in loops))
    lead = next((loop for loop, _ in loops if loop.result), loops[0][0])
    harmonics = set(lead.plant.angles)
    if frequencies is None:
        angles = around_harmonics(lead.plant.angles)
        angles = angles[angles <= (1.5 * max(harmonics) or math.pi)]
    else:
        angles = axis.scale * checks.real_vector("frequencies", frequencies)
    ax = axes(ax)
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

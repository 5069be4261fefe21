"""Figures of a wrong model: a frequency that is off, and a set of channels."""

from __future__ import annotations

import math
from typing import Any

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
    below,
    finish,
    labelled,
    literal,
)
from .._base.checks import Unit
from .._base.progress import watched
from .._base.systems import Evaluator, largest_gains
from .._channel.channel import Channel
from .._channel.cover import Cover
from .._loop.gains import steady_error
from .._loop.loop import Algorithm, Loop, Result, is_result
from .._model.plant import InternalModelPlant, PlantLike, as_plant, channel_of

# A pole makes a notch in the error if its damping ratio is below this.
_LIGHT_DAMPING = 0.1
# On a linear axis, a notch this many times lower than the highest would hide at its left end.
_WIDE = 40

_THIN = {"linewidth": 0.7, "alpha": 0.6}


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


@watched("plotting")
def uncertainty_plot(
    plant: Several[InternalModelPlant | Channel | Result],
    *,
    unit: Unit = "rad/sample",
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = "The set of channels",
    progress: bool = True,
) -> control.ControlPlot:
    """Plot the gains of a set's members and nominal model, and the weight that covers them.

    The weight must lie above each member's distance from the nominal model. Where it nears the
    nominal gain, no algorithm can have much gain. A matrix counts by its largest singular value.

    Parameters
    ----------
    plant : Channel, InternalModelPlant, Design or Analysis, or a list or dict of them
        Each must have a set of channels. Several are compared without their members.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of the axis. The last two need a sample time.
    ax, label, title
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    See Also
    --------
    Channel.plot : The gain and the phase of the members.
    nyquist_plot : What the uncertainty does to the loop.
    """
    entries = labelled(plant, label)
    plants = [each.plant if is_result(each) else each for each, _ in entries]
    plants = [as_plant(each) if isinstance(each, Channel) else each for each in plants]
    covers = [_cover(each) for each in plants]
    axis = FrequencyAxis.of(unit, (each.dt for each in plants))
    ax = axes(ax, (7.0, 4.6))
    lines = []
    for index, (cover, (_, name)) in enumerate(zip(covers, entries, strict=True)):
        if len(covers) == 1:
            lines += _draw(ax, cover, axis, "", ("k", "C3"), with_members=True)
        else:
            owner = f"{literal(name or f'set {index}')}: "
            lines += _draw(ax, cover, axis, owner, (f"C{index}",) * 2, with_members=False)
    fits = np.concatenate([line.get_ydata() for line in lines[-2 * len(covers) :]])
    ax.set_ylim(max(0.3 * fits.min(), 1e-4 * fits.max()), 3 * fits.max())
    return finish(ax, lines, axis.label, "Gain", title, **below(4 if len(covers) == 1 else 2))


def _cover(plant: object) -> Cover:
    if not isinstance(plant, InternalModelPlant):
        raise TypeError(f"uncertainty_plot takes a plant or a design, got {type(plant).__name__}")
    if channel_of(plant).is_exact:
        raise ValueError(
            "the plant's channel is exact, so there is no set to plot; give it a list of channels, "
            "a range of delays or uncertainty="
        )
    return channel_of(plant).cover


def _draw(
    ax: Any,
    cover: Cover,
    axis: FrequencyAxis,
    owner: str,
    colours: tuple[str, ...],
    with_members: bool,
) -> list[Any]:
    weight = Evaluator(cover.ball(1.0).weight)
    angles = cover.members.grid(1.0, cover.poles, cover.common.poles, weight.poles)
    angles = angles[angles > 1e-4]
    frequencies = angles / axis.scale
    points = np.exp(1j * angles)
    common = np.abs(cover.common(points))
    lines = []
    if with_members:
        members = cover.members.at(angles)
        distances = np.add(*cover.distances(members, points))
        gains = ax.loglog(frequencies, (common * largest_gains(members)).T, color="C0", **_THIN)
        gains[0].set_label("members")
        apart = ax.loglog(frequencies, (common * distances).T, color="C1", **_THIN)
        apart[0].set_label("their distances from the nominal")
        lines += gains + apart
    for name, system, dashes, colour in (
        ("nominal model", cover.centre, "-", colours[0]),
        ("weight", weight, "--", colours[1]),
    ):
        sizes = common * np.abs(system(points))
        lines += ax.loglog(frequencies, sizes, dashes, color=colour, lw=1.3, label=owner + name)
    return lines

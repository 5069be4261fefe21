"""The nominal model and the weight of a set of channels, over its members."""

from typing import Any

import control
import numpy as np

from .._base.canvas import (
    AxesLike,
    FrequencyAxis,
    Labels,
    Several,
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
from .._loop.loop import Result, is_result
from .._model.plant import InternalModelPlant, as_plant, channel_of

_THIN = {"linewidth": 0.7, "alpha": 0.6}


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

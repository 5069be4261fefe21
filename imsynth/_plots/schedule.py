"""A schedule's gains and margins against the speed."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np

from .._base.canvas import AxesLike, below, literal, stacked_axes
from .._base.checks import Array
from .._loop.margins import Margins


def schedule_plot(
    speeds: Array,
    gains: Mapping[float, Array],
    margins: Mapping[float, Margins],
    fades: Sequence[tuple[float, float, float]],
    unit: str,
    ax: AxesLike | None,
    title: str | None,
    style: dict[str, Any],
) -> control.ControlPlot:
    """`gains` are by order and `margins` by speed. A fade is an order and its two ends."""
    axs = stacked_axes(ax, 3, (7.2, 6.4))
    lines = np.empty((3, 1), object)
    lines[0, 0] = []
    # The orders often have the same gain, so their lines must show through each other.
    for (order, sizes), dashes in zip(gains.items(), itertools.cycle(["-", "--", ":"])):
        own = {"label": f"order {order:g}", "linestyle": dashes, **style}
        (line,) = axs[0].plot(speeds, sizes, **own)
        lines[0, 0].append(line)
        for _, low, high in (fade for fade in fades if fade[0] == order):
            axs[0].axvspan(low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    decibels = 20 * np.log10([min(each.gain, each.gain_reduction) for each in margins.values()])
    black = {"color": "black", **style}
    lines[1, 0] = axs[1].plot(list(margins), decibels, **black)
    lines[2, 0] = axs[2].plot(list(margins), [each.phase for each in margins.values()], **black)
    for panel, name in zip(axs, ("Gain", "Gain margin [dB]", "Phase margin [deg]"), strict=True):
        panel.set_ylabel(name)
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.grid(True, alpha=0.3)
    axs[2].set_xlabel(f"Speed [{unit}]")
    if title:
        axs[0].set_title(literal(title))
    legend = axs[2].legend(*axs[0].get_legend_handles_labels(), fontsize="small", **below(6, 0.32))
    legends = np.array([[None], [None], [legend]])
    return control.ControlPlot(lines, axs[:, None], axs[0].figure, legends)

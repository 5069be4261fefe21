"""The error and the command of a replay against time."""

from collections.abc import Sequence
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np

from .._base.canvas import GUIDE, below, literal, stacked_axes
from .._base.checks import Array
from .studies import Look

# More variables than this take their colours from a scale, and the legend names only this many.
_MOST_NAMED = 8
_DASHES = ("-", "--", ":", "-.")


def replay_plot(
    time: Array,
    caption: str,
    errors: Array,
    commands: Array,
    limits: Array | None,
    skipped: int,
    look: Look,
    names: tuple[Sequence[str], Sequence[str]] = ((), ()),
) -> control.ControlPlot:
    """Each variable is a row of `errors` and `commands`. The `skipped` steps are shaded.

    Runs can share the axes. With one variable each run has a colour. With several, each variable
    has a colour and each run has its dashes. `names` are those of the errors and of the commands.
    """
    axs = stacked_axes(look.ax, 2, (7.2, 5.2))
    is_first = not axs[0].lines
    count = len(errors)
    earlier = len(axs[0].get_legend_handles_labels()[0])
    colours = [f"C{earlier}"] if count == 1 else _colours(count)
    dashes = _DASHES[earlier % len(_DASHES)] if count > 1 else "-"
    lines = np.empty((2, 1), object)
    for row, (ax, signals) in enumerate(zip(axs, (errors, commands), strict=True)):
        lines[row, 0] = ax.plot(time, signals.T, linewidth=0.8, linestyle=dashes)
        for line, colour in zip(lines[row, 0], colours, strict=True):
            line.set_color(colour)
            line.set(**look.style)
        if is_first and count > 1:
            _name_variables(ax, lines[row, 0], names[row], ("error", "z")[row])
        if is_first and 0 < skipped < len(time):
            ax.axvspan(time[0], time[skipped], color="0.92", zorder=0)
        own = f": {literal(names[row][0])}" if len(names[row]) == 1 else ""
        ax.set_ylabel(("Error", "Command z")[row] + own)
        ax.grid(True, alpha=0.3)
    lines[0, 0][0].set_label(literal(look.label))
    for level in () if limits is None else np.unique(limits[np.isfinite(limits)]):
        axs[1].axhline(level, **{**GUIDE, "color": "black", "linestyle": "--"})
    axs[1].set_xlabel(caption)
    if look.title:
        axs[0].set_title(literal(look.title))
    legend = axs[1].legend(*axs[0].get_legend_handles_labels(), fontsize="small", **below(1, 0.26))
    if count > 1 and "color" not in look.style:
        plt.setp(legend.get_lines(), color="0.3")
    return control.ControlPlot(lines, axs[:, None], axs[0].figure, np.array([[None], [legend]]))


def _colours(count: int) -> list[Any]:
    if count <= _MOST_NAMED:
        return [f"C{index}" for index in range(count)]
    return list(plt.colormaps["viridis"](np.linspace(0, 0.95, count)))


def _name_variables(ax: Any, lines: list[Any], names: Sequence[str], symbol: str) -> None:
    """A legend beside the axes, which stays when the runs get theirs."""
    count = len(lines)
    names = names or [f"{symbol}[{index}]" for index in range(count)]
    shown = np.linspace(0, count - 1, min(count, _MOST_NAMED)).round().astype(int)
    legend = ax.legend(
        [lines[index] for index in shown],
        [literal(names[index]) for index in shown],
        title=f"{len(shown)} of {count}" if len(shown) < count else None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    legend.remove()
    ax.add_artist(legend).set_clip_on(False)

"""The error and the command of a replay against time."""

import control
import numpy as np

from .._base.checks import Array
from .canvas import GUIDE, below, literal, stacked_axes
from .studies import Look


def replay_plot(
    time: Array,
    caption: str,
    errors: Array,
    commands: Array,
    limits: Array | None,
    skipped: int,
    look: Look,
) -> control.ControlPlot:
    """Each variable is a row of `errors` and `commands`. The `skipped` steps are shaded."""
    axs = stacked_axes(look.ax, 2, (7.2, 5.2))
    is_first = not axs[0].lines
    lines = np.empty((2, 1), object)
    style = {"linewidth": 0.8, **look.style}
    # One colour stands for one run, so that runs can share the axes.
    (first,) = axs[0].plot(time, errors[0], label=literal(look.label), **style)
    style = {"color": first.get_color(), **style}
    lines[0, 0] = [first, *axs[0].plot(time, errors[1:].T, **style)] if errors[1:].size else [first]
    lines[1, 0] = axs[1].plot(time, commands.T, **style)
    for level in () if limits is None else np.unique(limits[np.isfinite(limits)]):
        axs[1].axhline(level, **{**GUIDE, "color": "black", "linestyle": "--"})
    for ax, name in zip(axs, ("Error", "Command z"), strict=True):
        ax.set_ylabel(name)
        ax.grid(True, alpha=0.3)
        if is_first and 0 < skipped < len(time):
            ax.axvspan(time[0], time[skipped], color="0.92", zorder=0)
    axs[1].set_xlabel(caption)
    if look.title:
        axs[0].set_title(literal(look.title))
    legend = axs[1].legend(*axs[0].get_legend_handles_labels(), fontsize="small", **below(1, 0.26))
    return control.ControlPlot(lines, axs[:, None], axs[0].figure, np.array([[None], [legend]]))

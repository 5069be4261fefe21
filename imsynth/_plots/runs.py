"""Simulated runs against time: their convergence, or their error and their command."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import control
import matplotlib.pyplot as plt
import numpy as np

from .._base.canvas import (
    GUIDE,
    AxesLike,
    Labels,
    Several,
    axes,
    below,
    finish,
    labelled,
    literal,
    stacked_axes,
)
from .._base.checks import Array
from .curves import Look

# More variables than this take their colours from a scale, and the legend names only this many.
_MOST_NAMED = 8
_DASHES = ("-", "--", ":", "-.")


@runtime_checkable
class Plottable(Protocol):
    """What is drawn of a `TrackingResponse`."""

    @property
    def gradient_norms(self) -> Array: ...
    @property
    def errors(self) -> Array | None: ...
    @property
    def rate(self) -> float | None: ...
    @property
    def name(self) -> str: ...
    @property
    def constrained(self) -> bool: ...
    @property
    def diverged(self) -> bool: ...


def convergence_plot(
    responses: Several[Plottable],
    *,
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = None,
    **style: object,
) -> control.ControlPlot:
    """Plot the error of each run, or its gradient norm if an optimizer was not given for all.

    A dashed line shows the slope of rate**k for each run with a certified rate. The certificate
    fixes that slope, not the height, so the line is laid on top of the run, down to its floor.
    A run that diverged has none.

    Parameters
    ----------
    responses : TrackingResponse, or a list or dict of them
        The keys of a dict are the labels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    label : str or list of str, optional
        The name of each in the legend, in place of its key or its own name.
    title : str, optional
        The title of the axes.
    **style
        Properties of the lines.

    See Also
    --------
    tracking_response : Simulate a run.
    replay : Run a controller on a record.
    """
    runs = labelled(responses, label)
    if not all(isinstance(run, Plottable) for run, _ in runs):
        raise TypeError("convergence_plot takes the results of tracking_response")
    with_errors = all(run.errors is not None for run, _ in runs)
    ax = axes(ax)
    lines = []
    ax.set_yscale("log", nonpositive="mask")
    for run, name in runs:
        values = run.errors if with_errors else run.gradient_norms
        steps = np.arange(len(values))
        lines += ax.plot(steps, values, label=literal(name or run.name), **{"lw": 1, **style})
        if run.rate is not None and values.any() and not run.diverged:
            bound = _envelope(values, run.rate)
            color = lines[-1].get_color()
            digits = max(4, 2 - math.floor(math.log10(1 - run.rate)))
            caption = f"slope of ${run.rate:.{digits}f}^k$"
            lines += ax.plot(steps[: len(bound)], bound, "--", color=color, label=caption)
    quantity = "Residual" if any(run.constrained for run, _ in runs) else "Gradient norm"
    return finish(ax, lines, "Step k", "Error" if with_errors else quantity, title)


def _envelope(values: Array, rate: float) -> Array:
    """c * rate**k over the transient, for the least c that covers it.

    The transient lasts until the run stays within a factor 2 of its floor, which is its peak
    over the last quarter.
    """
    floor = values[3 * len(values) // 4 :].max()
    peak = int(values.argmax())
    ahead = np.maximum.accumulate(values[::-1])[::-1]
    end = max(int(np.sum(ahead > 2 * floor)), peak + 1)
    decay = np.arange(end) * np.log(rate)
    with np.errstate(divide="ignore"):
        height = (np.log(values[:end]) - decay).max()
    return np.exp(height + 1e-12 + decay)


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

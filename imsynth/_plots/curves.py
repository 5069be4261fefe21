"""Figures against a parameter: sweeps, studies, and a schedule's speed."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._base.canvas import AxesLike, FrequencyAxis, axes, below, finish, literal, stacked_axes
from .._base.checks import Array
from .._loop.margins import Margins

_CAPTIONS = {
    "kappa": "Condition number L/mu",
    "degree": "Degree",
    "length": "Multiplier length",
    "delay": "Delay [steps]",
}


class Look(NamedTuple):
    """The arguments that every study's `plot` takes."""

    ax: AxesLike | None
    label: str | None
    title: str | None
    style: Mapping[str, object]

    def curve(self, x: Array, y: Array, marker: str = ".") -> tuple[Any, list[Any]]:
        """The axes, and the line that is drawn on them."""
        ax = axes(self.ax)
        style = {"marker": marker, **self.style}
        return ax, ax.plot(x, y, label=self.label and literal(self.label), **style)


def sweep_plot(
    parameter: str,
    values: Array,
    rates: Array,
    bounds: Array | None,
    axis: FrequencyAxis,
    look: Look,
) -> control.ControlPlot:
    """The rate against the swept parameter, with any lower `bounds`. Failed points leave gaps."""
    order = np.argsort(values)
    values = values[order] / axis.scale if parameter == "frequency" else values[order]
    ax, lines = look.curve(values, rates[order])
    if bounds is not None:
        lines += ax.plot(
            values, bounds[order], "--", color=lines[0].get_color(), label="lower bound"
        )
    if parameter == "kappa":
        ax.set_xscale("log")
    elif parameter != "frequency":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(ax, lines, _CAPTIONS.get(parameter, axis.label), "Rate", look.title)


def tradeoff_plot(noise_gains: Array, rates: Array, look: Look) -> control.ControlPlot:
    """The rate against the noise gain."""
    return finish(*look.curve(noise_gains, rates), "Noise gain", "Rate", look.title)


def degree_plot(
    degrees: Array, settling: Array, floors: Array, quantity: str, look: Look
) -> control.ControlPlot:
    """The error floor against the steps to settle, with each point's degree."""
    ax, lines = look.curve(settling, floors, "o")
    ax.set_yscale("log", nonpositive="mask")
    for degree, point in zip(degrees, lines[0].get_xydata(), strict=True):
        ax.annotate(str(degree), point, (5, 3), textcoords="offset points", fontsize="small")
    ax.margins(y=0.08)
    return finish(ax, lines, "Steps to settle", f"Floor of the {quantity}", look.title)


def order_plot(orders: Array, errors: Array, look: Look) -> control.ControlPlot:
    """The expected error against the order."""
    ax, lines = look.curve(orders, errors, "o")
    ax.set_xscale("log")
    ax.set_xticks(orders, [str(order) for order in orders])
    ax.set_xticks([], minor=True)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * errors.max()))
    return finish(ax, lines, "Order", "Expected RMS error", look.title)


def effort_plot(
    moves: Array, errors: Array, marks: Mapping[str, tuple[float, float]], look: Look
) -> control.ControlPlot:
    """The expected error against the move, with other controllers as points."""
    ax, lines = look.curve(moves, errors, "o")
    for (name, point), marker in zip(marks.items(), itertools.cycle("sD^vP*X")):
        caption = literal(name) + ": unstable, or its error is unbounded" * (point[1] == math.inf)
        lines += ax.plot(*point, marker, label=caption)
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * ax.dataLim.y1))
    return finish(ax, lines, "RMS move in a step", "RMS error", look.title)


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

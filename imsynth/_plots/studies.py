"""Figures of sweeps and studies."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._base.canvas import AxesLike, FrequencyAxis, axes, finish, literal
from .._base.checks import Array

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

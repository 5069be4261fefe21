"""Convergence of simulated runs against their certified rates."""

import math
from typing import Protocol, runtime_checkable

import control
import numpy as np

from .._base.canvas import AxesLike, Labels, Several, axes, finish, labelled, literal
from .._base.checks import Array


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

"""What all the figures share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from . import checks
from .angles import angle_per
from .checks import Array, SampleTime, Unit

AxesLike = Axes | Sequence[Axes] | Array
Item = TypeVar("Item")
# One thing to plot, a list of them, or a dict whose keys are their labels.
Several: TypeAlias = Item | Sequence[Item] | Mapping[str, Item]

Labels = str | Sequence[str] | None

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": ":", "zorder": 1}


def axes(ax: AxesLike | None, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The user's axes, alone or in an array as python-control returns them, or new ones."""
    return stacked_axes(ax, 1, size)[0]


def stacked_axes(ax: AxesLike | None, count: int, size: tuple[float, float]) -> Array:
    """The same for up to three axes, one above the other."""
    if ax is None:
        ax = plt.subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    given = np.array(ax, object).ravel()
    if len(given) != count:
        needed = ("one", "two", "three")[count - 1]
        raise ValueError(f"ax must be {needed} matplotlib Axes, got {len(given)}")
    return given


class FrequencyAxis(NamedTuple):
    """A unit of frequency, with the angle in rad/sample that one of it stands for."""

    unit: Unit
    scale: float

    @classmethod
    def of(cls, unit: Unit, times: Iterable[SampleTime]) -> "FrequencyAxis":
        """Things that are drawn against seconds must agree on their sample time."""
        named = {f"entry {index}": dt for index, dt in enumerate(times)}
        dt = True if unit == "rad/sample" else checks.common_sample_time(**named)
        return cls(unit, angle_per(unit, dt))

    @property
    def label(self) -> str:
        return f"Frequency [{self.unit}]"


def below(columns: int, gap: float = 0.14) -> dict[str, Any]:
    """The options for a legend under the axes, where it covers no curve."""
    return {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, -gap),
        "ncols": columns,
        "frameon": False,
    }


def literal(text: Any) -> str:
    """Text that matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def labelled(items: Any, label: Any) -> list[tuple[Any, Any]]:
    """Pair one item, a list or a dict of them with labels, which are None where not given."""
    if isinstance(items, Mapping):
        label = list(items) if label is None else label
        items = list(items.values())
    items = list(items) if isinstance(items, list | tuple) else [items]
    labels = [label] * len(items) if label is None or isinstance(label, str) else list(label)
    if not items or len(labels) != len(items):
        raise ValueError(f"got {len(items)} things to plot and {len(labels)} labels")
    return list(zip(items, labels, strict=True))


def finish(
    ax: Any, lines: Sequence[Any], xlabel: str, ylabel: str, title: str | None, **legend: Any
) -> control.ControlPlot:
    """Label the axes, and wrap them as python-control does."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        ax.set_title(literal(title))
    ax.grid(True, alpha=0.3)
    shown = ax.legend(fontsize="small", **legend) if ax.get_legend_handles_labels()[0] else None
    grid = np.empty((1, 1), object)
    grid[0, 0] = list(lines)
    return control.ControlPlot(grid, np.array([[ax]]), ax.figure, np.array([[shown]]))


def lowest_angle(poles: Array, harmonics: Sequence[float]) -> float:
    """An angle below the slowest feature of these poles and the lowest of these harmonics."""
    features = np.abs(np.log(poles[np.abs(poles) > 0.5].astype(complex)))
    return max(1e-7, min(0.03, features.min(initial=1) / 4, *(a / 4 for a in harmonics if a)))


def around_harmonics(angles: Sequence[float]) -> Array:
    """Angles that approach every harmonic to the same fraction of the way to its neighbours."""
    edges = np.unique([0, *angles, math.pi])
    shares = np.geomspace(1e-3, 0.5, max(6, 400 // len(edges)))
    shares = np.union1d(np.union1d(shares, 1 - shares), np.linspace(0, 1, len(shares))[1:-1])
    grid = np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * shares)
    return grid[grid >= 0.03 * edges[1]]

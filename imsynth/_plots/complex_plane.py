"""Figures in the complex plane: poles and zeros, the root locus, and the Nyquist plot."""

import math
from typing import Any, Literal

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm, to_rgb
from matplotlib.patches import Circle

from .._base import checks
from .._base.canvas import (
    GUIDE,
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
from .._base.checks import Array, Unit
from .._base.grids import Intervals, curvature_grid
from .._base.progress import watched
from .._base.systems import Evaluator, Matrices, zeros_and_gain
from .._certificate.quadratic import EndPoles
from .._loop.loop import Algorithm, Loop
from .._model.plant import PlantLike, channel_of

View = Literal["auto", "plane", "unrolled"]
# Above this order, the poles crowd into a ring in the plane.
_CROWDED = 40
# Roots that are nearer to the unit circle than this are drawn on a linear scale.
_LEAST_DISTANCE = 1e-5

# The view reaches this many times 1 / mu from the origin.
_VIEW = 1.6
# Neighbouring discs are drawn this fraction of the view apart, which makes them look like a band.
_DISC_SPACING = 0.004
# The band is shaded up to this fraction of the view beyond the curve's nearest approach to the
# disc.
_SHADED = 0.15


@watched("plotting")
def pole_zero_plot(
    G: Several[Algorithm],
    *,
    view: View = "auto",
    unit: Unit = "rad/sample",
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = "Poles and zeros",
    progress: bool = True,
    **style: object,
) -> control.ControlPlot:
    """Plot the poles and zeros of algorithms, with the unit circle and the circle of each rate.

    Parameters
    ----------
    G : Design, Analysis or StateSpace, or a list or dict of them
        The algorithms. The keys of a dict are the labels.
    view : {"auto", "plane", "unrolled"}
        "unrolled" shows each root's distance inside the unit circle against its frequency, which
        separates lightly damped ones. "auto" takes that view above order 40.
    unit : {"rad/sample", "rad/s", "Hz"}
        That of the unrolled view's frequencies.
    ax, label, title
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.
    **style
        Properties of the markers.

    See Also
    --------
    root_locus_plot : The poles of the closed loop.
    """
    entries = labelled(G, label)
    loops = [Loop.of(each) for each, _ in entries]
    axis = FrequencyAxis.of(unit, (loop.dt for loop in loops))
    if checks.choice("view", view, ("auto", "plane", "unrolled")) == "auto":
        view = "unrolled" if max(loop.wired.nstates for loop in loops) > _CROWDED else "plane"
    is_plane = view == "plane"
    ax = axes(ax, (5.6, 5.6) if is_plane else (7.5, 4.8))
    lines = []
    for loop, (_, name) in zip(loops, entries, strict=True):
        owner = f"{literal(name or loop.name)}: " if len(loops) > 1 or name else ""
        poles = loop.wired.poles()
        is_scalar = loop.size == 1
        zeros = zeros_and_gain(Matrices.of(loop.wired))[0] if is_scalar else loop.wired.zeros()
        marks = {"markersize": 6 if is_plane else 4, **style}
        lines += ax.plot(*_placed(poles, is_plane, axis), "x", label=owner + "poles", **marks)
        if len(zeros):
            hollow = {"fillstyle": "none", "color": lines[-1].get_color(), **marks}
            lines += ax.plot(*_placed(zeros, is_plane, axis), "o", label=owner + "zeros", **hollow)
    rates = [loop.rate for loop in loops if loop.rate]
    if is_plane:
        return _finish_plane(ax, lines, rates, title)
    return _finish_unrolled(ax, lines, rates, axis, title)


def _placed(roots: Array, is_plane: bool, axis: FrequencyAxis) -> tuple[Array, Array]:
    if is_plane:
        return roots.real, roots.imag
    upper = roots[roots.imag >= 0]
    return np.abs(np.angle(upper)) / axis.scale, 1 - np.abs(upper)


def _finish_unrolled(
    ax: Any, lines: list[Any], rates: list[float], axis: FrequencyAxis, title: str | None
) -> control.ControlPlot:
    ax.set_yscale("symlog", linthresh=_LEAST_DISTANCE)
    ax.axhline(0, label="unit circle", **{**GUIDE, "linestyle": "-"})
    for rate in rates:
        ax.axhline(1 - rate, linestyle="--", color="C3", lw=0.8, label=f"rate {rate:.6g}")
    lowest = min(line.get_ydata().min() for line in lines)
    ax.set_ylim(min(2 * lowest, -_LEAST_DISTANCE), 2)
    return finish(ax, lines, axis.label, "Distance inside the unit circle", title, **below(4))


@watched("plotting")
def root_locus_plot(
    G: Several[Algorithm],
    mu: float | None = None,
    L: float | None = None,
    *,
    plant: PlantLike | None = None,
    points: int = 150,
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = "Closed-loop poles",
    progress: bool = True,
    **style: object,
) -> control.ControlPlot:
    """Plot the closed-loop poles on a quadratic as its curvature goes from mu to L.

    Parameters
    ----------
    G : Design, Analysis or StateSpace, or a list or dict of them
        One is coloured by the curvature, and several by which they are.
    mu, L, plant
        A design brings its own, and bare systems take those of the first design.
    points : int
        The number of curvatures.
    ax, label, title
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.
    **style
        Passed to `Axes.scatter`.

    See Also
    --------
    pole_zero_plot : The poles and zeros of the algorithm itself.
    """
    entries = labelled(G, label)
    loops = Loop.together([each for each, _ in entries], mu, L, plant)
    count = checks.integer("points", points, 2, 10_000)
    grids = [curvature_grid(*loop.curvatures(*bounds), count) for loop, bounds in loops]
    ax = axes(ax, (6.4, 5.6))
    loci = []
    for (loop, _), curvatures, (_, name) in zip(loops, grids, entries, strict=True):
        matrices = loop.matrices
        poles = np.array([np.linalg.eigvals(matrices.closed(h)) for h in curvatures])
        loci.append(poles)
        if len(loops) > 1:
            ax.scatter(
                poles.real, poles.imag, label=literal(name or loop.name), **{"s": 6, **style}
            )
        else:
            _shade_by_curvature(ax, poles, curvatures, style)
    lines = []
    for end, marker, name in ((0, "kx", "at mu"), (-1, "ks", "at L")):
        ends = np.concatenate([poles[end] for poles in loci])
        lines += ax.plot(ends.real, ends.imag, marker, fillstyle="none", ms=5, label=name)
    return _finish_plane(ax, lines, [loop.rate for loop, _ in loops if loop.rate], title)


def _shade_by_curvature(ax: Any, poles: Array, curvatures: Array, style: dict[str, Any]) -> None:
    shades = np.repeat(curvatures, poles.shape[1])
    norm = LogNorm(curvatures[0], curvatures[-1])
    cloud = ax.scatter(poles.real, poles.imag, **{"s": 6, "c": shades, "norm": norm, **style})
    ticks = curvature_grid(curvatures[0], curvatures[-1], 3)
    bar = ax.figure.colorbar(
        cloud, ax=ax, label="Curvature", shrink=0.7, ticks=ticks, format="%.3g"
    )
    bar.minorticks_off()


def _finish_plane(
    ax: Any, lines: list[Any], rates: list[float], title: str | None
) -> control.ControlPlot:
    circle = np.exp(1j * np.linspace(0, 2 * math.pi, 721))
    ax.plot(circle.real, circle.imag, label="unit circle", **{**GUIDE, "linestyle": "-"})
    for rate in rates:
        inner = rate * circle
        ax.plot(
            inner.real, inner.imag, "--", color="C3", lw=0.8, zorder=1, label=f"rate {rate:.6g}"
        )
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, lines, "Real", "Imaginary", title, **below(4, gap=0.12))


@watched("plotting")
def nyquist_plot(
    G: Several[Algorithm],
    mu: float | None = None,
    L: float | None = None,
    *,
    plant: PlantLike | None = None,
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = "Nyquist plot",
    progress: bool = True,
    **style: object,
) -> control.ControlPlot:
    """Plot the open loop G C for positive frequencies, with the circle criterion's disc.

    The feedback is positive, so the critical point for the curvature h is +1/h, and not -1. The
    disc has these points, from 1/L to 1/mu, as its diameter. A curve that stays out of it meets the
    circle criterion; a design with lags, or one for quadratics, may enter it. For a set of channels
    the curve is the nominal one, in a band of radius ``|W G|``. The band is shaded only around the
    disc, since it is as large as the loop's gain elsewhere.

    Parameters
    ----------
    G : Design, Analysis or StateSpace, or a list or dict of them
        Bare systems take mu, L and the plant from the first design, unless those are given.
    mu, L, plant
        As for `tracking_error`.
    ax, label, title, **style
        As for `convergence_plot`.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    control.ControlPlot
        Its view is of the disc's neighbourhood. The curves go on beyond it.

    See Also
    --------
    bode_plot : The gain and the phase against the frequency.
    uncertainty_plot : The weight W, over the members of the set.
    """
    entries = labelled(G, label)
    loops = Loop.together([each for each, _ in entries], mu, L, plant)
    for loop, _ in loops:
        loop.require_scalar("nyquist_plot", "use bode_plot and its margins")
    classes = [loop.curvatures(*bounds) for loop, bounds in loops]
    axis_limit = _VIEW / min(low for low, _ in classes)
    ax = axes(ax, (6.0, 6.0))
    lines = []
    for (loop, _), (low, high), (_, name) in zip(loops, classes, entries, strict=True):
        values, radii = _curve(loop, low, high)
        # The curve goes to infinity at each pole on the unit circle, and is not joined across it.
        shown = np.where(np.abs(values) < 20 * axis_limit, values, np.nan * (1 + 1j))
        options = {"linewidth": 1.0, **style}
        lines += ax.plot(shown.real, shown.imag, label=literal(name or loop.name), **options)
        if radii.any():
            _shade(ax, values, radii, axis_limit, _disc(low, high), lines[-1].get_color())
    for low, high in dict.fromkeys(classes):
        centre, radius = _disc(low, high)
        caption = f"disc for mu={low:g}, L={high:g}"
        ax.add_patch(Circle((centre, 0), radius, fc="C3", ec="C3", alpha=0.35, label=caption))
        caption = "critical points +1/curvature (positive feedback)" * ((low, high) == classes[0])
        ax.plot([1 / high, 1 / low], [0, 0], "+-", color="C3", linewidth=1.5, label=caption)
    ax.axhline(0, **GUIDE)
    ax.axvline(0, **GUIDE)
    ax.set(
        xlim=(-0.8 * axis_limit, 1.2 * axis_limit), ylim=(-axis_limit, axis_limit), aspect="equal"
    )
    return finish(ax, lines, "Real", "Imaginary", title, **below(2, gap=0.1))


def _disc(mu: float, L: float) -> tuple[float, float]:
    """The centre and the radius of the circle criterion's disc."""
    return (1 / mu + 1 / L) / 2, (1 / mu - 1 / L) / 2


def _curve(loop: Loop, mu: float, L: float) -> tuple[Array, Array]:
    """The nominal loop and the radius of its uncertainty, at angles that resolve both."""
    channel = channel_of(loop.plant)
    algorithm = Evaluator(Matrices.of(loop.algorithm))
    nominal = Evaluator(channel.matrices)
    weight = Evaluator(Matrices.of(W) if (W := loop.plant.weight) else Matrices.gain(0.0))
    closed = EndPoles.of(loop.matrices, mu, L)
    poles = [closed.at_mu, closed.at_L, algorithm.poles, nominal.poles, weight.poles]
    panels = Intervals.resolving(np.concatenate(poles), narrowest=1e-7).split().split().split()
    points = np.exp(1j * np.append(panels.angles, math.pi - 1e-9))
    with np.errstate(all="ignore"):
        values = algorithm(points)
    return values * nominal(points), np.abs(values * weight(points))


def _shade(
    ax: Axes, values: Array, radii: Array, axis_limit: float, disc: tuple[float, float], colour: str
) -> None:
    """Opaque discs in a pale colour, so that their overlaps do not darken."""
    visible = np.flatnonzero(np.abs(values) - radii < 2 * axis_limit)
    cells = np.column_stack([values.real, values.imag, radii])[visible] / (
        _DISC_SPACING * axis_limit
    )
    kept = visible[np.unique(cells.round(), axis=0, return_index=True)[1]]
    discs = [Circle((values[i].real, values[i].imag), radii[i]) for i in kept]
    pale = tuple(0.75 + 0.25 * part for part in to_rgb(colour))
    band = PatchCollection(discs, facecolor=pale, linewidth=0, zorder=0)
    ax.add_collection(band, autolim=False)
    centre, radius = disc
    nearest = max(radius, np.nanmin(np.abs(values - centre)))
    edge = Circle((centre, 0), nearest + _SHADED * axis_limit, transform=ax.transData)
    band.set_clip_path(edge)
    # The edge is drawn, since it would otherwise pass for the band's own.
    ax.add_patch(Circle(edge.center, edge.radius, fill=False, color=pale, linestyle="--"))
    ax.fill([], [], color=pale, label="uncertainty, within the dashes")

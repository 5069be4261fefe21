"""The Bode plot of designs: their controllers, and the band that their sensitivities cover."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import (
    GUIDE,
    AxesLike,
    FrequencyAxis,
    Labels,
    Several,
    around_harmonics,
    below,
    labelled,
    literal,
    lowest_angle,
)
from .._base.channel_set import Scaling
from .._base.checks import Array, Unit
from .._base.grids import Intervals, ratio
from .._base.progress import watched
from .._base.systems import Evaluator, Matrices
from .._loop.gains import sensitivity
from .._loop.loop import Algorithm, Loop
from .._loop.loop_response import LoopResponse
from .._model.plant import PlantLike, channel_of
from .._motion.score import Curvature, curvature_range

Part = Literal["G", "K", "H", "S"]
_SYSTEMS: tuple[Part, ...] = ("G", "K", "H", "S")
_WORDS = {"G": "algorithm G", "K": "compensator K", "H": "internal model H", "S": "sensitivity S"}
_LINES = {"S": "-", "G": "--", "K": "-.", "H": ":"}
# With more harmonics than this their marks are pale, and with more states K and H are left out.
_MOST_MARKS = 16
_MOST_STATES = 32


class Band(NamedTuple):
    """The least and the greatest sensitivity at each angle, and a line for the legend."""

    angles: Array
    lower: Array
    upper: Array
    caption: str

    @classmethod
    def of(cls, loop: Loop, low: float, high: float, angles: Array, refine: bool) -> Band:
        """With `refine`, angles are added that resolve every peak. An unstable loop has none."""
        result = loop.result
        is_proved = bool(result and loop.rate and result.mu <= low and high <= result.L)
        response = loop.response(low, high, is_proved)
        spans = [f"curvature {low:g} to {high:g}"] * (low < high)
        spans += ["all members"] * (not channel_of(loop.plant).is_exact)
        extent = ", ".join(spans)
        if not response.is_stable:
            nothing = np.zeros(0)
            return cls(nothing, nothing, nothing, f"no band: {extent}; " * bool(spans) + "unstable")
        if refine:
            angles = np.union1d(angles, np.clip(_peaks(response), angles[0], math.pi))
        # The response of a repetitive controller is that of one copy, between 0 and pi.
        own = np.abs(np.angle(np.exp(1j * response.period * angles)))
        # The norm of 1 - h G is convex in h, so the sensitivity is least at an end of the range.
        ends = np.concatenate([*response.model_sensitivities(own, 1.0, np.array([low, high]))])
        lower = np.linalg.svd(ends, compute_uv=False).min(axis=(0, 2))
        caption = f"band: {extent}; " * bool(spans) + f"peak {response.peak.size:.3g}"
        return cls(angles, lower, response.largest(own), caption)

    def draw(self, ax: Any, scale: float, colour: str) -> None:
        """Shade it, with a dot on its top. `scale` is the angle of the axis's unit of frequency."""
        if not len(self.angles):
            return
        frequencies = self.angles / scale
        edges = np.maximum([self.lower, self.upper], 1e-300)
        lower, upper = edges if ax.get_yscale() == "log" else 20 * np.log10(edges)
        # A notch has no bottom, so the band must not set the lower limit of the view.
        view = ax.dataLim.frozen()
        ax.fill_between(frequencies, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.dataLim.set(view)
        # Of equal peaks the summary names the lowest in frequency.
        top = np.argmax(self.upper >= (1 - 1e-9) * self.upper.max())
        ax.plot(frequencies[top], upper[top], "o", color=colour, markersize=4)


def _peaks(response: LoopResponse) -> Array:
    """Angles that resolve the loop at each end of the range, and that of its peak."""
    turns = 2 * math.pi * np.arange(response.period // 2 + 1)[:, None]
    fine = response.fine_angles()
    return np.append(np.hstack([turns - fine, turns + fine]) / response.period, response.peak.angle)


@watched("plotting")
def bode_plot(
    G: Several[Algorithm],
    systems: Sequence[Part] | str = _SYSTEMS,
    *,
    curvature: Curvature | None = None,
    plant: PlantLike | None = None,
    omega: ArrayLike | None = None,
    unit: Unit | None = None,
    ax: AxesLike | None = None,
    label: Labels = None,
    title: str | None = None,
    progress: bool = True,
    **options: object,
) -> control.ControlPlot:
    """Bode plot of one design or several, with the internal model's frequencies marked.

    The sensitivity is a shaded band over the curvatures from mu to L and over the members of a
    set. A dot marks its top, which is `peak_sensitivity`. Its line is the nominal loop at the
    least curvature. An unstable loop has no band.

    For a matrix controller the lines are the singular values of G and of the sensitivity at the
    sensor. The top of the band is the worse of the two sides of the plant. If the design has scaled
    its variables, the sensitivity is in those units.

    Parameters
    ----------
    G : Design, Analysis or StateSpace, or a list or dict of them
        Bare systems take the curvature and the plant from the first design, unless those are given.
    systems : sequence of {"G", "K", "H", "S"}
        The algorithm, the compensator and the internal model in G = K H, and the closed loop's
        sensitivity. By default K and H appear only for one design by rate, and not where they would
        crowd the plot: above 32 states, where H leaves ±100 dB, or with no internal model. Without
        a curvature, S is left out.
    curvature : float or (float, float), optional
        The curvature for the sensitivity, or a range of them; by default from mu to L.
    plant : InternalModelPlant, optional
        Its delay and channel are in the loop. By default, the design's own are.
    omega : array_like, optional
        Frequencies in rad/s whatever the `unit`, or in rad/sample with no sample time. The default
        grid reaches below the slowest pole, and closes in on each harmonic from both sides.
    unit : {"rad/sample", "rad/s", "Hz"}, optional
        That of the axis. By default it is python-control's. With no sample time it is rad/sample,
        even with ``Hz=True``.
    ax : array of two matplotlib.axes.Axes, optional
        For the magnitude and the phase.
    label, title
        As for `convergence_plot`. For one design, the labels are those of its `systems`.
    progress : bool
        Whether to show progress once the work has taken two seconds.
    **options
        Passed to `control.bode_plot`.

    See Also
    --------
    nyquist_plot : The open loop against the circle criterion.
    mismatch_plot : The error that is left at frequencies near the harmonics.
    sensitivity : The sensitivity at one curvature, as a system.
    """
    is_comparison = len(labelled(G, None)) > 1
    entries = labelled(G, label if is_comparison else None)
    pairs = Loop.together([each for each, _ in entries], None, None, plant)
    loops = [loop for loop, _ in pairs]
    ranges = [_curvatures(curvature, loop, borrowed) for loop, borrowed in pairs]
    curvatures = [ends[0] if ends else None for ends in ranges]
    dt = checks.common_sample_time(**{f"entry {i}": loop.dt for i, loop in enumerate(loops)})
    if omega is None:
        angles = np.unique(np.concatenate([*map(_default_angles, loops, curvatures)]))
    else:
        angles = np.sort(checks.real_vector("omega", omega)) * dt
    in_hertz = options.pop("Hz", control.config.defaults["freqplot.Hz"])
    usual: Unit = "Hz" if in_hertz else "rad/s"
    axis = FrequencyAxis.of(unit or ("rad/sample" if dt is True else usual), [dt])
    names = [checks.choice("each of systems", name, _SYSTEMS) for name in systems]
    points = np.exp(1j * angles)
    has_matrix = any(loop.size > 1 for loop in loops)
    if systems is _SYSTEMS:
        # A label for each of the four systems asks for them all.
        has_four_labels = not isinstance(label, str) and len(label or ()) == len(_SYSTEMS)
        wants_factors = _is_by_rate(loops[0]) or has_four_labels
        is_single = not (is_comparison or has_matrix)
        if not (wants_factors and is_single and _has_readable_factors(loops[0], points)):
            names = ["G", "S"]
        if None in curvatures:
            names = ["G"]

    responses: list[control.FrequencyResponseData] = []
    captions, styles = [], []
    bands = {}
    if has_matrix:
        options = {**options, "plot_phase": False}
    for index, (loop, h, (_, name)) in enumerate(zip(loops, curvatures, entries, strict=True)):
        owner = f"{literal(name or loop.name)}: " if is_comparison or name else ""
        for part in names:
            caption = owner + _WORDS[part]
            if part == "S" and (ends := ranges[index]):
                band = Band.of(loop, *ends, angles, refine=omega is None)
                bands[len(responses)] = band
                units = ", in scaled units" * loop.scaling.scales_any
                caption += f" at curvature {h:g}{units}\n{band.caption}"
            colour = index if is_comparison else names.index(part)
            for rank, values in enumerate(_curves(part, loop, h, points)):
                # python-control marks the Nyquist frequency at pi over the sample time.
                frequencies = angles / axis.scale
                responses.append(control.frd(values, frequencies, dt=axis.scale, name=part))
                captions.append("" if rank else caption)
                styles.append({"color": f"C{colour}", "linestyle": _LINES[part]})
    if label is not None and not is_comparison:
        given = [label] if isinstance(label, str) else list(label)
        captions = [each for name in given for each in (name, *[""] * (loops[0].size - 1))]
    plot = _drawn(responses, captions, styles if is_comparison or has_matrix else [], ax, options)
    if options.get("plot_magnitude", True):
        for index, band in bands.items():
            band.draw(plot.axes[0, 0], axis.scale, plot.lines[0, 0][index].get_color())
    if has_matrix:
        magnitude = plot.axes[0, 0]
        magnitude.set_ylabel(magnitude.get_ylabel().replace("Magnitude", "Singular values"))
    if title:
        plot.axes[0, 0].set_title(literal(title))
    plot.axes[-1, 0].set_xlabel(axis.label)
    marks = {angle for loop in loops for angle in loop.plant.angles} - {0.0}
    style = {**GUIDE, "color": "k" if len(marks) <= _MOST_MARKS else "0.8"}
    for panel in plot.axes.flat:
        panel.grid(False, which="minor")
        panel.grid(alpha=0.3)
        for angle in marks:
            panel.axvline(angle / axis.scale, **style)
    return plot


def _curvatures(
    given: Curvature | None, loop: Loop, borrowed: tuple[float | None, float | None]
) -> tuple[float, float] | None:
    if given is not None:
        return curvature_range(given)
    return loop.curvatures(*borrowed) if loop.result or borrowed[0] else None


def _curves(part: Part, loop: Loop, curvature: float | None, points: Array) -> list[Array]:
    """The response, or a matrix controller's singular values. Its S is that at the sensor."""
    if loop.size == 1:
        return [_response(part, loop, curvature, points)]
    if part in "KH":
        loop.require_scalar("the split into K and H", "pass systems='GS'")
    system = Matrices.of(loop.wired)
    if part == "S":
        at_sensor = Scaling(loop.scaling.outputs, loop.scaling.outputs)
        system = at_sensor.of_loop(Matrices.of(_sensitivity(loop, curvature)))
    return list(np.linalg.svd(Evaluator(system).matrices(points), compute_uv=False).T)


def _sensitivity(loop: Loop, curvature: float | None) -> control.StateSpace:
    if curvature is None:
        raise ValueError("the sensitivity of a bare system needs curvature=")
    return sensitivity(loop.source, curvature, loop.plant)


def _response(part: Part, loop: Loop, curvature: float | None, points: Array) -> Array:
    if part == "S":
        return Evaluator(Matrices.of(_sensitivity(loop, curvature)))(points)
    if part == "K" and not _has_model(loop):
        raise ValueError(
            "the algorithm lacks the internal model, so it has no K; pass systems='GS'"
        )
    # As matrices, K and H lose all their digits where they are far from 1. As products they do not.
    with np.errstate(all="ignore"):
        H = ratio(points, np.zeros(max(loop.plant.order - 1, 0)), loop.plant.harmonics)
        if loop.plant.order and channel_of(loop.plant).same_sample:
            H = H * points
        if part == "H":
            return H
        G = Evaluator(Matrices.of(loop.wired))(points)
        return G if part == "G" else G / H


def _has_model(loop: Loop) -> bool:
    return loop.result is not None and not getattr(loop.result, "missing", ())


def _is_by_rate(loop: Loop) -> bool:
    """An analysis has no such attribute, and a design by error has a number there."""
    return getattr(loop.source, "expected_error", math.nan) is None


def _has_readable_factors(loop: Loop, points: Array) -> bool:
    """Whether K and H can share a plot with G and S."""
    # With no internal model, H is 1 and K would hide G.
    if not (_has_model(loop) and loop.plant.order) or loop.wired.nstates > _MOST_STATES:
        return False
    sizes = np.abs(_response("H", loop, None, points))
    return bool(np.all((sizes > 1e-5) & (sizes < 1e5)))


def _default_angles(loop: Loop, curvature: float | None) -> Array:
    """Angles around the harmonics, and across every other peak of the algorithm and the loop."""
    harmonics = loop.plant.angles
    around = around_harmonics(harmonics)
    matrices = loop.matrices
    poles = np.linalg.eigvals([matrices.A, matrices.closed(curvature or 0.0)]).ravel()
    # Rounding scatters a repeated pole of the internal model, which is no feature of its own.
    apart = np.abs(poles[:, None] - loop.plant.harmonics).min(axis=1, initial=1) > 1e-5
    poles = poles[apart & (np.abs(np.abs(poles) - 1) > 1e-7)]
    lowest = min(around[0], lowest_angle(poles, harmonics))
    peaks = np.union1d(Intervals.resolving(poles).split().angles, np.geomspace(lowest, 3, 200))
    # No nearer to a harmonic than those around it, or the peaks' heights would be by chance.
    edges = np.unique([0, *harmonics, math.pi])
    shares = np.interp(peaks, edges, np.arange(len(edges))) % 1
    is_clear = (np.abs(shares - 0.5) < 0.499) | (peaks < around[0])
    return np.union1d(around, peaks[is_clear & (peaks >= lowest)])


def _drawn(
    responses: list[control.FrequencyResponseData],
    captions: list[str],
    styles: list[dict[str, str]],
    ax: AxesLike | None,
    options: dict[str, Any],
) -> control.ControlPlot:
    """python-control's plot, with its legend below the axes unless the user has placed it."""
    is_own = ax is None
    if ax is None:
        rows = sum(bool(options.get(part, True)) for part in ("plot_magnitude", "plot_phase"))
        ax = plt.subplots(rows, 1, sharex=True, figsize=(7.5, 5.5))[1]
    defaults = {"label": captions, "wrap_phase": True, "lw": 1, "Hz": False}
    panels = np.array(ax, object).reshape(-1, 1)
    plot = control.bode_plot(responses, ax=panels, **{**defaults, **options})
    for lines in plot.lines.flat:
        for line, style in zip(lines, styles, strict=False):
            line.set(**style)
    is_hidden = not options.get("show_legend", True) or options.get("legend_loc") is False
    # On the user's axes, python-control's own legend also lists what was there before.
    if is_hidden or not (is_own or styles):
        return plot
    holder = plot.axes[0, 0]
    if holder.get_legend():
        holder.get_legend().remove()
    place = {"loc": options.get("legend_loc", "best")}
    if is_own and "legend_loc" not in options:
        holder = plot.axes[-1, 0]
        place = below(2, gap=0.12 * len(panels))
        plot.figure.set_layout_engine("constrained")
    lines = list(itertools.compress(plot.lines[0, 0], captions))
    legend = holder.legend(lines, list(filter(None, captions)), fontsize="small", **place)
    plot.legend = np.array([[legend]])
    return plot

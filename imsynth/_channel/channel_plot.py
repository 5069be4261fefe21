"""The Bode plot of a channel."""

from typing import Any

import control
import numpy as np

from .._base.angles import unit_name
from .._base.canvas import AxesLike, FrequencyAxis, finish, stacked_axes
from .._base.checks import Array, SampleTime, Unit
from .._base.systems import Evaluator, eigenvalues
from .loop_channel import LoopChannel


def channel_plot(
    channel: LoopChannel, dt: SampleTime, unit: Unit | None, ax: AxesLike | None, title: str | None
) -> control.ControlPlot:
    """The gain and the phase of each member, with the measured data and the weight."""
    axis = FrequencyAxis.of(unit or ("rad/sample" if dt is True else "Hz"), [dt])
    caption = axis.label if unit else f"Frequency [{unit_name(dt)}]"
    panels = stacked_axes(ax, 2, (7.5, 5.5))[:, None]
    lines = np.empty((2, 1), object)
    lines[0, 0], lines[1, 0] = [], []
    cover = channel.cover

    def draw(angles: Array, values: Array, label: str, **style: Any) -> None:
        """A square channel shows its singular values, and the phases of its eigenvalues."""
        points = np.exp(1j * angles)
        values = values * (cover.common(points) / points**channel.same_sample)[:, None, None]
        gains = np.linalg.svd(values, compute_uv=False)
        phases = np.degrees(np.sort(np.angle(eigenvalues(values))))
        drawn = panels[0, 0].loglog(angles / axis.scale, gains, **style)
        drawn[0].set_label(label)
        lines[0, 0] += drawn
        # The phase is not joined where it wraps round.
        phases[1:][np.abs(np.diff(phases, axis=0)) > 180] = np.nan
        lines[1, 0] += panels[1, 0].semilogx(angles / axis.scale, phases, **style)

    dots = {"linestyle": "", "marker": ".", "markersize": 2, "color": "0.7"}
    for index, (angles, values) in enumerate(cover.channels.measured):
        draw(angles[angles > 0], values[angles > 0], "" if index else "measured", **dots)
    angles = cover.members.grid(1.0, cover.poles, cover.common.poles)
    angles = np.union1d(angles[(angles > 1e-5) & (angles < 3.14)], np.geomspace(1e-3, 3.14, 400))
    points = np.exp(1j * angles)
    for index, model in enumerate(cover.members.models):
        draw(angles, model.matrices(points), "" if index else "members", color="C0", linewidth=0.9)
    if channel.weight:
        sizes = np.abs(cover.common(points) * Evaluator(channel.weight)(points))
        style = {"color": "C3", "linewidth": 1.2, "label": "weight, which covers their spread"}
        lines[0, 0] += panels[0, 0].loglog(angles / axis.scale, sizes, "--", **style)
    low, high = panels[0, 0].get_ylim()
    panels[0, 0].set_ylim(max(low, 1e-6 * high), high)
    legend = finish(panels[0, 0], [], "", "Gain", title).legend
    finish(panels[1, 0], [], caption, "Phase [deg]", None)
    return control.ControlPlot(lines, panels, panels[0, 0].figure, legend)

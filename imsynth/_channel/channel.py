"""`Channel` and its plot, and the shorthand of `delay`, `channel` and `uncertainty`."""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, summaries
from .._base.angles import unit_name
from .._base.canvas import AxesLike, FrequencyAxis, finish, stacked_axes
from .._base.checks import Array, SampleTime, Unit
from .._base.progress import watched
from .._base.systems import Evaluator, System, eigenvalues
from .building import WeightLike, built_channel
from .channel_wording import channel_rows
from .loop_channel import LoopChannel
from .saved import channel_fields
from .signals import Member

_NO_STEADY_GAIN = "none, so a design behind it has no integrator"


class Channel(summaries.Summarized):
    """Your plant, from z to the measured error. Pass it wherever ``channel=`` is taken.

    Parameters
    ----------
    plants : StateSpace, TransferFunction or FrequencyResponseData, or a list of them
        Each is continuous, discrete or measured, and scalar or square. A list stands for its
        members and their constant mixtures. If it holds no model, one is fitted to each response.
    dt : float, optional
        The sample time, at which continuous plants are sampled behind a zero-order hold. By
        default it is that of the discrete plants or of the controller.
    delay : float, (float, float) or matrix
        The delay at the plant's input, in steps. For a continuous plant it may be any number, and
        a range covers every delay in it. A plant that is already sampled takes whole steps only.
        A matrix gives each entry of a square plant its own dead time.
    controller : StateSpace or TransferFunction, optional
        A discrete controller K that stays in the loop, so that the plant's input is z - K y. It
        must stabilize every plant, which may then integrate or be unstable.
    uncertainty : float, StateSpace or TransferFunction, optional
        A stable, discrete, scalar weight W. Each plant P then stands for (I + W Delta) P, where
        Delta is any stable, time-invariant system of gain at most 1.
    unit : {"rad/s", "Hz", "rad/sample"}
        That of the measured responses' frequencies. With or without such responses, "Hz" also says
        that time is in seconds, so that summaries give hertz.
    add_hold : bool, optional
        True says that the responses are those of the continuous plant, and adds the hold and the
        aliasing. Give the data above the Nyquist frequency too, if you have them. False says that
        they were measured in the sampled loop. A response with a `dt` is taken so.
    same_sample : bool
        Whether the command is applied in the sample of its measurement, as a PI controller's is.
        By default it is applied a step later. The algorithm then has feedthrough, and `delay` is
        the computing time. The plant must have no feedthrough, or a delay.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    See Also
    --------
    motion_from_log : The disturbance, from a log that was taken behind this plant.
    InternalModelPlant : The internal model together with a channel. It is not your process.

    Examples
    --------
    >>> import control
    >>> from imsynth import Channel
    >>> motor = control.tf(1, [0.01, 0])
    >>> speed_loop = control.tf([0.5, -0.49], [1, -1], 0.001)
    >>> Channel([motor, 1.2 * motor], delay=1.5, controller=speed_loop)
    <Channel of 2 members, dt=0.001>
    """

    @watched("building the channel")
    def __init__(
        self,
        plants: Member | Sequence[Member],
        dt: SampleTime | None = None,
        delay: ArrayLike = 0,
        controller: System | None = None,
        uncertainty: WeightLike | None = None,
        unit: Unit = "rad/s",
        *,
        add_hold: bool | None = None,
        same_sample: bool = False,
        progress: bool = True,
    ) -> None:
        if plants is None:
            raise TypeError(
                "plants must be a system, a measured response or a list of them, got None"
            )
        self._path = built_channel(
            plants, dt, delay, controller, uncertainty, unit, add_hold, same_sample
        )

    @property
    def dt(self) -> SampleTime:
        """The sample time, or True if nothing gave one."""
        return self._path[1]

    @property
    def members(self) -> tuple[control.StateSpace, ...]:
        """The sampled systems from z to the measured error, for each plant and each of its delays.

        They include the delay and the controller. A measured response has its fitted model here.
        """
        return self._path[0].systems(self.dt)

    @watched("plotting")
    def plot(
        self,
        *,
        unit: Unit | None = None,
        ax: AxesLike | None = None,
        title: str | None = "The channel, from z to the measured error",
        progress: bool = True,
    ) -> control.ControlPlot:
        """Draw the Bode plot of the members, with any measured data and the weight of a set.

        Parameters
        ----------
        unit : {"Hz", "rad/s", "rad/sample"}, optional
            That of the frequency axis. By default it is the one that the summary uses.
        ax : pair of matplotlib.axes.Axes, optional
            The axes for the gain and for the phase. By default a new figure is made.
        title : str or None
            The text above the gain. None leaves it out.
        progress : bool
            Whether to show progress once the work has taken two seconds.
        """
        return channel_plot(*self._path, unit, ax, title)

    def _table(self) -> tuple[str, summaries.Rows]:
        channel = self._path[0]
        steady = [] if channel.has_steady_gain else [("steady gain", _NO_STEADY_GAIN)]
        return "Channel", [*channel_rows(*self._path), *steady]

    @functools.cached_property
    def _key(self) -> str:
        return json.dumps([self.dt, channel_fields(self._path[0])])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        count = len(self._path[0].channels.models)
        return f"<Channel of {count} member{'s' * (count > 1)}, dt={self.dt}>"


ChannelLike: TypeAlias = Channel | System | Sequence[Member]
DelayLike: TypeAlias = int | Sequence[int]


def public_channel(channel: LoopChannel, dt: SampleTime) -> Channel:
    """The `Channel` for one that is in a loop already."""
    public = Channel.__new__(Channel)
    public._path = channel, dt
    return public


def as_channel(channel: ChannelLike | None, dt: SampleTime) -> Channel | None:
    """Any channel as one that has been built, so that it can be passed on at no further cost."""
    return None if channel is None else public_channel(*given_channel(0, channel, None, dt))


@watched("fitting the channels")
def given_channel(
    delay: DelayLike, channel: ChannelLike | None, uncertainty: WeightLike | None, dt: SampleTime
) -> tuple[LoopChannel, SampleTime]:
    """The channel, and the sample time of the loop. A set gets its nominal model here."""
    if isinstance(channel, Channel):
        if uncertainty is not None or not np.array_equal(delay, 0):
            raise ValueError("with a Channel, give delay and uncertainty to the Channel itself")
        known, own_dt = channel._path
        return known, checks.common_sample_time(**{"the loop": dt, "the Channel": own_dt})
    return built_channel(channel, dt, _whole_delays(delay), None, uncertainty, is_shorthand=True)


def _whole_delays(delay: DelayLike) -> tuple[int, int]:
    if not (isinstance(delay, tuple | list) or np.ndim(delay)):
        steps = checks.integer("delay", delay, limit=checks.MAX_DELAY)
        return steps, steps
    given = np.array(delay, object)
    ends = list(given.ravel())
    if len(ends) != 2 or isinstance(delay, range):
        raise ValueError(
            f"delay must be an integer or a pair (shortest, longest), got {delay!r}"
            + ". Give a delay for each entry to Channel(plant, dt, delay)" * (given.ndim == 2)
        )
    if any(isinstance(end, float) and not end.is_integer() for end in ends):
        raise TypeError(
            f"the ends of delay must be integers, got {delay!r}. For the whole steps around it, "
            "round its ends outwards. That does not cover a fraction of a step: for those, give "
            "the continuous plant to Channel(plant, dt, delay)"
        )
    shortest, longest = (checks.integer("delay", end, limit=checks.MAX_DELAY) for end in ends)
    if shortest > longest:
        raise ValueError(f"delay must be (shortest, longest), got ({shortest}, {longest})")
    return shortest, longest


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

"""Run any controller on a record, with the limits on its command."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import PLACES, Array, Place, SampleTime
from .._base.errors import DivergenceWarning, GuaranteeWarning, warn
from .._base.progress import watched
from .._base.systems import Evaluator
from .._channel.channel import ChannelLike, as_channel, given_channel
from .._channel.loop_channel import LoopChannel
from .._channel.signals import Signals
from .._loop.loop import Algorithm, Loop, Result, is_result
from .._loop.loop_response import Noise
from .._model.constraint import Constraint, Prox
from .._model.plant import channel_of
from .._motion.score import Curvature, curvature_range, nominal_range
from .._motion.spectrum import MotionSpectrum, refuse_models
from .._plots.curves import Look
from .._plots.runs import replay_plot
from .._records.record import Names, Reading
from .._tracking.online import OnlineTracker, setup_of
from .._tracking.tracker import Tracker, for_constraint, without_guard
from .drivers import Driver, PlainDriver, TrackerDriver, Trajectory, plain_controller
from .tracking_error import Case, Scored, paths_along

_SIGN = "The feedback is positive, z = G w, so pass -K for a controller K in negative feedback"


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """The result of `replay`. Its signals are those of the run with the most error.

    Attributes
    ----------
    error : float
        The RMS error over the rows that count, at the worst curvature and member.
    move : float
        The RMS change of a variable in one step, over the same rows, at its own worst case.
    errors, commands : ndarray
        The error and the z that was applied. They have a row for each variable, and time on the
        last axis. They end early if the run diverged.
    saturation : float
        The fraction of the counted steps at which the constraint acted.
    curvature : float
        The curvature in that run.
    member : int
        The index of the channel's member in that run.
    limits : ndarray or None
        The lower bounds above the upper, if there were any.
    skipped : int
        The number of steps before the first that counts.
    dt : float or True
    name : str
        The controller's name, which labels it in plots.
    """

    error: float
    move: float
    errors: Array
    commands: Array
    saturation: float
    curvature: float
    member: int
    limits: Array | None
    skipped: int
    dt: SampleTime
    name: str
    _names: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())

    @property
    def time(self) -> Array:
        """The sample instants."""
        return np.arange(self.errors.shape[-1]) * float(self.dt)

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the error and the command against time, with the limits. Skipped rows are shaded.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            The axes for the error and for the command. To compare runs, pass the `axes` of the
            first plot.
        label : str, optional
            The run's name in the legend, ahead of its figures. By default it is `name`.
        title, **style
            The title, and properties of the lines.
        """
        look = Look(ax, f"{label or self.name}: {self._figures()}", title, style)
        caption = "Step k" if self.dt is True else "Time"
        signals = self.errors, self.commands
        return replay_plot(
            self.time, caption, *signals, self.limits, self.skipped, look, self._names
        )

    def _figures(self) -> str:
        limited = f", at a limit in {self.saturation:.1%} of the steps" * bool(self.saturation)
        return f"error {self.error:.3g}, move {self.move:.3g}{limited}"

    def __repr__(self) -> str:
        return f"<Replay of {self.name}: {self._figures()}; curvature {self.curvature:.3g}>"


@watched("replay")
def replay(
    design: Algorithm | OnlineTracker | control.NonlinearIOSystem,
    record: ArrayLike,
    channel: ChannelLike | None = None,
    constraint: Constraint | None = None,
    sensor_noise: float = 0.0,
    skip: int = 0,
    at: Place = "sensor",
    *,
    curvature: Curvature | None = None,
    noise: float = 0.0,
    time: Names = "auto",
    columns: Names = None,
    screen: bool = True,
    regressor: Trajectory | None = None,
    frequency: Trajectory | None = None,
    phase: Trajectory | None = None,
    progress: bool = True,
) -> Replay:
    """Run a controller on a record, at each curvature and behind each model of the channel.

    Parameters
    ----------
    design : Design, Analysis, any tracker, or a discrete python-control system
        A tracker is copied, and runs on from where it stands. The others start at rest on the z
        that follows the record's first row. A plain system is in positive feedback, z = G w. It may
        be square or nonlinear, and may have feedthrough if the channel has none.
    record : array_like
        The motion, as for `tracking_error`. For a disturbance d at the plant's output it is -d.
        Its columns and a controller's signals are paired by name with those of the plant.
    channel : Channel or control.LTI, optional
        The channel, in place of the design's own. The design keeps its own timing, and one that
        was made with ``same_sample=True`` needs a `Channel` that has it too.
    constraint : optional
        The limits on z, as for `Tracker`. A design or a tracker meets them with its anti-windup. A
        plain system is only clipped, so give one with anti-windup as a `NonlinearIOSystem`.
    sensor_noise, noise : float
        The RMS of white noise behind the channel and ahead of it, drawn with a fixed seed.
    skip : int
        The number of first rows that are run but do not count.
    at : {"sensor", "optimizer"}
        Whether the record was taken behind the channel or is the optimizer itself. The default of
        `tracking_error` differs: it is "optimizer", unless there is `sensor_noise` or a matrix
        controller.
    curvature : float or (float, float), optional
        By default nine from the design's mu to its L, and 1 for a plain system. At the sensor, the
        plant is the channel times the curvature over the nominal one, and the disturbance keeps its
        size. The nominal curvature is the geometric mean of the design's `error_curvatures`, or
        else of its mu and L. It is 1 for a plain system. With no channel there is no plant, and the
        record is the optimizer.
    time, columns, screen, regressor, frequency, phase, progress
        As for `tracking_error`.

    Returns
    -------
    Replay
        The RMS error and move, and the signals to plot.

    Warns
    -----
    GuaranteeWarning
        If the design's certificate does not cover the constraint.
    DivergenceWarning
        If the loop is unstable.

    See Also
    --------
    tracking_error : The RMS error alone, on a record or a spectrum. By default `replay` takes the
        record and the error at the sensor, and `tracking_error` at the optimizer. With `noise` or a
        constraint their results then differ, so give both the same `at`.
    tracking_response : A run on your own gradient function, which need not be a quadratic's.

    Examples
    --------
    >>> import control
    >>> import numpy as np
    >>> from imsynth import replay
    >>> integral = control.tf(-1, [1, -1], True)
    >>> run = replay(integral, np.arange(6.0), constraint=(0, 3))
    >>> run.commands
    array([[0., 0., 1., 2., 3., 3.]])
    """
    refuse_models(record)
    if isinstance(record, MotionSpectrum):
        raise TypeError("replay needs a record, not a spectrum; tracking_error takes a spectrum")
    noises = Noise.of(noise, sensor_noise, checks.choice("at", at, PLACES))
    scored = Scored.read(record, Reading(time, columns, screen), checks.integer("skip", skip))
    signals = {"regressor": regressor, "frequency": frequency, "phase": phase}
    paths = paths_along(len(scored.values), signals)
    if constraint is not None:
        design = for_constraint(design)
    if isinstance(design, OnlineTracker):
        case = Case.of_tracker(_under(constraint, design), None, channel, scored, at, paths)
    elif is_result(design):
        case = _of_result(design, channel, constraint, scored, at, paths)
    elif paths:
        raise TypeError("only a tracker takes a regressor, a frequency or a phase")
    else:
        case = _of_plain(design, channel, constraint, scored, at)
    first = case.first
    prox = first.position().prox
    if prox and isinstance(first, TrackerDriver):
        try:
            first.check_constraint()
        except ValueError as reason:
            warn(f"this run has no guarantee, since {reason}", GuaranteeWarning)
    own = first.curvatures or (1.0, 1.0)
    low, high = curvature_range(own if curvature is None else curvature)
    noises = noises.around(first.channel, *nominal_range(first.result, own))
    run, move, _ = case.worst_run(low, high, noises)
    if run.error == math.inf or not first.is_stable(low, high):
        warn(f"the loop of {first.name} is unstable. {_SIGN}", DivergenceWarning)
    counts = np.asarray(scored.counted.any(axis=1))
    saturation = float(run.limited @ counts[: len(run.limited)].astype(float) / counts.sum())
    return Replay(
        run.error,
        move,
        run.errors.T,
        run.commands.T,
        saturation,
        run.curvature,
        run.member,
        prox.bounds if prox else None,
        int(counts.argmax()),
        first.dt,
        first.name,
        _signal_names(first.channel, case.record, at),
    )


def _signal_names(
    channel: LoopChannel, record: Scored, at: Place
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those of the errors and of the commands, from the record or from the plant."""
    count = record.values.shape[1]
    inputs, outputs = (names if len(names) == count else () for names in channel.signals)
    if at == "optimizer":
        return record.names or inputs, inputs or record.names
    return record.names or outputs, inputs


def _under(constraint: Constraint | None, tracker: OnlineTracker) -> OnlineTracker:
    """A copy with the constraint, which a design's tracker takes even with no certificate."""
    if constraint is None:
        return tracker
    has_guard = isinstance(tracker, Tracker) and setup_of(tracker).result
    own = without_guard(cast(Tracker, tracker)) if has_guard else tracker.copy()
    own.constraint = constraint
    return own


def _of_result(
    result: Result,
    given: ChannelLike | None,
    constraint: Constraint | None,
    record: Scored,
    at: Place,
    paths: Mapping[str, Array],
) -> Case:
    given = as_channel(given, Loop.of(result).dt)
    loop = Loop.of(result, None, given)
    record = record.in_plants_order(loop.sides(at))

    def driver_for(member: int, gain: float) -> Driver:
        z0 = _start(channel_of(loop.plant), member, record.values[0] / gain, at)
        tracker = _under(constraint, Tracker(result, z0))
        return TrackerDriver(tracker, None, None, member, paths, given)

    return Case(driver_for, driver_for(0, 1.0), record)


def _of_plain(
    system: control.InputOutputSystem,
    given: ChannelLike | None,
    constraint: Constraint | None,
    record: Scored,
    at: Place,
) -> Case:
    controller = plain_controller(system, record.values.shape[1])
    channel, dt = given_channel(0, given, None, True if system.dt is None else system.dt)
    if isinstance(system, control.LTI):
        system = channel.signals.closing("the controller", system)
        controller = plain_controller(system, record.values.shape[1])
    else:
        channel.signals.require_order("the controller", Signals.of_controller(system))
    record = record.in_plants_order(channel.signals.sides(at, Signals.of_controller(system)))
    first_row = record.values[0]
    prox = None if constraint is None else Prox(constraint, np.squeeze(first_row).shape)
    if prox:
        prox.warn_if_ambiguous()

    def driver_for(member: int, gain: float) -> Driver:
        z0 = _start(channel, member, first_row / gain, at)
        simulated = channel.as_given(channel.members[member])
        return PlainDriver(controller, z0, prox, channel, simulated, dt, str(system.name))

    return Case(driver_for, driver_for(0, 1.0), record)


def _start(channel: LoopChannel, member: int, first_row: Array, at: Place) -> Array:
    """The constant z that follows the record's first row; 0 if the channel has no steady gain."""
    z0 = first_row * channel.has_steady_gain
    if at == "sensor" and z0.any():
        with np.errstate(all="ignore"):
            gain = Evaluator(channel.members[member]).matrices(np.ones(1))[0].real
        if len(gain) in (1, len(z0)):
            units = channel.own_scaling(len(gain))
            inverse = np.zeros(gain.shape)
            if np.isfinite(gain).all():
                inverse = (
                    units.inputs[:, None] * np.linalg.pinv(units.of_responses(gain)) / units.outputs
                )
            z0 = (inverse @ z0.reshape(len(gain), -1)).ravel()
    return np.squeeze(z0)

"""Tracking harmonics of a measured speed with a table of gains, which C can run too."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Callable
from typing import Any, Literal, Self

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, summaries
from .._base.canvas import AxesLike
from .._base.checks import Array, Precision
from .._base.errors import GuaranteeWarning, warn
from .._base.progress import advance, watched
from .._certificate.certificate import Certificate
from .._channel.saved import NEWEST_SNAPSHOT, snapshot_version
from .._io.c.c_files import Target
from .._loop.loop import as_wired
from .._loop.loop_response import LoopResponse
from .._loop.margins import margins_of
from .._model.constraint import Constraint
from .._plots.curves import schedule_plot
from .._results.export import ExportReport
from .._tracking.online import OnlineTracker
from .._tracking.snapshot import Fields, Snapshot
from .._tracking.step_times import ConstraintAt
from .gain_table import LEAK
from .schedule import Schedule, export_schedule
from .shaft import SHAFT_SIGNALS, Shaft, wrapped
from .speed_condition import Fade

_SNAPSHOT_VERSION = 4
# The margins are plotted at no more than about this many of the table's speeds.
_PLOTTED = 64


class ScheduledTracker(OnlineTracker, summaries.Summarized):
    """A tracker whose gains come from a table over the speed.

    Make one with `FrequencyTracker.scheduled` or with `resume`, which supply the arguments below.
    The loop is certified at constant speeds. A changing speed is shown by simulation only, up to
    its `acceleration`. ``print(tracker)`` says what holds.

    Parameters
    ----------
    schedule : object
        The table of gains, with the loop that it was designed for.
    phasors : ndarray
        The coefficients of the orders, turned to the present angle.
    speed, angle : float
        The present speed in rad/sample, and the present angle in radians.

    See Also
    --------
    FrequencyTracker.scheduled : Design the table, and return this tracker.
    Tracker : Run a design, for a motion whose frequencies stay as they are.
    FrequencyTracker : Track the harmonics of a frequency that moves.
    RegressorTracker : Track a combination of any known signals.
    """

    _signals = SHAFT_SIGNALS

    def __init__(
        self, schedule: Schedule, phasors: Array, speed: float = 0.0, angle: float = 0.0
    ) -> None:
        table = schedule.table
        self._schedule = schedule
        self._curvatures = schedule.mu, schedule.L
        self._phasors = phasors.reshape(len(phasors), -1)
        z0 = (table.orders.outputs @ self._phasors).reshape(phasors.shape[1:])
        self._begin(z0, schedule.channel, schedule.dt, table.model)
        self._estimate = np.zeros((table.chain.order, z0.size))
        # For each order, the number of steps for which it has been faded, up to the hold.
        self._held = np.zeros(len(table.orders.values))
        self._shaft = Shaft(speed, angle)
        self._has_warned = False

    @property
    def frequency(self) -> float:
        """The frequency that it follows, in the tracker's unit."""
        return self._shaft.speed / self._schedule.scale

    @property
    def phase(self) -> float:
        """The angle that `z` belongs to, in radians from -pi to pi."""
        return wrapped(self._shaft.angle)

    @property
    def is_in_range(self) -> bool:
        """Whether that frequency lies in the table's range."""
        return self._schedule.table.holds(self._shaft.speed_for(self._schedule.table))

    @property
    def speeds(self) -> Array:
        """The speeds of the table, in the tracker's unit."""
        return self._schedule.table.speeds() / self._schedule.scale

    @property
    def fades(self) -> tuple[Fade, ...]:
        """Each range of speeds over which an order is faded out, with the reason."""
        return self._schedule.fades

    @property
    @watched("certifying")
    def certificates(self) -> dict[float, Certificate]:
        """The proof for `frozen` at each speed of the table, and at speeds between them.

        With ``same_sample=True`` its algorithm is a step later, and its channel a step sooner.
        """
        speeds = self._schedule.table.checked_speeds / self._schedule.scale
        return dict(zip(speeds.tolist(), self._schedule.certificates, strict=True))

    @property
    @watched("simulating")
    def acceleration(self) -> float:
        """The fastest change of speed at which sweeps over the range were stable in simulation.

        It is in the tracker's unit a second, or a step if there is no sample time. The fastest
        sweep that is tried takes 16 steps. It is 0 if even one of 4,096 steps was unstable.
        """
        return self._schedule.acceleration

    def step(
        self,
        gradient: ArrayLike | None,
        frequency: float | None = None,
        phase: float | None = None,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the gradient as it arrives, and return the next `z`.

        Parameters
        ----------
        gradient, applied, curvature
            As for `Tracker.step`.
        frequency, phase
            The measured speed or angle, as for `FrequencyTracker.step`. With neither, the last
            speed holds.

        Warns
        -----
        GuaranteeWarning
            Once, if the speed leaves the table's range. Out there it ignores the gradient, holds
            order 0, and fades the others out. One reading out there is only a lost sample.
        """
        table = self._schedule.table
        scale = self._schedule.scale
        shaft, turn = self._shaft.after(frequency, phase, scale, gradient is None, table)
        speed = shaft.speed_for(table)
        w, passing, _, watch, _ = self._conditioned(gradient, applied, curvature)
        gains = table.at(speed)
        hold = self._schedule.hold_steps
        held = np.minimum(self._held + 1 if table.holds(speed) else hold, hold) * gains.is_faded
        leaks = LEAK * (gains.is_faded & (held == hold))
        A, _, C, _ = table.model
        with np.errstate(all="ignore"):
            phasors = table.orders.turned(self._phasors, turn, leaks)
            estimate = A @ self._estimate
            if w is not None and not shaft.is_held:
                innovation = w - C[0] @ self._estimate
                phasors += gains.of_phasors[:, None] * innovation
                estimate += gains.of_channel[:, None] * innovation
            if not math.isfinite(phasors.sum() + estimate.sum()):
                raise ValueError("the step would overflow: the gradient is too large")
        if not (self._has_warned or shaft.is_held or table.holds(speed)):
            self._warn_of(speed)
        self._move_to(self._point(phasors), passing, watch)
        self._phasors = phasors
        self._estimate = estimate
        self._held = held
        self._shaft = shaft
        return self.z

    def _point(self, phasors: Array) -> Array:
        return (self._schedule.table.orders.outputs @ phasors).reshape(self._at.v.shape)

    def _warn_of(self, speed: float) -> None:
        unit = self._schedule.unit
        warn(
            f"the speed {speed / self._schedule.scale:.6g} {unit} is outside the schedule's range, "
            f"{self.speeds[0]:.6g} to {self.speeds[-1]:.6g} {unit}. Until it returns, the gradient "
            "is ignored and the orders above 0 fade out",
            GuaranteeWarning,
        )
        self._has_warned = True

    def frozen(self, frequency: float | None = None) -> control.StateSpace:
        """The linear algorithm at a constant frequency.

        An order that is faded out at that frequency is taken to be past its `hold_steps`.

        Parameters
        ----------
        frequency : float, optional
            In the tracker's unit. By default it is the present one.

        Returns
        -------
        StateSpace
            From the gradient as it arrives to z, in positive feedback.
        """
        speed = self._shaft.speed
        if frequency is not None:
            speed = self._schedule.scale * checks.real("frequency", frequency)
        frozen = self._schedule.table.frozen(speed).system(self._dt, "G", "w", "z")
        return as_wired(frozen, self._channel)

    @watched("plotting")
    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        title: str | None = None,
        progress: bool = True,
        **style: object,
    ) -> control.ControlPlot:
        """Plot each order's gain, and the gain and phase margins, against the speed.

        The margins are the worst over the members and the curvatures. Fades are shaded.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            The axes for the gains, the gain margin and the phase margin. By default a new figure is
            made.
        title, **style
            The title, and properties of the lines.
        progress : bool
            Whether to show progress once the work has taken two seconds.
        """
        schedule = self._schedule
        table = schedule.table
        gains = dict(zip(table.orders.values.tolist(), table.sizes().T, strict=True))
        shown = slice(None, None, max(table.intervals // _PLOTTED, 1))
        margins = {}
        for speed in table.speeds()[shown]:
            advance("the margins")
            loop = table.frozen(speed), schedule.channel, schedule.mu, schedule.L
            margins[speed / schedule.scale] = margins_of(LoopResponse(*loop, stable=True))
        fades = [fade[:3] for fade in self.fades]
        return schedule_plot(self.speeds, gains, margins, fades, schedule.unit, ax, title, style)

    @watched("exporting")
    def export_c(
        self,
        folder: str | os.PathLike[str],
        name: str = "servo",
        size: int | None = None,
        dtype: Precision = "float32",
        constraint: Constraint | Literal["prox"] | None = None,
        *,
        progress: bool = True,
    ) -> ExportReport:
        """Write the tracker as C99, as `Design.export_c` does. A step takes a speed or an angle.

        The rounded table is certified again at each checked speed. The C code starts afresh, and
        not from where this tracker stands.

        Parameters
        ----------
        folder, name, dtype, progress
            As for `Design.export_c`.
        size, constraint
            As for `Design.export_c`, but by default they are the tracker's own.

        Returns
        -------
        ExportReport
            The three files and the cost of a step. Its certificate is that of the slowest speed.
        """
        size = self._at.v.size if size is None else size
        constraint = self.constraint if constraint is None else constraint
        target = Target.of(folder, name, size, dtype, constraint, self._channel)
        return export_schedule(self._schedule, self._stepper, target)

    def _stepper(self, z0: Array, constraint: Constraint | None) -> ScheduledTracker:
        """A tracker that starts as the C code does, and does not warn."""
        shares = self._schedule.table.orders.shares(0.0)
        own = ScheduledTracker(self._schedule, np.outer(shares, z0))
        own.constraint = constraint
        own._has_warned = True
        return own

    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit, the table included.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """
        return {
            "version": snapshot_version(self._channel, _SNAPSHOT_VERSION),
            "kind": "scheduled",
            **self._schedule.fields(),
            "state": self._main_state(),
            "doubt": np.array(self._shaft[2:], float),
            **self._position_fields(),
        }

    @classmethod
    def resume(cls, saved: Snapshot, constraint: Constraint | None = None) -> ScheduledTracker:
        """Return a tracker that stands where a snapshot was taken.

        Its certificates are found again on request.

        Parameters
        ----------
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        constraint : optional
            A constraint as for `Tracker`, in place of the one that the snapshot holds. A
            proximal operator is not saved, so it must be given again.
        """
        fields = Fields(saved, NEWEST_SNAPSHOT, "scheduled")
        schedule = Schedule.read(fields)
        tracker = cls(schedule, np.zeros((schedule.table.orders.count, *fields.array("z").shape)))
        state = fields.array("state", tracker._main_state().shape)
        tracker._load(np.append(state, fields.optional("doubt", tracker._shaft[2:])), {})
        tracker._resume_position(fields, constraint)
        return tracker

    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares the table and constraint."""
        return copy.copy(self)

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        return np.append(self._main_state(), self._shaft[2:])

    def _main_state(self) -> Array:
        """All but the doubt about the last reading, as a snapshot has it."""
        parts = self._phasors, self._estimate, self._passing, self._shaft[:2], self._held
        return np.concatenate([np.ravel(part) for part in parts])

    def _load(self, state: Array, further: dict[str, Array]) -> Array:
        sizes = self._phasors.size, self._estimate.size, self._passing.size, 2, len(self._held)
        phasors, estimate, passing, turning, self._held, doubt = np.split(state, np.cumsum(sizes))
        self._phasors = phasors.reshape(self._phasors.shape)
        self._estimate = estimate.reshape(self._estimate.shape)
        self._set_passing(passing)
        self._shaft = Shaft(*turning.tolist(), *doubt.tolist())
        return self._point(self._phasors)

    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        self.step(gradient, further["frequency"][0])

    def system(
        self,
        constraint_at: ConstraintAt | None = None,
        lost_at: Callable[[int], bool] | None = None,
        *,
        inputs: str = "w",
        outputs: str = "z",
        name: str = "algorithm",
    ) -> control.NonlinearIOSystem:
        """As `Tracker.system`, with the input ``frequency``, from the present step to the next.

        With ``same_sample=True`` it is the frequency from the last step to the present one.

        Parameters
        ----------
        constraint_at, lost_at, inputs, outputs, name
            As for `Tracker.system`.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this tracker as it is.
        """
        further = {"frequency": ["frequency"]}
        return self._system(further, constraint_at, lost_at, True, (inputs, outputs, name))

    @watched("summary")
    def _table(self) -> tuple[str, summaries.Rows]:
        return "Tracker with a schedule over the speed", self._schedule.rows()

    def __repr__(self) -> str:
        orders = ", ".join(f"{order:g}" for order in self._schedule.table.orders.values)
        return (
            f"<ScheduledTracker of orders {orders} for {self.speeds[0]:.6g} to "
            f"{self.speeds[-1]:.6g} {self._schedule.unit}, step {self.steps}, z of shape "
            f"{self._at.v.shape}>"
        )

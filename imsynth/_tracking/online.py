"""What every tracker shares: its iterate, its constraint, its handover and its snapshot.

A tracker's recursion gives a point v. The gradient may be taken at another point z: the prox of v
under a constraint, or whatever another controller applied. The recursion is then fed that gradient
plus m (v - z), which is back-calculation anti-windup. See "Constraints" in docs/method-plants.md.
"""

from __future__ import annotations

import abc
import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import control
import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.errors import DivergenceWarning, ImsynthWarning, warn
from .._base.systems import Matrices, signals
from .._channel.loop_channel import LoopChannel
from .._channel.saved import NEWEST_SNAPSHOT
from .._loop.loop import Result
from .._model.constraint import Constraint, Prox
from .._model.polyhedron import Polyhedron
from .divergence import CAUSES, GrowthWatch
from .snapshot import Fields, write_snapshot
from .step_times import ConstraintAt, StepTimes


class Position(NamedTuple):
    """Where a tracker stands. It is replaced whole, so that a step which fails changes nothing."""

    steps: int
    v: Array
    z: Array
    prox: Prox | None
    # The anti-windup term must meet the same channel as the gradient. This is that channel's
    # state, or None as long as the term has always been 0.
    passing: Array | None = None


class Input(NamedTuple):
    """What a step works with: a flat gradient or None, and the next `Position.passing`."""

    gradient: Array | None
    passing: Array | None
    # Whether something other than the tracker's own z was applied.
    is_overruled: bool
    # The next watch on the gradient's growth, and whether it has just found the loop to diverge.
    watch: GrowthWatch | None
    diverges: bool


class Setup(NamedTuple):
    """What a simulation needs to know of any tracker.

    Attributes
    ----------
    name : its label in plots.
    channel : the channel that it was made for.
    curvatures : mu and L, if it has them.
    result : the design or the analysis that it runs, if any.
    signals : each signal that `step` can be told, with how many steps ahead its value is taken.
    needs_signal : whether one of them must be given. No more than one may be.
    """

    name: str
    channel: LoopChannel
    curvatures: tuple[float, float] | None
    result: Result | None
    signals: Mapping[str, int]
    needs_signal: bool


class OnlineTracker(abc.ABC):
    """An algorithm that takes one gradient a step."""

    _at: Position
    # It is None once it has warned.
    _watch: GrowthWatch | None
    # The `system_state` from which `system` was made.
    _origin: Array = np.zeros(0)
    # These are as in `Setup`.
    _curvatures: tuple[float, float] | None = None
    _result: Result | None = None
    _signals: ClassVar[Mapping[str, int]] = {}
    _needs_signal = False

    def _begin(
        self, z0: ArrayLike, channel: LoopChannel, dt: SampleTime, nominal: Matrices | None = None
    ) -> Array:
        """`nominal` is a matrix controller's own model of the channel."""
        start = checks.real_array("z0", z0).copy()
        if start.size == 0:
            raise ValueError("z0 must have at least one entry")
        self._at = Position(0, start, start, None)
        self._channel = channel
        self._nominal = (nominal or channel.matrices).in_c_order()
        self._watch = GrowthWatch(len(self._nominal.A))
        self._dt = dt
        self._name = type(self).__name__
        return start

    def _middle(self) -> float:
        """m = (mu + L) / 2, which is the anti-windup gain."""
        if self._curvatures is None:
            raise ValueError(
                "applied= needs mu and L, which a bare system lacks; pass curvature= too, or make "
                "the tracker from analyze(G, mu, L, plant)"
            )
        return sum(self._curvatures) / 2

    def _require_constraints(self) -> None:
        """Raise if a constraint would not be covered."""
        if reason := self._channel.why_no_constraint():
            raise ValueError(reason)

    @property
    def dt(self) -> SampleTime:
        """The sample time."""
        return self._dt

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self._at.steps

    @property
    def z(self) -> Array:
        """Where to take the gradient now. It is always feasible.

        Behind a `Channel` with ``same_sample=True`` it is the command until the next step.
        """
        return self._at.z.copy()[()]

    @property
    def constraint(self) -> Constraint | None:
        """The constraint in force. Setting it moves `z` at once, so set it before you read `z`.

        Behind a `Channel` with ``same_sample=True``, set it after `step`, and then apply `z`.
        """
        return self._at.prox and self._at.prox.given

    @constraint.setter
    def constraint(self, constraint: Constraint | None) -> None:
        self._at = self._placed(self._at.steps, self._at.v, self._prox(constraint))

    def residual(self, gradient: ArrayLike) -> float:
        """How far `z` is from optimal, given the gradient there; 0 only at the optimizer.

        It is the norm of m (z - prox(z - gradient / m)), or with no constraint, of the gradient.

        Parameters
        ----------
        gradient : array_like
            The gradient at the present `z`, in the shape of `z`.

        Returns
        -------
        float
            It is in the unit of the gradient.
        """
        w = self._checked(gradient)
        if prox := self._at.prox:
            z = self._at.z
            m = self._middle()
            w = m * (z - prox(z - w / m, 1 / m))
        return math.sqrt(np.vdot(w, w))

    def _prox(self, constraint: Constraint | None) -> Prox | None:
        if constraint is None:
            return None
        prox = Prox(constraint, self._at.v.shape)
        prox.warn_if_ambiguous()
        return prox

    def _placed(self, steps: int, v: Array, prox: Prox | None) -> Position:
        if prox is None:
            return Position(steps, v, v, None, self._at.passing)
        if self._at.prox is None:
            self._require_constraints()
        return Position(steps, v, prox(v, 1 / self._middle()), prox, self._at.passing)

    def _move_to(self, v: Array, passing: Array | None, watch: GrowthWatch | None) -> None:
        """Count a step. The prox may fail, so this must come before any other change."""
        at = self._placed(self.steps + 1, v.reshape(self._at.v.shape), self._at.prox)
        self._at = at if passing is None else at._replace(passing=passing)
        self._watch = watch

    def _checked(self, value: ArrayLike, name: str = "the gradient") -> Array:
        array = checks.real_array(name, value)
        if array.shape != self._at.v.shape:
            raise ValueError(f"{name} must have z's shape {self._at.v.shape}, got {array.shape}")
        return array

    @property
    def _passing(self) -> Array:
        """The state of the anti-windup term's channel, with a column for each copy of it."""
        if self._at.passing is None:
            return np.zeros((len(self._nominal.A), self._at.v.size // len(self._nominal.D)))
        return self._at.passing

    def _set_passing(self, state: Array) -> None:
        passing = state.reshape(self._passing.shape) if state.any() else None
        self._at = self._at._replace(passing=passing)

    def _conditioned(
        self, gradient: ArrayLike | None, applied: ArrayLike | None, curvature: float | None
    ) -> Input:
        """The recursion's input. A lost gradient takes the anti-windup term with it."""
        at = self._at
        w = None if gradient is None else self._checked(gradient).reshape(-1)
        z = at.z if applied is None else self._checked(applied, "applied")
        if curvature is not None:
            if applied is None:
                raise ValueError(
                    "curvature is for following another controller, so it needs applied="
                )
            curvature = self._checked_curvature(curvature)
        is_overruled = applied is not None and not np.array_equal(z, at.z)
        watched = self._watched(None if is_overruled else w)
        if not (at.prox or is_overruled) and at.passing is None:
            return Input(w, None, False, *watched)
        if is_overruled and at.passing is None and self._channel.why_no_constraint():
            raise ValueError(
                "applied= cannot be used with an unstable channel, whose model would diverge"
            )
        A, B, C, D = self._nominal
        excess = self._excess(z if is_overruled else None, curvature or self._middle())
        excess = np.reshape(excess, (len(D), -1))
        if w is not None:
            w = w + (C @ self._passing + D @ excess).ravel()
        return Input(w, A @ self._passing + B @ excess, is_overruled, *watched)

    def _excess(self, applied: Array | None, curvature: float) -> Array:
        """The anti-windup term, before it meets the channel."""
        at = self._at
        excess = self._middle() * (at.v - at.z)
        # On a quadratic of this curvature, this gives the gradient at the tracker's own z.
        return excess if applied is None else excess + curvature * (at.z - applied)

    def _checked_curvature(self, curvature: float) -> float:
        """A follower runs in a loop of this curvature, so the certificate must cover it."""
        curvature = checks.positive("curvature", curvature)
        mu, L = self._curvatures or (curvature, curvature)
        if not mu * (1 - 1e-9) <= curvature <= L * (1 + 1e-9):
            raise ValueError(
                f"curvature must lie between mu = {mu:g} and L = {L:g}, outside which the tracker "
                f"may diverge while it follows; got {curvature:g}"
            )
        return curvature

    def _motion_scale(self) -> float:
        """The size of the known signals that the optimizer is made of."""
        return 1.0

    def _watched(self, gradient: Array | None) -> tuple[GrowthWatch | None, bool]:
        """The next watch, and whether this gradient shows that the loop diverges."""
        if gradient is None or self._watch is None:
            return self._watch, False
        watch = self._watch.after(self.steps, gradient, self._motion_scale())
        onset = None if watch is self._watch else watch.onset()
        if onset is None:
            return watch, False
        warn(
            f"the loop is diverging: the gradient has grown exponentially since step {onset}, to "
            f"{watch.records[-1]:.3g} at step {self.steps}. {CAUSES}. Check mu and L too",
            DivergenceWarning,
        )
        return None, True

    @abc.abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the snapshot as a NumPy .npz file. A failed write keeps the old file.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.

        See Also
        --------
        resume : Continue from the file.
        snapshot : The same content as a dict.
        """
        write_snapshot(self.snapshot(), path)

    def _position_fields(self) -> dict[str, Any]:
        steps, v, _, prox, _ = self._at
        kind = "none" if prox is None else prox.kind
        fields = {"steps": steps, "z": self.z, "v": v.copy()[()], "constraint": kind}
        if prox and prox.bounds is not None:
            fields["bounds"] = prox.bounds.copy()
        if prox and prox.linear:
            rows, *ends = prox.linear
            fields |= {"version": NEWEST_SNAPSHOT, "rows": rows.copy(), "row_ends": np.array(ends)}
        return fields

    def _resume_position(self, fields: Fields, constraint: Constraint | None) -> None:
        kind = fields.text("constraint", "none|bounds|linear|prox")
        v = fields.array("v", self._at.v.shape)
        if constraint is None and kind == "prox":
            raise ValueError(
                "the snapshot was taken under a prox, which a file cannot hold; "
                "pass it again as constraint="
            )
        prox = self._prox(constraint)
        if prox is None and kind != "none":
            with fields.taking("bounds") as bounds:
                saved: Constraint = tuple(bounds)
                if kind == "linear":
                    ends = fields.array("row_ends", may_be_infinite=True)
                    saved = [scipy.optimize.LinearConstraint(fields.array("rows"), *ends), saved]
                prox = Prox(saved, v.shape)
        self._at = self._placed(fields.whole("steps"), v, prox)

    @abc.abstractmethod
    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares only the constraint."""

    @property
    @abc.abstractmethod
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""

    @abc.abstractmethod
    def _load(self, state: Array, further: dict[str, Array]) -> Array:
        """Take a `system_state` and any further inputs that belong to its z, and return v."""

    @abc.abstractmethod
    def _step_system(self, gradient: Array | None, further: dict[str, Array]) -> None:
        """Take a step, knowing only the present value of each further input."""

    def _system(
        self,
        further: dict[str, list[str]],
        constraint_at: ConstraintAt | None,
        lost_at: Callable[[int], bool] | None,
        dt: SampleTime,
        names: tuple[str, str, str],
    ) -> control.NonlinearIOSystem:
        """`further` has the labels of each signal that follows the gradient among the inputs.

        The `names` are those of the inputs, the outputs and the system.
        """
        inputs, outputs, name = names
        dt = checks.common_sample_time(**{"the algorithm": self._dt, "the call": dt})
        own = self.copy()
        own._origin = self.system_state
        shape = self._at.v.shape
        size = self._at.v.size
        times = StepTimes(dt, self.constraint, constraint_at, shape)
        ends = np.cumsum([size, *map(len, further.values())])

        at_once = self._channel.same_sample

        def place(time: float, x: Array, u: Array) -> tuple[int, dict[str, Array]]:
            """If the tracker acts at once, the state is that of the last step's z."""
            parts = np.split(np.array(u, float), ends)[1:-1]
            values = dict(zip(further, parts, strict=True))
            step = times.step_at(time, x)
            v = own._load(np.array(x, float), {} if at_once else values)
            own._at = own._placed(own.steps, v, times.prox_at(step - at_once))
            return step, values

        def measured(step: int, u: Array) -> Array | None:
            is_lost = lost_at and lost_at(step)
            return None if is_lost else np.reshape(u[:size], shape)

        def update(time: float, x: Array, u: Array, params: object) -> Array:
            step, values = place(time, x, u)
            own._step_system(measured(step, u), values)
            times.note_update(time, own.system_state)
            return own.system_state

        def output(time: float, x: Array, u: Array, params: object) -> Array:
            step, values = place(time, x, u)
            if not at_once:
                return np.ravel(own.z)
            # python-control tries inputs that are not yet settled, so only `update` may warn.
            trial = own.copy()
            with warnings.catch_warnings(action="ignore", category=ImsynthWarning):
                trial._step_system(measured(step, u), values)
            return np.ravel(trial._placed(trial.steps, trial._at.v, times.prox_at(step)).z)

        labels = [label for group in further.values() for label in group]
        return control.NonlinearIOSystem(
            update,
            output,
            inputs=signals(inputs, size) + labels,
            outputs=signals(outputs, size),
            states=len(self.system_state),
            dt=dt,
            name=name,
        )


def setup_of(tracker: OnlineTracker) -> Setup:
    """What a simulation needs to know of a tracker."""
    signals = tracker._signals, tracker._needs_signal
    return Setup(tracker._name, tracker._channel, tracker._curvatures, tracker._result, *signals)


def unlimited_size(tracker: OnlineTracker, units: Array) -> float:
    """The largest entry of the algorithm's output, before its limits, in these units."""
    return float(np.abs(tracker._at.v / units).max())


def stop_watching(tracker: OnlineTracker) -> None:
    """Turn off the warning of divergence, for a simulation that judges the whole run itself."""
    tracker._watch = None


def position_of(tracker: OnlineTracker) -> Position:
    """It is a new object whenever the tracker has stepped, or its constraint has been set."""
    return tracker._at


def like_z(tracker: OnlineTracker, value: ArrayLike, name: str) -> Array:
    """The value as a finite array, if it has the shape of z."""
    return tracker._checked(value, name)


def require_linear_limits(tracker: OnlineTracker) -> Prox:
    """The tracker's constraint, made ready for further linear limits. It raises if it cannot be."""
    if tracker._at.prox is None:
        try:
            tracker.constraint = (None, None)
        except ValueError as error:
            raise ValueError(f"output_limits are a constraint on z, and {error}") from None
    prox = tracker._at.prox
    if prox is None or prox.kind == "prox":
        raise ValueError(
            "output_limits can be joined with bounds and linear constraints on z, but the "
            "tracker's constraint is a proximal operator"
        )
    return prox


def confine(tracker: OnlineTracker, limits: Polyhedron) -> bool:
    """Let these limits hold for the present z too, as far as they can. Return whether they do."""
    z, are_met = require_linear_limits(tracker).within(tracker._at.v, limits)
    tracker._at = tracker._at._replace(z=z)
    return are_met


def release(tracker: OnlineTracker) -> None:
    """Undo `confine`."""
    tracker._at = tracker._placed(tracker.steps, tracker._at.v, tracker._at.prox)


def load_system_state(tracker: OnlineTracker, state: Array) -> None:
    """Put a tracker that has no further inputs into a `system_state`."""
    tracker._at = tracker._placed(tracker.steps, tracker._load(state, {}), tracker._at.prox)


class NamedStateTracker(OnlineTracker):
    """A tracker that says only how to read and to set its arrays."""

    @abc.abstractmethod
    def _state(self) -> dict[str, Array]:
        """A copy of all that a step changes, but for the position. The shapes never change."""

    @abc.abstractmethod
    def _set_state(self, state: Mapping[str, Array]) -> None: ...

    def copy(self) -> Self:
        """Return a tracker that steps by itself from here. It shares only the constraint."""
        own = copy.copy(self)
        own._set_state(self._state())
        return own

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        return np.concatenate([part.ravel() for part in self._state().values()])

    def _unpack(self, state: Array) -> None:
        """Take a `system_state`."""
        # python-control starts from 0 unless it is told otherwise, and a covariance is never 0.
        state = state if state.any() else self._origin
        shapes = {name: part.shape for name, part in self._state().items()}
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        parts = zip(shapes.items(), np.split(state, ends[:-1]), strict=True)
        self._set_state({name: part.reshape(shape) for (name, shape), part in parts})

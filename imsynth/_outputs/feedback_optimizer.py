"""Feedback optimization with a cost and limits on the outputs.

The plant's model takes its response out of the measured outputs, as in a Smith predictor, which
leaves the disturbance. The tracker then sees a cost of z alone, under a constraint that moves. See
"Costs and limits on the outputs" in docs/method-plants.md.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import control
import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.errors import ConstraintWarning, warn
from .._base.systems import System, signals
from .._channel.saved import NEWEST_SNAPSHOT
from .._loop.loop import Algorithm
from .._model.constraint import Constraint, LowerUpper, checked_bounds, is_pair, warn_if_ambiguous
from .._model.polyhedron import Polyhedron
from .._moving.self_tuning_tracker import SelfTuningTracker, restart_self_tuning
from .._tracking import online
from .._tracking.online import setup_of
from .._tracking.snapshot import Fields, Snapshot, write_snapshot
from .._tracking.step_times import StepTimes
from .._tracking.tracker import Tracker, restart
from .plant_model import PlantModel

PlainTracker: TypeAlias = Tracker | SelfTuningTracker

# The default predictor's mu and L. Its curvature is 1 if the model is exact. The range leaves room
# for a wrong gain. One with no room has 2% less violation on the feeder of benchmarks/outputs.py.
_PREDICTOR_CURVATURES = (0.7, 1.4)

_KIND = "feedback optimizer"


def checked_tracker(role: str, tracker: object) -> PlainTracker:
    """A tracker that is told nothing but the gradient, and gets that at once."""
    if not isinstance(tracker, Tracker | SelfTuningTracker):
        raise TypeError(
            f"{role} must be a SelfTuningTracker, or a Tracker such as design.tracker(z0); got "
            f"{type(tracker).__name__}"
        )
    if not setup_of(tracker).channel.is_direct:
        raise ValueError(
            f"{role} was made for a delay or a channel, but the loop takes the plant's dynamics "
            "out of what it sees. Make it for none, and put any delay into plant"
        )
    return tracker


def checked_predictor(given: object, tracker: PlainTracker, outputs: int) -> PlainTracker:
    """The user's predictor, or the default one for None."""
    if given is None:
        return SelfTuningTracker(*_PREDICTOR_CURVATURES, np.zeros(outputs))
    predictor = checked_tracker("predictor", given)
    if predictor is tracker:
        raise ValueError("predictor must be another object than tracker")
    if np.size(predictor.z) != outputs:
        raise ValueError(
            f"predictor needs an entry for each of the plant's {outputs} outputs, but its z has "
            f"{np.size(predictor.z)}"
        )
    mu, L = setup_of(predictor).curvatures or (1, 1)
    if not mu <= 1 <= L:
        low, high = _PREDICTOR_CURVATURES
        raise ValueError(
            f"predictor runs at the curvature 1, but was made for mu = {mu:g} and L = {L:g}; "
            f"make it for {low} to {high}"
        )
    return predictor


def start_on(predictor: PlainTracker, disturbance: Array) -> None:
    """Put a predictor that has not yet taken a step at rest on this disturbance."""
    if isinstance(predictor, Tracker):
        restart(predictor, disturbance)
    else:
        restart_self_tuning(predictor, disturbance)


def resumed(
    saved: dict[str, Any], argument: str, design: Algorithm | None, constraint: Constraint | None
) -> PlainTracker:
    """One of the loop's two trackers. `argument` is the name of its design, for a message."""
    is_self_tuning = "algorithm" not in saved
    if is_self_tuning and design is not None:
        raise ValueError(f"the snapshot holds a SelfTuningTracker, so leave out {argument}=")
    if is_self_tuning:
        return SelfTuningTracker.resume(saved, constraint)
    if design is None:
        raise ValueError(f"the snapshot holds a design's tracker; pass that design as {argument}=")
    return Tracker.resume(design, saved, constraint)


class FeedbackOptimizer:
    """Steer a stable plant to the optimum of a cost on its inputs and outputs, within limits.

    The plant is y = P z + d, with the steady gain H, and the disturbance d is not measured. The aim
    is the least phi(z) + psi(H z + d), with z in its bounds and H z + d in the outputs' limits.

    Parameters
    ----------
    tracker : Tracker or SelfTuningTracker
        It chooses z, and the loop steps it from now on. Its own constraint holds the limits on z.
        Its mu and L are those of the whole cost, as a function of z. It must be made for no delay
        and no channel. The plant is taken to be at rest on its `z`.
    plant : array_like, StateSpace or TransferFunction
        The sensitivities H, with a row for each output and a column for each entry of z. Or a
        stable discrete-time model, with any delay in it.
    output_limits : pair or scipy.optimize.Bounds, optional
        The limits (lower, upper) on the steady outputs, each a number, an array or None. Equal ends
        are an equality. The tracker's certificate must cover constraints.
    output_gradient : callable, optional
        The gradient of the outputs' convex cost psi, as a function of the outputs.
    predictor : Tracker or SelfTuningTracker, optional
        It predicts d, and has an entry for each output. Its mu and L must enclose 1. If it has not
        yet taken a step, it starts on the first d that is measured. By default it is a
        `SelfTuningTracker` for curvatures from 0.7 to 1.4.

    See Also
    --------
    SelfTuningTracker : A tracker that needs no model of the motion.
    Design.tracker : The tracker of a design.

    Notes
    -----
    With an exact model the tracker keeps its guarantee, and a limit on the steady outputs is missed
    by no more than the predictor's error. Output limits with a wrong model are only simulated.
    docs/feedback-optimization.md has the details.

    Examples
    --------
    The least z**2 for which 2 z + d stays under 1, where d is 3 and is not known:

    >>> from imsynth import FeedbackOptimizer, SelfTuningTracker
    >>> loop = FeedbackOptimizer(SelfTuningTracker(1, 3, 0.0), [[2]], output_limits=(None, 1))
    >>> float(loop.step(2 * loop.z, 2 * loop.z + 3).round(9))
    -1.0
    """

    def __init__(
        self,
        tracker: PlainTracker,
        plant: System | ArrayLike,
        output_limits: LowerUpper | None = None,
        output_gradient: Callable[[Array], ArrayLike] | None = None,
        predictor: PlainTracker | None = None,
    ) -> None:
        self._tracker = checked_tracker("tracker", tracker)
        self._model = model = PlantModel.of(plant, np.size(tracker.z))
        if output_gradient is not None and not callable(output_gradient):
            raise TypeError(
                f"output_gradient must be a function of the outputs, got {output_gradient!r:.60}"
            )
        self._output_gradient = output_gradient
        self._predictor = predictor = checked_predictor(predictor, tracker, len(model.outputs))
        times = {"the plant": model.dt, "the tracker": tracker.dt, "the predictor": predictor.dt}
        self._dt = checks.common_sample_time(**times)
        self._state = np.zeros(len(model.matrices.A))
        self._steps = 0
        self._has_prediction = predictor.steps > 0
        self._has_warned = False
        # The last z of this step that the user has read.
        self._shown: Array | None = None
        self._limits: Array | None = None
        self.output_limits = output_limits
        # If the loop diverges, the tracker says so.
        online.stop_watching(predictor)

    @property
    def tracker(self) -> PlainTracker:
        """The tracker that chooses z. Set its `constraint` to change the limits on z."""
        return self._tracker

    @property
    def predictor(self) -> PlainTracker:
        """The tracker of the disturbance. Its `z` is the disturbance that is expected now."""
        return self._predictor

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self._steps

    @property
    def z(self) -> Array:
        """The input to apply now. It always meets the tracker's own constraint."""
        self._place()
        self._shown = self._tracker.z
        return self._tracker.z

    @property
    def output_limits(self) -> tuple[Array, Array] | None:
        """The lower and the upper limits. Setting them moves `z` at once."""
        return None if self._limits is None else tuple(self._limits.copy())

    @output_limits.setter
    def output_limits(self, limits: LowerUpper | None) -> None:
        if limits is None and self._limits is not None:
            online.release(self._tracker)
        self._limits = None if limits is None else self._checked_limits(limits)
        self._placed: online.Position | None = None

    def _checked_limits(self, limits: Any) -> Array:
        if not is_pair(limits):
            raise TypeError(
                "output_limits must be a pair (lower, upper) or a scipy.optimize.Bounds, got "
                f"{limits!r:.60}"
            )
        if isinstance(limits, tuple | list):
            limits = [self._model.in_order("output_limits", side, "outputs") for side in limits]
        shape = (len(self._model.outputs),)
        bounds = checked_bounds(limits, shape, "the outputs'")
        warn_if_ambiguous("output_limits", limits, bounds, shape)
        online.require_linear_limits(self._tracker)
        return np.array([np.broadcast_to(side, shape) for side in bounds])

    def _place(self) -> None:
        """Put the tracker's z within the outputs' limits, unless it still stands there."""
        is_placed = online.position_of(self._tracker) is self._placed
        if is_placed or self._limits is None or not self._has_prediction:
            return
        allowed = Polyhedron(self._model.gain, *(self._limits - np.ravel(self._predictor.z)))
        are_met = online.confine(self._tracker, allowed)
        self._placed = online.position_of(self._tracker)
        if not (are_met or self._has_warned):
            self._has_warned = True
            warn(
                f"no z meets the output limits at step {self._steps}, for the disturbance that is "
                "predicted. So z keeps its own limits, and has the least sum of squared violations "
                "of the outputs'. This is not reported again",
                ConstraintWarning,
            )

    def step(
        self,
        gradient: ArrayLike | None,
        outputs: ArrayLike | None,
        *,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> Array:
        """Take the gradient and the outputs that were measured at `z`, and return the next `z`.

        They belong to the `z` that you read last, even if you have set a limit since. Bad input
        raises and changes nothing.

        Parameters
        ----------
        gradient : array_like or None
            The gradient of the inputs' cost phi alone, in the shape of `z`. If there is no such
            cost it is zero. None is a lost sample, over which the tracker coasts.
        outputs : array_like or None
            The measured outputs. None is a lost sample, for which the prediction stands in.
        applied, curvature
            As for `Tracker.step`. The gradient and the outputs are then those at `applied`. The
            loop follows the plant, and can take over at any step.

        Warns
        -----
        ConstraintWarning
            Once, if no z meets the output limits.
        DivergenceWarning
            Once, if the gradient has grown exponentially to 10,000 times any earlier size.
        """
        self._advance(gradient, outputs, applied, curvature)
        return self.z

    def _advance(
        self,
        gradient: ArrayLike | None,
        outputs: ArrayLike | None,
        applied: ArrayLike | None = None,
        curvature: float | None = None,
    ) -> None:
        """All input is checked before the first change. The next z is placed when it is read."""
        model = self._model
        A, B, C, D = model.matrices
        self._place()
        is_unseen = self._shown is not None and not np.array_equal(self._shown, self._tracker.z)
        if applied is None and is_unseen:
            # A limit was set after z was read, so the plant has run on the z of before.
            applied = self._shown
        z = self._input("applied", self._tracker.z if applied is None else applied)
        state = self._state if self._steps else model.rest_state(z)
        measured = None
        if outputs is not None:
            measured = model.output_vector("outputs", outputs) - C @ state - D @ z
        whole = self._whole_gradient(gradient, z, measured)
        followed = None if applied is None else z.reshape(np.shape(self._tracker.z))
        self._tracker.step(whole, applied=followed, curvature=curvature)
        self._predict(measured)
        self._state = A @ state + B @ z
        self._steps += 1
        self._shown = None

    def _input(self, name: str, value: ArrayLike) -> Array:
        """A value in the shape of z, flattened."""
        ordered = self._model.in_order(name, value, "inputs")
        return online.like_z(self._tracker, ordered, name).ravel()

    def _whole_gradient(
        self, gradient: ArrayLike | None, z: Array, measured: Array | None
    ) -> Array | None:
        """That of the whole cost at the steady state which z would reach, or None if it is lost."""
        if gradient is None:
            return None
        whole = self._input("the gradient", gradient)
        if self._output_gradient is not None:
            if measured is None and not self._has_prediction:
                return None
            disturbance = np.ravel(self._predictor.z) if measured is None else measured
            slope = self._output_gradient(self._model.gain @ z + disturbance)
            slope = self._model.output_vector("what output_gradient returned", slope)
            whole = whole + self._model.gain.T @ slope
        return whole.reshape(np.shape(self._tracker.z))

    def _predict(self, measured: Array | None) -> None:
        predictor = self._predictor
        if measured is None:
            if self._has_prediction:
                predictor.step(None)
            return
        measured = measured.reshape(np.shape(predictor.z))
        if not self._has_prediction:
            start_on(predictor, measured)
        predictor.step(predictor.z - measured)
        self._has_prediction = True

    def __repr__(self) -> str:
        outputs, inputs = self._model.gain.shape
        parts = ", with output limits" * (self._limits is not None)
        parts += ", with an output cost" * (self._output_gradient is not None)
        return f"<FeedbackOptimizer at step {self._steps}, plant of {outputs} by {inputs}{parts}>"

    # Saving, and the form for python-control

    def copy(self) -> Self:
        """Return a loop that steps by itself from here, with trackers of its own."""
        own = copy.copy(self)
        own._tracker = self._tracker.copy()
        own._predictor = self._predictor.copy()
        return own

    def snapshot(self) -> dict[str, Any]:
        """Return all that `resume` needs to continue to the bit.

        Returns
        -------
        dict
            Arrays, numbers and text, as docs/file-format.md lists them.
        """
        self._place()
        A, B, C, D = self._model.matrices
        fields = {
            "version": NEWEST_SNAPSHOT,
            "kind": _KIND,
            "plant": np.block([[A, B], [C, D]]),
            "dt": 0.0 if self._model.dt is True else float(self._model.dt),
            "inputs": np.array(self._model.inputs),
            "outputs": np.array(self._model.outputs),
            "state": self._state.copy(),
            "steps": self._steps,
            "has_prediction": int(self._has_prediction),
            "has_cost": int(self._output_gradient is not None),
            "limits": np.zeros(0) if self._limits is None else self._limits.copy(),
        }
        for role, tracker in (("tracker", self._tracker), ("predictor", self._predictor)):
            fields |= {f"{role}.{name}": value for name, value in tracker.snapshot().items()}
        return fields

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the snapshot as a NumPy .npz file. A failed write keeps the old file.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        """
        write_snapshot(self.snapshot(), path)

    @classmethod
    def resume(
        cls,
        saved: Snapshot,
        *,
        design: Algorithm | None = None,
        output_gradient: Callable[[Array], ArrayLike] | None = None,
        predictor_design: Algorithm | None = None,
        constraint: Constraint | None = None,
    ) -> FeedbackOptimizer:
        """Return a loop that stands where a snapshot was taken, with its plant and its limits.

        Parameters
        ----------
        saved : dict, str or path
            What `snapshot` returned, or the file that `save` wrote.
        design, predictor_design : Design, Analysis, StateSpace or TransferFunction, optional
            The algorithms of the tracker and of the predictor, as for `Tracker.resume`. A
            `SelfTuningTracker` needs none.
        output_gradient : callable, optional
            A file cannot hold a function, so it must be given again.
        constraint : optional
            The tracker's constraint, as for `Tracker.resume`.
        """
        fields = Fields(saved, NEWEST_SNAPSHOT, _KIND)
        if fields.whole("has_cost") and output_gradient is None:
            raise ValueError(
                "the snapshot was taken with a cost on the outputs, which a file cannot hold; "
                "pass it again as output_gradient="
            )
        tracker = resumed(fields.part("tracker"), "design", design, constraint)
        predictor = resumed(fields.part("predictor"), "predictor_design", predictor_design, None)
        with fields.taking("plant"):
            columns, rows = (fields.names(side) for side in ("inputs", "outputs"))
            top, bottom = np.vsplit(fields.array("plant"), [-len(rows)])
            blocks = (*np.hsplit(top, [-len(columns)]), *np.hsplit(bottom, [-len(columns)]))
            dt = fields.sample_time()
            plant = control.StateSpace(*blocks, dt, remove_useless_states=False)
            loop = cls(tracker, plant, None, output_gradient, predictor)
        loop._model = loop._model._replace(inputs=columns, outputs=rows)
        loop._state = fields.array("state", loop._state.shape)
        loop._steps = fields.whole("steps")
        loop._has_prediction = bool(fields.whole("has_prediction"))
        with fields.taking("limits") as limits:
            if np.size(limits):
                loop.output_limits = scipy.optimize.Bounds(*limits)
        return loop

    @property
    def system_state(self) -> Array:
        """The initial state with which `system` continues from here."""
        own = [self._steps, self._has_prediction, *self._state]
        return np.concatenate([own, self._tracker.system_state, self._predictor.system_state])

    def system(
        self,
        output_limits_at: Callable[[int], LowerUpper | None] | None = None,
        lost_at: Callable[[int], bool] | None = None,
        *,
        dt: SampleTime = True,
        inputs: str = "w",
        name: str = "optimizer",
    ) -> control.NonlinearIOSystem:
        """The loop for `control.interconnect`, from the gradient and the outputs to z.

        The outputs and z have the names that `plant` gives them, so the two connect by name. For a
        matrix without labels they are ``y[i]`` and ``z[i]``. The system has no feedthrough.

        Parameters
        ----------
        output_limits_at : callable, optional
            ``output_limits_at(k)`` returns the limits at step k. By default the present ones hold.
        lost_at : callable, optional
            ``lost_at(k)`` says whether the gradient and the outputs of step k are lost.
        dt : float or True
            The sample time, for a loop that has none. True takes that of the other systems.
        inputs : str
            The base name of the gradient's signals, which are ``w[i]`` by default.
        name : str
            The name of the system.

        Returns
        -------
        control.NonlinearIOSystem
            It runs a copy, and leaves this loop as it is. It starts from `system_state`, also if it
            is given no initial state. That state holds the memory of each `SelfTuningTracker`.
        """
        dt = checks.common_sample_time(**{"the loop": self._dt, "the call": dt})
        if output_limits_at is not None:
            # A design may change to its descent here, which has another state.
            online.require_linear_limits(self._tracker)
        own = self.copy()
        origin = own.system_state
        ends = np.cumsum([2, len(own._state), len(own._tracker.system_state)])
        shape = np.shape(own._tracker.z)
        size = len(own._model.inputs)
        times = StepTimes(dt, None, None, shape)

        def load(time: float, x: Array) -> int:
            # python-control starts from 0 unless it is told otherwise.
            counts, own._state, tracker, predictor = np.split(np.where(x.any(), x, origin), ends)
            own._steps = round(counts[0])
            own._has_prediction = bool(counts[1])
            own._shown = None
            online.load_system_state(own._tracker, tracker)
            online.load_system_state(own._predictor, predictor)
            step = times.step_at(time, x)
            if output_limits_at is not None:
                own.output_limits = output_limits_at(step)
            return step

        def update(time: float, x: Array, u: Array, params: object) -> Array:
            step = load(time, x)
            if lost_at is not None and lost_at(step):
                own._advance(None, None)
            else:
                own._advance(u[:size].reshape(shape), u[size:])
            state = own.system_state
            times.note_update(time, state)
            return state

        def output(time: float, x: Array, u: Array, params: object) -> Array:
            load(time, x)
            return np.ravel(own.z)

        return control.NonlinearIOSystem(
            update,
            output,
            inputs=signals(inputs, size) + own._model.outputs,
            outputs=own._model.inputs,
            states=len(origin),
            dt=dt,
            name=name,
        )

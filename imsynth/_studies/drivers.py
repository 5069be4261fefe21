"""The one stepping loop: any tracker, or a user's own system, behind a simulated channel."""

import abc
import collections
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.channel_set import of_size
from .._base.checks import Array, SampleTime
from .._base.conversion import checked, in_steps, require_discrete
from .._base.errors import GuaranteeWarning, warn
from .._base.grids import Intervals
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices, largest_gains, rest_states
from .._certificate.matrix import (
    MatrixCertificate,
    contraction,
    controller_side,
    loop_terms,
    scaling_of,
)
from .._certificate.quadratic import EndPoles
from .._certificate.robust import RobustCertificate
from .._channel.channel import ChannelLike, as_channel
from .._channel.loop_channel import LoopChannel
from .._loop.loop import Algorithm, Loop, Result, is_result, require_timing
from .._model.constraint import Prox
from .._model.plant import PlantLike, channel_of, plant_behind
from .._proof.matrix_proof import best_scale
from .._tracking.online import OnlineTracker, Position, position_of, setup_of, stop_watching
from .._tracking.tracker import Tracker, why_uncovered

Trajectory: TypeAlias = Callable[[int], ArrayLike] | ArrayLike


# What a step gives: the gradient that enters the channel, and what is added to its output.
Sample: TypeAlias = tuple[Array | None, Array | float]

_ALGEBRAIC = (
    "both the controller and the channel pass their input on at once, so the loop is algebraic; "
    "give the channel a delay"
)


class Driver(abc.ABC):
    """A controller of the simulation's own, behind one member of a channel.

    The member that is `simulated` is as the user has it. A controller that `acts_at_once` sets z
    from what arrives in the same step. `curvatures` are the mu and L that it was made for.
    """

    name: str
    dt: SampleTime
    channel: LoopChannel
    simulated: Matrices
    acts_at_once: bool
    curvatures: tuple[float, float] | None = None
    result: Result | None = None

    @abc.abstractmethod
    def position(self) -> Position:
        """The controller's output before and after its constraint, and that constraint."""

    @property
    def z(self) -> Array:
        return self.position().z.copy()[()]

    @abc.abstractmethod
    def is_stable(self, low: float, high: float) -> bool:
        """Whether the loop with no constraint is stable at these curvatures, as far as is known."""

    @abc.abstractmethod
    def _act(self, arriving: Array | None, k: int) -> None:
        """Set z at once, from what the channel gives before it has met that z."""

    @abc.abstractmethod
    def _deliver(self, arriving: Array | None, k: int) -> None:
        """End step k, with the gradient as it arrives."""

    def run(
        self,
        steps: int,
        stage: str,
        sample: Callable[[int], Sample | None],
        added_at_once: Callable[[int], Array | float] = lambda k: 0.0,
        lost_at: Callable[[int], bool] | None = None,
    ) -> int:
        """Step until `sample` gives None, and return the number of steps that were taken.

        A gradient of None was never taken. It is missed once the delay has passed, and the
        channel's dynamics get the one before in its place. With `lost_at`, what arrives is lost.
        """
        through = SimulatedChannel(self.simulated, np.shape(self.z))
        last = np.zeros(np.shape(self.z))
        # Whether each gradient that is still in the delay was lost.
        losses = collections.deque([False] * (self.channel.delay + self.channel.same_sample))
        for k in range(steps):
            advance(stage)
            is_lost = bool(lost_at and lost_at(k))
            if self.acts_at_once:
                is_missed = is_lost or bool(losses and losses[0])
                self._act(None if is_missed else through.coming() + added_at_once(k), k)
            if (taken := sample(k)) is None:
                return k
            gradient, added = taken
            losses.append(gradient is None)
            last = last if gradient is None else gradient
            arriving = through(last) + added
            is_lost |= losses.popleft()
            self._deliver(None if is_lost else arriving, k)
        return steps


class TrackerDriver(Driver):
    """`paths` has the signals that the tracker is told, with time along their first axis."""

    def __init__(
        self,
        source: Algorithm | OnlineTracker,
        z0: ArrayLike | None,
        plant: PlantLike | None,
        member: int | None,
        paths: Mapping[str, Array],
        given: ChannelLike | None = None,
    ) -> None:
        is_bare = not (isinstance(source, OnlineTracker) or is_result(source))
        if is_bare:
            bare = Loop.of(source, plant, given)
            source, plant, given = bare.algorithm, bare.plant, None
        self.tracker: Any = _own_tracker(source, z0)
        stop_watching(self.tracker)
        self._setup = setup = setup_of(self.tracker)
        self.name = setup.name
        self.curvatures = setup.curvatures
        self.result = setup.result
        self.dt = self.tracker.dt
        # A set is fitted once.
        given = as_channel(given, self.dt)
        self._loop = setup.result and Loop.of(setup.result, plant, given)
        self.channel = channel = setup.channel
        if plant is not None or given is not None:
            plant = plant_behind(plant, 0, given, None, True if given is None else self.dt)
            self.channel = channel = channel_of(plant)
            self.dt = checks.common_sample_time(**{"the algorithm": self.dt, "the plant": plant.dt})
        require_timing(setup.channel, channel)
        if not setup.result:  # A result's `Loop` has compared the names.
            channel.signals.require_order(setup.name, setup.channel.signals, is_scalar=True)
        self.acts_at_once = (channel if is_bare else setup.channel).same_sample
        self.rate = self._loop.rate if self._loop else None
        if len(paths) > 1 or paths.keys() - setup.signals or (setup.needs_signal and not paths):
            options = " or ".join(f"{name}=" for name in setup.signals)
            takes = f"{'needs' if setup.needs_signal else 'takes'} {options}, and nothing else"
            raise TypeError(
                f"{setup.name} {takes if options else 'takes no regressor, frequency or phase'}"
            )
        self._paths = paths
        self._member = channel.member(member)
        self.simulated = channel.as_given(self._member)

    def position(self) -> Position:
        return position_of(self.tracker)

    def is_stable(self, low: float, high: float) -> bool:
        return not self._loop or self._loop.response(low, high).is_stable

    def check_constraint(self) -> None:
        """Raise or warn if the certificate does not cover a constraint in the simulated loop."""
        if self._loop and (reason := why_uncovered(self._loop)):
            raise ValueError(reason)
        if self.result:
            met = self._member if self.acts_at_once else self.simulated
            warn_if_outside(met, self.result)
        elif self.curvatures is None:
            self.tracker.constraint = (-math.inf, math.inf)  # A bare system refuses, and says why.

    def _act(self, arriving: Array | None, k: int) -> None:
        self._step_from(k - 1, arriving)

    def _deliver(self, arriving: Array | None, k: int) -> None:
        if not self.acts_at_once:
            self._step_from(k, arriving)

    def _step_from(self, k: int, arriving: Array | None) -> None:
        """Step from the z of step k to the next."""
        told = {
            name: path[min(max(k + self._setup.signals[name], 0), len(path) - 1)]
            for name, path in self._paths.items()
        }
        self.tracker.step(arriving, **told)


def _own_tracker(source: Algorithm | OnlineTracker, z0: ArrayLike | None) -> OnlineTracker:
    if not isinstance(source, OnlineTracker):
        if z0 is None:
            raise TypeError("a design needs z0; only a tracker starts where it stands")
        return Tracker(source, z0)
    if z0 is not None and not np.array_equal(checks.real_array("z0", z0), source.z):
        raise ValueError("a tracker starts where it stands, so z0 must be None or its own z")
    return source.copy()


def time_first(name: str, signal: Trajectory, steps: int) -> Array:
    """The values at each step, from a function of the step or an array with time last."""
    if callable(signal):
        return checks.real_array(name, [signal(k) for k in range(steps)])
    path = np.moveaxis(np.atleast_1d(checks.real_array(name, signal)), -1, 0)
    if len(path) < steps:
        raise ValueError(
            f"{name} must have a value at each of {steps} steps, with time on the last axis; "
            f"got {len(path)} steps of shape {path.shape[1:]}"
        )
    return path[:steps]


def plain_controller(system: object, variables: int) -> Matrices | control.NonlinearIOSystem:
    """A discrete system from w to z. A linear one may be scalar, to act on each variable."""
    is_linear = isinstance(system, control.LTI) or not isinstance(system, control.NonlinearIOSystem)
    own = checked("the controller", system) if is_linear else system
    assert isinstance(own, control.InputOutputSystem)
    require_discrete("the controller", own)
    if own.ninputs != own.noutputs or own.ninputs not in (variables, 1 if is_linear else variables):
        raise ValueError(
            f"the controller needs an input and an output for each of the record's {variables} "
            f"columns, got {own.ninputs} inputs and {own.noutputs} outputs"
        )
    return in_steps("the controller", own, 1.0, checks.MAX_ALGORITHM_ORDER) if is_linear else own


@dataclass(eq=False)
class PlainDriver(Driver):
    """A linear controller starts at rest on `z0`, and a nonlinear one in the state 0.

    Its output is clipped by the `limits`, and it is not told so.
    """

    controller: Matrices | control.NonlinearIOSystem
    z0: Array
    limits: Prox | None
    channel: LoopChannel
    simulated: Matrices
    dt: SampleTime
    name: str

    def __post_init__(self) -> None:
        controller = self.controller
        self.acts_at_once = True
        if isinstance(controller, Matrices):
            order, size = controller.B.shape
            rest = rest_states(controller) if controller.C.any() else np.zeros((order, size))
            self._state = rest @ self.z0.reshape(size, -1)
        else:
            self._state = np.zeros(controller.nstates or 0)
        self._act(np.zeros(self.z0.shape), 0)

    def position(self) -> Position:
        return self._at

    def is_stable(self, low: float, high: float) -> bool:
        if not isinstance(self.controller, Matrices):
            return True
        size = max(len(self.controller.D), self.channel.channels.size)
        members = (of_size(self.channel.as_given(each), size) for each in self.channel.members)
        loops = map(of_size(self.controller, size).behind, members)
        return all(EndPoles.of(loop, low, high).radius < 1 + 1e-7 for loop in loops)

    def _act(self, arriving: Array | None, k: int) -> None:
        assert arriving is not None
        wanted = self._output(arriving, k)
        self._at = Position(
            k, wanted, self.limits(wanted, 1.0) if self.limits else wanted, self.limits
        )

    def _deliver(self, arriving: Array | None, k: int) -> None:
        assert arriving is not None
        if self.simulated.D.any() and not np.array_equal(self._output(arriving, k), self._at.v):
            raise ValueError(_ALGEBRAIC)
        if isinstance(self.controller, Matrices):
            A, B, _, D = self.controller
            self._state = A @ self._state + B @ arriving.reshape(len(D), -1)
        elif len(self._state):
            self._state = self.controller.dynamics(self._time(k), self._state, arriving.ravel())

    def _output(self, arriving: Array, k: int) -> Array:
        if isinstance(self.controller, Matrices):
            _, _, C, D = self.controller
            z = C @ self._state + D @ arriving.reshape(len(D), -1)
        else:
            z = self.controller.output(self._time(k), self._state, arriving.ravel())
        return np.reshape(z, arriving.shape)

    def _time(self, k: int) -> float:
        assert not isinstance(self.controller, Matrices)
        return k * float(self.controller.dt or 1)


class SimulatedChannel:
    """A channel at rest, scalar or square, for gradients of a given shape."""

    def __init__(self, channel: Matrices, shape: tuple[int, ...]) -> None:
        A, B, C, D = channel
        self._size = len(D)
        self._shape = shape
        variables = math.prod(shape)
        if self._size not in (1, variables):
            raise ValueError(
                f"the channel is {self._size} by {self._size}, so z needs {self._size} entries; "
                f"got {variables}"
            )
        self._update = np.block([[A, B], [C, D]])
        self._is_direct = np.array_equal(self._update, [[1]])
        # The last rows hold the input, and then the output.
        self._state = np.zeros((len(self._update), variables // self._size))

    def rest_on(self, level: Array) -> None:
        """Take the state in which a constant input leaves the channel."""
        order = len(self._update) - self._size
        if np.any(level):
            A, B = np.hsplit(self._update[:order], [order])
            forced = B @ np.reshape(level, (self._size, -1))
            self._state[:order] = np.linalg.lstsq(np.eye(order) - A, forced, rcond=None)[0]

    def coming(self) -> Array:
        """The next output, but for what the next input adds at once."""
        order = len(self._update) - self._size
        return (self._update[order:, :order] @ self._state[:order]).reshape(self._shape)

    def __call__(self, gradient: Array) -> Array:
        """Advance by one step, and return the gradient as it arrives."""
        if self._is_direct:
            return gradient
        self._state[-self._size :] = gradient.reshape(self._size, -1)
        self._state = self._update @ self._state
        return self._state[-self._size :].reshape(gradient.shape)


def warn_if_outside(channel: Matrices, result: Result) -> None:
    """Warn if a channel lies outside the uncertainty that a result is certified for."""
    certificate = result.certificate
    if isinstance(certificate, MatrixCertificate) and not _is_covered(channel, certificate):
        warn(
            "the simulated channel does not meet the certificate's condition; this run under a "
            "constraint is not covered",
            GuaranteeWarning,
        )
    if not isinstance(certificate, RobustCertificate):
        return
    true, nominal, weight = map(
        Evaluator, (channel, Matrices.of(certificate.channel), Matrices.of(certificate.weight))
    )
    poles = np.concatenate([true.poles, nominal.poles, weight.poles])
    angles = Intervals.resolving(poles).split().angles
    points = np.exp(1j * angles)
    differences = true.matrices(points) - nominal.matrices(points) * np.eye(len(channel.D))
    shares = largest_gains(differences) / np.abs(weight(points))
    if shares.max() > 1 + 1e-6:
        warn(
            f"the simulated channel lies outside the certified set, by a factor of "
            f"{shares.max():.3g} at {angles[shares.argmax()]:.3g} rad/sample; this run under a "
            "constraint is not covered",
            GuaranteeWarning,
        )


def _is_covered(channel: Matrices, certificate: MatrixCertificate) -> bool:
    """Whether a matrix controller's condition holds behind a channel, on a grid."""
    true = Evaluator(channel)
    controller = Evaluator(
        controller_side(certificate, certificate.recovery, scaling_of(certificate))
    )
    points = np.exp(
        1j * Intervals.resolving(np.append(true.poles, controller.poles)).split().angles
    )
    member = scaling_of(certificate).of_responses(true.matrices(points))
    terms = loop_terms(controller.matrices(points), member)
    return bool(best_scale(*terms, contraction(certificate))[1].max() < 0)

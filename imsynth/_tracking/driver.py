"""Any algorithm or tracker, behind a simulated channel, as one kind of thing to step."""

import abc
import collections
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.progress import advance
from .._base.systems import Matrices
from .._channel.channel import ChannelLike, as_channel
from .._channel.loop_channel import LoopChannel
from .._loop.loop import Algorithm, Loop, Result, is_result, require_timing
from .._model.plant import PlantLike, channel_of, plant_behind
from .coverage import why_uncovered
from .online import OnlineTracker, Position, position_of, setup_of, stop_watching
from .simulated_channel import SimulatedChannel, warn_if_outside
from .tracker import Tracker

Trajectory: TypeAlias = Callable[[int], ArrayLike] | ArrayLike


# What a step gives: the gradient that enters the channel, and what is added to its output.
Sample: TypeAlias = tuple[Array | None, Array | float]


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

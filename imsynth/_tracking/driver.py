"""Any algorithm or tracker, behind a simulated channel, as one kind of thing to step."""

import collections
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._channel.channel import ChannelLike, as_channel
from .._loop.loop import Algorithm, Loop, is_result
from .._loop.timing import require_timing
from .._model.plant import PlantLike, channel_of, plant_behind
from .coverage import why_uncovered
from .online import OnlineTracker, is_at_limit, setup_of, stop_watching
from .simulated_channel import SimulatedChannel, warn_if_outside
from .tracker import Tracker

Trajectory: TypeAlias = Callable[[int], ArrayLike] | ArrayLike


class Driver:
    """A tracker of the simulation's own, with the channel that its gradients pass through.

    `paths` has the signals that the tracker is told, with time along their first axis. The
    channel that is `simulated` is the user's. A tracker that `acts_at_once` steps before z is read,
    in `begin` or `feed_through`. Any other steps afterwards, in `step` or `deliver`.
    """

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
        self._through = SimulatedChannel(self.simulated, np.shape(self.tracker.z))
        self._last = np.zeros(np.shape(self.tracker.z))
        # Whether each gradient that is still in the delay was lost.
        self._losses = collections.deque([False] * (channel.delay + channel.same_sample))

    @property
    def z(self) -> Array:
        return self.tracker.z

    @property
    def is_at_limit(self) -> bool:
        return is_at_limit(self.tracker)

    def check_constraint(self) -> None:
        """Raise or warn if the certificate does not cover a constraint in the simulated loop."""
        if self._loop and (reason := why_uncovered(self._loop)):
            raise ValueError(reason)
        if self._setup.result:
            met = self._member if self.acts_at_once else self.simulated
            warn_if_outside(met, self._setup.result)
        elif self._setup.curvatures is None:
            self.tracker.constraint = (-math.inf, math.inf)  # A bare system refuses, and says why.

    def begin(self, k: int, is_lost: bool = False) -> None:
        """Start step k, before its true gradient is taken. `is_lost` is as for `step`."""
        if self.acts_at_once:
            self.feed_through(None if is_lost or self._losses[0] else self._through.coming(), k)

    def step(self, gradient: Array | None, k: int, is_lost: bool = False) -> None:
        """Take the true gradient of step k. With `is_lost`, what arrives now is lost.

        None is a gradient that was never taken. It is missed once the delay has passed, and the
        channel's dynamics get the one before in its place.
        """
        self._losses.append(gradient is None)
        self._last = self._last if gradient is None else gradient
        arriving = self._through(self._last)
        is_lost |= self._losses.popleft()
        self.deliver(None if is_lost else arriving, k)

    def feed_through(self, arriving: Array | None, k: int) -> None:
        """Step a tracker that acts at once. Its last z is that of the step before."""
        self._step_from(k - 1, arriving)

    def deliver(self, arriving: Array | None, k: int) -> None:
        """Step any other tracker, on a gradient that has already passed the channel."""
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

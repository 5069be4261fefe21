"""The plants, the delay and the controller from which a set of channels was made."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.channel_set import Measured, delayed, delayed_response
from .._base.checks import Array
from .._base.systems import Evaluator, Matrices, largest_gains
from .measured import ContinuousResponse
from .sampling import advanced, closed_loop, closed_response, sampled, with_dead_times
from .set_fitting import Members, fit_weight, importance

# The controller is read this far beside the real axis, since an integrator is infinite at 1.
_BESIDE = 1e-9

# A range of delays has up to this many members in each step, and about the second number in all.
_MEMBERS_IN_A_STEP = 4
_ENOUGH_MEMBERS = 16
# The weight is fitted to this many delays in each step, and to the second number for each radian
# by which the fastest resonance turns in a step, up to the third number for one plant.
_DELAYS_IN_A_STEP = 16
_DELAYS_IN_A_RADIAN = 4
_MOST_DELAYS = 211
# The extrapolated aliasing may be wrong by these multiples of its size. They enclose 70% of it
# at any phase.
_CORNERS = (1, 1j, -1, -1j)
SIGN_CONVENTION = "The plant's input is z - K y, so K is written for negative feedback"


class ExistingLoop:
    """A controller, and the weight W of the plants that it controls.

    If the plant is (I + W Delta) P, the closed loop has a relative error of at most
    |W S| / (1 - |W T|), where S and T are those of the loop around P. That holds on any circle
    outside the loop's poles on which |W T| < 1.
    """

    def __init__(self, controller: Matrices, uncertainty: Matrices, is_advanced: bool) -> None:
        self._controller = Evaluator(controller)
        self._uncertainty = Evaluator(uncertainty)
        self._is_advanced = is_advanced
        self.poles = self._uncertainty.poles

    def relative_errors(self, channels: Array, points: Array) -> Array:
        """The bound for these responses of closed loops. It is infinite where |W T| reaches 1."""
        gains = self._controller.matrices(points + 1j * _BESIDE * (points.imag == 0))
        complementary = channels @ gains / points[:, None, None] ** self._is_advanced
        sensitivity = np.eye(gains.shape[-1]) - complementary
        sizes = np.abs(self._uncertainty(points))
        room = 1 - sizes * largest_gains(complementary)
        bounds = sizes * largest_gains(sensitivity) / np.maximum(room, 1e-100)
        return np.where(room > 0, bounds, np.inf)

    def checked_errors(self, channels: Array, points: Array) -> Array:
        """The same on the unit circle, where an infinite bound refutes the existing loop."""
        bounds = self.relative_errors(channels, points)
        if np.isinf(bounds).any():
            angle = np.angle(points[np.nonzero(np.isinf(bounds))[-1][0]])
            raise ValueError(
                "the controller does not stabilize every plant within the uncertainty: the loop "
                f"can be unstable, since |W T| reaches 1 at {angle:.3g} rad/sample"
            )
        return bounds

    def weight(self, loops: Members) -> Matrices:
        """A weight for the relative error of these closed loops, on the unit circle."""
        angles = loops.grid(1.0, self.poles)
        points = np.exp(1j * angles)
        bounds = self.checked_errors(loops.at(angles), points).max(axis=0)
        # The added fraction leaves a margin between the angles, and keeps the weight's poles fast.
        return fit_weight(points, 1.01 * bounds + 0.05 * bounds.max(), importance(angles), 1.0)


class Plant(NamedTuple):
    """A model. The unit of time of a continuous one is the step."""

    matrices: Matrices
    is_continuous: bool


@dataclass(frozen=True, eq=False)
class Origin:
    """What the user stated. The `delays` are the ends of a range, at the plant's input.

    Attributes
    ----------
    continuous : whether the `responses` are those of continuous plants, which take part of a step.
    same_sample : whether the loop's z is the user's z of the step before. Each channel is then the
        user's advanced by one step, behind an algorithm that is strictly proper as always.
    uncertainty : that of the plants under a controller. Without one it is the channel's.
    omits_aliasing : whether continuous responses come times the hold, as release 0.4.0 saved them.
    entry_delays : the delay of each entry, if they differ. Both `delays` are then the least.
    """

    plants: tuple[Plant, ...]
    responses: tuple[Measured, ...]
    continuous: bool
    delays: tuple[float, float]
    controller: Matrices | None
    same_sample: bool = False
    uncertainty: Matrices | None = None
    omits_aliasing: bool = False
    entry_delays: Array | None = None

    @functools.cached_property
    def existing_loop(self) -> ExistingLoop | None:
        """What carries that uncertainty through the controller's loop, if there is any."""
        if self.controller and self.uncertainty:
            return ExistingLoop(self.controller, self.uncertainty, self.is_advanced)
        return None

    @property
    def _outer_delay(self) -> int:
        """The whole steps that every member has. Under a controller they lie inside the loop."""
        return 0 if self.controller else math.floor(self.delays[0])

    @property
    def common_delay(self) -> int:
        """What is left of those steps in the loop."""
        return max(self._outer_delay - self.same_sample, 0)

    @property
    def is_advanced(self) -> bool:
        """Whether the members are advanced by a step, since they have no common delay to lose."""
        return self.same_sample and not self._outer_delay

    @property
    def has_fractions(self) -> bool:
        """Whether every delay of the range is meant, and not only its whole steps."""
        return self.continuous or any(plant.is_continuous for plant in self.plants)

    @property
    def stated_delays(self) -> Array:
        """The ends of the range, or the delay of each entry."""
        return np.array(self.delays) if self.entry_delays is None else self.entry_delays

    @property
    def has_sampled(self) -> bool:
        """Whether some plant is known at the samples only."""
        is_modelled = not all(plant.is_continuous for plant in self.plants)
        return is_modelled or bool(self.responses and not self.continuous)

    def listed_delays(self, is_continuous: bool) -> list[float]:
        """The delays of the members: the ends, and each whole step or part of one between."""
        low, high = self.delays
        count = (len(self.plants) + len(self.responses)) * (high - low)
        parts = np.clip(_ENOUGH_MEMBERS // max(count, 1), 1, _MEMBERS_IN_A_STEP)
        parts = parts if is_continuous else 1
        inner = np.arange(math.ceil(low * parts), high * parts) / parts
        return np.unique([low, *inner, high]).tolist()

    def model(self, plant: Plant, delay: float) -> Matrices:
        """The channel of one plant at one delay, without the common delay."""
        delay -= self._outer_delay
        if self.entry_delays is not None:
            late = with_dead_times(*plant, self.entry_delays - self._outer_delay)
        elif plant.is_continuous:
            late = sampled(plant.matrices, delay)
        else:
            late = delayed(plant.matrices, round(delay))
        member = closed_loop(late, self.controller) if self.controller else late
        return advanced(member) if self.is_advanced else member

    @functools.cached_property
    def models(self) -> list[Matrices]:
        """The members that have a model, plant by plant."""
        return [self.model(p, d) for p in self.plants for d in self.listed_delays(p.is_continuous)]

    @functools.cached_property
    def to_sample(self) -> list[ContinuousResponse]:
        """The responses, if they need the hold and its aliasing."""
        is_raw = self.continuous and not self.omits_aliasing
        return list(map(ContinuousResponse, self.responses)) if is_raw else []

    def _open_loop(self, index: int, delay: float) -> Measured:
        late = (delay if self.entry_delays is None else self.entry_delays) - self._outer_delay
        if self.to_sample:
            return self.to_sample[index].sampled(late)
        return delayed_response(self.responses[index], late)

    def _member(self, open_loop: Measured) -> Measured:
        return delayed_response(closed_response(open_loop, self.controller), -int(self.is_advanced))

    @functools.cached_property
    def open_loops(self) -> list[Measured]:
        """Each measured plant at each of its delays, as the controller would see it."""
        delays = self.listed_delays(self.continuous)
        return [self._open_loop(i, delay) for i in range(len(self.responses)) for delay in delays]

    @functools.cached_property
    def measured(self) -> list[Measured]:
        """The members that were measured, in the same order."""
        return list(map(self._member, self.open_loops))

    @functools.cached_property
    def unlisted(self) -> list[Measured]:
        """Further responses that a design must allow for: with other aliasing, or delays."""
        between = np.setdiff1d(self._even_delays(_DELAYS_IN_A_STEP), self.listed_delays(True))
        found = []
        for index, response in enumerate(self.to_sample):
            found += [self._open_loop(index, delay) for delay in between]
            for delay in self.listed_delays(True):
                angles, values = self._open_loop(index, delay)
                found += [Measured(angles, values + c * response.extrapolated) for c in _CORNERS]
        return list(map(self._member, found))

    def fine_delays(self, plant: Plant) -> Array:
        """Evenly spaced delays that resolve the range; none if the members are all there is."""
        if not plant.is_continuous:
            return np.zeros(0)
        fastest = np.abs(np.linalg.eigvals(plant.matrices.A).imag).max(initial=0)
        return self._even_delays(max(_DELAYS_IN_A_STEP, _DELAYS_IN_A_RADIAN * fastest))

    def _even_delays(self, density: float) -> Array:
        low, high = self.delays
        count = min(max(math.ceil(density * (high - low)), 4), _MOST_DELAYS)
        return np.linspace(low, high, count + 1) if low < high else np.zeros(0)

    @functools.cached_property
    def between(self) -> list[list[Matrices]]:
        """For each continuous plant, its channels at the fine delays."""
        rows = ([self.model(plant, d) for d in self.fine_delays(plant)] for plant in self.plants)
        return [row for row in rows if row]

    @property
    def top_angle(self) -> float:
        """The frequency above which nothing is known of the plant. A model knows all."""
        return math.pi if self.plants else min(float(each.angles[-1]) for each in self.open_loops)

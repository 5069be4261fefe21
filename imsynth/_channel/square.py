"""A channel as a matrix controller sees it: square members, and a square nominal model."""

import functools
import math
import warnings
from collections.abc import Iterable

import numpy as np
import slycot

from .._base.channel_set import Measured, Scaling, of_size, repeated
from .._base.checks import Array
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices, beside, largest_gains
from .loop_channel import LoopChannel
from .set_fitting import Members

# The nominal model may differ from the members' mean by the sum of three terms. They are fractions
# of the members' own distance from it, of its least gain at that frequency, and of its peak gain.
_OF_SPREAD = 0.25
_OF_GAIN = 2e-3
_OF_PEAK = 1e-6
# The mean is taken over so many members that it has at most this many states.
_MOST_MEAN_STATES = 400
# A member counts as singular if its least gain is below this fraction of its greatest.
_SINGULAR = 1e-7


class SquareChannel:
    """The whole channels, delay included, for `size` variables. Scalar ones act alike on each.

    Every model and response is in the units of `scaling`.
    """

    def __init__(self, channel: LoopChannel, size: int) -> None:
        self.cover = channel.cover
        self.channels = channels = channel.channels
        self.size = size
        if channels.size not in (1, size):
            raise ValueError(
                f"the channel is {channels.size} by {channels.size}, but the controller is for "
                f"{size} variables"
            )
        if channels.relative:
            raise ValueError(
                "a matrix controller does not take a channel with uncertainty=; list the extreme "
                "plants in its place, or widen mu and L"
            )
        self.scaling = channel.scaling or Scaling.none(size)
        self.models = [self.scaling.of_channel(of_size(each, size)) for each in channel.members]
        self.poles = np.append(self.cover.members.poles, self.cover.common.poles)

    def at(self, angles: Array, radius: float = 1.0) -> Array:
        """The responses on a circle, indexed as for `Members.at`."""
        return self._whole(self.cover.members.at(angles, radius), radius * np.exp(1j * angles))

    def _whole(self, values: Array, points: Array) -> Array:
        return self.scaling.of_responses(values * self.cover.common.matrices(points))

    @functools.cached_property
    def measured(self) -> list[Measured]:
        """The measured responses, at their own frequencies."""
        return [Measured(a, self._whole(v, np.exp(1j * a))) for a, v in self.channels.measured]

    @functools.cached_property
    def unlisted(self) -> Measured | None:
        """The points of all further responses that a design must allow for, one after another."""
        if not self.cover.unlisted:
            return None
        angles, values = map(np.concatenate, zip(*self.cover.unlisted, strict=True))
        return Measured(angles, self._whole(values, np.exp(1j * angles)))

    @functools.cached_property
    def _between(self) -> list[Evaluator]:
        rows = self.cover.origin.between if self.cover.origin else []
        return [Evaluator(model) for row in rows for model in row]

    def between_at(self, points: Array, chosen: Iterable[int] | None = None) -> list[Array]:
        """The responses at the fractions of a step between the listed delays: some, or all."""
        models = self._between if chosen is None else [self._between[i] for i in chosen]
        return [self._whole(model.matrices(points), points) for model in models]

    @property
    def between_count(self) -> int:
        return len(self._between)

    @property
    def slowest(self) -> float:
        """The largest modulus of a pole. No rate below it can be proved."""
        poles = np.concatenate([self.poles, *(model.poles for model in self._between)])
        return float(np.abs(poles).max(initial=0))

    @functools.cached_property
    def peak(self) -> float:
        """The largest gain of any member."""
        return float(largest_gains(self.at(self.cover.members.grid(1.0, self.poles))).max())

    def is_singular(self, angle: float) -> bool:
        """Whether some member cannot move some combination of the outputs at this angle."""
        gains = np.linalg.svd(self.at(np.array([angle])), compute_uv=False)
        return bool(np.any(gains[..., -1] <= _SINGULAR * np.maximum(gains[..., 0], self.peak / 10)))

    def over_nominal(self, angle: float) -> Array:
        """Each member at one angle, followed by the inverse of the nominal model."""
        nominal = Evaluator(self.nominal).matrices(np.exp([1j * angle]))
        return np.linalg.pinv(nominal) @ self.at(np.array([angle]))

    def even_angles(self, order: int = 0) -> Array:
        """A delay has all its poles at the origin, and turns the response once for each."""
        turns = (order + max(len(model.A) for model in self.models)) // self.size
        return np.linspace(0, math.pi, max(turns, 8) + 1)

    @functools.cached_property
    def nominal(self) -> Matrices:
        """A model of low order near the mean of the members, with that mean's steady gain."""
        advance("reducing the nominal model")
        models = list(self.channels.models)
        # A scalar channel has one unit on both sides, so it is the same in any.
        if self.channels.size > 1:
            models = [self.scaling.of_channel(model) for model in models]
        longest = max(len(model.A) for model in models)
        count = int(np.clip(_MOST_MEAN_STATES // max(longest, 1), 1, len(models)))
        chosen = [models[int((i + 0.5) * len(models) / count)] for i in range(count)]
        stacked = np.tile(np.eye(self.channels.size), count)
        mean = Matrices.static(stacked / count).after(beside(*chosen))
        mean = _reduced(mean.after(Matrices.static(stacked.T)), Members(models, ()))
        return repeated(self.channels.common, self.size).after(of_size(mean, self.size))

    @property
    def users_nominal(self) -> Matrices:
        """That model in the user's units, as an anti-windup runs it."""
        return self.scaling.undone.of_channel(self.nominal)


def _reduced(mean: Matrices, members: Members) -> Matrices:
    """The lowest order of balanced residualization that is close enough to the mean."""
    if not len(mean.A):
        return mean
    angles = members.grid(1.0)
    points = np.exp(1j * angles)
    exact = Evaluator(mean).matrices(points)
    gains = np.linalg.svd(exact, compute_uv=False)
    spread = largest_gains(members.at(angles) - exact).max(axis=0)
    allowed = _OF_SPREAD * spread + _OF_GAIN * gains[:, -1] + _OF_PEAK * gains.max()
    slowest = np.abs(members.poles).max()
    # A slower pole would bound the rate. Poles at the origin may move by a little.
    limit = max(slowest + 0.02 * (1 - slowest), 0.7)
    whole = _residualized(mean)
    for order in np.unique(np.geomspace(1, len(whole.A) + 1, 80).astype(int)) - 1:
        model = _residualized(whole, order)
        reduced = Evaluator(model)
        errors = largest_gains(reduced.matrices(points) - exact)
        if np.all(errors <= allowed) and np.abs(reduced.poles).max(initial=0) <= limit:
            return model
    return mean


def _residualized(system: Matrices, order: int | None = None) -> Matrices:
    """A balanced realization whose states from `order` on are at rest, as keeps the steady gain.

    By default only the states that are lost in rounding go.
    """
    if not len(system.A):
        return system
    sizes = len(system.A), len(system.D), len(system.D)
    # Slycot warns if it needs fewer states than it is allowed.
    with warnings.catch_warnings(action="ignore", category=slycot.exceptions.SlycotResultWarning):
        _, *reduced, _, _ = slycot.ab09nd("D", "B", "S", *sizes, *map(np.array, system), nr=order)
    return Matrices(*reduced).in_c_order()

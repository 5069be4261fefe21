"""What a certificate for a set makes its claim about: the channels, and their units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .checks import Array
from .systems import Matrices, beside

# Units within this factor of each other count as alike, and are left as the user has them. The
# plants of benchmarks/matrix_problems.py, which have one unit, reach about 6.
_ALIKE = 10.0
# A unit within this factor of a power of ten is taken to be that power. So a change from metres to
# millimetres is undone exactly, and the search does not end in another local minimum.
_NEARLY_DECIMAL = 2.0
# The sizes of the signals give way to the plant only until its rows are within this factor of
# their mean. The rows of a triangular plant would never become equal.
_BALANCED = 1.5
_SWEEPS = 200


class Measured(NamedTuple):
    """A square frequency response. The rising `angles` run along the first axis of `values`."""

    angles: Array
    values: Array


class AdditiveWeight(NamedTuple):
    """A weight that covers the members of a set at every rate from `radius` on.

    With a relative uncertainty too, the spread of the members gets `share` of the squared weight.
    """

    radius: float
    weight: Matrices
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """The channels shared(z) / z**delay * (I + relative(z) Delta) * member(z).

    A member is any convex combination of the `models` and the `measured` responses. They are all
    square and of one size. Delta is stable and has a gain of at most 1. The other systems are
    scalar, and `centre` stands in for the members in the nominal channel. For a range of delays,
    each of the user's channels is listed once for each further delay from 0 to `extra_delay`.
    """

    delay: int
    shared: Matrices
    centre: Matrices
    models: tuple[Matrices, ...]
    measured: tuple[Measured, ...] = ()
    relative: Matrices | None = None
    extra_delay: int = 0

    @property
    def size(self) -> int:
        """The number of rows of a member. Members of size 1 act alike on every variable."""
        return len(self.models[0].D)

    @property
    def common(self) -> Matrices:
        """The scalar factor of every channel: the delay and the shared dynamics."""
        return self.shared.after(Matrices.delay(self.delay))

    @property
    def dynamics(self) -> Matrices:
        """The nominal channel without its delay."""
        return self.shared.after(self.centre)

    @property
    def nominal(self) -> Matrices:
        """The nominal channel."""
        return self.dynamics.after(Matrices.delay(self.delay))

    def channel(self, index: int) -> Matrices:
        """The whole channel of one of the models."""
        return repeated(self.common, self.size).after(self.models[index])

    def path(self, weight: Matrices) -> Matrices:
        """From the gradient w and from p = Delta w to common * (centre * w + weight * p)."""
        return self.common.after(Matrices.static(np.ones((1, 2)))).after(
            beside(self.centre, weight)
        )

    def lists_every_delay(self) -> bool:
        """Whether each member is followed by itself at each further delay of the range."""
        count = self.extra_delay + 1
        if count < 1 or len(self.models) % count or len(self.measured) % count:
            return False
        models = at_each_delay(self.models[::count], self.extra_delay)
        responses = responses_at_each_delay(self.measured[::count], self.extra_delay)
        # The last bit of an exponential depends on the machine.
        return all(map(same_matrices, self.models, models)) and all(
            np.array_equal(listed.angles, due.angles)
            and np.allclose(listed.values, due.values, rtol=1e-12, atol=0, equal_nan=True)
            for listed, due in zip(self.measured, responses, strict=True)
        )

    def is_given_by(self, weight: Matrices) -> bool:
        """Whether the set is by definition the centre with this additive uncertainty."""
        if self.measured or self.relative is None:
            return False
        one = Matrices.gain(1.0)
        pairs = [(weight, self.relative), (self.centre, one), *((m, one) for m in self.models)]
        return all(same_matrices(first, second) for first, second in pairs)


def at_each_delay(models: Sequence[Matrices], extra_delay: int) -> tuple[Matrices, ...]:
    """Each model, late by each number of steps from 0 to `extra_delay`."""
    return tuple(delayed(model, lag) for model in models for lag in range(extra_delay + 1))


def responses_at_each_delay(
    responses: Sequence[Measured], extra_delay: int
) -> tuple[Measured, ...]:
    """The same for measured responses."""
    lags = range(extra_delay + 1)
    return tuple(delayed_response(response, lag) for response in responses for lag in lags)


def repeated(system: Matrices, size: int) -> Matrices:
    """A scalar system that acts alike on each of `size` signals."""
    return Matrices(*(np.kron(matrix, np.eye(size)) for matrix in system))


def of_size(system: Matrices, size: int) -> Matrices:
    """A square system as it is, or a scalar one `repeated`."""
    return repeated(system, size) if len(system.D) == 1 < size else system


def same_matrices(first: Matrices, second: Matrices) -> bool:
    """Whether two systems have the very same realization."""
    return all(map(np.array_equal, first, second))


def delayed(model: Matrices, steps: int) -> Matrices:
    """A square, discrete system whose input is late by whole steps."""
    return model.after(repeated(Matrices.delay(steps), len(model.D)))


def delayed_response(response: Measured, delay: float | Array) -> Measured:
    """A measured response behind a delay, which is one number or one for each entry."""
    angles, values = response
    return Measured(angles, values * np.exp(-1j * delay * angles[:, None, None]))


class Scaling(NamedTuple):
    """The amount of each of the channel's `inputs`, and of its `outputs`, that counts as 1."""

    inputs: Array
    outputs: Array

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.ones(size), np.ones(size))

    @classmethod
    def balancing(cls, gains: Array, sizes: Array, at_inputs: bool = False) -> Self:
        """Units in which the rows of these gains are of one size, and so are the columns.

        That can leave a choice, which follows the `sizes` of the outputs, or else of the inputs.
        """
        if at_inputs:
            outputs, inputs = _equilibrated(gains.T, 1 / sizes)
            return cls(_tidied(1 / inputs), _tidied(1 / outputs))
        return cls(*map(_tidied, _equilibrated(gains, sizes)))

    @property
    def scales_inputs(self) -> bool:
        return bool(np.any(self.inputs != 1))

    @property
    def scales_any(self) -> bool:
        return self.scales_inputs or bool(np.any(self.outputs != 1))

    @property
    def undone(self) -> "Scaling":
        """The way back to the user's units."""
        return Scaling(1 / self.inputs, 1 / self.outputs)

    def of_responses(self, values: Array) -> Array:
        """A channel's gains, as square matrices in these units. Scalar ones act alike on each."""
        square = values * np.eye(len(self.inputs)) if values.shape[-1] == 1 else values
        return square * self.inputs / self.outputs[:, None]

    def of_channel(self, channel: Matrices) -> Matrices:
        return _between(channel, self.inputs, self.outputs)

    def of_controller(self, controller: Matrices) -> Matrices:
        return _between(controller, self.outputs, self.inputs)

    def of_loop(self, loop: Matrices) -> Matrices:
        """A loop that is opened at the channel's input."""
        return _between(loop, self.inputs, self.inputs)


def _between(system: Matrices, source: Array, target: Array) -> Matrices:
    A, B, C, D = system
    return Matrices(A, B * source, C / target[:, None], D * source / target[:, None])


def _equilibrated(gains: Array, rows: Array) -> tuple[Array, Array]:
    """Sinkhorn's iteration from these units of the rows. It returns the columns' and the rows'."""
    for _ in range(_SWEEPS):
        columns = 1 / _lengths(gains.T / rows)
        lengths = _lengths(gains * columns / rows[:, None])
        lengths /= np.exp(np.log(lengths).mean())
        rows = rows * lengths / np.clip(lengths, 1 / _BALANCED, _BALANCED)
    return columns, rows


def _lengths(rows: Array) -> Array:
    """A row of zeros says nothing of its unit, so it gets the length of the longest."""
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, lengths.max() or 1.0)


def _tidied(units: Array) -> Array:
    """With the largest at 1, and with so few digits that a summary can state them exactly."""
    if units.max() <= _ALIKE * units.min():
        return np.ones(len(units))
    units = units / units.max()
    decades = 10 ** np.log10(units).round()
    is_near = np.maximum(units / decades, decades / units) <= _NEARLY_DECIMAL
    return np.array([float(f"{unit:.3g}") for unit in np.where(is_near, decades, units)])

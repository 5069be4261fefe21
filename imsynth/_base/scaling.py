"""The units in which a matrix controller compares its variables. See docs/coupled.md."""

from typing import NamedTuple, Self

import numpy as np

from .checks import Array
from .systems import Matrices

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

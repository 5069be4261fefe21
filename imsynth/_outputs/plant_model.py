"""The model that separates a plant's measured outputs into its response and a disturbance."""

from __future__ import annotations

from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.conversion import checked
from .._base.systems import Evaluator, Matrices, System, signals
from .._channel.sampling import SLOWEST_POLE, realization, refuse_if_only_slow
from .._channel.signals import order_by_name
from .._records.roles import axis_labels

# A steady gain below this fraction of the same entry's gain at these points is only rounding, as a
# velocity's is. A limit on such an output would otherwise send z to 1e16.
_NO_GAIN = 1e-11
_POINTS = np.exp(1j * np.geomspace(1e-3, 3, 6))


class PlantModel(NamedTuple):
    """A stable discrete plant of any shape, with its steady gain and the names of its signals."""

    matrices: Matrices
    gain: Array
    dt: SampleTime
    inputs: list[str]
    outputs: list[str]

    @classmethod
    def of(cls, plant: System | ArrayLike, size: int) -> PlantModel:
        """The user's plant, which must have an input for each of z's `size` entries."""
        if isinstance(plant, control.InputOutputSystem):
            model = cls._of_system(checked("plant", plant))
        else:
            model = cls._of_matrix(plant, size)
        if len(model.inputs) != size:
            raise ValueError(
                f"plant needs an input, or a column, for each of z's {size} entries, and a row for "
                f"each output; got the shape {model.gain.shape}"
            )
        return model

    @classmethod
    def _of_matrix(cls, plant: ArrayLike, size: int) -> PlantModel:
        what = "plant, if it is not a StateSpace or a TransferFunction,"
        gain = np.array(checks.real_array(what, plant), order="C")
        if gain.ndim < 2:
            gain = gain.reshape((-1, 1) if size == 1 else (1, -1))
        if gain.ndim > 2 or not gain.size:
            raise ValueError(f"plant must be a matrix with entries, got the shape {gain.shape}")
        rows, columns = (
            names if not all(map(str.isdigit, names)) else signals(base, count)
            for names, base, count in zip(axis_labels(plant), "yz", gain.shape, strict=True)
        )
        return cls(Matrices.static(gain), gain, True, columns, rows)

    @classmethod
    def _of_system(cls, plant: System) -> PlantModel:
        matrices = realization("plant", plant).in_c_order()
        if len(matrices.A) and not plant.isdtime(strict=True):
            raise ValueError(
                f"plant must be discrete-time, got dt={plant.dt}. Sample a continuous one with "
                "plant.sample(dt), or pass plant.dcgain() if it settles within a step"
            )
        radius = np.abs(np.linalg.eigvals(matrices.A)).max(initial=0)
        refuse_if_only_slow("plant", radius)
        if radius > SLOWEST_POLE:
            raise ValueError(
                f"plant must be stable, but has a pole of modulus {radius:.6g}, so it has no "
                "steady state. Close a stabilizing loop first, and pass that from its setpoints"
            )
        gain = matrices.D + matrices.C @ _steady_states(matrices)
        peaks = np.abs(Evaluator(matrices).matrices(_POINTS)).max(axis=0)
        gain[np.abs(gain) < _NO_GAIN * peaks] = 0
        return cls(matrices, gain, plant.dt or True, plant.input_labels, plant.output_labels)

    def rest_state(self, z: Array) -> Array:
        """The state after z has been held for long."""
        return _steady_states(self.matrices) @ z

    def output_vector(self, what: str, value: ArrayLike) -> Array:
        """A value for each output, flattened and in the outputs' order."""
        count = len(self.outputs)
        array = checks.real_array(what, self.in_order(what, value, "outputs"))
        if array.shape != (count,) and not array.size == count == 1:
            raise ValueError(
                f"{what} must have an entry for each of the plant's {count} outputs, got the "
                f"shape {array.shape}"
            )
        return array.ravel()

    def in_order(self, what: str, value: Any, side: str) -> Any:
        """A pandas Series is paired by name with the "inputs" or the "outputs"."""
        if not hasattr(value, "to_frame"):
            return value
        labels, _ = axis_labels(value.to_frame())
        names = {f"the plant's {side}": getattr(self, side)}
        return np.asarray(value)[order_by_name(f"the entries of {what}", labels, names)]


def _steady_states(system: Matrices) -> Array:
    return np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)

"""The plant's relative uncertainty, as it shows outside the loop of an existing controller.

If the plant is (I + W Delta) P, the closed loop has a relative error of at most
|W S| / (1 - |W T|), where S and T are those of the loop around P. That holds on any circle outside
the loop's poles on which |W T| < 1.
"""

import numpy as np

from .._base.checks import Array
from .._base.systems import Evaluator, Matrices, largest_gains
from .members import Members, importance
from .weight import fit_weight

# The controller is read this far beside the real axis, since an integrator is infinite at 1.
_BESIDE = 1e-9


class ExistingLoop:
    """A controller, and the weight W of the plants that it controls."""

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
        # The added share leaves room between the angles, and keeps the weight's poles fast.
        return fit_weight(points, 1.01 * bounds + 0.05 * bounds.max(), importance(angles), 1.0)

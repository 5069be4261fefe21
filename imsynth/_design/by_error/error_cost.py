"""The error of a loop, and the cost of passing the cap on its sensitivity."""

import math

import numpy as np

from ..._base.checks import Array
from ..._base.quadrature import Panels, ratio
from ..._model.plant import channel_of
from .barrier import Expansion
from .cases import Cases
from .goal import Goal

# The search aims this far below the cap, since a penalty is always passed a little.
_CAP_MARGIN = 0.005
# The fictitious noise behind a channel, as a share of the least error. An algorithm can then
# amplify a stop band a hundred times at little cost. With less, no certificate survives its gain.
_SENSOR_NOISE = 1e-3


class ErrorCost:
    """The error and the cap, from the loop's values on the nodes of the unit circle.

    An algorithm whose poles all move could invert a stop band of the channel. `guarded` adds a
    fictitious noise behind the channel, which makes that cost something.
    """

    def __init__(self, goal: Goal, panels: Panels, guarded: bool = False) -> None:
        self.goal = goal
        self.weights = panels.weights
        self.cases = Cases(goal, panels.angles)
        self.motion = goal.motion.density(panels.angles) * self.weights
        self.noise = (goal.noise / self.cases.curvatures) ** 2 * self.weights
        channel = channel_of(goal.plant)
        if guarded and len(channel.poles):
            angles = np.append(panels.angles, goal.held)
            gains = np.abs(ratio(np.exp(1j * angles), channel.zeros, channel.poles))
            inverse = gains[len(self.weights) :].min() / gains[: len(self.weights)]
            power = goal.variance * (_SENSOR_NOISE * inverse / goal.q) ** 2
            self.noise = self.noise + power * self.weights

    def errors(self, S: Array) -> Array:
        """The mean square error in each case, from the sensitivities."""
        errors = np.abs(S) ** 2 @ self.motion
        if self.noise.any():
            errors += np.sum(self.noise * np.abs(S - 1) ** 2, axis=1)
        return errors

    def errors_of(self, G: Array) -> Array:
        """The same, from the loop."""
        return self.errors(1 / (1 - self.cases.for_error(G) * G))

    def of(self, G: Array) -> tuple[float, float]:
        """The logarithm of the worst error, and the cost of passing the cap."""
        return math.log(self.errors_of(G).max()), self.cap(G, 1.0, 0.0)[0]

    def cap(self, G: Array, penalty: float, softness: float) -> tuple[float, Expansion]:
        """The squared excess of log |S| over the cap, at each node's worst curvature.

        The excess is rounded off by `softness`, so that a Newton step sees the cap coming.
        """
        gains = self.cases.for_cap(G)
        room = math.log(self.goal.cap)
        S = 1 / (1 - gains * G)
        over = np.log(np.abs(S) + 1e-300) - room + _CAP_MARGIN * min(room, 1)
        rounded = np.hypot(over, softness * min(room, 1)) + 1e-300
        excess = (over + rounded) / 2
        weight = penalty * np.sqrt(self.weights)
        # The derivatives of the cost in log |S|.
        once = 2 * weight * excess**2 / rounded
        twice = once * (2 - over / rounded) / rounded
        log_size = Expansion(gains * S, np.zeros(1), (gains * S) ** 2 / 2)
        terms = Expansion(*(part.sum(axis=0) for part in log_size.through(once, twice)))
        return float(np.sum(weight * excess**2)), terms

"""White noise on either side of the channel, and the side on which the error is taken."""

import math
from typing import NamedTuple

from .._base import checks
from .._base.checks import PLACES, Array, Place
from .._channel.loop_channel import LoopChannel


class Noise(NamedTuple):
    """The RMS of the noise `ahead` of the channel and `behind` it, in the unit of the gradient.

    `at` is where the motion is given and the error is taken, or None if the user has not said.

    `nominal` is the curvature at which the plant is the channel C itself. At the curvature h the
    sensor reads (h / nominal) C z less the motion, and the gradient is `nominal` times that. It is
    0 if there is no plant, so that the motion is the optimizer's.
    """

    ahead: float = 0.0
    behind: float = 0.0
    at: Place | None = None
    nominal: float = 0.0

    @classmethod
    def of(cls, noise: float, sensor_noise: float, at: Place | None) -> "Noise":
        """From the user's arguments. A sensor's noise comes with the error that the sensor sees."""
        behind = checks.not_negative("sensor_noise", sensor_noise)
        if at is not None:
            checks.choice("at", at, PLACES)
        return cls(
            checks.not_negative("noise", noise), behind, at or ("sensor" if behind else None)
        )

    def around(self, channel: LoopChannel, low: float, high: float) -> "Noise":
        """The same, for a channel that is the plant at the geometric mean of these curvatures."""
        # A bare delay is a plant only if the motion is said to be at its sensor.
        is_plant = not (channel.is_direct if self.at else channel.is_pure_delay)
        return self._replace(nominal=math.sqrt(low * high) * (is_plant and self.at != "optimizer"))

    def times(self, factor: float) -> "Noise":
        """In another unit of the gradient."""
        return Noise(factor * self.ahead, factor * self.behind, self.at, factor * self.nominal)

    def plant_gain(self, curvatures: Array | float) -> Array | float:
        """The plant's gain over the channel's. z must move by that much less to meet the motion."""
        return curvatures / self.nominal if self.nominal else 1.0

    def error_gain(self, curvatures: Array | float) -> Array | float:
        """The same, as far as it lies between z and the error."""
        return self.plant_gain(curvatures) if self.at == "sensor" else 1.0

    @property
    def in_error(self) -> dict[int, float]:
        """The variance that reaches the error through `error_gain` T C**p / h, for each p."""
        shift = int(self.at == "sensor")
        variances = {shift: self.ahead**2, shift - 1: self.behind**2}
        return {power: variance for power, variance in variances.items() if variance}

    @property
    def in_command(self) -> dict[int, float]:
        """The same for z, wherever the error is taken."""
        variances = {0: self.ahead**2, -1: self.behind**2}
        return {power: variance for power, variance in variances.items() if variance}

    @property
    def motion_power(self) -> int:
        """The motion reaches z through T C**p / `plant_gain`. By default it is at the sensor."""
        return 0 if self.at == "optimizer" else -1

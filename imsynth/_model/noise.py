"""White noise on either side of the channel, and the side on which the error is taken."""

from typing import NamedTuple

from .._base import checks
from .._base.choices import PLACES, Place


class Noise(NamedTuple):
    """The RMS of the noise `ahead` of the channel and `behind` it, in the unit of the gradient.

    `at` is where the motion is given and the error is taken, or None if the user has not said.
    """

    ahead: float = 0.0
    behind: float = 0.0
    at: Place | None = None

    @classmethod
    def of(cls, noise: float, sensor_noise: float, at: Place | None) -> "Noise":
        """From the user's arguments. A sensor's noise comes with the error that the sensor sees."""
        behind = checks.not_negative("sensor_noise", sensor_noise)
        if at is not None:
            checks.choice("at", at, PLACES)
        return cls(
            checks.not_negative("noise", noise), behind, at or ("sensor" if behind else None)
        )

    def times(self, factor: float) -> "Noise":
        return Noise(factor * self.ahead, factor * self.behind, self.at)

    @property
    def in_error(self) -> dict[int, float]:
        """The variance that reaches the error through T C**p / h, for each power p."""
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
        """The motion reaches z through T C**p for this p. By default it is that at the sensor."""
        return 0 if self.at == "optimizer" else -1

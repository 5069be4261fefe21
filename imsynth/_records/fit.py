"""The report of a fit."""

import math
from dataclasses import dataclass, field

from .grid import duration


@dataclass(frozen=True)
class RecordFit:
    """What `ExosystemModel.from_data` found in a record.

    Attributes
    ----------
    frequencies : tuple of float
        The tones in rad/sample, in rising order.
    amplitudes : tuple of float
        The amplitude of each tone, as a root mean square over the columns.
    trend : int
        The degree of the polynomial part: 0 is a constant.
    residual_rms : float
        The root mean square of what the model leaves, in the record's units.
    unexplained : float
        That residual as a share of the variance, averaged over the columns.
    samples, gaps : int
        The number of rows on the even grid, and of missing values.
    widths : tuple of float
        For a tone that drifts, twice the standard deviation of its frequency, in rad/sample.
        For a steady one, 0.
    set_aside : tuple of str
        The spikes, sentinels, level shifts and rounding that were not taken for motion.
    step : float or None
        The time between rows, from the record's times or else from `dt`.
    unit : str
        That of `step`: "s" or "month" for dates, and "" for the user's own.
    read_as : str
        Which of a table's columns were read as the time and as signals. It is empty for an array.
    """

    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]
    trend: int
    residual_rms: float
    unexplained: float
    samples: int
    gaps: int
    widths: tuple[float, ...] = ()
    set_aside: tuple[str, ...] = ()
    step: float | None = None
    unit: str = ""
    read_as: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not self.widths:
            object.__setattr__(self, "widths", (0.0,) * len(self.frequencies))

    @property
    def periods(self) -> tuple[float, ...]:
        """The period of each tone, in the unit of `step`, or in samples if there is none."""
        return tuple(2 * math.pi / angle * (self.step or 1) for angle in self.frequencies)

    def __str__(self) -> str:
        tones = [
            f"tone at {angle:.6g} rad/sample (period {duration(period, self.unit)}), "
            f"amplitude {amplitude:.3g}"
            + (f", drifting over a width of {width:.2g}" if width else "")
            for angle, period, amplitude, width in zip(
                self.frequencies, self.periods, self.amplitudes, self.widths, strict=True
            )
        ]
        spacing = f" at steps of {duration(self.step, self.unit)}" if self.step else ""
        return "\n".join(
            [
                f"{self.samples} samples{spacing}, {self.gaps} missing",
                *([self.read_as] if self.read_as else []),
                *(f"set aside: {note}" for note in self.set_aside),
                f"trend of degree {self.trend}" if self.trend else "constant, no trend",
                *(tones or ["no tones"]),
                f"unexplained: {self.unexplained:.2%} of the variance, rms {self.residual_rms:.3g}",
            ]
        )

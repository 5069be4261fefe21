"""The measured response of a continuous plant, as a sampled loop sees it.

Behind a hold, the loop's response at an angle is the sum of the plant's at that angle and at each
that differs from it by a multiple of 2 pi. The sum has 32 such terms on each side.

Above the data, the plant keeps its last slope and phase lag, and falls at least as a first-order
lag does. Four copies of each member allow for a wrong extrapolation. They differ from it, at four
phases, by the size that a first-order lag would give the extrapolated terms.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn

# The sum runs over this many multiples on each side. Of a first-order lag it leaves out under 1%.
_MULTIPLES = 32
# The slope at the end of the data is read over one of these ratios of frequency. The first suits
# exact data, and the last noisy ones.
_BANDS = (1.1, 1.25, 1.6, 2.5)
_LEAST_POINTS = 5
# A gain that falls more slowly than this power of the frequency cannot be extrapolated. That does
# no harm below the second share of the gain in the two decades under the Nyquist frequency.
_LEAST_ROLL_OFF = 0.75
_NEGLIGIBLE = 0.01


class _End(NamedTuple):
    """An entry's last `value`, the powers of its `roll_off` with their `doubt`, and its `lag`."""

    value: complex
    roll_off: float
    doubt: float
    lag: float


class ContinuousResponse:
    """Data at angles in rad/sample, which may lie above pi."""

    def __init__(self, response: Measured) -> None:
        self._data = response
        angles, values = response
        self._top = float(angles[-1])
        ends = [_end(angles, entry) for entry in values.reshape(len(angles), -1).T]
        parts = (np.reshape(part, values.shape[1:]) for part in zip(*ends, strict=True))
        self._last, self._roll_off, self._doubt, self._lag = parts
        is_kept = angles <= math.pi * (1 + 1e-9)
        self.angles = np.minimum(angles[is_kept], math.pi)
        turns = 2 * math.pi * np.arange(-_MULTIPLES, _MULTIPLES + 1)
        self._aliases = angles[is_kept] + turns[:, None]

    def sampled(self, delay: float | Array) -> Measured:
        """The response behind a hold and a delay, which is one number or one for each entry."""
        late = np.exp(-1j * delay * self._aliases[..., None, None])
        return Measured(self.angles, np.sum(self._held * late, axis=0))

    @functools.cached_property
    def extrapolated(self) -> Array:
        """The size of the terms above the data, if the gain fell as slowly as a first-order lag's.

        Each entry has the phase of its last value.
        """
        frequencies = np.maximum(np.abs(self._aliases), self._top)
        sizes = (frequencies > self._top) * np.abs(self._hold) * self._top / frequencies
        return sizes.sum(axis=0)[:, None, None] * self._last

    @property
    def _hold(self) -> Array:
        return np.exp(-0.5j * self._aliases) * np.sinc(self._aliases / (2 * math.pi))

    @functools.cached_property
    def _held(self) -> Array:
        """The terms of the sum, indexed by multiple, angle, row and column."""
        frequencies = np.abs(self._aliases)
        interpolate = functools.partial(np.interp, frequencies, self._data.angles)
        known = np.apply_along_axis(interpolate, 0, self._data.values)
        above = np.maximum(frequencies, self._top)[..., None, None]
        beyond = self._last * _shape(above, self._top, np.maximum(self._roll_off, 1), self._lag)
        values = np.where(above > self._top, beyond, known)
        # Interpolation would merge points that were measured at one frequency.
        values[_MULTIPLES] = self._data.values[: len(self.angles)]
        values[:_MULTIPLES] = values[:_MULTIPLES].conj()
        return values * self._hold[..., None, None]

    def warn_if_level(self, name: str) -> None:
        """Warn if the data end before the gain falls."""
        angles, values = self._data
        in_band = values[(angles >= self.angles[-1] / 100) & (angles <= math.pi)]
        matters = np.abs(self._last) > _NEGLIGIBLE * np.abs(in_band).max(axis=(0, 2))[:, None]
        if np.any(matters & (self._roll_off + 2 * self._doubt < _LEAST_ROLL_OFF)):
            warn(
                f"the gain of {name} does not yet fall where its data end, so they do not show "
                "what aliases from above the Nyquist frequency, and the guarantee may not cover "
                "the plant. Measure to a higher frequency, or in the sampled loop, or give a model",
                GuaranteeWarning,
            )


def _shape(angles: Array, top: float, roll_off: float | Array, lag: float | Array) -> Array:
    """A response that is 1 at `top`, with a straight gain in a Bode plot and a constant lag."""
    return (top / angles) ** roll_off * np.exp(-1j * lag * (angles - top))


def _end(angles: Array, values: Array) -> _End:
    """How one entry ends, from the band over which its slope is most certain."""
    distinct = np.unique(angles[angles > 0])
    lowest = np.minimum(angles[-1] / np.array(_BANDS), distinct[-_LEAST_POINTS])
    ends = (_end_over(angles[angles >= low], values[angles >= low]) for low in lowest)
    return min(ends, key=lambda end: end.doubt)


def _end_over(angles: Array, values: Array) -> _End:
    """Straight lines through the logarithm of the gain, and through the phase."""
    top = angles[-1]
    gains = np.log(np.abs(values) + 1e-300)
    (roll_off, gain), covariance = np.polyfit(np.log(top / angles), gains, 1, cov=True)
    lag, phase = np.polyfit(top - angles, np.unwrap(np.angle(values)), 1)
    return _End(np.exp(gain + 1j * phase), roll_off, math.sqrt(covariance[0, 0]), lag)

"""Measured frequency responses: their unit, gaps and faults, and what sampling makes of them."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import control
import numpy as np

from .._base import checks
from .._base.angles import angle_per, describe_frequency, describe_range
from .._base.channel_set import Measured
from .._base.checks import Array, SampleTime, Unit
from .._base.errors import GuaranteeWarning, warn

# The data may leave this fraction of the band from 0 to the Nyquist frequency out, at either end.
MOST_AT_AN_END = 0.1
# Between two frequencies they may leave more, since a logarithmic grid ends in wide steps.
_MOST_BETWEEN = 1 / 3
_ROUNDING = 1e-9

# The numbers below trade missed faults against doubts of good data.
# `python -m benchmarks responses` counts both.

# The value at 0 or at the Nyquist frequency may differ from what its neighbours predict by this
# fraction, plus the second number of times the second differences of the third number of
# neighbours.
_END_FRACTION = 0.15
_END_BENDS = 3.0
_NEIGHBOURS = 16
# A phase is scrambled if the median of its third differences is above this, in radians, and above
# the second number of times that of the log of the gain. Noise makes the two alike. Random phase
# gives pi / 2.
_ROUGH_PHASE = 1.0
_ROUGHER = 3.0
# Over two octaves a lag loses at least the first number of dB, and no measurement reaches the
# second. Dynamics that lift a gain that high mostly multiply it by more than the third number.
_LEAST_DB = 6
_MOST_DB = 200
_MOST_GROWTH = 3
# Apart from a delay, a phase turns by less than the first number of radians, plus the second number
# of times the path of the log of the gain. It is followed only through steps below the third.
_MOST_TURN = 30
_TURN_BY_GAIN = 3
_MOST_STEP = 0.9 * math.pi
DATA_CONVENTION = (
    "The data must be gain * exp(1j * phase), with the gain not in dB, and the phase in radians "
    "and negative for a lag, so not conjugated. Those of a continuous plant need add_hold=True"
)

# The sum runs over this many multiples on each side. Of a first-order lag it leaves out under 1%.
_MULTIPLES = 32
# The slope at the end of the data is read over one of these ratios of frequency. The first suits
# exact data, and the last noisy ones.
_BANDS = (1.1, 1.25, 1.6, 2.5)
_LEAST_POINTS = 5
# A gain that falls more slowly than this power of the frequency cannot be extrapolated. That does
# no harm below the second fraction of the gain in the two decades under the Nyquist frequency.
_LEAST_ROLL_OFF = 0.75
_NEGLIGIBLE = 0.01


def measured_response(
    response: control.FrequencyResponseData,
    dt: SampleTime,
    unit: Unit | None = None,
    is_continuous: bool = False,
) -> Measured:
    """By default its frequencies are in rad/s, and an unspecified dt counts as 1.

    The response of a continuous plant may go on above the Nyquist frequency.
    """
    frequencies = checks.real_vector("a measured response's frequencies", response.omega)
    scale = angle_per(unit, dt) if unit else float(dt)
    angles = frequencies * scale
    values = np.moveaxis(np.array(response.frdata, complex), -1, 0)
    if not np.isfinite(values).all():
        first = frequencies[np.isfinite(values).all(axis=(1, 2)).argmin()]
        raise ValueError(
            "a measured response must be finite, but contains NaN or infinity at frequency "
            f"{first:.6g}; leave out that bin"
        )
    if (
        not unit
        and response.dt is True
        and dt != 1
        and frequencies.max() <= math.pi * (1 + _ROUNDING)
    ):
        _settle_unit(float(angles.max()), dt)
    if angles.min() < 0:
        raise ValueError(
            "a measured response must lie between 0 and the Nyquist frequency, but starts at "
            f"{frequencies.min():.6g} {unit or 'rad/s'}; leave out the negative frequencies"
        )
    is_above = angles > math.pi * (1 + _ROUNDING)
    if is_above.any() and not is_continuous:
        raise ValueError(
            f"a measured response must lie between 0 and the Nyquist frequency, "
            f"{math.pi / scale:.6g} {unit or 'rad/s'} for dt={dt}, but runs from "
            f"{frequencies.min():.6g} to {frequencies.max():.6g}; check the unit, give the models "
            "their sample time, or cut the data"
            + ". Channel takes the response of a continuous plant with add_hold=True"
            * (response.dt == 0)
        )
    order = np.argsort(angles, kind="stable")
    angles = np.where(is_above, angles, np.minimum(angles, math.pi))
    measured = Measured(angles[order], values[order])
    measured = without_bad_end(measured, 0.0, "frequency 0", "an offset of a signal")
    if not is_continuous:
        cause = "little but noise, or an alias"
        measured = without_bad_end(measured, math.pi, "the Nyquist frequency", cause)
    require_phase(measured.values, is_continuous or response.dt == 0)
    warn_if_misread(measured)
    return measured


def _settle_unit(highest: float, dt: SampleTime) -> None:
    """Data with no sample time may be in rad/sample. In rad/s they would end at `highest`."""
    doubt = (
        f"a measured response has dt=True, but the loop has dt={dt}, so its frequencies may be in "
        f"rad/sample or in rad/s. Give them in rad/s, as control.frd(values, omega, dt={dt})"
    )
    if not 1 - MOST_AT_AN_END <= highest / math.pi <= 1 + _ROUNDING:
        raise ValueError(doubt)
    warn(f"{doubt}. They were read as rad/s", GuaranteeWarning)


def warn_if_partial(responses: Sequence[Measured], dt: SampleTime, unit: Unit = "rad/s") -> None:
    """Warn about the first response that says nothing of a wide band."""
    for index, (angles, _) in enumerate(responses):
        edges = np.concatenate([[0], angles, [math.pi]])
        allowed = np.pad(np.full(len(angles) - 1, _MOST_BETWEEN), 1, constant_values=MOST_AT_AN_END)
        excess = np.diff(edges) / math.pi - allowed
        if excess.max() > _ROUNDING:
            widest = int(excess.argmax())
            gap = describe_range(edges[widest], edges[widest + 1], dt)
            may_be_hertz = unit == "rad/s" and float(angles[-1]) <= 0.5 + _ROUNDING
            warn(
                f"measured response {index} has no data {gap}, so the guarantee does not cover the "
                "plant in that band. Measure up to the Nyquist frequency, or list a model that has "
                "the plant's dynamics there"
                + ". If its frequencies are in hertz, multiply them by 2 pi, or give "
                'Channel unit="Hz"' * may_be_hertz,
                GuaranteeWarning,
            )
            return


def warn_if_unmeasured(
    responses: Sequence[Measured], harmonics: Sequence[float], dt: SampleTime
) -> None:
    """Warn about a harmonic beyond the data. No measurement reaches 0, so that is let pass."""
    for angles, _ in responses:
        low, high = angles[0] - _ROUNDING, angles[-1] + _ROUNDING
        if outside := [angle for angle in harmonics if angle and not low <= angle <= high]:
            warn(
                f"the harmonic at {describe_frequency(outside[0], dt)} lies outside the measured "
                f"band, which runs {describe_range(angles[0], angles[-1], dt)}. The loop has an "
                "infinite gain there, and is unstable if the plant's phase is not the model's",
                GuaranteeWarning,
            )
            return


def without_bad_end(response: Measured, end: float, name: str, cause: str) -> Measured:
    """Leave out the bin at the `end` of an FFT, unless its neighbours bear it out."""
    angles, values = response
    is_end = np.abs(angles - end) < 1e-12
    inward = values[~is_end][:: -1 if end else 1][:_NEIGHBOURS]
    if not is_end.any() or len(inward) < _NEIGHBOURS:
        return response
    bends = np.abs(np.diff(inward, 2, axis=0))
    scatter = _END_BENDS * np.maximum(bends[0], np.median(bends, axis=0))
    first, second = inward[:2]
    # One guess is a straight line. The other is the steady gain of a slow lag through `first`.
    of_a_lag = np.abs(first) ** 2 / np.where(first.real, first.real, np.inf)
    guesses = np.array([2 * first - second, of_a_lag])[:, None]
    of_the_row = np.abs(first).max(axis=1, keepdims=True)
    allowed = scatter + _END_FRACTION * np.maximum(np.abs(guesses), of_the_row)
    if (np.abs(values[is_end] - guesses) <= allowed).any(axis=0).all():
        return response
    warn(
        f"the bin at {name} of a measured response was left out, since it does not continue its "
        f"neighbours: its gain is {np.abs(values[is_end]).max():.3g}, and that of the next is "
        f"{np.abs(first).max():.3g}. In an FFT that bin often holds {cause}",
        GuaranteeWarning,
    )
    return Measured(angles[~is_end], values[~is_end])


def require_phase(values: Array, may_be_continuous: bool) -> None:
    """Refuse data whose phase is missing or scrambled."""
    is_real = np.abs(values.imag).max() <= 1e-9 * np.abs(values).max()
    varies = np.ptp(values.real, axis=0).max() > _END_FRACTION * np.abs(values).max()
    # A continuous plant with no damping, such as an inertia, has a real response that is negative.
    if is_real and varies and not (may_be_continuous and values.real.min() < 0):
        raise ValueError(
            "a measured response has no phase: its values are real, as magnitudes are, and yet "
            f"they change with the frequency. {DATA_CONVENTION}"
        )
    if len(values) < 2 * _NEIGHBOURS:
        return
    differences = np.diff(np.log(np.where(values, values, 1)), 3, axis=0)
    of_gain = np.median(np.abs(differences.real), axis=0)
    of_phase = np.median(np.abs(np.angle(np.exp(1j * differences.imag))), axis=0)
    if np.any(of_phase > np.maximum(_ROUGH_PHASE, _ROUGHER * of_gain)):
        raise ValueError(
            "the phase of a measured response jumps from one frequency to the next, while its gain "
            "is smooth, so noise is not the cause. The phase may be in degrees, or the input and "
            f"the output may not have been recorded together. {DATA_CONVENTION}"
        )


def warn_if_misread(response: Measured) -> None:
    """Warn of a gain in dB or a phase in degrees, which a stable model may well fit."""
    angles, values = response
    entries = values.reshape(len(angles), -1).T
    if len(angles) < 2 * _NEIGHBOURS:
        return
    if all(_looks_like_decibels(angles, np.abs(entry)) for entry in entries):
        sign = "gain of a measured response creeps up at high frequencies, as negative dB do"
    elif any(_looks_like_degrees(angles, entry) for entry in entries):
        sign = "phase of a measured response turns far more than its gain and a delay explain"
    else:
        return
    warn(f"the {sign}. {DATA_CONVENTION}", GuaranteeWarning)


def _looks_like_decibels(angles: Array, gains: Array) -> bool:
    octaves = angles[-1] * np.geomspace([1 / 8, 1 / 2], [1 / 4, 1], _NEIGHBOURS)
    lower, upper = np.median(np.interp(octaves, angles, gains), axis=0)
    return bool(lower + _LEAST_DB < upper < min(_MOST_GROWTH * lower, _MOST_DB))


def _looks_like_degrees(angles: Array, values: Array) -> bool:
    phases = np.unwrap(np.angle(values))
    if np.abs(np.diff(phases)).max() > _MOST_STEP:
        return False
    line = np.interp(angles, angles[[0, -1]], phases[[0, -1]])
    path = np.abs(np.diff(np.log(np.abs(values) + 1e-300))).sum()
    return bool(np.ptp(phases - line) > _MOST_TURN + _TURN_BY_GAIN * path)


class _End(NamedTuple):
    """An entry's last `value`, the powers of its `roll_off` with their `doubt`, and its `lag`."""

    value: complex
    roll_off: float
    doubt: float
    lag: float


class ContinuousResponse:
    """Data at angles in rad/sample, which may lie above pi.

    Behind a hold, the loop's response at an angle is the sum of the plant's at that angle and at
    each that differs from it by a multiple of 2 pi. The sum has 32 such terms on each side.

    Above the data, the plant keeps its last slope and phase lag, and falls at least as a
    first-order lag does. Four copies of each member allow for a wrong extrapolation. They differ
    from it, at four phases, by the size that a first-order lag would give the extrapolated terms.
    """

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

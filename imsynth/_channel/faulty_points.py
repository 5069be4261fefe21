"""Faults that show in the points of a measured response, before any model is fitted."""

import numpy as np

from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.errors import GuaranteeWarning, warn

# The numbers below trade missed faults against doubts of good data.
# `python -m benchmarks responses` counts both.

# The value at 0 or at the Nyquist frequency may differ from what its neighbours predict by this
# share, plus the second number of times the second differences of the third number of neighbours.
_END_SHARE = 0.15
_END_BENDS = 3.0
_NEIGHBOURS = 16
# A phase is scrambled if the median of its third differences is above this, in radians, and above
# the second number of times that of the log of the gain. Noise makes the two alike. Random phase
# gives pi / 2.
_ROUGH_PHASE = 1.0
_ROUGHER = 3.0
DATA_CONVENTION = (
    "The data must be gain * exp(1j * phase), with the gain not in dB, and the phase in radians "
    "and negative for a lag, so not conjugated. Those of a continuous plant need add_hold=True"
)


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
    allowed = scatter + _END_SHARE * np.maximum(np.abs(guesses), of_the_row)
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
    varies = np.ptp(values.real, axis=0).max() > _END_SHARE * np.abs(values).max()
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

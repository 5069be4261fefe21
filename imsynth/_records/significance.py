"""Whether a term of a model stands out from the noise at its own frequency."""

import math

import numpy as np
import scipy.stats

from .._base.angles import is_real
from .._base.checks import Array
from .regression import Regression, Terms

EXACT = 1e-11
_FALSE_ALARM = 1e-3
# The noise is read from this many bins on each side, or this share of the root of the length if
# that is more. A wider window is steadier, and a narrower one follows coloured noise.
_LEAST_BINS = 8
_BINS_BY_ROOT = 0.75
# A bin above this many times the median holds a tone that is not fitted yet, and is not noise.
_TONE_OVER_MEDIAN = 25
# A tone that has been fitted has taken the noise out of this many bins.
_BINS_TAKEN = 1.5


def half_width(length: int) -> int:
    """How many bins on each side of a frequency estimate the noise there."""
    return max(_LEAST_BINS, round(_BINS_BY_ROOT * math.sqrt(length)))


def noise_at(regression: Regression, terms: Terms, angle: float) -> tuple[Array, Array]:
    """The level of each column's residual around an angle, and how many bins it rests on."""
    power = regression.power(regression.residual(terms))[2:]
    half = half_width(len(regression.values))
    # The periodogram has a value at every half bin, from the first whole one on.
    angles = (np.arange(len(power)) / 2 + 1) * regression.bin
    distance = np.abs(angles - angle) / regression.bin
    low = angle < half * regression.bin
    # A drifting tone has taken the noise out of its band.
    for drift in terms.drifts:
        inside = (angles > drift.band[0]) & (angles < drift.band[1])
        distance[inside & (distance > 4)] = np.inf
    near = power[distance <= half]
    quiet = near <= _TONE_OVER_MEDIAN * np.median(near, axis=0)
    neighbours = np.sum(np.abs(terms.tones - angle) <= half * regression.bin)
    fitted = _BINS_TAKEN * neighbours + low * terms.trend / 2
    bins = np.maximum(quiet.sum(axis=0) / 2 - fitted, 1)
    noise = (near * quiet).sum(axis=0) / 2 / bins
    # In red noise the floor climbs towards frequency 0, where the window is one-sided.
    if low:
        noise = np.maximum(noise, power[np.argsort(distance)[2:10]].mean(axis=0))
    return noise + len(regression.values) * EXACT**2, bins


def is_significant(
    regression: Regression, terms: Terms, without: Terms, angle: float, tries: int
) -> bool:
    """An F test of the model's term at `angle`, against the noise there.

    `without` is the model that lacks the term, and `tries` the number of places it was sought in.
    """
    freedom = 1 if is_real(angle) else 2
    noise, bins = noise_at(regression, terms, angle)
    explained = (regression.residual(without) ** 2 - regression.residual(terms) ** 2).sum(axis=0)
    chances = scipy.stats.f.sf(explained / freedom / noise, freedom, 2 * bins)
    return bool(chances.min() * len(chances) * tries < _FALSE_ALARM)

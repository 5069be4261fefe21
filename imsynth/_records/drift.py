"""Follow a tone whose frequency or amplitude wanders, by complex demodulation."""

import math
from typing import NamedTuple

import numpy as np
import scipy.signal

from .._base.checks import Array

# A track is a tone if its amplitude varies by less than this share.
_STEADY = 0.2
# Its bandwidth doubles until that explains less than this share more of the tone's power.
_LEAST_GAIN = 0.01
# It drifts if its phase varies this many times as much as its amplitude, and this many times as
# much as noise in its band would make it.
_PHASE_OVER_AMPLITUDE = 3
_PHASE_OVER_NOISE = 20


class Drift(NamedTuple):
    """A wandering tone. Its real and imaginary `track` span it, and have a mean square of 1/2."""

    track: Array
    angle: float
    width: float
    band: tuple[float, float]


def drifting_tone(column: Array, seen: Array, angle: float) -> Drift | None:
    """The tone near `angle`, if its phase wanders far more than its amplitude does.

    That tells drift from noise and from a second tone nearby, which both move the two alike.
    """
    room = min(angle, math.pi - angle) * len(column) / (2 * math.pi)
    bins = 2
    before = None
    while bins <= room / 3:
        track = _demodulated(column, seen, angle, bins)
        left = np.sum((column - track.real)[seen] ** 2)
        size = np.abs(track[seen])
        steady = size.std() < _STEADY * size.mean()
        if steady and before is not None and before - left < _LEAST_GAIN * np.sum(size**2):
            phase = scipy.signal.detrend(np.unwrap(np.angle(track)))[seen]
            noise = _noise_near(column - track.real, seen, angle, bins)
            wander = np.sum(size**2) / 2 * phase.var()
            is_phase = phase.std() > _PHASE_OVER_AMPLITUDE * size.std() / size.mean()
            if is_phase and wander > _PHASE_OVER_NOISE * bins * noise:
                return _described(track, seen, bins)
            return None
        bins = 2 * bins
        before = left if steady else None
    return None


def merged_tone(column: Array, seen: Array, angles: Array) -> Drift:
    """One wandering tone in place of several that crowd together."""
    bins = 3 + np.ptp(angles) * len(column) / (2 * math.pi)
    track = _smoothed_at(column, seen, angles.mean() * np.arange(len(column)), bins)
    return _described(track, seen, bins)


def _smoothed_at(column: Array, seen: Array, phase: Array, bins: float) -> Array:
    """The analytic signal along a carrier, with its envelope smoothed to about `bins` cycles."""
    spread = len(column) / (2 * math.pi * bins)
    kernel = scipy.signal.windows.gaussian(2 * math.ceil(4 * spread) + 1, spread)
    carrier = np.exp(1j * phase)
    sums, image, weight = (
        scipy.signal.fftconvolve(part * seen, kernel, "same")
        for part in (column * carrier.conj(), carrier.conj() ** 2, np.ones(len(column)))
    )
    # A local least-squares fit, since at an end or a gap the image at twice the frequency stays.
    weight = weight + 1e-6 * kernel.sum()
    return 2 * (weight * sums - image * sums.conj()) / (weight**2 - np.abs(image) ** 2) * carrier


def _demodulated(column: Array, seen: Array, angle: float, bins: float) -> Array:
    """Each pass follows the phase of the last, which takes out the bias of the smoothing."""
    time = np.arange(len(column))
    phase = angle * time
    for _ in range(4):
        track = _smoothed_at(column, seen, phase, bins)
        turn = np.unwrap(np.angle(track * np.exp(-1j * phase))[seen])
        phase = phase + np.interp(time, time[seen], turn)
    return track


def _noise_near(residual: Array, seen: Array, angle: float, bins: float) -> float:
    """The level of the spectrum just outside the band."""
    power = np.abs(np.fft.rfft(residual * seen)) ** 2 / seen.sum()
    distance = np.abs(np.arange(len(power)) - angle * len(residual) / (2 * math.pi))
    return float(np.median(power[(distance > 2 * bins) & (distance < 4 * bins + 8)]) / math.log(2))


def _described(track: Array, seen: Array, bins: float) -> Drift:
    track = track / np.sqrt(np.mean(np.abs(track[seen]) ** 2))
    pairs = seen[1:] & seen[:-1] if (seen[1:] & seen[:-1]).any() else seen[1:]
    before, after = track[:-1][pairs], track[1:][pairs]
    angle = float(np.angle(np.vdot(before, after)))
    spread = float(np.sqrt(np.mean(np.abs(after - before * np.exp(1j * angle)) ** 2)))
    half_width = 3 * spread + 2 * bins * 2 * math.pi / len(track)
    return Drift(track, angle, 2 * spread, (angle - half_width, angle + half_width))

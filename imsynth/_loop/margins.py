"""Gain, phase, delay and disk margins, at the worst constant curvature.

python-control's routines take one curvature, and most of them pass through polynomials, which a
design of high order does not survive. So the margins are read off the sensitivity S at the least
curvature, which is bounded and gives the loop at every other: G = (S - 1) / (low * S).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.grids import dips
from .._base.progress import watched
from .closed_loops import MatrixLoops
from .disk_margins import disk_margins
from .loop_response import LoopResponse, mirrored, real_crossings, where_zero

# A loop that is stable over this factor in gain is taken to be so for any.
_BOUNDLESS = 1e6
# So many of the least local minima of a margin are refined, and so often.
_CANDIDATES = 8
_ZOOMS = 3


@dataclass(frozen=True)
class Margins:
    """How much the loop may change before it goes unstable on some quadratic of the class.

    Each margin is the worst over the constant curvatures from mu to L, and over the members of a
    set of channels. The change acts alike on every variable. An unstable loop has margins of 0.
    Margins are numerical, and are not part of the certificate.

    A matrix controller has disk margins. Each variable may then change in its own way, at the
    channel's inputs or at its outputs. The gain and the phase are those that the disk holds, and
    the delay is a lower bound.

    Attributes
    ----------
    gain : float
        The factor by which the loop's gain may rise: 1.1 is a margin of 10%.
    gain_reduction : float
        The factor by which it may fall: 2 allows half the gain. It is often infinite.
    phase : float
        The phase margin in degrees.
    delay : float
        The further delay that the sampled loop can take, in steps: its phase margin over the
        crossover frequency, and at most 1 if its gain reaches 1 at the Nyquist frequency. The loop
        takes every whole number of steps below it. It does not say what part of a step does to a
        continuous plant, whose sampled gain then changes too.
    disk : float
        The balanced disk margin, ``1 / max |S - 1/2|``, as in `control.disk_margins`.

    References
    ----------
    P. Seiler, A. Packard and P. Gahinet, "An introduction to disk margins", IEEE Control Systems
    Magazine 40(5), 2020.

    Examples
    --------
    >>> from imsynth import analyze, gradient_descent
    >>> round(analyze(gradient_descent(1, 10), 1, 10).margins.gain, 6)
    1.1
    """

    gain: float
    gain_reduction: float
    phase: float
    delay: float
    disk: float


# Candidates for a margin, and the angle at which each lies.
_Search = Callable[[LoopResponse, Array, Array], tuple[Array, Array]]


@watched("margins")
def margins_of(response: LoopResponse) -> Margins:
    """The margins of a loop."""
    if not response.is_stable:
        return Margins(0.0, 0.0, 0.0, 0.0, 0.0)
    if isinstance(response.loops, MatrixLoops):
        disk, delay = disk_margins(response.loops, response.fine_angles())
        gain = (2 + disk) / (2 - disk) if disk < 2 else math.inf
        return Margins(gain, gain, math.degrees(2 * math.atan(disk / 2)), delay, disk)
    angles = mirrored(response.fine_angles())
    with np.errstate(all="ignore"):
        loci = response.loci(angles)
        gain, reduction, phase, delay, disk = (
            _least(search, response, angles, loci)
            for search in (_rises, _falls, _phases, _delays, _disks)
        )
    if _is_high_at_nyquist(response):
        delay = min(delay, 1.0)
    gain, reduction = (math.inf if factor > _BOUNDLESS else factor for factor in (gain, reduction))
    return Margins(gain, reduction, math.degrees(phase), delay, disk)


def _least(
    search: _Search, response: LoopResponse, angles: Array, loci: Array, zooms: int = _ZOOMS
) -> float:
    """The least candidate. Each that may be it is refined on ever finer grids around it."""
    values, where = search(response, angles, loci)
    least = np.full(len(angles) + 1, np.inf)
    np.fmin.at(least, np.searchsorted(angles, where), values)
    if not zooms or least.min() == math.inf:
        return float(least.min())
    refined = []
    lowest = dips(least, _CANDIDATES if zooms == _ZOOMS else 1)
    for index in lowest[np.isfinite(least[lowest])]:
        finer = np.linspace(angles[max(index - 2, 0)], angles[min(index + 1, len(angles) - 1)], 32)
        found = _least(search, response, finer, response.loci(finer), zooms - 1)
        refined.append(found if found < math.inf else least[index])
    return float(min(refined))


def _rises(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    curvatures, where = real_crossings(response, angles, loci)
    return np.where(curvatures > response.low, curvatures / response.high, np.inf), where


def _falls(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    curvatures, where = real_crossings(response, angles, loci)
    below = (curvatures > 0) & (curvatures < response.low)
    return np.where(below, response.low / curvatures, np.inf), where


def _crossovers(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    """The loop's phase and the angle, wherever some curvature gives it a gain of 1."""
    kappa = response.high / response.low
    at_low = np.abs(loci - 1) - np.abs(loci)
    at_high = kappa * np.abs(loci - 1) - np.abs(loci)
    rows, columns = np.nonzero((at_low <= 0) & (at_high >= 0))
    found = [where_zero(at_low, angles, loci), where_zero(at_high, angles, loci)]
    found.append((loci[rows, columns], angles[columns]))
    values, where = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return np.angle((values - 1) / values), where


def _phases(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    phases, where = _crossovers(response, angles, loci)
    return np.abs(phases), where


def _delays(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    """A loop in z**N repeats each crossover, and its mirror image, all the way up to Nyquist."""
    phases, where = _crossovers(response, angles, loci)
    period = response.period
    delays = np.full(len(where), np.inf)
    for sign in (1, -1):
        turns = np.floor((period * math.pi - sign * where) / (2 * math.pi))
        highest = (2 * math.pi * turns + sign * where) / period
        lags = (sign * phases) % (2 * math.pi)
        delays = np.where(highest > 0, np.minimum(delays, lags / highest), delays)
    return delays, where


def _is_high_at_nyquist(response: LoopResponse) -> bool:
    """Whether the loop's gain reaches 1 there. One step then turns its sign, and it is unstable."""
    loci = response.loci(np.array([math.pi * (response.period % 2)]))
    return bool(np.any(response.high * np.abs(loci - 1) >= response.low * np.abs(loci)))


def _disks(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    """|S - 1/2| is largest at an end, or at the curvature that gives the loop a gain of 1."""
    kappa = response.high / response.low
    unit = np.clip(np.abs(loci) / np.abs(loci - 1), 1, kappa)
    peaks = [np.abs(loci / (loci - share * (loci - 1)) - 0.5) for share in (1, unit, kappa)]
    return 1 / np.max(peaks, axis=(0, 1)), angles

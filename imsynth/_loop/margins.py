"""Gain, phase, delay and disk margins, at the worst constant curvature.

python-control's routines take one curvature, and most of them pass through polynomials, which a
design of high order does not survive. So the margins are read off the sensitivity S at the least
curvature, which is bounded and gives the loop at every other: G = (S - 1) / (low * S).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import slycot

from .._base.checks import Array
from .._base.grids import curvature_grid, dips, lowest_dips
from .._base.progress import advance, watched
from .._base.systems import largest_gains
from .closed_loops import MatrixLoops
from .loop_response import LoopResponse, mirrored, real_crossings, where_zero

# A loop that is stable over this factor in gain is taken to be so for any.
_BOUNDLESS = 1e6
# So many of the least local minima of a margin are refined, and so often.
_CANDIDATES = 8
_ZOOMS = 3

_BALANCINGS = 8
# The structured singular value is found at no more than this many of the highest bounds on it, and
# only at those above this fraction of its peak. The grid is fine enough to hide no peak below that.
_MOST_REFINED = 300
_NEAR_PEAK = 0.97
# So many of the worst frequencies are refined, and so often.
_DIPS = 6
_MATRIX_ZOOMS = 5
# The worst curvature is sought on a grid of so many, whose spacing is then halved so often.
_CURVATURES = 5
_HALVINGS = 5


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
        disk, delay = _disk_margins(response.loops, response.fine_angles())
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


def _disk_margins(loops: MatrixLoops, fine_angles: Array) -> tuple[float, float]:
    """The disk margin and a delay: the worst over the two sides, curvatures and members.

    They come from the structured singular value of S - I/2, as those of `control.disk_margins` do.
    """
    angles = np.concatenate([[0], fine_angles, [math.pi]])
    disk = _least_over_angles(functools.partial(_matrix_disks, loops), angles)
    return disk, _least_over_angles(functools.partial(_matrix_delays, loops), angles[1:])


def _least_over_angles(margin: Callable[[Array], Array], angles: Array) -> float:
    """The least of a margin over frequency, between these angles too."""
    values = margin(angles)
    return float(
        min(values.min(), margin(lowest_dips(margin, angles, values, _DIPS, _MATRIX_ZOOMS)).min())
    )


def _matrix_disks(loops: MatrixLoops, angles: Array) -> Array:
    """The disk margin at each angle. Where it is far from the least, this is a lower bound."""
    matrices, bounds = _shifted(loops, angles, 0.5)
    blocks, kinds = np.ones(loops.size, int), np.full(loops.size, 2)
    # A curvature that was clipped to an end repeats that end's matrix.
    sizes, firsts, places = np.unique(bounds, return_index=True, return_inverse=True)
    peak = 0.0
    for index in np.arange(len(sizes))[::-1][:_MOST_REFINED]:
        if sizes[index] <= _NEAR_PEAK * peak:
            break
        advance("the disk margin")
        matrix = matrices[np.unravel_index(firsts[index], bounds.shape)]
        sizes[index] = slycot.ab13md(matrix, blocks, kinds)[0]
        peak = max(peak, sizes[index])
    return 1 / sizes[places.reshape(bounds.shape)].max(axis=0)


def _matrix_delays(loops: MatrixLoops, angles: Array) -> Array:
    """A delay that the loop can take at each angle."""
    balanced, complementary = (_shifted(loops, angles, by)[1].max(axis=0) for by in (0.5, 1))
    # Where the disk reaches 2, it holds a half plane, and a delay that is longer may still do.
    phases = 2 * np.arctan(1 / (2 * balanced))
    # A delay changes the loop by at most twice the sine of half its phase.
    by_small_gain = 2 * np.arcsin(np.minimum(1 / (2 * complementary + 1e-300), 1))
    return np.where(complementary < 0.5, np.inf, np.maximum(phases, by_small_gain)) / angles


def _shifted(loops: MatrixLoops, angles: Array, shift: float) -> tuple[Array, Array]:
    """S - shift I, and a bound on its structured singular value, indexed by case and angle.

    A case is a side of the channel, a member, and a curvature. At each angle the curvatures close
    in on the one with the highest bound.
    """
    low, high = loops.low, loops.high
    trials = np.outer(curvature_grid(low, high, _CURVATURES), np.ones(len(angles)))
    spacing = (high / low) ** (1 / (_CURVATURES - 1))
    matrices, bounds, tried = [], [], []
    for _ in range(_HALVINGS + 1):
        for both in loops.sensitivities(angles, trials[..., None, None]):
            matrices.append(both - shift * np.eye(loops.size))
            bounds.append(largest_gains(_balanced(matrices[-1])))
        tried += list(trials)
        worst = np.choose(np.max(bounds, axis=1).argmax(axis=0), tried)
        spacing = math.sqrt(spacing)
        trials = np.clip([worst / spacing, worst * spacing], low, high)
    return np.concatenate(matrices), np.concatenate(bounds)


def _balanced(matrices: Array) -> Array:
    """Osborne's diagonal scaling, whose largest gain is a close bound on the structured one."""
    squares = np.abs(matrices) ** 2 + 1e-30
    scales = np.ones(matrices.shape[:-1])
    for _ in range(_BALANCINGS):
        scaled = squares * scales[..., None] / scales[..., None, :]
        scales *= (scaled.sum(axis=-2) / scaled.sum(axis=-1)) ** 0.4
    return matrices * np.sqrt(scales[..., None] / scales[..., None, :])

"""Place the rows of a record on an even grid of time."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize

from .._base.checks import Array
from .clocks import Clock

# How far an interval may be from a whole number of steps: with a logger's jitter, and on a grid
# that is otherwise exact.
_JITTER = 0.25
_STRAY = 0.1
_MOST_GAPS = 100
# A counter has started again if it lands within this fraction of its fall from its first value.
_NEAR_START = 0.1
# Stamps to a hundredth or finer may be rounded. Coarser ones, such as seconds, are taken as exact.
_TICKS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# Rounding shows as a pattern, which must repeat this often to be told from a few missing rows.
_REPEATS = 8
# The longest record, in ticks, whose spectrum is searched for that pattern.
_MOST_TICKS = 20_000_000


class Grid(NamedTuple):
    """The place of each row, and the grid's step in `unit`: "s", "month", or "" for the user's."""

    places: Array
    step: float
    unit: str


def grid_of(clock: Clock, rows: Array) -> Grid:
    """Sort these rows and find the gaps, or name the row that prevents it."""
    elapsed = clock.readings[0]
    if len(untimed := rows[~np.isfinite(elapsed[rows])]):
        raise ValueError(f"{clock.row(untimed[0])} of the record has no time")
    if not clock.unit:
        _refuse_rollover(clock, rows)
    order = rows[np.argsort(elapsed[rows], kind="stable")]
    if clock.is_daily and np.ptp(np.sign(np.diff(order))):
        raise ValueError(
            "the record's times have no date and are not in order, as when they pass midnight"
        )
    if len(repeats := np.flatnonzero(np.diff(elapsed[order]) == 0)):
        first, second = order[repeats[0] :][:2]
        raise ValueError(
            f"the record has duplicate times: {clock.row(second)} repeats row {first}. Drop or "
            "average such rows, give local times their zone, or unstack several series into columns"
        )
    scales = [(reading[order], clock.unit) for reading in clock.readings]
    if clock.dates is not None and (months := _months(clock.dates[order])) is not None:
        scales.insert(0, (months, "month"))
    fits = [(*_steps(times, clock.counts_ticks), unit) for times, unit in scales]
    counts, step, stray, unit = next((fit for fit in fits if not fit[2].any()), fits[0])
    if stray.any():
        # A row that is off spoils the steps on both its sides, unless it is the first.
        at = int(stray.argmax())
        row = order[at + 1 if at or stray[1] else 0]
        raise ValueError(
            f"{clock.row(row)} of the record is off the grid of even steps of "
            f"{duration(step, unit)}; drop it, or resample the record"
        )
    if counts.sum() > _MOST_GAPS * len(order):
        raise ValueError(
            f"{clock.row(order[counts.argmax() + 1])} of the record comes {counts.max():.0f} steps "
            "after the one before, so the record would be nearly all gaps; correct it, or split"
        )
    places = np.empty(len(elapsed), int)
    places[order] = np.append(0, np.cumsum(counts))
    return Grid(places[rows], step, unit)


def _refuse_rollover(clock: Clock, rows: Array) -> None:
    """A counter that starts again must not be sorted, since that would put its end first."""
    counts = clock.readings[0][rows] + clock.origin
    if np.median(np.diff(counts)) < 0:
        rows = rows[::-1]
        counts = counts[::-1]
    steps = np.diff(counts)
    back = np.flatnonzero(steps < 0)
    if not 0 < len(back) < len(steps) / 4:
        return
    before, after = counts[back], counts[back + 1]
    # It starts again near 0, or, if it is signed, as far below 0 as it was above.
    from_start = np.minimum(np.abs(after), np.abs(after + before))
    starts_again = from_start < _NEAR_START * (before - after)
    # Two parts of one log in the wrong order join with no gap. So does a counter's whole turn.
    step = np.median(steps)
    joins = len(back) == 1 and 0 < counts[0] - counts[-1] < 1.5 * step
    is_whole_turn = math.log2(before[0] - after[0] + max(step, 0)) % 1 == 0
    if starts_again.all() and (is_whole_turn or not joins):
        raise ValueError(
            f"the record's times go back from {clock.row(rows[back[0]])} to "
            f"{clock.row(rows[back[0] + 1])}, as a counter does that rolls over or restarts. "
            "Unwrap it, as with numpy.unwrap(times, period=2**16) on floats, or sort the rows if "
            "they are only out of order"
        )


def is_even(distinct: Array) -> bool:
    """Whether rising numbers are an even grid, with fewer gaps than rows."""
    if len(distinct) < 3:
        return True
    counts, _, stray = _steps(distinct, counts_ticks=True)
    return bool(not stray.any() and np.median(counts) <= 2)


def _months(dates: Array) -> Array | None:
    """The month of each row, if each has its own and lies on about the same day of it."""
    if dates[1] - dates[0] < np.timedelta64(27, "D"):
        return None
    months = dates.astype("datetime64[M]")
    days = (dates - months) / np.timedelta64(1, "D")
    is_monthly = np.diff(months).min() >= 1 and np.ptp(days) < 4
    return months.astype(int) if is_monthly else None


def _steps(times: Array, counts_ticks: bool) -> tuple[Array, float, Array]:
    """The number of steps in each interval, the step, and which intervals are off the grid."""
    intervals = np.diff(times)
    # With many rows missing, the usual interval is several steps; a stray row makes a short one.
    short = np.quantile(intervals, 0.15, method="lower")
    if not short > 0:
        return intervals, 1.0, intervals <= 0
    for tick in (1.0, *_TICKS) if counts_ticks else _TICKS:
        if 0.9 < short / tick < 1000 and (counts := _unrounded(intervals / tick)) is not None:
            return counts, float(intervals.sum() / counts.sum()), counts < 1
    singles = intervals[(intervals > 0.7 * short) & (intervals < 1.6 * short)]
    exact = np.mean(np.abs(singles / np.median(singles) - 1) < 1e-3) > 0.8
    step = float(np.median(singles) if exact else singles.mean())
    counts = np.maximum(np.round(intervals / step), 1)
    step = step if exact else float(intervals.sum() / counts.sum())
    return counts, step, np.abs(intervals / step - counts) >= (_STRAY if exact else _JITTER)


def _unrounded(intervals: Array) -> Array | None:
    """The steps in each interval, if the stamps are an even grid that was rounded to whole ticks.

    A step of 4/3 ticks gives the intervals 1, 2, 1, and so on. Missing rows would do that too, but
    not so evenly.
    """
    ticks = np.round(intervals)
    least = ticks.min()
    if least < 1 or not np.any(ticks == least + 1) or np.abs(intervals - ticks).max() > 1e-2:
        return None
    stamps = np.append(0, np.cumsum(ticks))
    step = ticks[ticks <= least + 1].mean()
    places = np.arange(len(stamps), dtype=float)
    if least > 3:
        places = np.append(0, np.cumsum(np.round(ticks / step)))
    elif not _is_rounded(stamps, places) and stamps[-1] < _MOST_TICKS:
        places = _places(stamps, max(0.9 / step, 1 / (least + 1)), min(1.1 / step, 1 / least))
    counts = np.diff(places)
    # With intervals of one tick, the other reading is an exact grid with these many gaps.
    gaps = np.sum(ticks > 1)
    explained = least > 1 or np.sum(counts > 1) <= min(gaps / 2, gaps - _REPEATS)
    return counts if explained and counts.min() >= 1 and _is_rounded(stamps, places) else None


def _is_rounded(stamps: Array, places: Array) -> bool:
    """Whether the stamps lie within half a tick of a line, with some allowance for its fit."""
    places = places - places.mean()
    slope = places @ stamps / (places @ places)
    return bool(np.ptp(stamps - slope * places) < 1.2)


def _places(stamps: Array, slowest: float, fastest: float) -> Array:
    """The nearest places on a grid whose rows per tick lie in this range.

    Its rate is the strongest line in the spectrum of the stamps, which missing rows do not move.
    """
    length = scipy.fft.next_fast_len(2 * int(stamps[-1]) + 2)
    train = np.bincount(stamps.astype(int)).astype(np.float32)
    lines = np.abs(scipy.fft.fft(train - train.mean(), length))
    low = int(slowest * length)
    peak = low + int(lines[low : int(fastest * length) + 1].argmax())

    def line(rate: float) -> complex:
        return complex(np.exp(2j * math.pi * rate / length * stamps).sum())

    offset = scipy.optimize.minimize_scalar(lambda x: -abs(line(peak + x)), bounds=(-1, 1)).x
    rate = peak + offset
    return np.round(rate / length * stamps - np.angle(line(rate)) / (2 * math.pi))


def duration(length: float, unit: str) -> str:
    """A length of time in a unit that suits it."""
    choices: dict[str, list[tuple[str, float, float]]] = {
        "s": [("days", 86400, 3), ("h", 3600, 1), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 0)],
        "month": [("years", 12, 2), ("months", 1, 0)],
    }
    units = choices.get(unit, [(unit, 1, 0)])
    name, size = next((name, size) for name, size, least in units if length >= least * size)
    return f"{length / size:.6g} {name}".rstrip()

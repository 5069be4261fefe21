"""Find what is in a record but is not its motion: sentinels, spikes, level shifts and rounding.

Each is rare by definition. Events that are many, or that come at even intervals, are left in, since
a pulse train and a square wave are motion. So are a machine's stops, and rare demand.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import scipy.ndimage

from .._base.checks import Array
from .._base.errors import RecordWarning, warn
from .roles import listed

_MOST_SHIFTS = 4
_LEAST_SAMPLES = 16
# The codes that loggers write for a missing value.
_SENTINELS = re.compile(r"-?(9{2,}(\.9+)?|3276[78]|65535|214748364[78]|.*e\+\d+)|-(\d)\3{3,}")
# A spike is gross this many times the record's range beyond the rest. Three or more may be a
# process of their own, such as demand, and so must lie much further out.
_GROSS = 1.0
_GROSS_IF_MANY = 100.0
# Spikes are this many times the usual offset from the running median. Beyond the first factor they
# must be rare, and twice the size of the next offset. Beyond the second, that is enough.
_SPIKE = 7
_PLAIN_SPIKE = 50
# A level shift is this many times what the level usually moves.
_SHIFT = 5


def without_sentinels(values: Array) -> tuple[Array, list[str]]:
    """A copy of the record with NaN for the codes of missing values, and a note on each code."""
    return _without(values, [_sentinels, _lone_sentinel])


def without_outliers(values: Array, gross: bool = False) -> tuple[Array, list[str]]:
    """The same for spikes too. With `gross`, only those that no real event would explain."""
    return _without(values, [_sentinels, _gross_spikes if gross else _spikes, _lone_sentinel])


def _without(values: Array, finders: list[Callable[[Array], Array]]) -> tuple[Array, list[str]]:
    values = values.copy()
    notes = []
    for index, column in enumerate(values.T):
        if np.sum(~np.isnan(column)) < _LEAST_SAMPLES:
            continue
        where = f" of column {index}" if values.shape[1] > 1 else ""
        for find in finders:
            is_code = find in (_sentinels, _lone_sentinel)
            while len(rows := find(column)):
                spiked = "spikes" if len(rows) > 1 else "a spike"
                what = f"the value {column[rows[0]]:g}" if is_code else spiked
                notes.append(f"{what} in {listed_rows(rows)}{where}")
                column[rows] = np.nan
                if not is_code:
                    break
    return values, notes


def warn_of(notes: Sequence[str], by: str) -> None:
    """Say what was set aside, for a call that has no report."""
    if notes:
        warn(
            f"{by} set aside {'; '.join(notes)}. If those are real events, pass screen=False",
            RecordWarning,
        )


def listed_rows(rows: Array) -> str:
    """Rows for a message."""
    return f"row{'s' * (len(rows) > 1)} {listed(rows.tolist(), 5)}"


def _sentinels(column: Array, lone: bool = False) -> Array:
    """The rows of an extreme value that is a known code, repeats, and lies far from the rest."""
    for value in (np.nanmin(column), np.nanmax(column)):
        if not _SENTINELS.fullmatch(f"{value:.10g}"):
            continue
        rows = np.flatnonzero(column == value)
        rest = column[(column != value) & ~np.isnan(column)]
        if (len(rows) == 1) != lone or len(rest) < _LEAST_SAMPLES:
            continue
        # The quantiles look past other sentinels. Over a flat record, 99 or 999 is an event.
        low, high = np.quantile(rest, [0, 1] if lone else [0.1, 0.9])
        is_far = max(low - value, value - high) > 3 * (high - low)
        if is_far and (high > low or not 0 < value < 1e3):
            return rows
    return np.zeros(0, int)


def _lone_sentinel(column: Array) -> Array:
    return _sentinels(column, lone=True)


def _spikes(column: Array) -> Array:
    return spikes(column, 1e-9 * np.nanmax(np.abs(column)))


def _gross_spikes(column: Array) -> Array:
    """Those spikes that are brief, and lie far outside a motion of the record's own."""
    if not len(rows := _spikes(column)):
        return rows
    rest = np.delete(column, rows)
    rest = rest[~np.isnan(rest)]
    low, high = rest.min(), rest.max()
    rest /= high - low
    # The steps of white noise have twice its variance. Where that is all, events are the motion.
    if np.var(np.diff(rest)) > 1.5 * np.var(rest):
        return rows[:0]
    beyond = np.maximum(low - column[rows], column[rows] - high) / (high - low)
    events = np.cumsum(np.diff(rows, prepend=-2) > 1)
    is_brief = np.bincount(events)[events] < 3
    limit = _GROSS if len(np.unique(events[beyond > _GROSS])) < 3 else _GROSS_IF_MANY
    return rows[is_brief & (beyond > limit)]


def spikes(column: Array, floor: float) -> Array:
    """The few rows that lie far from the median of their neighbours, and further than `floor`."""
    rows = np.flatnonzero(~np.isnan(column))
    seen = column[rows]
    offsets = np.abs(seen - scipy.ndimage.median_filter(seen, 7, mode="mirror"))
    # Steps count too, since a smooth signal equals its running median nearly everywhere.
    usual = max(np.quantile(offsets, 0.9), np.quantile(np.abs(np.diff(seen)), 0.8), floor)
    # Spikes stand apart from all the rest; the peaks of a heartbeat or of heavy tails do not.
    order = np.argsort(-offsets)[: max(5, len(rows) // 20) + 1]
    sizes = offsets[order[:-1]]
    following = offsets[order[1:]]
    is_rare = np.arange(len(sizes)) < max(5, len(rows) // 100)
    stands_apart = (sizes > _SPIKE * usual) & (sizes > 2 * following) & is_rare
    is_last_plain = (sizes > _PLAIN_SPIKE * usual) & (following <= _PLAIN_SPIKE * usual)
    cuts = np.flatnonzero(stands_apart | is_last_plain)
    found = np.sort(rows[order[: cuts[-1] + 1]]) if len(cuts) else rows[:0]
    # If the record is flat but for them, they are all the motion that it has.
    is_flat = len(found) and np.ptp(np.delete(seen, np.searchsorted(rows, found))) <= floor
    return rows[:0] if is_flat or _is_regular(found) else found


def level_shifts(column: Array, floor: float) -> list[int]:
    """The few rows at which the level jumps for good, by far more than it moves elsewhere."""
    rows = np.flatnonzero(~np.isnan(column))
    sums = np.append(0, np.cumsum(column[rows] - np.nanmean(column)))
    for width in (1, 4, 16):
        if len(rows) < 12 * width:
            break
        at = np.arange(max(width, 4), len(rows) - max(width, 4) + 1)
        jumps = (sums[at + width] - 2 * sums[at] + sums[at - width]) / width
        # Across a gap, the level has had longer to move.
        spans = (rows[at + width - 1] - rows[at - width]) / (2 * width - 1)
        sizes = np.abs(jumps / spans - np.median(jumps / spans))
        limit = max(_SHIFT * np.quantile(sizes, 0.85), floor)
        found = list[int]()
        while sizes.max() > limit and len(found) <= _MOST_SHIFTS:
            found.append(at[sizes.argmax()])
            sizes[np.abs(at - found[-1]) < 2 * width] = 0
        if len(found) > _MOST_SHIFTS or (len(found) > 2 and np.ptp(np.diff(np.sort(found))) <= 1):
            break
        lasting = [i for i in found if _lasts(column[rows], i, jumps[i - at[0]])]
        if lasting:
            return sorted(rows[lasting].tolist())
    return []


def _lasts(seen: Array, at: int, jump: float) -> bool:
    changes = (np.median(seen[at : at + n]) - np.median(seen[max(at - n, 0) : at]) for n in (9, 40))
    return all(change / jump > 0.5 for change in changes)


def _is_regular(rows: Array) -> bool:
    """Whether six or more bursts of rows come at nearly even intervals."""
    intervals = np.diff(rows[np.diff(rows, prepend=-9) > 3])
    if len(intervals) < 5:
        return False
    return bool(np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.1) > 0.7)


def resolution(column: Array) -> float:
    """The step to which a column was rounded, by its type or its decimals; 0 if it was not.

    A step that is coarse beside the range does not count: those are the levels of the signal.
    """
    seen = column[~np.isnan(column)]
    size = np.abs(seen).max()
    span = np.ptp(seen)
    step = 0.0
    with np.errstate(over="ignore"):
        if np.array_equal(seen, seen.astype(np.float32)):
            step = float(np.spacing(np.float32(size)))
    levels = np.unique(seen)
    if len(levels) > 8 and (least := np.diff(levels).min()) > 1e-11 * size:
        for candidate in (least, *10.0 ** (np.floor(np.log10(1.01 * least)) - np.arange(5))):
            counts = (levels - levels[0]) / candidate
            if candidate > 1e-11 * size and np.abs(counts - np.round(counts)).max() < 1e-3:
                step = max(step, candidate)
                break
    return step if span > 100 * step else 0.0

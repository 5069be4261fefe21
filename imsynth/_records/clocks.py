"""A column of times, in whatever type it comes, or several columns together, as a `Clock`."""

import dataclasses
import datetime
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array
from .text_dates import MONTH_NUMBERS, are_dates, is_missing, parsed

_DAY = 86400
_ORIGIN = datetime.datetime(2000, 1, 1)
_TIME_UNIT = r"[mµun]?s|sec\w*|min\w*|h|hours?|d|days?|years?|samples?"
_TIME_NAME = re.compile(
    rf"t([ _]*[\[(]({_TIME_UNIT})[\])]|_({_TIME_UNIT}))?"
    rf"|(time|timestamp|date|datetime|epoch|seconds|year)([ _]*[\[(].*|_({_TIME_UNIT}))?",
    re.IGNORECASE,
)
_PARTS = {
    "year": "y|yr|yy|yyyy|year",
    "quarter": "q|quarter",
    "month": "mo|mon|month",
    "day": "d|dd|dy|day|doy",
    "hour": "h|hh|hr|hours?",
    "minute": "mn|min|minutes?",
    "second": "s|ss|sec|seconds?",
}
_SECONDS_IN = {"day": _DAY, "hour": 3600, "minute": 60, "second": 1}


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, which is NaN where it is missing.

    Attributes
    ----------
    labels : the columns as they were given, for messages.
    readings : the elapsed time, and then the wall clock's if a time zone can make that differ.
    unit : "s", or "" for the user's own.
    dates : the wall clock's dates as datetime64, if it has a calendar.
    is_daily : whether it starts again at midnight.
    counts_ticks : whether its numbers count milliseconds, or something shorter.
    """

    labels: tuple[Array, ...]
    readings: tuple[Array, ...]
    unit: str = "s"
    dates: Array | None = None
    is_daily: bool = False
    counts_ticks: bool = False

    def label(self, position: int) -> str:
        """The time of a row, as the table has it."""
        texts = (str(column[position]) for column in self.labels)
        return " ".join(re.sub(r"(?<=\d)T(?=\d)", " ", re.sub(r"\.0+$", "", t)) for t in texts)

    def row(self, position: int) -> str:
        """A row as an error names it."""
        return f"row {position} ({self.label(position)})"

    def plus(self, other: "Clock") -> "Clock":
        """A date with a time of day."""
        readings = tuple(reading + other.readings[0] for reading in self.readings)
        return Clock(self.labels + other.labels, readings, dates=self.dates)


def is_time_name(name: Hashable) -> bool:
    """Whether a name such as "Time [s]" suggests a clock. "T (degC)" does not."""
    return bool(_TIME_NAME.fullmatch(str(name).strip()))


def numeric_clock(column: Any, name: Hashable = None) -> Clock | None:
    """The clock of a column of plain numbers; None for anything else."""
    values = np.asarray(column)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        return None
    # Integers such as nanoseconds since 1970 have more digits than a float.
    elapsed = values if values.dtype.kind == "f" else values - values.min()
    ticks = bool(re.search(r"(\b|_)[mµun]s\b", str(name))) or abs(float(values[0])) > 1e11
    return Clock((values,), (elapsed.astype(float, copy=False),), "", counts_ticks=ticks)


def unpacked(clock: Clock) -> Clock:
    """The dates, if a clock's numbers are digits such as 20240131; otherwise the clock itself.

    Such numbers give themselves away: they jump wherever a field of digits carries over.
    """
    values = clock.labels[0]
    if clock.unit or not _are_digits(np.unique(values[values == values])):
        return clock
    if dates := _clock_of_digits(values):
        return dates
    raise ValueError(
        f"the record's times, such as {values[0]:.0f}, look like the digits of a date or of a "
        "time of day; parse them first, as with pandas.to_datetime(..., format=...)"
    )


def _clock_of_digits(column: Any) -> Clock | None:
    values = np.asarray(column)
    if values.dtype.kind not in "iuf":
        return None
    return clock_of(np.array([f"{value:.0f}" for value in values.tolist()]))


def _are_digits(distinct: Array) -> bool:
    """Whether some field never passes three fifths of its range, and then starts again."""
    steps = np.diff(distinct)
    if not len(steps) or np.any(distinct % 1):
        return False
    for field in (100, 1000, 10**4, 10**6):
        digits = distinct % field
        carries = np.diff(distinct // field) > 0
        if carries.any() and np.median(steps) < field / 3 and digits.max() < 0.6 * field:
            return bool(np.median(digits[1:][carries]) <= 0.02 * field)
    return False


def clock_of(column: Any) -> Clock | None:
    """The clock of a column of dates, periods, durations or text dates; None for anything else."""
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    if str(dtype).startswith("period"):
        column = getattr(column, "dt", column).to_timestamp()
    if getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None):
        if hasattr(times := getattr(column, "dt", column), "tz_localize"):
            wall = _numpy_clock(np.asarray(times.tz_localize(None)))
            elapsed = _numpy_clock(np.asarray(times.tz_convert(None)))
            return dataclasses.replace(wall, readings=elapsed.readings + wall.readings)
        # As an array, polars and Arrow give UTC alone.
        listed = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
        column = np.array(listed, object)
    values = np.asarray(column)
    if values.ndim != 1 or values.dtype.kind not in "mMOUT":
        return None
    if values.dtype.kind in "mM":
        return _numpy_clock(values)
    first = [value for value in values[:200].tolist() if not is_missing(value)][:9]
    if first and isinstance(first[0], str):
        return _object_clock(values, *parsed(values.tolist())) if are_dates(first) else None
    if first and (
        hasattr(first[0], "year") or isinstance(first[0], datetime.timedelta | datetime.time)
    ):
        moments = [None if is_missing(value) else _moment(value) for value in values]
        return _object_clock(values, moments, isinstance(first[0], datetime.time))
    return None


def joined_clock(names: Sequence[Hashable], columns: Sequence[Any]) -> Clock:
    """The clock of a date and a time of day, or of numbers such as a year, a month and a day.

    The names say which number is which. If they do not, the numbers run from the year down.
    """
    clocks = [clock_of(column) or _clock_of_digits(column) for column in columns]
    parts = [_part(name) for name, clock in zip(names, clocks, strict=True) if not clock]
    if not any(clocks) and not any(parts[1:]):
        parts = [part for part in _PARTS if part != "quarter"]
    numbers = dict(
        zip(parts, (c for c, k in zip(columns, clocks, strict=True) if not k), strict=False)
    )
    if "" in numbers or len(numbers) < clocks.count(None):
        raise ValueError(
            f"time={list(names)} does not say which part of a time each column holds; give the "
            f"columns of numbers distinct names from {', '.join(_PARTS)}"
        )
    found = [clock for clock in clocks if clock] + ([_calendar_clock(numbers)] if numbers else [])
    found.sort(key=lambda clock: clock.is_daily or clock.dates is None)
    total = found[0]
    for clock in found[1:]:
        if clock.dates is not None and not clock.is_daily:
            raise ValueError(f"time={list(names)} holds more than one date; name only one")
        total = total.plus(clock)
    return dataclasses.replace(total, labels=tuple(map(np.asarray, columns)))


def _part(name: Hashable) -> str:
    text = str(name).strip(" #").lower()
    return next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, text)), "")


def _calendar_clock(columns: dict[str, Any]) -> Clock:
    numbers = {part: _calendar_numbers(part, column) for part, column in columns.items()}
    seconds = sum(size * numbers[part] for part, size in _SECONDS_IN.items() if part in numbers)
    if not numbers.keys() - _SECONDS_IN:
        return Clock((), (np.asarray(seconds),), is_daily="day" not in numbers)
    if "year" not in numbers:
        raise ValueError("time= has a month or a quarter but no year; add a column for the year")
    within = numbers.get("month", 3 * numbers.get("quarter", 1) - 2)
    months = (12 * (numbers["year"] - 1970) + within - 1).astype("datetime64[M]")
    days = months + np.asarray(numbers.get("day", 1) - 1).astype("timedelta64[D]")
    wrong = np.asarray((within < 1) | (within > 12))
    if "month" in numbers:
        wrong |= (days.astype(months.dtype) != months) & ~np.isnat(days)
    if np.any(wrong):
        given = ", ".join(f"{part} {n[wrong.argmax()]:g}" for part, n in numbers.items())
        raise ValueError(f"row {wrong.argmax()} of the record has {given}, which is not a date")
    elapsed = _numpy_clock(months).readings[0] + seconds
    return Clock((), (elapsed,), dates=days)


def _calendar_numbers(part: str, column: Any) -> Array:
    values = np.asarray(column)
    if part == "month" and values.dtype.kind in "OUT":
        values = np.array([MONTH_NUMBERS.get(str(v).strip().lower(), v) for v in values], object)
    try:
        return values.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"the record's {part} must be a number: {error}") from error


def _numpy_clock(values: Array) -> Clock:
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype("datetime64[D]")
    seconds = (values - values[np.isnat(values).argmin()]) / np.timedelta64(1, "s")
    return Clock((values,), (seconds,), dates=values if values.dtype.kind == "M" else None)


def _moment(value: Any) -> Any:
    """Something that subtracts to a timedelta."""
    if isinstance(value, datetime.timedelta):
        return _ORIGIN + value
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(_ORIGIN, value)
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return getattr(value, "start_time", value)


def _object_clock(labels: Array, moments: list[Any], is_daily: bool) -> Clock:
    first = next(moment for moment in moments if moment is not None)
    zoned = getattr(first, "tzinfo", None) is not None
    origin = first.replace(tzinfo=None) if zoned else first
    table = np.full((4, len(moments)), np.nan)
    for row, moment in enumerate(moments):
        if moment is None:
            continue
        if not hasattr(moment, "year") or (getattr(moment, "tzinfo", None) is not None) != zoned:
            raise ValueError(
                f"row {row} of the record has the time {labels[row]!r}, which is not of the same "
                f"kind as {str(first)!r}; give all the times a time zone, or none"
            )
        wall = ((moment.replace(tzinfo=None) if zoned else moment) - origin).total_seconds()
        offset = moment.utcoffset().total_seconds() if zoned else 0
        table[:, row] = wall - offset, wall, 12 * (moment.year - 1970) + moment.month, moment.day
    elapsed, walls, months, days = table
    dates = (months - 1).astype("datetime64[M]") + (days - 1).astype("timedelta64[D]")
    return Clock((labels,), (elapsed, walls), dates=dates, is_daily=is_daily)

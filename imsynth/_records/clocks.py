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
    rf"|(time|timestamp|date|datetime|epoch|seconds|year)([ _]*[\[(].*|_?({_TIME_UNIT}))?",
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
    origin : what to add to the elapsed time to compare it with another clock's of the same `kind`.
    is_zoned, is_dated : whether the `dates` have a time zone, and whether the record gave them.
    """

    labels: tuple[Array, ...]
    readings: tuple[Array, ...]
    unit: str = "s"
    dates: Array | None = None
    is_daily: bool = False
    counts_ticks: bool = False
    origin: float = 0.0
    is_zoned: bool = False
    is_dated: bool = True

    @property
    def kind(self) -> str:
        if self.dates is None or not self.is_dated:
            return "times with no date" if self.unit else "plain numbers for its times"
        return "dates in a time zone" if self.is_zoned else "dates with no time zone"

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
        origin = self.origin + other.origin
        labels = self.labels + other.labels
        return Clock(labels, readings, dates=self.dates, origin=origin, is_zoned=self.is_zoned)


def is_time_name(name: Hashable) -> bool:
    """Whether a name such as "Time [s]" suggests a clock. "T (degC)" does not."""
    return bool(_TIME_NAME.fullmatch(str(name).strip()))


def numeric_clock(column: Any, name: Hashable = None) -> Clock | None:
    """The clock of a column of plain numbers; None for anything else."""
    values = np.asarray(column)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        return None
    origin = 0
    if values.dtype.kind != "f":
        # Narrow integers overflow in arithmetic, and nanoseconds have more digits than a float.
        if values.dtype != np.uint64 or not values.max() >> 63:
            values = values.astype(np.int64)
        origin = values.min()
    elapsed = (values - origin).astype(float, copy=False)
    ticks = bool(re.search(r"(\b|_)[mµun]s\b", str(name))) or abs(float(values[0])) > 1e11
    return Clock((values,), (elapsed,), "", counts_ticks=ticks, origin=float(origin))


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
            readings = elapsed.readings + wall.readings
            return dataclasses.replace(
                wall, readings=readings, origin=elapsed.origin, is_zoned=True
            )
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
    parts = [part_of_date(name) for name, clock in zip(names, clocks, strict=True) if not clock]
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


def part_of_date(name: Hashable) -> str:
    """The part of a date or a time that a column of this name holds, or else ""."""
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
    monthly = _numpy_clock(months)
    # The first of a month is its day 1.
    origin = monthly.origin - _DAY * ("day" in numbers)
    return Clock((), (monthly.readings[0] + seconds,), dates=days, origin=origin)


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
    first = values[np.isnat(values).argmin()]
    second = np.timedelta64(1, "s")
    is_dated = values.dtype.kind == "M"
    origin = (first - np.datetime64(0, "s") if is_dated else first) / second
    dates = values if is_dated else None
    return Clock((values,), ((values - first) / second,), dates=dates, origin=float(origin))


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
    # Durations and times of day were put on the day _ORIGIN. Another calendar has its own 1970.
    is_dated = not (is_daily or isinstance(labels[np.isnan(elapsed).argmin()], datetime.timedelta))
    zero = _ORIGIN
    if is_dated:
        zero = origin.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    start = (origin - zero).total_seconds()
    clock = Clock((labels,), (elapsed, walls), dates=dates, is_daily=is_daily, origin=start)
    return dataclasses.replace(clock, is_zoned=zoned, is_dated=is_dated)

"""A column of times, in whatever type it comes, or several columns together."""

import contextlib
import dataclasses
import datetime
import functools
import itertools
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array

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

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, None)
}
_TIME_OF_DAY = re.compile(
    r"(?<![\d.])(?:(?P<days>\d+) days?,? )?"
    r"(?P<clock>\d{1,3}(?::\d\d?){1,2}|\d\d?(?= ?[ap]\.?m\b))(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[ap](?=\.?m\b))?(?:\.?m\b\.?)?"
    r" ?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?:?\d*|z\b|utc|gmt)?"
)
# A time of day written as 10h30, or after a date as 10-30-00 or 10.30.00.
_OTHER_SEPARATORS = re.compile(r"\d\d?h\d\d|(?<=\d[ t_])\d\d([-.])\d\d\1\d\d$")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
_DIGITS_ONLY = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)?(?:[ t_]?(\d\d)(\d\d)?(\d\d)?)?")
# Weekdays, ordinals and the names of zones say nothing that the fields do not.
_IDLE_WORD = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)\w*|st|nd|rd|th|of|at|\w{0,3}t|mes?z")
_SURELY_A_TIME = re.compile(r"\d:\d\d|\d([-/.])\d\d?\1\d\d")
_ORDERS = ("ymd", "dmy", "mdy", "ym", "my", "md", "dm", "")
_ADVICE = 'parse them first, as with pandas.to_datetime(..., format="%d/%m/%Y")'

Moments = list[datetime.datetime | None]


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


class _Entry(NamedTuple):
    fields: tuple[str, ...]
    time: datetime.timedelta
    zone: datetime.timezone | None = None


def is_missing(value: object) -> bool:
    """Whether a cell is empty, as any of the table libraries marks that."""
    return value is None or str(value).strip() in ("", "nan", "NaT", "<NA>")


def are_dates(texts: Sequence[str]) -> bool:
    """Whether most of these few entries are meant as times, and not as labels."""
    meant = [
        _SURELY_A_TIME.search(text) or _iso(text) or ((entry := _entry(text)) and _orders(entry))
        for text in texts
    ]
    return sum(map(bool, meant)) > len(texts) / 2


def parsed(cells: Sequence[object]) -> tuple[Moments, bool]:
    """The time of each row, and whether the column holds only times of day.

    Each entry is split into the fields of a date and a time of day. The order of the fields is the
    one that every entry allows. Nothing depends on today's date, the locale or the machine's time
    zone.
    """
    texts = {row: str(cell).strip() for row, cell in enumerate(cells) if not is_missing(cell)}
    moments = {row: _iso(text) for row, text in texts.items()}
    order = "ymd"
    if not all(moments.values()):
        order, moments = _only_reading(_readings(texts), texts)
    return [moments.get(row) for row in range(len(cells))], not order


def _iso(text: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        return None if text.isdigit() else datetime.datetime.fromisoformat(text)
    return None


def _entry(text: str) -> _Entry | None:
    text = text.strip().lower()
    if quarter := _QUARTER.fullmatch(text):
        return _Entry((quarter[1], str(3 * int(quarter[2]) - 2)), datetime.timedelta())
    if digits := _DIGITS_ONLY.fullmatch(text):
        hours, minutes, seconds = (int(part or 0) for part in digits.groups()[3:])
        time = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return _Entry(tuple(filter(None, digits.groups()[:3])), time)
    text = _OTHER_SEPARATORS.sub(lambda found: re.sub("[-.h]", ":", found[0]), text)
    found = _TIME_OF_DAY.search(text)
    words = re.findall(r"\d+|[^\W\d_]+", text.replace(found[0], " ") if found else text)
    if len(words) == 1 and found and (digits := _DIGITS_ONLY.fullmatch(words[0])):
        words = list(filter(None, digits.groups()))
    fields = tuple(w for w in words if w in MONTH_NUMBERS or not _IDLE_WORD.fullmatch(w))
    if not (fields or found) or not all(f.isdecimal() or f in MONTH_NUMBERS for f in fields):
        return None
    if not found:
        return _Entry(fields, datetime.timedelta())
    return _Entry(fields, _time_of_day(found), _zone(found["zone"]))


def _time_of_day(found: re.Match[str]) -> datetime.timedelta:
    parts = [int(part) for part in found["clock"].split(":")]
    # 12:34.5 is a stopwatch's minutes and seconds.
    hours, minutes, seconds = [0, *parts][-3:] if found["fraction"] else [*parts, 0, 0][:3]
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] == "p")
    fraction = float("0" + (found["fraction"] or "").replace(",", "."))
    return datetime.timedelta(
        days=int(found["days"] or 0), hours=hours, minutes=minutes, seconds=seconds + fraction
    )


def _zone(text: str | None) -> datetime.timezone | None:
    if text is None:
        return None
    digits = re.sub(r"\D", "", text).zfill(2).ljust(4, "0")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:4]))
    return datetime.timezone(-offset if "-" in text else offset)


@functools.lru_cache(maxsize=4096)
def _date(fields: tuple[str, ...], order: str, year: int = 2000) -> datetime.datetime | None:
    """The date if the fields can stand in this order. A year of two digits is from `year` on."""
    if len(fields) != len(order):
        return None
    given = dict(zip(order, fields, strict=True))
    month = given.get("m", "1")
    day = given.get("d", "1")
    if len(day) > 2 or len(given.get("y", "00")) not in (2, 4):
        return None
    with contextlib.suppress(ValueError, OverflowError):
        if "y" in given:
            year = (
                int(given["y"]) if len(given["y"]) == 4 else year + (int(given["y"]) - year) % 100
            )
        return datetime.datetime(year, MONTH_NUMBERS.get(month) or int(month), int(day))
    return None


def _orders(entry: _Entry) -> set[str]:
    return {order for order in _ORDERS if _date(entry.fields, order)}


def _readings(texts: dict[int, str]) -> dict[str, dict[int, datetime.datetime | None]]:
    """The column in each order that all its entries allow."""
    entries = {}
    orders = set(_ORDERS)
    for row, text in texts.items():
        entry = _entry(text)
        if entry is None or not _orders(entry):
            raise ValueError(
                f"row {row} of the record has the time {text!r}, which is not a date in a known "
                f"format; if the times are right, {_ADVICE}"
            )
        entries[row] = entry
        orders &= _orders(entry)
        if not orders:
            raise ValueError(
                f"the date in row {row} ({text}) of the record is not in the same format as "
                f"those before it; {_ADVICE}"
            )
    readings = {}
    for order in sorted(orders):
        year = _first_year({entry.fields for entry in entries.values()}, order)
        readings[order] = {
            row: (date := _date(fields, order, year)) and (date + time).replace(tzinfo=zone)
            for row, (fields, time, zone) in entries.items()
        }
    return readings


def _first_year(dates: set[tuple[str, ...]], order: str) -> int:
    """The year that keeps two-digit years closest together, or one that suits dates without any."""
    if "y" not in order:
        return 2001 if all(_date(fields, order, 2001) for fields in dates) else 2000
    years = sorted({int(fields[order.index("y")]) % 100 for fields in dates})
    gaps = [(year - before, 1900 + year) for before, year in itertools.pairwise(years)]
    return max([(years[0] + 100 - years[-1], 2000), *gaps])[1]


def _only_reading(
    readings: dict[str, dict[int, datetime.datetime | None]], texts: dict[int, str]
) -> tuple[str, dict[int, datetime.datetime | None]]:
    """The one reading that is beyond doubt. Among several, the file's order decides."""
    seconds = {order: _seconds(moments) for order, moments in readings.items()}
    order = next(iter(readings))
    if len(set(seconds.values())) == 1 and ("y" in order or not order):
        return order, readings[order]
    orders = [order for order, times in seconds.items() if _runs_one_way(times)]
    if orders:
        # Taking the days for years spreads a record over hundreds of times as long.
        best = min(orders, key=lambda order: abs(seconds[order][-1] - seconds[order][0]))
        swapped = best.translate(str.maketrans("dm", "md"))
        if swapped not in orders or seconds[swapped] == seconds[best]:
            return best, readings[best]
        doubt = "the day or the month may come first"
    else:
        doubt = "no reading of the column puts the rows in order"
    row = next(iter(texts))
    raise ValueError(
        f"the time in row {row} ({texts[row]}) of the record is ambiguous, and so are those that "
        f"follow: {doubt}; {_ADVICE}"
    )


def _seconds(moments: dict[int, datetime.datetime | None]) -> tuple[float, ...]:
    return tuple(
        m.replace(tzinfo=m.tzinfo or datetime.UTC).timestamp() for m in moments.values() if m
    )


def _runs_one_way(times: Sequence[float]) -> bool:
    return list(times) in (sorted(times), sorted(times, reverse=True))

"""Read a column of text as dates, in one format for the whole column.

Each entry is split into the fields of a date and a time of day. The order of the fields is the one
that every entry allows. Nothing depends on today's date, the locale or the machine's time zone.
"""

import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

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
    """The time of each row, and whether the column holds only times of day."""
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

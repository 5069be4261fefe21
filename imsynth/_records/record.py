"""A measured record, as evenly spaced rows with NaN in the gaps."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.errors import RecordWarning, warn
from .clocks import Clock, part_of_date
from .grid import duration, grid_of
from .roles import Column, Roles, Table, doubt_about, listed, roles_of, table_of

Names: TypeAlias = str | int | Iterable[Hashable] | None

# With more entries than this, gaps included, the work on a record would need over 4 GB.
_MOST_ENTRIES = 30_000_000
# An array with fewer rows than this, and more columns, lies on its side.
_FEW_ROWS = 16
# The usual units of time in seconds, from a nanosecond to a year.
_TIME_UNITS = np.array([1e-9, 1e-6, 1e-3, 1, 60, 3600, 86400, 604_800, 31_557_600])
# A logger's clock may differ from the loop's by this fraction.
_SAME_STEP = 0.02


class Reading(NamedTuple):
    """The user's arguments on how to read a record. docs/records.md explains them."""

    time: Names = "auto"
    columns: Names = None
    screen: bool = True

    def refuse(self) -> None:
        """Raise if any is set, for a motion that is not a record."""
        if self.columns is not None or self.screen is not True or not _is_auto(self.time):
            raise ValueError("time, columns and screen are for a record, and a spectrum has none")


class Span(NamedTuple):
    """A record's first and last instant, the kind of its clock, and those times for a message."""

    start: float
    end: float
    kind: str
    text: str

    @classmethod
    def of(cls, clock: Clock) -> "Span":
        elapsed = clock.readings[0]
        first, last = int(np.nanargmin(elapsed)), int(np.nanargmax(elapsed))
        start, end = (clock.origin + elapsed[[first, last]]).tolist()
        text = f"from {clock.label(first)} to {clock.label(last)}"
        if clock.is_zoned:
            text += f", which starts at {np.datetime64(round(start), 's')} UTC"
        return cls(start, end, clock.kind, text)


class Spacing(NamedTuple):
    """The time between a record's rows, or 0 if no clock gave it. The `unit` is "s", or unknown."""

    step: float = 0.0
    unit: str = ""

    def compare(self, dt: SampleTime) -> None:
        """Warn unless it can be the loop's sample time. Each may be in any usual unit of time."""
        if dt is True or not self.step:
            return
        ratios = np.divide.outer(_TIME_UNITS, 1 if self.unit else _TIME_UNITS)
        if not np.isclose(self.step / dt, ratios, rtol=_SAME_STEP, atol=0).any():
            warn(
                f"the record has a row every {duration(self.step, self.unit)}, but the loop has "
                f"dt={dt:g}. Each row was taken as one step, so resample the record to the loop's "
                "sample time. If the rows are its steps already, pass time=None",
                RecordWarning,
            )


class Record(NamedTuple):
    """One row for each time.

    Attributes
    ----------
    values : the signals.
    step, unit : the time between rows, if that is known.
    places : where each of the table's own rows went, or -1 for an empty one; None if none moved.
    span : the first and the last time, if the record has a clock.
    read_as : which columns were read as what; empty for a plain array.
    names : that of each signal; empty for a plain array.
    spacing : the time between rows as its own clock has it, if that is more than a count.
    """

    values: Array
    step: float | None
    unit: str = ""
    places: Array | None = None
    span: Span | None = None
    read_as: str = ""
    names: tuple[str, ...] = ()
    spacing: Spacing = Spacing()


def read_record(
    samples: ArrayLike, needed: int, dt: SampleTime, reading: Reading, pooled: bool = True
) -> Record:
    """Read an array or a table, whose own times come before `dt`.

    If the columns are `pooled` in one mean, a constant one would lower it, and so is in doubt.
    """
    checks.flag("screen", reading.screen)
    time = None if _is_auto(reading.time) else _names("time", reading.time)
    signals = None if reading.columns is None else _names("columns", reading.columns)
    if signals == []:
        raise ValueError("columns= must name at least one signal")
    table = given = table_of(samples, time or ())
    if isinstance(table, Table) or time or signals:
        if not isinstance(table, Table):
            table = Table([Column(index, data) for index, data in enumerate(table.T)])
        if any(np.shape(column.data)[:1] == (0,) for column in table.columns):
            raise ValueError("the record has no rows")
        roles = roles_of(table.columns, time, signals)
        values, names, labels = _signals(roles.signals)
    else:
        roles = None
        values = table
        names = [f"column {index}" for index in range(values.shape[1])]
        if time is None:
            _refuse_if_transposed(values)
    _check_values(values, names, needed)
    record = Record(values, None if dt is True else dt, read_as=str(roles or ""))
    if roles and isinstance(given, Table):
        record = record._replace(names=labels)
    if roles and roles.clock and isinstance(table, Table):
        try:
            record = _on_grid(record, roles.clock, table.regular and roles.time[0].is_index)
        except ValueError as error:
            if time is not None:
                raise
            raise ValueError(f"{error}. {_about_the_guess(roles, table)}") from None
    if signals is None and len(names) > 1:
        _warn_of_doubts(values, names, roles is not None, pooled)
    return record


def _is_auto(time: Names) -> bool:
    return isinstance(time, str) and time == "auto"


def _names(argument: str, names: Names) -> list[Hashable]:
    if names is None or names is False:
        return []
    if names is True:
        raise TypeError(f"{argument} must be the name of a column or a list of names, got True")
    given: list[Hashable] = (
        list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    )
    if len(given) > 7 and argument == "time":
        raise TypeError("time must name the record's columns, and not hold the times themselves")
    return given


def _signals(columns: list[Column]) -> tuple[Array, list[str], tuple[str, ...]]:
    """The numbers, and each signal's name for a message and as the user has it."""
    blocks = [column.numbers() for column in columns]
    if len({len(block) for block in blocks}) > 1:
        raise ValueError("the record's columns must all have the same length")
    names: list[str] = []
    labels: list[str] = []
    for column, block in zip(columns, blocks, strict=True):
        count = block.shape[1]
        names += map(column.name_of, range(count)) if count > 1 else [str(column)]
        labels += column.labels(count)
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks), names, tuple(labels)


def _refuse_if_transposed(values: Array) -> None:
    """A record of many variables may be wide too, but it then moves smoothly down its columns."""
    rows, columns = values.shape
    if rows >= columns:
        return
    corner = np.nan_to_num(values[:200, :2000], posinf=0, neginf=0)
    down, across = (np.abs(np.diff(corner, axis=axis)) for axis in (0, 1))
    if rows < _FEW_ROWS or across.mean() < 0.8 * down.mean():
        raise ValueError(
            f"the record has the shape {values.shape}, so time seems to run along its second axis, "
            "as in python-control's responses. Time must run down the rows: transpose it with .T, "
            "or pass time=None if it does already"
        )


def _check_values(values: Array, names: list[str], needed: int) -> None:
    _check_size(*values.shape)
    if np.isinf(values).any():
        row = np.isinf(values).any(axis=1).argmax()
        raise ValueError(f"the record contains infinity in row {row}; mark a gap with NaN")
    counts = len(values) - np.isnan(values).sum(axis=0)
    if counts.min() < needed:
        where = f" in {names[counts.argmin()]}" if len(names) > 1 else ""
        raise ValueError(
            f"the record is too short: it has {counts.min()} samples{where}, "
            f"and at least {needed} are needed"
        )


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > _MOST_ENTRIES:
        raise ValueError(
            f"the record has {rows:,} rows of {columns} signals, above the limit of "
            f"{_MOST_ENTRIES:,} entries; pass a part of it"
        )


def _warn_of_doubts(values: Array, names: list[str], is_named: bool, pooled: bool) -> None:
    doubts = [
        f"{name} {doubt}"
        for name, column in zip(names, values.T, strict=True)
        if (doubt := doubt_about(name, column, is_named, pooled))
    ]
    # Where every column is a ramp or a constant, that is the motion.
    if 0 < len(doubts) < len(names):
        warn(
            f"every column of numbers was read as a signal, but {listed(doubts, 3)}. "
            "Name the signals with columns=, and any clock with time=",
            RecordWarning,
        )


def _on_grid(record: Record, clock: Clock, regular: bool) -> Record:
    """With `regular`, the rows are successive whatever their times."""
    values = record.values
    if len(clock.readings[0]) != len(values):
        raise ValueError("the record's columns must all have the same length")
    # Spreadsheets end in rows with neither a time nor a value.
    rows = np.flatnonzero(~(np.isnan(clock.readings[0]) & np.isnan(values).all(axis=1)))
    record = record._replace(span=Span.of(clock) if np.isfinite(clock.readings[0]).any() else None)
    try:
        grid = grid_of(clock, rows)
    except ValueError:
        if not regular:
            raise
        grid = None
    if grid is None or (regular and grid.places.max() >= len(rows)):
        order = np.argsort(clock.readings[0])
        return record._replace(values=values[order], places=np.argsort(order))
    _check_size(grid.places.max() + 1, values.shape[1])
    spaced = np.full((grid.places.max() + 1, values.shape[1]), np.nan)
    spaced[grid.places] = values[rows]
    places = np.full(len(values), -1)
    places[rows] = grid.places
    record = record._replace(values=spaced, places=places)
    is_count = not grid.unit and grid.step == 1
    if grid.unit in ("", "s") and not is_count:
        record = record._replace(spacing=Spacing(grid.step, grid.unit))
    if clock.unit or (record.step is None and grid.step != 1):
        return record._replace(step=grid.step, unit=grid.unit)
    return record


def _about_the_guess(roles: Roles, table: Table) -> str:
    names = [column.name for column in table.columns if len(str(column.name)) > 1]
    parts = [name for name in names if part_of_date(name)]
    example = parts if len(parts) > 1 else ["year", "month", "day"]
    return (
        f"The clock was guessed to be {' and '.join(map(str, roles.time))}; name another with "
        f"time=, such as time={example}, or pass time=None for none"
    )

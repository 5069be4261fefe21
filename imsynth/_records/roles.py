"""Take a table apart, without importing its library, and tell its clock from its signals."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import RecordWarning, warn
from .clocks import (
    Clock,
    clock_of,
    is_time_name,
    joined_clock,
    numeric_clock,
    part_of_date,
    unpacked,
)
from .grid import is_even

# The names that table libraries give to a column which had none.
_NO_NAME = re.compile(r"Unnamed: \d+|index|level_\d+|_duplicated_\d+|__index_level_\d+__|")
# Whole numbers above this are epochs, since no table has so many rows.
_MOST_ROWS = 1e8
# An index that starts no lower than this may be years.
_FIRST_YEAR = 1000


@dataclass(frozen=True, eq=False)
class Column:
    """A column, a level of the index or a coordinate. Its data may hold several signals."""

    name: Hashable
    data: Any
    is_index: bool = False
    # The label of each of several signals, if they have any.
    parts: tuple[Hashable, ...] = ()

    def __str__(self) -> str:
        if self.name is None:
            return "the index" if self.is_index else "the values"
        return repr(self.name)

    def name_of(self, index: int) -> str:
        """The name of one of several signals. A label is unique without its array's name."""
        return repr(self.parts[index]) if self.parts else f"{self}[{index}]"

    def labels(self, count: int) -> list[str]:
        """The user's own name for each of its `count` signals, with no quotes."""
        if count == 1:
            return [str(self.name)]
        return [str(part) for part in self.parts] or [f"{self.name}[{i}]" for i in range(count)]

    def numbers(self) -> Array:
        """Floats, with a row for each time and NaN for whatever is masked or missing."""
        values = _floats(f"the record's column {self}", self.data)
        if not values.ndim:
            raise ValueError(f"the record's column {self} must have a value for each row")
        return values.reshape(len(values), -1)


class Table(NamedTuple):
    """`regular` says that the index declares its rows to be successive, as business days are."""

    columns: list[Column]
    regular: bool = False


def table_of(samples: Any, time: Sequence[Hashable]) -> Table | Array:
    """The columns of a table, or a plain array. `time` may name a dimension of an xarray."""
    if hasattr(samples, "coords") and hasattr(samples, "dims"):
        return _of_xarray(samples, time)
    for method in ("collect", "compute"):
        if callable(getattr(type(samples), method, None)) and hasattr(type(samples), "columns"):
            raise TypeError(f"the record is a lazy table; call its .{method}() first")
    if hasattr(samples, "iloc"):
        index = samples.index
        levels = map(index.get_level_values, range(index.nlevels))
        items = samples.items() if samples.ndim == 2 else [(samples.name, samples)]
        columns = [Column(level.name, level, is_index=True) for level in levels]
        columns += [Column(name, data) for name, data in items]
        regular = getattr(index, "freq", None) is not None and not hasattr(index, "to_timestamp")
        return Table(columns, regular)
    if isinstance(samples, Mapping):
        return Table([Column(name, data) for name, data in samples.items()])
    if hasattr(samples, "get_columns"):
        return Table([Column(column.name, column) for column in samples.get_columns()])
    fields = getattr(getattr(samples, "dtype", None), "names", None)
    if names := getattr(samples, "column_names", fields):
        return Table([Column(name, samples[name]) for name in names])
    if hasattr(samples, "time") and hasattr(samples, "outputs"):
        raise TypeError("a response has time along its last axis; pass response.outputs.T")
    values = _floats("the record", samples)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"the record must have one row for each sample, got shape {values.shape}")
    return values.reshape(len(values), -1)


def axis_labels(matrix: Any) -> tuple[list[str], list[str]]:
    """The labels of a labelled matrix's rows and columns. There are none for anything else."""
    if len(getattr(matrix, "shape", ())) != 2:
        return [], []
    if hasattr(matrix, "dims"):
        rows, columns = map(matrix.get_index, matrix.dims)
    else:
        rows = getattr(matrix, "index", range(matrix.shape[0]))
        columns = getattr(matrix, "column_names", getattr(matrix, "columns", ()))
    return list(map(str, rows)), list(map(str, columns))


def _of_xarray(samples: Any, time: Sequence[Hashable]) -> Table:
    if not samples.dims:
        raise ValueError("the record must have one row for each sample, got a single value")
    lines = {name: coord for name, coord in samples.coords.items() if coord.ndim == 1}
    arrays = list(samples.data_vars.values()) if hasattr(samples, "data_vars") else [samples]
    along = [line for line in (*lines.values(), *arrays) if line.name in time]
    along = along or [line for line in lines.values() if clock_of(_values_of(line))]
    named = [dim for dim in samples.dims if dim in time] + [line.dims[0] for line in along]
    dim = (named + [dim for dim in samples.dims if is_time_name(dim)] + list(samples.dims))[0]
    columns = [
        Column(name, _values_of(line), is_index=True)
        for name, line in lines.items()
        if line.dims == (dim,) and (name == dim or name in time or line.dtype.kind not in "iuf")
    ]
    if dim not in lines:
        columns.append(Column(dim, np.arange(samples.sizes[dim]), is_index=True))
    for array in (each.transpose(dim, ...) for each in arrays if dim in each.dims):
        is_labelled = len(arrays) == 1 and array.ndim == 2 and array.dims[1] in lines
        parts = tuple(lines[array.dims[1]].values.tolist()) if is_labelled else ()
        columns.append(Column(array.name, _values_of(array), parts=parts))
    return Table(columns)


def _values_of(array: Any) -> Any:
    """As a NumPy array, an xarray's dates with a time zone would become plain numbers."""
    return array.to_index() if getattr(array.dtype, "tz", None) else array.values


def _floats(name: str, values: Any) -> Array:
    if hasattr(values, "iloc") or hasattr(values, "null_count"):
        if np.asarray(values).dtype.kind == "c":
            return checks.real_array(name, values, finite=False)
        try:
            if hasattr(values, "iloc"):
                return values.to_numpy(dtype=float, na_value=np.nan)
            return np.asarray(values).astype(float)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{name} must be numeric: {error}. Name the signals with columns="
            ) from error
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, _floats(name, np.ma.getdata(values)))
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int}:
        values = [np.nan if item is None else _floats(name, item) for item in values]
    return checks.real_array(name, values, finite=False)


class Roles(NamedTuple):
    """The clock and the columns that form it, the signals, and the columns that are left out."""

    clock: Clock | None
    time: list[Column]
    signals: list[Column]
    left_out: list[Column]

    def __str__(self) -> str:
        time = listed(self.time) or "the order of the rows"
        left_out = f"; left out: {listed(self.left_out)}" if self.left_out else ""
        return f"time: {time}; signals: {listed(self.signals)}{left_out}"


def listed(items: Sequence[object], most: int = 8) -> str:
    """Columns or rows for a message."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def roles_of(
    columns: list[Column], time: Sequence[Hashable] | None, signals: Sequence[Hashable] | None
) -> Roles:
    """None leaves the clock or the signals to be guessed.

    What the user names is taken as it is. The rest is guessed, and each guess is checked against
    how the column behaves. docs/records.md states the rules.
    """
    timing = _named(columns, "time", time or ())
    chosen = _named(columns, "columns", signals or ())
    if both := [column for column in chosen if column in timing]:
        raise ValueError(f"{listed(both)} cannot be both in time= and in columns=")
    free = [column for column in columns if column not in timing and column not in chosen]
    if time is None:
        clocks = _clocks_among(free, has_signals=bool(chosen))
        timing, clock = _best(clocks, free)
        spent = list(clocks)
    else:
        clock = _given_clock(timing)
        spent = [] if chosen else [column for column in free if _holds_dates(column)]
    chosen = chosen or [c for c in free if not (c.is_index or c in spent or _is_leftover(c))]
    if not chosen:
        raise ValueError("the record has no column of numbers")
    left_out = [c for c in free if not (c.is_index or c in timing or c in chosen)]
    return Roles(clock, timing, chosen, left_out)


def doubt_about(name: str, values: Array, is_named: bool, pooled: bool) -> str | None:
    """Why a column that was guessed to be a signal may not be one. `is_named` is for a table's."""
    seen = values[~np.isnan(values)]
    if seen.min() == seen.max():
        # An array's column of zeros is more likely a variable at rest.
        is_label = pooled and seen[0] % 1 == 0 and (is_named or seen[0] != 0)
        return f"is always {seen[0]:g}, as a label would be" if is_label else None
    if len(seen) >= 8 and _counts(seen, in_order=bool(np.any(seen[:50] % 1))):
        return "counts in even steps, as row numbers or a clock would"
    if len(seen) >= 8 and _ticks(seen):
        return f"rises by about as much in every row, as a clock would (then pass time={name})"
    name = name.strip("'")
    if len(name) > 2 and part_of_date(name) and not np.any(seen % 1):
        return "has the name of a part of a date"
    return "has the name of a clock" if len(name) > 1 and is_time_name(name) else None


def _named(columns: list[Column], argument: str, names: Sequence[Hashable]) -> list[Column]:
    found = []
    for name in names:
        # A column comes before an index level of the same name.
        matches = [column for column in columns if column.name == name]
        matches = [column for column in matches if not column.is_index] or matches
        if not matches:
            known = [column for column in columns if column.name is not None]
            raise ValueError(f"{argument}= names {name!r}, but the record has {listed(known, 30)}")
        found += matches
    if len(set(found)) < len(found):
        raise ValueError(f"{argument}= names a column twice: {list(names)}")
    return found


def _given_clock(timing: list[Column]) -> Clock | None:
    if len(timing) != 1:
        return joined_clock([c.name for c in timing], [c.data for c in timing]) if timing else None
    (column,) = timing
    clock = clock_of(column.data) or numeric_clock(column.data, column.name)
    if clock is None:
        raise ValueError(
            f"time= names {column}, which holds neither numbers nor dates in a known format; "
            "parse it first, as with pandas.to_datetime(..., format=...)"
        )
    return unpacked(clock)


def _holds_dates(column: Column) -> bool:
    try:
        return not column.is_index and clock_of(column.data) is not None
    except ValueError:  # They are dates, though not ones that can be read.
        return True


def _clocks_among(columns: list[Column], has_signals: bool) -> dict[Column, Clock]:
    """The columns of dates, and the numbers that have a clock's name and behave like one."""
    clocks = {column: clock for column in columns if (clock := clock_of(column.data))}
    named = {
        column: clock
        for column in columns
        if is_time_name(column.name) and (clock := numeric_clock(column.data, column.name))
    }
    for column, clock in named.items():
        others = (c for c in columns if not (c.is_index or c is column or c in clocks))
        if not (column.is_index or has_signals or any(others)):
            continue
        times = clock.readings[0][~np.isnan(clock.readings[0])]
        # A year repeats beside a date. A lone letter is as often a temperature, so it may not.
        may_repeat = len(str(column.name).strip()) > 1 and _share_one_way(times, 0) == 1
        even = _counts(times, in_order=False) or (may_repeat and is_even(np.unique(times)))
        # With no other clock, one with a few faults is taken, so that an error names them.
        faulty = not clocks and (
            column.is_index or _share_one_way(times, int(not may_repeat)) > 0.95
        )
        if even or faulty:
            clocks[column] = clock
    return clocks


def _best(clocks: dict[Column, Clock], columns: list[Column]) -> tuple[list[Column], Clock | None]:
    """The clock that tells most rows apart. A date and a time of day count together."""
    if not clocks:
        saved = [c for c in columns if _is_leftover(c) and np.all(np.diff(c.numbers(), axis=0) > 0)]
        is_usable = saved and is_even(saved[0].numbers().ravel())
        return _from_index(saved[:1] if is_usable else [c for c in columns if c.is_index])
    choices = [([column], clock) for column, clock in clocks.items()]
    choices += [
        ([day, time], clocks[day].plus(clocks[time]))
        for day in clocks
        for time in clocks
        if _is_days(clocks[day]) and _is_within_a_day(clocks[time])
    ]
    if len(choices) > 1:
        choices.sort(
            key=lambda choice: (-len(np.unique(choice[1].readings[0])), choice[1].is_daily)
        )
    return choices[0][0], unpacked(choices[0][1])


def _is_days(clock: Clock) -> bool:
    return clock.dates is not None and not np.any(clock.readings[-1] % 86400 > 0)


def _is_within_a_day(clock: Clock) -> bool:
    is_duration = clock.unit == "s" and clock.dates is None
    times = clock.readings[0]
    return clock.is_daily or (is_duration and np.nanmax(times) - np.nanmin(times) <= 86400)


def _from_index(levels: list[Column]) -> tuple[list[Column], Clock | None]:
    """An index of numbers is a clock, unless it may be row numbers that a sort left behind."""
    if len(levels) > 1:
        levels = [level for level in levels if len(set(level.data)) > 1]
    if len(levels) != 1 or not (clock := numeric_clock(levels[0].data, levels[0].name)):
        return [], None
    values = clock.labels[0]
    if values.dtype.kind == "f" or values.min() > _MOST_ROWS or np.all(values[1:] > values[:-1]):
        return levels, unpacked(clock)
    is_unnamed = levels[0].name is None or _NO_NAME.fullmatch(str(levels[0].name))
    if is_unnamed and values.min() < max(len(values), _FIRST_YEAR):
        warn(
            "the record's index does not rise, so it was taken for left-over row numbers, and the "
            "rows were read in the table's order. Pass time=None if that is right, or else sort it",
            RecordWarning,
        )
        return [], None
    warn(
        "the record's index does not rise, so the rows were sorted by it. Sort the index yourself "
        "if that is right, or pass time=None to keep the table's order",
        RecordWarning,
    )
    return levels, unpacked(clock)


def _is_leftover(column: Column) -> bool:
    """Whether a column with no name is a saved index, or the blank after each line's last comma."""
    if column.is_index or not (
        isinstance(column.name, str) and _NO_NAME.fullmatch(column.name.strip())
    ):
        return False
    values = column.numbers()
    seen = values[~np.isnan(values)]
    if not len(seen) or _counts(seen, in_order=False):
        return True
    # Row numbers stay distinct when a table is filtered, and rise by 1 when tables are joined.
    is_numbered = len(np.unique(seen)) == len(seen) or np.mean(np.diff(seen) == 1) > 0.5
    return bool(is_numbered and not np.any(seen % 1))


def _counts(values: Array, in_order: bool) -> bool:
    """Whether distinct numbers lie on an even grid, and with `in_order`, run one way along it."""
    # Most signals show at once that they do not, which spares sorting them.
    for part in (values[:100], values):
        if len(np.unique(part)) < len(part) or (in_order and _share_one_way(part, 1) < 1):
            return False
    return is_even(np.sort(values))


def _ticks(values: Array) -> bool:
    """Whether whole numbers always rise, mostly by about the same step."""
    if np.any(values[:50] % 1) or np.any(values[1:] <= values[:-1]):
        return False
    steps = np.diff(values)
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) > 0.9)


def _share_one_way(values: Array, strict: int) -> float:
    """The fraction of steps in the usual direction. Unless `strict`, a step of 0 does."""
    signs = np.sign(np.diff(values))
    return float(max(np.mean(signs >= strict), np.mean(signs <= -strict))) if len(signs) else 0.0

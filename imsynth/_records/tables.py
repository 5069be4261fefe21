"""Take a table of pandas, xarray, polars or Arrow apart, without importing any of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .clocks import clock_of, is_time_name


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

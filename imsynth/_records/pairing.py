"""Pair two records of one run, row by row by the instant and column by column by the name."""

import numpy as np

from .._base.checks import Array
from .._base.errors import RecordWarning, warn
from .record import Record
from .roles import listed

_BY_NAME = 'columns={"z": ..., "gradient": ...}'
# Two clocks agree if their first and last instants lie within this share of a step.
_SAME_INSTANT = 0.01


def paired(z: Record, gradient: Record, in_order: bool) -> tuple[Array, Array]:
    """The values of both. Unless they are known to be `in_order`, the columns pair by name."""
    if z.values.shape != gradient.values.shape:
        raise ValueError(
            "z and gradient must have the same times and a column for each variable, but have "
            f"the shapes {z.values.shape} and {gradient.values.shape}"
        )
    _require_same_times(z, gradient)
    values = gradient.values if in_order else gradient.values[:, _order(z, gradient)]
    return z.values, values


def require_distinct(z: Array, gradient: Array) -> None:
    """Refuse a signal that stands for its own gradient, as when one table is given for both."""
    for own, other in zip(z.T, gradient.T, strict=True):
        if np.nanmin(own) < np.nanmax(own) and np.array_equal(own, other, equal_nan=True):
            raise ValueError(
                "z and gradient hold the same signal. If one table has both, say which column is "
                f"which with {_BY_NAME}"
            )


def _require_same_times(z: Record, gradient: Record) -> None:
    first, second = z.span, gradient.span
    if first and second:
        if first.kind != second.kind:
            raise ValueError(
                f"z has {first.kind}, but gradient has {second.kind}; give both the same times"
            )
        step = (first.end - first.start) / (len(z.values) - 1)
        if max(abs(first.start - second.start), abs(first.end - second.end)) > _SAME_INSTANT * step:
            raise ValueError(
                f"z runs {first.text}, but gradient runs {second.text}; give both the same times"
            )
        return
    for name, record in (("z", z), ("gradient", gradient)):
        if record.places is not None and np.any(np.diff(record.places[record.places >= 0]) < 0):
            raise ValueError(
                f"the rows of {name} had to be sorted by their times, and the other record has no "
                "times to be sorted by. Give both their times, or put both in order first"
            )


def _order(z: Record, gradient: Record) -> list[int]:
    """For each column of z, that of the gradient."""
    count = z.values.shape[1]
    if count == 1 or not (z.names and gradient.names) or z.names == gradient.names:
        return list(range(count))
    if len(set(z.names)) == count and set(z.names) == set(gradient.names):
        return [gradient.names.index(name) for name in z.names]
    pairs = list(zip(z.names, gradient.names, strict=True))
    text = listed([f"{own!r} with {other!r}" for own, other in pairs])
    if any(own != other and own in gradient.names for own, other in pairs):
        raise ValueError(f"the columns would pair as {text}; list them in order with {_BY_NAME}")
    warn(
        f"the columns have different names, so they were paired by position: {text}. List them "
        f"with {_BY_NAME}",
        RecordWarning,
    )
    return list(range(count))

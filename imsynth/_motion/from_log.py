"""The optimizer's motion, from the log of a loop that was tracking it."""

from __future__ import annotations

from collections.abc import Mapping

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import RecordWarning, warn
from .._base.progress import watched
from .._base.systems import Matrices, System
from .._channel.channel import Channel, given_channel
from .._channel.loop_channel import LoopChannel
from .._channel.signals import Sides, Signals, column_order, symmetric_in_order
from .._records.autoregression import interpolated
from .._records.record import Names, Reading, Record, read_record
from .._records.roles import listed
from .._records.screening import warn_of, without_sentinels

# An entry is kept while the error from a bridged z is below these fractions of the motion's
# standard deviation and of its RMS step. Lower fractions keep fewer rows, and those more exactly.
_OF_DEVIATION = 0.05
_OF_STEP = 0.5
# That error is the one that this fraction of the trial bridges stay within. With a higher fraction,
# a z that jumps now and then would cost rows after every gap.
_OF_TRIALS = 0.8
# There is a warning if that costs more than this fraction of the rows.
_MANY_ROWS = 0.1

_BY_NAME = 'columns={"z": ..., "gradient": ...}'
# Two clocks agree if their first and last instants lie within this fraction of a step.
_SAME_INSTANT = 0.01

# More trials give a steadier estimate, and each takes as much memory as the record.
_TRIALS = 16


@watched("reading the log")
def motion_from_log(
    z: ArrayLike,
    gradient: ArrayLike,
    curvature: ArrayLike,
    delay: int = 0,
    channel: Channel | System | None = None,
    *,
    member: int | None = None,
    time: Names = "auto",
    columns: Names | Mapping[str, Names] = None,
    screen: bool = True,
    progress: bool = True,
) -> Array:
    """Recover a record of the optimizer from the log of a loop under any controller.

    On a quadratic of curvature h behind a channel C, the record is C z - gradient / h. That is the
    optimizer as the sensor sees it, so a design for it minimizes the measured error.

    Parameters
    ----------
    z : array_like or table
        The iterates that were applied, in any form that a record may have.
    gradient : array_like or table
        The gradients as they arrived, over the same times, with a column for each variable. The
        rows of two tables are paired by the instant, and their columns by the name. Columns that
        name the channel's inputs or outputs are put in its order. The Hessian and the result follow
        that order.
    curvature : float or array_like
        The objective's second derivative, or its Hessian. A log cannot identify it. A Hessian with
        named rows or columns is put in the order of the variables.
    delay, channel
        What lies between the gradient and the log: one system or a `Channel`, which must be stable.
        It is taken to start at rest on the first iterate, so leave out the first rows if not.
    member : int, optional
        For a `Channel` with several members, the one that the log was taken behind. If z is 0 all
        through, as under the existing controller alone, it makes no difference.
    time, columns
        As for `MotionSpectrum.from_data`, for both tables. Where their signals have different
        names, or one table holds both, pass ``columns={"z": ..., "gradient": ...}``.
    screen : bool
        Whether to treat codes for missing values, such as -9999, as gaps.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    ndarray
        One row for each time, with NaN in the gaps, for `ConvexSynthesizer.minimize_error` or
        `tracking_error`. It is one-dimensional for one variable. A gap in z is bridged by a
        straight line, and the rows after it are NaN for as long as its error could matter.

    Warns
    -----
    RecordWarning
        If the gaps in z cost over a tenth of the rows, beyond those that lack a gradient.

    See Also
    --------
    ConvexSynthesizer.minimize_error : Design for the record.
    replay : Run a controller on the record.

    Examples
    --------
    >>> from imsynth import motion_from_log
    >>> motion_from_log([0.0, 0.5, 1.5], [-4.0, -6.0, -6.0], curvature=4)
    array([1., 2., 3.])
    """
    names = columns if isinstance(columns, Mapping) else {"z": columns, "gradient": columns}
    if set(names) != {"z", "gradient"}:
        raise ValueError(f"columns must have the keys 'z' and 'gradient', got {list(names)}")
    given = _given(delay, channel)
    logged = _logged("z", z, Reading(time, names["z"], screen))
    measured = _logged("gradient", gradient, Reading(time, names["gradient"], screen))
    are_listed = isinstance(columns, Mapping) and all(v is not None for v in names.values())
    iterates, gradients = _in_plants_order(given.signals, logged, measured, are_listed)
    size = iterates.shape[1]
    of_tables = {"the columns of z": logged.names, "the columns of gradient": measured.names}
    sides = {**given.signals.sides("optimizer"), **of_tables}
    hessian = _hessian(symmetric_in_order("curvature", curvature, sides), size)
    bridged = interpolated(iterates)
    path = _one_channel(given, member if bridged.any() else member or 0, size)
    logged.spacing.compare(getattr(channel, "dt", None) or True)
    if columns is None and size > 1:
        require_distinct(iterates, gradients)
    inverse = np.linalg.inv(hessian)
    if len(path.D) > 1:
        path = Matrices.static(inverse).after(path).after(Matrices.static(hessian))
    record = _passed(path, bridged) - np.nan_to_num(gradients) @ inverse
    record[np.isnan(gradients) @ (inverse != 0)] = np.nan
    if np.isnan(iterates).any():
        record = _without_guesses(record, _errors_of_bridging(path, iterates))
    return record[:, 0] if size == 1 else record


def _logged(name: str, samples: ArrayLike, reading: Reading) -> Record:
    """Spikes stay, since a step of the optimizer puts one in the gradient."""
    record = read_record(samples, 2, True, reading)
    if not reading.screen:
        return record
    values, notes = without_sentinels(record.values)
    warn_of(notes, f"the reading of {name}")
    return record._replace(values=values)


def _in_plants_order(
    signals: Signals, z: Record, gradient: Record, are_listed: bool
) -> tuple[Array, Array]:
    """The values of both. They need not share names if they are listed, or use the plant's."""
    ordered = (
        _ordered("z", z, signals.sides("optimizer")),
        _ordered("gradient", gradient, signals.sides("sensor")),
    )
    are_named = all(each.names and each.names in signals for each in ordered)
    are_unmoved = [each.names for each in ordered] == [z.names, gradient.names]
    return paired(*ordered, in_order=are_named or (are_listed and are_unmoved))


def _ordered(what: str, record: Record, sides: Sides) -> Record:
    order = column_order(what, record.names, sides)
    if order == sorted(order):
        return record
    names = tuple(record.names[index] for index in order)
    return record._replace(values=record.values[:, order], names=names)


def _hessian(curvature: ArrayLike, size: int) -> Array:
    given = checks.real_array("curvature", curvature)
    if given.ndim == 0:
        return checks.positive("curvature", float(given)) * np.eye(size)
    if given.shape != (size, size):
        raise ValueError(
            f"curvature must be one number, or a Hessian of shape {(size, size)}; got the shape "
            f"{given.shape}. For a diagonal Hessian, pass np.diag(curvature)"
        )
    symmetric = np.abs(given - given.T).max() <= 1e-8 * np.abs(given).max()
    if not symmetric or np.linalg.eigvalsh(given)[0] <= 0:
        raise ValueError("curvature must be a symmetric, positive definite matrix")
    return given


def _given(delay: int, channel: Channel | System | None) -> LoopChannel:
    delay = checks.integer("delay", delay, limit=checks.MAX_DELAY)
    if channel is not None and not isinstance(
        channel, Channel | control.StateSpace | control.TransferFunction
    ):
        raise TypeError(
            "channel must be a Channel, or the one system that the log was taken "
            f"behind, such as a plant's nominal plant.channel; got {type(channel).__name__}"
        )
    return given_channel(delay, channel, None, True)[0]


def _one_channel(given: LoopChannel, member: int | None, size: int) -> Matrices:
    """From the logged z to the error of the same row. It is square, or scalar for all variables."""
    if member is None and len(given.members) > 1:
        raise ValueError(
            f"the channel has {len(given.members)} members; say with member= which of them the log "
            "was taken behind"
        )
    path = given.as_given(given.member(member))
    if len(path.D) not in (1, size):
        raise ValueError(f"the channel has {len(path.D)} rows, but the log has {size} variables")
    if np.abs(np.linalg.eigvals(path.A)).max(initial=0) >= 1 - 1e-9:
        raise ValueError(
            "the channel must be stable: its response to the logged z cannot be found otherwise"
        )
    return path


def _passed(channel: Matrices, signal: Array) -> Array:
    """The channel's output, from rest on the first row."""
    A, B, C, D = channel
    inputs = signal.reshape(len(signal), len(D), -1)
    if not len(A):
        return (D @ inputs).reshape(signal.shape)
    state = np.linalg.solve(np.eye(len(A)) - A, B @ inputs[0])
    outputs = D @ inputs
    for row, now in enumerate(inputs):
        outputs[row] += C @ state
        state = A @ state + B @ now
    return outputs.reshape(signal.shape)


def _errors_of_bridging(channel: Matrices, iterates: Array) -> Array:
    """The likely size of the error that the gaps in z leave in each entry of the output."""
    # A first row of zeros keeps the channel at rest on the first z that is known.
    trials = np.insert(bridge_errors(iterates), 0, 0, axis=0)
    return np.quantile(np.abs(_passed(channel, trials)[1:]), _OF_TRIALS, axis=2)


def _without_guesses(record: Array, errors: Array) -> Array:
    """The record, with NaN wherever its `errors` could matter beside the motion."""
    kept = record.copy()
    for column, own in zip(kept.T, errors.T, strict=True):
        # The errors swell the motion that they are compared with, so it is measured again.
        while (guessed := ~np.isnan(column) & (own > _tolerance(column))).any():
            column[guessed] = np.nan
    lost = np.isnan(kept).mean(axis=0)
    added = lost - np.isnan(record).mean(axis=0)
    if added[worst := added.argmax()] > _MANY_ROWS:
        where = f" in column {worst}" * (len(lost) > 1)
        warn(
            f"{lost[worst]:.0%} of the motion{where} is NaN, though only "
            f"{lost[worst] - added[worst]:.0%} lacks a gradient. The channel remembers the rows "
            "that are missing from z, and z moves too much to be bridged there. If you know what "
            "was applied in those gaps, such as the last value, fill them in",
            RecordWarning,
        )
    return kept


def _tolerance(motion: Array) -> float:
    """The largest error that does not matter beside the known entries of one variable."""
    known = motion[~np.isnan(motion)]
    if len(known) < 2:
        return 0.0
    step = np.sqrt(np.mean(np.diff(known) ** 2))
    return float(min(_OF_DEVIATION * known.std(), _OF_STEP * step))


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


def bridge_errors(values: Array) -> Array:
    """Errors that bridging may have made, indexed by row, column and trial. The draws are seeded.

    Each trial cuts the same gaps out of another stretch of the known rows, and bridges them.
    """
    errors = np.zeros((*values.shape, _TRIALS))
    rng = np.random.default_rng(0)
    for index, column in enumerate(values.T):
        if (lost := np.isnan(column)).any():
            known = column[~lost]
            there_and_back = np.append(known, known[::-1])
            rows = np.arange(len(column))[:, None] + rng.integers(2 * len(known), size=_TRIALS)
            stretches = there_and_back.take(rows, mode="wrap")
            misses = interpolated(np.where(lost[:, None], np.nan, stretches)) - stretches
            signs = rng.choice([-1, 1], (len(known) + 1, _TRIALS))[np.cumsum(~lost)]
            errors[:, index] = misses + signs * _jumps(column)[:, None] / 2
    return errors


def _jumps(column: Array) -> Array:
    """For each lost row, the jump that its gap may hide. Other stretches would not show a rare one.

    A jump bends the bridge away from the rows on either side, and a steady slope does not.
    """
    lost = np.isnan(column)
    known = np.flatnonzero(~lost)
    rises = np.diff(column[known])
    spans = np.diff(known)
    bends = np.pad(np.abs(np.diff(rises / spans)), 1)
    jumps = np.minimum(np.abs(rises), spans * np.maximum(bends[:-1], bends[1:]))
    return lost * np.pad(jumps, 1)[np.cumsum(~lost)]

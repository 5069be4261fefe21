"""The optimizer's motion, from the log of a loop that was tracking it."""

from collections.abc import Mapping

import control
import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.progress import watched
from .._base.systems import Matrices, System
from .._channel.given import StatedChannel, given_channel
from .._records.autoregression import interpolated
from .._records.pairing import paired, require_distinct
from .._records.record import Names, Reading, Record, read_record
from .._records.screening import warn_of, without_sentinels

# A row counts as a gap if lost iterates make up more than this share of the channel's memory.
_MOST_GUESSED = 0.05


@watched("reading the log")
def motion_from_log(
    z: ArrayLike,
    gradient: ArrayLike,
    curvature: ArrayLike,
    delay: int = 0,
    channel: StatedChannel | System | None = None,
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
        rows of two tables are paired by the instant, and their columns by the name.
    curvature : float or array_like
        The objective's second derivative, or its Hessian. A log cannot identify it.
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
        `tracking_error`. It is one-dimensional for one variable.

    Examples
    --------
    >>> from imsynth import motion_from_log
    >>> motion_from_log([0.0, 0.5, 1.5], [-4.0, -6.0, -6.0], curvature=4)
    array([1., 2., 3.])
    """
    names = columns if isinstance(columns, Mapping) else {"z": columns, "gradient": columns}
    if set(names) != {"z", "gradient"}:
        raise ValueError(f"columns must have the keys 'z' and 'gradient', got {list(names)}")
    logged = _logged("z", z, Reading(time, names["z"], screen))
    iterates, gradients = paired(
        logged,
        _logged("gradient", gradient, Reading(time, names["gradient"], screen)),
        are_listed=isinstance(columns, Mapping) and all(v is not None for v in names.values()),
    )
    size = iterates.shape[1]
    hessian = _hessian(curvature, size)
    path = _one_channel(delay, channel, member if np.any(iterates) else member or 0, size)
    logged.spacing.compare(getattr(channel, "dt", None) or True)
    if columns is None and size > 1:
        require_distinct(iterates, gradients)
    seen = _passed(path, interpolated(iterates) @ hessian) - gradients
    guessed = _guessed(path, np.isnan(iterates))
    if np.array_equal(hessian, np.diag(np.diag(hessian))):
        record = np.where(guessed, np.nan, seen / np.diag(hessian))
    else:
        record = np.where(guessed, np.nan, seen) @ np.linalg.inv(hessian)
    return record[:, 0] if size == 1 else record


def _logged(name: str, samples: ArrayLike, reading: Reading) -> Record:
    """Spikes stay, since a step of the optimizer puts one in the gradient."""
    record = read_record(samples, 2, True, reading)
    if not reading.screen:
        return record
    values, notes = without_sentinels(record.values)
    warn_of(notes, f"the reading of {name}")
    return record._replace(values=values)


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


def _one_channel(
    delay: int, channel: StatedChannel | System | None, member: int | None, size: int
) -> Matrices:
    """The delay and the channel, with a row for each variable or one for all."""
    delay = checks.integer("delay", delay, limit=checks.MAX_DELAY)
    if channel is not None and not isinstance(
        channel, StatedChannel | control.StateSpace | control.TransferFunction
    ):
        raise TypeError(
            "channel must be a Channel, or the one system that the log was taken "
            f"behind, such as a plant's nominal plant.channel; got {type(channel).__name__}"
        )
    given, _ = given_channel(delay, channel, None, True)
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
    if not len(A):
        return signal @ D.T if len(D) > 1 else signal * D
    inputs = signal.reshape(len(signal), len(D), -1)
    state = np.linalg.solve(np.eye(len(A)) - A, B @ inputs[0])
    outputs = D @ inputs
    for row, now in enumerate(inputs):
        outputs[row] += C @ state
        state = A @ state + B @ now
    return outputs.reshape(signal.shape)


def _guessed(channel: Matrices, lost: Array) -> Array:
    """The entries of the output that rest too much on iterates which the log lacks."""
    if not lost.any():
        return lost
    size = len(channel.D)
    impulse = np.zeros((len(lost) + 1, size))
    impulse[1] = 1
    memory = np.abs(_passed(channel, impulse)[1:]).sum(axis=1, keepdims=True)
    if size > 1:
        lost = np.broadcast_to(lost.any(axis=1, keepdims=True), lost.shape)
    shares = scipy.signal.fftconvolve(lost.astype(float), memory, axes=0)[: len(lost)]
    return shares > _MOST_GUESSED * memory.sum()

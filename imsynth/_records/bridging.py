"""How far a signal may lie from the straight lines that bridge its gaps."""

import numpy as np

from .._base.checks import Array
from .autoregression import interpolated

# More trials give a steadier estimate, and each takes as much memory as the record.
_TRIALS = 16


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

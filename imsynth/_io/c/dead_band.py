"""The error that rounding the state leaves in a slow loop.

A state keeps only so many digits. A correction below its last digit is lost, so an integrator of
low gain stops short of the optimizer. Compensated summation keeps what was lost for the next step.

References
----------
N. Higham, "The accuracy of floating point summation", SIAM Journal on Scientific Computing 14(4),
1993.
"""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Precision
from ..._base.grids import Intervals
from ..._base.systems import Evaluator, Matrices
from .dense import Dense
from .sections import Chain

# Sums are compensated above this dead band. That doubles the state and about doubles a step's time.
_MOST_PLAIN = 1e-4


class DeadBand(NamedTuple):
    """Whether the C code compensates its sums, and the error left, as a share of the optimizer."""

    compensated: bool
    share: float


def dead_band(
    realization: Chain | Dense, loop: Matrices, curvature: float, dtype: Precision
) -> DeadBand:
    """The worst case for one steady tone, if one state is rounded the same way at every step.

    The open `loop` has the realization's states first. A dense system is always compensated, since
    that adds next to nothing to its time.
    """
    closed = loop.closed(curvature)
    own = np.eye(realization.order, len(closed))
    none = np.zeros((realization.order, len(loop.C)))
    to_states = Evaluator(Matrices(closed, curvature * loop.B, own, none))
    from_states = Evaluator(Matrices(closed.T, loop.C.T, own, none))
    points = np.exp(1j * np.append(Intervals.resolving(to_states.poles).angles, [0, np.pi]))
    sizes = [np.linalg.norm(each.matrices(points), axis=2) for each in (to_states, from_states)]
    shares = sizes[0] * sizes[1] * np.finfo(dtype).eps / 2
    signs = [1.0]
    if isinstance(realization, Chain):
        if shares.max() <= _MOST_PLAIN:
            return DeadBand(False, float(shares.max()))
        signs = [section.sign for section in realization.sections for _ in section.passing][::-1]
    # Only the change of a state is then rounded, and not the state itself.
    return DeadBand(True, float((shares * np.abs(points[:, None] - signs)).max()))

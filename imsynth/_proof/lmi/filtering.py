"""The paper's chain of transformations: weight by the rate, shift the sector, filter.

The gradient w at the point z gives p = L z - w and q = w - mu z, and the multiplier gives
r = psi p. In every system here the filter's states come first.
"""

import numpy as np
import scipy.linalg

from ..._base.checks import Array
from ..._base.systems import Matrices


def filtered_loop(
    loop: Matrices, mu: float, L: float, rate: float, coefficients: Array
) -> Matrices:
    """The weighted closed loop from q to r, for the open loop from w to z."""
    to_p = Matrices(loop.closed(mu) / rate, loop.B / rate, (L - mu) * loop.C, -np.ones((1, 1)))
    return Matrices.fir(coefficients).after(to_p)


def filtered_plant(
    H: Matrices, mu: float, L: float, rate: float, coefficients: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The paper's P-hat from (q, u) to r: A, B_w, B_u, C_z, D_zw and D_zu."""
    A_f, B_f, C_f, D_f = Matrices.fir(coefficients)
    return (
        scipy.linalg.block_diag(A_f, H.A / rate),
        np.vstack([-B_f, H.B / rate]),
        np.vstack([(L - mu) * B_f, mu * H.B / rate]),
        np.hstack([C_f, np.zeros_like(H.C)]),
        -D_f,
        (L - mu) * D_f,
    )

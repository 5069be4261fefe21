"""Well conditioned states for an algorithm that was built as a chain of filters.

One link of such a chain can amplify a band that the next one rejects. The states are then thousands
of times larger than their effect, and rounding defeats the certificate.
"""

import numpy as np
import scipy.linalg

from ..._base.checks import Array
from ..._base.systems import Matrices

# The impulse response is taken over 2**_DOUBLINGS steps. Slower modes are only scaled less well.
_DOUBLINGS = 11
# Doubling has failed if its last step differs from a plain one by this share of a state's size.
_DRIFT = 1e-3
# Each state counts as excited to this share of its size, which bounds the change of coordinates.
_FLOOR = 1e-7


def conditioned(algorithm: Matrices, path: Matrices, curvature: float, kept: int) -> Matrices:
    """The same algorithm, with states that are uncorrelated and of like size in the closed loop.

    `path` leads from the gradient, and from any disturbances, to the algorithm. The first `kept`
    states are the internal model, whose matrix stays as it is.
    """
    A, B, C, _ = algorithm
    loop = algorithm.behind(path)
    with np.errstate(all="ignore"):
        response = _impulse_response(
            loop.A + curvature * loop.B[:, :1] @ loop.C, curvature * loop.B
        )
    states = response[kept : len(A)]
    # An unstable loop overflows, and no certificate will be asked for.
    if not 0 < np.abs(states).max(initial=0) < 1e100:
        return algorithm
    sizes = np.linalg.norm(states, axis=1)
    floor = _FLOOR * np.diag(np.where(sizes > 0, sizes, sizes.max()))
    # An upper triangular change of basis keeps A block upper triangular.
    triangle = np.asarray(np.linalg.qr(np.hstack([states, floor])[::-1].T, mode="r"))
    factor = triangle.T[::-1, ::-1]
    basis = scipy.linalg.block_diag(np.eye(kept), factor)
    moved = scipy.linalg.solve_triangular(basis, np.hstack([A @ basis, B]))
    return Matrices.strictly_proper(moved[:, :-1], moved[:, -1], C @ basis)


def _impulse_response(A: Array, B: Array) -> Array:
    """The columns of B, A B, and so on."""
    inputs = B.shape[1]
    power = A
    response = B
    for _ in range(_DOUBLINGS):
        response = np.hstack([response, power @ response])
        power = power @ power
    half = response.shape[1] // 2
    drift = A @ response[:, half - inputs : half] - response[:, half : half + inputs]
    if np.all(np.abs(drift).max(axis=1) <= _DRIFT * np.abs(response[:, : half // 8]).max(axis=1)):
        return response
    # Rounding grows without bound in the powers of a badly conditioned matrix, but not in steps.
    for start in range(inputs, response.shape[1], inputs):
        response[:, start : start + inputs] = A @ response[:, start - inputs : start]
    return response

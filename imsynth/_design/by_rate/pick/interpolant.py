"""The open loop from a positive semidefinite Pick matrix, with no further SDP.

The interpolant Phi = psi F is the central solution of the Nevanlinna-Pick problem. Its state v
obeys v+ = (I - u e') (Z v + b q), where u is the direction of least stored energy whose last entry
is 1. Written in the spectral coordinates of Z, the loop comes out block triangular, with the
internal model as its leading block: no cancellation has to be found numerically.
docs/method.md has the derivation.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...._base.checks import Array
from ...._base.systems import Matrices
from ...._model.multiplier import to_coefficients
from .interpolation import Interpolation


def open_loop(
    data: Interpolation, lags: Sequence[int], weights: Array, spend_margin: bool
) -> Matrices:
    """Return the open loop for mu = 1. Its poles that were nodes come first, in their order.

    With `spend_margin`, the Pick matrix's spare margin goes into a constant part of Phi. That
    leaves closed-loop poles on the circle of the rate, and so the algorithm of least gain.
    """
    Z = data.Z
    b = data.b
    n = data.pole_count
    Y = data.Y
    pick = data.pick_matrix(lags, weights)
    if spend_margin:
        pick -= 0.9999 * max(0.0, np.linalg.eigvalsh(pick)[0]) * np.eye(len(Z))
    u = np.append(
        -scipy.linalg.cho_solve(scipy.linalg.cho_factor(pick[:-1, :-1]), pick[:-1, -1]), 1
    )
    taps = to_coefficients(lags, weights, data.rate)[1:]
    size = len(Z) - 1 + len(taps)

    # Each signal is a row over (model state, remaining state of Phi, filter state, w).
    signals = np.eye(size + 1)
    model = signals[:n]
    rest = signals[n : len(Z) - 1]
    memory = signals[len(Z) - 1 : -1]
    w = signals[-1]
    recalled = -taps @ memory
    advanced = np.linalg.solve(Z[:n, :n].T, model)
    tail = np.linalg.solve(
        np.vstack([Z[n:, n:-1].T, b[n:] - Y @ b[:n]]), np.vstack([rest, w + recalled])
    )
    gains = np.zeros(len(taps))
    probe = b
    target = data.F.T @ u / (data.kappa - 1)
    for j in range(len(taps)):
        gains[j] = probe @ target
        probe = Z @ probe
    step = data.rate * np.vstack(
        [
            advanced - np.outer(u[:n] + Y.T @ u[n:], tail[-1]),
            tail[:-1] - np.outer(u[n:-1], tail[-1]),
            np.vstack([recalled, memory])[:-1] + np.outer(gains, tail[-1]),
        ]
    )
    # rho * (1 / rho) can miss 1 by a bit, and an integrator should not leak at all.
    integrators = np.flatnonzero(np.abs(np.diag(Z)[:n]) == data.rate)
    step[integrators, integrators] = np.sign(np.diag(Z)[integrators])
    z = -b[:n] @ advanced - recalled
    return Matrices.strictly_proper(step[:, :-1], step[:, -1], z[:-1])


def of_squared_function(loop: Matrices, root_kappa: float) -> Matrices:
    """Turn the open loop whose F is Phi, for sqrt(kappa), into the one whose F is Phi**2.

    It is the loop times (1 + Phi) / (sqrt(kappa) + Phi), which is a feedback around the loop.
    """
    A, B, C, _ = loop
    k = root_kappa
    feedback = 2 * k / (k + 1)
    factor = Matrices(
        A + feedback * B @ C, B, -(((k - 1) / (k + 1)) ** 2) * C, np.array([[2 / (k + 1)]])
    )
    return loop.after(factor)

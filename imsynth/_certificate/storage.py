"""Find the X of the analysis LMI for a known multiplier, from a Riccati equation.

An optimal loop is nearly lossless and has hidden modes, so in its own coordinates X spans some
twenty orders of magnitude. It is therefore found in input-normal coordinates, where it is close
to the identity, and corrected against its own residual until it passes the check.

The equations are solved by doubling, which needs only matrix products and does not have to
separate eigenvalues that hug the unit circle.
"""

import math

import numpy as np
import scipy.linalg

from .._checks import Array
from .._systems import Matrices
from .certificate import in_basis, lmi_flaw

_DOUBLINGS = 48


def find_storage(system: Matrices, gap: float) -> tuple[Array, Array | None] | None:
    """Return X and its basis for the loop from q to r, or None.

    `gap` is roughly the share by which the rate could be lowered with the LMI still feasible.
    """
    A, B, C, D = system
    # Scattering variables turn 2 q r into y**2 - u**2, and damp the poles.
    root = math.sqrt(-2 * D[0, 0])
    scattered = Matrices(A + B @ C / root**2, B / root, C / root, 0 * D)
    with np.errstate(all="ignore"):
        for floor in (1e-4, 1e-7):
            try:
                basis = _input_normal_basis(scattered, floor)
                X = _storage_in(basis, scattered, system, gap)
            except np.linalg.LinAlgError:
                continue
            if X is not None:
                inverse = np.linalg.inv(basis)
                plain = _symmetric(inverse.T @ X @ inverse)
                return (X, basis) if lmi_flaw(system, plain, None) else (plain, None)
    return None


def _storage_in(basis: Array, scattered: Matrices, system: Matrices, gap: float) -> Array | None:
    n = len(basis)
    rows = [np.hstack(scattered[:2]), np.eye(n, n + 1), np.hstack(scattered[2:])]
    after, before, y = in_basis(rows, basis, np.linalg.inv(basis))
    step = np.linalg.solve(before[:, :-1], after)
    supply = y.T @ y
    supply[-1, -1] -= 1
    start = _doubling(step[:, :-1], None, supply[:-1, :-1])
    for slack in gap * np.array([0.25, 0.04, 4e-3, 2e-4]):
        X = start
        for _ in range(3):
            try:
                X = _corrected(X, step, supply + slack * np.eye(n + 1))
            except np.linalg.LinAlgError:
                break
            found = _symmetric(
                np.linalg.solve(before[:, :-1].T, np.linalg.solve(before[:, :-1].T, X).T)
            )
            if lmi_flaw(system, found, basis) is None:
                return found
    return None


def _corrected(X: Array, step: Array, supply: Array) -> Array:
    """Add to X the solution of the Riccati equation whose data are the residual at X."""
    residual = _symmetric(step.T @ X @ step + supply)
    residual[:-1, :-1] -= X
    Q, S, R = residual[:-1, :-1], residual[:-1, -1:], -residual[-1, -1]
    if not R > 0:
        raise np.linalg.LinAlgError("the loop is not passive")
    A, B = step[:, :-1], step[:, -1:]
    return X + _doubling(A + B @ S.T / R, B @ B.T / R, Q + S @ S.T / R)


def _doubling(A: Array, G: Array | None, H: Array) -> Array:
    """The stabilizing solution of X = H + A' X inv(I - G X) A; without G, a Stein equation."""
    for _ in range(_DOUBLINGS):
        through = A
        if G is not None:
            through, spread = np.hsplit(
                np.linalg.solve(np.eye(len(A)) - G @ H, np.hstack([A, G])), 2
            )
            G = _symmetric(G + A @ spread @ A.T)
            if np.trace(G) < 0:
                break
        H, A = _symmetric(H + A.T @ H @ through), A @ through
        size = np.abs(A).max()
        if size < 1e-9:
            return H
        if not size < 1e100:
            break
    raise np.linalg.LinAlgError("the doubling iteration did not converge")


def _input_normal_basis(system: Matrices, floor: float) -> Array:
    """A triangular factor of the controllability Gramian, with every state slightly excited."""
    spread = np.linalg.norm(_gramian_factor(system.A, system.B), axis=1)
    spread[spread == 0] = spread.max()
    # In these units the iteration's stopping rule treats all states alike.
    A, B = system.A * spread / spread[:, None], system.B / spread[:, None]
    return spread[:, None] * _gramian_factor(A, np.hstack([B, floor * np.eye(len(A))]))


def _gramian_factor(A: Array, factor: Array) -> Array:
    for _ in range(_DOUBLINGS):
        stacked = np.hstack([factor, A @ factor]).T
        factor, A = scipy.linalg.qr(stacked, mode="r", check_finite=False)[0][: len(A)].T, A @ A
        size = np.abs(A).max()
        if size < 1e-6:
            return factor
        if not size < 1e100:
            break
    raise np.linalg.LinAlgError("the loop is not stable")


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2

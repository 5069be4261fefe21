"""Stein and Riccati equations by doubling.

Slycot's and SciPy's Riccati solvers certify the same rates. This one is kept for its speed: it
needs only matrix products and solves, and a large design takes two to three times as long with
Slycot's. ``python -m benchmarks riccati`` repeats the comparison.
"""

import numpy as np

from .checks import Array
from .progress import advance
from .systems import symmetric

_DOUBLINGS = 48
# A diagonal entry that falls by this fraction of the largest is beyond rounding.
_FALL = 1e-2


def riccati(A: Array, G: Array | None, H: Array) -> Array:
    """The stabilizing solution of X = H + A' X inv(I - G X) A; without G, a Stein equation.

    G or H must be positive semidefinite. If there is a solution, that one grows at each doubling.
    """
    is_G_rising = G is not None and np.diag(G).min() >= 0
    for _ in range(_DOUBLINGS):
        advance("solving a Riccati equation")
        before = np.diag(G if G is not None and is_G_rising else H)
        through = A
        if G is not None:
            through, spread = np.hsplit(
                np.linalg.solve(np.eye(len(A)) - G @ H, np.hstack([A, G])), 2
            )
            G = symmetric(G + A @ spread @ A.T)
        H = symmetric(H + A.T @ H @ through)
        if G is not None and np.any(
            np.diag(G if is_G_rising else H) < before - _FALL * before.max()
        ):
            break
        A = _flushed(A @ through)
        if _has_vanished(A, 1e-9):
            return H
    raise np.linalg.LinAlgError("the doubling iteration did not converge")


def gramian_factor(A: Array, B: Array) -> Array:
    """A lower triangular factor of the controllability Gramian of (A, B)."""
    factor = B
    for _ in range(_DOUBLINGS):
        stacked = np.hstack([factor, A @ factor]).T
        factor = np.transpose(np.linalg.qr(stacked, mode="r"))
        A = _flushed(A @ A)
        if _has_vanished(A, 1e-6):
            return factor
    raise np.linalg.LinAlgError("the system is not stable")


def _flushed(power: Array) -> Array:
    """Without the entries whose products would be subnormal, which are slow to work with."""
    return np.where(np.abs(power) < 1e-70, 0, power)


def _has_vanished(power: Array, tolerance: float) -> bool:
    size = np.abs(power).max()
    if not size < 1e100:
        raise np.linalg.LinAlgError("the doubling iteration diverged")
    return bool(size < tolerance)

"""Find the X of the analysis LMI for a known multiplier, from a Riccati equation.

An optimal loop is nearly lossless and has hidden modes, so in its own coordinates X spans some
twenty orders of magnitude. It is therefore found in input-normal coordinates, where it is close
to the identity, and corrected against its own residual until it passes the check.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.doubling import gramian_factor, riccati
from .._base.systems import Matrices, symmetric
from .._certificate.dissipation import Dissipation, signal_rows, transformed


class Storage(NamedTuple):
    """X on the coordinates ``transform @ state``, in which the LMI holds with `margin`."""

    X: Array
    transform: Array
    margin: float

    def plain(self) -> Array:
        """X on the state itself."""
        return symmetric(self.transform.T @ self.X @ self.transform)


def find_storage(inequality: Dissipation, gap: float) -> Storage | None:
    """Return a storage function that meets the inequality, or None.

    `gap` is roughly the fraction by which the rate could be lowered with the LMI still feasible.
    """
    if not len(inequality.filtered.A):
        empty = np.zeros((0, 0))
        return None if inequality.flaw(empty, empty) else Storage(empty, empty, 0.0)
    scattered = scatter(inequality)
    with np.errstate(all="ignore"):
        for floor in (1e-4, 1e-7):
            with contextlib.suppress(np.linalg.LinAlgError):
                for storage in _candidates(scattered, floor, gap / 2):
                    if inequality.flaw(storage.X, storage.transform) is None:
                        return storage
    return None


def scatter(inequality: Dissipation) -> Matrices:
    """The loop in scattering variables, which turn the supply into |y|**2 - |u|**2.

    Completing the square in the inputs does that, and it also damps the poles.
    """
    A, B, C, D = inequality.filtered
    middle = inequality.middle
    root = np.linalg.inv(np.linalg.cholesky(-D.T @ middle @ D))
    cross = root @ D.T @ middle
    # What is left of the supply is a sum of squares, one for each signal beyond the inputs.
    values, vectors = np.linalg.eigh(middle + cross.T @ cross)
    inputs = len(root)
    squares = (np.sqrt(values[inputs:]) * vectors[:, inputs:]).T
    B = B @ root.T
    return Matrices(A + B @ (cross @ C), B, squares @ C, np.zeros((len(squares), inputs)))


def _candidates(scattered: Matrices, floor: float, margin: float) -> Iterator[Storage]:
    """Solutions with the slack margin * (X + share * I), for the largest share that has any.

    Hidden modes get their slack from the identity, at the cost of some frequencies' margin.
    """
    n, inputs = scattered.B.shape
    basis = input_normal_basis(scattered, floor)
    transform = np.linalg.inv(basis)
    after, before, y = transformed(signal_rows(scattered), transform, basis)
    step = np.linalg.solve(before[:, :n], after) / math.sqrt(1 - margin)
    supply = y.T @ y / (1 - margin) - np.diag(np.repeat([0.0, 1.0], [n, inputs]))
    start = riccati(step[:, :n], None, supply[:n, :n])
    back = np.linalg.solve(before[:, :n], transform)
    tried = 0
    for share in 0.1 ** np.arange(1, 9):
        X = start
        slack = np.diag(np.repeat([margin * share, 0.0], [n, inputs]))
        with contextlib.suppress(np.linalg.LinAlgError):
            for _ in range(3):
                X = _corrected(X, step, supply + slack)
                # The coordinates in which that slack is margin * I.
                factor = np.linalg.cholesky(X + share * np.eye(n)).T
                inverse = np.linalg.inv(factor)
                yield Storage(symmetric(inverse.T @ X @ inverse), factor @ back, margin)
            if (tried := tried + 1) == 2:
                return


def _corrected(X: Array, step: Array, supply: Array) -> Array:
    """Add to X the solution of the Riccati equation whose data are the residual at X."""
    n = len(X)
    residual = symmetric(step.T @ X @ step + supply)
    residual[:n, :n] -= X
    # The factorization fails if the loop is not dissipative.
    root = np.linalg.inv(np.linalg.cholesky(-residual[n:, n:])).T
    B = step[:, n:] @ root
    S = residual[:n, n:] @ root
    return X + riccati(step[:, :n] + B @ S.T, B @ B.T, residual[:n, :n] + S @ S.T)


def input_normal_basis(system: Matrices, floor: float) -> Array:
    """A triangular factor of the controllability Gramian, with every state slightly excited."""
    spread = np.linalg.norm(gramian_factor(system.A, system.B), axis=1)
    spread[spread == 0] = spread.max() or 1.0
    # In these units the iteration's stopping rule treats all states alike.
    A, B = system.A * spread / spread[:, None], system.B / spread[:, None]
    return spread[:, None] * gramian_factor(A, np.hstack([B, floor * np.eye(len(A))]))

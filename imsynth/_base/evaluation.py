"""The values of a state-space system at many points."""

import numpy as np
import scipy.linalg

from .checks import Array
from .systems import Matrices, balanced

# The number of complex entries that are worked on at once, to stay within the cache.
_CHUNK = 2**18


class Evaluator:
    """A system in Schur form, where each point costs one triangular solve.

    It may have several inputs and outputs.
    """

    def __init__(self, system: Matrices) -> None:
        A, B, C, self._D = balanced(system) if len(system.A) else system
        self._T: Array
        self._T, unitary = scipy.linalg.rsf2csf(*scipy.linalg.schur(A)) if len(A) else (A, A)
        self._B = unitary.conj().T @ B
        self._C = C @ unitary
        self.poles = np.diag(self._T).astype(complex)

    def matrices(self, points: Array) -> Array:
        """The transfer matrix at each point, with the points along the first axis."""
        chunks = np.array_split(points, 1 + len(points) * self._B.size // _CHUNK)
        return np.concatenate([self._at(chunk) for chunk in chunks])

    def __call__(self, points: Array) -> Array:
        """The values of a system that has one input and one output."""
        return self.matrices(points)[:, 0, 0]

    def _at(self, points: Array) -> Array:
        n, inputs = self._B.shape
        states = np.tile(self._B, len(points)).astype(complex)
        repeated = np.repeat(points, inputs)
        for row in reversed(range(n)):
            states[row] += self._T[row, row + 1 :] @ states[row + 1 :]
            states[row] /= repeated - self.poles[row]
        outputs = (self._C @ states).reshape(len(self._C), len(points), inputs)
        return outputs.transpose(1, 0, 2) + self._D


def largest_gains(matrices: Array) -> Array:
    """The largest singular value of each matrix in the last two axes."""
    if matrices.shape[-2:] == (1, 1):
        return np.abs(matrices[..., 0, 0])
    return np.linalg.norm(matrices, 2, axis=(-2, -1))


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each matrix in the last two axes."""
    return np.swapaxes(matrices, -2, -1).conj()


def square_factor(*parts: Array) -> Array:
    """Lower triangular matrices W such that W W* is the sum of P P* over the `parts` P."""
    stacked = adjoint(np.concatenate(parts, axis=-1))
    return np.ascontiguousarray(adjoint(np.asarray(np.linalg.qr(stacked, mode="r"))))


def eigenvalues(matrices: Array) -> Array:
    """The eigenvalues of each matrix in the last two axes."""
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)

"""A square system with rounded coefficients, in the form that templates/matrix.c.jinja runs.

The internal model comes first among the states, in a form whose poles stay on the unit circle
whatever it is rounded to. The other states are about uncorrelated in the closed loop, and in real
Schur form.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._base.angles import is_real
from ..._base.checks import Array
from ..._base.systems import Matrices, balanced, rest_states, square_factor
from ..._proof.storage import input_normal_basis
from .sections import Rounding

# A state that the closed loop does not excite is given this share of the others' size.
_FLOOR = 1e-4


class Dense(NamedTuple):
    """`change` is A - I, and upper Hessenberg. Each variable has `model_order` leading states."""

    change: Array
    B: Array
    C: Array
    D: Array
    model_order: int = 0

    @classmethod
    def of(cls, system: Matrices, rounded: Rounding, model_order: int = 0) -> "Dense":
        """Round a system whose A is upper Hessenberg but for rounding errors."""
        A, B, C, D = system
        each = np.vectorize(rounded, otypes=[float])
        eye = np.eye(len(A))
        # After this, adding the identity rounds nothing.
        change = (each(np.triu(A, -1) - eye) + eye) - eye
        return cls(change, each(B), each(C), each(D), model_order)

    @property
    def order(self) -> int:
        return len(self.change)

    @property
    def rows(self) -> list[float]:
        """Each row of B, and then that of `change` from the entry before the diagonal on."""
        padded = np.pad(self.change, ((0, 0), (1, 0)))
        return [float(x) for i, row in enumerate(padded) for x in (*self.B[i], *row[i:])]

    def matrices(self) -> Matrices:
        return Matrices(self.change + np.eye(self.order), self.B, self.C, self.D)

    @property
    def constants(self) -> int:
        """The number of its coefficients in the C code. Each is used once in a step."""
        return len(self.rows) + self.C.size + self.D.size * bool(self.D.any())


def dense_algorithm(
    algorithm: Matrices,
    channel: Matrices,
    curvature: float,
    angles: Sequence[float],
    rounded: Rounding,
) -> tuple[Dense, tuple[float, ...], Array | None]:
    """The algorithm, its harmonics after rounding, and its first state if it has no integrator."""
    order, size = algorithm.B.shape
    loop = algorithm.behind(channel)
    closed = loop.closed(curvature)
    S, seen, _ = _internal_model(angles, size, float)
    # In the steady state on each harmonic, the gradient is 0 and the algorithm runs by itself.
    modes = np.zeros((order, 0))
    if angles:
        modes = scipy.linalg.solve_sylvester(closed, -S, curvature * loop.B @ seen)[:order]
    driven = Matrices(closed, loop.B, loop.C, loop.D)
    spread = square_factor(input_normal_basis(driven, _FLOOR)[:order])
    count = len(S)
    others = spread @ np.linalg.qr(np.linalg.solve(spread, modes), mode="complete")[0][:, count:]
    rest = np.linalg.solve(np.hstack([modes, others]), algorithm.A @ others)[count:]
    basis = np.hstack([modes, others @ scipy.linalg.schur(rest)[1] if len(rest) else others])
    A, B, C, D = _in_basis(algorithm, basis)
    S, seen, moved = _internal_model(angles, size, rounded)
    A[:, :count] = np.pad(S, ((0, order - count), (0, 0)))
    C[:, :count] = seen
    dense = Dense.of(Matrices(A, B, C, D), rounded, count // size)
    start = None
    if 0.0 not in angles:
        start = np.vectorize(rounded)(np.linalg.solve(basis, rest_states(algorithm))).ravel()
    return dense, tuple(moved[angle] for angle in angles), start


def dense_channel(channel: Matrices, recovery: Array, rounded: Rounding) -> tuple[Dense, Array]:
    """The nominal model, and a gain on its state, rounded in the model's new coordinates."""
    if not len(channel.A):
        return Dense.of(channel, rounded), recovery
    size = len(channel.D)
    both = balanced(channel._replace(C=np.vstack([channel.C, recovery])))
    A, B, C, D = _in_basis(both, scipy.linalg.schur(both.A)[1])
    return Dense.of(Matrices(A, B, C[:size], D), rounded), np.vectorize(rounded)(C[size:])


def _in_basis(system: Matrices, basis: Array) -> Matrices:
    A, B, C, D = system
    return Matrices(np.linalg.solve(basis, A @ basis), np.linalg.solve(basis, B), C @ basis, D)


def _internal_model(
    angles: Sequence[float], size: int, rounded: Rounding
) -> tuple[Array, Array, dict[float, float]]:
    """Its matrices A and C, with the integrator first, and where rounding took each angle."""
    blocks = []
    moved = {}
    for angle, count in sorted(Counter(angles).items()):
        block = np.array([[math.cos(angle)]])
        moved[angle] = angle
        if not is_real(angle):
            # Two shears have the determinant 1. One is a power of 2, so their product is exact.
            product = 1 - (1 - rounded(4 * math.sin(angle / 2) ** 2))
            shear = 2.0 ** math.frexp(2 * math.sin(angle / 2))[1]
            block = np.array([[1, -product / shear], [shear, 1 - product]])
            moved[angle] = 2 * math.asin(math.sqrt(product) / 2)
        blocks.append(np.kron(np.eye(count), block) + np.eye(count * len(block), k=len(block)))
    S = scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)
    seen = np.hstack([np.zeros((1, 0)), *(np.eye(1, len(block)) for block in blocks)])
    return np.kron(np.eye(size), S), np.kron(np.eye(size), seen), moved

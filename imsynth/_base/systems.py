"""Linear systems as bare matrices, and their values at many points.

Zeros, inverses and rest states are for scalar ones.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import control
import numpy as np
import scipy.linalg

from .checks import Array, SampleTime

System: TypeAlias = control.StateSpace | control.TransferFunction

# The number of complex entries that are worked on at once, to stay within the cache.
_CHUNK = 2**18


class Matrices(NamedTuple):
    """The matrices (A, B, C, D) of a system, each two-dimensional."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, system: control.StateSpace) -> "Matrices":
        n = len(system.A)
        outputs, inputs = system.D.shape
        return cls(system.A, system.B.reshape(n, inputs), system.C.reshape(outputs, n), system.D)

    @classmethod
    def gain(cls, value: float) -> "Matrices":
        return cls.static(np.array([[value]]))

    @classmethod
    def static(cls, D: Array) -> "Matrices":
        """A matrix of gains."""
        outputs, inputs = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)

    @classmethod
    def strictly_proper(cls, A: Array, B: Array, C: Array) -> "Matrices":
        return cls(A, B.reshape(-1, 1), C.reshape(1, -1), np.zeros((1, 1)))

    @classmethod
    def fir(cls, taps: Array) -> "Matrices":
        """The filter sum(taps[j] / z**j). Its state holds past inputs, the oldest first."""
        n = len(taps) - 1
        return cls(np.eye(n, k=1), np.eye(n, 1, k=1 - n), taps[None, :0:-1], taps[None, :1])

    @classmethod
    def delay(cls, steps: int) -> "Matrices":
        return cls.fir(np.eye(1, steps + 1, steps)[0])

    def in_c_order(self) -> "Matrices":
        """The same, laid out as if read from a file. The last bit of a product depends on that."""
        return Matrices(*map(np.ascontiguousarray, self))

    def after(self, first: "Matrices") -> "Matrices":
        """The series connection in which `first` feeds this system, whose states come first."""
        below = np.zeros((len(first.A), len(self.A)))
        return Matrices(
            np.vstack([np.hstack([self.A, self.B @ first.C]), np.hstack([below, first.A])]),
            np.vstack([self.B @ first.D, first.B]),
            np.hstack([self.C, self.D @ first.C]),
            self.D @ first.D,
        )

    def behind(self, channel: "Matrices") -> "Matrices":
        """Like `after`, with the channel's states scaled, exactly, to the size of this system's.

        Otherwise the units of the gradient would show in the conditioning of the loop.
        """
        scale = 2.0 ** np.frexp(np.abs(self.B @ channel.C).max(initial=0))[1]
        return self.after(channel._replace(B=channel.B * scale, C=channel.C / scale))

    def closed(self, curvature: float) -> Array:
        """The state matrix of a strictly proper system in the loop w = curvature * z."""
        return self.A + curvature * self.B @ self.C

    def sensitivity(self, curvature: float) -> "Matrices":
        """1 / (1 - curvature * G), for a strictly proper system G."""
        return Matrices(self.closed(curvature), curvature * self.B, self.C, np.eye(len(self.C)))

    def unnamed(self) -> control.StateSpace:
        """A discrete python-control system with the very same states."""
        return control.StateSpace(*self, True, remove_useless_states=False)

    def system(self, dt: SampleTime, name: str, source: str, target: str) -> control.StateSpace:
        """A square python-control system from signal `source` to signal `target`."""
        size = len(self.D)
        inputs, outputs = (signals(base, size) if size > 1 else base for base in (source, target))
        return control.StateSpace(
            *self, dt, name=name, inputs=inputs, outputs=outputs, remove_useless_states=False
        )


def beside(*systems: Matrices) -> Matrices:
    """Systems side by side, each with its own inputs, states and outputs."""
    return Matrices(*(scipy.linalg.block_diag(*parts) for parts in zip(*systems, strict=True)))


def from_entries(
    entries: Sequence[Matrices], delays: Sequence[int] = (), inputs: int | None = None
) -> Matrices:
    """The system with these scalar entries, row by row. Each keeps states of its own.

    Their `delays` come in the same order, and are taps on one delay line for each input. It is
    square unless the number of `inputs` is given.
    """
    inputs = inputs or math.isqrt(len(entries))
    steps = np.reshape(delays or [0] * len(entries), (-1, inputs))
    lines = beside(*map(_delay_line, steps.T))
    by_rows = np.arange(len(entries)).reshape(inputs, -1).T.ravel()
    taps = lines._replace(C=lines.C[by_rows], D=lines.D[by_rows])
    sum_rows = Matrices.static(np.kron(np.eye(len(steps)), np.ones((1, inputs))))
    return sum_rows.after(beside(*entries)).after(taps)


def _delay_line(steps: Array) -> Matrices:
    """One input, and an output for each of these delays."""
    length = int(steps.max())
    A, B, _, _ = Matrices.delay(length)
    taps = np.eye(length + 1)[length - steps]
    return Matrices(A, B, taps[:, :-1], taps[:, -1:])


def inverse(system: Matrices) -> Matrices:
    """The inverse of a scalar system whose feedthrough is not zero."""
    A, B, C, D = system
    return Matrices(A - B @ C / D, B / D, -C / D, 1 / D)


def symmetric(matrix: Any) -> Any:
    """The symmetric part of an array or of a PICOS expression."""
    return (matrix + matrix.T) / 2


def balanced(system: Matrices) -> Matrices:
    """The same system exactly, with the rows and columns of its matrices of like size.

    B and C count too. By A alone, a state that only the input drives would be scaled by the
    rounding errors in its row, and B would grow by as much as 1e16.
    """
    A, B, C, D = system
    driven = np.abs(np.nan_to_num(B)).max(axis=1, initial=0)
    seen = np.abs(np.nan_to_num(C)).max(axis=0, initial=0)
    bordered = np.pad(A, (0, 1))
    bordered[:-1, -1] = driven / (driven.max(initial=0) or 1)
    bordered[-1, :-1] = seen / (seen.max(initial=0) or 1)
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and drops them.
        bordered, (scales, _) = scipy.linalg.matrix_balance(bordered, False, separate=True)
    scale = scales[:-1] / scales[-1]
    return Matrices(bordered[:-1, :-1], B / scale[:, None], C * scale, D)


def scaled(system: Matrices) -> Matrices:
    """The same system exactly, with each state scaled by a power of 2 to the size that it gets."""
    A, B, C, D = system
    if not B.any():
        return system
    growth = max(1.0, 1.01 * np.abs(np.linalg.eigvals(A)).max())
    controllability = B
    power = A / growth
    for _ in range(8):
        controllability = np.hstack([controllability, power @ controllability])
        power = power @ power
    units = 2.0 ** np.frexp(np.abs(controllability).max(axis=1))[1]
    return Matrices(A * units / units[:, None], B / units[:, None], C * units, D)


def zeros_and_gain(system: Matrices) -> tuple[Array, float]:
    """Return the finite zeros and k, where the system is k * prod(z - zero) / det(zI - A)."""
    A, B, C, D = system
    if not (B.any() and C.any()):
        return np.linalg.eigvals(A).astype(complex), float(D[0, 0])
    size_B = np.linalg.norm(B)
    size_C = np.linalg.norm(C)
    unit = control.StateSpace(A, B / size_B, C / size_C, D / (size_B * size_C), True)
    zeros = np.asarray(unit.zeros(), complex)
    zeros = zeros[np.abs(zeros) < 1e12]
    # Match one value near the unit circle, where a discrete system is read, off any likely pole.
    z = (1 + 1 / len(A)) * np.exp(0.7j)
    bordered = np.block([[z * np.eye(len(A)) - A, -B], [C, D]])
    sign, log_numerator = np.linalg.slogdet(bordered)
    return zeros, float((sign * np.exp(log_numerator - np.log(z - zeros).sum())).real)


def real_factors(roots: Iterable[complex]) -> list[Array]:
    """Return monic real polynomials of degree 1 or 2 with these roots, conjugates included."""
    return [
        np.array([1, -2 * root.real, abs(root) ** 2] if root.imag else [1, -root.real])
        for root in roots
        if root.imag >= 0
    ]


def from_roots(zeros: Array, poles: Array, gain: float) -> Matrices:
    """Realize a proper system as a cascade of sections of order 2 at most.

    Neither a polynomial of high degree nor a large partial product is ever formed, so clustered
    and evenly spread roots both keep their accuracy.
    """
    numerators = _quadratics(zeros)
    denominators = _quadratics(poles)
    n = len(poles)
    A = np.zeros((n, n))
    B = np.zeros((n, 1))
    C = np.zeros((1, n))
    D = gain
    stop = n
    # Sections are stacked from the last state up, which leaves A block upper triangular.
    for index, denominator in enumerate(denominators):
        numerator = numerators[index] if index < len(numerators) else np.ones(1)
        numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
        start = stop - len(denominator) + 1
        A[start] = C[0]
        B[start] = D
        A[start:stop, start:stop] = scipy.linalg.companion(denominator)
        C = numerator[0] * C
        D = numerator[0] * D
        C[0, start:stop] = (numerator - numerator[0] * denominator)[1:]
        stop = start
    return Matrices(A, B, C, np.array([[D]]))


def _quadratics(roots: Array) -> list[Array]:
    """Real factors in Leja order, each root as far as can be from those before it.

    All are quadratic, but for the last when the number of roots is odd.
    """
    left = np.asarray(roots, complex)
    left = left[left.imag >= 0]
    distance = np.zeros(len(left))
    factors = []
    single = None
    while len(left):
        index = int(np.argmax(distance))
        root = left[index]
        left = np.delete(left, index)
        distance = np.delete(distance, index)
        distance += np.log(np.abs((left - root) * (left - root.conjugate())) + 1e-300)
        (factor,) = real_factors([root])
        if len(factor) == 3:
            factors.append(factor)
        elif single is None:
            single = factor
        else:
            factors.append(np.convolve(single, factor))
            single = None
    return factors if single is None else [*factors, single]


def rest_state(system: Matrices) -> Array:
    """The state x with C x = 1 that moves least; with a pole at 1, A x = x."""
    A, _, C, _ = system
    moves = A - np.eye(len(A))
    # A state that is an integrator by itself rests exactly, even beside unstable modes.
    x = (~moves.any(axis=0) * C[0]).astype(float)
    if not x.any():
        equations = np.vstack([moves, C / np.linalg.norm(C)])
        x = np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]
    return x / (C[0] @ x)


def rest_states(system: Matrices) -> Array:
    """The same for each output, as the columns of X with C X = I."""
    A, _, C, _ = system
    if len(C) == 1:
        return rest_state(system)[:, None]
    # Each output has a unit of its own.
    lengths = np.linalg.norm(C, axis=1)
    lengths[lengths == 0] = 1
    rows = C / lengths[:, None]
    equations = np.vstack([A - np.eye(len(A)), rows])
    X = np.linalg.lstsq(equations, np.eye(len(equations))[:, len(A) :])[0]
    return X @ np.linalg.pinv(rows @ X) / lengths


def signals(base: str, count: int) -> list[str]:
    """The names of a vector's signals."""
    return [f"{base}[{i}]" for i in range(count)]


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

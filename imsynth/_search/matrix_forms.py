"""Two ways to write a matrix controller, each with real coefficients on one scalar basis.

Both give the Youla parameter Q of z = -Q (w - C0 z), where C0 is the nominal model and the gradient
is in the unit of m. The internal model is a set of linear equations on the coefficients.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base.angles import is_real
from .._base.cascade import cascade, cascade_states
from .._base.channel_set import repeated
from .._base.checks import Array
from .._base.systems import Matrices


class Chart(NamedTuple):
    """Q at each node. A change E of the coefficients' sum there changes Q by left @ E @ right."""

    Q: Array
    left: Array | None = None
    right: Array | None = None

    def pulled(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The factors around E, for something that changes by before @ dQ @ after."""
        if self.left is None or self.right is None:
            return before, after
        return before @ self.left, self.right @ after


@dataclass(frozen=True, eq=False)
class Basis:
    """The orthonormal functions with these `poles`, mixed so that the first few hold the model.

    The others vanish at each harmonic, as often as it is repeated.
    """

    poles: tuple[complex, ...]
    harmonics: tuple[float, ...]

    @functools.cached_property
    def system(self) -> Matrices:
        """Its outputs are the functions, before they are mixed."""
        Z, b = cascade(self.poles)
        return Matrices(Z, b[:, None], np.eye(len(b)), np.zeros((len(b), 1)))

    @functools.cached_property
    def _equations(self) -> tuple[Array, Array]:
        """The orthogonal mixture, and the first functions' Taylor coefficients at the harmonics."""
        count = len(self.system.A)
        rows = _real_rows(self.harmonics, functools.partial(_taylor, self.system))
        mixture, triangle = np.linalg.qr(np.reshape(rows, (-1, count)).T, mode="complete")
        return mixture, triangle[: len(rows)].T

    @property
    def mixture(self) -> Array:
        """Each column has the weights of one mixed function."""
        return self._equations[0]

    @property
    def held(self) -> int:
        """The number of functions whose coefficients the internal model fixes."""
        return len(self._equations[1])

    def at(self, points: Array) -> Array:
        """The mixed functions, with a row for each point."""
        return cascade_states(self.poles, points, 1.0).T @ self.mixture

    def interpolating(self, series: "Series", size: int) -> Array:
        """The least coefficients whose sum has these Taylor coefficients at the harmonics."""
        values = np.reshape(_real_rows(self.harmonics, series), (self.held, size * size))
        solved = np.linalg.solve(self._equations[1], values).reshape(-1, size, size)
        return np.pad(solved, ((0, len(self.mixture) - self.held), (0, 0), (0, 0)))


Series = Callable[[complex, int], list[Array]]


def _real_rows(harmonics: Sequence[float], series: Series) -> list[Array]:
    rows = []
    for angle, count in Counter(harmonics).items():
        for term in series(np.exp(1j * angle), count):
            rows += [term.real] if is_real(angle) else [term.real, term.imag]
    return rows


def _taylor(system: Matrices, point: complex, count: int) -> list[Array]:
    """The first Taylor coefficients of a response about a point."""
    A, state, C, D = system
    terms = []
    for power in range(count):
        state = np.linalg.solve(A - point * np.eye(len(A)), state)
        terms.append(D * (power == 0) - C @ state)
    return terms


def _inverse_taylor(system: Matrices, point: complex, count: int) -> list[Array]:
    """The same for the inverse of the response."""
    terms = _taylor(system, point, count)
    inverse = [np.linalg.inv(terms[0])]
    for power in range(1, count):
        inverse.append(-inverse[0] @ sum(terms[k + 1] @ inverse[-1 - k] for k in range(power)))
    return inverse


@dataclass(frozen=True, eq=False)
class Youla:
    """Q is the sum of the basis functions times their `coefficients`, so it is always stable.

    The controller holds the nominal model's states too.
    """

    basis: Basis
    coefficients: Array
    nominal: Matrices

    @classmethod
    def least(cls, basis: Basis, nominal: Matrices) -> Self:
        """The smallest Q that is the inverse of the nominal model at the harmonics."""
        series = functools.partial(_inverse_taylor, nominal)
        return cls(basis, basis.interpolating(series, len(nominal.D)), nominal)

    @property
    def is_free(self) -> Array:
        """Which coefficients are unknowns."""
        is_free = np.ones(self.coefficients.shape, bool)
        is_free[: self.basis.held, :, : len(self.nominal.D)] = False
        return is_free

    def entry_units(self, gain: float) -> Array:
        """The size of each entry of a coefficient against the first, for a channel of this gain.

        In a fraction M has no unit, and N has that of the inverse channel, to a power of ten.
        """
        units = np.ones(self.coefficients.shape[1:])
        units[:, len(self.nominal.D) :] = 10 ** -np.log10(gain).round()
        return units.ravel()

    def with_unknowns(self, unknowns: Array) -> Self:
        coefficients = self.coefficients.copy()
        coefficients[self.is_free] = unknowns
        return dataclasses.replace(self, coefficients=coefficients)

    def widened(self, poles: Sequence[complex]) -> Self:
        """The same controller, on a basis with more poles."""
        basis = Basis((*self.basis.poles, *poles), self.basis.harmonics)
        known = basis.mixture[: len(self.coefficients)]
        return type(self)(basis, np.tensordot(known.T, self._plain(), 1), self.nominal)

    def _plain(self) -> Array:
        return np.tensordot(self.basis.mixture, self.coefficients, 1)

    def _sum(self) -> Matrices:
        """The sum over the basis, with a block of states for each function."""
        plain = self._plain()
        size = len(self.nominal.D)
        Z, b, _, _ = repeated(self.basis.system, size)
        inputs = plain.reshape(len(Z), -1)
        return Matrices(Z.T, inputs, b.T, np.zeros((size, inputs.shape[1])))

    def chart(self, functions: Array, nominal: Array) -> Chart:
        """From the basis and the nominal model at the nodes."""
        return Chart(np.tensordot(functions, self.coefficients, 1))

    def poles(self) -> Array:
        """Those of Q."""
        return np.array(self.basis.poles)

    def algorithm(self) -> Matrices:
        """G = -inv(I - Q C0) Q."""
        A, B, C, _ = self._sum()
        A_0, B_0, C_0, D_0 = self.nominal
        return Matrices(
            np.block([[A + B @ D_0 @ C, -B @ C_0], [-B_0 @ C, A_0]]),
            np.vstack([B, 0 * B_0]),
            np.hstack([-C, 0 * C_0]),
            0 * D_0,
        )


class Fraction(Youla):
    """G = -inv(I + M) N, where [M, N] is that sum. Its order does not depend on the model's.

    Its poles all move, and so Q can become unstable.
    """

    @classmethod
    def least(cls, basis: Basis, nominal: Matrices) -> Self:
        """If the basis poles are close to the harmonics, this is a stable loop of low gain."""
        size = len(nominal.D)
        M = basis.interpolating(lambda _, n: [-np.eye(size) * (k == 0) for k in range(n)], size)
        return cls(basis, np.dstack([M, Youla.least(basis, nominal).coefficients]), nominal)

    def chart(self, functions: Array, nominal: Array) -> Chart:
        eye = np.eye(len(self.nominal.D))
        M, N = np.split(np.tensordot(functions, self.coefficients, 1), 2, axis=-1)
        left = np.linalg.inv(eye + M + N @ nominal)
        Q = left @ N
        return Chart(Q, left, np.concatenate([-Q, eye - nominal @ Q], axis=1))

    def poles(self) -> Array:
        return np.linalg.eigvals(self.algorithm().behind(self.nominal).closed(1.0))

    def algorithm(self) -> Matrices:
        A, B, C, _ = self._sum()
        of_z, of_w = np.hsplit(B, 2)
        return Matrices(A - of_z @ C, of_w, -C, 0 * self.nominal.D)

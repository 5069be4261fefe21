"""The scalar algorithms that are searched over: as matrices, and on the nodes of a circle.

    loop = (c inv(z I - S) gain + taps' phi(z)) / (1 + feedback' phi(z)) * filter * channel

S holds the internal model and any poles that stay fixed. The functions phi are an orthonormal basis
for the poles that move. So no polynomial of high degree is formed, and the loop's characteristic
function is affine in all the unknowns.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.angles import pole_count, upper_poles
from .._base.cascade import cascade, cascade_states
from .._base.checks import Array
from .._base.grids import Intervals, fitted, ratio
from .._base.systems import Evaluator, Matrices
from .._model.plant import channel_of
from . import tuning
from .class_condition import Expansion
from .estimator import OptimizerModel
from .goal import Goal

# A line search asks for the same poles many times.
_cascade = functools.lru_cache(maxsize=4)(cascade)


@dataclass(frozen=True, eq=False)
class FixedPoles:
    """The poles of S, one for each pair. The `slow` ones lie outside `radius`."""

    slow: list[complex]
    radius: float
    damped: list[complex]

    @functools.cached_property
    def model(self) -> OptimizerModel:
        exact = OptimizerModel.of_poles(self.slow, self.radius)
        (Z, b) = cascade(self.damped)
        S = scipy.linalg.block_diag(exact.S, Z.T)
        return OptimizerModel(S, np.append(exact.c, b), np.zeros_like(S))

    @property
    def poles(self) -> Array:
        return np.array([*self.slow, *self.damped], complex)

    @functools.cached_property
    def _mirrored(self) -> tuple[list[complex], Array]:
        nodes = [self.radius / pole.conjugate() for pole in map(complex, self.slow)]
        return nodes, cascade(nodes)[0]

    def at(self, points: Array, factor: Array | float = 1.0) -> Array:
        """c inv(z I - S) at each point, as columns, times a factor for each."""
        nodes, Z = self._mirrored
        slow = Z @ cascade_states(nodes, self.radius / points, -factor / points)
        return np.concatenate([slow, cascade_states(self.damped, points, factor)])


class Factor(NamedTuple):
    """The filter and the channel in series, which the search does not change.

    `complete` turns the part that is searched over into the whole algorithm.
    """

    gain: float
    zeros: Array
    poles: Array
    complete: Callable[[Matrices], Matrices]

    def at(self, points: Array) -> Array:
        return self.gain * ratio(points, self.zeros, self.poles)


@dataclass(frozen=True, eq=False)
class Candidate:
    """An algorithm for mu = 1. `unknowns` lists the gain, then the taps, then the feedback.

    `basis_poles` are those of phi, one for each pair. With no feedback they are the algorithm's.
    """

    basis: FixedPoles
    factor: Factor
    unknowns: Array
    basis_poles: tuple[complex, ...] = ()

    @functools.cached_property
    def free(self) -> int:
        """The number of poles that move."""
        return sum(2 if pole.imag else 1 for pole in self.basis_poles)

    def at(self, unknowns: Array) -> "Candidate":
        """The candidate with these unknowns."""
        return dataclasses.replace(self, unknowns=unknowns)

    def widened(self, basis_poles: Sequence[complex]) -> "Candidate":
        """The same algorithm with more poles, each of which a zero cancels so far."""
        gain, taps, feedback = self._parts()
        wider = dataclasses.replace(self, basis_poles=(*self.basis_poles, *basis_poles))
        padded = [np.pad(part, (0, wider.free - self.free)) for part in (taps, feedback)]
        return wider.at(np.concatenate([gain, *padded]))

    def _parts(self) -> list[Array]:
        x = self.unknowns
        feedback = len(x) - self.free
        taps = feedback - self.free
        return [x[:taps], x[taps:feedback], x[feedback:]]

    @property
    def _cascade(self) -> tuple[Array, Array]:
        return _cascade(self.basis_poles)

    def free_poles(self, unknowns: Array) -> Array:
        """Where these unknowns put the poles that move."""
        Z, b = self._cascade
        return np.linalg.eigvals(Z - np.outer(b, unknowns[len(unknowns) - len(b) :]))

    def columns(self, points: Array) -> Array:
        """A row for each unknown: its term of the loop's numerator, or else of its denominator."""
        fixed = self.factor.at(points)
        phi = cascade_states(self.basis_poles, points, 1.0)
        return np.concatenate([self.basis.at(points, fixed), phi * fixed, phi])

    def loop(self, points: Array) -> Array:
        """The loop's values, a few points at a time so that the columns stay in the cache."""
        n = len(self.unknowns) - self.free
        values = []
        for chunk in np.array_split(points, 1 + len(points) // 2048):
            columns = self.columns(chunk)
            values.append(self.unknowns[:n] @ columns[:n] / (1 + self.unknowns[n:] @ columns[n:]))
        return np.concatenate(values)

    def algorithm(self) -> Matrices:
        gain, taps, feedback = self._parts()
        model = self.basis.model
        Z, b = self._cascade
        # Every state is driven by the input less the feedback from the states of phi.
        inputs = np.append(gain, b)
        A = np.zeros((len(inputs), len(inputs)))
        A[: len(gain), : len(gain)] = model.S
        A[len(gain) :, len(gain) :] = Z
        A[:, len(gain) :] -= np.outer(inputs, feedback)
        return self.factor.complete(Matrices.strictly_proper(A, inputs, np.append(model.c, taps)))


def internal_model(goal: Goal) -> Candidate:
    """The candidate that has the internal model and no other pole, with no gain yet."""
    channel = channel_of(goal.plant)
    poles = np.append(channel.poles, np.zeros(channel.delay))
    factor = Factor(channel.gain, channel.zeros, poles, lambda core: core)
    basis = FixedPoles(list(upper_poles(goal.harmonics)), goal.model_radius, [])
    return Candidate(basis, factor, np.zeros(pole_count(goal.harmonics)))


def with_free_poles(goal: Goal, algorithm: Matrices, radius: float) -> Candidate:
    """The same algorithm, whose leading states are the internal model, as a candidate.

    Its basis has its other poles, drawn in far enough to leave the circle of `radius` clear.
    """
    model_order = pole_count(goal.harmonics)
    poles = np.linalg.eigvals(algorithm.A[model_order:, model_order:]).astype(complex)
    moduli = np.abs(poles) + 1e-300
    basis_poles = poles / moduli * np.minimum(np.minimum(moduli, 1 / moduli), radius**2)
    bare = internal_model(goal)
    candidate = bare.widened(list(basis_poles[basis_poles.imag >= 0]))
    # The numerator and the denominator are in the span of the columns, so a fit finds them exactly.
    outside = max(1.0, 1.01 * moduli.max(initial=0)) / radius
    points = outside * np.exp(1j * _angles(basis_poles, bare.basis.poles, outside))
    columns = candidate.columns(points)
    denominator = ratio(points, poles, basis_poles)
    numerator = Evaluator(algorithm)(points) * denominator
    count = len(columns) - candidate.free
    top = _exactly(columns[:count] / bare.factor.at(points), numerator)
    bottom = _exactly(columns[count:], denominator - 1)
    return candidate.at(np.append(top, bottom))


def _angles(basis_poles: Array, model_poles: Array, radius: float) -> Array:
    resolving = Intervals.resolving(np.append(basis_poles, model_poles), radius).angles
    return np.union1d(resolving, np.linspace(0.01, 3.13, 2 * len(basis_poles)))


def _exactly(rows: Array, values: Array) -> Array:
    """The coefficients of values that lie in the span of the rows."""
    return fitted(rows, values, 1 / (np.linalg.norm(rows, axis=0) + 1e-300), 1e-14)


class Circle:
    """A candidate's responses on the nodes of one circle."""

    def __init__(
        self,
        candidate: Candidate,
        radius: float,
        intervals: Intervals,
        coarser: "Circle | None" = None,
    ) -> None:
        """The nodes that a `coarser` circle has too are copied from it."""
        self.radius = radius
        self.intervals = intervals
        self.weights = intervals.weights
        self.affine = len(candidate.unknowns) - candidate.free
        angles = intervals.angles
        self._known: dict[bytes, tuple[Array, Array]] = {}
        if coarser is None:
            self.columns = candidate.columns(radius * np.exp(1j * angles))
        else:
            old = coarser.intervals.angles
            self.columns = coarser.columns.take(np.searchsorted(old, angles), axis=1, mode="clip")
            new = ~np.isin(angles, old)
            self.columns[:, new] = candidate.columns(radius * np.exp(1j * angles[new]))

    @property
    def points(self) -> Array:
        return self.radius * np.exp(1j * self.intervals.angles)

    @functools.cached_property
    def _rough(self) -> Array:
        """The columns for the Hessian, which only steers: in single precision if they are many."""
        return (
            self.columns.astype(np.complex64) if len(self.columns) > tuning.LARGE else self.columns
        )

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The loop's numerator and denominator. A step asks for the same two several times."""
        if (key := x.tobytes()) not in self._known:
            rows = self.columns.view(float)
            n = self.affine
            self._known = dict(list(self._known.items())[-3:])
            self._known[key] = (
                (x[:n] @ rows[:n]).view(complex),
                1 + (x[n:] @ rows[n:]).view(complex),
            )
        return self._known[key]

    def loop(self, x: Array) -> Array:
        return np.divide(*self.parts(x))

    def jacobian(self, x: Array) -> Array:
        """The change of the loop for each unknown."""
        top, bottom = self.parts(x)
        jacobian = self.columns / bottom
        jacobian[self.affine :] *= -top / bottom
        return jacobian

    def gradients(self, x: Array, slopes: Array) -> Array:
        """The gradient in the unknowns for each row of slopes."""
        (top, bottom) = self.parts(x)
        rows = self.columns.view(float)
        n = self.affine
        first, second = (
            np.conj(slopes * factor).view(float) for factor in (1 / bottom, -top / bottom**2)
        )
        return np.hstack([first @ rows[:n].T, second @ rows[n:].T])

    def hessians(self, x: Array, terms: Expansion) -> tuple[Array, Array]:
        """The part of the Hessian that curves upwards, and the rest."""
        (top, bottom) = self.parts(x)
        n = self.affine
        columns = self._rough
        turn, curves = terms.principal()
        jacobian = columns * (turn / bottom).astype(columns.dtype)
        jacobian[n:] *= -top / bottom
        rows = jacobian.view(columns.real.dtype)
        rest = np.zeros((len(x), len(x)))
        crossed = np.conj(columns[n:] * terms.slope / (turn * bottom)).view(float)
        rest[n:] = -crossed.astype(rows.dtype) @ rows.T
        rows *= np.sqrt(np.abs(curves)).astype(rows.dtype)
        up, down = (rows.compress(side, axis=1) for side in (curves > 0, curves < 0))
        return (up @ up.T).astype(float), rest + rest.T - down @ down.T


def turn_cosines(values: Array) -> Array:
    """The cosine of the angle through which each row turns from one node to the next."""
    products = values[:, 1:] * values[:, :-1].conj()
    return products.real / np.abs(products)

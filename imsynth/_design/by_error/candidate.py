"""The algorithms that are searched over, as matrices and as frequency responses.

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

from ..._base.cascade import cascade, cascade_states
from ..._base.checks import Array
from ..._base.quadrature import ratio
from ..._base.systems import Matrices
from ..by_rate.observer.estimator import Model


@dataclass(frozen=True, eq=False)
class Basis:
    """The poles of S, one for each pair: those `held`, outside `radius`, and the `damped` ones."""

    held: list[complex]
    radius: float
    damped: list[complex]

    @functools.cached_property
    def model(self) -> Model:
        held = Model.holding(self.held, self.radius)
        (Z, b) = cascade(self.damped)
        S = scipy.linalg.block_diag(held.S, Z.T)
        return Model(S, np.append(held.c, b), np.zeros_like(S))

    @property
    def poles(self) -> Array:
        return np.array([*self.held, *self.damped], complex)

    def at(self, points: Array, factor: Array | float = 1.0) -> Array:
        """c inv(z I - S) at each point, as columns, times a factor for each."""
        nodes = [self.radius / pole.conjugate() for pole in map(complex, self.held)]
        held = cascade(nodes)[0] @ cascade_states(nodes, self.radius / points, -factor / points)
        return np.concatenate([held, cascade_states(self.damped, points, factor)])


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

    `anchors` are the poles of phi, one for each pair. With no feedback they are the algorithm's.
    """

    basis: Basis
    factor: Factor
    unknowns: Array
    anchors: tuple[complex, ...] = ()

    @property
    def free(self) -> int:
        """The number of poles that move."""
        return sum(2 if anchor.imag else 1 for anchor in self.anchors)

    def at(self, unknowns: Array) -> "Candidate":
        """The candidate with these unknowns."""
        return dataclasses.replace(self, unknowns=unknowns)

    def widened(self, anchors: Sequence[complex]) -> "Candidate":
        """The same algorithm with more poles, each of which a zero cancels so far."""
        gain, taps, feedback = self._parts()
        wider = dataclasses.replace(self, anchors=(*self.anchors, *anchors))
        padded = [np.pad(part, (0, wider.free - self.free)) for part in (taps, feedback)]
        return wider.at(np.concatenate([gain, *padded]))

    def _parts(self) -> list[Array]:
        return np.split(self.unknowns, len(self.unknowns) - self.free * np.array([2, 1]))

    @functools.cached_property
    def _cascade(self) -> tuple[Array, Array]:
        return cascade(self.anchors)

    def free_poles(self, unknowns: Array) -> Array:
        """Where these unknowns put the poles that move."""
        Z, b = self._cascade
        return np.linalg.eigvals(Z - np.outer(b, unknowns[len(unknowns) - len(b) :]))

    def columns(self, points: Array) -> Array:
        """A row for each unknown: its term of the loop's numerator, or else of its denominator."""
        fixed = self.factor.at(points)
        phi = cascade_states(self.anchors, points, 1.0)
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
        A = scipy.linalg.block_diag(model.S, Z)
        A[:, len(gain) :] -= np.outer(inputs, feedback)
        return self.factor.complete(Matrices.strictly_proper(A, inputs, np.append(model.c, taps)))

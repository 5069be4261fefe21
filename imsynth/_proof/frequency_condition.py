"""Analysis in the frequency domain: the analysis LMI with X eliminated by the KYP lemma.

A stable loop meets a rate when Re(psi F) > 0 all round the circle. That is linear in the weights,
so it is a linear program over the frequencies that bind. A grid can miss one, which is why the
result only proposes a multiplier: the certificate is found and checked separately.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._base.checks import Array
from .._base.grids import lowest_dips
from .._base.progress import advance
from .._certificate.quadratic import EndPoles

_ROUNDS = 10
_SAMPLES = 120
_START = 40
_ZOOMS = 4

# The solver, for rows (t0, t1, ...). It gives the weights h that maximize the least value of
# t0 - sum(h[j] * tj), after that value.
WeightSolver: TypeAlias = Callable[[Array], tuple[float, Array]]


class FrequencyCondition:
    """Whether a given loop reaches a rate, with weights on the given lags."""

    def __init__(self, poles: EndPoles, lags: Sequence[int], solver: WeightSolver | None) -> None:
        self.poles = poles
        self.lags = lags
        self.solver = solver
        self._grid = functools.lru_cache(maxsize=2)(self._sample)

    def margin(self, rate: float, weights: Array) -> float:
        """The least value of Re(psi F) / |F| on the circle of a rate above the poles."""
        advance("searching for the rate")
        return float(self._minima(rate, weights)[1].min())

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights with the largest margin, by cutting planes. No lags need no solver."""
        if not (self.lags and self.solver):
            return near
        terms = self._grid(rate)[1]
        rows = np.vstack([terms[:: 1 + len(terms) // _START], self._minima(rate, near)[0]])
        for _ in range(_ROUNDS):
            margin, weights = self.solver(rows)
            if margin <= 0:
                break
            cuts, values = self._minima(rate, weights)
            if values.min() > 0.5 * margin:
                break
            rows = np.vstack([rows, cuts])
        return weights

    def _terms(self, rate: float, angles: Array) -> Array:
        """Rows (t0, t1, ...) such that Re(psi F) / |F| = t0 - sum(h[j] * tj) at each angle."""
        phase = self.poles.phase(rate, angles)
        lags = np.array([0, *self.lags], float)
        return rate**lags * np.cos(phase[:, None] - np.outer(angles, lags))

    def _sample(self, rate: float) -> tuple[Array, Array]:
        even = np.linspace(0, math.pi, 4 * max(self.lags, default=0))
        angles = np.union1d(self.poles.grid(rate, ratio=2), even)
        return angles, self._terms(rate, angles)

    def _minima(self, rate: float, weights: Array) -> tuple[Array, Array]:
        """The rows and values at the lowest local minima, each refined by zooming in."""
        (angles, terms) = self._grid(rate)
        signs = np.append(1, -weights)
        dips = lowest_dips(
            lambda at: self._terms(rate, at) @ signs, angles, terms @ signs, _SAMPLES, _ZOOMS
        )
        rows = self._terms(rate, dips)
        return rows, rows @ signs

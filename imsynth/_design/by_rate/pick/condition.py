"""The "pick" formulation: synthesis as one small LMI in the multiplier's weights."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ...._base.checks import Array, Solver
from ...._base.progress import advance
from ...._model.plant import InternalModelPlant
from ...._proof.lmi.problem import margin_problem, weighted_sum
from ...._proof.lmi.solver import maximize
from .interpolation import Interpolation

_WHOLE = 24
_DIRECTIONS = 8
_ROUNDS = 12


class PickCondition:
    """Whether some algorithm for the plant reaches a rate, with weights on the given lags."""

    def __init__(
        self,
        plant: InternalModelPlant,
        kappa: float,
        lags: Sequence[int],
        solver: Callable[[], Solver],
    ) -> None:
        self.lags = lags
        self.solver = solver
        self.at = functools.lru_cache(maxsize=2)(functools.partial(Interpolation.at, plant, kappa))

    def margin(self, rate: float, weights: Array) -> float:
        """A number that is positive exactly when the weights reach the rate. No solver is used."""
        advance("searching for the rate")
        with np.errstate(all="ignore"):
            pick = self._scaled(rate, weights)
        if not np.isfinite(pick).all():
            return -1e300
        return float(np.linalg.eigvalsh(pick)[0])

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights with the largest margin, found from the guess `near`."""
        return self._maximize(rate, near, np.ones(len(self.at(rate).Z)))

    def low_gain_weights(self, rate: float, near: Array) -> Array:
        """The weights that let psi F keep the largest real part all round the circle."""
        return self._maximize(rate, near, self.at(rate).scale ** 2)

    def _scaled(self, rate: float, weights: Array) -> Array:
        return self.at(rate).scaled_pick_matrix(self.lags, weights)

    def _maximize(self, rate: float, weights: Array, metric: Array) -> Array:
        """Maximize t such that the scaled Pick matrix is at least t * diag(metric).

        A large LMI is solved on the span of its weakest directions, which grows until the
        solution holds on the whole space. That keeps each solve small at any order.
        """
        data = self.at(rate)
        V = np.zeros((len(metric), 0))
        bound = np.inf
        for _ in range(_ROUNDS):
            if len(metric) <= _WHOLE:
                V = np.eye(len(metric))
            else:
                pick = self._scaled(rate, weights)
                values, vectors = np.linalg.eigh(pick / np.sqrt(np.outer(metric, metric)))
                if bound - values[0] <= 0.05 * abs(values[0]):
                    break
                weakest = vectors[:, :_DIRECTIONS] / np.sqrt(metric)[:, None]
                V = np.linalg.qr(np.hstack([V, weakest]))[0]
            terms = data.pick_terms(self.lags, data.scale[:, None] * V)
            norm = V.T * metric @ V
            block, unknowns = weighted_sum(terms)
            problem = margin_problem([block], unknowns, metric=norm)
            weights = maximize(problem, self.solver()).weights
            if V.shape[1] == len(metric):
                break
            reached = np.linalg.solve(norm, terms[0] - np.tensordot(weights, terms[1:], 1))
            bound = np.linalg.eigvals(reached).real.min()
        return weights

"""The "pick" formulation: synthesis as one small LMI in the multiplier's weights."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._checks import Array
from .._model.plant import InternalModelPlant
from .interpolation import Interpolation
from .solver import solve

_WHOLE = 24
_DIRECTIONS = 8
_ROUNDS = 12


class PickCondition:
    """Whether some algorithm for the plant reaches a rate, with weights on the given lags."""

    def __init__(
        self, plant: InternalModelPlant, kappa: float, lags: Sequence[int], solver: str
    ) -> None:
        self.lags, self.solver = lags, solver
        self.at = functools.lru_cache(maxsize=2)(functools.partial(Interpolation.at, plant, kappa))

    def margin(self, rate: float, weights: Array) -> float:
        """A number that is positive exactly when the weights reach the rate. No solver is used."""
        with np.errstate(all="ignore"):
            pick = self._scaled(rate, weights)
        if not np.isfinite(pick).all():
            return -1e300
        return float(scipy.linalg.eigh(pick, eigvals_only=True, subset_by_index=(0, 0))[0])

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights with the largest margin, found from the guess `near`."""
        return self._maximize(rate, near, np.ones(len(self.at(rate).Z)))

    def gentlest_weights(self, rate: float, near: Array) -> Array:
        """The weights that let psi F keep the largest real part all round the circle."""
        return self._maximize(rate, near, self.at(rate).scale ** 2)

    def _scaled(self, rate: float, weights: Array) -> Array:
        return self.at(rate).scaled_pick_matrix(self.lags, weights)

    def _maximize(self, rate: float, weights: Array, metric: Array) -> Array:
        """Maximize t such that the scaled Pick matrix is at least t * diag(metric).

        A large LMI is solved on the span of its weakest directions, which grows until the
        solution holds on the whole space. That keeps each solve small at any order.
        """
        from .problem import margin_problem, weighted_sum

        data, V, bound = self.at(rate), np.zeros((len(metric), 0)), np.inf
        for _ in range(_ROUNDS):
            if len(metric) <= _WHOLE:
                V = np.eye(len(metric))
            else:
                values, weakest = self._weakest(rate, weights, metric, _DIRECTIONS)
                if bound - values[0] <= 0.05 * abs(values[0]):
                    break
                V = scipy.linalg.orth(np.hstack([V, weakest / np.linalg.norm(weakest, axis=0)]))
            block, unknowns = weighted_sum(data.pick_terms(self.lags, data.scale[:, None] * V))
            problem = margin_problem([block], unknowns, metric=V.T * metric @ V)
            weights = solve(problem, self.solver).require_solved().weights
            if V.shape[1] == len(metric):
                break
            projected = V.T @ self._scaled(rate, weights) @ V
            bound = scipy.linalg.eigh(projected, V.T * metric @ V, eigvals_only=True)[0]
        return weights

    def _weakest(
        self, rate: float, weights: Array, metric: Array, count: int
    ) -> tuple[Array, Array]:
        pick = self._scaled(rate, weights)
        return scipy.linalg.eigh(pick, np.diag(metric), subset_by_index=(0, count - 1))

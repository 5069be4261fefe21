"""The nominal model: a scalar system of low order near the centre of the members.

At each frequency the best centre is that of the smallest disc around the members. A stable system
is fitted to those centres by vector fitting, and its order is raised while that shrinks the discs.
"""

from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._base.grids import fitted
from .._base.progress import advance
from .._base.systems import Matrices, eigenvalues
from .members import Members, importance
from .vector_fitting import basis_of, denominator_zeros, model_with, reflected

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 40)
# Each state of the nominal model is a state of the algorithm too. So the lowest order is kept
# whose discs are on average within this share of the smallest found.
_CLOSE_ENOUGH = 0.03
# A radius below this share of the channel's gain costs a design next to nothing.
_HARMLESS = 0.05
# So does one below this share of the largest gain at any frequency.
_STOP_BAND = 1e-4
_RELOCATIONS = 12
_REWEIGHTINGS = 30


def fit_centre(members: Members, models: Sequence[Matrices]) -> Matrices:
    """The nominal model of the `members`, of which `models` are the realizations."""
    angles = members.grid(1.0)
    points = np.exp(1j * angles)
    # A delay that all share is taken out of the fit, and put back exactly.
    lag = min(map(_relative_degree, models))
    # A scalar model can be near a matrix only if it is near the eigenvalues.
    values = np.hstack(list(eigenvalues(members.at(angles)))).T * points**lag
    fit = _CentreFit(points, values, importance(angles))
    # A pole of the nominal model bounds the rate, so none may be slower than the members' own.
    longest = max(len(model.A) for model in models)
    slowest = max(np.abs(members.poles).max(initial=0), longest / (longest + 3))
    found = []
    for order in _ORDERS if longest or members.measured else [0]:
        advance("fitting the nominal model")
        found.append(fit.of_order(order, max(slowest, 0.5 * bool(members.measured))))
        if found[-1][0] < _CLOSE_ENOUGH:
            break
    least = min(excess for excess, _ in found)
    centre = next(model for excess, model in found if excess <= least + _CLOSE_ENOUGH)
    return centre.after(Matrices.delay(lag))


def _relative_degree(model: Matrices) -> int:
    """The number of steps before the input first shows in the output."""
    A, B, C, D = model
    sizes = [np.abs(D).max()]
    for _ in A:
        sizes.append(np.abs(C @ B).max())
        B = A @ B
    return int(np.argmax(np.array(sizes) > 1e-12 * max(sizes)))


class _CentreFit:
    """Scalar `values`, with a row for each member and a column for each point."""

    def __init__(self, points: Array, values: Array, weights: Array) -> None:
        self.points = points
        self.values = values
        self.weights = weights
        gains = np.abs(values).max(axis=0)
        self.floor = _HARMLESS * gains + _STOP_BAND * gains.max()
        self.shares = np.full(values.shape, 1 / len(values))
        for _ in range(3 * _REWEIGHTINGS):
            self.shares = self._reweighted(self.shares, self._mean(self.shares))
        self.centres = self._mean(self.shares)
        self.radii = self._radii(self.centres)

    def _mean(self, shares: Array) -> Array:
        return np.sum(shares * self.values, axis=0)

    def _radii(self, centres: Array) -> Array:
        return np.abs(self.values - centres).max(axis=0) + self.floor

    def _reweighted(self, shares: Array, centres: Array) -> Array:
        """One step of Lawson's iteration, which moves the shares to the farthest members."""
        shares = shares * (np.abs(self.values - centres) + 1e-3 * self.floor) + 1e-9 * self.floor
        return shares / shares.sum(axis=0)

    def _excess(self, centres: Array) -> float:
        """The mean of the logarithm of the radius over the smallest possible."""
        return float(self.weights @ np.log(self._radii(centres) / self.radii))

    def of_order(self, order: int, slowest: float) -> tuple[float, Matrices]:
        """The excess and the model of this order, with no pole of modulus above `slowest`."""
        pairs = (
            0.9 * slowest * np.exp(1j * np.linspace(0, np.pi, order // 2 + 2)[1:-1] ** 2 / np.pi)
        )
        poles = [*pairs, *[complex(0.5 * slowest)] * (order % 2)]
        scale = np.sqrt(self.weights) / self.radii
        tried = []
        for _ in range(_RELOCATIONS if order else 1):
            columns = basis_of(poles, self.points)
            tried.append((self._excess(self._solved(columns, self.centres) @ columns), poles))
            poles = reflected(denominator_zeros(poles, columns, self.centres, scale), slowest)
        return self._polished(min(tried, key=lambda pair: pair[0])[1])

    def _solved(self, columns: Array, targets: Array) -> Array:
        """The real coefficients of the least error relative to the discs."""
        return fitted(columns, targets, np.sqrt(self.weights) / self.radii, 1e-10)

    def _polished(self, poles: Sequence[complex]) -> tuple[float, Matrices]:
        """With the poles fixed, move the numerator towards the farthest members."""
        columns = basis_of(poles, self.points)
        shares = self.shares
        tried = []
        for _ in range(_REWEIGHTINGS // 3):
            coefficients = self._solved(columns, self._mean(shares))
            centres = coefficients @ columns
            tried.append((self._excess(centres), coefficients))
            shares = self._reweighted(shares, centres)
        excess, coefficients = min(tried, key=lambda pair: pair[0])
        return excess, model_with(poles, coefficients)

"""A weight of low order whose gain lies just above a given bound.

The weight is a product of second-order sections in s = (z - radius) / (z + radius). Each has
positive coefficients, so its poles and zeros lie inside the circle of that radius. Sections are
added one at a time where the fit is worst, and all are then adjusted by least squares.
"""

import math

import numpy as np
import scipy.optimize

from .._base.checks import Array
from .._base.progress import advance
from .._base.systems import Matrices, scaled

_MOST_SECTIONS = 10
# A section adds two states to the algorithm. It must lower the weight by this share on average.
_WORTHWHILE = 0.01
# The limits of a section's natural frequency and damping, which keep its roots off the circle.
_LOWER = np.log([1e-5, 2e-3])
_UPPER = np.log([40.0, 20.0])
# The cost of passing under the bound, against that of the mean gap above it.
_PENALTIES = (0.3, 3.0)
_EVALUATIONS = 15


def fit_weight(points: Array, bounds: Array, weights: Array, radius: float) -> Matrices:
    """A biproper system whose gain is at least `bounds` at the `points`.

    `weights` say how much a gap above the bound counts at each point.
    """
    fit = _WeightFit((points - radius) / (points + radius), np.log(bounds), weights / weights.sum())
    best = x = fit.lifted(np.zeros(1))
    idle = 0
    while len(x) < 4 * _MOST_SECTIONS and idle < 2 and fit.gap(best) > _WORTHWHILE:
        advance("fitting the weight")
        x = fit.adjusted(np.append(x, fit.new_section(x)))
        idle += 1
        if fit.gap(fit.lifted(x)) < fit.gap(best) - _WORTHWHILE * (len(x) - len(best)) / 4:
            best = fit.lifted(x)
            idle = 0
    return _realized(best, radius)


class _WeightFit:
    """The unknowns are logarithms: of the gain, then of each section's four numbers.

    Those are the natural frequency and the damping of its zeros, and then of its poles.
    """

    def __init__(self, s: Array, levels: Array, weights: Array) -> None:
        self.s = s
        self.levels = levels
        self.weights = weights

    def _factors(self, x: Array) -> tuple[Array, Array, Array]:
        """For each quadratic: its sign in the logarithm, its linear term and its constant."""
        frequencies, dampings = np.exp(x[1:].reshape(-1, 2).T)[:, :, None]
        signs = np.resize([1.0, -1.0], (len(frequencies), 1))
        return signs, 2 * dampings * frequencies * self.s, frequencies**2

    def gaps(self, x: Array) -> Array:
        """The logarithm of the weight over the bound, at each point."""
        signs, linear, constant = self._factors(x)
        logarithms = np.log(np.abs(self.s**2 + linear + constant))
        return x[0] + np.sum(signs * logarithms, axis=0) - self.levels

    def gap(self, x: Array) -> float:
        return float(self.weights @ self.gaps(x))

    def lifted(self, x: Array) -> Array:
        """With the gain at which the weight just touches the bound."""
        return np.append(x[0] - self.gaps(x).min(), x[1:])

    def new_section(self, x: Array) -> Array:
        """A neutral section, at the middle of the band where the most is to be gained."""
        gaps = self.gaps(self.lifted(x))
        misfit = self.weights * np.abs(gaps - self.weights @ gaps)
        positions = np.log(np.abs(self.s))
        tried = []
        for share in (0.1, 0.3, 0.5, 0.7, 0.9):
            middle = positions[np.searchsorted(np.cumsum(misfit), share * misfit.sum())]
            for damping in (1.0, 0.3, 0.08):
                section = np.tile(np.clip([middle, math.log(damping)], _LOWER, _UPPER), 2)
                tried.append((self._promise(np.append(x, section)), section))
        tightest = np.tile(np.clip([positions[gaps.argmin()], -2], _LOWER, _UPPER), 2)
        tried.append((self._promise(np.append(x, tightest)), tightest))
        return min(tried, key=lambda pair: pair[0])[1]

    def _promise(self, x: Array) -> float:
        """The residual that a linear step in the gain and the last section would leave."""
        rows = self._jacobian(x, _PENALTIES[0])[:, [0, -2, -1]]
        residuals = self._residuals(x, _PENALTIES[0])
        return float(np.linalg.norm(residuals - rows @ np.linalg.lstsq(rows, residuals)[0]))

    def _scales(self, gaps: Array, penalty: float) -> Array:
        return np.where(gaps < 0, penalty, np.sqrt(self.weights))

    def _residuals(self, x: Array, penalty: float) -> Array:
        gaps = self.gaps(x)
        return self._scales(gaps, penalty) * np.arcsinh(gaps)

    def _jacobian(self, x: Array, penalty: float) -> Array:
        signs, linear, constant = self._factors(x)
        inverse = signs / (self.s**2 + linear + constant)
        slopes = np.stack([(linear + 2 * constant) * inverse, linear * inverse], axis=1).real
        rows = np.vstack([np.ones(len(self.s)), slopes.reshape(-1, len(self.s))])
        gaps = self.gaps(x)
        return (rows * self._scales(gaps, penalty) / np.hypot(1, gaps)).T

    def adjusted(self, x: Array) -> Array:
        count = len(x) // 2
        limits = [
            np.append(-np.inf, np.tile(_LOWER, count)),
            np.append(np.inf, np.tile(_UPPER, count)),
        ]
        for penalty in _PENALTIES:
            x = scipy.optimize.least_squares(
                self._residuals, x, self._jacobian, limits, max_nfev=_EVALUATIONS, args=[penalty]
            ).x
        return x


def _realized(x: Array, radius: float) -> Matrices:
    """The sections in series, in states that suit both the weight and its inverse.

    A companion form in z loses its digits for roots near 1, and one in s does not. So the sections
    are realized in s, and the bilinear map takes them to z.
    """
    weight = Matrices.gain(math.exp(x[0]))
    for zero, zero_damping, pole, pole_damping in np.exp(x[1:].reshape(-1, 4)):
        A = np.array([[-2 * pole_damping * pole, -pole], [pole, 0]])
        C = np.array([[2 * zero_damping * zero, zero**2 / pole]]) + A[0]
        weight = Matrices(A, np.eye(2, 1), C, np.eye(1)).after(weight)
    A, B, C, D = weight
    solved = np.linalg.inv(np.eye(len(A)) - A)
    step = radius * (np.eye(len(A)) + 2 * A @ solved)
    return scaled(Matrices(step, 2 * radius * solved @ B, C @ solved, D + C @ solved @ B))

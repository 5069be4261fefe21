"""The responses of a set's members, and the nominal model and the weight that fit them."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from .._base.channel_set import Measured
from .._base.checks import Array
from .._base.grids import Intervals, fitted
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices, eigenvalues, scaled
from .identification import basis_of, denominator_zeros, model_with, reflected

# A measured response adds at most this many of its own frequencies to a grid.
_MOST_MEASURED = 600

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 40)
# Each state of the nominal model is a state of the algorithm too. So the lowest order is kept
# whose discs are on average within this fraction of the smallest found.
_CLOSE_ENOUGH = 0.03
# A radius below this fraction of the channel's gain costs a design next to nothing.
_HARMLESS = 0.05
# So does one below this fraction of the largest gain at any frequency.
_STOP_BAND = 1e-4
_RELOCATIONS = 12
_REWEIGHTINGS = 30

_MOST_SECTIONS = 10
# A section adds two states to the algorithm. It must lower the weight by this fraction on average.
_WORTHWHILE = 0.01
# The limits of a section's natural frequency and damping, which keep its roots off the circle.
_LOWER = np.log([1e-5, 2e-3])
_UPPER = np.log([40.0, 20.0])
# The cost of passing under the bound, against that of the mean gap above it.
_PENALTIES = (0.3, 3.0)
_EVALUATIONS = 15


class Members:
    """Square models and measured responses, evaluated together."""

    def __init__(self, models: Sequence[Matrices], measured: Sequence[Measured]) -> None:
        self.models = [Evaluator(model) for model in models]
        self.measured = measured
        self.poles = np.concatenate([model.poles for model in self.models])

    def at(self, angles: Array, radius: float = 1.0) -> Array:
        """The responses on a circle, indexed by member, angle, row and column.

        A measured response is known on the unit circle only, and stands for itself on any other.
        """
        points = radius * np.exp(1j * angles)
        modelled = [model.matrices(points) for model in self.models]
        return np.array([*modelled, *(self._between(each, angles) for each in self.measured)])

    def _between(self, measured: Measured, angles: Array) -> Array:
        """Straight lines join the data. Beyond it, it keeps its offset from the first model."""
        interpolate = functools.partial(np.interp, angles, measured.angles)
        values = np.apply_along_axis(interpolate, 0, measured.values)
        nearest = np.clip(angles, measured.angles[0], measured.angles[-1])
        outside = nearest != angles
        if outside.any():
            first = self.models[0].matrices
            values[outside] += first(np.exp(1j * angles[outside]))
            values[outside] -= first(np.exp(1j * nearest[outside]))
        return values

    @property
    def measured_angles(self) -> Array:
        """Frequencies at which there are data, thinned where there are very many."""
        thinned = [each.angles[:: 1 + len(each.angles) // _MOST_MEASURED] for each in self.measured]
        return np.unique(np.concatenate([np.zeros(0), *thinned]))

    def grid(self, radius: float, *poles: Array) -> Array:
        """Angles in (0, pi) that resolve the members on a circle, and any other `poles`."""
        intervals = Intervals.resolving(np.concatenate([self.poles, *poles]), radius)
        lowest = min(1e-3, intervals.angles[0])
        # A delay has all its poles at the origin, and turns once for each of them.
        turns = max(len(model.poles) for model in self.models)
        even = np.linspace(0, math.pi, 60 + 4 * turns)
        parts = [intervals.angles, np.geomspace(lowest, 3, 80), even, self.measured_angles]
        angles = np.unique(np.concatenate(parts))
        return angles[(angles > 0) & (angles < math.pi)]


def importance(angles: Array) -> Array:
    """Weights for a mean over rising angles: half on a linear axis, and half on a logarithmic."""
    linear = np.gradient(angles)
    logarithmic = np.gradient(np.log(angles))
    return (linear / linear.sum() + logarithmic / logarithmic.sum()) / 2


def fit_centre(members: Members, models: Sequence[Matrices]) -> Matrices:
    """The nominal model of the `members`, of which `models` are the realizations.

    At each frequency the best centre is that of the smallest disc around the members. A stable
    system is fitted to those centres by vector fitting, and its order is raised while that shrinks
    the discs.
    """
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


def fit_weight(points: Array, bounds: Array, weights: Array, radius: float) -> Matrices:
    """A biproper system whose gain is at least `bounds` at the `points`.

    `weights` say how much a gap above the bound counts at each point.

    The weight is a product of second-order sections in s = (z - radius) / (z + radius). Each has
    positive coefficients, so its poles and zeros lie inside the circle of that radius. Sections are
    added one at a time where the fit is worst, and all are then adjusted by least squares.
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

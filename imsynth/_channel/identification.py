"""A stable model of a measured frequency response, by vector fitting.

Its order is raised until what is left looks like the noise of the measurement. The data stay in the
set beside the model, so the weight also covers whatever the fit has missed.

References
----------
B. Gustavsen and A. Semlyen, "Rational approximation of frequency domain responses by vector
fitting", IEEE Transactions on Power Delivery 14(3), 1999.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from .._base.cascade import cascade, cascade_states
from .._base.channel_set import Measured
from .._base.checks import MAX_CHANNEL_ORDER, MAX_SQUARE_ORDER, Array
from .._base.grids import fitted
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 30, 40)
_RELOCATIONS = 6
# The points are averaged in about this many runs. A run is halved if a point lies further from its
# mean than the second number of times the noise, or if its frequencies differ by the third factor.
_MOST_RUNS = 800
_SAME = 3.0
_WIDEST_RUN = 1.05
# A fit need not be closer than this fraction of the gain, or than the second fraction of the peak
# gain.
_CLOSE = 0.01
_STOP_BAND = 3e-4
# The noise is estimated over this many neighbours, or over this fraction of the points if more.
_WINDOW = 15
_WINDOW_FRACTION = 0.05
# A zero that is imposed weighs this many times more than any point of the data can.
_IMPOSED = 1e3
# The fit is done once its mean square error is this, in units of what is allowed.
_ENOUGH = 1.2
# A dead time of this many steps is tried apart from the fit, less the second number of steps.
_LONG_DELAY = 20
_DELAY_LEFT = 4


def identified(response: Measured, has_zero_at_one: bool = False) -> list["ResponseFit"]:
    """The fit of each entry, row by row.

    No measurement reaches frequency 0, so a zero that is known to lie there is imposed.
    """
    angles, values = response
    size = values.shape[1]
    most = min(MAX_SQUARE_ORDER // size**2, MAX_CHANNEL_ORDER)
    # An entry counts against its own row and column, since the signals may have any units.
    sizes = np.abs(values) + 1e-12 * np.abs(values).max()
    gains = np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=2, keepdims=True))
    fits = []
    for row, column in np.ndindex(size, size):
        entry, gain = values[:, row, column], gains[:, row, column]
        lags = sorted({0, _dead_time(angles, entry, most - most // 4)})
        tried = [ResponseFit(angles, entry, gain, lag, most, has_zero_at_one) for lag in lags]
        responses = np.array([Evaluator(fit.model)(np.exp(1j * angles)) for fit in tried])
        fits.append(tried[np.mean(np.abs(responses - entry) / _floor(gain), axis=1).argmin()])
    return fits


def _dead_time(angles: Array, values: Array, most: int) -> int:
    """The `most` steps or fewer of a long delay, which the orders of the fit would not reach.

    The phase alone has an impulse response too, and that has a sharp peak at the dead time.
    """
    phases, spacings = np.angle(values), np.gradient(angles)
    pulses = np.abs([np.cos(phases + lag * angles) @ spacings for lag in range(2 * most)])
    lag = int(np.argmax(pulses >= pulses.max() / 2))
    return min(lag - _DELAY_LEFT, most) if lag >= _LONG_DELAY else 0


def roughness(values: Array, stride: int = 1) -> Array:
    """At each point, the RMS of the complex white noise that would make the values as rough."""
    # A third difference has 20 times the variance of white noise, and little of a smooth curve.
    for _ in range(3):
        values = values[stride:] - values[:-stride]
    rough = np.pad(np.abs(values), (stride, 2 * stride), mode="edge") / math.sqrt(20)
    window = max(_WINDOW, round(_WINDOW_FRACTION * len(rough)))
    return scipy.ndimage.median_filter(rough, window) / math.sqrt(math.log(2))


def _noise(values: Array) -> Array:
    """The RMS noise at each point."""
    # On a coarse grid a smooth curve would pass for noise.
    return roughness(values) if len(values) > 4 * _WINDOW else np.zeros(len(values))


def _floor(gains: Array) -> Array:
    return _CLOSE * gains + _STOP_BAND * gains.max()


def _averaged(angles: Array, values: Array, gains: Array) -> tuple[Array, Array, Array]:
    """The three arguments, averaged over runs of neighbours that differ by little more than noise.

    The even grid of an FFT has few points at low frequencies and on a resonance. Those stay apart.
    """
    count = len(angles)
    allowed = _SAME * np.hypot(_noise(values), _floor(gains))
    starts = np.arange(0, count, math.ceil(count / _MOST_RUNS))
    while True:
        sizes = np.diff(starts, append=count)
        mean_angles, means, mean_gains = (
            np.add.reduceat(each, starts) / sizes for each in (angles, values, gains)
        )
        is_apart = np.abs(values - np.repeat(means, sizes)) > allowed
        is_split = np.logical_or.reduceat(is_apart, starts)
        is_split |= angles[starts + sizes - 1] > _WIDEST_RUN * angles[starts]
        if not is_split.any():
            return mean_angles, means, mean_gains
        starts = np.union1d(starts, (starts + sizes // 2)[is_split])


class ResponseFit:
    """The `model` of one entry, of the order that Schwarz's criterion prefers.

    Its errors count in units of the noise, or of the floor that its `gains` set. The `values` are
    averaged, and are without the `lag`. `converged` has the last poles of each order tried.
    """

    def __init__(
        self, angles: Array, values: Array, gains: Array, lag: int, most: int, has_zero_at_one: bool
    ) -> None:
        angles, values, gains = _averaged(angles, values * np.exp(1j * lag * angles), gains)
        self.weights = 1 / np.hypot(_noise(values), _floor(gains))
        if has_zero_at_one:
            self.weights = np.append(_IMPOSED / _floor(gains).min(), self.weights)
            angles, values = np.append(0, angles), np.append(0, values)
            gains = np.append(gains[0], gains)
        self.gains = gains
        self.floor = _floor(gains)
        self.points = np.exp(1j * angles)
        self.values = values
        self.edges = np.unique([0, *angles, math.pi])
        self.converged: list[Sequence[complex]] = []
        self.poles = self._best_poles(most - lag)
        coefficients = fitted(basis_of(self.poles, self.points), self.values, self.weights, 1e-10)
        self.model = model_with(self.poles, coefficients).after(Matrices.delay(lag))

    def _best_poles(self, most: int) -> list[complex]:
        tried: list[Sequence[complex]] = []
        poles: Sequence[complex] = []
        for order in (order for order in _ORDERS if order <= min(most, len(self.points) // 2)):
            advance("fitting the measured responses")
            steps = self._relocations(self._widened(poles, order))
            self.converged.append(steps[-1])
            poles = min(steps, key=self.misfit)
            tried.append(poles)
            if self.misfit(poles) < _ENOUGH:
                break
        return self.pruned(min(tried, key=self.criterion))

    def misfit(self, poles: Sequence[complex]) -> float:
        """The mean square error."""
        return float(np.mean(np.abs(self.errors(poles) * self.weights) ** 2))

    def criterion(self, poles: Sequence[complex]) -> float:
        """Schwarz's criterion. Each state brings two unknowns, and each point two equations."""
        count = len(self.points)
        order = sum(2 if pole.imag else 1 for pole in poles)
        return count * math.log(max(self.misfit(poles), 0.5)) + order * math.log(2 * count)

    def pruned(self, poles: Sequence[complex]) -> list[complex]:
        """Without the poles that only fit the noise. They are often slow, and limit the rate."""
        kept = sorted(poles, key=abs)
        for index in reversed(range(len(kept))):
            kept = min(kept[:index] + kept[index + 1 :], kept, key=self.criterion)
        return kept

    def moved(self, poles: Sequence[complex]) -> Array:
        """The poles after a step of vector fitting, wherever they fall."""
        return denominator_zeros(poles, basis_of(poles, self.points), self.values, self.weights)

    def errors(self, poles: Sequence[complex]) -> Array:
        """What the best model with these poles leaves of the values."""
        columns = basis_of(poles, self.points)
        return fitted(columns, self.values, self.weights, 1e-10) @ columns - self.values

    def _widened(self, poles: Sequence[complex], order: int) -> list[complex]:
        """With further pairs where the error is, and a real pole if one more is needed."""
        pairs, single = divmod(order - len(cascade(poles)[1]), 2)
        errors = np.cumsum(np.abs(self.errors(poles) * self.weights) ** 2)
        places = np.searchsorted(errors, errors[-1] * (np.arange(pairs) + 0.5) / max(pairs, 1))
        angles = np.clip(np.abs(np.angle(self.points[places])), 1e-6, 3.1)
        return [*poles, *np.exp((1j - 0.1) * angles), *[0.5 + 0j] * single]

    def _relocations(self, poles: Sequence[complex]) -> list[Sequence[complex]]:
        """The poles after each of a few steps of vector fitting."""
        steps: list[Sequence[complex]] = []
        for _ in range(_RELOCATIONS if poles else 1):
            moved = self.moved(poles)
            poles = reflected(moved, self._slowest(moved))
            steps.append(poles)
        return steps

    def _slowest(self, poles: Array) -> Array:
        """No resonance may be so narrow that it hides between two frequencies of the data."""
        above = np.searchsorted(self.edges, np.abs(np.angle(poles))).clip(1, len(self.edges) - 1)
        return np.exp(-np.maximum(0.25 * (self.edges[above] - self.edges[above - 1]), 1e-5))


def denominator_zeros(
    poles: Sequence[complex], columns: Array, values: Array, weights: Array
) -> Array:
    """One step of vector fitting. `columns` are the basis of the poles and a constant."""
    both = np.vstack([columns, -values * columns[:-1]])
    denominator = fitted(both, values, weights, 1e-10)[len(columns) :]
    Z, b = cascade(poles)
    return np.linalg.eigvals(Z - np.outer(b, denominator)).astype(complex)


def reflected(poles: Array, slowest: Array | float) -> list[complex]:
    """One of each pair, mirrored into the unit disc and drawn within the modulus `slowest`."""
    moduli = np.abs(poles) + 1e-300
    moved = poles * (np.minimum(np.minimum(moduli, 1 / moduli), slowest) / moduli)
    return list(moved[moved.imag >= 0])


def basis_of(poles: Sequence[complex], points: Array) -> Array:
    """Orthonormal functions with these poles, and then the constant, with a row for each.

    An unstable pole gives the conjugate of its mirror image's function.
    """
    inside = [pole for pole in poles if abs(pole) < 1]
    images = [1 / pole.conjugate() for pole in poles if abs(pole) > 1]
    stable, unstable = (cascade_states(each, points, 1.0) for each in (inside, images))
    return np.vstack([stable, unstable.conj(), np.ones(len(points))])


def model_with(poles: Sequence[complex], coefficients: Array) -> Matrices:
    """The sum of the basis of these stable poles, times the coefficients."""
    Z, b = cascade(poles)
    return Matrices(Z, b[:, None], coefficients[None, :-1], coefficients[None, -1:])

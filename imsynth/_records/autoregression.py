"""The spectrum of a record, as a scalar or a vector autoregression on its differences."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.checks import Array

MOST_LAGS = 400
_PASSES = 8
# A record with no noise is given this much, as a fraction of its differences' power.
_FLOOR = 1e-10
# The cost of a lag in Akaike's criterion, which is 2 in his, and how far apart two scores must be
# for one to weigh e times the other, which is 2 in his weights.
_PENALTY = 2.5
_DOUBT = 20.0
# So many entries of the precision matrix are formed at once.
_BLOCK = 2**15

# The model has at most this many poles, and a row of the record for each so many coefficients.
_MOST_POLES = 448
_ROWS_FOR_EACH = 6
# So many rows enter the factorization at once.
_ROWS_AT_ONCE = 4096
# The floor of the noise, in a vector autoregression.
_VECTOR_FLOOR = 1e-8


class Autoregression(NamedTuple):
    """polynomial(1/z) times the differences is white noise of this deviation, in each column."""

    polynomial: Array
    deviation: float


def fit_autoregression(
    values: Array, differences: int = 1, most_lags: int = MOST_LAGS, taper: float = 0.0
) -> Autoregression:
    """Fit one model to all the columns, which have NaN in their gaps.

    With no `differences` it is a model of the deviations from the mean, which cannot drift.
    The samples' weights rise from 0 over the first fraction `taper` of the record.

    Burg's method is stable by construction, and resolves close tones in a short record. It also
    believes a short record too readily, so the fit is averaged over the orders. Their weights come
    from Akaike's criterion with a penalty of 2.5 a lag, and are ten times flatter than his.

    With no integrator the record itself is fitted, less its mean under a Hann window. A short gap
    is filled with a seeded draw from the model, and the fit is repeated eight times. A gap longer
    than half the most lags breaks the record.
    """
    size = float(np.max(np.nanmax(values, axis=0) - np.nanmin(values, axis=0)))
    if not size:
        return Autoregression(np.ones(1), 0.0)
    values = centred(values) / size
    seen = ~np.isnan(values)
    most = min(most_lags, int(seen.sum(axis=0).max() // 3))
    filled = interpolated(values)
    rng = np.random.default_rng(0)
    filled += math.sqrt(_FLOOR * np.mean(np.diff(filled, axis=0) ** 2)) * rng.normal(
        size=filled.shape
    )
    samples = _independent_samples(np.diff(filled, axis=0), seen)
    short = ~seen & ~np.column_stack([_in_long_gap(column, most // 2) for column in seen.T])
    # Stochastic EM: short gaps are drawn from the last model, and long ones break the record.
    for remaining in range(_PASSES if short.any() else 0, -1, -1):
        usable = np.where(seen | short, filled, np.nan)
        polynomial, variance = _tempered(
            *_burg(np.diff(usable, differences, axis=0), most, taper), samples
        )
        for column, rows in zip(filled.T, seen.T, strict=True):
            if remaining and not rows.all():
                _redraw(
                    column,
                    np.flatnonzero(~rows),
                    np.convolve(polynomial, [1, -1][: 1 + differences]) / math.sqrt(variance),
                    rng,
                )
    return Autoregression(polynomial, math.sqrt(variance) * size)


def centred(values: Array) -> Array:
    """The record less its mean under a Hann window.

    A tone's unfinished period would leak into a plain mean, and be left as a false constant.
    """
    window = np.hanning(len(values) + 2)[1:-1]
    return values - window @ np.nan_to_num(values) / (window @ ~np.isnan(values))


def interpolated(values: Array) -> Array:
    """The record with straight lines across its gaps."""
    filled = values.copy()
    for column in filled.T:
        if (missing := np.isnan(column)).any():
            seen = np.flatnonzero(~missing)
            column[missing] = np.interp(np.flatnonzero(missing), seen, column[seen])
    return filled


def _in_long_gap(seen: Array, longest: int) -> Array:
    gap = np.cumsum(seen)
    at_an_end = (gap == 0) | (gap == gap[-1])
    return ~seen & (at_an_end | (np.bincount(gap)[gap] > longest + 1))


def _burg(signal: Array, most: int, taper: float) -> tuple[Array, float]:
    """The reflection coefficients and the power, from every window that holds no NaN."""
    # One NaN between the columns keeps every window within its own.
    line = np.append(signal, np.full((1, signal.shape[1]), np.nan), axis=0).ravel(order="F")
    breaks = np.flatnonzero(np.isnan(line))
    forward = np.nan_to_num(line)
    backward = forward.copy()
    count = len(line) - len(breaks)
    if not count or not forward.any():
        raise ValueError("the record has too few samples near each other to show how it moves")
    power = float(forward @ forward) / count
    times = np.tile(np.arange(1, len(signal) + 2) / len(signal), signal.shape[1])
    weights = np.sin(np.pi / 2 * np.minimum(times / taper, 1)) if taper else None
    reflections = []
    starts = np.append(0, breaks + 1)[:-1]
    lengths = breaks - starts
    shortest = 0
    for order in range(1, most + 1):
        if order > shortest:
            starts, breaks, lengths = (each[lengths >= order] for each in (starts, breaks, lengths))
            shortest = lengths.min(initial=most)
            total = int(lengths.sum())
        # Each run of samples loses its first forward error, and its last backward one.
        forward[order - 1 :][starts] = backward[breaks - order] = 0
        ahead = forward[order:]
        behind = backward[:-order]
        if total - order * len(starts) < order:
            break
        f, b = ahead, behind
        if weights is not None:
            # A window has the weight of its oldest sample.
            f, b = f * weights[:-order], b * weights[:-order]
        reflections.append(-2 * (f @ b) / (f @ f + b @ b))
        update = reflections[-1] * ahead
        ahead += reflections[-1] * behind
        behind += update
    return np.array(reflections), power


def _tempered(reflections: Array, power: float, samples: float) -> tuple[Array, float]:
    """The polynomial and the variance, averaged over the orders that the record cannot tell apart.

    Each reflection coefficient is shrunk by the weight of the orders that would leave it out.
    """
    fits = samples * np.append(0, np.cumsum(np.log1p(-(reflections**2))))
    scores = fits + _PENALTY * np.arange(len(fits))
    weights = np.exp((scores.min() - scores) / _DOUBT)
    kept = (np.cumsum(weights[::-1])[::-1] / weights.sum())[1:]
    shrunk = (reflections * kept)[kept > 0.02]
    polynomial = np.eye(1, len(shrunk) + 1)[0]
    for order, reflection in enumerate(shrunk):
        polynomial[1 : order + 2] += reflection * polynomial[order::-1]
    return polynomial, power * float(np.prod(1 - shrunk**2))


def _independent_samples(differences: Array, seen: Array) -> float:
    """Columns that move together are no more evidence than one."""
    gram = differences.T @ differences if len(seen) > seen.shape[1] else differences @ differences.T
    return float(seen.sum() / seen.shape[1] * np.trace(gram) ** 2 / np.sum(gram**2))


def _redraw(column: Array, missing: Array, whitener: Array, rng: np.random.Generator) -> None:
    """Replace the missing samples by a draw from the model, given all the others.

    The model's precision matrix is banded, and Toeplitz but for its two corners.
    """
    order = len(whitener) - 1
    products = scipy.linalg.hankel(whitener) * whitener
    sums = np.cumsum(products, axis=1)

    def precision(first: Array, lag: Array | int) -> Array:
        depth = np.clip(np.minimum(first, len(column) - 1 - first - lag), 0, order)
        inside = (first >= 0) & (first + lag < len(column)) & (lag <= order)
        return sums[np.minimum(lag, order), depth] * inside

    lags = np.arange(-order, order + 1)[:, None]
    gradient = np.concatenate(
        [
            np.sum(
                precision(rows + np.minimum(lags, 0), abs(lags))
                * column.take(rows + lags, mode="clip"),
                axis=0,
            )
            for rows in np.array_split(missing, 1 + len(missing) * len(lags) // _BLOCK)
        ]
    )
    width = int(
        np.max(np.searchsorted(missing, missing + order, "right") - np.arange(len(missing)))
    )
    bands = np.zeros((width, len(missing)))
    for band in range(width):
        first = missing[: len(missing) - band]
        bands[-1 - band, band:] = precision(first, missing[band:] - first)
    bands[-1] *= 1 + 1e-13 * width
    factor = scipy.linalg.cholesky_banded(bands)
    column[missing] -= scipy.linalg.cho_solve_banded((factor, False), gradient)
    column[missing] += scipy.linalg.solve_banded(
        (0, width - 1), factor, rng.normal(size=len(missing))
    )


class VectorAutoregression(NamedTuple):
    """Each row, less `coefficients[k]` times the row k + 1 before, is `root` times white noise."""

    coefficients: Array
    root: Array

    @property
    def poles(self) -> Array:
        """Those outside the unit circle are mirrored, which leaves their peaks in place."""
        lags, size, _ = self.coefficients.shape
        companion = np.eye(lags * size, k=-size)
        companion[:size] = np.hstack([np.zeros((size, 0)), *self.coefficients])[: lags * size]
        poles = np.linalg.eigvals(companion).astype(complex)
        return poles / np.maximum(np.abs(poles) ** 2, 1) * (1 - 1e-9)

    def response(self, points: Array) -> Array:
        """The shaping filter at each point."""
        powers = points[:, None] ** -np.arange(1, len(self.coefficients) + 1)
        whitener = np.eye(len(self.root)) - np.tensordot(powers, self.coefficients, 1)
        return np.linalg.solve(whitener, np.broadcast_to(self.root, whitener.shape))


def fit_vector_autoregression(values: Array, differences: int = 1) -> VectorAutoregression:
    """A least-squares fit, of the order that Akaike's criterion chooses. NaN is a gap."""
    size = values.shape[1]
    filled = interpolated(centred(values))
    steps = np.std(np.diff(filled, axis=0), axis=0)
    # Each column has a unit of its own. One that is constant has none, and gets no motion.
    sizes = np.maximum(steps, 1e-9 * np.ptp(filled, axis=0))
    units = np.where(sizes > 0, sizes, math.inf)
    noise = math.sqrt(_VECTOR_FLOOR) * np.random.default_rng(0).normal(size=filled.shape)
    rows = np.diff(filled / units + noise, differences, axis=0)
    # A line across a gap knows the row that ends it. So that row is not among those predicted.
    seen = np.isnan(values).sum(axis=1) == 0
    usable = np.flatnonzero(seen[1:] & seen[:-1]) + 1 - differences
    most = min(_MOST_POLES // size, len(usable) // (_ROWS_FOR_EACH * size))
    usable = usable[usable >= most]
    if len(usable) < 2 * size * (most + 1):
        raise ValueError(
            f"the record has too few complete rows to show how its {size} columns move together"
        )
    # The columns are the lagged rows, the newest first, and then the row itself.
    triangle = np.zeros((0, size * (most + 1)))
    for block in np.array_split(usable, 1 + len(usable) // _ROWS_AT_ONCE):
        lagged = rows[block[:, None] - np.roll(np.arange(most + 1), -1)].reshape(len(block), -1)
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, lagged]), mode="r"))
    targets = triangle[:, -size:]
    covariances = [
        targets[known:].T @ targets[known:] / (len(usable) - known)
        for known in range(0, size * most + 1, size)
    ]
    # These covariances are unbiased, which has already charged each coefficient once.
    scores = len(usable) * np.linalg.slogdet(covariances)[1] + size**2 * np.arange(most + 1)
    known = size * (lags := int(scores.argmin()))
    solved = np.linalg.solve(triangle[:known, :known], targets[:known])
    coefficients = solved.reshape(lags, size, size).transpose(0, 2, 1)
    root = np.linalg.cholesky(covariances[lags])
    return VectorAutoregression(coefficients * sizes[:, None] / units, sizes[:, None] * root)

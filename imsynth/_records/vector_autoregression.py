"""The matrix spectrum of a record, as a vector autoregression. See docs/records.md."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .autoregression import centred, interpolated

# The model has at most this many poles, and a row of the record for each so many coefficients.
_MOST_POLES = 448
_ROWS_FOR_EACH = 6
# So many rows enter the factorization at once.
_BLOCK = 4096
# A record with no noise is given this much, as a share of its differences' power.
_FLOOR = 1e-8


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
    noise = math.sqrt(_FLOOR) * np.random.default_rng(0).normal(size=filled.shape)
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
    for block in np.array_split(usable, 1 + len(usable) // _BLOCK):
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

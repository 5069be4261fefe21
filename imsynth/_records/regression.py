"""Least squares of a record on a trend, level shifts and tones, over its observed rows."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.signal

from .._base.checks import Array
from .drift import Drift

OVERSAMPLING = 8


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a model. Only the frequencies of the steady `tones` are nonlinear."""

    trend: int
    shifts: tuple[int, ...] = ()
    tones: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    drifts: tuple[Drift, ...] = ()

    def but(self, **changes: Any) -> "Terms":
        return dataclasses.replace(self, **changes)

    @property
    def count(self) -> int:
        """The number of tones, steady or not."""
        return len(self.tones) + len(self.drifts)

    def basis(self, length: int) -> Array:
        """The cosine of each tone, then the sine of each, then the trend and the shifts."""
        time = np.arange(length)
        phases = np.outer(time, self.tones)
        return np.column_stack(
            [
                np.cos(phases),
                *(drift.track.real for drift in self.drifts),
                np.sin(phases) * (self.tones != math.pi),
                *(drift.track.imag for drift in self.drifts),
                np.polynomial.legendre.legvander(np.linspace(-1, 1, length), self.trend),
                *(time >= shift for shift in self.shifts),
            ]
        )


class Regression:
    """Each column is scaled to variance 1. `tapered` fades the ends, which stops leakage."""

    def __init__(self, record: Array, tapered: bool = False) -> None:
        self.seen = ~np.isnan(record)
        # Dividing first keeps the squares of huge or tiny values in range.
        size = np.nanmax(np.abs(record), axis=0) + np.finfo(float).tiny
        centred = np.nan_to_num(record / size - np.nanmean(record / size, axis=0))
        spread = np.sqrt((centred**2).sum(axis=0) / self.seen.sum(axis=0))
        moving = spread > 1e-14
        self.scale = np.where(moving, spread * size, 1.0)
        self.taper = scipy.signal.windows.tukey(len(record) + 2, 0.6 * tapered)[1:-1, None]
        self.values = self.taper * centred * moving / np.where(moving, spread, 1.0)
        self.bin = 2 * math.pi / len(record)
        patterns: dict[bytes, list[int]] = {}
        for column, rows in enumerate(self.seen.T):
            patterns.setdefault(rows.tobytes(), []).append(column)
        self._groups = [(self.seen[:, group[0]], group) for group in patterns.values()]
        # A search asks for the same few models again and again.
        self.solve = functools.lru_cache(maxsize=4)(self._solve_terms)

    def _project(self, basis: Array, rows: Array, targets: Array) -> tuple[Array, Array]:
        """By the normal equations, refined once; several times faster than a QR factorization."""
        basis = basis if rows.all() else basis * rows[:, None]
        inverse = np.linalg.pinv(basis.T @ basis, 1e-14, hermitian=True)
        weights = inverse @ (basis.T @ targets)
        weights += inverse @ (basis.T @ (targets - basis @ weights))
        return weights, (targets - basis @ weights) * rows[:, None]

    def _solve(self, basis: Array) -> tuple[Array, Array]:
        weights = np.empty((basis.shape[1], self.values.shape[1]))
        residual = np.empty_like(self.values)
        for rows, group in self._groups:
            weights[:, group], residual[:, group] = self._project(
                basis, rows, self.values[:, group]
            )
        return weights, residual

    def _solve_terms(self, terms: Terms) -> tuple[Array, Array]:
        """Return the weights of the basis, and the residual with zeros in the gaps."""
        return self._solve(self.taper * terms.basis(len(self.values)))

    def residual(self, terms: Terms) -> Array:
        return self.solve(terms)[1]

    def refine(self, terms: Terms, only: Array | None = None) -> Terms:
        """Adjust the frequencies, or `only` some, each by under a bin (variable projection)."""
        free = np.arange(len(terms.tones)) if only is None else np.flatnonzero(only)
        if not len(free):
            return terms
        time = np.arange(len(self.values))
        tones = terms.tones[free]
        basis = self.taper * terms.basis(len(time))
        sines = terms.count + free

        @functools.lru_cache(maxsize=1)
        def fit(*trial: float) -> tuple[Array, Array]:
            phases = np.outer(time, trial)
            basis[:, free] = self.taper * np.cos(phases)
            basis[:, sines] = self.taper * np.sin(phases) * (np.array(trial) != math.pi)
            return self._solve(basis)

        def jacobian(trial: Array) -> Array:
            """Kaufman's approximation to the derivative of the residual."""
            weights = fit(*trial)[0]
            slopes = time[:, None, None] * (
                basis[:, None, sines] * weights[free].T - basis[:, None, free] * weights[sines].T
            )
            for rows, group in self._groups:
                flat = slopes[:, group].reshape(len(rows), -1)
                slopes[:, group] = self._project(basis, rows, flat)[1].reshape(
                    len(rows), -1, len(free)
                )
            return slopes.reshape(-1, len(free))

        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                lambda trial: fit(*trial)[1].ravel(),
                tones,
                jacobian,
                self._bounds(tones, terms.tones),
                x_scale=self.bin,
                xtol=1e-15,
                ftol=1e-10 if only is None else 1e-6,
                gtol=None,
                max_nfev=30,
            ).x
        tones = terms.tones.copy()
        tones[free] = np.where(found > math.pi - self.bin / 8, math.pi, found)
        return terms.but(tones=tones)

    def _bounds(self, tones: Array, every: Array) -> tuple[Array, Array]:
        """How far each of some tones may move: under a bin, and not halfway to any other."""
        low = np.maximum(tones - self.bin, np.minimum(tones, self.bin / 2))
        high = np.minimum(tones + self.bin, math.pi)
        # Two tones that met would cancel each other, with amplitudes of any size.
        apart = every - tones[:, None]
        above = np.where(apart > 0, apart, np.inf).min(axis=1)
        below = np.where(apart < 0, -apart, np.inf).min(axis=1)
        low = np.maximum(low, tones - np.maximum(below / 2 - self.bin / 10, 1e-6 * self.bin))
        high = np.minimum(high, tones + np.maximum(above / 2 - self.bin / 10, 0))
        return low, high

    def power(self, residual: Array) -> Array:
        """The periodogram of each column at every half bin, scaled to white noise's variance.

        Leakage can vanish at each whole bin, and be large between.
        """
        weight = (self.seen * self.taper**2).sum(axis=0)
        return np.abs(scipy.fft.rfft(residual, 2 * len(residual), axis=0)) ** 2 / weight

    def gains(self, residual: Array) -> tuple[Array, Array]:
        """A fine grid of angles, and half of what a tone at each would explain of each column.

        Without gaps that is the periodogram. With gaps at the same hours each day, a tone is
        partly a constant, and the periodogram would rank its aliases above it.
        """
        size = 2 * scipy.fft.next_fast_len(OVERSAMPLING * len(residual) // 2, real=True)
        sums = scipy.fft.rfft(residual * self.taper, size, axis=0)
        gains = np.empty(sums.shape)
        for rows, group in self._groups:
            weight = rows * self.taper[:, 0] ** 2
            y = sums[:, group]
            total = weight.sum()
            if rows.all():
                gains[:, group] = np.abs(y) ** 2 / total
                continue
            window = scipy.fft.fft(weight, size)[:, None]
            once = window[: len(sums)]
            twice = window[2 * np.arange(len(sums)) % size]
            # The Gram matrix of exp(j w k) and its conjugate, once their means are taken out.
            own = 1.0001 * total - np.abs(once) ** 2 / total
            cross = twice - once**2 / total
            gains[:, group] = (own * np.abs(y) ** 2 - (cross.conj() * y**2).real) / (
                own**2 - np.abs(cross) ** 2
            )
        return np.linspace(0, math.pi, len(sums)), gains

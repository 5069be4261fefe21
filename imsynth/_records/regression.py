"""Least squares of a record on a trend, level shifts and tones, and which terms are significant."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.signal
import scipy.stats

from .._base.angles import is_real
from .._base.checks import Array

# A track is a tone if its amplitude varies by less than this fraction.
_STEADY = 0.2
# Its bandwidth doubles until that explains less than this fraction more of the tone's power.
_LEAST_GAIN = 0.01
# It drifts if its phase varies this many times as much as its amplitude, and this many times as
# much as noise in its band would make it.
_PHASE_OVER_AMPLITUDE = 3
_PHASE_OVER_NOISE = 20

OVERSAMPLING = 8

EXACT = 1e-11
_FALSE_ALARM = 1e-3
# The noise is read from this many bins on each side, or this fraction of the root of the length if
# that is more. A wider window is steadier, and a narrower one follows coloured noise.
_LEAST_BINS = 8
_BINS_BY_ROOT = 0.75
# A bin above this many times the median holds a tone that is not fitted yet, and is not noise.
_TONE_OVER_MEDIAN = 25
# A tone that has been fitted has taken the noise out of this many bins.
_BINS_TAKEN = 1.5


class Drift(NamedTuple):
    """A wandering tone. Its real and imaginary `track` span it, and have a mean square of 1/2."""

    track: Array
    angle: float
    width: float
    band: tuple[float, float]


def drifting_tone(column: Array, seen: Array, angle: float) -> Drift | None:
    """The tone near `angle`, if its phase wanders far more than its amplitude does.

    That tells drift from noise and from a second tone nearby, which both move the two alike.
    """
    room = min(angle, math.pi - angle) * len(column) / (2 * math.pi)
    bins = 2
    before = None
    while bins <= room / 3:
        track = _demodulated(column, seen, angle, bins)
        left = np.sum((column - track.real)[seen] ** 2)
        size = np.abs(track[seen])
        steady = size.std() < _STEADY * size.mean()
        if steady and before is not None and before - left < _LEAST_GAIN * np.sum(size**2):
            phase = scipy.signal.detrend(np.unwrap(np.angle(track)))[seen]
            noise = _noise_near(column - track.real, seen, angle, bins)
            wander = np.sum(size**2) / 2 * phase.var()
            is_phase = phase.std() > _PHASE_OVER_AMPLITUDE * size.std() / size.mean()
            if is_phase and wander > _PHASE_OVER_NOISE * bins * noise:
                return _described(track, seen, bins)
            return None
        bins = 2 * bins
        before = left if steady else None
    return None


def merged_tone(column: Array, seen: Array, angles: Array) -> Drift:
    """One wandering tone in place of several that crowd together."""
    bins = 3 + np.ptp(angles) * len(column) / (2 * math.pi)
    track = _smoothed_at(column, seen, angles.mean() * np.arange(len(column)), bins)
    return _described(track, seen, bins)


def _smoothed_at(column: Array, seen: Array, phase: Array, bins: float) -> Array:
    """The analytic signal along a carrier, with its envelope smoothed to about `bins` cycles."""
    spread = len(column) / (2 * math.pi * bins)
    kernel = scipy.signal.windows.gaussian(2 * math.ceil(4 * spread) + 1, spread)
    carrier = np.exp(1j * phase)
    sums, image, weight = (
        scipy.signal.fftconvolve(part * seen, kernel, "same")
        for part in (column * carrier.conj(), carrier.conj() ** 2, np.ones(len(column)))
    )
    # A local least-squares fit, since at an end or a gap the image at twice the frequency stays.
    weight = weight + 1e-6 * kernel.sum()
    return 2 * (weight * sums - image * sums.conj()) / (weight**2 - np.abs(image) ** 2) * carrier


def _demodulated(column: Array, seen: Array, angle: float, bins: float) -> Array:
    """Each pass follows the phase of the last, which takes out the bias of the smoothing."""
    time = np.arange(len(column))
    phase = angle * time
    for _ in range(4):
        track = _smoothed_at(column, seen, phase, bins)
        turn = np.unwrap(np.angle(track * np.exp(-1j * phase))[seen])
        phase = phase + np.interp(time, time[seen], turn)
    return track


def _noise_near(residual: Array, seen: Array, angle: float, bins: float) -> float:
    """The level of the spectrum just outside the band."""
    power = np.abs(np.fft.rfft(residual * seen)) ** 2 / seen.sum()
    distance = np.abs(np.arange(len(power)) - angle * len(residual) / (2 * math.pi))
    return float(np.median(power[(distance > 2 * bins) & (distance < 4 * bins + 8)]) / math.log(2))


def _described(track: Array, seen: Array, bins: float) -> Drift:
    track = track / np.sqrt(np.mean(np.abs(track[seen]) ** 2))
    pairs = seen[1:] & seen[:-1] if (seen[1:] & seen[:-1]).any() else seen[1:]
    before, after = track[:-1][pairs], track[1:][pairs]
    angle = float(np.angle(np.vdot(before, after)))
    spread = float(np.sqrt(np.mean(np.abs(after - before * np.exp(1j * angle)) ** 2)))
    half_width = 3 * spread + 2 * bins * 2 * math.pi / len(track)
    return Drift(track, angle, 2 * spread, (angle - half_width, angle + half_width))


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


def half_width(length: int) -> int:
    """How many bins on each side of a frequency estimate the noise there."""
    return max(_LEAST_BINS, round(_BINS_BY_ROOT * math.sqrt(length)))


def noise_at(regression: Regression, terms: Terms, angle: float) -> tuple[Array, Array]:
    """The level of each column's residual around an angle, and how many bins it rests on."""
    power = regression.power(regression.residual(terms))[2:]
    half = half_width(len(regression.values))
    # The periodogram has a value at every half bin, from the first whole one on.
    angles = (np.arange(len(power)) / 2 + 1) * regression.bin
    distance = np.abs(angles - angle) / regression.bin
    low = angle < half * regression.bin
    # A drifting tone has taken the noise out of its band.
    for drift in terms.drifts:
        inside = (angles > drift.band[0]) & (angles < drift.band[1])
        distance[inside & (distance > 4)] = np.inf
    near = power[distance <= half]
    quiet = near <= _TONE_OVER_MEDIAN * np.median(near, axis=0)
    neighbours = np.sum(np.abs(terms.tones - angle) <= half * regression.bin)
    fitted = _BINS_TAKEN * neighbours + low * terms.trend / 2
    bins = np.maximum(quiet.sum(axis=0) / 2 - fitted, 1)
    noise = (near * quiet).sum(axis=0) / 2 / bins
    # In red noise the floor climbs towards frequency 0, where the window is one-sided.
    if low:
        noise = np.maximum(noise, power[np.argsort(distance)[2:10]].mean(axis=0))
    return noise + len(regression.values) * EXACT**2, bins


def is_significant(
    regression: Regression, terms: Terms, without: Terms, angle: float, tries: int
) -> bool:
    """An F test of the model's term at `angle`, against the noise there.

    `without` is the model that lacks the term, and `tries` the number of places it was sought in.
    """
    freedom = 1 if is_real(angle) else 2
    noise, bins = noise_at(regression, terms, angle)
    explained = (regression.residual(without) ** 2 - regression.residual(terms) ** 2).sum(axis=0)
    chances = scipy.stats.f.sf(explained / freedom / noise, freedom, 2 * bins)
    return bool(chances.min() * len(chances) * tries < _FALSE_ALARM)

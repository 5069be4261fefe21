"""Estimate a trend and tones from a record, the strongest first, and report the fit.

The estimator is nonlinear least squares, which is maximum likelihood in white Gaussian noise and
needs no filling of gaps. Terms enter one at a time, each tested against the spectrum of the
residual around its own frequency, so coloured noise does not pass for tones. The trend starts at
degree 2, and is lowered by the same F test. A second search, with the record's ends tapered, finds
lines that leakage had buried.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import snap
from .._base.checks import Array, SampleTime
from .._base.progress import advance
from .grid import duration
from .record import Reading, Record, read_record
from .regression import (
    EXACT,
    OVERSAMPLING,
    Regression,
    Terms,
    drifting_tone,
    half_width,
    is_significant,
    merged_tone,
    noise_at,
)
from .screening import level_shifts, listed_rows, resolution, spikes, without_outliers

_MOST_TONES = 64
_HIGHEST_TREND = 2
# The search takes about 200 bytes for each entry, and four times that for each row. This many
# such units fit in 4 GB.
_MOST_UNITS = 15_000_000

# These constants were chosen on the records of tests/records and of the campaign.
# In a long record, a new tone is adjusted together with those within this many bins, to save time.
_NEIGHBOURS = 5
_LONG = 20_000
# Tones within this many bins of each other form a chain, and so many of them are one drifting tone.
_CROWDED = 1.5
_CHAIN = 4
# A shorter chain is one too if its tones cancel, so that apart they have this many times its power.
_CANCELLING = 4
# A tapered search takes a tone only where the taper has lowered the noise by this factor.
_LEAKAGE = 3
# The fraction of a drifting tone that its track leaves behind: beside its band, and anywhere.
_LEFT_NEAR = 0.05
_LEFT_ANYWHERE = 0.002
# Aliases are sought if less than this fraction of the rows is present, among at most so many tones.
_GAPPY = 0.8
_MOST_RECONSIDERED = 8


@dataclass(frozen=True)
class RecordFit:
    """What `ExosystemModel.from_data` found in a record.

    Attributes
    ----------
    frequencies : tuple of float
        The tones in rad/sample, in rising order.
    amplitudes : tuple of float
        The amplitude of each tone, as a root mean square over the columns.
    trend : int
        The degree of the polynomial part: 0 is a constant.
    residual_rms : float
        The root mean square of what the model leaves, in the record's units.
    unexplained : float
        That residual as a fraction of the variance, averaged over the columns.
    samples, gaps : int
        The number of rows on the even grid, and of missing values.
    widths : tuple of float
        For a tone that drifts, twice the standard deviation of its frequency, in rad/sample.
        For a steady one, 0.
    set_aside : tuple of str
        The spikes, sentinels, level shifts and rounding that were not taken for motion.
    step : float or None
        The time between rows, from the record's times or else from `dt`.
    unit : str
        That of `step`: "s" or "month" for dates, and "" for the user's own.
    read_as : str
        Which of a table's columns were read as the time and as signals. It is empty for an array.
    """

    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]
    trend: int
    residual_rms: float
    unexplained: float
    samples: int
    gaps: int
    widths: tuple[float, ...] = ()
    set_aside: tuple[str, ...] = ()
    step: float | None = None
    unit: str = ""
    read_as: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not self.widths:
            object.__setattr__(self, "widths", (0.0,) * len(self.frequencies))

    @property
    def periods(self) -> tuple[float, ...]:
        """The period of each tone, in the unit of `step`, or in samples if there is none."""
        return tuple(2 * math.pi / angle * (self.step or 1) for angle in self.frequencies)

    def __str__(self) -> str:
        tones = [
            f"tone at {angle:.6g} rad/sample (period {duration(period, self.unit)}), "
            f"amplitude {amplitude:.3g}"
            + (f", drifting over a width of {width:.2g}" if width else "")
            for angle, period, amplitude, width in zip(
                self.frequencies, self.periods, self.amplitudes, self.widths, strict=True
            )
        ]
        spacing = f" at steps of {duration(self.step, self.unit)}" if self.step else ""
        return "\n".join(
            [
                f"{self.samples} samples{spacing}, {self.gaps} missing",
                *([self.read_as] if self.read_as else []),
                *(f"set aside: {note}" for note in self.set_aside),
                f"trend of degree {self.trend}" if self.trend else "constant, no trend",
                *(tones or ["no tones"]),
                f"unexplained: {self.unexplained:.2%} of the variance, rms {self.residual_rms:.3g}",
            ]
        )


def fit_record(
    samples: ArrayLike, dt: SampleTime, tones: int | None, trend: int | None, reading: Reading
) -> RecordFit:
    """Fit a trend and tones; None leaves their number to the significance tests."""
    if tones is not None:
        tones = checks.integer("tones", tones, limit=_MOST_TONES)
    if trend is not None:
        trend = checks.integer("trend", trend, limit=10)
    record = read_record(
        samples, max(16, 4 * (tones or 0) + (trend or 0) + 4), dt, reading, pooled=False
    )
    rows, columns = record.values.shape
    if rows > (most := _MOST_UNITS // (columns + 4)):
        raise ValueError(
            f"the record has {rows:,} rows, but tones are sought in at most {most:,} rows of this "
            "width; pass a part of it, or use MotionSpectrum.from_data"
        )
    values, notes = without_outliers(record.values) if reading.screen else (record.values, [])
    rounding = np.array([resolution(column) for column in values.T])
    if reading.screen:
        regression, terms = _screened_fit(values, rounding, tones, trend, notes)
    else:
        regression, terms = _fitted(values, rounding, set(), tones, trend)
    if tones and not terms.count:
        raise ValueError(
            f"tones={tones} were asked for, but the record is flat or a pure trend, and has none"
        )
    if terms.shifts:
        notes.append(f"a level shift at {listed_rows(np.array(terms.shifts))}")
    residual = Regression(values).residual(terms)
    if np.all(np.abs(residual) * regression.scale <= rounding) and np.abs(residual).max() > EXACT:
        notes.append(f"rounding to {rounding.max():.2g}")
    return _report(record, regression, terms, residual, notes)


def _screened_fit(
    values: Array, rounding: Array, tones: int | None, trend: int | None, notes: list[str]
) -> tuple[Regression, Terms]:
    """Fit with level shifts. Spikes that show only afterwards become gaps, and join `notes`."""
    shifts = _shifts(_scaled(values, rounding, Terms(0)))
    regression, terms = _fitted(values, rounding, shifts, tones, trend)
    left = _scaled(values, rounding, terms)
    late = [spikes(column, floor) for column, floor in left]
    for index, rows in enumerate(late):
        values[rows, index] = left[index][0][rows] = np.nan
    if len(rows := np.unique(np.concatenate(late))):
        notes.append(f"{'spikes' if len(rows) > 1 else 'a spike'} in {listed_rows(rows)}")
    if (more := _shifts(left) - shifts) or len(rows):
        return _fitted(values, rounding, shifts | more, tones, trend)
    return regression, terms


def _scaled(values: Array, rounding: Array, terms: Terms) -> list[tuple[Array, float]]:
    """What a model leaves of each column, and the size below which nothing in it is an event."""
    regression = Regression(values)
    residual = np.where(regression.seen, regression.residual(terms), np.nan)
    # The track of a drifting tone is least accurate at the record's ends.
    floors = np.maximum(2 * rounding / regression.scale, 0.25 if terms.drifts else 1e-6)
    return list(zip(residual.T, floors, strict=True))


def _shifts(columns: list[tuple[Array, float]]) -> set[int]:
    return {row for column, floor in columns for row in level_shifts(column, floor)}


def _fitted(
    values: Array, rounding: Array, shifts: set[int], tones: int | None, trend: int | None
) -> tuple[Regression, Terms]:
    """The model, and the regression that found it."""
    regression = Regression(values)
    forced = tones is not None
    most = min(_MOST_TONES, int(regression.seen.sum(axis=0).min()) // 6) if tones is None else tones
    search = ToneSearch(regression, 0.75 * rounding / regression.scale)
    terms = Terms(_HIGHEST_TREND if trend is None else trend, tuple(sorted(shifts)))
    terms = search.grown(terms, most, forced)
    terms = terms if forced else search.without_cancelling(search.tidied(terms))
    while trend is None and terms.trend:
        simpler = regression.refine(terms.but(trend=terms.trend - 1))
        tries = 2 * _HIGHEST_TREND
        if not search.is_exact(simpler) and is_significant(regression, terms, simpler, 0.0, tries):
            break
        terms = simpler
    if forced or search.is_exact(terms):
        return regression, terms
    # A strong broad peak leaks from the record's ends, and can bury a weak line far from it.
    tapered = Regression(values, tapered=True)
    more = ToneSearch(tapered, search.rounding, regression).grown(terms, most, forced=False)
    return (tapered, more) if more.count > terms.count else (regression, terms)


def _report(
    record: Record, regression: Regression, terms: Terms, residual: Array, notes: list[str]
) -> RecordFit:
    weights = regression.solve(terms)[0]
    n = terms.count
    # Scaled by the largest column, so that no square overflows.
    largest = float(regression.scale.max())
    shares = regression.scale / largest
    sizes = largest * np.sqrt(
        np.mean((np.hypot(weights[:n], weights[n : 2 * n]) * shares) ** 2, axis=1)
    )
    angles = np.array([*map(snap, terms.tones.tolist()), *(drift.angle for drift in terms.drifts)])
    widths = np.append(0 * terms.tones, [drift.width for drift in terms.drifts])
    variances = (residual**2).sum(axis=0) / regression.seen.sum(axis=0)
    order = np.argsort(angles)
    return RecordFit(
        frequencies=tuple(angles[order].tolist()),
        amplitudes=tuple(sizes[order].tolist()),
        trend=terms.trend,
        residual_rms=largest * float(np.sqrt(np.mean(variances * shares**2))),
        unexplained=float(variances.mean()),
        samples=len(record.values),
        gaps=int(np.isnan(record.values).sum()),
        widths=tuple(widths[order].tolist()),
        set_aside=tuple(notes),
        step=record.step,
        unit=record.unit,
        read_as=record.read_as,
    )


class ToneSearch:
    """`rounding` is how far rounding alone can move each column, in the regression's scale.

    A search on a tapered regression is given the `plain` one, and takes only what leakage hid.
    """

    def __init__(
        self, regression: Regression, rounding: Array, plain: Regression | None = None
    ) -> None:
        self.regression = regression
        self.rounding = np.maximum(rounding, EXACT)
        self.plain = plain

    def is_exact(self, terms: Terms) -> bool:
        """Whether the model leaves nothing but rounding."""
        return bool(np.all(np.abs(self.regression.residual(terms)) < self.rounding))

    def grown(self, terms: Terms, most: int, forced: bool) -> Terms:
        """Add tones until `most` are in or, unless `forced`, none is significant."""
        start = terms
        for _ in range(4 * most):
            if terms.count >= most or (self.is_exact(terms) and not (forced and terms.count)):
                break
            advance(f"{terms.count} tones")
            if (larger := self._with_next(terms, forced)) is None:
                break
            terms = self._uncrowded(self._reconsidered(larger), least=_CHAIN)
        return terms if terms is start else self.regression.refine(terms)

    def without_cancelling(self, terms: Terms) -> Terms:
        """Merge close tones that mostly cancel each other, unless they are the whole truth."""
        return terms if self.is_exact(terms) else self._uncrowded(terms, least=2)

    def tidied(self, terms: Terms) -> Terms:
        """Drop the tones that later ones made needless."""
        for angle in terms.tones[::-1]:
            index = np.abs(terms.tones - angle).argmin()
            without = terms.but(tones=np.delete(terms.tones, index))
            if self.is_exact(without) or not is_significant(
                self.regression, terms, without, angle, 1
            ):
                terms = self.regression.refine(without)
        return terms

    def _with_next(self, terms: Terms, forced: bool) -> Terms | None:
        regression = self.regression
        fallback = None
        residual = regression.residual(terms)
        for angle, column in self._candidates(residual, terms):
            if self.plain is None:
                drift = drifting_tone(residual[:, column], regression.seen[:, column], angle)
                if drift and self._is_free(np.array(drift.angle), terms):
                    return terms.but(drifts=(*terms.drifts, drift))
            elif (
                noise_at(self.plain, terms, angle)[0][column]
                < _LEAKAGE * noise_at(regression, terms, angle)[0][column]
            ):
                continue
            trial = self._placed(terms, angle)
            if is_significant(regression, trial, terms, trial.tones[-1], tries=2 * len(residual)):
                return trial
            fallback = fallback or trial
        return fallback if forced else None

    def _placed(self, terms: Terms, angle: float) -> Terms:
        """With a tone more. In a long record only its neighbours are adjusted with it."""
        tones = np.append(terms.tones, angle)
        near = np.abs(tones - angle) < _NEIGHBOURS * self.regression.bin
        small = len(self.regression.values) * len(tones) < _LONG
        return self.regression.refine(terms.but(tones=tones), None if small else near)

    def _is_free(self, angles: Array, terms: Terms) -> Array:
        free = angles >= self.regression.bin
        for angle in terms.tones:
            free &= np.abs(angles - angle) > self.regression.bin / 2
        for drift in terms.drifts:
            free &= (angles < drift.band[0]) | (angles > drift.band[1])
        return free

    def _is_clear(self, angles: Array, gains: Array, terms: Terms) -> Array:
        """Where a peak is too high to be what a drifting tone's track has left behind."""
        weights = self.regression.solve(terms)[0]
        floor = np.zeros_like(gains)
        for index, drift in enumerate(terms.drifts, len(terms.tones)):
            near = np.abs(angles - drift.angle) < 4 * (drift.band[1] - drift.angle)
            size = np.hypot(weights[index], weights[terms.count + index])
            floor = np.maximum(floor, np.where(near, _LEFT_NEAR, _LEFT_ANYWHERE)[:, None] * size)
        return np.any(4 * gains >= floor**2 * self.regression.seen.sum(axis=0), axis=1)

    def _candidates(self, residual: Array, terms: Terms) -> list[tuple[float, int]]:
        """The highest peak, and a few that stand out; each with its strongest column."""
        angles, gains = self.regression.gains(residual)
        width = 2 * half_width(len(residual)) + 1
        free = self._is_free(angles, terms) & self._is_clear(angles, gains, terms)
        prominence = (gains / _running_median(gains, width)).sum(axis=1) * free
        peaks = [np.argmax(gains.sum(axis=1) * free), prominence.argmax()]
        # A broad peak can be both the highest and the most prominent, and hide a true line.
        above_noise = prominence > 2 * math.log(len(residual)) * residual.shape[1]
        for bins_apart in (width, 3):
            peaks += _highest_apart(prominence * above_noise, bins_apart * OVERSAMPLING)
        return [(angles[i], int(gains[i].argmax())) for i in dict.fromkeys(peaks) if free[i]]

    def _reconsidered(self, terms: Terms) -> Terms:
        """With many gaps an early tone may be an alias, so seek each again given the others."""
        regression = self.regression
        if regression.seen.mean() > _GAPPY or not 1 < len(terms.tones) <= _MOST_RECONSIDERED:
            return terms
        best = np.sum(regression.residual(terms) ** 2)
        for _ in range(len(terms.tones)):
            others = terms.but(tones=terms.tones[1:])
            terms = terms.but(tones=np.roll(terms.tones, -1))
            for angle, _ in self._candidates(regression.residual(others), others)[:1]:
                trial = self._placed(others, angle)
                if (left := np.sum(regression.residual(trial) ** 2)) < 0.99 * best:
                    terms = trial
                    best = left
        return terms

    def _uncrowded(self, terms: Terms, least: int) -> Terms:
        """Replace a chain of close tones by one that drifts: four or more, or any that cancel."""
        regression = self.regression
        order = np.argsort(terms.tones)
        breaks = np.flatnonzero(np.diff(terms.tones[order]) > _CROWDED * regression.bin) + 1
        for chain in np.split(order, breaks):
            tones = terms.tones[chain]
            if len(chain) < least or min(tones[0], math.pi - tones[-1]) < 8 * regression.bin:
                continue
            weights, residual = regression.solve(terms)
            both = np.append(chain, terms.count + chain)
            together = terms.basis(len(residual))[:, both] @ weights[both]
            column = int(together.var(axis=0).argmax())
            apart = np.sum(weights[both, column] ** 2) / 2
            if len(chain) >= _CHAIN or apart > _CANCELLING * together[:, column].var():
                signal = together[:, column] + residual[:, column]
                drift = merged_tone(signal, regression.seen[:, column], tones)
                kept = np.delete(terms.tones, chain)
                return self._uncrowded(terms.but(tones=kept, drifts=(*terms.drifts, drift)), least)
        return terms


def _running_median(gains: Array, width: int) -> Array:
    """The noise floor under each column of an oversampled periodogram, over `width` bins."""
    bins = gains[::OVERSAMPLING].T
    floor = np.column_stack([scipy.ndimage.median_filter(c, width, mode="mirror") for c in bins])
    return np.repeat(floor, OVERSAMPLING, axis=0)[: len(gains)] + EXACT**2


def _highest_apart(heights: Array, distance: int) -> list[np.intp]:
    """The places of up to three peaks above 0 that are this far apart. It clears `heights`."""
    peaks = []
    for _ in range(3):
        peak = heights.argmax()
        if heights[peak]:
            peaks.append(peak)
        heights[max(peak - distance, 0) : peak + distance] = 0
    return peaks

"""Find the tones of a record, one at a time, strongest first."""

import math

import numpy as np
import scipy.ndimage

from .._base.checks import Array
from .._base.progress import advance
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
# The share of a drifting tone that its track leaves behind: beside its band, and anywhere.
_LEFT_NEAR = 0.05
_LEFT_ANYWHERE = 0.002
# Aliases are sought if less than this share of the rows is present, among at most so many tones.
_GAPPY = 0.8
_MOST_RECONSIDERED = 8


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

"""The matrix spectrum of a record is that of the filter that made it."""

import control
import numpy as np
import pytest

from imsynth._records.autoregression import fit_vector_autoregression

FILTER = control.ss([[0.7, 0.4], [-0.3, 0.6]], [[1, 0], [0.5, 0.2]], np.diag([1e3, 1]), 0, True)
POINTS = np.exp(1j * np.array([0.05, 0.5, 1, 3]))


def density(factors):
    scaled = factors / [[1e3], [1]]
    return scaled @ scaled.conj().swapaxes(1, 2)


@pytest.mark.parametrize("lost", [0, 0.1])
@pytest.mark.parametrize("differences", [0, 1])
def test_the_filter_is_recovered_in_any_units_and_across_gaps(differences, lost):
    rng = np.random.default_rng(0)
    rows = control.forced_response(FILTER, U=rng.normal(size=(2, 10000))).outputs.T
    rows = np.cumsum(rows, axis=0) if differences else rows + 50
    rows[rng.random(len(rows)) < lost / 3] = np.nan
    found = density(fit_vector_autoregression(rows, differences).response(POINTS))
    true = density(np.moveaxis(FILTER(POINTS), -1, 0))
    assert np.all(np.abs(found - true) < 0.15 * np.abs(true).max(axis=(1, 2), keepdims=True))


def test_columns_that_are_never_seen_together_are_refused():
    rows = np.random.default_rng(0).normal(size=(200, 2))
    rows[::2, 0] = rows[1::2, 1] = np.nan
    with pytest.raises(ValueError, match="too few complete rows"):
        fit_vector_autoregression(rows)

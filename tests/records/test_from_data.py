import numpy as np
import pandas as pd
import pytest
import scipy.signal
from numpy import pi
from statsmodels.datasets import co2, elnino

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from_data = ExosystemModel.from_data
k = np.arange(300)
BIN = 2 * pi / len(k)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("slope", [0, 0.01])
def test_tones_and_trend_through_noise_and_gaps(seed, slope):
    rng = np.random.default_rng(seed)
    record = 5 + slope * k + np.sin(0.31 * k + seed) + 0.5 * np.cos(1.13 * k)
    record += 0.1 * rng.normal(size=len(k))
    record[rng.random(len(k)) < 0.2] = record[100:120] = np.nan
    fit = from_data(record).fit
    assert fit.frequencies == pytest.approx((0.31, 1.13), abs=BIN / 25)
    assert fit.amplitudes == pytest.approx((1, 0.5), abs=0.05)
    assert (fit.trend, fit.gaps) == (bool(slope), np.isnan(record).sum())
    assert fit.residual_rms == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
def test_the_error_is_near_the_cramer_rao_bound():
    rng = np.random.default_rng(0)
    records = (
        np.sin(0.7 * k + rng.uniform(0, 6)) + 0.3 * rng.normal(size=len(k)) for _ in range(40)
    )
    errors = [from_data(record, tones=1).angles[-1] - 0.7 for record in records]
    assert np.sqrt(np.mean(np.square(errors))) < 1.3 * 0.3 * np.sqrt(24 / len(k) ** 3)


def test_clean_records_are_fitted_exactly():
    assert from_data(np.tile([3, 1, 4, 1, 5, 9], 12)).period == 6
    assert from_data(np.full(50, 2.5)).angles == (0,)
    assert from_data(3 - 2.0 * k).angles == (0, 0)
    close = from_data(np.sin(0.3 * k) + np.cos((0.3 + 0.7 * BIN) * k))
    assert close.angles == pytest.approx((0, 0.3, 0.3 + 0.7 * BIN), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "pole"), [(20, 0), (240, 0), ((240, 3), 0), (2000, 0), (400, 0.7)]
)
def test_noise_has_no_tones(size, pole):
    rng = np.random.default_rng(0)
    for _ in range(25):
        model = from_data(scipy.signal.lfilter([1], [1, -pole], rng.normal(size=size), axis=0))
        assert (model.angles, model.fit.unexplained) == ((0,), pytest.approx(1))


def test_columns_share_their_tones_whatever_their_units():
    noise = 0.1 * np.random.default_rng(0).normal(size=(2, len(k)))
    frame = pd.DataFrame(
        {"a": 1e6 * (np.sin(0.4 * k) + noise[0]), "b": np.sin(2 * k) + noise[1], "c": 1}
    )
    frame.loc[5:20, "b"] = np.nan
    model = from_data(frame, dt=0.1)
    assert model.angles == pytest.approx((0, 0.4, 2), abs=BIN / 25)
    assert model.dt == 0.1
    assert from_data(frame, tones=1, trend=1).fit.trend == 1
    assert len(from_data(frame, tones=3).fit.frequencies) == 3


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (np.ones(5), "too short"),
        (np.full(100, np.nan), "too short"),
        (np.ones((2, 100)), "transpose"),
        (np.append(np.ones(50), np.inf), "infinity"),
        (np.ones((20, 2, 2)), "one row"),
    ],
)
def test_bad_records(record, message):
    with pytest.raises(ValueError, match=message):
        from_data(record)


def worst_error(G, record, skip):
    runs = (
        imsynth.tracking_response(G, lambda z, k, h=h: h * (z - record[k]), record[0], len(record))
        for h in (1, 3, 10)
    )
    return max(np.std((run.iterates - record)[skip:]) for run in runs)


@pytest.mark.slow
def test_el_nino_halves_the_error_of_gradient_descent():
    record = elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel()
    model = from_data(record[:240])
    assert model.angles == pytest.approx((0, pi / 6, pi / 3), abs=2e-3)
    plant = InternalModelPlant(model, degree=1)
    design = ConvexSynthesizer(1, 10, variation="translation").synthesize(plant, max_noise_gain=0.4)
    descent = worst_error(imsynth.gradient_descent(1, 10), record, 240)
    assert worst_error(design, record, 240) < 0.52 * descent


def test_mauna_loa_has_a_trend_a_season_and_gaps():
    fit = from_data(co2.load_pandas().data["co2"]).fit
    assert 2 * pi / np.array(fit.frequencies) == pytest.approx(
        365.25 / np.array([7, 14, 21]), rel=1e-3
    )
    assert (fit.trend, fit.gaps) == (2, 59)
    assert fit.unexplained < 0.005

"""The estimator survives what real records hold, and says what it set aside."""

import numpy as np
import pytest
import scipy.signal
from numpy import pi

import imsynth
from benchmarks import textbook
from imsynth import ExosystemModel

k = np.arange(720)
seeds = pytest.mark.parametrize("seed", range(4))


def fit_of(record, **options):
    return ExosystemModel.from_data(record, **options).fit


def daily(seed, noise=0.1):
    return np.sin(2 * pi * k / 24 + seed) + noise * np.random.default_rng(seed).normal(size=720)


def assert_daily(fit):
    assert (fit.periods, fit.trend) == (pytest.approx([24], rel=2e-3), 0)
    assert fit.amplitudes == pytest.approx([1], abs=0.06)


@seeds
@pytest.mark.parametrize("hours", [range(8, 18), range(6, 22), [0, 1, 2, 3, 20, 21, 22, 23]])
def test_gaps_at_the_same_hours(seed, hours):
    assert_daily(fit_of(np.where(np.isin(k % 24, hours), 10 + daily(seed), np.nan)))


@pytest.mark.slow
@seeds
@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ([300], 100),
        ([0], -9999),
        ([10, 11, 400, 719], 8),
        ([100, 333], 2.5),
        (range(200, 300), -9999),
        (range(5, 720, 24), -999.9),
        (range(3, 720, 7), 9.96921e36),
    ],
)
def test_spikes_and_sentinels(seed, rows, value):
    record = daily(seed)
    record[list(rows)] = value
    fit = fit_of(record)
    assert_daily(fit)
    assert f"{rows[0]}" in " ".join(fit.set_aside)


@pytest.mark.slow
@seeds
@pytest.mark.parametrize("shifts", [{401: 10}, {650: -1e4}, {250: 0.8}, {100: 3, 500: -2}])
def test_level_shifts(seed, shifts):
    fit = fit_of(daily(seed) + sum(size * (k >= row) for row, size in shifts.items()))
    assert_daily(fit)
    assert f"level shift at row{'s' * (len(shifts) > 1)} {min(shifts)}" in str(fit)


@pytest.mark.slow
@seeds
def test_a_clean_or_periodic_record_has_nothing_set_aside(seed):
    walk = np.cumsum(np.random.default_rng(seed).normal(size=720))
    pulses, square = 50.0 * (k % 120 == 7), np.sign(np.sin(2 * pi * (k + 0.5) / 120))
    for record in (daily(seed), daily(seed, 0), walk, pulses + daily(seed), square):
        assert fit_of(record, tones=3).set_aside == ()


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: x.astype("float32"),
        lambda x: (1000 + x).astype("float32").astype(float),
        lambda x: x.round(3),
        lambda x: (2000 * x).round().astype("int16"),
    ],
)
@pytest.mark.parametrize("period", [11.3, 50])
def test_rounding_is_not_a_tone(rounded, period):
    fit = fit_of(rounded(np.sin(2 * pi * k / period)))
    assert (fit.periods, fit.trend) == (pytest.approx([period], rel=1e-5), 0)
    assert "rounding" in str(fit)


@seeds
def test_a_weak_line_behind_a_broad_peak(seed):
    rng, time = np.random.default_rng(seed), np.arange(3000)
    sos = scipy.signal.butter(8, [0.02, 0.08], "bandpass", output="sos")
    broad = 1000 * scipy.signal.sosfilt(sos, rng.normal(size=4000))[1000:]
    fit = fit_of(broad + 0.05 * np.sin(1.047 * time) + 0.01 * rng.normal(size=3000))
    assert fit.frequencies == pytest.approx([1.047], abs=2e-4)
    assert fit.amplitudes == pytest.approx([0.05], rel=0.2)


@pytest.mark.slow
@seeds
@pytest.mark.parametrize("sweep", [0.002, 0.01, 0.08])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_tone_that_drifts_is_one_tone_with_a_width(seed, sweep, noise):
    rng, time = np.random.default_rng(seed), np.arange(4000)
    frequency = 0.8 + sweep * np.sin(5 * time / 4000 + seed) / 2
    record = np.sin(np.cumsum(frequency)) + 0.2 * np.sin(2 * time) + noise * rng.normal(size=4000)
    fit = fit_of(record)
    assert fit.frequencies == pytest.approx([frequency.mean(), 2], abs=sweep / 20)
    assert fit.amplitudes == pytest.approx([1, 0.2], rel=0.05)
    assert fit.widths == pytest.approx([2 * frequency.std(), 0], rel=0.3)


@pytest.mark.parametrize("record", [np.ones(180), np.zeros(180), 3.0 * k])
def test_a_flat_record_has_no_tone_to_give(record):
    with pytest.raises(ValueError, match="flat"):
        fit_of(record, tones=1)
    assert fit_of(record).frequencies == ()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    assert fit_of(unit * daily(0)).amplitudes == pytest.approx([unit], rel=0.02, abs=0)


def real_events():
    rng = np.random.default_rng(0)
    stops, brief = 50 + daily(0), 50 + daily(0)
    stops[200:260] = stops[500:560] = brief[300:303] = 0
    demand = np.zeros(720)
    demand[[50, 51, 170, 400, 430, 690]] = [3, 2, 8, 1, 5, 6]
    return {
        "stops": stops,
        "a brief stop": brief,
        "rare demand": demand,
        "one demand": 5.0 * (k == 400),
        "demand of 99": 99.0 * (demand > 0),
        "demand in noise": demand + 1e-3 * rng.normal(size=720),
        "demand on a base load": demand + 0.1 * daily(0),
    }


@pytest.mark.parametrize("name", real_events())
def test_real_events_count_in_the_error_and_the_spectrum(name):
    record = real_events()[name]
    error = imsynth.tracking_error(imsynth.gradient_descent(1, 10), record, 1, 10)
    assert error == pytest.approx(textbook.momentum_error(record, 0, 2 / 11))
    assert imsynth.MotionSpectrum.from_data(record).set_aside == ()


@pytest.mark.parametrize(
    ("base", "rows", "value"),
    [(1, [300], 40), (1, [9, 200, 201, 500], 1e5), (0, [7], -9999), (0, range(99), -8888)],
)
def test_glitches_are_set_aside_unless_screening_is_off(base, rows, value):
    record = base * daily(0) + (k % 97 == 50)
    record[list(rows)] = value
    assert str(rows[0]) in imsynth.MotionSpectrum.from_data(record).set_aside[0]
    assert imsynth.MotionSpectrum.from_data(record, screen=False).set_aside == ()

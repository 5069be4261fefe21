"""Clocks and types as data loggers write them are read right, or the message says what to do."""

import dask.dataframe
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pytest

import imsynth
from imsynth import ExosystemModel, RecordWarning

K = np.arange(300)
WAVE = np.sin(0.26 * K) + 0.05 * np.random.default_rng(0).normal(size=300)
JITTER = np.random.default_rng(0).uniform(-0.2, 0.2, 300)
STAMPS = (8e7 + 4000 * (K + JITTER + 37.4 * (K >= 200))).astype(int)


def score(record, **options):
    return imsynth.tracking_error(imsynth.gradient_descent(1, 10), record, 1, 10, **options)


@pytest.mark.parametrize(
    "times",
    [
        (65_400 + K).astype(np.uint16),
        (32_700 + K).astype(np.int16),
        (2**32 - 1000 + 10 * K) % 2**32,
        (7 * K).astype(np.uint8),
        (86_300 + K) % 86_400,
        np.where(K < 100, 5000 + K, K - 100) / 1000,
        ((65_400 + K) % 2**16)[::-1],
    ],
)
@pytest.mark.parametrize("time", ["auto", "time_ms"])
def test_a_counter_that_starts_again_is_refused(times, time):
    with pytest.raises(ValueError, match=r"rolls over or restarts.*unwrap"):
        score({"time_ms": times, "y": WAVE}, time=time)


def test_one_whole_turn_of_a_counter_is_refused():
    with pytest.raises(ValueError, match="rolls over"):
        score({"time": (K[:256] + 100) % 256, "y": WAVE[:256]})


@pytest.mark.parametrize("first", [0, 5000])
def test_two_parts_in_the_wrong_order_are_sorted(first):
    assert score({"time": np.roll(first + K, 100), "y": np.roll(WAVE, 100)}) == score(WAVE)


@pytest.mark.parametrize(
    "times", [(200 * K).astype(np.uint16), (200 * K - 30_000).astype(np.int16), K.astype(np.uint64)]
)
def test_narrow_integers_do_not_overflow(times):
    assert score({"time_ms": times, "y": WAVE}) == score(WAVE)


@pytest.mark.parametrize("unit", ["ns", "us"])
@pytest.mark.parametrize("is_index", [True, False])
def test_a_zoned_xarray_shows_its_gaps(unit, is_index):
    times = pd.date_range("2024-06-01", periods=300, freq="10min", tz="Europe/Berlin", unit=unit)
    table = pd.DataFrame({"y": WAVE}, times.rename("time")).drop(times[200:230])
    fit = ExosystemModel.from_data((table if is_index else table.reset_index()).to_xarray()).fit
    assert (fit.gaps, fit.step) == (30, 600)


def test_a_calendar_in_columns_is_spelled_out():
    hours = pd.date_range("2024-03-01", periods=300, freq="h")
    table = pd.DataFrame({"Year": hours.year, "Month": hours.month, "Day": hours.day})
    table = table.assign(Hour=hours.hour, y=WAVE)
    with pytest.raises(ValueError, match=r"time=\['Year', 'Month', 'Day', 'Hour'\]"):
        score(table)
    assert score(table, time=["Year", "Month", "Day", "Hour"]) == score(WAVE)
    with pytest.warns(RecordWarning, match="'Hour' has the name of a part of a date"):
        score(table[["Hour", "y"]])


def test_a_flight_logs_clock_is_never_a_signal_in_silence():
    with pytest.raises(ValueError, match=r"resample.*'TimeUS'"):
        score({"TimeUS": STAMPS, "y": WAVE})
    with pytest.warns(RecordWarning, match="pass time='micros'"):
        score({"micros": STAMPS, "y": WAVE})
    assert score({"TimeUS": 4000 * K, "y": WAVE}) == score(WAVE)


def test_a_lazy_table_says_how_to_get_its_rows():
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        score(pl.DataFrame({"y": WAVE}).lazy())
    with pytest.raises(TypeError, match=r"\.compute\(\)"):
        score(dask.dataframe.from_pandas(pd.DataFrame({"y": WAVE})))


def test_bfloat16_is_a_number():
    values = WAVE.astype(ml_dtypes.bfloat16)
    assert score(values) == score(values.astype(float))

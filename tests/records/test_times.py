"""Time is read wherever a table keeps it."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from imsynth import ExosystemModel

from_data = ExosystemModel.from_data
ROWS = [*np.random.default_rng(0).permutation(np.arange(1, 479))[:400], 0, 479]
VALUES = np.sin(2 * np.pi * np.arange(480) / 24) + 0.05 * np.random.default_rng(1).normal(size=480)
HOURS = pd.date_range("2024-03-15", periods=480, freq="h")
T, Y = HOURS[ROWS], VALUES[ROWS]
BERLIN = T.tz_localize("UTC").tz_convert("Europe/Berlin")
FRAME = pd.DataFrame({"load": Y, "when": T})
HOURLY = {
    "index": lambda: pd.Series(Y, T),
    "zone": lambda: pd.Series(Y, BERLIN),
    "ISO text": lambda: pd.Series(Y, T.astype(str)),
    "text with offsets": lambda: pd.Series(Y, BERLIN.astype(str)),
    "day first": lambda: pd.Series(Y, T.strftime("%d.%m.%Y %H:%M")),
    "month first": lambda: pd.Series(Y, T.strftime("%m/%d/%y %I:%M %p")),
    "month names": lambda: pd.Series(Y, T.strftime("%d %b %Y %H:%M")),
    "periods": lambda: pd.Series(Y, T.to_period("h")),
    "durations": lambda: pd.Series(Y, T - T.min()),
    "level": lambda: pd.Series(Y, pd.MultiIndex.from_product([T, ["site"]])),
    "Arrow index": lambda: pd.Series(Y, T.astype("timestamp[us][pyarrow]")),
    "column": lambda: FRAME,
    "period column": lambda: FRAME.assign(when=T.to_period("h")),
    "category column": lambda: FRAME.astype({"when": "category"}),
    "Arrow columns": lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "date and time": lambda: FRAME.assign(day=T.date)[["day", "when", "load"]],
    "CSV with an empty row": lambda: pd.read_csv(io.StringIO(FRAME.to_csv(index=False) + ",\n")),
    "polars": lambda: pl.from_pandas(FRAME),
    "polars zone": lambda: pl.from_pandas(FRAME.assign(when=BERLIN)),
    "polars text": lambda: pl.DataFrame({"when": list(T.astype(str)), "load": Y}),
    "Arrow table": lambda: pa.table({"when": BERLIN, "load": Y}),
    "xarray": lambda: xr.DataArray(Y, {"time": T}),
    "xarray, time last": lambda: xr.DataArray([Y, -Y], {"site": [7, 9], "when": T}),
    "xarray dataset": lambda: xr.Dataset({"load": ("row", Y)}, {"stamp": ("row", T)}),
    "dict": lambda: {"when": T.to_numpy(), "load": Y},
    "structured array": lambda: FRAME.to_records(index=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", HOURLY)
def test_shuffled_hours_with_rows_left_out(form):
    fit = from_data(HOURLY[form]()).fit
    expected = from_data(np.where(np.isin(np.arange(480), ROWS), VALUES, np.nan)).fit
    assert fit.frequencies == pytest.approx(expected.frequencies)
    assert (fit.samples, fit.trend, fit.periods) == (480, 0, pytest.approx([86400], rel=1e-3))
    assert "steps of 1 h" in str(fit)


DAYS = pd.date_range("2020-01-01", periods=480, tz="America/New_York")


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (DAYS, "24 h"),
        (pd.Index(DAYS.date), "24 h"),
        (pd.date_range("1980", periods=480, freq="ME"), "1 months"),
        (pd.period_range("1980", periods=480, freq="M").astype(str), "1 months"),
        (pd.period_range("1900", periods=480, freq="Q").astype(str), "3 months"),
        (pd.date_range("2000", periods=480, freq="W"), "7 days"),
        (pd.Index(0.1 * np.arange(480) + np.random.default_rng(0).uniform(0, 0.01, 480)), "0."),
    ],
)
def test_calendars_and_jitter(times, step):
    fit = from_data(pd.Series(Y, times[ROWS])).fit
    assert (fit.samples, fit.frequencies) == (480, pytest.approx([np.pi / 12], rel=1e-3))
    assert f"steps of {step}" in str(fit)


def test_rows_that_are_not_times_or_are_declared_successive():
    for index in (pd.bdate_range("2020", periods=480), [f"run {i}" for i in range(480)]):
        assert from_data(pd.Series(VALUES, index)).fit == from_data(VALUES).fit


def test_a_numeric_time_column_and_dt_give_the_unit():
    seconds = pd.DataFrame({"Time [s]": 0.5 * np.array(ROWS), "T": Y})
    for model in (from_data(seconds), from_data(VALUES, dt=0.5)):
        assert (model.fit.trend, model.fit.periods) == (0, pytest.approx([12], rel=1e-3))


def test_masked_and_missing_values_are_gaps():
    masked = np.ma.column_stack([VALUES, VALUES])
    masked[7::50] = np.ma.masked
    nulls = pl.Series(masked[:, 0].tolist())
    assert [from_data(r).fit.gaps for r in (masked, list(masked), nulls)] == [20, 20, 10]


def replaced(times, row, value):
    return pd.Series(VALUES, [*times[:row], value, *times[row + 1 :]])


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (replaced(HOURS, 9, HOURS[3]), r"duplicate times: row 9 \(2024-03-15 03:00:00\)"),
        (replaced(HOURS, 9, HOURS[9] + pd.Timedelta("20min")), r"row 9 .*09:20.* off the grid"),
        (replaced(HOURS, 0, HOURS[0] - pd.Timedelta("30min")), "row 0 .* off the grid"),
        (replaced(HOURS, 9, pd.NaT), "row 9 .* no time"),
        (replaced(HOURS, 9, pd.Timestamp("2204")), "row 9 .* nearly all gaps"),
        (replaced(HOURS.astype(str), 9, "n/a"), "row 9 .* not a date"),
        (replaced(HOURS.astype(str), 9, "2024-03-15 09:00+01:00"), "row 9 .* time zone"),
        (pd.Series(1.0, HOURS[410:].strftime("%d/%m/%Y %H:%M")), r"row 0 \(01/04/2024.* ambiguous"),
        (pd.Series(VALUES, pd.MultiIndex.from_product([["a", "b"], HOURS[:240]])), "unstack"),
    ],
)
def test_bad_times_name_the_row(record, message):
    with pytest.raises(ValueError, match=message):
        from_data(record)


def test_a_column_of_words_is_named():
    with pytest.raises(TypeError, match="column 'site'"):
        from_data(FRAME.assign(site="north"))


@pytest.mark.slow
def test_no_table_library_is_imported():
    code = "import sys, imsynth; imsynth.ExosystemModel.from_data(range(30)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "polars", "pyarrow", "xarray"} & set(loaded)


def read(times, rows=slice(None)):
    """The number of rows on the grid, the gaps and the step."""
    values = np.sin(0.3 * np.arange(len(times)))
    fit = from_data({"time": np.asarray(times)[rows], "y": values[rows]}, tones=1, trend=0).fit
    assert fit.frequencies == pytest.approx([0.3], abs=1e-5)
    return fit.samples, fit.gaps, fit.step


@pytest.mark.slow
@pytest.mark.parametrize("rate", [30, 62, 99.5, 128, 256, 333.3, 400, 512, 600, 750, 800, 900])
@pytest.mark.parametrize("lost", [[], [7, 200, 201, 900], range(400, 700)], ids=len)
def test_stamps_rounded_to_the_millisecond(rate, lost):
    exact, rows = 0.0004 + np.arange(1500) / rate, np.delete(np.arange(1500), list(lost))
    milliseconds = np.floor(1000 * exact).astype(int) + 1_709_251_200_000
    for times, unit in [
        (exact.round(3), 1),
        (milliseconds, 1e3),
        (milliseconds.astype("M8[ms]"), 1),
    ]:
        assert read(times, rows) == (1500, len(lost), pytest.approx(unit / rate, rel=1e-3))


@pytest.mark.parametrize(
    "lost",
    [
        [750],
        range(300, 1200, 300),
        np.flatnonzero(np.arange(1500) % 100 // 10 == 4),
        *(
            np.random.default_rng(n).choice(range(1, 1499), n, replace=False)
            for n in (15, 150, 600)
        ),
    ],
    ids=len,
)
def test_rows_missing_from_an_exact_grid_are_still_gaps(lost):
    rows = np.delete(np.arange(1500), list(lost))
    assert read(np.arange(1500) / 1000, rows) == (1500, len(lost), pytest.approx(1e-3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "step", "form"),
    [
        ("2023-01-01", "D", "%y-%m-%d"),
        ("2023-01-01", "D", "%d.%m.%y"),
        ("2024-03-13", "h", "%d.%m.%y %H:%M"),
        ("2024-03-13", "h", "%y/%m/%d %H:%M"),
        ("1950-01-01", "7D", "%m/%d/%y"),
        ("1968-06-01", "D", "%d-%b-%y"),
        ("1999-06-01", "D", "%a, %B %d, %Y"),
        ("2023-02-20", "h", "%b %d %H:%M:%S"),
        ("2024-02-20", "h", "%d/%m %H:%M"),
        ("2023-01-01", "D", "%Y%m%d"),
        ("2023-01-01", "h", "%Y%m%d %H:%M"),
        ("2023-01-01", "h", "%d/%b/%Y:%H:%M:%S +0100"),
        ("2023-01-01", "h", "%Y/%m/%d %I %p CET"),
        ("2023-01-01", "h", "%Y-%m-%d %Hh%M"),
        ("2023-01-01", "h", "%Y-%m-%d %H-%M-%S"),
        ("2023-01-01", "h", "%d/%m/%Y %H:%M GMT+1"),
        ("2023-01-01", "250ms", "%H:%M:%S.%f"),
    ],
)
def test_text_dates_in_the_files_order(start, step, form):
    times = pd.date_range(start, periods=400, freq=step)
    rows = np.delete(np.arange(400), [9, 10])
    assert read(times.strftime(form), rows) == (400, 2, (times[1] - times[0]).total_seconds())


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.date_range("2023-06", periods=300).strftime("%d %b"), "no reading.*to_datetime"),
        (pd.date_range("2023", periods=480)[ROWS].strftime("%y-%m-%d"), "no reading"),
        (pd.date_range("2023-01-01 22:00", periods=300, freq="min").strftime("%H:%M"), "midnight"),
        (
            [*HOURS[:9].strftime("%d/%m/%Y %H:%M"), *HOURS[9:].strftime("%m/%d/%Y %H:%M")],
            "row 9.*same format",
        ),
        (HOURS.strftime("%d. März %Y %H:%M"), "known format"),
    ],
)
def test_text_dates_that_are_open_to_doubt_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        from_data(pd.Series(VALUES[: len(times)], times))

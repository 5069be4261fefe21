"""The two tables of a log are paired by the instant and by the column's name, or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from imsynth import RecordWarning, motion_from_log

HOURS = pd.date_range("2024-03-01", periods=50, freq="h")
UTC = HOURS.tz_localize("UTC")
WAVE = np.sin(0.3 * np.arange(50))
Z = 0.8 * np.roll(WAVE, 2)
GRADIENT = 4 * (Z - WAVE)
BOTH = np.column_stack([WAVE, -2 * WAVE])


def timed(times, values):
    return {"time": times, "y": values}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (UTC, UTC.tz_convert("Asia/Tokyo")),
        (UTC, pl.Series(UTC.tz_convert("Asia/Tokyo").to_pydatetime().tolist())),
        (UTC, np.array([time.isoformat() for time in UTC.tz_convert("America/Lima")])),
        (HOURS, HOURS.as_unit("s")),
        (HOURS, np.array(HOURS.strftime("%d %b %Y %H:%M"))),
        (HOURS - HOURS[0], (HOURS - HOURS[0]).to_pytimedelta()),
        (7 + np.arange(50, dtype=np.uint8), 7.0 + np.arange(50)),
    ],
)
def test_the_same_instants_in_another_form(first, second):
    found = motion_from_log(timed(first, Z), timed(second, GRADIENT), 4)
    np.testing.assert_allclose(found, WAVE, atol=1e-15)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (UTC, HOURS.tz_localize("Asia/Tokyo"), "2024-02-29T15:00:00 UTC"),
        (UTC, HOURS, "dates with no time zone"),
        (HOURS, np.arange(50), "plain numbers"),
        (HOURS, pd.date_range(HOURS[0], periods=50, freq="2h"), "gradient runs"),
        (HOURS, pd.date_range(end=HOURS[-1], periods=50, freq="2h"), "gradient runs"),
        (*(pd.bdate_range(day, periods=50) for day in ("2024-03-01", "2024-03-04")), "runs"),
    ],
)
def test_other_instants_are_refused(first, second, message):
    with pytest.raises(ValueError, match=f"{message}.*same times"):
        motion_from_log(pd.Series(Z, first), pd.Series(GRADIENT, second), 4)


def test_an_array_is_not_paired_with_a_table_that_was_sorted():
    log = pd.DataFrame({"z": Z, "w": GRADIENT}, HOURS)
    np.testing.assert_allclose(motion_from_log(log["z"], GRADIENT, 4), WAVE, atol=1e-15)
    for pair in ((log["z"][::-1], GRADIENT[::-1]), (Z[::-1], log["w"][::-1])):
        with pytest.raises(ValueError, match="had to be sorted"):
            motion_from_log(*pair, 4)


@pytest.mark.parametrize("form", [pd.DataFrame, xr.DataArray])
def test_columns_pair_by_name(form):
    z = pd.DataFrame({"x": Z, "y": -2 * Z}, HOURS)
    gradient = pd.DataFrame({"y": -2 * GRADIENT, "x": GRADIENT}, HOURS)
    np.testing.assert_allclose(motion_from_log(form(z), form(gradient), 4), BOTH, atol=1e-15)


def test_columns_of_other_names_must_be_listed():
    z = pd.DataFrame({"x": Z, "y": -2 * Z})
    gradient = pd.DataFrame({"a": -2 * GRADIENT, "b": GRADIENT})
    with pytest.warns(RecordWarning, match="'x' with 'a', 'y' with 'b'"):
        motion_from_log(z, gradient, 4)
    with pytest.raises(ValueError, match="would pair as 'x' with 'y'"):
        motion_from_log(z, gradient.rename(columns={"a": "y"}), 4)
    found = motion_from_log(z, gradient, 4, columns={"z": ["x", "y"], "gradient": ["b", "a"]})
    np.testing.assert_allclose(found, BOTH, atol=1e-15)


def test_one_table_for_both_needs_its_columns_named():
    log = pd.DataFrame({"time": HOURS, "u": Z, "e": GRADIENT})
    for given in (log, log[["u", "e"]].to_numpy()):
        with pytest.raises(ValueError, match=r"same signal.*columns="):
            motion_from_log(given, given.copy(), 4)
    assert not motion_from_log(0 * BOTH, 0 * BOTH, 4).any()

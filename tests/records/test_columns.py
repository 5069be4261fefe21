"""Which column is read as what: named by the user, or guessed, checked and reported."""

import io
import tracemalloc

import control
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, MotionSpectrum, RecordWarning

K = np.arange(720)
HOURS = pd.date_range("2024-02-20", periods=720, freq="h")
WAVE = np.round(np.sin(2 * np.pi * K / 24) + 0.05 * np.random.default_rng(0).normal(size=720), 3)
HOLED = np.where(np.isin(K, [5, 6, 300]), np.nan, WAVE)
SHUFFLE = np.random.default_rng(1).permutation(720)
DESCENT = imsynth.gradient_descent(1, 10)
PARTS = {"Year": HOURS.year, "Month": HOURS.month, "Day": HOURS.day, "Hour": HOURS.hour}


def score(record, **options):
    return imsynth.tracking_error(DESCENT, record, 1, 10, **options)


def table(**columns):
    """The columns beside the signal y, shuffled, with three rows missing."""
    return pd.DataFrame({**columns, "y": HOLED}).iloc[SHUFFLE].dropna().reset_index(drop=True)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(**options)))


@pytest.mark.parametrize(
    ("record", "options"),
    [
        (table(k=K, other=WAVE**2), {"time": "k", "columns": "y"}),
        (table(k=K).to_numpy(), {"time": 0}),
        (table(k=K).set_index("k"), {"time": "k"}),
        (table(**PARTS), {"time": ["Day", "Month", "Year", "Hour"]}),
        (table(**PARTS).to_numpy(), {"time": range(4)}),
        (table(**PARTS | {"Month": HOURS.strftime("%b")}), {"time": list(PARTS)}),
        (table(yr=HOURS.year, doy=HOURS.dayofyear, hr=HOURS.hour), {"time": ["yr", "doy", "hr"]}),
        (table(d=HOURS.date, hour=HOURS.hour + 1), {"time": ["hour", "d"]}),
        (table(a=HOURS.time, b=HOURS.strftime("%d.%m.%Y")), {"time": ("a", "b")}),
        (table(Time=HOURS.strftime("%I:%M %p"), Date=HOURS.strftime("%Y-%m-%d")), {}),
        (table(day=HOURS.normalize(), since=HOURS - HOURS.normalize()), {}),
        (table(date=HOURS.strftime("%Y%m%d%H%M").astype(int)), {}),
        (table(when=HOURS, site="north"), {"columns": ["y"]}),
        (through_csv(table(when=HOURS)), {}),
        (through_csv(table(when=HOURS).set_axis(np.arange(717) ** 2)), {}),
        (through_csv(table(when=HOURS).set_axis(np.arange(717) % 400)), {}),
        (through_csv(pd.DataFrame({"y": HOLED}).dropna()), {}),
        (table(a=HOURS.strftime("%Y%m%d").astype(int), b=HOURS.time), {"time": ["a", "b"]}),
        (pl.read_csv(io.StringIO(table(when=HOURS).to_csv().replace("\n", ",\n"))), {}),
        (pd.DataFrame({"when": HOURS[SHUFFLE], "y": HOLED}, SHUFFLE), {"time": None}),
        (xr.DataArray([HOLED, HOLED], dims=["site", "k"]), {"time": "k"}),
        (xr.Dataset(table(k=K, other=K**2)), {"time": "k", "columns": "y"}),
    ],
)
def test_the_clock_and_the_signals_are_found(record, options):
    assert score(record, **options) == pytest.approx(score(HOLED))


@pytest.mark.parametrize("name", ["T (degC)", "T", "t [K]"])
@pytest.mark.parametrize("signal", [20 + 5 * WAVE, np.round(80 - 60 * 0.995**K, 1), np.sqrt(K)])
def test_a_signal_is_not_dropped_for_its_name(name, signal):
    frame = pd.DataFrame({name: signal, "y": WAVE}, HOURS)
    assert score(frame) == pytest.approx(score(np.column_stack([signal, WAVE])))


@pytest.mark.parametrize(
    ("column", "doubt"),
    [
        (K, "counts"),
        (1_709_251_200 + 3600 * K, "counts"),
        (0.01 * K, "counts"),
        (SHUFFLE, "counts"),
        (0 * K + 7, "is always 7"),
    ],
)
def test_a_doubtful_signal_is_named_until_the_user_decides(column, doubt):
    record = np.column_stack([column, WAVE])
    with pytest.warns(RecordWarning, match=f"column 0 {doubt}"):
        guessed = score(record)
    assert score(record, columns=[0, 1]) == guessed
    assert score(record, columns=1) == score(WAVE)


def test_a_clock_that_does_not_behave_is_named():
    with pytest.warns(RecordWarning, match="'seconds' has the name of a clock"):
        score({"seconds": WAVE**2, "y": WAVE})


def test_left_over_row_numbers_do_not_undo_a_sort():
    signal = (
        pd.DataFrame({"when": HOURS, "y": WAVE}).iloc[SHUFFLE].reset_index().sort_values("when").y
    )
    with pytest.warns(RecordWarning, match="left-over row numbers"):
        assert score(signal) == score(signal, time=None) == score(WAVE)


@pytest.mark.parametrize("index", [pd.Index(K, name="step"), pd.Index(1300 + K)])
def test_an_index_that_cannot_be_row_numbers_still_sorts(index):
    with pytest.warns(RecordWarning, match="sorted by it"):
        assert score(pd.Series(WAVE, index).iloc[SHUFFLE]) == score(WAVE)


@pytest.mark.slow
def test_every_report_says_what_was_read_as_what(tmp_path):
    frame = through_csv(table(when=HOURS))
    text = "time: 'when'; signals: 'y'; left out: 'Unnamed: 0'"
    synthesizer = ConvexSynthesizer(1, 10)
    model = ExosystemModel.from_data(frame)
    synthesizer.synthesize(imsynth.InternalModelPlant(model, 1)).save(tmp_path / "design.json")
    reports = [
        imsynth.load(tmp_path / "design.json").plant.exosystem.fit,
        MotionSpectrum.from_data(frame),
        synthesizer.minimize_error(frame, max_order=1),
    ]
    for report in reports:
        assert text in " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda record, **how: ExosystemModel.from_data(record, **how).fit.residual_rms,
        lambda record, **how: MotionSpectrum.from_data(record, **how).density(1.0),
        lambda record, **how: (
            ConvexSynthesizer(1, 10).minimize_error(record, max_order=1, **how).expected_error
        ),
        lambda record, **how: imsynth.order_study(
            ConvexSynthesizer(1, 10), record, [1], progress=False, **how
        ).errors[0],
        lambda record, **how: np.nanstd(imsynth.motion_from_log(record, record, 2, **how)),
        score,
    ],
)
def test_whatever_takes_a_record_takes_the_three_arguments(call):
    frame = table(k=K, other=K**2)
    assert call(frame, time="k", columns="y") == pytest.approx(call(HOLED))
    frame.loc[frame.k.isin([100, 200]), "y"] = -9999
    assert call(frame, time="k", columns="y", screen=False) > 100 * call(HOLED)


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (table(k=K), {"time": "x"}, "names 'x', but the record has 'k', 'y'"),
        (table(k=K), {"time": "k", "columns": ["k", "y"]}, "both"),
        (table(k=K), {"columns": ["y", "y"]}, "twice"),
        (table(k=K), {"columns": []}, "at least one"),
        (table(k=K), {"time": K}, "not hold the times"),
        (table(k=K), {"screen": "no"}, "True or False"),
        (table(k="a"), {"time": "k"}, "neither numbers nor dates"),
        (table(a=HOURS, b=HOURS), {"time": ["a", "b"]}, "more than one date"),
        (table(a=HOURS.date, b=HOURS.hour), {"time": ["a", "b"]}, "which part"),
        (table(**PARTS | {"Day": 30}), {"time": list(PARTS)}, "day 30.* not a date"),
        (pd.DataFrame({**PARTS, "y": WAVE}), {}, "guessed to be 'Year'; name another with time="),
        (table(time=HOURS[0].normalize().hour + K // 60 * 100 + K % 60), {}, "digits of a date"),
        (table(k=K)[:0], {}, "no rows"),
        ({"a": WAVE, "b": 7}, {}, "a value for each row"),
        ({"a": WAVE, "b": WAVE[1:]}, {}, "same length"),
        (np.array([WAVE, WAVE]), {}, "second axis"),
        (np.sin(np.outer(np.arange(1, 41), 0.01 * K)).cumsum(axis=1), {}, "second axis"),
        (control.step_response(control.tf(1, [1, 1])), {}, r"outputs\.T"),
        (MotionSpectrum.from_tones([1], [1], [0]), {"screen": False}, "a spectrum has none"),
        (np.broadcast_to(0.0, (10**7, 4)), {}, "above the limit"),
    ],
)
def test_bad_records_and_arguments(record, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        score(record, **options)


def test_a_wide_record_of_many_variables_is_read():
    record = np.outer(WAVE[:40], np.random.default_rng(0).normal(size=100))
    assert score(record) == score(record, time=None)
    assert score(record[:3], time=None) > 0


def test_skip_counts_the_tables_own_rows():
    values = np.where((K >= 400) & (K < 500), 3, 1) * WAVE
    series = pd.Series(values, HOURS).drop(HOURS[100:400])
    assert score(series, skip=250) == pytest.approx(score(values, skip=550))
    with pytest.raises(ValueError, match="none of the record's 420 rows"):
        score(series, skip=420)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2000, 100), (60_000, 1)])
def test_a_replay_needs_a_few_times_the_records_memory(shape):
    record = np.random.default_rng(0).normal(size=shape)
    tracemalloc.start()
    score(record)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * record.nbytes

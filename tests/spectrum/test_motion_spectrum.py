import io
import pickle

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from numpy import pi

import imsynth
from imsynth import MotionSpectrum

ANGLES = np.linspace(0.05, 3.1, 40)
RESONANCE = [1, -1.8 * np.cos(0.5), 0.81]
s, z = control.tf("s"), control.tf("z")


def simulated(size, seed=0):
    noise = np.random.default_rng(seed).normal(size=size)
    return np.cumsum(scipy.signal.lfilter([1], RESONANCE, noise, axis=0), axis=0)


def log_error(spectrum, unit=1):
    points = np.exp(1j * ANGLES)
    true = np.abs(unit / np.polyval(RESONANCE, points) / (points - 1)) ** 2
    return np.abs(np.log(spectrum.density(ANGLES) / true)).mean()


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize(
    "system", [2 / (z - 1), (z - 3) / z**3, (z + 0.5) / (z - 0.9), 1 / ((z - 1) ** 2 * (z**2 + 1))]
)
def test_a_filter_gives_its_squared_gain(system, form):
    spectrum = MotionSpectrum(form(system))
    expected = np.abs(system(np.exp(1j * ANGLES))) ** 2
    np.testing.assert_allclose(spectrum.density(ANGLES), expected, rtol=1e-9)
    np.testing.assert_allclose(
        np.abs(spectrum.system(np.exp(1j * ANGLES))) ** 2, expected, rtol=1e-9
    )


@pytest.mark.parametrize("dt", [1e-6, 0.1, 3600])
def test_a_continuous_filter_is_sampled_exactly(dt):
    resonance = 1 / ((s * dt) ** 2 + 0.2 * s * dt + 1)
    sampled = MotionSpectrum(resonance, dt).system
    assert (sampled.dt, control.norm(sampled, 2) ** 2) == (dt, pytest.approx(2.5 / dt, rel=1e-6))
    assert MotionSpectrum(1 / s, dt).density(pi) == pytest.approx(dt / 4)


@pytest.mark.parametrize(("frequency", "square"), [(0, 9), (50, 4.5), (500, 9)])
def test_a_tone_has_its_power_and_its_width(frequency, square):
    tone = MotionSpectrum.from_tones([frequency], [3], [0.2], "Hz", 1e-3)
    assert control.norm(tone.system, 2) ** 2 == pytest.approx(square)
    peak, side = tone.density(2e-3 * pi * np.array([frequency, frequency - 0.1]))
    assert side / peak == pytest.approx(0.5, rel=0.01)


def test_independent_motions_add_and_round_trip():
    parts = MotionSpectrum(1 / (z - 1)), MotionSpectrum.from_data(simulated(300), dt=2)
    total, expected = parts[0] + parts[1], sum(part.density(ANGLES) for part in parts)
    for same in (total, MotionSpectrum(total.system), pickle.loads(pickle.dumps(total))):
        np.testing.assert_allclose(same.density(ANGLES), expected, rtol=1e-7)
        assert same.dt == 2


def test_a_sum_round_trips_even_if_no_rank_decision_drops_a_state(monkeypatch):
    """Each noise of the sum leaves the other part's integrator unreached."""
    monkeypatch.setattr("imsynth._motion.motion.minimal", lambda system: system)
    total = MotionSpectrum(1 / (z - 1)) + MotionSpectrum(1 / (z - 1) / (z - 0.5))
    expected = 1 / np.abs(np.exp(1j * ANGLES) - 1) ** 2
    expected *= 1 + 1 / np.abs(np.exp(1j * ANGLES) - 0.5) ** 2
    np.testing.assert_allclose(MotionSpectrum(total.system).density(ANGLES), expected, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e9])
def test_the_estimate_approaches_the_truth(unit):
    assert log_error(MotionSpectrum.from_data(unit * simulated(20_000)), unit) < 0.05


@pytest.mark.parametrize(
    "missing",
    [
        lambda k: np.random.default_rng(1).random(len(k)) < 0.3,
        lambda k: k % 24 > 13,
        lambda k: (k < 50) | ((k > 1000) & (k < 3000)),
    ],
)
def test_gaps_do_not_bias_it(missing):
    record = np.where(missing(np.arange(6000)), np.nan, simulated(6000))
    assert log_error(MotionSpectrum.from_data(record)) < 0.15


def test_columns_pool_their_evidence_but_copies_do_not():
    columns = simulated((150, 40))
    assert log_error(MotionSpectrum.from_data(columns + np.arange(40))) < 0.08
    one, copies = (MotionSpectrum.from_data(columns[:, [0] * n]) for n in (1, 40))
    np.testing.assert_allclose(copies.density(ANGLES), one.density(ANGLES), rtol=1e-2)


def test_a_short_record_is_not_trusted_far():
    walks = np.cumsum(np.random.default_rng(0).normal(size=(30, 60)), axis=1)
    flattened = [
        MotionSpectrum.from_data(w).density(ANGLES) * (2 - 2 * np.cos(ANGLES)) for w in walks
    ]
    assert np.log(flattened).std(axis=1).mean() < 0.5


def test_it_reads_tables_and_sets_sentinels_aside():
    frame = pd.DataFrame({"when": pd.date_range("2024", periods=3000), "x": simulated(3000)})
    frame.loc[[5, 900], "x"] = -999999
    spectrum = MotionSpectrum.from_data(frame.drop(range(70, 80)).iloc[::-1])
    assert log_error(spectrum) < 0.15
    assert "-999999 in rows 5, 900" in repr(spectrum)


def test_the_plot_shows_the_motion_and_each_error():
    tone = MotionSpectrum.from_tones([0.3, 1], 1, [0.01, 0])
    design, descent = (
        imsynth.ConvexSynthesizer(1, 10).minimize_error(tone),
        imsynth.gradient_descent(1, 10),
    )
    assert len(tone.plot().lines[0, 0]) == 1
    plot = tone.plot({"$a": design, "b": descent, "unstable": 9 * descent}, curvature=1)
    plot.figure.savefig(io.BytesIO(), format="png", dpi=30)
    motion, _, error, _ = plot.lines[0, 0]
    gain = np.abs(imsynth.sensitivity(descent, 1)(np.exp(1j * motion.get_xdata())))
    np.testing.assert_allclose(error.get_ydata(), gain**2 * motion.get_ydata())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MotionSpectrum(1 / (z - 1.01)), "modulus 1.01"),
        (lambda: MotionSpectrum(1 / s), "dt="),
        (lambda: MotionSpectrum(s / (s + 1), 0.1), "strictly proper"),
        (lambda: MotionSpectrum(control.drss(2, 9, 1)), "outputs"),
        (lambda: MotionSpectrum.from_tones([0.1, 0.2], [1, 2, 3], 0), "each of 2"),
        (lambda: MotionSpectrum.from_tones([0.1], 1, -1), "widths must not be negative"),
        (lambda: MotionSpectrum.from_tones([4], 1, 1), "Nyquist"),
        (lambda: MotionSpectrum.from_data(np.ones(5)), "too short"),
        (lambda: MotionSpectrum(1 / s, 1) + MotionSpectrum(1 / s, 2), "clash"),
    ],
)
def test_bad_spectra(make, message):
    with pytest.raises(ValueError, match=message):
        make()

"""The Bode plot's band, against python-control's own frequency responses."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from ..helpers import ROOT
from ..synthesis.test_units import far_apart

DESCENT = imsynth.gradient_descent(1, 10)


def saved(name):
    return imsynth.load(ROOT / "tests" / "data" / f"{name}.json")


def edges(plot, index=0):
    """The frequencies of a band, with its lower and its upper edge."""
    x, y = plot.axes[0, 0].collections[index].get_paths()[0].vertices.T
    frequencies, places = np.unique(x, return_inverse=True)
    lower = np.full(len(frequencies), np.inf)
    upper = -lower
    np.minimum.at(lower, places, y)
    np.maximum.at(upper, places, y)
    return frequencies, lower, upper


def captions(plot):
    return [text.get_text() for text in plot.legend[0, 0].get_texts()]


def singular_values(G, members, curvatures, angles):
    """Those of the sensitivity at the plant's output and at its input, with the angles first."""
    points = np.exp(1j * angles)
    G, *members = (np.moveaxis(each(points, squeeze=False), -1, 0) for each in (G, *members))
    loops = np.array([[C @ G for C in members], [G @ C for C in members]])
    differences = np.eye(G.shape[-1]) - np.multiply.outer(curvatures, loops)
    return 1 / np.linalg.svd(differences, compute_uv=False).transpose(1, 3, 0, 2, 4)


def check_band(result, curvatures=200):
    plot = imsynth.bode_plot(result, "S", unit="rad/sample")
    angles, lower, upper = edges(plot)
    assert upper.max() == pytest.approx(result.peak_sensitivity, rel=1e-6)
    assert upper.max() < plot.axes[0, 0].get_ylim()[1]
    (dot,) = [line for line in plot.axes[0, 0].lines if line.get_marker() == "o"]
    assert dot.get_ydata()[0] == pytest.approx(upper.max())
    assert captions(plot)[0].endswith(f"peak {result.peak_sensitivity:.3g}")
    chosen = np.append(np.arange(0, len(angles), len(angles) // 60), upper.argmax())
    chosen = chosen[(lower[chosen] > 1e-4) & (angles[chosen] < 3.14)]
    grid = np.geomspace(result.mu, result.L, curvatures)
    sizes = singular_values(result.algorithm, result.channel.members, grid, angles[chosen])
    np.testing.assert_allclose(upper[chosen], sizes.max(axis=(0, 2, 3, 4)), rtol=2e-3)
    np.testing.assert_allclose(lower[chosen], sizes[0].min(axis=(1, 2, 3)), rtol=1e-5)


def test_the_band_of_each_kind_of_design_by_rate(any_design):
    check_band(any_design, 2000)


@pytest.mark.parametrize("name", ["v2-error", "v3-channel", "v1-period-33"])
def test_the_band_of_a_design_by_error_of_a_set_and_of_a_long_period(name):
    check_band(saved(name))


def test_the_band_of_a_matrix_controller_holds_both_sides_of_the_plant():
    check_band(saved("v4-matrix"), 5)


def test_a_sharp_resonance_is_not_missed():
    design = ConvexSynthesizer(1, 1000, 0).synthesize(InternalModelPlant.from_harmonics([0, 0.02]))
    assert design.peak_sensitivity > 100
    angles, _, upper = edges(imsynth.bode_plot(design))
    at_top = angles[[upper.argmax()]].clip(max=np.pi - 1e-9)
    sizes = singular_values(design.algorithm, design.channel.members, np.array([1, 1000]), at_top)
    assert upper.max() == pytest.approx(design.peak_sensitivity, rel=1e-6)
    assert upper.max() == pytest.approx(sizes.max(), rel=1e-4)


@pytest.mark.parametrize("name", ["v3-set", "v3-uncertain-loop"])
def test_the_top_allows_for_measured_members_and_for_a_relative_uncertainty(name):
    design = saved(name)
    angles, _, upper = edges(imsynth.bode_plot(design, unit="rad/sample"))
    ends = np.array([design.mu, design.L])
    sizes = singular_values(design.algorithm, design.channel.members, ends, angles[:-1])
    assert upper.max() == pytest.approx(design.peak_sensitivity, rel=1e-6)
    assert upper.max() > 1.01 * sizes.max()


def test_an_analysis_and_a_bare_system_have_the_textbook_peak(design):
    """Gradient descent peaks at L / mu + 1, at the Nyquist frequency."""
    for plot, index in [
        (imsynth.bode_plot(imsynth.analyze(DESCENT, 1, 10), dB=True), 0),
        (imsynth.bode_plot(DESCENT, curvature=(1, 10), dB=True), 0),
        (imsynth.bode_plot([design, DESCENT], dB=True), 1),
    ]:
        angles, _, upper = edges(plot, index)
        assert upper.max() == pytest.approx(20 * np.log10(11))
        assert angles[upper.argmax()] == pytest.approx(np.pi, abs=1e-3)
    assert captions(imsynth.bode_plot(DESCENT)) == ["algorithm G"]


def test_one_curvature_and_given_frequencies_are_kept(design):
    omega = np.array([0.1, 0.7, 2.5])
    plot = imsynth.bode_plot(design, "S", curvature=3, omega=omega, ax=plt.subplots(2)[1])
    due = np.abs(control.feedback(1, 3 * design.algorithm, 1)(np.exp(1j * omega)))
    np.testing.assert_allclose(edges(plot), [omega, due, due])
    assert not imsynth.bode_plot(design, plot_magnitude=False).axes[0, 0].collections


def test_an_unstable_loop_says_so_and_has_no_band():
    plot = imsynth.bode_plot(imsynth.analyze(DESCENT, 1, 12))
    assert not plot.axes[0, 0].collections
    assert captions(plot)[1].endswith("unstable")


def test_the_factors_appear_for_a_design_by_rate_or_on_request(design):
    by_error = saved("v2-error")
    counts = [
        len(imsynth.bode_plot(result, **options).lines[0, 0])
        for result, options in [
            (design, {}),
            (by_error, {}),
            (imsynth.analyze(design), {}),
            (by_error, {"systems": "GKHS"}),
            (by_error, {"label": ["a", "b", "c", "d"]}),
        ]
    ]
    assert counts == [4, 2, 2, 4, 4]


@pytest.mark.parametrize(("dt", "unit", "top"), [(True, "rad/sample", np.pi), (0.1, "Hz", 5)])
def test_hertz_need_a_sample_time(dt, unit, top, monkeypatch):
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(3, dt))
    asked = imsynth.bode_plot(design, Hz=True)
    monkeypatch.setitem(control.config.defaults, "freqplot.Hz", True)
    for plot in (asked, imsynth.bode_plot(design)):
        assert plot.axes[1, 0].get_xlabel() == f"Frequency [{unit}]"
        assert edges(plot)[0].max() == pytest.approx(top, rel=1e-3)


@pytest.mark.slow
def test_scaled_variables_are_drawn_in_the_units_of_the_peak():
    plot = imsynth.bode_plot(far_apart(), "S")
    frequencies, _, upper = edges(plot)
    assert upper.max() == pytest.approx(far_apart().peak_sensitivity, rel=1e-6)
    x, y = plot.lines[0, 0][0].get_data()
    assert np.all(y <= (1 + 1e-6) * np.interp(x, frequencies, upper))
    assert "in scaled units" in captions(plot)[0]

import functools
import io

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel

from ..helpers import logistic

HOSTILE = r"_<b>$\oops{$ & co"


def drawn(plot):
    assert isinstance(plot, control.ControlPlot)
    plot.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return plot.lines[0, 0]


@pytest.mark.slow
def test_bode_marks_the_harmonics_and_stays_finite(any_design):
    plot = imsynth.bode_plot(any_design)
    assert all(np.isfinite(line.get_ydata()).all() for line in drawn(plot))
    assert len(plot.lines[0, 0]) == 4
    marks = {line.get_xdata()[0] for line in plot.axes[0, 0].lines if line.get_linestyle() == ":"}
    dt = any_design.plant.dt
    assert sorted(marks) == pytest.approx([a / dt for a in any_design.plant.angles if a])


@pytest.mark.slow
def test_the_planes_show_the_poles_and_both_circles(any_design):
    plot = imsynth.pole_zero_plot(any_design)
    assert len(drawn(plot)[0].get_xdata()) == any_design.order
    radii = [np.hypot(*line.get_data()).mean() for line in plot.axes[0, 0].lines[-2:]]
    assert radii == pytest.approx([1, any_design.rate])
    locus = imsynth.root_locus_plot(any_design, points=20)
    assert len(drawn(locus)) == 2
    radius = np.hypot(*locus.axes[0, 0].collections[0].get_offsets().T).max()
    assert any_design.rate - 1e-4 < radius < any_design.rate


def test_python_controls_own_plots_work(design):
    assert drawn(control.bode_plot([design.algorithm, design.controller, design.plant.H]))
    plt.figure()
    assert drawn(control.pole_zero_plot(design.algorithm))


def test_several_runs_share_a_plot_and_labels_stay_text(design):
    algorithms = {HOSTILE: design, "descent": imsynth.gradient_descent(1, 10)}
    runs = {name: imsynth.tracking_response(G, logistic, 0, 60) for name, G in algorithms.items()}
    plot = imsynth.convergence_plot(runs, title=HOSTILE)
    run, bound, _ = drawn(plot)
    np.testing.assert_array_equal(run.get_ydata(), runs[HOSTILE].gradient_norms)
    assert bound.get_ydata()[1] / bound.get_ydata()[0] == pytest.approx(design.rate)
    assert len(plot.legend[0, 0].get_texts()) == 3


@pytest.mark.slow
def test_every_plot_takes_ax(design):
    synthesizer, tone = ConvexSynthesizer(1, 10), ExosystemModel.from_frequencies([np.pi / 3])
    plotters = [
        imsynth.tracking_response(design, logistic, 0, 30).plot,
        imsynth.rate_sweep(synthesizer, "kappa", [2, 0.5, 20], progress=False).plot,
        imsynth.noise_tradeoff(synthesizer, tone, 3).plot,
        imsynth.degree_study(synthesizer, tone, logistic, 0, [0, 1], progress=False).plot,
        lambda ax: imsynth.mismatch_plot([design, imsynth.nesterov(1, 10)], ax=ax),
        lambda ax: imsynth.pole_zero_plot(imsynth.nesterov(1, 10), ax=ax),
        lambda ax: imsynth.root_locus_plot(imsynth.nesterov(1, 10), 1, 10, ax=ax),
    ]
    for plotter in plotters:
        ax = plt.subplots()[1]
        assert drawn(plotter(ax=ax))[0].axes is ax
    pair = plt.subplots(2)[1]
    assert list(imsynth.bode_plot(design, "GS", ax=pair).axes.flat) == list(pair)
    assert len(plt.get_fignums()) == len(plotters) + 1


def test_unknown_options_raise(design):
    with pytest.raises((AttributeError, TypeError), match="colour"):
        imsynth.pole_zero_plot(design, colour="red")
    with pytest.raises(ValueError, match="systems"):
        imsynth.bode_plot(design, ["T"])


def test_html_at_any_order_with_text_kept_as_text():
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(40))
    design.algorithm.name = "<script>"
    for result in (design, imsynth.analyze(design.algorithm, 1, 10, design.plant)):
        page = result._repr_html_()
        assert "&lt;script&gt;" in page
        assert "0.99054" in page
        assert "<script>" not in page


def test_every_object_has_its_own_repr(any_design):
    d = any_design
    for thing in (d, d.plant, d.plant.exosystem, d.multiplier, d.certificate, d.tracker(0)):
        assert type(thing).__name__ in repr(thing)
        assert " at 0x" not in repr(thing)


@pytest.mark.slow
def test_the_default_bode_plot_is_readable_with_many_harmonics():
    plant = imsynth.InternalModelPlant.from_harmonics(0.02 * np.arange(12))
    design = ConvexSynthesizer(1, 10, 0).synthesize(plant)
    lines = drawn(imsynth.bode_plot(design, dB=True))
    assert (len(lines), max(np.abs(line.get_ydata()).max() for line in lines) < 100) == (2, True)
    assert (
        len(drawn(imsynth.bode_plot(imsynth.analyze(imsynth.nesterov(1, 10), 1, 10, plant)))) == 2
    )


def test_k_is_drawn_with_its_digits_where_its_matrices_have_none():
    plant = imsynth.InternalModelPlant.from_harmonics(0.02 * np.arange(12))
    design = ConvexSynthesizer(1, 10, 0).synthesize(plant)
    (line,) = drawn(imsynth.bode_plot(design, "K"))
    z, poles = np.exp(1j * line.get_xdata())[:, None], plant.harmonics
    expected = 0.55 * (np.prod(z - design.rate**2 * poles, 1) - np.prod(z - poles, 1))
    assert line.get_ydata().min() < 1e-20
    np.testing.assert_allclose(line.get_ydata(), np.abs(expected), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [3, 60, 3000])
@pytest.mark.parametrize("floor", [0, 1e-3])
def test_the_rate_is_an_envelope(any_design, steps, floor):
    run = imsynth.tracking_response(
        any_design, lambda z, k: 20 * (z - 1 + floor * np.sin(2 * k)), 0, steps
    )
    plot = run.plot()
    values, envelope = (line.get_ydata() for line in drawn(plot))
    assert np.all(envelope >= values[: len(envelope)])
    assert np.max(values[: len(envelope)] / envelope) == pytest.approx(1)
    assert plot.legend[0, 0].get_texts()[1].get_text().startswith("slope")


def test_a_run_that_diverged_has_no_envelope():
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.polynomial(0))
    with pytest.warns(imsynth.DivergenceWarning):
        run = imsynth.tracking_response(design, lambda z, k: 30 * (z - 1), 0, 40)
    assert len(drawn(run.plot())) == 1


def test_the_degree_study_shows_steps_to_settle():
    tone = ExosystemModel.from_frequencies([0.1])
    study = imsynth.degree_study(
        ConvexSynthesizer(1, 10),
        tone,
        lambda z, k: z + np.tanh(z) - np.cos(0.1 * k),
        0.0,
        [1, 5],
        progress=False,
    )
    for run, steps, floor in zip(study.responses, study.steps_to_settle, study.floors, strict=True):
        assert run.gradient_norms[steps:].max() <= 2 * floor < run.gradient_norms[steps - 1]
    np.testing.assert_array_equal(drawn(study.plot())[0].get_xdata(), study.steps_to_settle)
    assert "steps to settle" in repr(study)


TONES = imsynth.MotionSpectrum.from_tones(np.geomspace(0.5, 400, 24), 1, 0.05, unit="Hz", dt=1e-3)


@functools.cache
def by_error():
    return ConvexSynthesizer(1, 10).minimize_error(TONES)


@pytest.mark.slow
def test_the_bode_plot_of_a_design_by_error_shows_its_lowest_tone_and_no_curve_is_covered():
    plot = imsynth.bode_plot(by_error(), unit="Hz")
    _, S = drawn(plot)
    hertz = S.get_xdata()
    assert (hertz[0] < 0.25, 490 < hertz[-1] <= 500) == (True, True)
    expected = imsynth.sensitivity(by_error())(np.exp(2e-3j * np.pi * hertz[::50]))
    np.testing.assert_allclose(S.get_ydata()[::50], np.abs(expected), rtol=1e-6)
    legend = plot.legend[0, 0].get_window_extent()
    assert not any(legend.overlaps(ax.get_window_extent()) for ax in plot.axes.flat)


@pytest.mark.slow
def test_many_poles_are_unrolled():
    poles = by_error().algorithm.poles()
    frequencies, distances = drawn(imsynth.pole_zero_plot(by_error(), unit="Hz"))[0].get_data()
    drawn_poles = (1 - distances) * np.exp(2e-3j * np.pi * frequencies)
    np.testing.assert_allclose(np.sort(drawn_poles), np.sort(poles[poles.imag >= 0]), atol=1e-9)


PLOTS = [imsynth.bode_plot, imsynth.pole_zero_plot, imsynth.mismatch_plot, TONES.plot]


@pytest.mark.slow
@pytest.mark.parametrize("plotter", [*PLOTS, imsynth.root_locus_plot, imsynth.nyquist_plot])
def test_every_plot_compares_a_dict(plotter):
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(3, dt=1e-3))
    plot = plotter({HOSTILE: design, "descent": imsynth.gradient_descent(1, 10)})
    drawn(plot)
    texts = " ".join(text.get_text() for text in plot.legend[0, 0].get_texts())
    assert ("& co" in texts, "descent" in texts) == (True, True)
    assert plotter != TONES.plot or texts.count("at curvature") == 2


@pytest.mark.slow
@pytest.mark.parametrize("plotter", PLOTS)
def test_every_frequency_axis_takes_a_unit(plotter):
    ends = {}
    for unit in ("rad/sample", "rad/s", "Hz"):
        plot = plotter(by_error(), unit=unit)
        ends[unit] = drawn(plot)[0].get_xdata().max()
        assert plot.axes[-1, 0].get_xlabel().endswith(f"[{unit}]")
    assert ends["rad/sample"] == pytest.approx(1e-3 * ends["rad/s"])
    assert ends["rad/s"] == pytest.approx(2 * np.pi * ends["Hz"])


def test_a_legend_says_why_there_is_no_error_to_give():
    walk = imsynth.MotionSpectrum(control.tf(1, [1, -1], True))
    plot = walk.plot({"leaky": control.tf(-0.1, [1, -0.95], True)}, mu=1, L=10)
    assert plot.lines[0, 0][1].get_label() == "leaky, no rms: it lacks a pole at 0 rad/sample"


@pytest.mark.slow
@pytest.mark.parametrize(("notch", "harmonics"), [(0.02, [0]), (0.8, [0, 0.01]), (0.8, [0, 0.1])])
def test_the_mismatch_axis_holds_a_notch_outside_the_internal_model(notch, harmonics):
    pole = (1 - 0.01 * notch) * np.exp(1j * notch)
    colour = control.tf(1, np.poly([pole, pole.conjugate()]).real, True)
    plant = imsynth.InternalModelPlant.from_harmonics(harmonics)
    design = imsynth.ConvexSynthesizer(1, 2).minimize_error(
        imsynth.MotionSpectrum(colour), plant=plant
    )
    (line,) = imsynth.mismatch_plot(design).lines[0, 0]
    angles, errors = line.get_data()
    assert angles.min() < 0.5 * notch < 1.2 * notch < angles.max()
    assert np.abs(angles / notch - 1).min() < 0.01
    assert np.interp(notch, angles, errors) < 0.2


def test_the_legends_are_in_words(design):
    legend = imsynth.bode_plot(design).legend.flat[0]
    assert [text.get_text() for text in legend.get_texts()] == [
        "algorithm G",
        "compensator K",
        "internal model H",
        "sensitivity S at curvature 1\nband: curvature 1 to 10; peak 8.57",
    ]
    legend = imsynth.nyquist_plot(design).legend.flat[0]
    assert "positive feedback" in legend.get_texts()[-1].get_text()

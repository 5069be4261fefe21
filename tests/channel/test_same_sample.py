"""With `same_sample`, whatever is wired to the user's plant acts at once."""

import json
import pickle

import control
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import imsynth
from imsynth import Channel, ExosystemModel, InternalModelPlant, analyze

from .at_once import (
    COUPLED,
    DT,
    INNER,
    KINDS,
    LAG,
    LIMITED,
    TONE,
    UNIT,
    at_once,
    by_rate,
    design_of,
    late,
    plants_of,
    radius,
    response,
    sampled,
)

PI = control.tf([-1.5, 1.2], [1, -1], DT)
SCALAR = [kind for kind in KINDS if kind != "matrix"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_algorithm_has_the_certified_rate_on_the_users_plant(kind):
    design = design_of(kind)
    for member, plant in zip(design.channel.members, plants_of(kind), strict=True):
        assert_allclose(response(member), response(plant), atol=1e-9)
        for curvature in (1, 1.5, 2):
            assert radius(design.algorithm, plant, curvature) <= design.rate + 1e-6
    assert design.algorithm.D.any() or kind in ("one step", "long period")


@pytest.mark.parametrize("controller", [None, INNER])
@pytest.mark.parametrize("delay", [0, 0.3, 1, (0, 1)])
@pytest.mark.parametrize("plant", [LAG, COUPLED], ids=["scalar", "square"])
def test_the_members_have_the_same_poles_whenever_the_algorithm_acts(plant, delay, controller):
    early = at_once(plant, delay, controller=controller).members
    for member, usual in zip(early, Channel(plant, DT, delay, controller).members, strict=True):
        assert member.nstates == usual.nstates
        assert_allclose(response(member), response(usual), atol=1e-9)


def test_the_step_that_is_gained_makes_the_rate_faster():
    assert design_of("by rate").rate < by_rate(Channel(LAG, DT)).rate - 0.02


@pytest.mark.parametrize("kind", SCALAR)
def test_the_parts_of_a_design_are_those_of_the_users_loop(kind):
    design = design_of(kind)
    plant = design.plant
    G = response(design.algorithm)
    nominal = response(plant.channel * late(plant.delay))
    assert_allclose(response(design.controller) * response(plant.H), G, rtol=1e-6)
    assert_allclose(response(design.controller) * response(plant.P)[1, 0], G * nominal, rtol=1e-6)
    assert_allclose(response(design.open_loop), G * nominal)
    assert_allclose(response(imsynth.sensitivity(design, 2)), 1 / (1 - 2 * G * nominal))
    assert_allclose(response(design.lift(2))[1, 1], G)
    spread = np.abs(response(plant.weight)) if plant.weight else 1e-9
    for true in plants_of(kind):
        assert np.all(np.abs(response(true) - nominal) <= spread)
    assert "same_sample=True" in repr(plant)


def test_the_margins_and_the_step_figures_are_those_of_the_users_loop():
    analysis = analyze(PI, 1, 1.0001, channel=at_once(LAG, 0.3))
    loop = -control.ss(PI) * sampled(LAG, 3)
    angles = np.linspace(1e-3, np.pi, 20_000)
    values = loop(np.exp(1j * angles))
    crossover = np.abs(np.abs(values) - 1).argmin()
    assert analysis.margins.phase == pytest.approx(np.angle(-values[crossover], deg=True), abs=0.1)
    assert analysis.peak_sensitivity == pytest.approx(np.max(1 / np.abs(1 + values)), rel=1e-3)
    errors = control.step_response(control.feedback(1, loop), DT * np.arange(200)).outputs
    assert analysis.overshoot == pytest.approx(-errors.min(), rel=1e-3)
    assert analysis.settling_steps == np.flatnonzero(np.abs(errors) > 0.02).max() + 1


@pytest.mark.parametrize("kind", KINDS)
def test_an_analysis_of_the_algorithm_proves_the_designs_rate(kind):
    design = design_of(kind)
    for G in (design.algorithm, design):
        analysis = analyze(G, 1, 2, channel=design.channel, constrained=True)
        assert analysis.certificate.verify()
        assert analysis.rate <= design.rate + 0.1 * (1 - design.rate)
        assert radius(design.algorithm, plants_of(kind)[0], 2) <= analysis.rate + 1e-6
        assert np.array_equal(analysis.algorithm.D, design.algorithm.D)


@pytest.mark.parametrize("G", [PI, PI * control.tf(0.5, [1, 0], DT), control.tf(-1, 1, DT)])
@pytest.mark.parametrize("tenths", [0, 3, 10])
def test_a_users_controller_is_analyzed_as_it_is_wired(G, tenths):
    analysis = analyze(G, 1, 2, variation="quadratic", channel=at_once(LAG, tenths / 10))
    worst = max(radius(control.ss(G), sampled(LAG, tenths), h) for h in np.linspace(1, 2, 30))
    assert analysis.rate == pytest.approx(worst, abs=1e-4)
    assert_allclose(response(analysis.algorithm), response(G))
    assert_allclose(response(pickle.loads(pickle.dumps(analysis)).algorithm), response(G))


def test_an_unstable_controller_has_no_rate_and_its_summary_says_why():
    analysis = analyze(20 * PI, 1, 2, channel=at_once(LAG))
    assert f"modulus {radius(control.ss(20 * PI), sampled(LAG), 2):.6g}" in analysis.notes[0]
    assert not analysis.tracks
    assert "modulus" in str(analysis)


def test_feedthrough_is_refused_with_the_option_that_takes_it():
    for call in (
        lambda: analyze(PI, 1, 2, channel=Channel(LAG, DT)),
        lambda: imsynth.Tracker(design_of("by rate").algorithm, 0.0),
    ):
        with pytest.raises(ValueError, match=r"strictly proper.*same_sample=True"):
            call()


def test_a_design_that_acts_at_once_refuses_a_channel_that_does_not():
    design = design_of("by rate")
    for other in (Channel(LAG, DT), sampled(LAG)):
        for call in (analyze, lambda G, channel: imsynth.tracking_error(G, TONE, channel=channel)):
            with pytest.raises(ValueError, match="made with same_sample=True"):
                call(design, channel=other)


def test_a_design_that_waits_a_step_still_waits_behind_a_channel_that_need_not():
    design = by_rate(Channel(LAG, DT))
    analysis = analyze(design, channel=at_once(LAG))
    assert analysis.rate == pytest.approx(design.rate, abs=1e-3)
    motion = ExosystemModel.from_period(40, DT)
    repetitive = LIMITED.synthesize(InternalModelPlant(motion, delay=1))
    same_loop = InternalModelPlant(motion, channel=at_once(UNIT, 1))
    assert imsynth.noise_gain(repetitive, plant=same_loop) == pytest.approx(repetitive.noise_gain)
    one_later = InternalModelPlant(motion, channel=at_once(UNIT, 2))
    assert radius(repetitive.algorithm, late(2), 1) > 1
    assert imsynth.noise_gain(repetitive, plant=one_later) == np.inf


def test_a_delay_of_one_step_is_a_channel_already():
    with pytest.raises(ValueError, match="has a delay or a channel already"):
        analyze(PI, 1, 2, design_of("one step").plant, channel=at_once(LAG))


def test_a_study_of_effort_scores_a_controller_with_feedthrough():
    study = imsynth.effort_study(LIMITED, TONE, [0.5], channel=at_once(LAG), max_order=6)
    lines = study.plot({"same": study.designs[0].algorithm}).axes[0, 0].lines
    assert_allclose(lines[-1].get_xydata()[0], [study.moves[0], study.errors[0]], rtol=1e-4)


def test_the_plots_show_the_users_algorithm_and_plant():
    design = design_of("by rate")
    omega = np.array([0.1, 0.7, 2.0]) / DT
    parts = {"G": design.algorithm, "K": design.controller, "H": design.plant.H}
    for name, system in parts.items():
        (phase,) = imsynth.bode_plot(design, name, omega=omega).lines[1, 0]
        turns = np.exp(1j * np.radians(phase.get_ydata())) / response(system)
        assert_allclose(np.angle(turns), 0, atol=1e-6)
    angles, degrees = design.channel.plot(unit="rad/sample").lines[1, 0][0].get_data()
    true = sampled(LAG)(np.exp(1j * angles))
    assert_allclose(degrees, np.angle(true, deg=True), atol=1e-6)
    _, zeros = imsynth.pole_zero_plot(design).axes[0, 0].lines[:2]
    assert len(zeros.get_xdata()) == design.order


def test_the_summary_says_when_z_is_applied():
    assert "in the sample of its measurement" in " ".join(str(design_of("by rate")).split())
    assert "timing" not in str(Channel(LAG, DT))


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_design_has_version_5_and_loads_whole(kind, tmp_path):
    design = design_of(kind)
    design.save(tmp_path / "design.json")
    assert json.loads((tmp_path / "design.json").read_text())["version"] == 5
    for loaded in (imsynth.load(tmp_path / "design.json"), pickle.loads(pickle.dumps(design))):
        assert loaded.channel == design.channel
        assert str(loaded) == str(design)
        assert_allclose(response(loaded.algorithm), response(design.algorithm))


@pytest.mark.parametrize("kind", ["by rate", "set", "matrix"])
def test_matlab_gets_the_algorithm_to_wire_and_the_proof_apart(kind, tmp_path):
    design = design_of(kind)
    design.export_mat(tmp_path / "design.mat")
    saved = scipy.io.loadmat(tmp_path / "design.mat")
    G = control.ss(*(saved[name] for name in "ABCD"), DT)
    assert radius(G, plants_of(kind)[0], 2) <= design.rate + 1e-6
    assert not saved.keys() & {"nominal", "weight", "X"}
    proved = saved["certificate"][0, 0]["algorithm"][0, 0]
    assert np.array_equal(proved["C"], design.certificate.algorithm.C)

"""python-control's own functions read `loop_gain`, and agree with the design's figures."""

import functools

import control
import numpy as np
import pytest

import imsynth
from imsynth import Channel, ConvexSynthesizer, InternalModelPlant, MotionSpectrum

LAGS = [control.tf(1, [tau, 1]) for tau in (0.8, 1.3)]
COUPLED = control.ss(np.diag([0.5, 0.3]), [[1, 0.4], [-0.3, 1]], 0.6 * np.eye(2), 0, 0.5)
ANGLES = np.linspace(1e-3, np.pi, 3000)


@functools.cache
def designed(**channel):
    plant = InternalModelPlant.from_harmonics([0], channel=Channel(LAGS[0], dt=0.5, **channel))
    return ConvexSynthesizer(1, 2, constrained=True).synthesize(plant, rate=0.9)


@functools.cache
def for_a_set():
    tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.01])
    channel = Channel(LAGS, dt=0.5, delay=1)
    return ConvexSynthesizer(1, 2).minimize_error(tone, channel=channel, max_order=3, max_move=9)


def test_gradient_descent_in_closed_form():
    loop = imsynth.analyze(imsynth.gradient_descent(1, 3, dt=0.1), 1, 3).loop_gain(2)
    assert (loop(3), loop.dt) == (pytest.approx(2 * 0.5 / (3 - 1)), 0.1)


def test_negative_feedback_closes_the_loop(any_design):
    loop = any_design.loop_gain(7)
    assert np.abs(control.feedback(loop).poles()).max() <= any_design.rate
    assert 1 / (1 + loop(2j)) == pytest.approx(imsynth.sensitivity(any_design, 7)(2j))


@pytest.mark.parametrize("channel", [{"delay": 2}, {"delay": 1.5, "same_sample": True}])
def test_margin_and_disk_margins_agree(channel):
    design = designed(**channel)
    margins = design.margins
    loops = [design.loop_gain(h) for h in np.linspace(1, 2, 5)]
    responses = [control.frequency_response(loop, ANGLES[:-1] / 0.5) for loop in loops]
    gains, phases, _, _ = np.array([control.margin(each) for each in responses]).T
    disks = [control.disk_margins(loop, ANGLES[::5] / 0.5)[0] for loop in loops]
    found = gains.min(), np.abs(phases).min(), min(disks)
    assert found == pytest.approx((margins.gain, margins.phase, margins.disk), rel=1e-3)


def test_margin_finds_a_gain_margin_at_the_nyquist_frequency_too(any_design):
    angles = np.linspace(1e-3, np.pi + 0.01, 3000)
    response = control.frd(any_design.loop_gain(20)(np.exp(1j * angles)), angles)
    gains = control.stability_margins(response, returnall=True)[0]
    assert gains[gains > 1].min() == pytest.approx(any_design.margins.gain, rel=1e-4)


@pytest.mark.filterwarnings("ignore:stability_margins. Falling back")
def test_margin_takes_the_system_itself():
    design = designed(delay=2)
    gain, phase, _, _ = control.margin(design.loop_gain(2))
    assert (gain, phase) == pytest.approx((design.margins.gain, design.margins.phase), rel=1e-3)


def test_it_is_the_users_plant_and_the_algorithm_in_series():
    design = designed(delay=1, same_sample=True)
    plant = control.c2d(LAGS[0], 0.5) * control.tf(1, [1, 0], 0.5)
    assert design.loop_gain(1.5)(2j) == pytest.approx(-1.5 * plant(2j) * design.algorithm(2j))


def test_the_root_locus_leaves_the_circle_at_the_gain_margin():
    design = designed(delay=2)
    limit = design.L * design.margins.gain
    locus = control.root_locus_map(design.loop_gain(1), [1, 2, 0.999 * limit, 1.001 * limit])
    radii = np.abs(locus.loci).max(axis=1)
    assert radii[:2].max() <= design.rate
    assert radii[2] < 1 < radii[3]


def test_the_members_of_a_set_give_its_margins():
    design = for_a_set()
    disks = [
        control.disk_margins(design.loop_gain(h, member), ANGLES[::5] / 0.5)[0]
        for h in np.linspace(1, 2, 5)
        for member in (0, 1)
    ]
    assert min(disks) == pytest.approx(design.margins.disk, rel=2e-3)
    second = control.c2d(LAGS[1], 0.5)(2j) / 2j
    assert design.loop_gain(1, 1)(2j) == pytest.approx(-second * design.algorithm(2j))
    assert design.loop_gain(1)(2j) == pytest.approx(-design.open_loop(2j))


def test_a_square_member_of_a_scalar_design():
    design = imsynth.analyze(imsynth.gradient_descent(1, 9, 0.5), 1, 2, channel=COUPLED)
    expected = -2 * COUPLED(2j) * design.algorithm(2j)
    assert design.loop_gain(2, member=0)(2j) == pytest.approx(expected)


def test_a_matrix_controller_is_opened_at_the_sensor():
    G = control.ss(np.eye(2), [[-0.1, 0.03], [-0.02, -0.08]], np.eye(2), 0, 0.5)
    analysis = imsynth.analyze(G, 1, 2, channel=COUPLED)
    loop = analysis.loop_gain(2)
    assert loop(2j) == pytest.approx(-2 * COUPLED(2j) @ G(2j))
    sides = (loop, -2 * G * COUPLED)
    disk = min(control.disk_margins(side, ANGLES[::10] / 0.5)[0] for side in sides)
    assert disk == pytest.approx(analysis.margins.disk, rel=2e-3)


@pytest.mark.parametrize(("arguments", "name"), [((-1,), "curvature"), ((1, 1), "member")])
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        designed(delay=2).loop_gain(*arguments)

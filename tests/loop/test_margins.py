"""Margins, against closed forms, python-control and the poles of a changed loop."""

import dataclasses

import control
import numpy as np
import pytest

import imsynth
from benchmarks.uncertain_problems import coupled
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant
from notebooks.plants import transmissions


def is_stable(loop, curvatures):
    closed = [loop.A + h * loop.B @ loop.C for h in curvatures]
    return np.abs(np.linalg.eigvals(closed)).max() < 1


def test_gradient_descent_in_closed_form():
    """At L the loop is a / (z - 1), which has a gain of 1 where 2 sin(angle / 2) is a."""
    margins, a = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 10).margins, 20 / 11
    angle = 2 * np.arcsin(a / 2)
    phase = (np.pi - angle) / 2
    expected = (1.1, np.inf, np.degrees(phase), phase / angle, 1 / 10.5)
    assert dataclasses.astuple(margins) == pytest.approx(expected, rel=1e-5)


def test_the_gain_margin_is_where_a_pole_crosses(any_design):
    margins, loop = any_design.margins, any_design.open_loop
    assert is_stable(loop, np.geomspace(2, 20 * margins.gain * 0.9999, 50))
    assert not is_stable(loop, [20 * margins.gain * 1.0001])
    lowest = 2 / min(margins.gain_reduction, 1e3)
    assert is_stable(loop, np.geomspace(lowest * 1.0001, 2, 50))
    assert margins.gain_reduction == np.inf or not is_stable(loop, [lowest * 0.9999])


@pytest.mark.slow
def test_phase_delay_and_disk_agree_with_python_control(any_design):
    angles = np.linspace(1e-3, np.pi - 1e-3, 4000)
    loop, margins = any_design.open_loop, any_design.margins
    values = loop(np.exp(1j * angles))
    disks, phases, delays = [], [], []
    for h in np.geomspace(2, 20, 7):
        response = control.frd(-h * values, angles)
        disks.append(control.disk_margins(-h * loop, angles[::3] / loop.dt)[0])
        _, lags, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
        phases += list(np.abs(lags))
        delays += list(np.radians(lags % 360) / crossovers)
    for own, others in ((margins.disk, disks), (margins.phase, phases), (margins.delay, delays)):
        assert own == pytest.approx(min(others), rel=0.03)
        assert own <= min(others) * 1.001


@pytest.mark.parametrize(("L", "takes_a_step"), [(1.2, True), (2.4, False)])
def test_the_delay_margin_heeds_the_gain_at_the_nyquist_frequency(L, takes_a_step):
    """The loop has a gain of L / 2 there, with the sign that is harmless until it turns."""
    G = control.ss(control.tf(0.05, [1, 0.9], True) - control.tf(0.001, [1, -1], True))
    late = G * control.ss(0, 1, 1, 0, True)
    assert is_stable(late, [L / 1.05, L]) == takes_a_step
    assert (imsynth.analyze(G, L / 1.05, L).margins.delay > 1) == takes_a_step


def test_of_two_peaks_of_nearly_one_height_the_higher_sets_the_disk_margin():
    """On the first grid the lower one looks higher."""
    G = control.ss(control.tf(-0.05, [1, -1], True))
    for gain, radius, angle in ((0.02, 0.97, 0.8), (0.121983, 0.9, 2.0)):
        G += control.tf([gain, 0], [1, -2 * radius * np.cos(angle), radius**2], True)
    loop = control.tf(G)(np.exp(1j * np.linspace(1e-4, np.pi, 200_001)))
    peak = np.abs(1 / (1 - np.outer([1, 1.1], loop)) - 0.5).max()
    margins = imsynth.analyze(G, 1, 1.1, variation="quadratic").margins
    assert margins.disk == pytest.approx(1 / peak, rel=1e-7)


def test_a_long_period_has_the_margins_of_its_dense_form():
    design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(41))
    of_one_copy = dataclasses.astuple(design.margins)
    dense = imsynth.analyze(design.algorithm, 1, 10, variation="quadratic").margins
    assert of_one_copy == pytest.approx(dataclasses.astuple(dense), rel=1e-3)


@pytest.mark.slow
def test_a_set_has_the_least_margins_of_its_members():
    G = control.ss(1, -0.01, 1, 0, True)

    def margins(channel):
        analysis = imsynth.analyze(G, 1, 2, InternalModelPlant([[1]], channel=channel))
        return dataclasses.astuple(analysis.margins)

    least = np.min([margins(load) for load in transmissions()], axis=0)
    assert margins(transmissions()) == pytest.approx(least, rel=1e-4)


def test_a_multivariable_gain_margin_is_where_a_pole_crosses():
    channel, G = coupled(np.random.default_rng(1), 3), control.ss(1, -0.1, 1, 0, True)
    gain = imsynth.analyze(G, 1, 2, InternalModelPlant([[1]], channel=channel)).margins.gain
    loop = control.append(G, G, G) * channel
    assert is_stable(loop, [2 * gain * 0.999])
    assert not is_stable(loop, [2 * gain * 1.001])


def test_a_weight_takes_its_share_of_the_gain_margin():
    plant = InternalModelPlant([[1]], uncertainty=0.25)
    margins = imsynth.analyze(control.ss(1, -0.1, 1, 0, True), 1, 2, plant).margins
    assert margins.gain == pytest.approx(10 / 1.25, rel=0.01)


def test_an_unstable_loop_has_none():
    margins = imsynth.analyze(imsynth.gradient_descent(1, 10), 1, 12).margins
    assert dataclasses.astuple(margins) == (0, 0, 0, 0, 0)

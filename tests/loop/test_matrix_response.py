"""A matrix controller's figures agree with python-control's, and with simulations."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import MotionSpectrum, tracking_error

from ..helpers import COUPLED, WALKS, matrix_design

ANGLES = np.geomspace(1e-3, np.pi, 1500)
SHAPING = control.ss(np.diag([0.9, -0.3]), np.eye(2), [[1, 0.5], [2, -0.2]], 0, True)


def sensitivities(design, h):
    G = -h * design.algorithm
    eye = control.ss([], [], [], np.eye(2), True)
    return control.feedback(eye, COUPLED * G), control.feedback(eye, G * COUPLED)


def test_the_peak_is_the_largest_singular_value_on_either_side():
    design = matrix_design()
    peaks = [control.norm(S, "inf") for h in (0.8, 1.25) for S in sensitivities(design, h)]
    assert design.peak_sensitivity == pytest.approx(max(peaks), rel=1e-4)
    np.testing.assert_allclose(imsynth.sensitivity(design)(1j), sensitivities(design, 0.8)[0](1j))


def test_the_margins_are_the_disk_margins_of_python_control():
    design = matrix_design()
    loops = [
        L for h in (0.8, 1.25) for G in [-h * design.algorithm] for L in (G * COUPLED, COUPLED * G)
    ]
    loops = [control.ss(*control.ssdata(L), 1) for L in loops]
    disk, gain, phase = min(control.disk_margins(L, ANGLES[:-1]) for L in loops)
    margins = design.margins
    found = margins.disk, 20 * np.log10(margins.gain), margins.phase
    assert found == pytest.approx((disk, gain, phase), rel=2e-5)
    assert margins.disk <= disk


@pytest.mark.parametrize(
    ("numerator", "denominator", "L"),
    [([-0.005, 0.00475], np.poly([1, 0.995]), 20), ([-0.6], [1, -1], 2)],
    ids=["between the curvatures", "at the Nyquist frequency"],
)
def test_two_equal_loops_have_the_disk_margin_of_one(numerator, denominator, L):
    one = control.ss(control.tf(numerator, denominator, True))
    angles = np.geomspace(1e-3, np.pi, 5000)
    S = 1 / (1 - np.outer(np.geomspace(1, L, 400), one(np.exp(1j * angles))))
    margins = imsynth.analyze(control.append(one, one), 1, L).margins
    assert margins.disk == pytest.approx(1 / np.abs(S - 0.5).max(), rel=1e-5)
    # The phases that the disk, or else the small-gain theorem, allows at each frequency.
    balanced, complementary = (np.abs(S - shift).max(axis=0) for shift in (0.5, 1))
    can_fail = complementary > 0.5
    lags = 2 * np.maximum(
        np.arctan(0.5 / balanced[can_fail]), np.arcsin(0.5 / complementary[can_fail])
    )
    assert margins.delay == pytest.approx((lags / angles[can_fail]).min(), rel=1e-4)


def test_each_loop_takes_the_delay_of_the_margin():
    G = control.ss(np.eye(2), -0.04 * np.linalg.inv(COUPLED.dcgain()), np.eye(2), 0, True)
    steps = int(imsynth.analyze(G, 0.8, 1.25, channel=COUPLED).margins.delay)

    def radius(*lags):
        late = control.append(*(control.ss(control.tf(1, [1] + [0] * n, True)) for n in lags))
        return np.abs(control.feedback(G * COUPLED * late, 1.25 * np.eye(2), 1).poles()).max()

    assert max(radius(steps, steps), radius(0, steps), radius(steps, 0)) < 1
    assert radius(2 * steps, 2 * steps) > 1


@pytest.mark.parametrize(("at", "side"), [("sensor", 0), ("optimizer", 1)])
def test_the_error_under_a_matrix_spectrum_is_an_h2_norm(at, side):
    design = matrix_design()
    expected = control.norm(sensitivities(design, 1.1)[side] * SHAPING) / np.sqrt(2)
    found = tracking_error(design, MotionSpectrum(SHAPING), curvature=1.1, at=at)
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_scalar_controller_is_scored_on_a_matrix_spectrum_as_its_lifted_form_is():
    channel = np.linalg.inv(COUPLED.dcgain()) * COUPLED
    G = control.tf(-0.1, [1, -1], True)
    errors = [
        tracking_error(each, MotionSpectrum(SHAPING), 1, 2, channel=channel)
        for each in (G, imsynth.lift(G, 2))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_the_noise_gain_is_an_h2_norm():
    design = matrix_design()
    gains = (control.norm(sensitivities(design, h)[1] - np.eye(2)) / h for h in (0.8, 1.25))
    assert design.noise_gain == pytest.approx(max(gains) / np.sqrt(2), rel=1e-6)


def test_the_step_response_is_that_at_the_sensor():
    design = matrix_design()
    steps = [sensitivities(design, h)[0] for h in np.geomspace(0.8, 1.25, 5)]
    errors = np.array([control.step_response(S, np.arange(400)).outputs for S in steps])
    assert design.overshoot == pytest.approx(-np.diagonal(errors, 0, 1, 2).min(), abs=1e-6)
    assert design.settling_steps == np.flatnonzero(np.abs(errors).max((0, 1, 2)) > 0.02).max() + 1


@pytest.mark.parametrize("at", ["sensor", "optimizer"])
def test_the_score_on_a_record_is_that_of_the_stepped_tracker(at):
    design, options = matrix_design(), {"curvature": 1.2, "at": at}
    stepped = imsynth.replay(design, WALKS[:300], **options).error
    assert tracking_error(design, WALKS[:300], **options) == pytest.approx(stepped, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("at", ["sensor", "optimizer"])
def test_the_expected_error_and_move_are_those_of_a_long_run(at):
    known = {"channel": COUPLED, "curvature": 1.1, "noise": 0.5, "sensor_noise": 0.5, "at": at}
    design = imsynth.ConvexSynthesizer(0.8, 1.25).minimize_error(
        MotionSpectrum(SHAPING), structure="matrix", max_move=1, **known
    )
    record = control.forced_response(SHAPING, U=np.random.default_rng(5).normal(size=(2, 20000)))
    run = imsynth.replay(design, record.outputs.T, **known)
    expected = design.expected_error, design.expected_move
    assert (run.error, run.move) == pytest.approx(expected, rel=0.03)


def test_an_unstable_loop_has_no_figures():
    analysis = imsynth.analyze(9 * matrix_design().algorithm, 0.8, 1.25, channel=COUPLED)
    assert (analysis.rate, analysis.peak_sensitivity, analysis.margins.disk) == (np.inf, np.inf, 0)
    assert tracking_error(analysis, WALKS) == np.inf

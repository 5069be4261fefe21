"""Designs by error behind channels that strain the search: wide sets, and fast sampling."""

import control
import numpy as np
import pytest
import scipy.signal

from imsynth import Channel, MotionSpectrum, tracking_error
from imsynth._loop.other_forms import _impulse_response
from tests.channel.machines import SYNTHESIZER, on_even_grid, radius, servo


def test_a_low_order_design_starts_over_a_set_that_is_wide_at_its_harmonic():
    gains = Channel([control.tf(gain, [1, -0.5], True) for gain in (0.2, 0.8)])
    tone = MotionSpectrum.from_tones([0.05], [1], widths=[0.002])
    design = SYNTHESIZER.minimize_error(tone, channel=gains, max_order=3, max_move=np.inf)
    assert "adds poles to the internal model" in design.route
    assert design.expected_error < 0.3 * np.sqrt(0.5)


def test_the_impulse_response_survives_a_matrix_whose_powers_do_not():
    poles = 0.99 * np.exp(1j * np.array([0.01, -0.01, 0.02, -0.02, 0.03, -0.03]))
    A, B, _, _ = scipy.signal.zpk2ss([], poles, 1)
    sections = scipy.signal.zpk2sos([], poles, 1)
    expected = scipy.signal.sosfilt(sections, scipy.signal.unit_impulse(2048))
    with np.errstate(all="ignore"):
        found = _impulse_response(A, B)[0]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize(("max_order", "route"), [(None, "Kalman predictor"), (48, "adds poles")])
def test_a_servo_that_is_sampled_fast_gets_a_design_of_high_order(max_order, route):
    (loop,) = servo(has_resonant_term=True).members
    torque = scipy.signal.lfilter([1], [1, -0.999], np.random.default_rng(0).normal(size=12000))
    log = control.forced_response(loop, U=torque).outputs
    log += 0.01 * log.std() * np.random.default_rng(1).normal(size=len(log))
    limits = {"max_order": max_order, "max_move": np.inf}
    channel = Channel(on_even_grid(loop, 0.01))
    design = SYNTHESIZER.minimize_error(log[:6000], channel=channel, **limits)
    assert route in design.route
    assert radius(design.algorithm, loop) < 1
    assert tracking_error(design, log, channel=loop, skip=6000) < 0.2 * log.std()


@pytest.mark.parametrize("denominator", [[1, 0], [1, 1, 0], [1, 0, 0]])
def test_a_plant_that_integrates_gets_a_design_of_low_order(denominator):
    channel = Channel(control.tf(1, denominator), 0.1, 0.5)
    record = np.sin(0.2 * np.arange(400)) + 0.05 * np.random.default_rng(0).normal(size=400)
    design = SYNTHESIZER.minimize_error(record, channel=channel, max_order=6, max_move=np.inf)
    assert radius(design.algorithm, channel.members[0]) < 1
    assert tracking_error(design, record, skip=200) < 0.2 * record.std()

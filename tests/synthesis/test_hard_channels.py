"""Designs by error behind channels that strain the search: wide sets, and fast sampling."""

import control
import numpy as np
import scipy.signal

from imsynth import Channel, MotionSpectrum
from imsynth._design.by_rate.conditioning import _impulse_response
from tests.channel.machines import SYNTHESIZER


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

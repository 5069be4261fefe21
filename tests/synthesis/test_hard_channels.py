"""Designs by error behind channels that strain the search: wide sets, and fast sampling."""

import control
import numpy as np

from imsynth import Channel, MotionSpectrum
from tests.channel.machines import SYNTHESIZER


def test_a_low_order_design_starts_over_a_set_that_is_wide_at_its_harmonic():
    gains = Channel([control.tf(gain, [1, -0.5], True) for gain in (0.2, 0.8)])
    tone = MotionSpectrum.from_tones([0.05], [1], widths=[0.002])
    design = SYNTHESIZER.minimize_error(tone, channel=gains, max_order=3, max_move=np.inf)
    assert "adds poles to the internal model" in design.route
    assert design.expected_error < 0.3 * np.sqrt(0.5)

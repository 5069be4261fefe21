import control
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant

from ..helpers import POINTS, UNSTABLE_CHANNEL, closed_loop_radius, fastest

CHANNELS = {
    "unstable pole": UNSTABLE_CHANNEL,
    "unstable pair": control.zpk([0.2], [1.02j, -1.02j], 1, True),
    "unstable zero": control.zpk([-1.5], [0.3], 1, True),
    "unstable pair of zeros": control.zpk([-1 + 1j, -1 - 1j], [0.3, 0.2, 0], 1, True),
    "slow lag": control.zpk([], [0.995], 0.005, True),
    "double lag": control.zpk([], [0.5, 0.5], 1e4, True),
    "integrator": control.zpk([0.5], [1], 1, True),
    "negative gain": control.tf(-3, 1, True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("delay", [0, 1])
def test_the_real_loop_is_internally_stable_at_the_rate(name, delay):
    design = fastest([0, 0.4], 3, 2, delay, CHANNELS[name])
    path = control.ss(CHANNELS[name]) * control.ss(control.tf(1, [1] + [0] * delay, True))
    loop = control.series(path, design.algorithm)
    np.testing.assert_allclose(design.open_loop(POINTS), loop(POINTS), rtol=1e-9)
    assert max(closed_loop_radius(loop, h) for h in (1, 1.5, 3)) < design.rate


def test_a_delay_is_a_channel_and_a_fast_channel_is_free():
    as_channel = fastest([0, 0.3], 10, 2, channel=control.tf(1, [1, 0, 0], True))
    assert as_channel.rate == pytest.approx(fastest([0, 0.3], 10, 2, delay=2).rate, abs=1e-7)
    invertible = fastest([0, 0.3], 10, 2, channel=control.zpk([0.2], [0.4], 5, True))
    assert invertible.rate == pytest.approx(fastest([0, 0.3], 10, 2).rate, abs=1e-6)


def test_a_delay_shorter_than_the_period_is_free():
    model, synthesizer = ExosystemModel.from_period(4), ConvexSynthesizer(1, 10)
    rates = [synthesizer.synthesize(InternalModelPlant(model, delay=d)).rate for d in (0, 3, 4)]
    assert rates[0] == rates[1] < rates[2] - 0.01


def test_a_channel_beyond_the_gain_margin_is_infeasible():
    with pytest.raises(imsynth.InfeasibleError, match="no rate below 1"):
        fastest([0], 100, 2, channel=control.zpk([], [2], 1, True))


def test_the_channel_sets_the_sample_time():
    assert fastest([0], channel=control.tf(0.5, [1, -0.5], 0.2)).algorithm.dt == 0.2

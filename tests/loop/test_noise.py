import control
import numpy as np
import pytest
from numpy import pi

import imsynth
from imsynth import ConvexSynthesizer, InternalModelPlant

SEASONS = InternalModelPlant.from_harmonics([0, pi / 6, pi / 3])
SYNTHESIZER = ConvexSynthesizer(1, 10, 1, "translation")


@pytest.mark.slow
def test_the_gain_is_the_worst_h2_norm(any_design):
    loops = [control.feedback(any_design.open_loop, h, sign=1) for h in np.geomspace(2, 20, 30)]
    impulses = [control.forced_response(loop, U=np.eye(1, 4000)[0]).y for loop in loops]
    assert any_design.noise_gain == pytest.approx(max(map(np.linalg.norm, impulses)), rel=1e-3)


def test_gains_match_an_independent_implementation():
    gains = [SYNTHESIZER.synthesize(SEASONS, rate).noise_gain for rate in (None, 0.9643)]
    assert gains == pytest.approx([0.84, 0.34], abs=0.005)
    assert imsynth.noise_gain(imsynth.gradient_descent(1, 10), 1, 10) == pytest.approx(0.1**0.5)
    assert imsynth.noise_gain(imsynth.gradient_descent(1, 10), 1, 20) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("synthesizer", [SYNTHESIZER, ConvexSynthesizer(1, 10, None, "quadratic")])
@pytest.mark.parametrize("limit", [0.4, 0.1])
def test_the_limit_is_met_and_not_overshot(synthesizer, limit):
    design = synthesizer.synthesize(SEASONS, max_noise_gain=limit)
    assert 0.99 * limit < design.noise_gain <= limit
    assert synthesizer.synthesize(SEASONS, design.rate - 1e-4).noise_gain > limit


def test_a_loose_limit_costs_nothing_and_an_impossible_one_names_the_best():
    assert (
        SYNTHESIZER.synthesize(SEASONS, max_noise_gain=5).rate
        == SYNTHESIZER.synthesize(SEASONS).rate
    )
    with pytest.raises(imsynth.InfeasibleError, match="the lowest is"):
        SYNTHESIZER.synthesize(SEASONS, max_noise_gain=1e-9)


def test_the_tradeoff_falls():
    curve = imsynth.noise_tradeoff(SYNTHESIZER, SEASONS, points=6)
    assert np.all(np.diff(curve.rates) > 0)
    assert np.all(np.diff(curve.noise_gains) < 0)


def test_the_steady_error_off_the_model_matches_a_simulation():
    design, omega = SYNTHESIZER.synthesize(SEASONS), 0.55

    def simulated(h):
        def target(k):
            return np.cos(omega * k)

        run = imsynth.tracking_response(design, lambda z, k: h * (z - target(k)), 0, 1500, target)
        return run.errors[700:].max()

    expected = max(map(simulated, np.geomspace(1, 10, 9)))
    assert imsynth.steady_error(design, [omega, pi / 6]) == pytest.approx([expected, 0], abs=1e-4)


def test_the_steady_error_takes_a_unit_and_refuses_to_alias():
    G = control.tf(-0.1, [1, -1], 1e-3)
    in_hertz = imsynth.steady_error(G, [50], 1, 10, unit="Hz")
    assert in_hertz == pytest.approx(imsynth.steady_error(G, [pi / 10], 1, 10))
    with pytest.raises(ValueError, match=r"50 rad/sample is above the Nyquist.*unit="):
        imsynth.steady_error(G, [50], 1, 10)

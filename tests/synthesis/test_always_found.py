"""From a plant and a noisy log there is always a design, and its rate is near the best."""

import control
import numpy as np
import pytest

from benchmarks import campaign
from benchmarks.log_problems import log_problem
from benchmarks.problems import error_problem
from imsynth import Channel, ConvexSynthesizer, MotionSpectrum, analyze

S = control.tf("s")
STEPS = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=2000)
TONE = np.sin(0.15 * STEPS) + 0.02 * NOISE


def drive(**options):
    """The README's two motors under their speed loop."""
    motors = [control.tf(1, [inertia, 0]) for inertia in (0.005, 0.007)]
    speed_loop = control.tf([0.3, -0.297], [1, -1], 1e-3)
    return Channel(motors, 1e-3, 1.5, controller=speed_loop, **options)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.001, 0.03, 0.3])
def test_two_tones_are_removed_from_a_drive_at_any_noise(noise):
    angle = 2e-3 * np.pi * 12 * STEPS
    log = np.sin(angle) + 0.4 * np.sin(2 * angle) + noise * NOISE
    synthesizer = ConvexSynthesizer(0.9, 1.1, constrained=True)
    design = synthesizer.minimize_error(log, channel=drive(), max_order=8, max_move=np.inf)
    # No algorithm removes white noise.
    assert design.expected_error < 1.3 * noise


@pytest.mark.slow
def test_two_lags_under_a_pi_at_10_khz_have_a_design():
    lags = [1 / (S + 1), 1 / (1.2 * S + 1)]
    channel = Channel(lags, 1e-4, 1.5, controller=control.c2d(2 + 2 / S, 1e-4, "tustin"))
    synthesizer = ConvexSynthesizer(0.9, 1.1, constrained=True)
    design = synthesizer.minimize_error(TONE, channel=channel, max_order=4, max_move=np.inf)
    assert design.expected_error < 0.025


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "order"),
    [
        (Channel(1 / (3 * S + 1), 1, 40), 6),
        (Channel([1 / (3 * S + 1), 1 / (3.2 * S + 1)], 1, 100), 4),
        (drive(), None),
    ],
    ids=["dead time", "set with dead time", "large algorithm"],
)
def test_the_rate_of_a_large_loop_is_near_that_of_its_analysis(channel, order):
    synthesizer = ConvexSynthesizer(0.9, 1.1)
    design = synthesizer.minimize_error(TONE, channel=channel, max_order=order, max_move=np.inf)
    proved = analyze(design.algorithm, 0.9, 1.1, channel=channel).rate
    assert 1 - design.rate > 0.9 * (1 - proved)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["scalar", "matrix"])
def test_an_unfinished_period_in_the_log_is_not_taken_for_an_offset(structure):
    """The tone's plain mean is 0.03, and a loop with no steady gain could not remove that."""
    log = np.sin(2 * np.pi * 10.5 * STEPS / 2000) + 0.003 * NOISE
    logs = np.column_stack([log, log[::-1]])
    channel = control.tf([1, -1], [1, -0.9], True)
    design = ConvexSynthesizer(0.9, 1.1).minimize_error(
        logs, channel=channel, max_order=8, max_move=np.inf, structure=structure
    )
    assert design.expected_error < 0.006


@pytest.mark.slow
@pytest.mark.parametrize(("tones", "uncertainty"), [(1, None), (1, 0.05), (2, None)])
def test_two_states_for_each_tone_remove_it(tones, uncertainty):
    log = sum(np.sin(0.075 * n * STEPS) / n for n in range(1, tones + 1)) + 0.01 * NOISE
    synthesizer = ConvexSynthesizer(0.9, 1.1)
    channel = drive(uncertainty=uncertainty)
    design = synthesizer.minimize_error(log, channel=channel, max_order=2 * tones, max_move=np.inf)
    angles = np.sort(np.angle(design.algorithm.poles()))[-tones:]
    np.testing.assert_allclose(angles, 0.075 * np.arange(1, tones + 1), rtol=0.01)
    assert design.expected_error < 0.05 * log.std()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::imsynth.SearchWarning")
@pytest.mark.parametrize("limit", [{"max_sensitivity": 1 + 1e-7}, {"max_move": 1e-12}])
def test_doing_nothing_meets_any_cap_behind_a_stable_channel(limit):
    design = ConvexSynthesizer(0.9, 1.1).minimize_error(TONE, channel=drive(), max_order=2, **limit)
    assert design.certificate.verify()
    assert design.peak_sensitivity <= limit.get("max_sensitivity", 3)
    assert design.expected_move <= limit.get("max_move", np.inf)
    assert design.expected_error == pytest.approx(TONE.std(), rel=0.02)
    assert design.order > 1 or "does next to nothing" in design.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_neither_a_looser_limit_nor_rounding_costs_a_design_or_much_error(seed):
    assert campaign.verdict(log_problem(seed), None) == ("design", "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [481, *range(6000, 6008)])
def test_the_last_digits_of_L_do_not_move_the_error(seed):
    problem = error_problem(seed)
    mu, L, variation = (getattr(problem.synthesizer, name) for name in ("mu", "L", "variation"))
    errors = [
        ConvexSynthesizer(mu, L * (1 + change), variation=variation)
        .minimize_error(plant=problem.plant, max_move=np.inf, **problem.for_error)
        .expected_error
        for change in (0, 1e-12, -1e-12)
    ]
    assert max(errors) < 1.03 * min(errors)


@pytest.mark.parametrize("channel", [None, control.tf([0.5, -0.5], [1, -0.7, 0], True)])
def test_white_motion_is_left_as_it_is(channel):
    white = MotionSpectrum(control.tf(1, [1, 0], True))
    synthesizer = ConvexSynthesizer(0.9, 1.1)
    design = synthesizer.minimize_error(white, channel=channel, integrator=False, max_order=1)
    assert design.expected_error == pytest.approx(1, rel=1e-3)
    assert "expected error" in str(design)

"""Designs for a set of channels hold on every channel of it."""

import control
import numpy as np
import pytest

import imsynth
from benchmarks import campaign, uncertain_audit
from benchmarks.uncertain_problems import coupled, delayed, resonance, set_problem
from imsynth import ConvexSynthesizer, InternalModelPlant, MotionSpectrum, tracking_error
from imsynth._search.estimator import estimator
from imsynth._synthesis import special_routes
from notebooks.plants import quadruple_tank, transmissions

from ..helpers import UNSTABLE_CHANNEL

ONE = control.ss([], [], [], 1, True)
TONES = MotionSpectrum.from_tones([0.05, 0.3], [1, 0.5], [0.005, 0.02])


def behind(channel):
    return InternalModelPlant([[1]], channel=channel)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_seeded_sets_end_in_a_design_that_survives_attack(seed):
    assert campaign.verdict(set_problem(seed), np.random.default_rng(seed)) == ("design", "")


def test_the_attack_catches_a_set_that_was_not_designed_for():
    design = ConvexSynthesizer(1, 10).synthesize(InternalModelPlant([[1]], delay=(0, 1)))
    rng, truths = np.random.default_rng(0), [ONE, delayed(ONE, 1)]
    assert uncertain_audit.flaw(design, truths, None, rng) is None
    assert "outside" in uncertain_audit.flaw(design, [delayed(ONE, 2)], None, rng)
    design.certificate.__dict__["L"] = 30.0
    assert "slower" in uncertain_audit.flaw(design, truths, None, rng)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.05, 0.2])
def test_an_uncertain_gain_costs_about_what_a_wider_sector_would(width):
    plant = InternalModelPlant([[1]], uncertainty=width)
    low, high = 1 - width, 3 * (1 + width)
    rate = ConvexSynthesizer(1, 3).synthesize(plant).rate
    assert (high - low) / (high + low) <= rate < (high - low) / (high + low) + 0.04


@pytest.mark.slow
def test_a_design_for_one_load_fails_at_another_and_the_robust_one_does_not():
    synthesizer, loads = ConvexSynthesizer(0.8, 1.25), transmissions()
    exact = synthesizer.minimize_error(TONES, channel=loads[1], max_move=np.inf)
    robust = synthesizer.minimize_error(TONES, channel=loads)
    assert tracking_error(exact, TONES, plant=behind(loads)) == np.inf
    errors = [tracking_error(robust, TONES, plant=behind(load)) for load in loads]
    assert max(errors) == pytest.approx(robust.expected_error, rel=1e-4)
    descents = [control.ss(1, -step, 1, 0, True) for step in np.geomspace(0.003, 0.1, 12)]
    tuned = min(tracking_error(G, TONES, 0.8, 1.25, plant=robust.plant) for G in descents)
    assert robust.expected_error < 0.8 * tuned


def test_half_a_step_of_delay():
    half = behind(control.tf([0.5, 0.5], [1, 0], True))
    synthesizer = ConvexSynthesizer(1, 10)
    plant = InternalModelPlant.from_harmonics([0, 0.3], delay=(0, 1))
    robust = synthesizer.synthesize(plant)
    assert imsynth.analyze(robust, 1, 10, half).rate <= robust.rate


@pytest.mark.slow
def test_an_unstable_channel_with_a_weight():
    plant = InternalModelPlant([[1]], channel=UNSTABLE_CHANNEL, uncertainty=0.05)
    design = ConvexSynthesizer(1, 2).synthesize(plant)
    for gain in (0.95, 1.05):
        loop = design.algorithm * UNSTABLE_CHANNEL * gain
        for curvature in (1, 2):
            assert np.abs(control.feedback(loop, curvature, 1).poles()).max() <= design.rate


@pytest.mark.slow
def test_the_tanks_track_a_set_point_and_a_tone():
    tanks = control.c2d(quadruple_tank(), 5)
    channel = np.linalg.inv(tanks.dcgain()) * tanks
    plant = InternalModelPlant.from_harmonics([0, 0.05], channel=channel)
    design = ConvexSynthesizer(0.9, 1.1).synthesize(plant)

    def optimizer(k):
        return np.array([1, np.sin(0.05 * k)])

    run = imsynth.tracking_response(design, lambda z, k: z - optimizer(k), [0, 0], 1200, optimizer)
    assert run.errors[-1] < 1e-9
    with pytest.raises(ValueError, match="z needs 2 entries"):
        imsynth.tracking_response(design, lambda z, k: z, 0.0, 5)


@pytest.mark.parametrize("by_error", [False, True])
def test_a_set_that_is_too_wide_names_the_frequency(by_error):
    channels = [control.ss(resonance(angle, 0.02), dt=0.01) for angle in (0.9, 1.1)]
    plant = InternalModelPlant.from_harmonics([0, 1.0], channel=channels)
    synthesizer = ConvexSynthesizer(1, 2)
    with pytest.raises(imsynth.InfeasibleError, match=r"too wide at 1 rad/sample \(15.9155 cycles"):
        synthesizer.minimize_error(TONES, plant) if by_error else synthesizer.synthesize(plant)


@pytest.mark.slow
def test_analysis_finds_the_designs_rate_again_and_says_where_another_fails():
    plant = InternalModelPlant.from_harmonics([0, 0.1], channel=transmissions())
    design = ConvexSynthesizer(0.8, 1.25).synthesize(plant, rate=0.995)
    again = imsynth.analyze(design, 0.8, 1.25)
    assert again.certificate.verify()
    assert 0.99 < again.rate <= design.rate + 1e-5
    eager = imsynth.analyze(control.ss(1, -0.03, 1, 0, True), 0.8, 1.25, plant)
    assert eager.rate == np.inf
    assert "fails most at 0.4" in eager.notes[0] or "fails most at 0.3" in eager.notes[0]


def test_options_that_a_set_cannot_take():
    plant = InternalModelPlant([[1]], delay=(0, 1))
    with pytest.raises(ValueError, match="formulation='pick'"):
        ConvexSynthesizer(1, 2, formulation="kyp").synthesize(plant)
    with pytest.raises(ValueError, match="kyp"):
        imsynth.analyze(imsynth.gradient_descent(1, 9), 1, 2, plant, formulation="kyp")
    with pytest.raises(ValueError, match="either to the plant or to this call"):
        ConvexSynthesizer(1, 2).minimize_error(TONES, plant, uncertainty=0.1)
    assert ConvexSynthesizer(1, 2, variation="quadratic").synthesize(plant).variation == "general"


@pytest.mark.slow
def test_studies_keep_the_set():
    plant = InternalModelPlant(imsynth.ExosystemModel.from_frequencies([0.1]), 1, delay=(0, 1))
    synthesizer = ConvexSynthesizer(1, 2)
    for name, value in (("delay", 0), ("degree", 1), ("kappa", 2)):
        sweep = imsynth.rate_sweep(synthesizer, name, [value], plant, progress=False)
        assert sweep.rates[0] == pytest.approx(synthesizer.synthesize(plant).rate)


@pytest.mark.parametrize("size", [1, 3])
def test_a_replay_is_the_worst_of_the_members_simulations(size):
    rng = np.random.default_rng(size)
    plant = behind([coupled(rng, size), coupled(rng, size)])
    G, record = control.ss(1, -0.2, 1, 0, True), rng.normal(size=(300, size)).cumsum(axis=0) + 5
    runs = [
        imsynth.tracking_response(
            G, lambda z, k: 2 * (z - record[k]), record[0], 300, record.T, plant=plant, member=i
        )
        for i in range(2)
    ]
    worst = max(np.sqrt(np.mean(run.errors[50:] ** 2) / size) for run in runs)
    assert tracking_error(G, record, curvature=2, plant=plant, skip=50) == pytest.approx(worst)
    with pytest.raises(ValueError, match="which has 2"):
        imsynth.tracking_response(G, lambda z, k: z, record[0], 3, plant=plant, member=2)


def test_measured_data_score_as_their_model_does():
    first, second = resonance(1, 0.2), resonance(1.1, 0.2, 0.7)
    angles = np.linspace(0, np.pi, 3000)
    measured = behind([first, control.frd(second(np.exp(1j * angles)), angles)])
    G, record = control.ss(1, -0.1, 1, 0, True), np.sin(0.05 * np.arange(2000))
    for motion in (TONES, record):
        expected = tracking_error(G, motion, 1, 2, plant=behind([first, second]))
        assert tracking_error(G, motion, 1, 2, plant=measured) == pytest.approx(expected, rel=0.01)


def test_a_search_that_rounding_ends_early_is_repeated_with_more_noise(monkeypatch):
    """With some processors' rounding, the quietest observer fails for this plant below 0.905."""
    sampled = control.c2d(control.ss(control.tf(1, [1, 0.2, 1])), 1)
    plant = InternalModelPlant([[1]], channel=sampled, delay=(0, 1))

    def failing(model, channel, q, rate, noise, uncertainty):
        is_lost = noise < 1e-5 and rate < 0.905
        return None if is_lost else estimator(model, channel, q, rate, noise, uncertainty)

    monkeypatch.setattr(special_routes, "estimator", failing)
    assert ConvexSynthesizer(1, 2).synthesize(plant).rate < 0.885


def test_the_error_under_a_weight_bounds_that_of_any_gain_within_it():
    G, plant = control.ss(1, -0.2, 1, 0, True), InternalModelPlant([[1]], uncertainty=0.2)
    errors = [tracking_error(G, TONES, 1, 2, plant=behind(gain * ONE)) for gain in (0.8, 1.2)]
    assert max(errors) <= tracking_error(G, TONES, 1, 2, plant=plant) < 1.2 * max(errors)


@pytest.mark.slow
def test_a_range_of_delays_does_not_cover_half_a_step_but_a_listed_model_does():
    process = control.ss(control.tf(1, [1, 0.2, 1]))
    sampled = control.c2d(process, 1)
    # The last input is held for the first half of a step, and the new one for the second.
    F, G, C, _ = control.ssdata(control.c2d(process, 0.5))
    A = np.block([[F @ F, F @ G], [np.zeros((1, 3))]])
    half = control.ss(A, np.vstack([G, [1]]), np.append(C, 0), 0, 1)

    def radius(**options):
        plant = InternalModelPlant([[1]], **options)
        loop = ConvexSynthesizer(1, 2).synthesize(plant).algorithm * half
        return max(np.abs(control.feedback(loop, h, sign=1).poles()).max() for h in (1, 2))

    assert radius(channel=sampled, delay=(0, 1)) == pytest.approx(1.21, abs=0.01)
    assert radius(channel=[sampled, half]) < 1

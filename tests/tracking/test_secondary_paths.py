"""The moving trackers behind a channel: the bound, the speed, and sets of channels."""

import control
import numpy as np
import pytest
import scipy.signal

import imsynth
from benchmarks import moving, secondary_path
from benchmarks.secondary_path import PATHS
from imsynth import FrequencyTracker, RegressorTracker, tracking_response
from notebooks.plants import transmissions

from ..helpers import UNSTABLE_CHANNEL
from .test_moving_models import regressors_of

KNOWN = {name: paths[0] for name, paths in PATHS.items() if len(paths) == 1}
CHANNELS = [
    *KNOWN.values(),
    control.tf([1, 0, 1], [1, 0, -0.98], True),
    control.tf([1e3, 1e3], [1, 0.3], True),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["white", "scaled", "held", "repeated", "sparse", "slow"])
def test_the_worst_objectives_never_break_the_bound(kind, seed):
    rng = np.random.default_rng(seed)
    n, mu, kappa = rng.integers(1, 6), 10 ** rng.uniform(-4, 4), rng.choice([1.01, 3, 10, 1e3])
    settings = {"drift": 1e-2 * (seed % 2), "noise": mu * (seed % 3 == 0) * 0.1}
    channel = control.ss(CHANNELS[seed % 5])
    phi, truth = regressors_of(kind, rng, 300, n), rng.normal(size=(n, 2))
    tracker = RegressorTracker(mu, mu * kappa, np.zeros(2), phi[0], channel=channel, **settings)
    state = np.zeros((channel.nstates, 2))
    for k in range(299):
        error = tracker.z - phi[k] @ truth
        assert np.linalg.norm(error) <= tracker.error_bound * np.linalg.norm(truth) * (1 + 1e-9)
        angle = rng.choice([0, np.pi, rng.uniform(0, 7)])
        turned = np.cos(angle) * error + np.sin(angle) * error[::-1] * [1, -1]
        gradient = mu * ((kappa + 1) * error + (kappa - 1) * turned) / 2
        arriving = (channel.C @ state + channel.D * gradient)[0]
        state = channel.A @ state + channel.B * gradient
        tracker.step(None if rng.random() < 0.1 or 200 < k < 220 else arriving, phi[k + 1])


@pytest.mark.parametrize("name", KNOWN)
def test_the_bound_falls_and_the_frozen_loop_is_certified(name):
    tracker = FrequencyTracker(1, 3, 0.0, 0.4, [0, 1], channel=KNOWN[name])
    for _ in range(500):
        tracker.step(0.0)
    assert tracker.error_bound < 1e-8
    plant = imsynth.InternalModelPlant.from_harmonics([0, 0.4], channel=KNOWN[name])
    analysis = imsynth.analyze(tracker.frozen(), 1, 3, plant, constrained=True)
    best = imsynth.ConvexSynthesizer(1, 3, constrained=True).synthesize(plant)
    assert analysis.tracks
    # The tracker leaves the channel's own modes to decay by themselves, unseen in z.
    assert analysis.rate < max(best.rate**0.7, 1e-4 + np.abs(KNOWN[name].poles()).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_a_run_up_against_tuned_filtered_x_lms(name):
    motion = secondary_path.run_up(steps=2500)
    ours = secondary_path.tracker_steps(PATHS[name], 1, 2, motion, 900)
    assert ours < (0.7 if name in KNOWN else 1.3) * secondary_path.lms_steps(
        PATHS[name], 1, 2, motion
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [*KNOWN, "resonance, ±10%"])
@pytest.mark.parametrize(("curvature", "off"), [(1, 0.97), (3, 1.03)])
def test_it_finds_the_frequency_behind_a_channel(name, curvature, off):
    optimizer = moving.motion(np.full(2500, 0.15))[1]
    tracker = FrequencyTracker(1, 3, 0.0, 0.15 * off, moving.ORDERS, True, channel=PATHS[name])
    run = tracking_response(
        tracker, lambda z, k: curvature * (z - optimizer[k]), None, 2500, optimizer
    )
    assert run.errors[-100:].max() < 1e-4


def test_sensor_noise_behind_a_sharp_filter_is_not_inverted():
    numerator, denominator = scipy.signal.butter(6, 0.1)
    channel, rng = control.tf(numerator, denominator, True), np.random.default_rng(0)
    tracker = FrequencyTracker(1, 2, 0.0, 0.1, [1], channel=channel)
    state, errors = np.zeros(6), []
    for k in range(1000):
        errors.append(tracker.z - np.sin(0.1 * k))
        arriving, state = scipy.signal.lfilter(numerator, denominator, [2 * errors[-1]], zi=state)
        tracker.step(arriving[0] + 1e-3 * rng.normal())
    assert np.std(errors[500:]) < 5e-3


def test_a_machine_that_is_already_running():
    """The delay is full of gradients from before the start."""
    tracker = FrequencyTracker(0.99, 1.01, 0.0, 0.3, [1], delay=8)
    errors = list(-np.sin(0.3 * np.arange(-8, 0)))
    for k in range(200):
        errors.append(tracker.z - np.sin(0.3 * k))
        tracker.step(errors[-9])
    assert (np.abs(errors).max() < 2, abs(errors[-1]) < 1e-9) == (True, True)


@pytest.mark.slow
def test_drift_and_noise_set_the_steady_gain_behind_a_delay():
    tracker = RegressorTracker(1, 10, 0.0, [1.0], drift=2e-3, noise=2.0, delay=2)
    for _ in range(4000):
        tracker.step(0.0, [1.0])
    assert tracker.step(1.0, [1.0]) == pytest.approx(-1e-3, rel=0.05)


@pytest.mark.slow
def test_a_warning_names_the_frequency_at_which_the_members_differ():
    loads = transmissions(dt=0.05)
    shaft = FrequencyTracker(1, 2, 0.0, 0.1, [1, 2], unit="Hz", dt=0.05, channel=loads)
    shaft.step(0.0)
    with pytest.warns(imsynth.GuaranteeWarning, match="at 1 Hz, the channels differ"):
        shaft.step(0.0, 0.5)
    shaft.step(0.0)
    assert shaft.error_bound == np.inf

    def run(angle):
        tracker = RegressorTracker(1, 2, 0.0, [1, 0], channel=loads)
        for k in range(1, 300):
            tracker.step(0.0, [np.cos(angle * k), np.sin(angle * k)])

    run(0.05)
    with pytest.warns(imsynth.GuaranteeWarning, match=r"at 0\.3\d* rad/sample"):
        run(0.33)


def test_a_gradient_that_was_never_taken_is_missed_after_the_delay():
    tracker = FrequencyTracker(1, 10, 0.0, 0.3, [0, 1], delay=2)
    early = tracking_response(tracker, lambda z, k: None if k % 5 == 1 else z - 1, None, 30)
    late = tracking_response(tracker, lambda z, k: z - 1, None, 30, lost_at=lambda k: k % 5 == 3)
    np.testing.assert_array_equal(early.iterates, late.iterates)


def test_a_tracker_that_diverges_on_a_record_scores_infinity():
    tracker = FrequencyTracker(1, 10, 0.0, 0.3, [1])
    late = imsynth.InternalModelPlant([[1]], delay=5)
    assert imsynth.tracking_error(tracker, np.sin(0.3 * np.arange(900)), plant=late) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(("share", "is_bounded"), [(0.1, True), (0.4, False)])
def test_with_many_losses_it_gives_up_the_bound_and_not_the_optimizer(share, is_bounded):
    tracker, rng = (
        FrequencyTracker(1, 10, [0.0, 0.0], 0.3, [1, 2], delay=3),
        np.random.default_rng(0),
    )
    errors = [np.zeros(2)] * 3
    for k in range(3000):
        errors.append(tracker.z - np.sin(0.3 * k))
        tracker.step(None if rng.random() < share else [1, 10] * errors[-4])
    # It takes about a hundred steps to notice the losses.
    assert np.abs(errors[300:]).max() < 1
    assert np.abs(errors[-1]).max() < 1e-5
    assert (tracker.error_bound < 1e-3) == is_bounded


def test_an_unstable_channel_is_refused():
    with pytest.raises(ValueError, match="must be stable"):
        RegressorTracker(1, 3, 0.0, [1], channel=UNSTABLE_CHANNEL)
    plant = imsynth.InternalModelPlant([[1]], channel=UNSTABLE_CHANNEL)
    with pytest.raises(ValueError, match="applied= cannot be used with an unstable channel"):
        imsynth.ConvexSynthesizer(1, 3).synthesize(plant).tracker(0.0).step(1.0, applied=5.0)


@pytest.mark.slow
def test_a_long_delay_causes_no_burst():
    tracker = FrequencyTracker(1, 2, 0.0, 0.2, [1], delay=100)
    run = tracking_response(tracker, lambda z, k: 1.5 * (z - np.sin(0.2 * k)), None, 2000)
    assert run.gradient_norms[-100:].max() < 1e-4 < run.gradient_norms.max() < 4


def test_a_constant_that_the_channel_blocks_is_refused():
    with pytest.raises(ValueError, match="leave order 0 out"):
        FrequencyTracker(1, 2, 0.0, 0.2, [0, 1], channel=control.tf([1, -1], [1, -0.5], True))

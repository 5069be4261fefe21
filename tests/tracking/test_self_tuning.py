"""The self-tuning tracker: what is proved, what it learns, and what it shows."""

import collections
import functools
import pickle
import re
import warnings

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.special
from statsmodels import datasets

import imsynth
from benchmarks import textbook
from imsynth import ConvexSynthesizer, SelfTuningTracker
from imsynth._moving import learner
from imsynth._records.autoregression import Autoregression

from . import test_shared_abilities as shared

K = np.arange(4000)
TONES = np.sin(0.1 * K) + np.sin(0.37 * K + 1)
NOISE = np.random.default_rng(0).normal(size=len(K))
# A resonance, summed once: the increments are an autoregression with unit misses.
RESONANCE = [1, -1.6, 0.9]
WANDERING = np.cumsum(scipy.signal.lfilter([1], RESONANCE, NOISE))


def errors_of(tracker, path, curvature, delay=0, noise=0.0, lost=lambda k: False):
    noises = noise * np.random.default_rng(1).normal(size=np.shape(path))
    gradients = collections.deque([0 * path[0]] * delay)
    errors = []
    for k, target in enumerate(path):
        errors.append(tracker.z - target)
        gradients.append(curvature * errors[-1] + noises[k])
        arriving = gradients.popleft()
        tracker.step(None if lost(k) else arriving)
    return np.abs(errors)


def both(path, curvature, L=10, z0=None, noise=0.0, **settings):
    """The errors of the tracker, and those of gradient descent."""
    z0 = path[0] if z0 is None else z0
    trackers = SelfTuningTracker(1, L, z0, **settings), textbook.Descent(z0, 2 / (1 + L))
    return (errors_of(each, path, curvature, noise=noise) for each in trackers)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@functools.cache
def taught(delay=0):
    tracker = SelfTuningTracker(1, 10, 0.0, max_order=12, delay=delay)
    errors_of(tracker, WANDERING[:2500], 5.5, delay)
    return tracker


# What is proved


@pytest.mark.parametrize("is_wild", [False, True])
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("kind", ["free", "box", "ball"])
def test_the_error_has_at_most_the_energy_that_the_summary_states(
    kind, delay, is_wild, monkeypatch
):
    rng = np.random.default_rng(0)
    if is_wild:
        monkeypatch.setattr(
            learner,
            "fit_autoregression",
            lambda *_: Autoregression(np.append(1, 0.4 * rng.normal(size=4)), 1.0),
        )
    project = {
        "free": lambda v, step=0: v,
        "box": lambda v, step=0: np.clip(v, -1, 0.5),
        "ball": lambda v, step=0: v / max(np.linalg.norm(v), 1),
    }[kind]
    constraint = {"free": None, "box": (-1, 0.5), "ball": project}[kind]
    tracker = SelfTuningTracker(1, 10, np.zeros(2), 4, 100, delay, constraint)
    gradients = collections.deque([np.zeros(2)] * delay)
    history = [np.zeros(2)] * 5
    errors = misses = 0
    for k in range(300):
        # The optimizer is chosen first, and the cost's minimizer is placed to give it.
        unlimited = np.array([TONES[k], TONES[k + 50] + 2 * (k > 150)])
        optimizer = project(unlimited)
        turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
        hessian = turn * rng.choice([1, 10], 2) @ turn.T
        gradients.append(hessian @ (tracker.z - optimizer) + 5.5 * (optimizer - unlimited))
        increments = np.diff(history[-5:], axis=0)[::-1]
        misses += np.sum((unlimited - history[-1] - tracker.snapshot()["model"] @ increments) ** 2)
        errors += np.sum((tracker.z - optimizer) ** 2)
        history.append(unlimited)
        tracker.step(gradients.popleft())
        stated = re.search(r"at most\s+(\S+)\s+times", str(tracker))
        assert errors <= float(stated[1]) * misses
    assert tracker.snapshot()["model"].any()


@pytest.mark.parametrize("constraint", [None, (-1, 1)])
@pytest.mark.parametrize("L", [1.5, 10, 1000])
def test_on_a_cost_that_stands_still_it_is_gradient_descent(L, constraint):
    curvatures, minimizer = np.array([1, (1 + L) / 3 + 0.5, L]), np.array([3, -0.5, 0.2])
    tracker, z = SelfTuningTracker(1, L, np.zeros(3), constraint=constraint), np.zeros(3)
    for _ in range(150):
        z = np.clip(z - 2 / (1 + L) * curvatures * (z - minimizer), *constraint or (-9, 9))
        np.testing.assert_allclose(
            tracker.step(curvatures * (tracker.z - minimizer)), z, atol=1e-12
        )


def test_with_no_lags_it_stays_gradient_descent():
    own, descent = both(TONES[:300], 3, max_order=0)
    np.testing.assert_allclose(own, descent, atol=1e-12)


# What it learns


@pytest.mark.slow
def test_the_papers_example():
    def gradient(z, k):
        return z - np.cos(np.pi * k / 3) + 6 * scipy.special.expit(6 * z)

    own, descent = (
        imsynth.tracking_response(each, gradient, 0.0, 4000).gradient_norms[-60:].max()
        for each in (SelfTuningTracker(1, 10, 0.0), imsynth.gradient_descent(1, 10))
    )
    assert own < 1e-4 * descent


@pytest.mark.slow
@pytest.mark.parametrize("variables", [5, 40])
def test_it_follows_tones_that_change(variables):
    phases = np.random.default_rng(0).uniform(0, 6, (2, variables))
    first, second = (
        np.sin(np.multiply.outer(K, angles)[:, :, None] + phases).sum(axis=1)
        for angles in ([0.1, 0.37], [0.23, 0.6])
    )
    path = np.where(K[:, None] < 2000, first, second)
    own, descent = both(path, np.linspace(1, 10, variables), noise=0.01)
    assert rms(own[2400:2500]) < 0.03 * rms(descent[2400:2500])
    assert rms(own[-100:]) < 0.01 * rms(descent[-100:])


def test_one_variable_that_moves_among_many_is_learned():
    path = np.outer(TONES[:900], np.arange(50) == 37)
    own, descent = both(path, 4)
    assert own[-100:].max() < 0.01 * descent[-100:].max()


RECORDS = {
    "El Niño": (lambda: datasets.elnino.load_pandas().data.iloc[:, 1:], 240, 0.42, 0.62),
    "sunspots": (lambda: datasets.sunspots.load_pandas().data.SUNACTIVITY, 200, 0.65, 0.95),
    "CO2": (lambda: datasets.co2.load_pandas().data.co2, 1100, 0.34, 0.31),
    # It is nearly white, so a full step would lose a quarter at the curvature L.
    "Nile": (lambda: datasets.nile.load_pandas().data.volume, 50, 1.05, 1.15),
}


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("name", RECORDS)
def test_real_records_against_gradient_descent_tuned_in_hindsight(name, delay):
    load, skip, *shares = RECORDS[name]
    record = np.asarray(load(), float).ravel()
    tracker = SelfTuningTracker(1, 10, record[0], delay=delay)
    error = max(imsynth.tracking_error(tracker, record, curvature=h, skip=skip) for h in (1, 10))
    assert error < shares[bool(delay)] * textbook.tuned_descent(record, skip, delay=delay)


SLOW = np.sin(0.003 * K) + np.sin(0.02 * K)
AT = 1500
UPSETS = {
    "step": (TONES + 10 * (K >= AT), 0),
    "small step": (TONES + 0.3 * (K >= AT), 1e-3),
    "step on slow tones": (SLOW + (K >= AT), 0),
    "outlier": (SLOW + 100 * (K == AT), 0),
    "glitch": (TONES + 30 * (abs(K - AT - 10) < 10), 1e-6),
    "calm": (np.sin(0.02 * (K - AT)) * (K > AT), 0),
    "noisy calm": (np.sin(0.02 * (K - AT)) * (K > AT), 1e-3),
    "slow onset": (np.sin(0.005 * (K - AT)) * (K > AT), 1e-2),
    "pause": (np.sin(np.pi / 10 * K) * ((K < 500) | (K > AT)), 0),
}


@pytest.mark.slow
@pytest.mark.parametrize(("L", "curvature"), [(10, 1), (10, 10), (3, 3), (1e4, 1e4)])
@pytest.mark.parametrize("upset", UPSETS)
def test_an_upset_peaks_little_higher_than_under_gradient_descent(upset, L, curvature):
    path, noise = UPSETS[upset]
    own, descent = both(path[: AT + 400], curvature, L, noise=noise)
    assert own[AT:].max() < 3 * descent[AT:].max()


@pytest.mark.slow
@pytest.mark.parametrize("curvature", [1, 10])
def test_it_forgets_an_outlier_long_before_its_memory_ends(curvature):
    own, descent = both(TONES[:1100] + 1000 * (K[:1100] == 500), curvature)
    assert rms(own[-200:]) < 0.05 * rms(descent[-200:])


@pytest.mark.slow
@pytest.mark.parametrize("curvature", [1, 10])
def test_it_forgets_a_distant_start(curvature):
    own, descent = both(TONES[:1000], curvature, z0=1e3)
    assert rms(own[-100:]) < 0.05 * rms(descent[-100:])


def test_a_tiny_step_does_not_cost_it_the_model():
    own, descent = both(TONES[:1400] + 1e-3 * (K[:1400] > 1200), 5.5, memory=600)
    assert own[1200:].max() < 0.2 * descent[1200:].max()


@pytest.mark.slow
def test_a_pulse_that_repeats_is_learned():
    own, descent = both(1.0 * (K[:2500] % 90 == 0), 5.5)
    assert rms(own[-450:]) < 0.1 * rms(descent[-450:])


@pytest.mark.slow
@pytest.mark.parametrize("curvature", [1, 100, 1e4])
def test_it_does_not_learn_its_own_ringing_at_a_high_condition_number(curvature):
    steps = np.arange(9000)
    path = np.sin(0.003 * steps) + np.sin(0.011 * steps) + 0.01 * steps
    own, descent = both(path, curvature, L=1e4)
    assert own.max() < 3 * descent.max()


@pytest.mark.slow
def test_it_does_not_sustain_its_own_oscillation_at_a_high_condition_number():
    """With undamped models, this error has grown far past gradient descent's by the end."""
    steps = np.arange(60_000)[:, None]
    path = np.sin(0.02 * steps + np.arange(3)) + np.sin(0.37 * steps)
    own, descent = both(path, np.array([1, 100, 1e4]), L=1e4)
    assert own.max() < 1.2 * descent.max()


def test_the_first_pulse_after_a_calm_does_not_set_it_ringing():
    own, descent = both(1.0 * (K[:300] == 200), 10)
    assert rms(own) < 0.6 * rms(descent)


def test_bursts_that_recur_after_a_calm_are_not_each_a_fresh_start():
    """They are like rain. The step 2 / (L + mu) would leave over three times their size."""
    rng = np.random.default_rng(0)
    path = rng.uniform(1, 2, 2400) * (rng.random(2400) < 0.5) * (K[:2400] % 400 > 380)
    tracker = SelfTuningTracker(1, 10, 0.0)
    assert rms(errors_of(tracker, path, 10)[800:]) < 1.2 * rms(path[800:])
    assert int(re.search(r"the last (\d+) steps", str(tracker))[1]) > 1500


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(("unit", "offset"), [(2.0**-600, 0), (2.0**600, 0), (1e-3, 0), (1, 1e6)])
def test_the_unit_and_the_offset_do_not_matter(unit, offset, delay):
    plain, moved = (
        errors_of(SelfTuningTracker(1, 10, b, delay=delay), a * WANDERING[:400] + b, 2, delay) / a
        for a, b in ((1, 0.0), (unit, offset))
    )
    np.testing.assert_allclose(moved, plain, atol=1e-6)


def test_the_unit_of_the_gradient_does_not_matter():
    plain, scaled = (
        errors_of(SelfTuningTracker(c, 10 * c, 0.0), WANDERING[:400], 2 * c) for c in (1, 1e-7)
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-8)


@pytest.mark.parametrize("delay", [0, 2])
def test_an_error_that_underflows_does_no_harm(delay):
    tracker = SelfTuningTracker(1, 2, 1e-290, max_order=6, memory=60, delay=delay)
    assert errors_of(tracker, np.zeros(900), 1.3, delay)[-1] < 1e-320
    assert errors_of(tracker, np.sin(0.3 * K[:400]), 1.3, delay)[-50:].max() < 0.1


def test_what_it_holds_does_not_grow():
    tracker = SelfTuningTracker(1, 10, np.zeros(2), max_order=10, memory=100)
    sizes = []
    for _ in range(3):
        errors_of(tracker, np.outer(WANDERING[:320], [1, 2]), 3)
        sizes.append(len(pickle.dumps(tracker)))
    assert max(sizes) < 1.02 * min(sizes)


# A tracker like the others


@pytest.mark.parametrize("channel", ["direct", "delay"])
def test_what_every_tracker_can_do(channel, tmp_path):
    shared.test_its_own_z_as_applied_changes_nothing("self-tuning", channel)
    shared.test_it_follows_the_optimizer_along_an_equality("self-tuning", channel)
    shared.test_bad_input_changes_nothing("self-tuning", channel)
    shared.test_the_response_the_score_and_the_system_follow_the_tracker("self-tuning", channel)
    for constraint in (None, (-3, 3), shared.LINEAR):
        shared.test_it_resumes_to_the_bit("self-tuning", channel, constraint, tmp_path)
    shared.test_a_snapshot_given_to_another_class_names_its_own("self-tuning")


def test_its_system_starts_where_it_stands_if_python_control_is_given_no_state():
    tracker = taught(1).copy()
    outputs = control.input_output_response(tracker.system(), K[:80], NOISE[:80]).outputs
    np.testing.assert_array_equal(outputs.ravel(), [tracker.z, *map(tracker.step, NOISE[:79])])


def test_the_gradients_from_before_the_start_are_ignored():
    one, other = (SelfTuningTracker(1, 10, 1.0, delay=3) for _ in range(2))
    for k in range(100):
        assert one.step(TONES[k]) == other.step(TONES[k] if k >= 3 else 99.0)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [None, (-3, 3)])
@pytest.mark.parametrize("delay", [0, 3])
def test_it_learns_through_lost_samples_and_coasts_over_an_outage(delay, constraint):
    lost = np.random.default_rng(0).random(len(K)) < 0.1
    lost[1500:1800] = True
    tracker = SelfTuningTracker(1, 3, 0.0, delay=delay, constraint=constraint)
    errors = errors_of(tracker, TONES[:2000], 2, delay, lost=lost.__getitem__)
    assert errors[1400:1500].max() < 1e-3
    # Gradient descent has an error of 0.5 with no outage.
    assert errors[1500:].max() < 0.1


def test_an_outage_changes_neither_the_model_nor_the_samples_that_count():
    tracker = taught().copy()
    before = tracker.snapshot()["model"]
    for _ in range(400):
        tracker.step(None)
    np.testing.assert_array_equal(tracker.snapshot()["model"], before)
    tracker.step(1e-3)
    assert "fitted to the last 2000 steps" in str(tracker)


def test_an_outage_longer_than_the_memory_leaves_it_sound():
    tracker = SelfTuningTracker(1, 10, 0.0, memory=600, delay=2)
    errors = errors_of(tracker, TONES, 4, 2, lost=lambda k: 500 < k < 2500)
    assert errors.max() < 10
    assert errors[-50:].max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 3])
def test_it_learns_at_a_limit_and_does_not_wind_up(delay):
    tracker = SelfTuningTracker(1, 3, np.zeros(2), delay=delay, constraint=(-3, 3))
    path = np.column_stack([TONES, 9 + TONES])
    errors = errors_of(tracker, path[:1500], np.array([1, 3]), delay)
    assert errors[-50:, 0].max() < 1e-3
    assert tracker.z[1] == 3
    tracker.constraint = None
    assert errors_of(tracker, path[1500:2000], np.array([1, 3]), delay).max() < 15


@pytest.mark.parametrize("curvature", [None, 1, 3])
def test_it_learns_while_another_controller_drives_and_then_takes_over(curvature):
    tracker, rng = SelfTuningTracker(1, 3, 0.0), np.random.default_rng(0)
    for target in TONES[:1000]:
        z = rng.normal()
        tracker.step((curvature or 2) * (z - target), applied=z, curvature=curvature)
    assert errors_of(tracker, TONES[1000:1100], curvature or 2).max() < 1e-3


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("curvature", [-1, -4, -10, 30])
def test_a_wrong_loop_warns_once(curvature, delay):
    tracker = SelfTuningTracker(1, 10, 0.0, delay=delay)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        errors_of(tracker, TONES[:400], curvature, delay)
    assert [each.category for each in said] == [imsynth.DivergenceWarning]


@pytest.mark.parametrize("delay", [0, 2])
def test_a_refused_step_changes_nothing(delay):
    def prox(v, step):
        if abs(v).max() > 1e3:
            raise ArithmeticError("too far")
        return v

    tracker = SelfTuningTracker(1e-3, 1e-2, np.zeros(2), 5, 30, delay, prox)
    errors_of(tracker, np.outer(TONES[:50], [1, 2]), 4e-3, delay)
    untouched = tracker.copy()
    refused = {
        "must be finite": ([np.nan, 0], [0, np.inf]),
        "must have z's shape": (1.0, np.ones(3), np.ones((2, 1))),
        "overflow": ([1e307, 0],),
        "too far": ([1e6, 0],),
    }
    for message, gradients in refused.items():
        for gradient in gradients:
            with pytest.raises(ValueError, match=message), np.errstate(all="ignore"):
                tracker.step(gradient)
    np.testing.assert_array_equal(tracker.system_state, untouched.system_state)
    for gradient in 1e-3 * NOISE[:80].reshape(-1, 2):
        np.testing.assert_array_equal(tracker.step(gradient), untouched.step(gradient))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_order": -1}, "max_order must be at least 0"),
        ({"max_order": 401}, "max_order is 401, above the limit"),
        ({"max_order": 2.5}, "max_order must be an integer"),
        ({"memory": 7}, "memory must be at least 8"),
        ({"memory": 10**7}, "memory is 10000000, above the limit"),
        ({"delay": 1.5}, "delay must be an integer"),
        ({"delay": (0, 2)}, "delay must be an integer"),
        ({"L": 1}, "mu must be less than L"),
        ({"z0": []}, "z0 must have at least one entry"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SelfTuningTracker(**{"mu": 1, "L": 10, "z0": 0.0, **arguments})


@pytest.mark.parametrize("shape", [(), (3, 7)])
@pytest.mark.parametrize(("max_order", "memory", "delay"), [(100, 2000, 0), (3, 8, 5), (0, 40, 0)])
def test_it_resumes_to_the_bit_at_any_step(max_order, memory, delay, shape):
    """The run passes fits, a fresh start, lost samples, and the end of the window."""
    path = np.multiply.outer(WANDERING[:150] + 1e4 * (K[:150] > 90), np.ones(shape))
    path += np.random.default_rng(0).normal(size=path.shape)
    tracker = SelfTuningTracker(1, 10, path[0], max_order, memory, delay)
    resumed = tracker.copy()
    gradients = collections.deque([np.zeros(shape)] * delay)
    for k, target in enumerate(path):
        gradients.append(None if k % 11 == 5 else 3 * (tracker.z - target))
        gradient = gradients.popleft()
        resumed = SelfTuningTracker.resume(resumed.snapshot())
        assert resumed.step(gradient).tobytes() == tracker.step(gradient).tobytes()
    assert str(resumed) == str(tracker)


def test_replay_and_tracking_error_run_a_copy():
    tracker = SelfTuningTracker(1, 10, 0.0, max_order=8, delay=1)
    expected = errors_of(tracker.copy(), WANDERING[:300], 2, delay=1)
    run = imsynth.replay(tracker, WANDERING[:300], curvature=2, skip=100, at="optimizer")
    score = imsynth.tracking_error(tracker, WANDERING[:300], curvature=2, skip=100)
    assert [run.error, score] == pytest.approx([rms(expected[100:])] * 2)
    assert tracker.steps == 0


# What it shows


def test_the_spectrum_is_that_of_the_motion_above_a_floor_of_a_twentieth_of_the_error():
    tracker = SelfTuningTracker(1, 10, 0.0, max_order=12)
    floor = rms(errors_of(tracker, WANDERING[:2500], 5.5)[-200:]) / 20
    angles = np.linspace(0.05, 3, 60)
    _, response = scipy.signal.freqz(1, np.convolve([1, -1], RESONANCE), angles)
    # The logarithm of a fit with p lags to N samples has the variance 2 p / N.
    logarithms = np.log(tracker.spectrum.density(angles) / (abs(response) ** 2 + floor**2))
    assert rms(logarithms) < np.sqrt(2 * 12 / 2000)


@pytest.mark.parametrize("variables", [3, 60])
def test_the_spectrum_of_several_variables_is_their_mean(variables):
    sizes = np.linspace(0, 2, variables)
    path = np.cumsum(np.random.default_rng(0).normal(size=(600, variables)) * sizes, axis=0)
    tracker = SelfTuningTracker(1, 10, path[0], max_order=4)
    errors_of(tracker, path, 5.5)
    assert tracker.spectrum.density(np.pi / 3) == pytest.approx(np.mean(sizes**2), rel=0.2)


def test_there_is_no_spectrum_before_any_motion():
    tracker = SelfTuningTracker(1, 10, 2.0)
    errors_of(tracker, np.full(20, 2.0), 3)
    with pytest.raises(ValueError, match="no motion at step 20"):
        tracker.spectrum  # noqa: B018


@pytest.mark.slow
def test_the_spectrum_gives_a_certified_design_as_good_as_the_record():
    synthesizer = ConvexSynthesizer(1, 10)
    learned, direct = (
        synthesizer.minimize_error(motion) for motion in (taught().spectrum, WANDERING[:2500])
    )
    assert learned.certificate.verify()
    errors = [imsynth.tracking_error(each, WANDERING, skip=2500) for each in (learned, direct)]
    assert errors[0] < 1.03 * errors[1]


@pytest.mark.parametrize("delay", [0, 1, 14])
def test_frozen_is_the_tracker_once_it_stops_learning(delay, monkeypatch):
    tracker = taught(delay).copy()
    frozen = tracker.frozen()
    assert (frozen.input_labels, frozen.output_labels, frozen.dt) == (["w"], ["z"], True)
    monkeypatch.setattr(learner.Learner, "after", lambda self, *_: self)
    for _ in range(1500):
        tracker.step(0.0)
    other = tracker.copy()
    response = [other.step(w) - tracker.step(0.0) for w in NOISE[:40]]
    expected = control.forced_response(frozen, U=np.append(NOISE[:40], 0)).outputs[1:]
    np.testing.assert_allclose(response, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 2])
def test_frozen_meets_the_circle_criterion(delay):
    plant = imsynth.InternalModelPlant([[1]], delay=delay)
    analysis = imsynth.analyze(taught(delay).frozen(), 1, 10, plant, constrained=True)
    assert analysis.rate < 1
    assert analysis.certificate.verify()


def test_frozen_warns_if_its_gain_has_not_settled():
    tracker = SelfTuningTracker(1, 1e8, 0.0, max_order=4)
    errors_of(tracker, np.sin(0.3 * K[:1500]), 5e7)
    with pytest.warns(imsynth.AccuracyWarning, match="not settled"):
        tracker.frozen()


@pytest.mark.slow
def test_what_it_has_learned_can_be_plotted():
    tracker = taught()
    plot = tracker.spectrum.plot(tracker.frozen(), mu=1, L=10)
    assert "frozen, rms" in plot.axes.flat[0].get_legend().get_texts()[1].get_text()
    assert imsynth.bode_plot(imsynth.analyze(tracker.frozen(), 1, 10)).axes.size
    plt.close("all")


def test_the_summary():
    assert "a random walk" in str(SelfTuningTracker(1, 10, 0.0))
    html = taught(2)._repr_html_()
    for part in ("at step 2500", "fitted to the last 2000 steps", "not proved", "2 steps"):
        assert part in html
    assert re.fullmatch(r"<SelfTuningTracker of order \d+ at step 2500, .*>", repr(taught()))

"""The files of release 0.5.0 in tests/data keep opening. They must never be written again."""

import numpy as np

import imsynth

from .test_saved_by_0_4 import DATA, stepped

SELF_TUNING = DATA / "v5-self-tuning.npz"
FEEDBACK_OPTIMIZER = DATA / "v5-feedback-optimizer.npz"


def test_a_self_tuning_tracker_opens_whole():
    again = imsynth.SelfTuningTracker.resume(SELF_TUNING).snapshot()
    with np.load(SELF_TUNING) as saved:
        assert saved["model"].any()
        for name in saved:
            np.testing.assert_array_equal(again[name], saved[name], err_msg=name)


def test_a_self_tuning_tracker_goes_on_with_what_it_had_learned():
    """Its bounds cut the sine at 0.9. A tracker that starts afresh here is up to 0.4 off."""
    tracker = imsynth.SelfTuningTracker.resume(SELF_TUNING)
    assert tracker.steps == 300
    path = np.clip(np.sin(0.3 * np.arange(330)), -0.9, 0.9)
    errors = [stepped(tracker, k) - path[k + 1] for k in range(300, 329)]
    assert np.abs(errors).max() < 0.1


def test_a_feedback_optimizer_opens_whole_and_goes_on():
    """Its two inputs are equal, and hold the first steady output at 1 against a sine."""
    loop = imsynth.FeedbackOptimizer.resume(FEEDBACK_OPTIMIZER)
    again = loop.snapshot()
    with np.load(FEEDBACK_OPTIMIZER) as saved:
        for name in set(saved) - {"tracker.z"}:
            np.testing.assert_array_equal(again[name], saved[name], err_msg=name)
        state = saved["state"]
    for k in range(300, 330):
        z = loop.z
        np.testing.assert_allclose(1.5 * z, 1 - np.sin(0.3 * k), atol=0.01)
        loop.step(z, state * [1, 2] + np.sin(0.3 * k))
        state = 0.5 * state + z @ [0.5, 0.25]

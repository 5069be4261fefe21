"""The files of release 0.5.0 in tests/data keep opening. They must never be written again."""

import json

import control
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import imsynth

from .test_saved_by_0_4 import DATA, LAG, speed, stepped

SELF_TUNING = DATA / "v5-self-tuning.npz"
FEEDBACK_OPTIMIZER = DATA / "v5-feedback-optimizer.npz"
DESIGNS = ["v2-descent", "v5-aliasing", "v5-same-sample", "v5-scaled"]


def new_tracker_under_a_row():
    design = imsynth.load(DATA / "v2-descent.json").descent
    return design.tracker(np.zeros(2), [LinearConstraint([[1, 2]], ub=0.05), (-0.2, 0.2)])


def new_moving_tracker():
    at_once = imsynth.Channel(LAG, dt=1, delay=0.3, same_sample=True)
    return imsynth.FrequencyTracker(1, 2, 0.0, 0.2, [0, 1], channel=at_once, drift=1e-3, noise=0.05)


def new_schedule():
    return new_moving_tracker().scheduled(0.1, 0.5)


def speed_with_a_glitch(k):
    """The wrong reading is the last one before the snapshot, which so has to hold the doubt."""
    return 2.0 if k == 39 else speed(k)


def leaves(fields, path=()):
    """Each value of a design's file that is not itself an object, by its path."""
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, name))
        else:
            yield (*path, name), value


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_verifies_and_loses_no_field(name, tmp_path):
    path = DATA / f"{name}.json"
    design = imsynth.load(path)
    assert design.certificate.verify()
    design.save(tmp_path / "again.json")
    saved = dict(leaves(json.loads(path.read_text("utf-8"))))
    again = dict(leaves(json.loads((tmp_path / "again.json").read_text("utf-8"))))
    changed = {field for field in saved if again.get(field) != saved[field]}
    assert changed <= {("version",), ("sha256",)}


def test_a_quiet_design_keeps_its_gradient_descent():
    design = imsynth.load(DATA / "v2-descent.json")
    assert (design.order, design.descent.order) == (2, 1)
    assert design.descent.algorithm(2.0) == pytest.approx(-0.1, rel=1e-3)


def test_a_design_keeps_its_timing_and_its_hertz():
    design = imsynth.load(DATA / "v5-same-sample.json")
    assert design.algorithm.D.any()
    assert "37.2 Hz" in str(design)


def test_a_response_keeps_its_aliasing():
    design = imsynth.load(DATA / "v5-aliasing.json")
    held = control.c2d(LAG, 0.5)
    assert design.channel.members[0](np.exp(2j)) == pytest.approx(held(np.exp(2j)), rel=0.01)


def test_a_matrix_design_keeps_its_units_and_its_names():
    design = imsynth.load(DATA / "v5-scaled.json")
    assert design.certificate.scaling.inputs == pytest.approx([1, 0.01])
    walk = np.cumsum(np.random.default_rng(0).normal(size=(200, 2)), axis=0) * [1, 0.01]
    swapped = pd.DataFrame({"level": walk[:, 1], "heat": walk[:, 0]})
    assert imsynth.tracking_error(design, swapped) == imsynth.tracking_error(design, walk)


def test_a_tracker_under_a_row_goes_on_as_the_one_that_was_saved():
    replayed = new_tracker_under_a_row()
    for k in range(40):
        stepped(replayed, k)
    design = imsynth.load(DATA / "v2-descent.json").descent
    resumed = imsynth.Tracker.resume(design, DATA / "v5-linear.npz")
    sums = []
    for k in range(40, 60):
        assert stepped(resumed, k) == pytest.approx(stepped(replayed, k), abs=1e-9)
        sums.append(resumed.z @ [1, 2])
    assert max(sums) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("name", "make"), [("frequency", new_moving_tracker), ("scheduled", new_schedule)]
)
def test_a_moving_tracker_goes_on_with_its_timing_and_its_doubt(name, make):
    replayed = make()
    for k in range(40):
        stepped(replayed, k, frequency=speed_with_a_glitch(k))
    resumed = type(replayed).resume(DATA / f"v5-{name}.npz")
    for k in range(40, 60):
        expected = stepped(replayed, k, frequency=speed(k))
        assert stepped(resumed, k, frequency=speed(k)) == pytest.approx(expected, abs=1e-6)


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

"""Under a constraint, a momentum design gives way to the gradient descent that comes with it."""

import dataclasses
import json
import pickle

import control
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, ExosystemModel, InternalModelPlant, Tracker

CONSTANT = ExosystemModel.from_period(1)
BOUNDS = (-1, 1)


def taking_over():
    return pytest.warns(imsynth.GuaranteeWarning, match="design.descent runs in its place")


def gradient(z, k):
    return 3 * (z - 2 * np.cos(0.3 * k))


def run(tracker, steps):
    return np.array([tracker.step(gradient(tracker.z, tracker.steps)) for _ in range(steps)])


@pytest.fixture(scope="module", params=[(1, 0), (3, 0), (4, 2), (50, 1)], ids=str)
def design(request):
    period, delay = request.param
    plant = InternalModelPlant(ExosystemModel.from_period(period), delay=delay)
    return ConvexSynthesizer(1, 10).synthesize(plant, rate=0.9 ** (1 / period))


@pytest.fixture(scope="module")
def quiet():
    return ConvexSynthesizer(1, 10).synthesize(CONSTANT, rate=0.9)


def test_it_is_projected_gradient_descent_with_the_textbook_step(quiet):
    with taking_over() as caught:
        tracker = quiet.tracker(0.0, constraint=BOUNDS)
    assert len(caught) == 1
    assert [tracker.step(w) for w in (1.0, 2.0, 30.0)] == pytest.approx([-0.1, -0.3, -1], rel=1e-3)


def test_it_meets_the_same_rate(design):
    descent = design.descent
    assert (descent.rate, descent.certificate.verify()) == (design.rate, True)
    assert (descent.multiplier.lags, descent.descent) == ((), None)
    assert "design.descent runs" in str(design)
    assert "design.descent" not in str(descent)


def test_it_meets_the_same_limit_on_the_noise():
    """The momentum method is then faster than any gradient descent."""
    design = ConvexSynthesizer(1, 10).synthesize(CONSTANT, max_noise_gain=0.3)
    assert design.rate < 9 / 11
    assert design.descent.noise_gain <= 0.3
    # Gradient descent has the noise gain sqrt((1 - rate) / (1 + rate)).
    assert design.descent.rate == pytest.approx(0.91 / 1.09, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "plant", "rate"),
    [
        ({}, CONSTANT, None),
        ({}, CONSTANT, 0.8),
        ({"variation": "quadratic"}, CONSTANT, 0.9),
        ({"formulation": "kyp", "multiplier": 1}, CONSTANT, 0.9),
        ({"multiplier": imsynth.ZamesFalbMultiplier(lags=[2])}, CONSTANT, 0.81),
    ],
)
def test_where_there_is_none_a_constraint_is_refused(options, plant, rate):
    design = ConvexSynthesizer(1, 10, **options).synthesize(plant, rate)
    assert design.descent is None
    with pytest.raises(ValueError, match="does not cover a constraint"):
        design.tracker(0.0, constraint=BOUNDS)


def test_a_design_with_no_lags_needs_none():
    assert ConvexSynthesizer(1, 10, constrained=True).synthesize(CONSTANT, 0.9).descent is None


@pytest.mark.parametrize("z0", [0.5, [[0.5, 3.0], [0.0, -1.0]]])
def test_a_tracker_runs_it(design, z0):
    with taking_over():
        tracker = design.tracker(z0, BOUNDS)
    np.testing.assert_allclose(run(tracker, 120), run(design.descent.tracker(z0, BOUNDS), 120))


def test_a_running_tracker_hands_over_what_it_has_learned(design):
    tracker = design.tracker([0.0, 1.0])
    run(tracker, 130)
    period = design.plant.order
    coming = [tracker.z, *(free.step([0, 0]) for free in [tracker.copy()] * (period - 1))]
    with taking_over():
        tracker.constraint = (-100, 100)
    kept = [tracker.z, *(tracker.step([0, 0]) for _ in range(period - 1))]
    # The copies that have moved by then have lost their momentum.
    unmoved = period - design.plant.delay
    np.testing.assert_allclose(kept[:unmoved], coming[:unmoved], atol=1e-12)
    assert len(tracker.state) == period


def test_a_snapshot_resumes_on_either_side_of_the_change(design):
    tracker = design.tracker([0.0, 1.0])
    run(tracker, 7)
    with taking_over():
        resumed = Tracker.resume(design, tracker.snapshot(), BOUNDS)
    with taking_over():
        tracker.constraint = BOUNDS
    np.testing.assert_array_equal(run(resumed, 60), run(tracker, 60))
    for constraint in (BOUNDS, None):
        tracker.constraint = constraint
        resumed = Tracker.resume(design, tracker.snapshot())
        np.testing.assert_array_equal(run(resumed, 60), run(tracker, 60))


def test_a_system_takes_a_constraint_that_comes_later(quiet):
    def output(tracker):
        system = tracker.system(lambda k: BOUNDS if k > 2 else None)
        return control.input_output_response(system, np.arange(9), -3, tracker.system_state).y

    with taking_over():
        found = output(quiet.tracker(0.0))
    np.testing.assert_allclose(found, output(quiet.descent.tracker(0.0)))
    assert quiet.tracker(0.0).system().nstates == 2


@pytest.mark.parametrize("limit", [{"constraint": BOUNDS}, {"constraint_at": lambda k: BOUNDS}])
def test_a_simulation_runs_it_and_states_its_rate(limit):
    design = ConvexSynthesizer(1, 10).synthesize(CONSTANT, max_noise_gain=0.3)
    expected = imsynth.tracking_response(design.descent, gradient, 0.0, 50, **limit)
    tracker = design.tracker(0.0)
    for source in (design, tracker):
        with taking_over():
            found = imsynth.tracking_response(source, gradient, 0.0, 50, **limit)
        np.testing.assert_allclose(found.iterates, expected.iterates)
        assert found.rate == design.descent.rate
    assert len(tracker.state) == 2
    assert imsynth.tracking_response(design, gradient, 0.0, 50).rate == design.rate


def test_a_replay_runs_it(quiet):
    record = 2 * np.sin(0.1 * np.arange(200))
    with taking_over() as caught:
        found = imsynth.replay(quiet, record, constraint=BOUNDS)
    assert len(caught) == 1
    assert found.error == imsynth.replay(quiet.descent, record, constraint=BOUNDS).error
    assert imsynth.replay(quiet, record).error != imsynth.replay(quiet.descent, record).error


def test_it_is_what_is_exported(design, tmp_path):
    with taking_over():
        found = design.export_c(tmp_path / "found", constraint=BOUNDS)
    expected = design.descent.export_c(tmp_path / "expected", constraint=BOUNDS)
    assert [f.read_text() for f in found.files] == [f.read_text() for f in expected.files]
    assert design.export_c(tmp_path / "free").certificate.algorithm.nstates == design.order


def test_it_is_saved_and_pickled(design, tmp_path):
    design.save(tmp_path / "design.json")
    for copy in (imsynth.load(tmp_path / "design.json"), pickle.loads(pickle.dumps(design))):
        assert (copy.descent.rate, copy.descent.route) == (design.rate, design.descent.route)
        np.testing.assert_array_equal(copy.descent.algorithm.B, design.descent.algorithm.B)


def test_a_false_rate_for_it_is_neither_loaded_nor_saved(quiet, tmp_path):
    path = tmp_path / "design.json"
    quiet.save(path)
    document = json.loads(path.read_text())
    document["descent"]["rate"] = 0.85
    path.write_text(json.dumps(document))
    with pytest.raises(imsynth.FileFormatError, match="the certificate does not verify"):
        imsynth.load(path)
    false = dataclasses.replace(quiet.descent.certificate, rate=0.85)
    descent = dataclasses.replace(quiet.descent, certificate=false)
    with pytest.raises(imsynth.ImsynthError, match="no longer verifies"):
        dataclasses.replace(quiet, descent=descent).save(path)


def test_a_system_that_is_refused_leaves_the_momentum(quiet):
    tracker = quiet.tracker(0.0)
    with pytest.raises(ValueError, match="dt"):
        tracker.system(lambda k: BOUNDS, dt=-1)
    assert tracker.system().nstates == 2

"""A matrix controller runs online as any design does."""

import control
import numpy as np
import pytest
import scipy.optimize

import imsynth

from ..helpers import COUPLED, matrix_design

HESSIAN = np.array([[1.0, 0.15], [0.15, 1.05]])
TARGET = np.array([2.0, -0.3])
KINDS = pytest.mark.parametrize("kind", ["optimizer", "recovery"])


def run(tracker, steps, applied=lambda k: None, lost=(), state=(0, 0)):
    """The commands on a quadratic, behind the coupled plant."""
    path = []
    for k in range(steps):
        other = applied(k)
        path.append(tracker.z if other is None else other)
        tracker.step(None if k in lost else COUPLED.C @ state, applied=other)
        state = COUPLED.A @ state + COUPLED.B @ HESSIAN @ (path[-1] - TARGET)
    return np.array(path)


@KINDS
def test_with_no_limit_it_is_the_linear_algorithm(kind):
    design = matrix_design(kind)
    gradients = np.random.default_rng(0).normal(size=(40, 2))
    tracker = design.tracker([1, -2])
    linear = control.forced_response(design.algorithm, U=gradients.T, X0=tracker.state).outputs.T
    np.testing.assert_allclose([[1, -2], *map(tracker.step, gradients[:-1])], linear, atol=1e-9)


def test_the_default_rests_on_the_constrained_minimizer_and_recovery_need_not():
    root = np.linalg.cholesky(HESSIAN).T
    best = scipy.optimize.lsq_linear(root, root @ TARGET, (-1, 1), method="bvls").x
    ends = [
        run(matrix_design(k).tracker([0, 0], (-1, 1)), 900)[-1] for k in ("optimizer", "recovery")
    ]
    np.testing.assert_allclose(ends[0], best, atol=1e-7)
    assert np.abs(ends[1] - best).max() > 1e-3


def test_recovery_follows_its_equations():
    design = matrix_design("recovery")
    G, model, F = design.algorithm, design.certificate.channel, design.certificate.recovery
    tracker, x, xi = design.tracker([0, 0], (-0.4, 0.6)), np.zeros(G.nstates), np.zeros(F.shape[1])
    for w in np.random.default_rng(0).normal(size=(60, 2)):
        z = np.clip(G.C @ x + F @ xi, -0.4, 0.6)
        np.testing.assert_allclose(tracker.z, z, atol=1e-9)
        withheld = z - G.C @ x
        x = G.A @ x + G.B @ (w - 1.025 * (model.C @ xi + model.D @ withheld))
        xi = model.A @ xi + model.B @ withheld
        tracker.step(w)


@KINDS
def test_it_coasts_over_lost_samples_and_takes_over_from_another_controller(kind):
    design = matrix_design(kind)
    coasting = run(design.tracker([0, 0]), 700, lost=range(600, 620))
    np.testing.assert_allclose(coasting[599:], np.tile(TARGET, (101, 1)), atol=1e-4)
    manual = TARGET + 0.5
    path = run(design.tracker([30, 30]), 1200, lambda k: manual if k < 600 else None)
    assert np.abs(path[600:] - TARGET).max() < 5
    np.testing.assert_allclose(path[-1], TARGET, atol=1e-4)


@KINDS
def test_a_saved_design_resumes_a_snapshot_to_the_bit(kind, tmp_path):
    design, gradients = matrix_design(kind), np.random.default_rng(0).normal(size=(20, 2))
    first = design.tracker([0, 0], (-0.3, 0.3))
    for w in gradients:
        first.step(w)
    design.save(tmp_path / "design.json")
    first.save(tmp_path / "state.npz")
    loaded = imsynth.load(tmp_path / "design.json")
    second = imsynth.Tracker.resume(loaded, tmp_path / "state.npz")
    assert all(np.array_equal(first.step(w / 9), second.step(w / 9)) for w in gradients)
    assert str(loaded) == str(design)


def test_its_system_runs_as_it_does():
    tracker = matrix_design("recovery").tracker([0, 0], (-0.3, 0.3))
    gradients = np.random.default_rng(0).normal(size=(20, 2))
    system, start = tracker.system(), tracker.system_state
    outputs = control.input_output_response(system, np.arange(20), gradients.T, start).outputs
    np.testing.assert_allclose(outputs.T[1:], [tracker.step(w) for w in gradients[:-1]])


def test_z_needs_an_entry_for_each_output():
    with pytest.raises(ValueError, match="z0 needs 2 entries"):
        matrix_design().tracker(np.zeros(4))


def test_limits_behind_another_plant_have_no_guarantee():
    record = np.zeros((20, 2))
    imsynth.replay(matrix_design(), record, 1.02 * COUPLED, (-1, 1))
    with pytest.warns(imsynth.ImsynthWarning) as caught:
        imsynth.replay(matrix_design(), record, 4 * COUPLED, (-1, 1))
    assert "does not meet the certificate's condition" in str(caught[0].message)

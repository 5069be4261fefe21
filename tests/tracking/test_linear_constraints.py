"""The forms in which linear constraints are given, and what is refused."""

import control
import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import imsynth
from imsynth import Tracker

DESCENT = imsynth.analyze(imsynth.gradient_descent(1, 3), 1, 3)
SUM = LinearConstraint([1, 1, 1], 1, 1)
V = [2.0, 1.0, -3.0]


@pytest.mark.parametrize(
    ("constraint", "z"),
    [
        (SUM, [7 / 3, 4 / 3, -8 / 3]),
        ([SUM], [7 / 3, 4 / 3, -8 / 3]),
        (LinearConstraint(scipy.sparse.csr_array([[1, 1, 1]]), 1), [7 / 3, 4 / 3, -8 / 3]),
        (LinearConstraint([1, 1, 1], ub=1), V),
        (LinearConstraint(np.zeros((0, 3))), V),
        ([SUM, (0, None)], [1, 0, 0]),
        ((Bounds(0, 0.7), SUM), [0.7, 0.3, 0]),
        ([(0, 5), SUM, Bounds(-1, [0.6, 1, 1])], [0.6, 0.4, 0]),
        ([SUM, LinearConstraint([[1, -1, 0], [0, 0, 1]], [0, -1], [0, 9])], [1, 1, -1]),
        ([Bounds(-2, 5), (None, 1.5)], [1.5, 1, -2]),
    ],
)
def test_each_form_gives_the_projection(constraint, z):
    tracker = Tracker(DESCENT, V, constraint)
    np.testing.assert_allclose(tracker.z, z, atol=1e-12)
    assert tracker.constraint is constraint


def test_the_rows_act_on_the_flattened_z_and_the_bounds_on_its_shape():
    first_row = LinearConstraint([1, 1, 0, 0], 4, 4)
    tracker = Tracker(DESCENT, np.zeros((2, 2)), [first_row, ([[0], [1]], None)])
    np.testing.assert_allclose(tracker.z, [[2, 2], [1, 1]])
    assert Tracker(DESCENT, 0.0, LinearConstraint(2, 3)).z == pytest.approx(1.5)


def test_a_later_change_to_the_users_matrix_changes_nothing():
    plane = LinearConstraint(np.ones((1, 3)), 1, 1)
    tracker = Tracker(DESCENT, V, plane)
    plane.A[0, 0] = 5
    assert tracker.step(np.ones(3)).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (LinearConstraint([1, 1], 0), r"each of z's 3 entries, but its matrix has shape \(1, 2\)"),
        (LinearConstraint([1, np.nan, 1], 0), "matrix must be finite"),
        (LinearConstraint(np.eye(2, 3), 1, [2, 0]), r"index \[1\].* above the upper, 0$"),
        (LinearConstraint([1, 1, 1], np.nan), "must not be NaN"),
        ([SUM, (0, 0.3)], "no z meets the constraint"),
        ([Bounds(0, 1), Bounds(2, 3)], "crossed"),
        ([SUM, lambda v, step: v], "a list of those"),
        (NonlinearConstraint(np.sum, 0, 1), "LinearConstraint"),
    ],
)
def test_a_bad_constraint_is_named_and_changes_nothing(constraint, message):
    tracker = Tracker(DESCENT, V, (-1, 1))
    with pytest.raises((ValueError, TypeError), match=message):
        tracker.constraint = constraint
    assert tracker.z.tolist() == [1, 1, -1]


def test_bounds_in_a_list_can_be_in_doubt_too():
    with pytest.warns(imsynth.ConstraintWarning, match=r"read as \(lower, upper\)"):
        Tracker(DESCENT, [0, 0], [LinearConstraint([1, 1]), [(0, 1), (2, 3)]])


def test_a_certificate_with_lags_is_refused():
    design = imsynth.ConvexSynthesizer(1, 10).synthesize(imsynth.ExosystemModel.from_period(6))
    with pytest.raises(ValueError, match="does not cover a constraint"):
        design.tracker(V, SUM)


def test_only_a_snapshot_with_rows_has_a_version_that_older_releases_refuse():
    assert Tracker(DESCENT, V, SUM).snapshot()["version"] == 5
    assert Tracker(DESCENT, V, [Bounds(0, 1)]).snapshot()["version"] == 2


def test_an_equality_that_moves_holds_in_python_control():
    system = Tracker(DESCENT, V).system(lambda k: LinearConstraint([1, 1, 1], k, k))
    outputs = control.input_output_response(system, np.arange(5), np.ones((3, 5))).outputs
    np.testing.assert_allclose(outputs.sum(axis=0), np.arange(5), atol=1e-12)


def test_a_replay_keeps_the_rows_and_draws_the_bounds():
    record = np.sin(0.1 * np.arange(200))[:, None] * [1, 2, -1]
    run = imsynth.replay(DESCENT, record, constraint=[SUM, (-1, 1)], curvature=2)
    np.testing.assert_allclose(run.commands.sum(axis=0), 1)
    assert run.limits.tolist() == [-1, 1]


def test_exported_c_asks_for_the_projection_and_does_not_keep_just_the_bounds(tmp_path):
    DESCENT.export_c(tmp_path, size=3, constraint=[SUM, (-1, 1)])
    assert "servo_prox(" in (tmp_path / "servo.c").read_text()

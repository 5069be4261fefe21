"""The projection on linear limits, against solutions that are known beforehand."""

import numpy as np
import pytest
import scipy.optimize

import imsynth
from imsynth._model.polyhedron import Polyhedron

INF = np.inf


def limits(rows, lower, upper):
    return Polyhedron(*(np.array(part, float) for part in (rows, lower, upper)))


def unit_box(size):
    return Polyhedron.box(-np.ones(size), np.ones(size))


def with_known_projection(rng, angle):
    """A set, a point v and its projection z. It is built from the optimality conditions at z.

    The rows lie in up to three bundles of this angle, and their units span 16 decades.
    """
    size, count, bundles = rng.integers(1, [12, 25, 4])
    rows = rng.normal(size=(bundles, size))[rng.integers(bundles, size=count)]
    rows = np.vstack([rows + angle * rng.normal(size=rows.shape), np.eye(size)])
    z = rng.normal(size=size)
    # A row binds at its upper end, at its lower end, at both or at neither.
    kinds = rng.choice(4, len(rows), p=[0.2, 0.2, 0.05, 0.55])
    below, above = rng.exponential(size=(2, len(rows))) * rng.choice([1, angle, INF], len(rows))
    lower = rows @ z - np.where((kinds == 1) | (kinds == 2), 0, below)
    upper = rows @ z + np.where((kinds == 0) | (kinds == 2), 0, above)
    multipliers = rng.exponential(size=len(rows)) * np.array([1, -1, 1, 0])[kinds]
    multipliers *= rng.random(len(rows)) < 0.8
    units = 10 ** rng.uniform(-8, 8, len(rows))
    return (
        Polyhedron(rows * units[:, None], lower * units, upper * units),
        z + multipliers @ rows,
        z,
    )


@pytest.mark.parametrize(
    ("angle", "error"),
    [(1, 1e-9), (1e-2, 1e-7), (1e-5, 1e-5), (1e-8, 1e-5), (1e-13, 1e-7), (1e-14, 1e-7), (0, 1e-7)],
)
def test_it_finds_the_projection_whatever_the_angles_and_the_units(angle, error):
    rng = np.random.default_rng(0)
    for _ in range(600):
        polyhedron, v, z = with_known_projection(rng, angle)
        np.testing.assert_allclose(polyhedron.nearest(v), z, rtol=0, atol=error)


@pytest.mark.parametrize("angle", [1e-2, 1e-4, 1e-6])
def test_nearly_parallel_equalities_are_all_met(angle):
    rows = np.array([[1, 1, 1], [1, 1 + angle, 1], [1, 1, 1 - angle]])
    z = np.array([3, -2, 1])
    found = Polyhedron(rows, rows @ z, rows @ z).nearest(np.zeros(3))
    np.testing.assert_allclose(found, z, atol=1e-12 / angle)


@pytest.mark.parametrize("conflict", [0, 1e-13, 1e-11, 1e-9, 1e-8, 1e-5, 1])
def test_redundant_equalities_that_disagree_are_met_if_that_is_slight_and_else_empty(conflict):
    rng = np.random.default_rng(0)
    for _ in range(100):
        basis, v = rng.normal(size=(2, 5)), rng.normal(size=5)
        rows = np.vstack([basis, 0.3 * basis[0] - 0.7 * basis[1]])
        levels = np.array([1, -1, 1 + conflict])
        found = Polyhedron(rows, levels, levels).nearest(v)
        if conflict > 1e-7:
            assert found is None
        else:
            best = v + np.linalg.lstsq(basis, levels[:2] - basis @ v)[0]
            np.testing.assert_allclose(found, best, rtol=0, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e9, 1e200])
def test_the_unit_of_z_or_of_a_row_does_not_matter(unit):
    found = limits([[1, 1]], [-INF], [unit]).nearest(unit * np.array([3, 1]))
    np.testing.assert_allclose(found, [1.5 * unit, -0.5 * unit], rtol=1e-12)
    found = limits([[unit, unit]], [-INF], [unit]).nearest(np.array([3.0, 1.0]))
    np.testing.assert_allclose(found, [1.5, -0.5], rtol=1e-12)


def test_a_bound_at_zero_holds_though_it_has_no_size_of_its_own():
    rng = np.random.default_rng(0)
    for _ in range(200):
        row = rng.normal(size=(1, 4))
        pinned = Polyhedron.box(np.array([0, 0, -INF, -INF]), np.array([0, 0, INF, INF]))
        found = pinned.intersected(limits(row, [1], [1])).nearest(np.zeros(4))
        free = row[0] * [0, 0, 1, 1]
        np.testing.assert_allclose(found, free / (free @ free), rtol=1e-9, atol=1e-11)


def test_a_point_of_the_set_is_not_moved():
    v = np.array([0.1, 0.2])
    for polyhedron in (limits([[1, 1], [0, 0]], [0.3, -1], [0.3, 0]), unit_box(2)):
        np.testing.assert_array_equal(polyhedron.nearest(v), v)


@pytest.mark.parametrize(
    "polyhedron",
    [
        limits([[1, 0], [1, 0]], [1, -INF], [INF, 0.9999]),
        limits([[0.1, 0.7], [0.3, 2.1]], [1, 2], [1, 2]),
        limits([[1, 1]], [2.001], [INF]).intersected(unit_box(2)),
        limits([[1, 0], [0, 1], [0, 1]], [1e6, 0.02, -INF], [INF, INF, 0.01]),
        limits([[1, 1], [1, 1 + 1e-14]], [0, 1], [0, 1]),
        limits([[0, 0]], [1e-30], [1]),
        limits([[0, 0]], [-1], [-1e-30]),
    ],
)
def test_an_empty_set_has_no_projection(polyhedron):
    assert polyhedron.nearest(np.zeros(2)) is None


@pytest.mark.parametrize("angle", [1, 1e-5, 0])
@pytest.mark.parametrize("decades", [0, 1, 8])
def test_the_least_violation_is_that_of_bounded_least_squares(angle, decades):
    rng = np.random.default_rng(0)
    for _ in range(40):
        size, count = rng.integers(1, [8, 12])
        rows = rng.normal(size=size) + angle * rng.normal(size=(count, size))
        lower = 2 * rng.normal(size=count)
        units = 10 ** rng.uniform(-decades, decades, count)
        units /= units.max()
        soft = Polyhedron(rows * units[:, None], lower * units, (lower + 1) * units)
        z = unit_box(size).least_violation(rng.normal(size=size), soft)
        # Its variables are z, and for each row the nearest value that is allowed.
        bounds = np.append(-np.ones(size), lower), np.append(np.ones(size), lower + 1)
        matrix = np.hstack([soft.rows, -np.diag(units)])
        best = scipy.optimize.lsq_linear(matrix, np.zeros(count), bounds, "bvls", 1e-15)
        violations = soft.rows @ z - np.clip(soft.rows @ z, soft.lower, soft.upper)
        assert np.linalg.norm(violations) < np.linalg.norm(best.fun) + 1e-5
        assert np.abs(z).max() < 1 + 1e-9


def test_a_conflict_in_one_unit_does_not_cost_the_limits_in_another():
    soft = limits([[1e6, 0, 0], [2e6, 0, 0], [1e-6, 1e-6, 0]], [1e6, -INF, -INF], [INF, 0, -3e-7])
    z = unit_box(3).least_violation(np.full(3, 0.7), soft)
    np.testing.assert_allclose(z, [0.2, -0.5, 0.7], atol=1e-7)


def test_a_limit_that_z_hardly_moves_does_not_cost_the_others():
    soft = limits([[1], [1e-6], [0]], [-INF, 0.1, 5], [0.3, INF, 6])
    assert unit_box(1).least_violation(np.zeros(1), soft) == pytest.approx(0.3, abs=1e-6)


def test_a_violation_far_out_of_reach_keeps_the_set_itself():
    hard = limits([[1, 2, 0]], [0.5], [0.5]).intersected(unit_box(3))
    z = hard.least_violation(np.full(3, 0.3), limits([[1, 1, 0]], [1e5], [INF]))
    np.testing.assert_allclose(z, [1, -0.25, 0.3], atol=1e-7)


def test_many_violations_far_out_of_reach_leave_z_in_its_box():
    rng = np.random.default_rng(0)
    for _ in range(30):
        levels = 1e6 * rng.normal(size=8)
        soft = Polyhedron(rng.normal(size=(8, 5)), levels, levels)
        z = unit_box(5).least_violation(rng.normal(size=5), soft)
        np.testing.assert_allclose(z, np.sign(levels @ soft.rows), atol=1e-6)


def test_a_failure_of_the_solver_is_not_taken_for_an_empty_set(monkeypatch):
    def failing(*args, **options):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(scipy.optimize, "nnls", failing)
    with pytest.raises(imsynth.SolverError, match="projection on the linear limits"):
        unit_box(1).nearest(np.array([2.0]))


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "error"), [(1e-5, 1e-5), (1e-8, 1e-5), (0, 1e-7)])
def test_it_finds_the_projection_where_rounding_misleads_the_solver(angle, error):
    """Which few problems those are depends on the processor, so there are many."""
    rng = np.random.default_rng(0)
    for _ in range(6000):
        polyhedron, v, z = with_known_projection(rng, angle)
        np.testing.assert_allclose(polyhedron.nearest(v), z, rtol=0, atol=error)


def test_an_answer_that_belies_its_residual_is_not_used(monkeypatch):
    monkeypatch.setattr(scipy.optimize, "nnls", lambda A, *_, **__: (np.eye(A.shape[1])[0], 0.1))
    found = limits([[1, 0], [1, 1]], [1, 5], [INF, INF]).nearest(np.zeros(2))
    np.testing.assert_allclose(found, [2.5, 2.5])

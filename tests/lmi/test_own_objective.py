"""Constraints and objectives that a user adds to the LMIs."""

import numpy as np
import picos
import pytest
import scipy.optimize

from imsynth import ExosystemModel, InternalModelPlant, lmi

CONSTANT = ExosystemModel.from_period(1)
PLANT = InternalModelPlant.from_harmonics([0, 0.5])
BUILDERS = [lmi.synthesis_lmi, lmi.interpolation_lmi]


def least_weight(kappa, rate):
    """For a constant, the 2 by 2 Pick matrix is singular where kappa psi meets this bound."""
    return scipy.optimize.brentq(
        lambda h: kappa * (1 - h * rate**2) - (1 + rate) / (1 - rate), 0, 1
    )


def lightest(build, rate=0.75, **options):
    problem = build(CONSTANT, 2, 20, rate, 1)
    problem.problem.set_objective("min", problem.unknowns["weights"])
    return problem, lmi.solve(problem, **options)


@pytest.mark.parametrize("build", BUILDERS)
def test_the_objective_is_reached_and_the_inequalities_stay_strict(build):
    problem, outcome = lightest(build)
    assert outcome.status is lmi.Status.FEASIBLE
    assert least_weight(10, 0.75) < outcome.weights[0] < least_weight(10, 0.75) + 1e-3
    assert problem.problem.value == pytest.approx(outcome.weights[0])
    assert min(np.linalg.eigvalsh(block.np2d)[0] for block in problem.blocks) > 0


@pytest.mark.parametrize("strictness", [1e-2, 0.5])
def test_a_part_of_the_largest_margin_is_kept(strictness):
    largest = lmi.solve(lmi.interpolation_lmi(CONSTANT, 2, 20, 0.75, 1)).margin
    outcome = lightest(lmi.interpolation_lmi, strictness=strictness)[1]
    assert outcome.margin == pytest.approx(strictness * largest, rel=1e-4)


def test_the_margin_stays_above_the_solvers_error():
    outcome = lightest(lmi.interpolation_lmi, strictness=1e-15)[1]
    assert outcome.margin == pytest.approx(1e-6, rel=0.05)


def test_a_margin_below_that_is_halved():
    rate = 1 - 10**-0.5 + 2e-7
    largest = lmi.solve(lmi.interpolation_lmi(CONSTANT, 2, 20, rate, 1)).margin
    assert largest < 1e-6
    assert lightest(lmi.interpolation_lmi, rate)[1].margin == pytest.approx(largest / 2, rel=0.05)


def test_the_users_problem_is_left_as_it_was():
    problem, first = lightest(lmi.synthesis_lmi)
    count = len(lmi.synthesis_lmi(CONSTANT, 2, 20, 0.75, 1).problem.constraints)
    assert (len(problem.problem.constraints), problem.problem.objective.direction) == (count, "min")
    assert lmi.solve(problem).weights == pytest.approx(first.weights)


def test_the_user_may_add_a_variable():
    problem = lmi.synthesis_lmi(PLANT, 1, 10, 0.95, 2)
    least = picos.RealVariable("least")
    problem.problem.add_constraint(problem.unknowns["weights"] >= least)
    problem.problem.set_objective("max", least)
    outcome = lmi.solve(problem)
    assert outcome.margin > 0
    assert outcome.weights == pytest.approx([0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("build", BUILDERS)
def test_an_objective_does_not_hide_infeasibility(build):
    assert lightest(build, 0.6)[1].status is lmi.Status.INFEASIBLE


@pytest.mark.parametrize("objective", [picos.trace, abs])
def test_an_objective_that_is_unbounded_or_not_convex_is_named(objective):
    problem = lmi.synthesis_lmi(PLANT, 1, 10, 0.95, 1)
    problem.problem.set_objective("max", objective(problem.unknowns["X"]))
    outcome = lmi.solve(problem)
    assert outcome.status is lmi.Status.NOT_SOLVED
    assert "must be convex and bounded" in outcome.detail


def test_a_stall_is_not_passed_off_as_the_optimum(stall_after):
    stall_after(2)
    assert lmi.solve(lmi.interpolation_lmi(CONSTANT, 2, 20, 0.95, 1)).status is lmi.Status.FEASIBLE
    outcome = lightest(lmi.interpolation_lmi, 0.95)[1]
    assert "was not optimized" in outcome.detail


def test_a_stall_outside_the_users_constraints_is_not_feasible(stall_after):
    problem = lmi.interpolation_lmi(PLANT, 1, 10, 0.95, 1)
    problem.problem.add_constraint(problem.unknowns["weights"] >= 1.01)
    stall_after(1)
    assert lmi.solve(problem).status is lmi.Status.NOT_SOLVED


def test_a_problem_made_by_hand_is_solved_as_it_is():
    x = picos.RealVariable("x")
    own = picos.Problem()
    own.add_constraint(x <= 2)
    own.set_objective("max", x)
    assert lmi.solve(lmi.MarginProblem(own, (x,), {"x": x})).margin == pytest.approx(2)


@pytest.mark.parametrize("strictness", [0, 1])
def test_the_strictness_is_a_fraction(strictness):
    with pytest.raises(ValueError, match="strictness"):
        lightest(lmi.interpolation_lmi, strictness=strictness)

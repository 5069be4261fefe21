"""Solve a margin problem, and judge what the answer is worth."""

import enum
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.checks import Array, Solver
from ..._base.errors import SolverError
from ..._base.progress import advance, watched
from .availability import resolve_solver
from .isolation import isolated
from .problem import (
    MarginProblem,
    for_the_margin,
    has_own_objective,
    meets_side_constraints,
    with_margin,
)

_MAX_ITERATIONS = 60
# A tolerance, and CVXOPT's way to solve its linear systems: the fast one, then the careful one.
_ATTEMPTS = ((1e-9, "chol"), (1e-9, "ldl"), (1e-6, "ldl"))
# Infeasibility must hold for unknowns this many times as large as those that the solver reached.
_REACH = 10
# A smaller margin can vanish in the error of a solve.
_LEAST_MARGIN = 1e-6
# When MOSEK stalls, it multiplies its tolerances by this parameter, and still reports an optimum.
_NEAR_REL = "MSK_DPAR_INTPNT_CO_TOL_NEAR_REL"
_DEFAULT_NEAR_REL = 1000.0


class Status(enum.Enum):
    """What is known about a strict feasibility problem after a solve."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    NOT_SOLVED = "not solved"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a solve.

    Attributes
    ----------
    status : Status
        FEASIBLE only if the eigenvalues at the returned point are positive, and INFEASIBLE only
        if the solver's bound on the margin is negative by more than its residual can explain.
    margin : float
        The least of those eigenvalues, or NaN without a point.
    values : dict
        The unknowns at that point, by name.
    detail : str
        Why the problem was not solved.
    solver : str or None
        The solver that found a feasible point.
    """

    status: Status
    margin: float = math.nan
    values: dict[str, Array] = field(default_factory=dict)
    detail: str = ""
    solver: Solver | None = None

    def require_solved(self) -> "Outcome":
        """Return the outcome, or raise `SolverError` if the problem was not solved."""
        if self.status is Status.NOT_SOLVED:
            raise SolverError(f"{self.detail}; this says nothing about feasibility")
        return self

    @property
    def weights(self) -> Array:
        """The multiplier's weights, moved exactly into the simplex."""
        weights = np.maximum(self.values.get("weights", np.zeros(0)).ravel(), 0)
        return weights / max(1.0, weights.sum())


@watched("solving")
def solve(
    problem: MarginProblem,
    solver: Solver = "auto",
    *,
    strictness: float = 1e-3,
    hopeless: float = -math.inf,
    progress: bool = True,
) -> Outcome:
    """Solve a problem from any of the builders, in a bounded number of iterations.

    It maximizes the margin by which the strict inequalities hold. If you have set an objective of
    your own, a second solve then optimizes that, and keeps a part of the margin.

    Parameters
    ----------
    problem : MarginProblem
        From a builder, with any constraints and objective that you have added.
    solver : {"auto", "mosek", "cvxopt"}
        "auto" takes MOSEK if it is licensed. CVXOPT takes over if it is not, or if MOSEK fails.
    strictness : float
        With an objective of your own, the fraction of the largest margin that is kept. It is raised
        where so small a margin would be lost in the solver's error.
    hopeless : float
        A solver that stalls is asked again with safer settings, unless its margin was below this.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    Outcome
        It keeps feasible, infeasible and not solved apart. If your objective is unbounded, or its
        optimum was not reached, the problem is not solved.

    See Also
    --------
    to_design : Turn the outcome into a verified design.
    """
    strictness = checks.fraction("strictness", strictness)
    chosen = resolve_solver(solver)
    outcome = _solve_with(problem, chosen, strictness, hopeless)
    if outcome.status is Status.NOT_SOLVED and solver == "auto" and chosen == "mosek":
        return _solve_with(problem, "cvxopt", strictness, hopeless)
    return outcome


def _solve_with(
    problem: MarginProblem, solver: Solver, strictness: float, hopeless: float
) -> Outcome:
    if not has_own_objective(problem):
        return _settle(problem, solver, hopeless)[0]
    widest = _settle(for_the_margin(problem), solver, hopeless)[0]
    if widest.status is not Status.FEASIBLE:
        return widest
    largest = min(widest.margin, 1)
    strict = with_margin(problem, max(strictness * largest, min(_LEAST_MARGIN, largest / 2)))
    for tolerance, factorization in _ATTEMPTS:
        outcome, converged = _attempt(strict, solver, tolerance, factorization)
        if converged and outcome.status is Status.FEASIBLE:
            return outcome
    detail = outcome.detail or f"{solver.upper()} did not converge"
    return Outcome(
        Status.NOT_SOLVED,
        detail=f"the LMIs are feasible, but your objective, which must be convex and bounded, was "
        f"not optimized: {detail}",
    )


def maximize(problem: MarginProblem, solver: Solver) -> Outcome:
    """The point of largest margin, even if that is too near zero for its sign to be known."""
    outcome, converged = _settle(problem, solver, -math.inf)
    return outcome if converged else outcome.require_solved()


def _settle(problem: MarginProblem, solver: Solver, hopeless: float) -> tuple[Outcome, bool]:
    """The first outcome that another attempt would not improve, and whether it converged."""
    for tolerance, factorization in _ATTEMPTS:
        outcome, converged = _attempt(problem, solver, tolerance, factorization)
        if converged or outcome.status is not Status.NOT_SOLVED or outcome.margin < hopeless:
            break
    return outcome, converged


def _attempt(
    problem: MarginProblem, solver: Solver, tolerance: float, factorization: str
) -> tuple[Outcome, bool]:
    advance("solving an LMI")
    variables = problem.problem.variables.values()
    for variable in variables:
        variable.value = None
    try:
        with isolated(solver), np.errstate(all="ignore"):
            solution = problem.problem.solve(**_options(solver, tolerance, factorization))
    except Exception as error:  # Solvers raise anything from ArithmeticError to their own types.
        detail = f"{solver.upper()} broke down ({type(error).__name__}: {error})"
        return Outcome(Status.NOT_SOLVED, detail=detail), False
    # The margin is free, so only constraints that the caller added can leave no point at all.
    if solution.problemStatus == "infeasible" and tolerance == _ATTEMPTS[0][0]:
        return Outcome(Status.INFEASIBLE), False
    stalled = f"{solver.upper()} did not converge (status: {solution.problemStatus})"
    if solution.problemStatus == "unbounded" or not all(each.valued for each in variables):
        return Outcome(Status.NOT_SOLVED, detail=stalled), False
    blocks = [_value(block) for block in problem.blocks]
    if not all(np.isfinite(block).all() for block in blocks):
        return Outcome(Status.NOT_SOLVED, detail=stalled), False
    margin = min(float((b if b.shape[1] == 1 else np.linalg.eigvalsh(b)).min()) for b in blocks)
    values = {name: _value(value) for name, value in problem.unknowns.items()}
    converged = solution.problemStatus == "feasible"
    # Where a solver stalls, its point need not meet the equalities or the caller's constraints.
    if margin > 0 and not (converged or meets_side_constraints(problem, _LEAST_MARGIN)):
        return Outcome(Status.NOT_SOLVED, detail=stalled), False
    if margin > 0:
        return Outcome(Status.FEASIBLE, margin, values, solver=solver), converged
    size = math.hypot(1, *(np.linalg.norm(_value(variable)) for variable in variables))
    if _margin_bound(solution, margin, size, tolerance * _near_rel(problem)) < 0:
        return Outcome(Status.INFEASIBLE, margin, values), converged
    unsure = f"{solver.upper()} reached the margin {margin:.2g}, which is within its own error"
    return Outcome(Status.NOT_SOLVED, margin, values, unsure if converged else stalled), converged


def _near_rel(problem: MarginProblem) -> float:
    """The factor by which MOSEK may miss its tolerances. PICOS takes its name in either case."""
    given = {name.upper(): value for name, value in problem.problem.options.mosek_params.items()}
    return float(given.get(_NEAR_REL, _DEFAULT_NEAR_REL))


def _margin_bound(solution: Any, margin: float, size: float, tolerance: float) -> float:
    """An upper bound on the best margin, by weak duality.

    A dual point with the residual r bounds the margin at x by its objective plus r |x|. CVXOPT
    reports both, even when it stalls. Of MOSEK we know only that it met the `tolerance`.
    """
    if report := solution.info.get("cvxopt_sol"):
        return -report["dual objective"] + _REACH * size * report["dual infeasibility"]
    if solution.problemStatus == "feasible":
        return margin + _REACH * size * 10 * tolerance
    return math.inf


def _options(solver: Solver, tolerance: float, factorization: str) -> dict[str, Any]:
    # CVXOPT reads the relative feasibility tolerances, and MOSEK the absolute ones.
    kind = "abs" if solver == "mosek" else "rel"
    return {
        "solver": solver,
        "primals": None,
        "duals": False,
        "verbosity": 0,
        "cvxopt_kktsolver": factorization,
        "max_iterations": _MAX_ITERATIONS,
        "abs_ipm_opt_tol": tolerance,
        "rel_ipm_opt_tol": 10 * tolerance,
        f"{kind}_prim_fsb_tol": 10 * tolerance,
        f"{kind}_dual_fsb_tol": 10 * tolerance,
    }


def _value(expression: Any) -> Array:
    return np.asarray(expression.np2d, float)

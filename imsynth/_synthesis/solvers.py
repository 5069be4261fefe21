"""The solver layer: the shape of a problem, the choice of solver, and what an answer is worth.

PICOS is imported on first use, which keeps ``import imsynth`` light.
"""

import contextlib
import enum
import functools
import importlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from .._base import checks
from .._base.checks import SOLVERS, Array, Solver
from .._base.errors import SolverError
from .._base.progress import advance, watched

Value = TypeVar("Value")

# PICOS passes options to CVXOPT through a global, so two threads must not solve at once.
_LOCK = threading.RLock()

if TYPE_CHECKING:
    import picos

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


def available_solvers() -> list[Solver]:
    """Return the solvers that can really solve here, the preferred one first.

    MOSEK is listed only with a licence.

    Returns
    -------
    list of str
        Each name is a value for ``solver=``.

    Examples
    --------
    >>> from imsynth import available_solvers
    >>> "cvxopt" in available_solvers()
    True
    """
    return [name for name in SOLVERS[1:] if _obstacle(name) is None]


def resolve_solver(name: Solver) -> Solver:
    """Return the solver to use. One that was asked for by name is never swapped."""
    if checks.choice("solver", name, SOLVERS) == "auto":
        name = "mosek" if _obstacle("mosek") is None else "cvxopt"
    if obstacle := _obstacle(name):
        raise SolverError(obstacle)
    return name


def with_solver(name: Solver, job: Callable[[Solver], Value]) -> Value:
    """Run a job on the solver to use. Under "auto", CVXOPT takes over if MOSEK fails."""
    solver = resolve_solver(name)
    try:
        return job(solver)
    except SolverError:
        if (name, solver) != ("auto", "mosek"):
            raise
    return job(resolve_solver("cvxopt"))


@functools.cache
def _obstacle(name: str) -> str | None:
    """Why a solver cannot be used, probed once."""
    missing = f"{name.upper()} is not installed: run 'pip install {name}', or use solver='auto'"
    try:
        package = importlib.import_module(name)
    except Exception as error:  # A broken install raises whatever its libraries do.
        return missing if isinstance(error, ModuleNotFoundError) else f"{missing} ({error})"
    # Any folder imports as an empty package, and MOSEK keeps its licence in one of its own name.
    if not hasattr(package, "Env" if name == "mosek" else "matrix"):
        return missing
    if name == "mosek":
        try:
            with package.Env() as environment:
                # PTS is the base system. An LMI also needs PTON, the nonlinear extension.
                environment.checkoutlicense(package.feature.pts)
                environment.checkoutlicense(package.feature.pton)
        except package.Error as error:
            return (
                f"MOSEK is installed but has no valid license for the features PTS and PTON "
                f"({error.errno}): install one, or use solver='auto' or 'cvxopt'"
            )
    return None


@contextlib.contextmanager
def isolated(solver: str = "cvxopt") -> Iterator[None]:
    """Let PICOS see its own defaults and one solver, and put back all that it changes."""
    import cvxopt.solvers
    import picos

    ours = {
        "SOLVER_WHITELIST": [solver],
        "SOLVER_BLACKLIST": [],
        "NONFREE_SOLVERS": True,
        "LICENSE_WARNINGS": False,
        "RETURN_SOLUTION": True,
        "RELATIVE_HERMITIANNESS_TOLERANCE": 1e-10,
    }
    with _LOCK:
        settings = {name: getattr(picos.settings, name) for name in ours}
        options = dict(cvxopt.solvers.options)
        try:
            vars(picos.settings).update(ours)
            yield
        finally:
            vars(picos.settings).update(settings)
            cvxopt.solvers.options.clear()
            cvxopt.solvers.options.update(options)


@dataclass(frozen=True, eq=False)
class MarginProblem:
    """A strict feasibility problem, posed as maximizing a common margin t <= 1.

    Attributes
    ----------
    problem : picos.Problem
        It names no solver. You may add constraints to it, and set an objective of your own.
    blocks : tuple
        The expressions that must be positive: a square one definite, a column entry by entry.
    unknowns : dict
        The expressions whose values are reported, by name.
    t : picos.RealVariable, optional
        The margin.
    """

    problem: "picos.Problem"
    blocks: tuple["picos.expressions.Expression", ...]
    unknowns: dict[str, "picos.expressions.Expression"]
    t: "picos.RealVariable | None" = None


@isolated()
def margin_problem(
    blocks: Sequence[Any],
    unknowns: dict[str, Any],
    constraints: Sequence[Any] = (),
    metric: Array | None = None,
) -> MarginProblem:
    """Maximize t such that each block is at least t times `metric`, by default the identity.

    An unknown named "weights" is kept in the simplex.
    """
    import picos

    problem = picos.Problem()
    t = picos.RealVariable("t")
    for block in blocks:
        rows, columns = block.shape
        if columns == 1:
            problem.add_constraint(block >= t)
        else:
            problem.add_constraint(block >> t * const(np.eye(rows) if metric is None else metric))
    if "weights" in unknowns:
        weights = unknowns["weights"]
        constraints = [*constraints, weights >= 0, picos.sum(weights) <= 1]
    for constraint in (*constraints, t <= 1):
        problem.add_constraint(constraint)
    problem.set_objective("max", t)
    return MarginProblem(problem, tuple(blocks), unknowns, t)


def has_own_objective(problem: MarginProblem) -> bool:
    """Whether the caller has set an objective in place of the margin."""
    objective = problem.problem.objective
    is_margin = objective.direction == "max" and objective.function is problem.t
    return problem.t is not None and not is_margin


def for_the_margin(problem: MarginProblem) -> MarginProblem:
    """A copy with the same variables and constraints, whose objective is the margin."""
    copy = problem.problem.clone()
    copy.set_objective("max", problem.t)
    return replace(problem, problem=copy)


def with_margin(problem: MarginProblem, least: float) -> MarginProblem:
    """A copy with the same variables and objective, whose margin is at least this."""
    copy = problem.problem.clone()
    copy.add_constraint(cast(Any, problem.t) >= least)
    return replace(problem, problem=copy)


def meets_side_constraints(problem: MarginProblem, tolerance: float) -> bool:
    """Whether the variables' values meet every constraint that the margin is not part of."""
    import picos

    rest = picos.Problem()
    for constraint in problem.problem.constraints.values():
        if problem.t is not None and problem.t not in constraint.variables:
            rest.add_constraint(constraint)
    return bool(rest.check_current_value_feasibility(tolerance)[0])


def const(matrix: Array) -> Any:
    """A PICOS constant; a NumPy operand on the left would broadcast instead."""
    import picos

    return picos.Constant(np.ascontiguousarray(matrix, float))


def unknown(name: str, shape: tuple[int, int]) -> Any:
    """A real matrix of unknowns."""
    import picos

    return picos.RealVariable(name, shape)


def symmetric_unknown(name: str, size: int) -> Any:
    """A symmetric matrix of unknowns."""
    import picos

    return picos.SymmetricVariable(name, size)


def block_matrix(rows: list[list[Any]]) -> Any:
    """The expression with these blocks."""
    import picos

    return picos.block(rows)


def weighted_sum(terms: Sequence[Array]) -> tuple[Any, dict[str, Any]]:
    """Return terms[0] - sum(h[j] * terms[j + 1]), and the unknown weights h if there are any."""
    if len(terms) == 1:
        return const(terms[0]), {}
    weights = unknown("weights", (len(terms) - 1, 1))
    columns = np.stack([term.ravel(order="F") for term in terms[1:]], axis=1)
    total = const(terms[0]) - (const(columns) * weights).reshaped(terms[0].shape)
    return total, {"weights": weights}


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

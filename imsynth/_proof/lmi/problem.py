"""The one shape of problem that builders hand to the solver layer.

PICOS is imported on first use, which keeps ``import imsynth`` light.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._base.checks import Array
from .isolation import isolated

if TYPE_CHECKING:
    import picos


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

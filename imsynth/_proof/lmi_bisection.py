"""Bisection on the paper's LMIs, for synthesis and analysis alike."""

from collections.abc import Callable, Sequence

import numpy as np

from .._base import checks
from .._base.checks import Array, Solver
from .._base.errors import AccuracyWarning, ImsynthError, SolverError, warn
from .._model.multiplier import ZamesFalbMultiplier, to_coefficients, to_weights
from .lmi.paper import filters_for
from .lmi.problem import MarginProblem
from .lmi.solver import Outcome, Status, solve
from .rates import allowance, bisect, least_admissible_rate, relaxed, slowed

Builder = Callable[[float, list[Array]], MarginProblem]
# The best margin is approached only as X grows without bound, so solvers stall near it.
_HOPELESS = -3e-4


def check_size(states: int) -> None:
    """Refuse LMIs whose solves would each take minutes."""
    if states > checks.MAX_KYP_STATES:
        raise ValueError(
            f"formulation='kyp' would need {states} states, above its limit of "
            f"{checks.MAX_KYP_STATES}; use formulation='pick', or a shorter multiplier"
        )


def bisect_lmi(
    build: Builder,
    multiplier: ZamesFalbMultiplier,
    bracket: tuple[float, float],
    solver: Solver,
    tol: float,
) -> tuple[float, Array] | None:
    """The least rate at which the problem was shown feasible, and the weights there.

    A rate whose problem was not solved is passed over, never taken as infeasible.
    None means that the solver showed even the slowest rate tried to be infeasible.
    """
    outcomes: dict[float, Outcome] = {}

    def feasible(rate: float) -> bool:
        outcomes[rate] = solve(
            build(rate, filters_for(multiplier, rate)), solver, hopeless=_HOPELESS
        )
        return outcomes[rate].status is Status.FEASIBLE

    low = least_admissible_rate(multiplier, bracket[0])
    high = max(low, bracket[1])
    high += 0.2 * allowance(high, tol)
    steps = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 3.2]
    while not (reached := feasible(high)) and steps:
        low, high = high, slowed(high, steps.pop(0))
    if outcomes[high].status is Status.NOT_SOLVED:
        raise SolverError(
            f"{outcomes[high].detail}; the paper's LMIs may be ill conditioned here, "
            "so use formulation='pick'"
        )
    if not reached:
        return None
    rate = bisect(feasible, low, high, tol)
    fixed = multiplier.coefficients
    return rate, outcomes[rate].weights if fixed is None else to_weights(
        multiplier.lags, fixed, rate
    )


def pruned_by_lmi(
    build: Builder, lags: Sequence[int], rate: float, weights: Array, solver: Solver, tol: float
) -> tuple[float, Array]:
    """`relaxed`, with each set of weights judged by the LMI."""

    def holds(rate: float, weights: Array) -> bool:
        problem = build(rate, [to_coefficients(lags, weights, rate)])
        return solve(problem, solver, hopeless=_HOPELESS).status is Status.FEASIBLE

    return relaxed(holds, lags, rate, weights, tol)


def compare(rate: float, reference: Callable[[], float], tol: float) -> None:
    """Warn if the paper's LMIs stopped short of the default formulation's optimum.

    This is only a second opinion, so it is dropped if the default formulation fails.
    """
    try:
        optimum = reference()
    except (ImsynthError, np.linalg.LinAlgError):
        return
    if rate - optimum > 3 * allowance(optimum, tol):
        found = (
            f"their rate {rate:.8g} is certified but is" if rate < 1 else "they show no rate, and"
        )
        warn(
            f"the paper's LMIs are ill conditioned here: {found} not the optimum, {optimum:.8g}; "
            "use formulation='pick'",
            AccuracyWarning,
        )

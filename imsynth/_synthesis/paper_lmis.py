"""The three LMIs of Van Scoy and Bianchin (2026) as PICOS problems, and bisection on their rate.

Each takes bare matrices, so it can be posed in any coordinates, and fixes lambda_0 = 1.

The gradient w at the point z gives p = L z - w and q = w - mu z, and the multiplier gives
r = psi p. In every system here the filter's states come first.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .._base import checks
from .._base.angles import upper_poles
from .._base.cascade import cascade
from .._base.checks import Array, Solver
from .._base.errors import AccuracyWarning, ImsynthError, SolverError, warn
from .._base.systems import Matrices, symmetric
from .._certificate.dissipation import Dissipation, gradient_block, sector_shifted
from .._model.multiplier import ZamesFalbMultiplier, to_coefficients, to_weights
from .._model.plant import InternalModelPlant, channel_of
from .._proof.rates import allowance, bisect, least_admissible_rate, relaxed, slowed
from .._proof.storage import input_normal_basis, scatter
from .solvers import (
    MarginProblem,
    Outcome,
    Status,
    block_matrix,
    const,
    margin_problem,
    solve,
    symmetric_unknown,
    unknown,
    weighted_sum,
)

Filters = Sequence[Array]
_SHRINK = 1e-3

Builder = Callable[[float, list[Array]], MarginProblem]
# The best margin is approached only as X grows without bound, so solvers stall near it.
_HOPELESS = -3e-4


def filters_for(multiplier: ZamesFalbMultiplier, rate: float) -> list[Array]:
    """Coefficient vectors f0, f1, ... such that lambda = f0 - sum(h[j] * fj)."""
    if multiplier.coefficients is not None:
        return [multiplier.coefficients / multiplier.coefficients[0]]
    unit = np.eye(multiplier.length + 1)
    return [rate**lag * unit[lag] for lag in (0, *multiplier.lags)]


def model_of(plant: InternalModelPlant, kappa: float, rate: float) -> Matrices:
    """The internal model in the coordinates of the lossless cascade, scaled for mu = 1.

    The zeros of H do not matter as long as they are fast, since K can cancel them. Those of this
    realization lie near its poles, which conditions the LMIs far better than z**(n-1) does.
    """
    if not channel_of(plant).is_direct:
        raise ValueError(
            "the paper's synthesis LMIs cover no delay or channel; use formulation='pick'"
        )
    Z, b = cascade([rate * pole for pole in upper_poles(plant.angles)])
    A = rate * np.linalg.inv(Z.T)
    # The cascade's own output vector c, from Z c' + b d = 0 and |c|**2 + d**2 = 1.
    c = np.linalg.solve(Z, b)
    B = A @ c * math.sqrt((kappa - 1) / (1 + c @ c))
    return Matrices.strictly_proper(A, B, b)


def analysis_problem(
    loop: Matrices, mu: float, L: float, rate: float, filters: Filters
) -> MarginProblem:
    """Proposition 1: find X and the multiplier for a given open loop.

    It is posed in input-normal coordinates, where X is of order 1. In the loop's own, X can be so
    large that a solver stops at a negative margin on a feasible problem.
    """
    systems = [filtered_loop(loop, mu, L, rate, taps) for taps in filters]
    gradient = gradient_block(filters[0], rate, shape_period=1)
    scattered = scatter(Dissipation(sector_shifted(loop, mu, L, rate), [gradient]))
    growth = max(1, 1.01 * np.abs(np.linalg.eigvals(scattered.A)).max())
    basis = input_normal_basis(scattered._replace(A=scattered.A / growth), _SHRINK)
    A, B = np.linalg.solve(basis, systems[0].A @ basis), np.linalg.solve(basis, systems[0].B)
    output, unknowns = weighted_sum([np.hstack([each.C @ basis, each.D]) for each in systems])
    X = symmetric_unknown("X", len(A))
    dissipation = _dissipation(X, A, B, output, np.eye(len(A) + 1))
    return margin_problem([X, -dissipation], {"X": _in_states(X, basis), **unknowns})


def fixed_multiplier_problem(
    H: Matrices, mu: float, L: float, rate: float, coefficients: Array
) -> MarginProblem:
    """Synthesis with a fixed multiplier: the primal, dual and coupling conditions."""
    A, B_w, B_u, C_z, D_zw, D_zu = filtered_plant(H, mu, L, rate, coefficients)
    n = len(A)
    X = symmetric_unknown("X", n)
    Y = symmetric_unknown("Y", n)
    primal, basis = _primal(X, A, B_w, const(np.hstack([C_z, D_zw])), H.C)
    V = scipy.linalg.null_space(np.vstack([B_u, D_zu]).T).T
    dual = _dual_dissipation(Y, np.vstack([A, C_z]), const(np.vstack([B_w, D_zw])), V)
    coupling = block_matrix([[Y, const(basis)], [const(basis.T), X]])
    return margin_problem([-primal, dual, coupling], {"X": _in_states(X, basis), "Y": Y})


def synthesis_problem(
    H: Matrices, mu: float, L: float, rate: float, filters: Filters
) -> MarginProblem:
    """Theorem 2: synthesis jointly with the multiplier, through its Sylvester equation."""
    A_p, B_p, _, _ = H
    n = len(A_p)
    length = len(filters[0]) - 1
    A, B_w, _, _, D_zw, _ = filtered_plant(H, mu, L, rate, filters[0])
    # One affine expression holds both the filter's taps and sum(lambda_j rho**j A_p**-j).
    powers = [np.linalg.matrix_power(A_p / rate, -j).ravel(order="F") for j in range(length + 1)]
    stacked = [np.append(taps[::-1], taps @ powers)[:, None] for taps in filters]
    affine, unknowns = weighted_sum(stacked)
    output = const(np.hstack([np.zeros((1, n + length)), D_zw]))
    T = affine[length + 1 :]
    T = T.reshaped((n, n))
    constraints = []
    if length:
        N = unknown("N", (n, length))
        C_f = affine[:length].T
        A_f = const(Matrices.fir(filters[0]).A)
        constraints.append(const(A_p) * N - rate * N * A_f + const(mu * B_p) * C_f == 0)
        output += C_f * const(np.eye(length, n + length + 1))
        T = block_matrix([[N / (L - mu), T]])
        unknowns["N"] = N
    X = symmetric_unknown("X", n + length)
    Y = symmetric_unknown("Y", n)
    primal, basis = _primal(X, A, B_w, output, H.C)
    V = scipy.linalg.null_space(np.append(mu * B_p / rate, L - mu)[None]).T
    inputs = block_matrix([[T * const(B_w)], [const(D_zw)]])
    dual = _dual_dissipation(Y, np.vstack([A_p / rate, np.zeros((1, n))]), inputs, V)
    coupling = block_matrix([[Y, T * const(basis)], [const(basis.T) * T.T, X]])
    unknowns |= {"X": _in_states(X, basis), "Y": Y, "T": T}
    return margin_problem([-primal, dual, coupling], unknowns, constraints)


def _primal(X: Any, A: Array, B_w: Array, output: Any, C_p: Array) -> tuple[Any, Array]:
    """The primal condition, and the basis of the state in which X is taken.

    Near the best rate, the paper's X grows without bound on the states that the measurement does
    not see. The basis is B_w and those states, shrunk so that the solver meets moderate numbers.
    """
    n = len(A)
    unmeasured = scipy.linalg.block_diag(np.eye(n - C_p.size), scipy.linalg.null_space(C_p))
    basis = np.hstack([B_w / np.linalg.norm(B_w), _SHRINK * unmeasured])
    A = np.linalg.solve(basis, A @ basis)
    B_w = np.linalg.solve(basis, B_w)
    output = output * const(scipy.linalg.block_diag(basis, 1))
    return _dissipation(X, A, B_w, output, np.eye(n + 1)[:, 1:]), basis


def _in_states(X: Any, basis: Array) -> Any:
    inverse = const(np.linalg.inv(basis))
    return inverse.T * X * inverse


def _dissipation(X: Any, A: Array, B: Array, output: Any, U: Array) -> Any:
    """x+' X x+ - x' X x + 2 q r, as a quadratic form on the columns of U."""
    after, before = const(np.hstack([A, B]) @ U), const(U[:-1])
    supply = const(U[-1:].T) * (output * const(U))
    return symmetric(after.T * X * after - before.T * X * before + 2 * supply)


def _dual_dissipation(Y: Any, AC: Array, BD: Any, V: Array) -> Any:
    """The dual form, on the rows of V."""
    after, before = const(V @ AC), const(V[:, :-1])
    supply = const(V) * BD * const(V[:, -1:].T)
    return symmetric(before * Y * before.T - after * Y * after.T - 2 * supply)


def filtered_loop(
    loop: Matrices, mu: float, L: float, rate: float, coefficients: Array
) -> Matrices:
    """The weighted closed loop from q to r, for the open loop from w to z."""
    to_p = Matrices(loop.closed(mu) / rate, loop.B / rate, (L - mu) * loop.C, -np.ones((1, 1)))
    return Matrices.fir(coefficients).after(to_p)


def filtered_plant(
    H: Matrices, mu: float, L: float, rate: float, coefficients: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The paper's P-hat from (q, u) to r: A, B_w, B_u, C_z, D_zw and D_zu."""
    A_f, B_f, C_f, D_f = Matrices.fir(coefficients)
    return (
        scipy.linalg.block_diag(A_f, H.A / rate),
        np.vstack([-B_f, H.B / rate]),
        np.vstack([(L - mu) * B_f, mu * H.B / rate]),
        np.hstack([C_f, np.zeros_like(H.C)]),
        -D_f,
        (L - mu) * D_f,
    )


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

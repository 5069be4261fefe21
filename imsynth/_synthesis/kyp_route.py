"""From the paper's own LMIs, or from a synthesis LMI that the user has solved, to a controller."""

import contextlib
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array, Formulation
from .._base.errors import SolverError
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._loop.other_forms import without_channel
from .._model.multiplier import reported_coefficients, reweigh, to_coefficients
from .._model.plant import channel_of
from .._proof.rates import first_proved, least_admissible_rate
from .paper_lmis import (
    bisect_lmi,
    check_size,
    filtered_plant,
    filters_for,
    fixed_multiplier_problem,
    model_of,
    pruned_by_lmi,
    synthesis_problem,
)
from .pick import Interpolation, open_loop
from .request import Request
from .solvers import MarginProblem, Outcome, Status, solve

# A solver leaves weights of up to this size where it means zero.
_STRAY_WEIGHT = 1e-5
# The guesses at how much faster than its rate the algorithm is, as fractions of 1 - rate.
_GAPS = 0.1 ** np.arange(2, 10)


class KypRoute:
    """Theorem 2 for a free multiplier, and the fixed-multiplier LMIs for a fixed one."""

    name = "the paper's LMIs"

    def __init__(self, request: Request) -> None:
        if request.quadratic:
            raise ValueError(
                "variation='quadratic' has no LMI in the paper; use formulation='pick'"
            )
        self.request = request
        self.lags = request.multiplier.lags
        check_size(request.plant.order + request.multiplier.length)
        found = bisect_lmi(
            self._problem,
            request.multiplier,
            request.bracket,
            request.solver_to_call(),
            request.tol,
        )
        if found is None:
            raise SolverError(
                "the paper's LMIs are too ill conditioned here to show any rate; "
                "use formulation='pick'"
            )
        self.optimum, self.weights = found
        if request.multiplier.coefficients is None:
            self.optimum, self.weights = pruned_by_lmi(
                self._problem, self.lags, *found, request.solver, request.tol
            )

    def rules_out(self, rate: float) -> bool:
        multiplier = self.request.multiplier
        if rate < least_admissible_rate(multiplier, self.request.bracket[0]):
            return True
        problem = self._problem(rate, filters_for(multiplier, rate))
        return solve(problem, self.request.solver).status is Status.INFEASIBLE

    def _problem(self, rate: float, filters: list[Array]) -> MarginProblem:
        kappa = self.request.kappa
        H = model_of(self.request.plant, kappa, rate)
        if self.request.multiplier.coefficients is not None:
            return fixed_multiplier_problem(H, 1, kappa, rate, filters[0])
        return synthesis_problem(H, 1, kappa, rate, filters)

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        request = self.request
        inner = rate - gap / 2
        fixed = request.fixed_weights(rate)
        known = (self.weights, self.optimum) if fixed is None else (fixed, rate)
        weights = reweigh(self.lags, *known, inner)
        H = model_of(request.plant, request.kappa, inner)
        taps = to_coefficients(self.lags, weights, inner)
        outcome = solve(self._problem(inner, [taps]), request.solver)
        if outcome.status is not Status.FEASIBLE:
            return None
        algorithm = recover_algorithm(H, 1, request.kappa, inner, taps, outcome.values)
        algorithm = algorithm._replace(B=algorithm.B / request.mu)
        coefficients = reported_coefficients(request.multiplier, weights, inner, rate)
        return request.claim(algorithm, rate, coefficients).prove(coefficients, gap / 2)


def recover_algorithm(
    H: Matrices, mu: float, L: float, rate: float, coefficients: Array, solution: dict[str, Array]
) -> Matrices:
    """Return the algorithm, whose state is that of the filter followed by that of H.

    The controller knows both w and z, so it can run a copy of the filter and of H. Nothing has to
    be estimated, and the dual LMI gives a state feedback. Its storage function is inv(Y) for the
    fixed-multiplier LMIs, and T' inv(Y) T for Theorem 2.
    """
    A, B_w, B_u, C_z, D_zw, D_zu = filtered_plant(H, mu, L, rate, coefficients)
    n = len(A)
    step = np.hstack([A, B_u, B_w])
    supply = np.outer(np.eye(n + 2)[-1], np.hstack([C_z, D_zu, D_zw]))
    step = solution["T"] @ step if "T" in solution else step
    form = step.T @ np.linalg.solve(solution["Y"], step) + supply + supply.T
    # The saddle point in (u, q): the best control against the worst gradient.
    gain = -np.linalg.solve(form[n:, n:], form[n:, :n])[:1]
    length = n - len(H.A)
    # With q = w - mu z, the filter is driven by L z - w, and H by w alone.
    drive = np.vstack([-L * B_w[:length], np.zeros_like(H.B)])
    return Matrices.strictly_proper(rate * (A + drive @ gain), rate * B_w, gain)


@dataclass(frozen=True, eq=False, kw_only=True)
class SynthesisProblem(MarginProblem):
    """A problem that remembers what it was built for."""

    request: Request
    rate: float
    formulation: Formulation


def certified_solution(problem: SynthesisProblem, outcome: Outcome) -> Certificate | None:
    """The verified certificate of the algorithm that a solution gives, or None.

    Stray weights are left out if they can be, since a lag costs states and narrows the guarantee.
    """
    if (fixed := problem.request.fixed_weights(problem.rate)) is not None:
        candidates = [fixed]
    else:
        # Rounding must not take their sum above 1.
        weights = outcome.weights * (1 - 1e-12)
        candidates = [np.where(weights > _STRAY_WEIGHT, weights, 0), weights]
    for weights in candidates:
        with contextlib.suppress(np.linalg.LinAlgError):
            if certificate := _certified(problem, weights, outcome):
                return certificate
    return None


def _certified(problem: SynthesisProblem, weights: Array, outcome: Outcome) -> Certificate | None:
    request = problem.request
    algorithm = _algorithm(problem, weights, outcome.values)
    algorithm = algorithm._replace(B=algorithm.B / request.mu)
    taps = reported_coefficients(request.multiplier, weights, problem.rate, problem.rate)
    claim = request.claim(algorithm, problem.rate, taps)
    attempts = ((problem.rate, gap * (1 - problem.rate)) for gap in _GAPS)
    return first_proved(attempts, lambda _, gap: claim.prove(taps, gap))


def _algorithm(problem: SynthesisProblem, weights: Array, values: dict[str, Array]) -> Matrices:
    """The algorithm for mu = 1."""
    request = problem.request
    rate = problem.rate
    lags = request.multiplier.lags
    if problem.formulation == "pick":
        data = Interpolation.at(request.plant, request.kappa, rate)
        loop = open_loop(data, lags, weights, spend_margin=False)
        return without_channel(loop, channel_of(request.plant), rate)
    H = model_of(request.plant, request.kappa, rate)
    if (fixed := request.multiplier.coefficients) is not None:
        return recover_algorithm(H, 1, request.kappa, rate, fixed / fixed[0], values)
    taps = to_coefficients(lags, weights, rate)
    # The filter's oldest states come first, and those beyond the last tap are not needed.
    unused = request.multiplier.length + 1 - len(taps)
    values = {**values, "T": values["T"][:, unused:]}
    return recover_algorithm(H, 1, request.kappa, rate, taps, values)

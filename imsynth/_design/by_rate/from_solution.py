"""From a synthesis LMI that the user has solved to a verified design."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array, Formulation
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._loop.other_forms import without_channel
from ..._model.multiplier import reported_coefficients, to_coefficients
from ..._model.plant import channel_of
from ..._proof.lmi.paper import model_of
from ..._proof.lmi.problem import MarginProblem
from ..._proof.lmi.solver import Outcome
from ..._proof.rates import first_proved
from .kyp_route import recover_algorithm
from .pick.interpolant import open_loop
from .pick.interpolation import Interpolation
from .request import Request

# A solver leaves weights of up to this size where it means zero.
_STRAY_WEIGHT = 1e-5
# The guesses at how much faster than its rate the algorithm is, as fractions of 1 - rate.
_GAPS = 0.1 ** np.arange(2, 10)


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

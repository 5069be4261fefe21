"""The LMIs at one rate, as PICOS problems, for those who want to inspect or extend them.

Every builder returns a `MarginProblem` that names no solver, and `solve` takes any of them. The
unknowns are for the problem scaled to mu = 1. Free coefficients are lambda_j = -h_j rho**j, with
the weights h reported as ``outcome.weights``.

Examples
--------
>>> from imsynth import InternalModelPlant, ZamesFalbMultiplier, lmi
>>> plant, psi = InternalModelPlant.from_harmonics([0]), ZamesFalbMultiplier(1)
>>> [lmi.solve(lmi.interpolation_lmi(plant, 1, 10, rate, psi)).status.value for rate in (0.6, 0.7)]
['infeasible', 'feasible']
"""

import numpy as np

from ._base import checks
from ._base.systems import Matrices
from ._design.by_rate.pick.interpolation import Interpolation
from ._loop.loop import Algorithm, Loop
from ._model.multiplier import MultiplierLike, ZamesFalbMultiplier, as_multiplier, to_weights
from ._model.plant import PlantLike, as_plant, channel_of
from ._proof.lmi import paper as kyp
from ._proof.lmi.problem import MarginProblem, margin_problem, weighted_sum
from ._proof.lmi.solver import Outcome, Status, solve
from ._proof.lmi_bisection import check_size

__all__ = [
    "MarginProblem",
    "Outcome",
    "Status",
    "analysis_lmi",
    "fixed_multiplier_lmi",
    "interpolation_lmi",
    "solve",
    "synthesis_lmi",
]


def analysis_lmi(
    G: Algorithm,
    mu: float | None = None,
    L: float | None = None,
    rate: float | None = None,
    multiplier: MultiplierLike | None = None,
    plant: PlantLike | None = None,
) -> MarginProblem:
    """Proposition 1: does the algorithm G meet the rate? The unknowns are X and the weights.

    A design brings its own mu, L, plant and rate.

    Returns
    -------
    MarginProblem
        The PICOS problem, for `solve`.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.
    """
    whole = Loop.of(G, plant)
    whole.require_scalar("the paper's analysis LMI", "use analyze")
    mu, L = whole.curvatures(mu, L)
    if (rate := whole.rate if rate is None else rate) is None:
        raise ValueError("a rate is needed for a system that has no certificate in this loop")
    kappa, rate, multiplier = _checked(mu, L, rate, multiplier)
    if not channel_of(whole.plant).is_exact:
        raise ValueError("the paper's LMI covers one exact channel; for a set of them, use analyze")
    loop = whole.matrices
    check_size(len(loop.A) + multiplier.length)
    filters = kyp.filters_for(multiplier, rate)
    return kyp.analysis_problem(loop._replace(B=mu * loop.B), 1, kappa, rate, filters)


def fixed_multiplier_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """Does some algorithm meet the rate with these coefficients? The unknowns are X and Y.

    Returns
    -------
    MarginProblem
        The PICOS problem, for `solve`.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.
    """
    kappa, rate, multiplier = _checked(mu, L, rate, multiplier)
    if multiplier.coefficients is None:
        raise ValueError("the multiplier must have fixed coefficients; else use synthesis_lmi")
    H = _model(plant, kappa, rate, multiplier)
    (taps,) = kyp.filters_for(multiplier, rate)
    return kyp.fixed_multiplier_problem(H, 1, kappa, rate, taps)


def synthesis_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """Theorem 2: does some algorithm meet the rate? The unknowns are X, Y, N and the weights.

    Returns
    -------
    MarginProblem
        The PICOS problem, for `solve`.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.
    """
    kappa, rate, multiplier = _checked(mu, L, rate, multiplier)
    H = _model(plant, kappa, rate, multiplier)
    return kyp.synthesis_problem(H, 1, kappa, rate, kyp.filters_for(multiplier, rate))


def interpolation_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """The same question as `synthesis_lmi`, with the weights as the only unknowns.

    Returns
    -------
    MarginProblem
        The PICOS problem, for `solve`.
    """
    kappa, rate, multiplier = _checked(mu, L, rate, multiplier)
    data = Interpolation.at(as_plant(plant), kappa, rate)
    lags = multiplier.lags
    if multiplier.coefficients is None:
        terms = data.pick_terms(lags, np.diag(data.scale))
    else:
        terms = [data.scaled_pick_matrix(lags, to_weights(lags, multiplier.coefficients, rate))]
    block, unknowns = weighted_sum(terms)
    return margin_problem([block], unknowns)


def _checked(
    mu: float, L: float, rate: float, multiplier: MultiplierLike | None
) -> tuple[float, float, ZamesFalbMultiplier]:
    (mu, L) = checks.curvatures(mu, L)
    rate = checks.fraction("rate", rate)
    multiplier = as_multiplier(multiplier) or ZamesFalbMultiplier(0)
    fixed = multiplier.coefficients
    if fixed is not None and to_weights(multiplier.lags, fixed, rate).sum() > 1:
        raise ValueError(f"{multiplier!r} is not a Zames-Falb multiplier at the rate {rate:g}")
    return L / mu, rate, multiplier


def _model(
    plant: PlantLike, kappa: float, rate: float, multiplier: ZamesFalbMultiplier
) -> Matrices:
    plant = as_plant(plant)
    check_size(plant.order + multiplier.length)
    return kyp.model_of(plant, kappa, rate)

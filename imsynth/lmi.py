"""The LMIs at one rate, as PICOS problems, for those who want to inspect or extend them.

Every builder returns a `MarginProblem` that names no solver. Add constraints to it or set its
objective, pass it to `solve`, and let `to_design` turn the solution into a verified design. The
unknowns are for the problem scaled to mu = 1. Free coefficients are lambda_j = -h_j rho**j, with
the weights h reported as ``outcome.weights``.

Examples
--------
>>> from imsynth import InternalModelPlant, ZamesFalbMultiplier, lmi
>>> plant, psi = InternalModelPlant.from_harmonics([0]), ZamesFalbMultiplier(1)
>>> [lmi.solve(lmi.interpolation_lmi(plant, 1, 10, rate, psi)).status.value for rate in (0.6, 0.7)]
['infeasible', 'feasible']
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ._base import checks
from ._base.checks import Formulation, Variation
from ._base.errors import InfeasibleError, SolverError
from ._base.progress import watched
from ._base.systems import Matrices
from ._loop.loop import Algorithm, Loop
from ._model.multiplier import (
    MultiplierLike,
    ZamesFalbMultiplier,
    as_multiplier,
    choose_multiplier,
    to_weights,
    warn_if_narrow,
)
from ._model.plant import PlantLike, as_plant, channel_of
from ._proof.prover import multiplier_of
from ._results.design import Design
from ._synthesis import paper_lmis as kyp
from ._synthesis.kyp_route import SynthesisProblem, certified_solution
from ._synthesis.paper_lmis import check_size
from ._synthesis.pick import Interpolation
from ._synthesis.request import Request
from ._synthesis.solvers import (
    MarginProblem,
    Outcome,
    Status,
    margin_problem,
    resolve_solver,
    solve,
    weighted_sum,
)

__all__ = [
    "MarginProblem",
    "Outcome",
    "Status",
    "analysis_lmi",
    "fixed_multiplier_lmi",
    "interpolation_lmi",
    "solve",
    "synthesis_lmi",
    "to_design",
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

    Parameters
    ----------
    G : Design, Analysis, StateSpace or TransferFunction
        The algorithm. A design brings its own mu, L, rate and plant.
    mu, L, rate, multiplier
        As for `synthesis_lmi`.
    plant : InternalModelPlant, optional
        It adds its delay and its channel, which must be one exact channel.

    See Also
    --------
    imsynth.analyze : Find the best rate of an algorithm, with a certificate.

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
    rate, multiplier = _checked(rate, multiplier)
    if not channel_of(whole.plant).is_exact:
        raise ValueError("the paper's LMI covers one exact channel; for a set of them, use analyze")
    loop = whole.matrices
    check_size(len(loop.A) + multiplier.length)
    filters = kyp.filters_for(multiplier, rate)
    return kyp.analysis_problem(loop._replace(B=mu * loop.B), 1, L / mu, rate, filters)


def fixed_multiplier_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """Does some algorithm meet the rate with these coefficients? The unknowns are X and Y.

    Parameters
    ----------
    plant, mu, L, rate
        As for `synthesis_lmi`.
    multiplier : ZamesFalbMultiplier, optional
        It must have fixed coefficients. By default it is static.

    See Also
    --------
    synthesis_lmi : Search over the coefficients too.
    to_design : Turn a solution into a verified design.
    """
    request, rate = _request(plant, mu, L, rate, multiplier)
    if request.multiplier.coefficients is None:
        raise ValueError("the multiplier must have fixed coefficients; else use synthesis_lmi")
    (taps,) = kyp.filters_for(request.multiplier, rate)
    problem = kyp.fixed_multiplier_problem(_model(request, rate), 1, request.kappa, rate, taps)
    return _remembering(problem, request, rate, "kyp")


def synthesis_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """Theorem 2: does some algorithm meet the rate? The unknowns are X, Y, N and the weights.

    Parameters
    ----------
    plant : InternalModelPlant or ExosystemModel
        The internal model, with no delay or channel.
    mu, L : float
        The least and the greatest curvature.
    rate : float
        The rate to be met, between 0 and 1.
    multiplier : ZamesFalbMultiplier or int, optional
        The multiplier or its length. By default it is static, and there are no weights and no N.

    See Also
    --------
    fixed_multiplier_lmi : The paper's LMIs for known coefficients.
    interpolation_lmi : The same question as a far smaller LMI.
    to_design : Turn a solution into a verified design.

    References
    ----------
    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.
    """
    request, rate = _request(plant, mu, L, rate, multiplier)
    H = _model(request, rate)
    filters = kyp.filters_for(request.multiplier, rate)
    problem = kyp.synthesis_problem(H, 1, request.kappa, rate, filters)
    return _remembering(problem, request, rate, "kyp")


def interpolation_lmi(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None = None
) -> MarginProblem:
    """The same question as `synthesis_lmi`, with the weights as the only unknowns.

    Parameters
    ----------
    plant : InternalModelPlant or ExosystemModel
        The internal model. It may have a delay and one exact channel.
    mu, L, rate, multiplier
        As for `synthesis_lmi`.

    See Also
    --------
    synthesis_lmi : The paper's own LMIs.
    to_design : Turn a solution into a verified design.
    """
    request, rate = _request(plant, mu, L, rate, multiplier)
    data = Interpolation.at(request.plant, request.kappa, rate)
    lags = request.multiplier.lags
    if (weights := request.fixed_weights(rate)) is None:
        terms = data.pick_terms(lags, np.diag(data.scale))
    else:
        terms = [data.scaled_pick_matrix(lags, weights)]
    block, unknowns = weighted_sum(terms)
    return _remembering(margin_problem([block], unknowns), request, rate, "pick")


@watched("design")
def to_design(
    problem: MarginProblem,
    outcome: Outcome,
    variation: Variation | None = None,
    *,
    progress: bool = True,
) -> Design:
    """Build the algorithm from a solution, and verify it at the problem's rate.

    The algorithm comes from the solution's own weights and, for the paper's LMIs, from its Y. So
    it reflects the constraints and the objective that you have added. Weights under 1e-5 are
    taken as zero if the rate still holds.

    Parameters
    ----------
    problem : MarginProblem
        From `synthesis_lmi`, `fixed_multiplier_lmi` or `interpolation_lmi`.
    outcome : Outcome
        What `solve` returned for that problem.
    variation : {"general", "translation"}, optional
        The class of objectives to certify. By default it is the widest for which the lags in use
        are sound, and a `GuaranteeWarning` says so if that is not "general".
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    Design
        Its certificate has been checked without the solver. The certificate's X is that of the
        closed loop, and not the X of the synthesis LMIs.

    Raises
    ------
    InfeasibleError
        If the outcome is infeasible.
    SolverError
        If the problem was not solved, or rounding defeats the certificate.

    See Also
    --------
    imsynth.ConvexSynthesizer.synthesize : Search for the best rate as well.

    Examples
    --------
    >>> from imsynth import ExosystemModel, lmi
    >>> problem = lmi.synthesis_lmi(ExosystemModel.from_period(1), 1, 10, 0.75, multiplier=1)
    >>> _ = problem.problem.set_objective("min", problem.unknowns["weights"])
    >>> lmi.to_design(problem, lmi.solve(problem))
    <Design of order 2 and rate 0.750000 for mu=1, L=10, variation='general'>
    """
    if not isinstance(problem, SynthesisProblem):
        raise TypeError(
            "to_design takes a problem from synthesis_lmi, fixed_multiplier_lmi or "
            "interpolation_lmi; to certify an algorithm that you have, use imsynth.analyze"
        )
    if variation is not None:
        checks.choice("variation", variation, ("general", "translation"))
    _require_solution(problem, outcome)
    if variation == "translation":
        narrow = dataclasses.replace(problem.request, variation=variation)
        problem = dataclasses.replace(problem, request=narrow)
    if (certificate := certified_solution(problem, outcome)) is None:
        raise SolverError(
            f"no certificate was found for this solution, whose margin is {outcome.margin:.2g}; "
            "ask for a slower rate, or give solve a larger strictness"
        )
    request = problem.request
    multiplier = multiplier_of(certificate)
    # This refuses lags that are not sound for the class that was asked for.
    choose_multiplier(multiplier, variation, request.plant, request.kappa)
    warn_if_narrow(variation, multiplier.lags, certificate.period)
    return Design(
        certificate,
        request.plant,
        outcome.solver or resolve_solver("auto"),
        problem.formulation,
        route="a solution of the LMIs, by lmi.to_design",
        solver_called=True,
    )


def _require_solution(problem: SynthesisProblem, outcome: Outcome) -> None:
    if not isinstance(outcome, Outcome):
        raise TypeError(f"outcome must be what lmi.solve returned, got {outcome!r:.60}")
    if outcome.require_solved().status is Status.INFEASIBLE:
        raise InfeasibleError(
            f"the LMIs and the constraints on them are infeasible at the rate {problem.rate:.10g}"
        )
    shapes = {name: value.shape for name, value in outcome.values.items()}
    if shapes != {name: unknown.shape for name, unknown in problem.unknowns.items()}:
        raise ValueError("the outcome is that of another problem, since its unknowns differ")


def _request(
    plant: PlantLike, mu: float, L: float, rate: float, multiplier: MultiplierLike | None
) -> tuple[Request, float]:
    mu, L = checks.curvatures(mu, L)
    rate, multiplier = _checked(rate, multiplier)
    # There is no search, so the request's solver and tolerance are not used.
    return Request(as_plant(plant), mu, L, multiplier, None, "auto", tol=0.0), rate


def _remembering(
    problem: MarginProblem, request: Request, rate: float, formulation: Formulation
) -> SynthesisProblem:
    return SynthesisProblem(**vars(problem), request=request, rate=rate, formulation=formulation)


def _checked(rate: float, multiplier: MultiplierLike | None) -> tuple[float, ZamesFalbMultiplier]:
    rate = checks.fraction("rate", rate)
    multiplier = as_multiplier(multiplier) or ZamesFalbMultiplier(0)
    fixed = multiplier.coefficients
    if fixed is not None and to_weights(multiplier.lags, fixed, rate).sum() > 1:
        raise ValueError(f"{multiplier!r} is not a Zames-Falb multiplier at the rate {rate:g}")
    return rate, multiplier


def _model(request: Request, rate: float) -> Matrices:
    check_size(request.plant.order + request.multiplier.length)
    return kyp.model_of(request.plant, request.kappa, rate)

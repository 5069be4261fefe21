"""The best certified rate of a given algorithm."""

import dataclasses
import functools
from collections import Counter
from typing import Any

import numpy as np

from .. import _checks as checks
from .._certificate.internal_model import missing_harmonics
from .._certificate.phase import EndPoles
from .._certificate.quadratic import find_grid
from .._checks import Array
from .._errors import DivergenceWarning, SolverError, warn
from .._formulation.frequency import FrequencyCondition
from .._formulation.solver import resolve_solver
from .._model.multiplier import ZamesFalbMultiplier, as_multiplier, reweigh, to_coefficients
from .._model.variation import check_variation, choose_multiplier, warn_if_narrow
from .._systems import Matrices, minimal
from . import search
from .analysis import Analysis
from .kyp_search import bisect_lmi, check_against, check_size
from .noise import worst_gain
from .result import claim_for, multiplier_of
from .subject import Subject
from .synthesizer import FORMULATIONS

Found = tuple[float, Array] | None


def analyze(
    G: Any,
    mu: float,
    L: float,
    plant: Any = None,
    multiplier: Any = None,
    variation: str | None = None,
    *,
    solver: str = "auto",
    formulation: str = "pick",
    tol: float = 1e-5,
) -> Analysis:
    """Certify the rate of an algorithm, and check that it holds a plant's internal model.

    Parameters
    ----------
    G : StateSpace, TransferFunction or Design
        A strictly proper algorithm in positive feedback: gradient descent is -step / (z - 1).
    mu, L : float
        The least and the greatest curvature.
    plant : InternalModelPlant or ExosystemModel, optional
        The motion to track, and any delay or channel in the loop. By default the problem is
        static, or is the design's own.
    multiplier, variation, solver, tol
        As for `ConvexSynthesizer`.
    formulation : {"pick", "kyp"}
        "kyp" searches with the paper's analysis LMI. The default searches in the frequency
        domain, which is equivalent and much faster.

    Examples
    --------
    >>> round(analyze(triple_momentum(1, 10), 1, 10).rate, 4)
    0.6838
    >>> analyze(gradient_descent(1, 10), 1, 10, ExosystemModel.from_period(2)).missing
    (3.141592653589793,)
    """
    (mu, L), subject = checks.curvatures(mu, L), Subject.of(G, plant)
    checks.integer(
        "the algorithm's order", subject.algorithm.nstates, 1, checks.MAX_ALGORITHM_ORDER
    )
    multiplier, tol = as_multiplier(multiplier), checks.fraction("tol", tol)
    check_variation(variation, multiplier)
    checks.choice("formulation", formulation, FORMULATIONS)
    solver = resolve_solver(solver)
    subject, poles, notes = _without_slow_hidden_modes(subject, mu, L)
    multiplier = choose_multiplier(
        multiplier, variation, subject.plant, L / mu, min(poles.radius, 1)
    )
    missing = missing_harmonics(subject.loop, mu, subject.plant.angles)

    found: Found = None
    if poles.radius >= 1 - 1e-11:
        notes.append(_why_unstable(subject, mu, L, poles))
    elif variation == "quadratic":
        found = _quadratic_rate(poles, tol)
    else:
        found = best = _multiplier_rate(poles, multiplier, solver, tol)
        if formulation == "kyp" and best:
            found = _lmi_rate(subject.loop, mu, L, poles, multiplier, solver, tol)
            check_against(found[0], best[0], tol)
    if found is None:
        if poles.radius < 1 - 1e-11:
            notes.append("the loop is stable at mu and at L, but no rate is proved for the class")
        return Analysis(subject.algorithm, mu, L, subject.plant, None, tuple(missing), tuple(notes))

    (optimum, weights), lags = found, multiplier.lags
    held = tuple((Counter(subject.plant.angles) - Counter(missing)).elements())
    algorithm = Matrices.of(subject.algorithm).system(subject.dt, subject.algorithm.name, "w", "z")
    for gap in search.widening_gaps(optimum, tol):
        rate, taps = optimum + gap, multiplier.coefficients
        if taps is None:
            taps = to_coefficients(lags, reweigh(lags, weights, optimum, rate), rate)
        claim = claim_for(algorithm, subject.plant, mu, L, rate, variation, taps)
        if certificate := dataclasses.replace(claim, angles=held).prove(taps, gap):
            search.check_accuracy(rate, optimum, tol)
            warn_if_narrow(variation, multiplier_of(certificate).lags, certificate.period)
            return Analysis(
                algorithm, mu, L, subject.plant, certificate, tuple(missing), tuple(notes)
            )
    raise SolverError(
        f"the rate {optimum:.12g} looks feasible, but rounding errors defeat its certificate; "
        "give G in a better conditioned state-space form"
    )


def noise_gain(G: Any, mu: float, L: float, plant: Any = None) -> float:
    """The H2 gain from white noise on the gradient to z, at the worst curvature in [mu, L].

    It is infinite for an unstable loop. `plant` adds its delay and channel.

    Examples
    --------
    >>> round(noise_gain(gradient_descent(1, 10), 1, 10), 3)
    0.316
    """
    return worst_gain(Subject.of(G, plant).loop, *checks.curvatures(mu, L))


def _without_slow_hidden_modes(
    subject: Subject, mu: float, L: float
) -> tuple[Subject, EndPoles, list[str]]:
    """Keep the user's matrices, unless a mode that never shows in z would set the rate."""
    poles, given = EndPoles.of(subject.loop, mu, L), subject.algorithm
    reduced = minimal(Matrices.of(given))
    if 0 < len(reduced.A) < given.nstates:
        smaller = dataclasses.replace(
            subject, algorithm=reduced.system(given.dt, given.name, "w", "z")
        )
        faster = EndPoles.of(smaller.loop, mu, L)
        if faster.radius < poles.radius - 1e-4 * max(1 - poles.radius, 1e-6):
            note = (
                f"hidden modes of modulus up to {poles.radius:.6g} were removed: the rate is "
                f"that of analysis.algorithm, of order {len(reduced.A)}"
            )
            return smaller, faster, [note]
    return subject, poles, []


def _why_unstable(subject: Subject, mu: float, L: float, poles: EndPoles) -> str:
    if EndPoles.of(subject.loop, -mu, -L).radius < 1:
        hint = (
            "G is unstable in this loop but -G is stable: it seems to be written for the opposite "
            "feedback sign. The loop is positive, z = G w, so gradient descent is -step/(z - 1). "
            "Pass -G"
        )
        warn(hint, DivergenceWarning)
        return hint
    curvature = f"mu={mu:g}" if np.abs(poles.at_mu).max() == poles.radius else f"L={L:g}"
    return f"the loop has a pole of modulus {poles.radius:.6g} at the curvature {curvature}"


def _floor(poles: EndPoles, tol: float) -> float:
    """The least rate worth trying: just outside the poles at mu and L."""
    return poles.radius + 0.1 * search.allowance(poles.radius, tol)


def _quadratic_rate(poles: EndPoles, tol: float) -> Found:
    def holds(rate: float) -> bool:
        return find_grid(poles, rate, safety=0) is not None

    low, high = (
        _floor(poles, tol),
        max(1 - 1e-7, search.between(_floor(poles, tol), search.SLOWEST)),
    )
    if holds(low):
        return low, np.zeros(0)
    return (search.bisect(holds, low, high, tol), np.zeros(0)) if holds(high) else None


def _multiplier_rate(
    poles: EndPoles, multiplier: ZamesFalbMultiplier, solver: str, tol: float
) -> Found:
    condition, lower = FrequencyCondition(poles, multiplier.lags, solver), _floor(poles, tol)
    if multiplier.coefficients is not None:
        return search.least_fixed_rate(condition, multiplier, lower, tol)
    # A well tuned method is as slow as its worst quadratic, so that rate is tried first. The
    # classical methods need no more than the full weight on the first lag.
    first = np.eye(1, len(multiplier.lags))[0]
    for weights in (0 * first, first):
        if condition.margin(lower, weights) > 0:
            return lower, weights
    if (guess := search.any_weights(condition, lower, first)) is None:
        return None
    if condition.margin(lower, weights := condition.best_weights(lower, guess)) > 0:
        return lower, search.pruned(condition, lower, weights)
    found = search.fastest(condition, lower, lower, tol, guess)
    return found and search.relaxed(condition, *found, tol)


def _lmi_rate(
    loop: Matrices,
    mu: float,
    L: float,
    poles: EndPoles,
    multiplier: ZamesFalbMultiplier,
    solver: str,
    tol: float,
) -> tuple[float, Array]:
    from .._formulation.kyp import analysis_problem

    check_size(len(loop.A) + multiplier.length)
    build = functools.partial(analysis_problem, loop._replace(B=mu * loop.B), 1, L / mu)
    lower = _floor(poles, tol)
    if (found := bisect_lmi(build, multiplier, (lower, lower), solver, tol)) is None:
        raise SolverError("the analysis LMI is too ill conditioned here; use formulation='pick'")
    if multiplier.coefficients is not None:
        return found
    return search.relaxed(FrequencyCondition(poles, multiplier.lags, solver), *found, tol)

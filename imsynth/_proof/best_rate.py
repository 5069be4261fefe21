"""Searches for the best rate of a given loop. Each gives None if there is none below 1."""

import functools

import numpy as np

from .._base.checks import Array
from .._base.choices import Solver
from .._base.systems import Matrices
from .._certificate.phase import EndPoles
from .._certificate.quadratic import find_grid
from .._model.multiplier import ZamesFalbMultiplier
from . import rates as search
from .frequency_condition import FrequencyCondition
from .lmi.paper import analysis_problem
from .lmi_bisection import bisect_lmi, check_size, pruned_by_lmi

Found = tuple[float, Array] | None


def _floor(poles: EndPoles, tol: float) -> float:
    """The least rate worth trying: just outside the poles at mu and L."""
    return poles.radius + 0.1 * search.allowance(poles.radius, tol)


def quadratic_rate(poles: EndPoles, tol: float) -> Found:
    """The radius of the root locus from mu to L."""

    def holds(rate: float) -> bool:
        return find_grid(poles, rate, safety=0) is not None

    low = _floor(poles, tol)
    high = max(1 - 1e-7, search.between(low, search.SLOWEST))
    if holds(low):
        return low, np.zeros(0)
    return (search.bisect(holds, low, high, tol), np.zeros(0)) if holds(high) else None


def multiplier_rate(
    poles: EndPoles, multiplier: ZamesFalbMultiplier, solver: Solver, tol: float
) -> Found:
    """The best rate and weights, searched in the frequency domain."""
    condition = FrequencyCondition(poles, multiplier.lags, solver)
    lower = _floor(poles, tol)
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
        return lower, search.pruned(search.proves(condition), lower, weights)
    found = search.fastest(condition, lower, lower, tol, guess)
    return found and search.relaxed(search.proves(condition), condition.lags, *found, tol)


def lmi_rate(
    loop: Matrices,
    mu: float,
    L: float,
    poles: EndPoles,
    multiplier: ZamesFalbMultiplier,
    solver: Solver,
    tol: float,
) -> Found:
    """The best rate and weights, searched with the paper's analysis LMI."""
    check_size(len(loop.A) + multiplier.length)
    build = functools.partial(analysis_problem, loop._replace(B=mu * loop.B), 1, L / mu)
    lower = _floor(poles, tol)
    found = bisect_lmi(build, multiplier, (lower, lower), solver, tol)
    if found is None or multiplier.coefficients is not None:
        return found
    return pruned_by_lmi(build, multiplier.lags, *found, solver, tol)

"""From a request to certified designs: the fastest, one at a given rate, or a quiet one."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from .._base.checks import Formulation
from .._base.errors import InfeasibleError, SolverError
from .._certificate.certificate import Certificate
from .._model.multiplier import SHORT_LAGS, ZamesFalbMultiplier
from .._model.plant import channel_of
from .._proof.rates import (
    SLOWEST_ON_A_GRID,
    allowance,
    bisect,
    check_accuracy,
    first_proved,
    rates_above,
    slowed,
    widening_gaps,
)
from .._proof.robust_proof import robust_criterion
from .._results.design import Design
from .kyp_route import KypRoute
from .paper_lmis import compare
from .pick import PickCondition, PickRoute
from .request import RateRoute, Request
from .special_routes import MomentumRoute, ObserverRoute, RepetitiveRoute, RobustRoute, one_copy

# The fraction of the steps that a long lag must save. One above _COSTLY must save that for each
# time that it holds the number of harmonics, so that a few harmonics cost little whatever their
# period.
_WORTHWHILE = 0.01
_COSTLY = 128
# The sizes of an observer's fictitious noise, relative to the channel's gain at the harmonics.
_FICTITIOUS_NOISES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)


def _routes_for(request: Request, formulation: Formulation) -> list[Callable[[], RateRoute]]:
    """The routes, in the order in which they are tried.

    Those after the first serve where rounding defeats it. They are observers, and use no lags.
    """
    channel = channel_of(request.plant)
    if formulation == "kyp":
        return [partial(KypRoute, request)]
    if criterion := robust_criterion(channel, request.mu, request.L, request.constrained):
        return [
            partial(RobustRoute, request, criterion, noise) for noise in _FICTITIOUS_NOISES[::2]
        ]
    if RepetitiveRoute.applies(request):
        return [partial(RepetitiveRoute, request)]
    routes: list[Callable[[], RateRoute]] = [partial(PickRoute, request)]
    has_fixed_lags = request.multiplier.lags and request.multiplier.coefficients is not None
    if len(channel.poles) and not has_fixed_lags:
        routes += [partial(ObserverRoute, request, noise) for noise in _FICTITIOUS_NOISES]
    return routes


class Frontier:
    """The designs for one request, from the fastest on, sharing one search."""

    def __init__(self, request: Request, formulation: Formulation = "pick") -> None:
        self.request = request
        self.formulation = formulation
        first, *self._others = _routes_for(request, formulation)
        self.route = first()

    def fastest(self) -> Design:
        """The design at the least rate that can be certified."""
        best = self._fastest_by(self.route)
        # An observer is never within a few percent of the optimum's steps.
        falls_short = best is None or best.rate > slowed(self.route.optimum, 0.05)
        if falls_short or (isinstance(self.route, RobustRoute) and self.route.is_misled()):
            for route in self._observers:
                if best is None or route.optimum < best.rate:
                    best = self._fastest_by(route, best.rate if best else 1) or best
        if best is not None:
            return best
        advice = "lower L/mu or the delay, or use fewer harmonics or lags"
        if self.formulation == "kyp":
            advice = "the paper's LMIs are ill conditioned here, so use formulation='pick'"
        raise SolverError(
            f"the rate {self.route.optimum:.15g} is feasible, but rounding defeats its "
            f"certificate; {advice}"
        )

    def _fastest_by(self, route: RateRoute, below: float = 1) -> Design | None:
        attempts = rates_above(route.optimum, widening_gaps(route.optimum, self.request.tol))
        faster = (attempt for attempt in attempts if attempt[0] < below)
        return self._design(route, first_proved(faster, partial(route.certified, backed_off=False)))

    @cached_property
    def _observers(self) -> list[RateRoute]:
        routes = []
        for build in self._others:
            with contextlib.suppress(InfeasibleError, SolverError):
                routes.append(build())
        return routes

    def optimal(self) -> Design:
        """The fastest design, with a warning if it falls short of the optimum.

        A set of channels has no known optimum, since its weight is only fitted.
        """
        design = self.fastest()
        if self.formulation == "kyp":
            compare(design.rate, lambda: PickRoute(self.request).optimum, self.request.tol)
        elif isinstance(self.route, PickRoute | RepetitiveRoute):
            check_accuracy(design.rate, self.route.optimum, self.request.tol)
        return design

    @cached_property
    def _static(self) -> "Frontier | None":
        """The frontier without lags, if this one is free to drop them."""
        if self.request.multiplier.coefficients is None:
            static = dataclasses.replace(self.request, multiplier=ZamesFalbMultiplier(0))
            with contextlib.suppress(InfeasibleError):
                return Frontier(static, self.formulation)
        return None

    def quietest(self, rate: float) -> Design:
        """The design at this rate with lags or the one without, whichever has less noise gain."""
        design = self.at(rate)
        if design.multiplier.lags and self._static and self._static.route.optimum < rate:
            with contextlib.suppress(InfeasibleError, SolverError):
                return min(self._static.at(rate), design, key=lambda d: d.noise_gain)
        return design

    def with_descent(self, choose: Callable[["Frontier"], Design]) -> Design:
        """The chosen design. A momentum method comes with the same choice among those with no lags.

        That is gradient descent, which takes over under a constraint.
        """
        design = choose(self)
        has_momentum = design.multiplier.lags and any(self._momentum_routes())
        if has_momentum and not self.request.quadratic and self._static:
            with contextlib.suppress(InfeasibleError, SolverError):
                return dataclasses.replace(design, descent=choose(self._static))
        return design

    def at(self, rate: float) -> Design:
        """A design for this rate that is no faster than it must be."""
        for route in self._routes():
            for gap, backed_off in self._attempts(route, rate):
                if design := self._design(route, route.certified(rate, gap, backed_off)):
                    return design
        best = self.fastest().rate
        if rate < best and (not isinstance(self.route, KypRoute) or self.route.rules_out(rate)):
            raise InfeasibleError(
                f"the rate {rate:.10g} cannot be reached; the best is {best:.10g}", best
            )
        raise SolverError(
            f"no certificate was found at the rate {rate:.15g}; one is at {best:.15g}"
        )

    def _routes(self) -> Iterator[RateRoute]:
        """The routes to a given rate, from the quietest on."""
        yield from self._momentum_routes()
        yield self.route
        yield from reversed(self._observers)

    def _momentum_routes(self) -> Iterator[RateRoute]:
        request = self.request
        if self.formulation == "pick" and MomentumRoute.applies(request):
            yield MomentumRoute(request)
        if isinstance(self.route, RepetitiveRoute) and MomentumRoute.applies(one_copy(request)):
            yield RepetitiveRoute(request, MomentumRoute)

    def _attempts(self, route: RateRoute, rate: float) -> Iterator[tuple[float, bool]]:
        room = rate - route.optimum
        gap = 0.6 * allowance(rate, self.request.tol)
        while gap < room / 2:
            yield gap, True
            gap *= 8
        if room > 0:
            yield room, False

    def _design(self, route: RateRoute, certificate: Certificate | None) -> Design | None:
        if certificate is None:
            return None
        request = self.request
        return Design(
            certificate,
            request.plant,
            request.solver,
            self.formulation,
            route=route.name,
            solver_called=bool(request.called),
        )


def without_idle_lags(request: Request) -> Frontier:
    """The frontier with the fewest of the long lags, such that the rest would gain too little.

    A lag costs as many states as it is long, and the certificate the cube of that in time. Whether
    the rest can gain takes one solve, and no search.
    """
    lags = request.multiplier.lags
    counts = (
        []
        if RepetitiveRoute.applies(request)
        else [i for i, lag in enumerate(lags) if lag > SHORT_LAGS]
    )
    for count in counts:
        fewer = dataclasses.replace(request, multiplier=ZamesFalbMultiplier(lags=lags[:count]))
        with contextlib.suppress(InfeasibleError):
            frontier = Frontier(fewer)
            condition = PickCondition(request.plant, request.kappa, lags, request.solver_to_call)
            times = max(1, lags[count] / request.plant.order) if lags[count] > _COSTLY else 1
            faster = frontier.route.optimum ** (1 + _WORTHWHILE * times)
            if condition.margin(faster, condition.best_weights(faster, np.zeros(len(lags)))) <= 0:
                return frontier
    return Frontier(request)


def _slower_rates(rate: float) -> Iterator[float]:
    """Rates from just above this one until 1 - rate is some 100,000 times smaller."""
    for step in np.geomspace(0.01, 12, 24):
        if (slower := slowed(rate, step)) < SLOWEST_ON_A_GRID:
            yield slower


def fastest_under(
    limit: float, fastest: Design, design_at: Callable[[float], Design], tol: float
) -> Design:
    """Scan towards slower rates until the gain is under the limit, then bisect.

    The gain need not fall steadily with the rate, so the result is the fastest found.
    """
    tried = {fastest.rate: fastest}

    def is_quiet(rate: float) -> bool:
        try:
            tried[rate] = design_at(rate)
        except SolverError:
            return False
        return tried[rate].noise_gain <= limit

    if fastest.noise_gain <= limit:
        return fastest
    loud = fastest.rate
    for rate in _slower_rates(fastest.rate):
        if is_quiet(rate):
            return tried[bisect(is_quiet, loud, rate, tol)]
        loud = rate
    quietest = min(tried.values(), key=lambda design: design.noise_gain)
    raise InfeasibleError(
        f"no design was found with a noise gain of at most {limit:g}; the lowest is "
        f"{quietest.noise_gain:.4g}, at the rate {quietest.rate:.10g}"
    )

"""From a request to certified designs: the fastest, one at a given rate, or a quiet one."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from ..._base.choices import Formulation, Variation
from ..._base.errors import InfeasibleError, SolverError
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import channel_of
from ..._model.variation import SHORT_LAGS
from ..._proof.claim import claim_for
from ..._proof.lmi_bisection import compare
from ..._proof.rates import allowance, check_accuracy, slowed, widening_gaps
from ..._proof.repetitive.dense_proof import copy_rate
from ..._proof.repetitive.queries import whole_certificate
from ..._proof.robust_proof import Prover
from ..results.design import Design
from .kyp_route import KypRoute
from .observer.observer_route import ObserverRoute
from .observer.robust_route import RobustRoute
from .pick.condition import PickCondition
from .pick.pick_route import PickRoute
from .repetitive_route import RepetitiveRoute
from .request import Request, Route

# The share of the steps that a long lag must save. One above _COSTLY must save that for each time
# that it holds the number of harmonics, so that a few harmonics cost little whatever their period.
_WORTHWHILE = 0.01
_COSTLY = 128
# The sizes of an observer's fictitious noise, relative to the channel's gain at the harmonics.
_FICTITIOUS_NOISES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)


class Frontier:
    """The designs for one request, from the fastest on, sharing one search."""

    def __init__(
        self, request: Request, variation: Variation | None, formulation: Formulation
    ) -> None:
        self.request = request
        self.variation = variation
        self.formulation = formulation
        self.route: Route
        cover = channel_of(request.plant).cover
        self._prover = cover and Prover(cover, request.mu, request.L, request.constrained)
        if formulation == "kyp":
            self.route = KypRoute(request)
        elif self._prover:
            self.route = RobustRoute(request, self._prover, _FICTITIOUS_NOISES[0])
        else:
            self.route = (RepetitiveRoute if RepetitiveRoute.applies(request) else PickRoute)(
                request
            )

    def fastest(self) -> Design:
        """The design at the least rate that can be certified."""
        best = self._fastest_by(self.route)
        # An observer is never within a few percent of the optimum's steps.
        if best is None or best.rate > slowed(self.route.optimum, 0.05):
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

    def _fastest_by(self, route: Route, below: float = 1) -> Design | None:
        for gap in widening_gaps(route.optimum, self.request.tol):
            if route.optimum + gap < below and (
                design := self._certified(route, route.optimum + gap, gap, gentle=False)
            ):
                return design
        return None

    @functools.cached_property
    def _observers(self) -> list[Route]:
        """The routes to fall back on behind a channel, the fastest first. They use no lags."""
        multiplier = self.request.multiplier
        routes = list[Route]()
        fixed = multiplier.lags and multiplier.coefficients is not None
        if self._prover:
            for fictitious_noise in _FICTITIOUS_NOISES[2::2]:
                with contextlib.suppress(InfeasibleError):
                    routes.append(RobustRoute(self.request, self._prover, fictitious_noise))
        elif len(channel_of(self.request.plant).poles) and not fixed:
            for fictitious_noise in _FICTITIOUS_NOISES:
                with contextlib.suppress(SolverError):
                    routes.append(ObserverRoute(self.request, fictitious_noise))
        return routes

    def optimal(self) -> Design:
        """The fastest design, with a warning if it falls short of the optimum.

        A set of channels has no known optimum, since its ball is only fitted.
        """
        design = self.fastest()
        if self.formulation == "kyp":
            compare(design.rate, lambda: PickRoute(self.request).optimum, self.request.tol)
        elif not self._prover:
            check_accuracy(design.rate, self.route.optimum, self.request.tol)
        return design

    @functools.cached_property
    def _static(self) -> "Frontier | None":
        """The frontier without lags, if this one is free to drop them."""
        if self.request.multiplier.coefficients is None:
            static = dataclasses.replace(self.request, multiplier=ZamesFalbMultiplier(0))
            with contextlib.suppress(InfeasibleError):
                return Frontier(static, self.variation, self.formulation)
        return None

    def quietest(self, rate: float) -> Design:
        """The design at this rate with lags or the one without, whichever has less noise gain."""
        design = self.at(rate)
        if design.multiplier.lags and self._static and self._static.route.optimum < rate:
            with contextlib.suppress(InfeasibleError, SolverError):
                return min(self._static.at(rate), design, key=lambda d: d.noise_gain)
        return design

    def at(self, rate: float) -> Design:
        """A design for this rate that is no faster than it must be."""
        for route in self._routes():
            for gap, gentle in self._attempts(route, rate):
                if design := self._certified(route, rate, gap, gentle):
                    return design
        best = self.fastest().rate
        if rate < best and (not isinstance(self.route, KypRoute) or self.route.rules_out(rate)):
            raise InfeasibleError(
                f"the rate {rate:.10g} cannot be reached; the best is {best:.10g}", best
            )
        raise SolverError(
            f"no certificate was found at the rate {rate:.15g}; one is at {best:.15g}"
        )

    def _routes(self) -> Iterator[Route]:
        yield self.route
        yield from reversed(self._observers)

    def _attempts(self, route: Route, rate: float) -> Iterator[tuple[float, bool]]:
        room = rate - route.optimum
        gap = 0.6 * allowance(rate, self.request.tol)
        while gap < room / 2:
            yield gap, True
            gap *= 8
        if room > 0:
            yield room, False

    def _certified(self, route: Route, rate: float, gap: float, gentle: bool) -> Design | None:
        request = self.request
        plant = self.request.plant
        own_rate = rate
        if (draft := route.draft(rate, gap, gentle)) is None:
            return None
        if isinstance(route, RepetitiveRoute):
            plant = route.base.request.plant
            own_rate = copy_rate(rate, route.period)
        taps = draft.coefficients
        algorithm = draft.algorithm.system(plant.dt, "G", "w", "z")
        claim = claim_for(algorithm, plant, request.mu, request.L, own_rate, self.variation, taps)
        certificate = draft.prove(claim) if draft.prove else claim.prove(taps, draft.gap)
        if certificate and isinstance(route, RepetitiveRoute):
            certificate = whole_certificate(certificate, request.plant, rate)
        if certificate is None:
            return None
        return Design(certificate, request.plant, request.solver, self.formulation)


def without_idle_lags(request: Request, variation: Variation | None) -> Frontier:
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
            frontier = Frontier(fewer, variation, "pick")
            condition = PickCondition(request.plant, request.kappa, lags, request.solver)
            times = max(1, lags[count] / request.plant.order) if lags[count] > _COSTLY else 1
            faster = frontier.route.optimum ** (1 + _WORTHWHILE * times)
            if condition.margin(faster, condition.best_weights(faster, np.zeros(len(lags)))) <= 0:
                return frontier
    return Frontier(request, variation, "pick")

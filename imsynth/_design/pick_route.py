"""Synthesis by interpolation, with the closed forms as fast paths."""

import dataclasses
import math

import numpy as np

from .._certificate.loop import filtered_loop
from .._certificate.storage import find_storage
from .._checks import Array
from .._errors import InfeasibleError
from .._formulation.pick import PickCondition
from .._model.bounds import static_multiplier_rate, triple_momentum_rate
from .._model.multiplier import ZamesFalbMultiplier, reported_coefficients, reweigh
from .._model.plant import InternalModelPlant
from .._realization.interpolant import open_loop, squared
from .._realization.periodic import interleave, interleaved_storage
from .._realization.unchannel import without_channel
from .route import Draft, Request, Route
from .search import fastest, least_fixed_rate, relaxed


def pick_route(request: Request) -> Route:
    """The route for a request: through the static problem if the plant holds a whole period."""
    plant, multiplier = request.plant, request.multiplier
    n, lags = plant.order, multiplier.lags
    free = multiplier.coefficients is None or not multiplier.length
    solved = n in lags or max(lags, default=0) < n
    delayed = plant._channel.is_pure_delay and plant.delay < n
    if n > 1 and plant._holds_whole_period and free and solved and delayed:
        return PeriodicRoute(request)
    return PickRoute(request)


class PickRoute:
    """The general route. A quadratic problem is the static multiplier's for sqrt(kappa)."""

    def __init__(self, request: Request) -> None:
        self.request, self.lags = request, request.multiplier.lags
        self.kappa = math.sqrt(request.kappa) if request.quadratic else request.kappa
        self.condition = PickCondition(request.plant, self.kappa, self.lags, request.solver)
        self.optimum, self.weights = self._closed_form() or self._search()

    def _closed_form(self) -> tuple[float, Array] | None:
        plant, free = self.request.plant, self.request.multiplier.coefficients is None
        if not plant._channel.is_direct:
            return None
        if not self.lags:
            return static_multiplier_rate(self.kappa, plant.order), np.zeros(0)
        if free and plant.angles == (0.0,) and self.lags[0] == 1:
            return triple_momentum_rate(self.kappa), np.eye(1, len(self.lags))[0]
        return None

    def _search(self) -> tuple[float, Array]:
        request, (lower, start) = self.request, self.request.bracket
        if free := request.multiplier.coefficients is None:
            found = fastest(self.condition, lower, start, request.tol)
        else:
            found = least_fixed_rate(self.condition, request.multiplier, lower, request.tol)
        if found is None:
            raise InfeasibleError(
                f"no rate below 1 can be certified for L/mu = {request.kappa:g} with "
                f"{request.multiplier!r} through this channel; allow more lags, or narrow the "
                "variation",
                math.inf,
            )
        return relaxed(self.condition, *found, request.tol) if free else found

    def draft(self, rate: float, gap: float, gentle: bool) -> Draft | None:
        request = self.request
        inner, weights = self._design_point(rate, gap, gentle)
        try:
            loop = open_loop(self.condition.at(inner), self.lags, weights, spend_margin=gentle)
            loop = squared(loop, self.kappa) if request.quadratic else loop
            algorithm = without_channel(loop, request.plant._channel, inner)
        except np.linalg.LinAlgError:
            return None
        algorithm = algorithm._replace(B=algorithm.B / request.mu)
        coefficients = reported_coefficients(request.multiplier, weights, inner, rate)
        return Draft(algorithm, coefficients, rate - inner)

    def _design_point(self, rate: float, gap: float, gentle: bool) -> tuple[float, Array]:
        """The rate to design for, and the weights there."""
        fixed = self.request.fixed_weights(rate)
        if fixed is not None and self.lags:
            # Fixed coefficients are a different filter at each rate, so the room must be found.
            for inner in rate - gap / 2 ** np.arange(8):
                weights = reweigh(self.lags, fixed, rate, inner)
                if self.condition.margin(inner, weights) > 0:
                    break
            return float(inner), weights
        inner = max(self.optimum, rate - gap) if gentle else self.optimum
        weights = reweigh(self.lags, self.weights, self.optimum, inner)
        if gentle and self.lags:
            gentlest = self.condition.gentlest_weights(inner, weights)
            gentlest[gentlest < 1e-6] = 0
            weights = gentlest if self.condition.margin(inner, gentlest) > 0 else weights
        return inner, weights


class PeriodicRoute:
    """All N harmonics of a period: N interleaved static problems, at the Nth root of their rate.

    Each copy waits N steps for its next turn, so a delay of less than N steps is free.
    """

    def __init__(self, request: Request) -> None:
        self.period, self.delay = request.plant.order, request.plant.delay
        memory = self.period in request.multiplier.lags
        self.base = PickRoute(
            dataclasses.replace(
                request,
                plant=InternalModelPlant.from_harmonics([0]),
                multiplier=ZamesFalbMultiplier(1) if memory else _static(request.multiplier),
            )
        )
        self.optimum = self.base.optimum ** (1 / self.period)

    def draft(self, rate: float, gap: float, gentle: bool) -> Draft | None:
        N, request = self.period, self.base.request
        inner = max(self.optimum, rate - gap) if gentle else self.optimum
        base = self.base.draft(rate**N, rate**N - inner**N, gentle)
        if base is None:
            return None
        lags = len(base.coefficients) - 1
        coefficients = np.zeros(lags * N + 1)
        coefficients[::N] = base.coefficients
        storage = None
        if not (request.quadratic or self.delay):
            loop = filtered_loop(base.algorithm, request.mu, request.L, rate**N, base.coefficients)
            if (storage := find_storage(loop, base.gap / rate**N)) is None:
                return None
            storage = interleaved_storage(storage, N, lags, rate)
        algorithm = interleave(base.algorithm, N, self.delay)
        return Draft(algorithm, coefficients, rate - inner, storage)


def _static(multiplier: ZamesFalbMultiplier) -> ZamesFalbMultiplier:
    return multiplier if not multiplier.lags else ZamesFalbMultiplier(0)

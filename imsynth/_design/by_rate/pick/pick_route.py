"""Synthesis by interpolation, with the closed forms for the rate as fast paths."""

import math

import numpy as np

from ...._base import checks
from ...._base.checks import Array
from ...._base.errors import InfeasibleError
from ...._certificate.certificate import Certificate
from ...._loop.other_forms import without_channel
from ...._model.multiplier import (
    reported_coefficients,
    reweigh,
    static_multiplier_rate,
    triple_momentum_rate,
)
from ...._model.plant import channel_of, require_dense
from ...._proof.rates import fastest, least_fixed_rate, proves, relaxed
from ..request import Request
from .condition import PickCondition
from .interpolant import of_squared_function, open_loop


class PickRoute:
    """The general route. A quadratic problem is the static multiplier's for sqrt(kappa)."""

    name = "Nevanlinna-Pick interpolation"

    def __init__(self, request: Request) -> None:
        self.request = request
        self.lags = request.multiplier.lags
        require_dense(request.plant, "this delay or multiplier")
        checks.dense_period("this multiplier", request.multiplier.length, "use a shorter lag")
        self.kappa = math.sqrt(request.kappa) if request.quadratic else request.kappa
        self.condition = PickCondition(request.plant, self.kappa, self.lags, request.solver_to_call)
        self.optimum, self.weights = self._closed_form() or self._search()

    def _closed_form(self) -> tuple[float, Array] | None:
        plant = self.request.plant
        free = self.request.multiplier.coefficients is None
        if not channel_of(plant).is_direct:
            return None
        if not self.lags:
            return static_multiplier_rate(self.kappa, plant.order), np.zeros(0)
        if free and plant.angles == (0.0,) and self.lags[0] == 1:
            return triple_momentum_rate(self.kappa), np.eye(1, len(self.lags))[0]
        return None

    def _search(self) -> tuple[float, Array]:
        request = self.request
        (lower, start) = self.request.bracket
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
        return relaxed(proves(self.condition), self.lags, *found, request.tol) if free else found

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        request = self.request
        inner, weights = self._design_point(rate, gap, backed_off)
        try:
            loop = open_loop(self.condition.at(inner), self.lags, weights, spend_margin=backed_off)
            loop = of_squared_function(loop, self.kappa) if request.quadratic else loop
            algorithm = without_channel(loop, channel_of(request.plant), inner)
        except np.linalg.LinAlgError:
            return None
        algorithm = algorithm._replace(B=algorithm.B / request.mu)
        coefficients = reported_coefficients(request.multiplier, weights, inner, rate)
        return request.claim(algorithm, rate, coefficients).prove(coefficients, rate - inner)

    def _design_point(self, rate: float, gap: float, backed_off: bool) -> tuple[float, Array]:
        """The rate to design for, and the weights there."""
        fixed = self.request.fixed_weights(rate)
        if fixed is not None and self.lags:
            # Fixed coefficients are a different filter at each rate, so the room must be found.
            for inner in rate - gap / 2 ** np.arange(8):
                weights = reweigh(self.lags, fixed, rate, inner)
                if self.condition.margin(inner, weights) > 0:
                    break
            return float(inner), weights
        inner = max(self.optimum, rate - gap) if backed_off else self.optimum
        weights = reweigh(self.lags, self.weights, self.optimum, inner)
        if backed_off and self.lags:
            widest = self.condition.low_gain_weights(inner, weights)
            widest[widest < 1e-6] = 0
            weights = widest if self.condition.margin(inner, widest) > 0 else weights
        return inner, weights

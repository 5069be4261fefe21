"""Synthesis for a constant by a momentum method, and for a whole period through a constant.

The method is x+ = x + beta (x - x-) - alpha w, with the gradient w taken at x + eta (x - x-).
The tunings are for mu = 1. They are from "The speed-robustness trade-off for first-order methods
with additive gradient noise".
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._certificate.certificate import Certificate
from .._loop.classical_methods import momentum_method
from .._model.multiplier import (
    ZamesFalbMultiplier,
    quadratic_rate,
    reported_coefficients,
    triple_momentum_rate,
)
from .._model.plant import InternalModelPlant, channel_of
from .._proof.repetitive_proof import copy_rate, splits_into_copies, whole_certificate
from .pick import PickRoute
from .request import RateRoute, Request

# So many values of eta are compared.
_TUNINGS = 65


class MomentumRoute:
    """For a rate that is slower than the best. At the best rate it is what `PickRoute` gives."""

    name = "a momentum method, tuned for the noise"

    @staticmethod
    def applies(request: Request) -> bool:
        multiplier = request.multiplier
        is_static = request.plant.angles == (0.0,) and channel_of(request.plant).is_direct
        has_free_lag = multiplier.coefficients is None and 1 in multiplier.lags
        return is_static and (request.quadratic or has_free_lag)

    def __init__(self, request: Request) -> None:
        self.request = request
        kappa = request.kappa
        self.optimum = (
            quadratic_rate(kappa, 1) if request.quadratic else triple_momentum_rate(kappa)
        )

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        if not backed_off:
            return None
        request = self.request
        inner = max(self.optimum, rate - gap)
        tunings = []
        if request.quadratic:
            tunings.append(_robust_heavy_ball(inner))
        if not request.quadratic or inner >= triple_momentum_rate(request.kappa):
            tunings += _accelerated(request.kappa, inner)
        best = min(tunings, key=lambda each: max(each.variance(1), each.variance(request.kappa)))
        algorithm = momentum_method(best.alpha / request.mu, best.beta, best.eta)
        weights = np.eye(1, len(request.multiplier.lags))[0]
        taps = reported_coefficients(request.multiplier, weights, inner, rate)
        return request.claim(algorithm, rate, taps).prove(taps, rate - inner)


class _Momentum(NamedTuple):
    alpha: float
    beta: float
    eta: float

    def variance(self, curvature: float) -> float:
        """The squared H2 norm from noise on the gradient to z. It is largest at mu or at L."""
        gain = self.alpha * curvature
        pole_product = self.beta - gain * self.eta
        numerator = 1 + pole_product + 2 * gain * self.eta * (1 + self.eta)
        denominator = gain * (1 - pole_product) * (2 + 2 * pole_product - gain)
        return self.alpha**2 * numerator / denominator


def _robust_heavy_ball(rate: float) -> _Momentum:
    """It meets the rate on quadratics only."""
    return _Momentum((1 - rate) ** 2, rate**2, 0.0)


def _accelerated(kappa: float, rate: float) -> list[_Momentum]:
    """Tunings from the Robust Accelerated Method's to that of triple momentum for a larger L.

    Both put the poles at the curvature mu on rate and rate**2, and the weight 1 on lag 1 proves
    both. The condition is affine in eta, so it proves those between them too. The first is the
    quietest unless kappa is small, where the noise at the curvature L takes over.
    """
    alpha = (1 + rate) * (1 - rate) ** 2
    robust = rate / (3 - rate) * (1 - 2 * rate / ((kappa - 1) * (1 - rate**2)))
    triple = rate**2 / ((1 + rate) * (2 - rate))
    etas = np.linspace(robust, triple, _TUNINGS)
    return [_Momentum(alpha, rate**3 + alpha * eta, eta) for eta in etas]


class RepetitiveRoute:
    """N interleaved static problems, at the Nth root of their rate.

    Each copy waits N steps for its next turn, so a delay of less than N steps is free.
    """

    name = "a repetitive controller, from the design of one copy"

    @staticmethod
    def applies(request: Request) -> bool:
        multiplier = request.multiplier
        period = request.plant.order
        is_free = multiplier.coefficients is None or not multiplier.length
        has_closed_form = period in multiplier.lags or max(multiplier.lags, default=0) < period
        return splits_into_copies(request.plant) and is_free and has_closed_form

    def __init__(self, request: Request, route: Callable[[Request], RateRoute] = PickRoute) -> None:
        self.request = request
        self.period = request.plant.order
        self.base = route(one_copy(request))
        self.optimum = self.base.optimum ** (1 / self.period)

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        N = self.period
        inner = max(self.optimum, rate - gap) if backed_off else self.optimum
        copy = self.base.certified(copy_rate(rate, N), rate**N - inner**N, backed_off)
        return copy and whole_certificate(copy, self.request.plant, rate)


def one_copy(request: Request) -> Request:
    """The static problem that each copy of a repetitive controller meets."""
    multiplier = request.multiplier
    if multiplier.lags:
        multiplier = ZamesFalbMultiplier(int(request.plant.order in multiplier.lags))
    static = InternalModelPlant.from_harmonics([0], dt=request.plant.dt)
    return dataclasses.replace(request, plant=static, multiplier=multiplier)

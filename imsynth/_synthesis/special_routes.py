"""The routes for special problems: a momentum method, a repetitive controller, an observer."""

import dataclasses
import functools
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from .._base.angles import upper_poles
from .._base.channel_set import AdditiveWeight
from .._base.errors import SolverError
from .._base.systems import Matrices
from .._certificate.certificate import Certificate
from .._loop.classical_methods import momentum_method
from .._loop.other_forms import conditioned
from .._model.multiplier import (
    ZamesFalbMultiplier,
    quadratic_rate,
    reported_coefficients,
    static_multiplier_rate,
    triple_momentum_rate,
)
from .._model.plant import InternalModelPlant, channel_of, require_dense
from .._proof.rates import SLOWEST, SLOWEST_OBSERVER, bisect, slowed
from .._proof.repetitive_proof import copy_rate, splits_into_copies, whole_certificate
from .._proof.robust_proof import RobustCriterion, require_narrow, too_wide
from .._search.estimator import OptimizerModel, SplitChannel, Uncertainty, estimator
from .pick import PickRoute
from .request import RateRoute, Request

# So many values of eta are compared.
_TUNINGS = 65

# The D-scales that are tried first, as the logits of their squares' fractions of the largest.
_LOGITS = np.linspace(-11, 5, 13)
# A rate to this power takes 1% fewer steps.
_CLEARLY_FASTER = 1.01


class MomentumRoute:
    """For a rate that is slower than the best. At the best rate it is what `PickRoute` gives.

    The method is x+ = x + beta (x - x-) - alpha w, with the gradient w taken at x + eta (x - x-).
    The tunings are for mu = 1. They are from "The speed-robustness trade-off for first-order
    methods with additive gradient noise".
    """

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


def _observer(
    request: Request,
    rate: float,
    noise: float,
    uncertainty: Callable[[SplitChannel], Uncertainty | None],
) -> Matrices | None:
    """The algorithm that meets a rate with this fictitious noise, or None."""
    path = SplitChannel.of(channel_of(request.plant), rate, request.plant.angles)
    model = OptimizerModel.of_poles([*path.slow_poles, *upper_poles(request.plant.angles)], rate)
    q = static_multiplier_rate(request.kappa, 1)
    found = estimator(model, path.fast, q, rate, noise, uncertainty(path))
    return found and found.algorithm(model, path, request.mu, request.L)


class ObserverRoute:
    """The static multiplier's design, with a gain of at most about 1 / `fictitious_noise`.

    Behind a low-pass filter the optimal loop has a flat gain, so its algorithm amplifies the stop
    band a million times or more, and no certificate survives rounding. This one gives up a little
    of the rate instead.
    """

    name = "an H-infinity observer, since the channel cannot be inverted"

    def __init__(self, request: Request, fictitious_noise: float) -> None:
        self.request = request
        self.fictitious_noise = fictitious_noise
        low = static_multiplier_rate(request.kappa, request.plant.order)
        for high in [slowed(low, step) for step in (0.5, 1, 2, 3, 5, 8, 12)]:
            if high < SLOWEST and self._algorithm(high) is not None:
                break
            low = high
        else:
            raise SolverError("no observer was found for this channel")
        self.optimum = bisect(lambda r: self._algorithm(r) is not None, low, high, request.tol)

    def _algorithm(self, rate: float) -> Matrices | None:
        return _observer(self.request, rate, self.fictitious_noise, lambda _: None)

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        # The estimator's gain grows without bound at its best rate, so it stays off that.
        algorithm = self._algorithm(max(rate - gap / 2, self.optimum))
        return algorithm and self.request.claim(algorithm, rate).prove(np.ones(1), gap / 2)


class RobustRoute:
    """For a fixed weight and D-scale, one Riccati equation says whether a rate can be reached."""

    name = "an H-infinity observer for the set of channels"

    def __init__(
        self, request: Request, criterion: RobustCriterion, fictitious_noise: float
    ) -> None:
        self.request = request
        self.criterion = criterion
        self.fictitious_noise = fictitious_noise
        require_dense(request.plant, "a set of channels")
        require_narrow(request.plant, criterion)
        # Each weight of the ladder serves up to the next, and none beats an exact channel.
        exact = static_multiplier_rate(request.kappa, request.plant.order)
        radii = criterion.cover.radii
        ends = [*radii[1:], SLOWEST_OBSERVER]
        spans = [span for span in zip(radii, ends, strict=True) if span[1] > exact]
        feasible = functools.cache(self._feasible_logits)
        index = bisect_left(spans, True, key=lambda span: bool(feasible(*span)))
        if index == len(spans):
            raise too_wide(request.plant, criterion)
        radius, slowest = spans[index]
        self.ball = criterion.cover.ball(radius)
        self.optimum, self.logit = self._fastest(
            max(radius, exact), slowest, feasible(radius, slowest)
        )

    def _feasible_logits(self, radius: float, rate: float) -> list[float]:
        ball = self.criterion.cover.ball(radius)
        return [logit for logit in _LOGITS if self._algorithm(rate, ball, logit)]

    def _fastest(self, low: float, high: float, logits: list[float]) -> tuple[float, float]:
        """Bisect on the rate. The D-scales that work shrink to a point, and their grid follows."""
        spacing = _LOGITS[1] - _LOGITS[0]

        def is_feasible(rate: float) -> bool:
            nonlocal logits, spacing
            grid = np.linspace(logits[0] - spacing, logits[-1] + spacing, 7)
            working = [logit for logit in grid[1:-1] if self._algorithm(rate, self.ball, logit)]
            if working:
                logits = working
                spacing = grid[1] - grid[0]
            return bool(working)

        rate = bisect(is_feasible, low, high, self.request.tol)
        return rate, logits[len(logits) // 2]

    def is_misled(self) -> bool:
        """Whether more noise allows a faster rate. It cannot, unless rounding ended the search."""
        rate = self.optimum**_CLEARLY_FASTER
        if rate <= self.criterion.cover.radii[0]:
            return False
        ball = self.criterion.cover.ball(rate)
        return any(self._algorithm(rate, ball, each, 100) for each in (self.logit, *_LOGITS))

    def _scale(self, logit: float) -> float:
        return float(scipy.special.expit(logit)) / self.criterion.condition.c**2

    def _algorithm(
        self, rate: float, ball: AdditiveWeight, logit: float, noisier: float = 1
    ) -> Matrices | None:
        def uncertainty(path: SplitChannel) -> Uncertainty:
            weight = path.weight(self.criterion.cover.channels, ball)
            return Uncertainty(weight, self._scale(logit), self.criterion.condition.c)

        return _observer(self.request, rate, noisier * self.fictitious_noise, uncertainty)

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        # The estimator's gain grows without bound at its best rate, so it stays off that.
        inner = max(rate - gap / 2, self.optimum)
        for ball in (self.criterion.cover.ball(inner), self.ball):
            if algorithm := self._algorithm(inner, ball, self.logit):
                path = self.criterion.cover.channels.path(ball.weight)
                algorithm = conditioned(algorithm, path, self.request.mu, self.request.plant.order)
                claim = self.request.claim(algorithm, rate)
                return self.criterion.prove(claim, ball, self._scale(self.logit), gap / 2)
        return None

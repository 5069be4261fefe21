"""Synthesis for all the harmonics of a period, through the static problem."""

import dataclasses
from collections.abc import Callable

from ..._certificate.certificate import Certificate
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import InternalModelPlant
from ..._proof.repetitive_proof import copy_rate, splits_into_copies, whole_certificate
from .pick.pick_route import PickRoute
from .request import RateRoute, Request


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

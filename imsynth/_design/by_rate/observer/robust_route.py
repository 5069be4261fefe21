"""Synthesis for a set of channels: an observer to which the uncertainty is a disturbance."""

import bisect
import functools
import math

import numpy as np
import scipy.special

from ...._base.angles import describe_frequency, upper_poles
from ...._base.channel_set import Ball
from ...._base.errors import InfeasibleError
from ...._base.systems import Matrices
from ...._model.known_rates import static_multiplier_rate
from ...._model.plant import InternalModelPlant, channel_of, require_dense
from ...._proof import rates as search
from ...._proof.robust_proof import Prover
from ..conditioning import conditioned
from ..request import Draft, Request
from .estimator import Model, Path, Uncertainty, estimator

# The D-scales that are tried first, as the logits of their squares' shares of the largest.
_LOGITS = np.linspace(-11, 5, 13)
_SLOWEST = 1 - 1e-7


class RobustRoute:
    """For a fixed ball and D-scale, one Riccati equation says whether a rate can be reached."""

    def __init__(self, request: Request, prover: Prover, fictitious_noise: float) -> None:
        self.request = request
        self.prover = prover
        self.fictitious_noise = fictitious_noise
        require_dense(request.plant, "a set of channels")
        require_narrow(request.plant, prover)
        # Each ball of the ladder serves up to the next, and none beats an exact channel.
        exact = static_multiplier_rate(request.kappa, request.plant.order)
        radii = prover.cover.radii
        spans = [
            span for span in zip(radii, [*radii[1:], _SLOWEST], strict=True) if span[1] > exact
        ]
        feasible = functools.cache(self._feasible_logits)
        index = bisect.bisect_left(spans, True, key=lambda span: bool(feasible(*span)))
        if index == len(spans):
            raise too_wide(request.plant, prover)
        radius, slowest = spans[index]
        self.ball = prover.cover.ball(radius)
        self.optimum, self.logit = self._fastest(
            max(radius, exact), slowest, feasible(radius, slowest)
        )

    def _feasible_logits(self, radius: float, rate: float) -> list[float]:
        ball = self.prover.cover.ball(radius)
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

        rate = search.bisect(is_feasible, low, high, self.request.tol)
        return rate, logits[len(logits) // 2]

    def _scale(self, logit: float) -> float:
        return float(scipy.special.expit(logit)) / self.prover.condition.c**2

    def _algorithm(self, rate: float, ball: Ball, logit: float) -> Matrices | None:
        request = self.request
        condition = self.prover.condition
        path = Path.of(channel_of(request.plant), rate, request.plant.angles)
        model = Model.holding([*path.held, *upper_poles(request.plant.angles)], rate)
        weight = path.weight(self.prover.cover.channels, ball)
        uncertainty = Uncertainty(weight, self._scale(logit), condition.c)
        found = estimator(model, path.fast, condition.q, rate, self.fictitious_noise, uncertainty)
        return found and found.algorithm(model, path, request.mu, request.L)

    def draft(self, rate: float, gap: float, gentle: bool) -> Draft | None:
        # The estimator's gain grows without bound at its best rate, so it stays off that.
        inner = max(rate - gap / 2, self.optimum)
        for ball in (self.prover.cover.ball(inner), self.ball):
            if algorithm := self._algorithm(inner, ball, self.logit):
                path = self.prover.cover.channels.path(ball.weight)
                algorithm = conditioned(algorithm, path, self.request.mu, self.request.plant.order)
                prove = functools.partial(
                    self.prover.prove, ball=ball, scale=self._scale(self.logit), gap=gap / 2
                )
                return Draft(algorithm, np.ones(1), gap / 2, prove)
        return None


def widest(plant: InternalModelPlant, prover: Prover) -> tuple[float, float]:
    """Of the poles that the loop must have, the angle where the set is widest, and its width.

    The width is the radius of the set over the nominal gain.
    """
    cover = prover.cover
    unstable = cover.common.poles[np.abs(cover.common.poles) >= 1]
    angles = np.append(plant.angles, np.abs(np.angle(unstable)))
    points = np.exp(1j * angles)
    radii = np.add(*cover.distances(cover.members.at(angles), points)).max(axis=0)
    widths = radii / (np.abs(cover.centre(points)) + 1e-9 * radii + 1e-300)
    return float(angles[widths.argmax()]), float(widths.max())


def require_narrow(plant: InternalModelPlant, prover: Prover) -> None:
    """Refuse a set that is too wide at a harmonic."""
    if widest(plant, prover)[1] >= prover.condition.widest:
        raise too_wide(plant, prover)


def too_wide(plant: InternalModelPlant, prover: Prover) -> InfeasibleError:
    """The error for a set over which no rate was found."""
    angle, width = widest(plant, prover)
    limit = prover.condition.widest
    where = describe_frequency(angle, plant.dt)
    size = f"up to {width:.3g} times its gain" if width < 100 else "far more than its gain"
    cause = "is too wide at" if width >= limit else "leaves no certified rate. It is widest at"
    return InfeasibleError(
        f"the set of channels {cause} {where}, where the loop needs a pole. There the channels "
        f"differ from the nominal one by {size}, and the limit is {limit:.3g} for "
        f"L/mu = {prover.L / prover.mu:.4g}{' with constraints' * prover.constrained}. Narrow the "
        "set, lower L/mu, or leave that frequency out of the internal model",
        math.inf,
    )

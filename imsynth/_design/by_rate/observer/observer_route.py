"""Synthesis through a channel that the optimal algorithm would have to invert."""

import numpy as np

from ...._base.angles import upper_poles
from ...._base.errors import SolverError
from ...._base.systems import Matrices
from ...._model.known_rates import static_multiplier_rate
from ...._model.plant import channel_of
from ...._proof.rates import SLOWEST, bisect, slowed
from ..request import Draft, Request
from .estimator import Model, Path, estimator


class ObserverRoute:
    """The static multiplier's design, with a gain of at most about 1 / `fictitious_noise`.

    Behind a low-pass filter the optimal loop has a flat gain, so its algorithm amplifies the stop
    band a million times or more, and no certificate survives rounding. This one gives up a little
    of the rate instead.
    """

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
        request = self.request
        angles = self.request.plant.angles
        path = Path.of(channel_of(request.plant), rate, angles)
        model = Model.holding([*path.held, *upper_poles(angles)], rate)
        found = estimator(
            model, path.fast, static_multiplier_rate(request.kappa, 1), rate, self.fictitious_noise
        )
        return found and found.algorithm(model, path, request.mu, request.L)

    def draft(self, rate: float, gap: float, gentle: bool) -> Draft | None:
        # The estimator's gain grows without bound at its best rate, so it stays off that.
        algorithm = self._algorithm(max(rate - gap / 2, self.optimum))
        return None if algorithm is None else Draft(algorithm, np.ones(1), gap / 2)

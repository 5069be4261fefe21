"""The search for the fastest design under a limit on the noise gain."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._base.errors import InfeasibleError, SolverError
from ..._proof.rates import bisect, slowed
from ..results.design import Design


def _slower_rates(rate: float) -> Iterator[float]:
    """Rates from just above this one until 1 - rate is some 100,000 times smaller."""
    for step in np.geomspace(0.01, 12, 24):
        if (slower := slowed(rate, step)) < 1 - 1e-9:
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

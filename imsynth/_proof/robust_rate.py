"""The best certified rate of a given algorithm over a set of channels."""

import functools

from .._base.channel_set import Ball
from .._certificate.robust import RobustCertificate
from . import rates as search
from .claim import Claim
from .robust_proof import RobustLoop

# No slower rate is looked for, since the frequency condition loses its digits beyond it.
_SLOWEST = 1 - 1e-9
# Each failed attempt at a certificate takes seconds on a loop with more states than this. So the
# first attempt then has a wider tolerance, which gives up about 2% of the speed.
LARGE = 100
_LARGE_TOL = 3e-4


def best_rate(loop: RobustLoop, tol: float) -> tuple[float, Ball] | None:
    """The least rate at which the condition holds, with its ball; None if there is none.

    Each ball serves from its own circle to the next of the ladder, where a tighter one takes over.
    """
    cover = loop.prover.cover
    for radius, following in zip(cover.radii, [*cover.radii[1:], _SLOWEST], strict=True):
        if following > loop.radius and loop.margin(following, ball := cover.ball(radius)) > 0:
            return least_rate(loop, ball, following, tol), ball
    return None


def least_rate(loop: RobustLoop, ball: Ball, known: float, tol: float) -> float:
    """The least rate at which the condition holds with one ball, as it does at `known`."""
    floor = loop.radius + 0.1 * search.allowance(loop.radius, tol)
    margin = functools.partial(loop.margin, ball=ball)
    return min(search.least_rate(margin, max(floor, ball.radius), known, tol) or known, known)


def certified(
    loop: RobustLoop, claim: Claim, ball: Ball, inner: float, tol: float
) -> RobustCertificate | None:
    """A certificate just above the rate `inner`, and no slower than the claim's."""
    if len(loop.closed_poles) > LARGE:
        tol = max(tol, _LARGE_TOL)
    for gap in search.widening_gaps(inner, tol):
        rate = min(inner + gap, claim.rate)
        if rate > inner and (certificate := loop.prove(claim, ball, inner, rate)):
            return certificate
        if rate == claim.rate:
            break
    return None

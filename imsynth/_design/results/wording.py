"""How summaries word a rate and what it covers."""

import math

from ..._certificate.certificate import Certificate
from ..._certificate.robust import RobustCertificate
from ..._channel.given import describe_set
from ..._model.plant import (
    InternalModelPlant,
    channel_of,
    delay_range,
    describe_harmonics,
    holds_whole_period,
)
from ..._proof.claim import multiplier_of

_COVERS = {
    "general": "every mu-strongly convex, L-smooth objective f(z, theta)",
    "translation": "objectives g(z - c(theta)), with g fixed, mu-strongly convex and L-smooth",
    "quadratic": "quadratics with a fixed Hessian whose eigenvalues lie in [mu, L]",
}


def steps_per_decade(rate: float) -> float:
    """The number of steps in which the error's bound falls tenfold."""
    return -1 / math.log10(rate) if rate < 1 else math.inf


def format_rate(rate: float) -> str:
    """A rate with enough digits to show its distance from 1."""
    return (
        f"{rate:.{max(6, 4 - math.floor(math.log10(1 - rate)))}f}" if rate < 1 else "none below 1"
    )


def coverage(certificate: Certificate) -> str:
    """The objectives for which the rate holds, from any starting point."""
    text = _COVERS[certificate.variation]
    if certificate.variation == "general" and multiplier_of(certificate).lags:
        period = certificate.period
        text += ", with theta " + ("constant" if period == 1 else f"of period {period}")
    return text


def exactness(plant: InternalModelPlant) -> str:
    """When the error goes to zero rather than to a floor."""
    if holds_whole_period(plant) and plant.order == plant.exosystem.period:
        motion = "is constant" if plant.order == 1 else f"repeats exactly every {plant.order} steps"
        return (
            f"exact if the problem {motion}; any other motion leaves an error, and can be amplified"
        )
    return (
        f"exact if the optimizer moves only at {describe_harmonics(plant)} rad/sample; "
        "any other motion leaves an error, and can be amplified"
    )


def problem_rows(mu: float, L: float, plant: InternalModelPlant) -> list[tuple[str, str]]:
    """The rows that state a problem."""
    poles = "1 pole" if plant.order == 1 else f"{plant.order} poles"
    rows = [
        ("curvature", f"mu = {mu:g}, L = {L:g}"),
        ("harmonics", f"{describe_harmonics(plant)} rad/sample ({poles})"),
    ]
    if plant.dt is not True:
        rows.append(("sample time", f"{plant.dt:g}"))
    shortest, longest = delay_range(plant)
    if shortest < longest:
        rows.append(("delay", f"any from {shortest} to {longest} steps"))
    elif longest:
        rows.append(("delay", "1 step" if longest == 1 else f"{longest} steps"))
    return [*rows, ("channel", _channel(plant))]


def _channel(plant: InternalModelPlant) -> str:
    channel = channel_of(plant)
    if channel.cover:
        parts = describe_set(channel.cover.channels) or ["a range of delays"]
        return f"uncertain: {', '.join(parts)}; its nominal model has order {len(channel.poles)}"
    known = "none" if channel.is_pure_delay else f"order {len(channel.poles)}"
    return f"{known}; assumed exact, so the guarantee covers no other dynamics or delay"


def set_rows(certificate: Certificate) -> list[tuple[str, str]]:
    """What a certificate for a set of channels covers."""
    if not isinstance(certificate, RobustCertificate):
        return []
    covered = "every channel of the set, and every constant mixture of them"
    if certificate.channels.measured:
        covered += "; a measured response is checked at its own frequencies only"
    constraints = "not covered; they need constrained=True"
    if certificate.constrained:
        constraints = (
            "covered; where a limit binds, a channel other than the nominal one can shift the "
            "point that z settles on"
        )
    return [("robustness", covered), ("constraints", constraints)]


def error_rows(
    error: float | None, curvatures: tuple[float, float] | None, plant: InternalModelPlant
) -> list[tuple[str, str]]:
    """The row on the expected error, for a design that has one."""
    if error is None or curvatures is None:
        return []
    low, high = curvatures
    where = f"curvature {low:g}" if low == high else f"the worst curvature from {low:g} to {high:g}"
    if channel_of(plant).cover:
        where += " and the worst member of the set"
    return [("expected error", f"{error:.4g} rms at {where}, if the spectrum is right")]

"""What a certificate claims, in words. Nothing here is part of the check.

`print(certificate)`, the summaries and the C headers all take their guarantees from here. The
classes of certificate import this module, so it tells them apart by their fields.
"""

import math
from typing import Any, TypeAlias

from .._base.angles import describe_range
from .._base.checks import Array

AnyCertificate: TypeAlias = Any

_COVERS = {
    "general": "every mu-strongly convex, L-smooth objective f(z, theta)",
    "translation": "objectives g(z - c(theta)), with g fixed, mu-strongly convex and L-smooth",
    "quadratic": "quadratics with a fixed Hessian whose eigenvalues lie in [mu, L]",
}


def format_rate(rate: float) -> str:
    """A rate with enough digits to show its distance from 1."""
    return (
        f"{rate:.{max(6, 4 - math.floor(math.log10(1 - rate)))}f}" if rate < 1 else "none below 1"
    )


def listed(units: Array) -> str:
    """The unit of each variable."""
    return f"[{', '.join(f'{unit:g}' for unit in units)}]"


def coverage(certificate: AnyCertificate) -> str:
    """The objectives for which the rate holds, from any starting point."""
    text = _COVERS[certificate.variation]
    if units := _units_of_z(certificate):
        text = (
            f"every objective that is mu-strongly convex and L-smooth in z / {units}. That "
            "includes any with a diagonal Hessian from mu to L, but not every one that couples the "
            "variables"
        )
    if certificate.variation == "general" and _has_memory(certificate):
        period = certificate.period
        text += ", with theta " + ("constant" if period == 1 else f"of period {period}")
    return text


def robustness(certificate: AnyCertificate) -> str:
    """The channels that a certificate for a set, or for a matrix controller, covers."""
    channels = certificate.channels
    text = "the rate holds for every model of the set, and every constant mixture of them"
    if len(channels.models) == 1 and _is_matrix(certificate):
        text = "the rate holds for the one model of the channel"
    if channels.relative:
        text += (
            ". It holds for a Delta whose gain is at most 1 on the circle of the rate. For any "
            "other stable Delta of gain at most 1, such as a slow one, only stability is proved"
        )
    if channels.measured:
        low = max(angles.min() for angles, _ in channels.measured)
        high = min(angles.max() for angles, _ in channels.measured)
        band = describe_range(low, high, certificate.algorithm.dt)
        text += (
            ". For a measured response there is no rate, and stability is checked at its own "
            f"frequencies only; the data share the band {band}"
        )
    return text


def constraints(certificate: AnyCertificate) -> str:
    """Whether the rate also holds under a convex constraint."""
    if units := _units_of_z(certificate):
        return f"covered if each variable has its own, as with bounds, or for a prox in z / {units}"
    if _is_matrix(certificate):
        return "covered"
    if not certificate.constrained:
        return "not covered; they need constrained=True"
    return (
        "covered; where a limit binds, a channel other than the nominal one can shift the point "
        "that z settles on"
    )


def _is_matrix(certificate: AnyCertificate) -> bool:
    return hasattr(certificate, "recovery")


def _has_memory(certificate: AnyCertificate) -> bool:
    """Whether the multiplier compares the gradients of different steps."""
    return any(getattr(_one_copy(certificate), "coefficients", ())[1:])


def _one_copy(certificate: AnyCertificate) -> AnyCertificate:
    """That of a long period would build dense matrices, and its copy's does not."""
    return getattr(certificate, "copy", certificate)


def _units_of_z(certificate: AnyCertificate) -> str:
    """The units in which the class is stated, or nothing if they are the user's."""
    scaling = getattr(certificate, "scaling", None)
    return listed(scaling.inputs) if scaling and scaling.scales_inputs else ""

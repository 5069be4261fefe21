"""What a certificate claims, in words. Nothing here is part of the check.

`print(certificate)`, the summaries and the C headers all take their guarantees from here. The
classes of certificate import this module, so it tells them apart by their fields.
"""

import math
import textwrap
from typing import Any, TypeAlias

import numpy as np

from .._base.angles import describe, describe_period, describe_range, with_unit
from .._base.channel_set import same_matrices
from .._base.checks import MARGINAL_POLE, Array
from .._base.systems import Matrices

AnyCertificate: TypeAlias = Any

_COVERS = {
    "general": "every mu-strongly convex, L-smooth objective f(z, theta)",
    "translation": "objectives g(z - c(theta)), with g fixed, mu-strongly convex and L-smooth",
    "quadratic": "quadratics with a fixed Hessian whose eigenvalues lie in [mu, L]",
}
_BALL = (
    "The rate also holds for every channel C0 + W Delta, where C0 is `channel`, W is `weight`, and "
    "Delta is causal with a gain of at most 1 on signals weighted by rate^-k"
)


def statement(certificate: AnyCertificate, flaw: str | None) -> str:
    """What is proved and for which systems, or else the `flaw` that the check has found."""
    name = type(certificate).__name__
    if flaw:
        return _paragraph(f"This {name} fails its check, and guarantees nothing: {flaw}")
    frequencies = tracked(certificate)
    motion = f"moves only at {frequencies}" if frequencies else "rests at 0"
    sentences = [
        f"Proved by this {name}: if the optimizer {motion}, then from any start the distance to it "
        f"at step k is at most a constant times {format_rate(certificate.rate)}^k. Nothing is said "
        "of the size of that constant, or of the error that other motion leaves",
        f"With mu = {certificate.mu:g} and L = {certificate.L:g}, this holds for "
        f"{coverage(certificate)}. {_variation(certificate)}",
        _channels(certificate),
        f"Convex constraints on z are {constraints(certificate)}",
    ]
    if _is_matrix(certificate):
        sentences[-1] += f". The anti-windup is {anti_windup(certificate)}"
    return "\n".join(map(_paragraph, sentences))


def _paragraph(text: str) -> str:
    return textwrap.fill(f"{text}.", 88, break_on_hyphens=False)


def format_rate(rate: float) -> str:
    """A rate with enough digits to show its distance from 1."""
    return (
        f"{rate:.{max(6, 4 - math.floor(math.log10(1 - rate)))}f}" if rate < 1 else "none below 1"
    )


def listed(units: Array) -> str:
    """The unit of each variable."""
    return f"[{', '.join(f'{unit:g}' for unit in units)}]"


def tracked(certificate: AnyCertificate) -> str:
    """The frequencies of the certified internal model, with their unit; empty if it has none."""
    dt = _one_copy(certificate).algorithm.dt
    if hasattr(certificate, "cycle"):
        return with_unit(describe_period(certificate.cycle, dt), dt)
    return with_unit(describe(certificate.angles, dt=dt), dt) if certificate.angles else ""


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
    if np.abs(certificate.channel.poles()).max(initial=0) >= MARGINAL_POLE:
        return "not covered, since the channel is not stable"
    if getattr(certificate, "constrained", False):
        return (
            "covered; where a limit binds, a channel other than the nominal one can shift the "
            "point that z settles on"
        )
    if _is_robust(certificate) or _has_memory(certificate) or certificate.variation == "quadratic":
        return "not covered; they need constrained=True"
    return "covered; one that binds only now and then leaves an error"


def anti_windup(certificate: AnyCertificate) -> str:
    """Where a matrix controller's z comes to rest at a limit."""
    if certificate.recovery.any():
        return (
            '"recovery": it makes up for what a limit has withheld. Where a limit stays active, z '
            "need not rest on the constrained minimizer"
        )
    return (
        '"optimizer": where a limit binds, z rests on the constrained minimizer, if the steady '
        "gain is that of the nominal model"
    )


def _variation(certificate: AnyCertificate) -> str:
    if certificate.variation != "general":
        return "The objective may move, but must keep its shape"
    if not _has_memory(certificate):
        return "The curvature may change in any way from step to step"
    if certificate.period == 1:
        return "The objective must not change"
    return "The curvature may change, but must repeat with that period"


def _channels(certificate: AnyCertificate) -> str:
    if _is_robust(certificate) or _is_matrix(certificate):
        count = len(certificate.channels.models)
        text = f"The channel has {count} model{'s' * (count > 1)}: {robustness(certificate)}"
        return f"{text}. {_BALL}" if _is_robust(certificate) else text
    order = certificate.channel.nstates
    own = f"the one channel in `channel`, which has order {order} with its delay"
    if same_matrices(Matrices.of(certificate.channel), Matrices.delay(order)):
        own = f"a delay of {order} step{'s' * (order > 1)}" if order else "no delay or dynamics"
    return f"The loop has {own}, and no other loop is covered"


def _is_robust(certificate: AnyCertificate) -> bool:
    return hasattr(certificate, "ball")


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

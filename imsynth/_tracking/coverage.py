"""Which certificates cover a constrained problem."""

from .._base.channel_set import same_matrices
from .._base.errors import GuaranteeWarning, warn
from .._certificate.matrix import MatrixCertificate
from .._certificate.robust import RobustCertificate
from .._loop.loop import Loop, Result
from .._model.plant import channel_of
from .._proof.prover import multiplier_of

_ANALYZE = "analyze(G, mu, L, plant, constrained=True)"
_REMEDY = (
    f"Design with ConvexSynthesizer(mu, L, constrained=True), or certify this one by {_ANALYZE}"
)


def descent_of(source: object) -> Result | None:
    """The gradient descent that comes with a momentum method, for use under a constraint."""
    return getattr(source, "descent", None)


def under_constraint(result: Result) -> Result:
    """What runs under a constraint: the result itself, or with a warning, its descent."""
    if descent := descent_of(result):
        warn(
            "this design's momentum is not certified under a constraint, so design.descent runs in "
            "its place, which is gradient descent for the same request. Design with "
            "constrained=True to get such a design at once",
            GuaranteeWarning,
        )
    return descent or result


def prox_caveat(loop: Loop) -> str | None:
    """What a constraint other than bounds must meet, if the certificate is for a scaled z."""
    if not (loop.matrix_certificate and loop.scaling.scales_inputs):
        return None
    return (
        f"the certificate is for z divided by the units {loop.scaling.inputs.tolist()}. It covers "
        "this constraint only if it treats each variable separately, or is a prox in those units"
    )


def why_uncovered(loop: Loop) -> str | None:
    """Why the loop cannot take a constraint, and what to do; None if it can.

    A design for a set of channels may be run behind any channel, since it is made for a wrong one.
    """
    result = loop.result
    channel = channel_of(loop.plant)
    if result is None:
        return (
            "a constraint needs mu, L and a certificate, which a bare system lacks; "
            f"pass {_ANALYZE} in its place"
        )
    if reason := channel.why_no_constraint():
        return reason
    certificate = result.certificate
    if certificate is None:
        return f"a constraint needs a certified rate, and this analysis has none. {_REMEDY}"
    if isinstance(certificate, MatrixCertificate):
        return None
    if isinstance(certificate, RobustCertificate):
        if certificate.constrained:
            return None
        return f"this certificate for a set of channels does not cover a constraint. {_REMEDY}"
    if certificate.variation == "quadratic":
        return f"a certificate for variation='quadratic' does not cover a constraint. {_REMEDY}"
    if lags := multiplier_of(certificate).lags:
        return f"a certificate with lags, here {list(lags)}, does not cover a constraint. {_REMEDY}"
    is_own = same_matrices(channel.matrices, channel_of(result.plant).matrices)
    if not (channel.is_exact and is_own and loop.keeps_timing):
        return (
            "a constraint needs a certificate for the loop that is run, but this one is for "
            f"another delay or channel; pass {_ANALYZE} in its place"
        )
    return None

"""A design with rounded coefficients, and the certificate for those very coefficients."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.choices import Precision
from ..._base.errors import InfeasibleError
from ..._base.evaluation import Evaluator
from ..._base.progress import advance
from ..._base.quadrature import Panels
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._certificate.robust import RobustCertificate, robust_inequality
from ..._loop.loop import Loop
from ..._model.plant import channel_of
from ..._proof.claim import Claim, taps_of
from ..._proof.repetitive.dense_proof import repetitive_certificate
from ..._proof.repetitive.queries import claim_of_copy, splits_into_copies
from ..._proof.storage import find_storage
from .realization import Realization, realized_algorithm, realized_channel
from .sections import Chain, Rounding

# The attempts at a proof, as shares of the distance from the design's rate to 1. The first of each
# pair is the speed that is given up. The second is the slack that the storage function is given.
_ATTEMPTS = ((1e-5, 5e-6), (1e-3, 5e-4), (1e-2, 5e-3), (1e-2, 4e-2), (5e-2, 2.5e-2), (0.2, 0.1))
# Each attempt takes seconds on a loop with more states than this, so the finest are left out.
_LARGE = 100
# The most by which rounding may change the sensitivity, as a share of it where it is above 1.
_MOST_CHANGE = 0.1
# The largest share of a harmonic that may be left as error, once its pole has moved.
_MOST_LEFT = 0.01


class RoundedDesign(NamedTuple):
    """What the C code runs.

    Attributes
    ----------
    realization : the algorithm, or one copy of a repetitive one.
    period, lead : the number of copies, and by how many steps their output is taken early.
    delay, channel : the anti-windup term's path. The channel is None if it is unstable.
    certificate : the proof for the rounded algorithm.
    change : the most by which rounding has changed the sensitivity.
    left : the largest share of a harmonic that is left as error.
    """

    realization: Realization
    period: int
    lead: int
    delay: int
    channel: Chain | None
    certificate: Certificate
    change: float
    left: float


def rounding_to(dtype: Precision) -> Rounding:
    """Round to the type, and flush what is too small for its normal numbers."""
    limits = np.finfo(dtype)

    def rounded(value: float) -> float:
        if not abs(value) <= float(limits.max):
            raise _refusal(dtype, f"the coefficient {value:.3g} is beyond its range")
        return float(limits.dtype.type(value)) if abs(value) >= float(limits.tiny) else 0.0

    return rounded


def rounded_design(loop: Loop, certificate: Certificate, dtype: Precision) -> RoundedDesign:
    """Round a design and prove it again, or raise `InfeasibleError`."""
    rounded = rounding_to(dtype)
    channel = channel_of(loop.plant)
    _, period, lead = loop.polyphase
    plant = loop.plant
    is_repetitive = splits_into_copies(plant) and (period, lead) == (plant.order, plant.delay)
    if is_repetitive:
        claim, taps = claim_of_copy(certificate, loop.polyphase)
    else:
        claim = Claim.of(certificate)
        taps = taps_of(certificate)
        period = 1
        lead = 0
    advance("rounding the coefficients")
    exact = Matrices.of(claim.algorithm)
    path = Matrices.of(claim.channel)
    curvature = 2 * claim.mu * claim.L / (claim.mu + claim.L)
    realization = realized_algorithm(exact, path, curvature, claim.angles, rounded)
    algorithm = realization.chain.matrices()
    change, left = _sensitivity_change(exact.behind(path), algorithm.behind(path), claim)
    if not change <= _MOST_CHANGE:
        raise _refusal(dtype, f"rounding changes the sensitivity by {change:.2g}")
    if not left <= _MOST_LEFT:
        raise _refusal(dtype, f"rounding leaves {left:.2g} of a harmonic as error")
    system = algorithm.system(claim.algorithm.dt, "G", "w", "z")
    claim = dataclasses.replace(claim, algorithm=system, angles=realization.angles)
    proof = _proved(claim, taps, certificate)
    if proof is not None and is_repetitive:
        rate = math.nextafter((proof.rate * (1 + 1e-14)) ** (1 / period), 1)
        proof = repetitive_certificate(proof, loop.plant, rate)
    if proof is None or (is_repetitive and not proof.verify()):
        raise _refusal(dtype, "the rounded coefficients have no certificate near the design's rate")
    model = None if channel.why_no_constraint() else realized_channel(channel.dynamics, rounded)
    return RoundedDesign(realization, period, lead, channel.delay, model, proof, change, left)


def _refusal(dtype: Precision, reason: str) -> InfeasibleError:
    remedy = "design for a slower rate=, which is less sensitive"
    if dtype == "float32":
        remedy = f'pass dtype="float64", or {remedy}'
    return InfeasibleError(
        f"{dtype} does not suffice for this design: {reason}. To export it, {remedy}"
    )


def _sensitivity_change(exact: Matrices, rounded: Matrices, claim: Claim) -> tuple[float, float]:
    """The largest change at mu and at L, and the largest sensitivity at a harmonic."""
    changes = []
    left = [np.zeros(1)]
    for h in (claim.mu, claim.L):
        before, after = (Evaluator(loop.sensitivity(h)) for loop in (exact, rounded))
        points = np.exp(1j * Panels.resolving(before.poles).angles)
        sensitivity = before(points)
        changes.append(np.abs(after(points) - sensitivity) / np.maximum(np.abs(sensitivity), 1))
        left.append(np.abs(after(np.exp(1j * np.array(claim.angles)))))
    return float(np.concatenate(changes).max()), float(np.concatenate(left).max())


def _proved(claim: Claim, taps: Array, original: Certificate) -> Certificate | None:
    """The certificate at the fastest of a few rates, with the design's own multiplier or ball."""
    room = 1 - claim.rate
    is_large = claim.algorithm.nstates + claim.channel.nstates > _LARGE
    for loss, slack in _ATTEMPTS[2 * is_large :]:
        slower = dataclasses.replace(claim, rate=claim.rate + loss * room)
        if isinstance(original, RobustCertificate):
            proof = _proved_over_set(slower, original, slack * room)
        else:
            proof = slower.prove(taps, slack * room)
        if proof is not None:
            return proof
    return None


def _proved_over_set(claim: Claim, original: RobustCertificate, gap: float) -> Certificate | None:
    advance("finding the certificate")
    inequality = robust_inequality(
        claim, original.channels, original.ball, original.scale, original.constrained
    )
    if (storage := find_storage(inequality, gap / claim.rate)) is None:
        return None
    proof = dataclasses.replace(
        original,
        algorithm=claim.algorithm,
        angles=claim.angles,
        rate=claim.rate,
        X=storage.X,
        transform=storage.transform,
    )
    return proof if proof.verify() else None

"""A design with rounded coefficients, the certificate for those very ones, and its dead band."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base.channel_set import Scaling
from ..._base.checks import Array, Precision
from ..._base.errors import AccuracyWarning, InfeasibleError, warn
from ..._base.grids import Intervals
from ..._base.progress import advance
from ..._base.systems import Evaluator, Matrices, largest_gains
from ..._certificate.certificate import Certificate, open_loop_of
from ..._certificate.matrix import MatrixCertificate
from ..._certificate.robust import RobustCertificate
from ..._loop.loop import Loop
from ..._model.plant import channel_of
from ..._proof.matrix_proof import MatrixProver
from ..._proof.prover import Claim, taps_of
from ..._proof.rates import first_proved
from ..._proof.repetitive_proof import claim_of_copy, repetitive_certificate, splits_into_copies
from ..._proof.robust_proof import proved_like
from .realization import (
    Chain,
    Dense,
    Realization,
    Rounding,
    dense_algorithm,
    dense_channel,
    realized_algorithm,
    realized_channel,
)

# Sums are compensated above this dead band. That doubles the state and about doubles a step's time.
_MOST_PLAIN = 1e-4

# The attempts at a proof, as fractions of the distance from the design's rate to 1. The first of
# each pair is the speed that is given up. The second is the slack that the storage function is
# given.
_ATTEMPTS = ((1e-5, 5e-6), (1e-3, 5e-4), (1e-2, 5e-3), (1e-2, 4e-2), (5e-2, 2.5e-2), (0.2, 0.1))
# Each attempt takes seconds on a loop with more states than this, so the finest are left out.
_LARGE = 100
# The most by which rounding may change the sensitivity, as a fraction of it where it is above 1.
_MOST_CHANGE = 0.1
# The largest fraction of a harmonic that may be left as error, once its pole has moved.
_MOST_LEFT = 0.01
NO_PROOF = "the rounded coefficients have no certificate near the design's rate"


class DeadBand(NamedTuple):
    """Whether the C code compensates its sums, and the error left, as a fraction of the optimizer.

    A state keeps only so many digits. A correction below its last digit is lost, so an integrator
    of low gain stops short of the optimizer. Compensated summation keeps what was lost for the next
    step.

    References
    ----------
    N. Higham, "The accuracy of floating point summation", SIAM Journal on Scientific Computing
    14(4), 1993.
    """

    compensated: bool
    share: float


def dead_band(
    realization: Chain | Dense, loop: Matrices, curvature: float, dtype: Precision
) -> DeadBand:
    """The worst case for one steady tone, if one state is rounded the same way at every step.

    The open `loop` has the realization's states first. A dense system is always compensated, since
    that adds next to nothing to its time.
    """
    closed = loop.closed(curvature)
    own = np.eye(realization.order, len(closed))
    none = np.zeros((realization.order, len(loop.C)))
    to_states = Evaluator(Matrices(closed, curvature * loop.B, own, none))
    from_states = Evaluator(Matrices(closed.T, loop.C.T, own, none))
    points = np.exp(1j * np.append(Intervals.resolving(to_states.poles).angles, [0, np.pi]))
    sizes = [np.linalg.norm(each.matrices(points), axis=2) for each in (to_states, from_states)]
    shares = sizes[0] * sizes[1] * np.finfo(dtype).eps / 2
    signs = [1.0]
    if isinstance(realization, Chain):
        if shares.max() <= _MOST_PLAIN:
            return DeadBand(False, float(shares.max()))
        signs = [section.sign for section in realization.sections for _ in section.passing][::-1]
    # Only the change of a state is then rounded, and not the state itself.
    return DeadBand(True, float((shares * np.abs(points[:, None] - signs)).max()))


class RoundedDesign(NamedTuple):
    """What the C code runs.

    Attributes
    ----------
    realization : the algorithm, or one copy of a repetitive one.
    period, lead : the number of copies, and by how many steps their output is taken early.
    delay, channel : the anti-windup term's path. The channel is None if it is unstable.
    certificate : the proof for the rounded algorithm.
    change : the most by which rounding has changed the sensitivity.
    left : the largest fraction of a harmonic that is left as error.
    dead_band : the error that rounding the state can leave.
    recovery : what model recovery adds to z, from the state of the anti-windup term's channel.
    """

    realization: Realization
    period: int
    lead: int
    delay: int
    channel: Chain | Dense | None
    certificate: Certificate
    change: float
    left: float
    dead_band: DeadBand
    recovery: Array | None = None


def rounding_to(dtype: Precision) -> Rounding:
    """Round to the type, and flush what is too small for its normal numbers."""
    limits = np.finfo(dtype)

    def rounded(value: float) -> float:
        if not abs(value) <= float(limits.max):
            raise refusal(dtype, f"the coefficient {value:.3g} is beyond its range")
        return float(limits.dtype.type(value)) if abs(value) >= float(limits.tiny) else 0.0

    return rounded


def rounded_design(loop: Loop, certificate: Certificate, dtype: Precision) -> RoundedDesign:
    """Round a design and prove it again, or raise `InfeasibleError`."""
    if isinstance(certificate, MatrixCertificate):
        return _rounded_matrix(loop, certificate, dtype)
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
    claim, change, left = _claim_for(realization, claim, dtype)
    proof = _proved(claim, taps, certificate)
    if proof is not None and is_repetitive:
        rate = math.nextafter((proof.rate * (1 + 1e-14)) ** (1 / period), 1)
        proof = repetitive_certificate(proof, loop.plant, rate)
    if proof is None or (is_repetitive and not proof.verify()):
        raise refusal(dtype, NO_PROOF)
    model = None if channel.why_no_constraint() else realized_channel(channel.dynamics, rounded)
    band = _checked_band(realization, claim, dtype, loop.scaling)
    return RoundedDesign(realization, period, lead, channel.delay, model, proof, change, left, band)


def _rounded_matrix(loop: Loop, certificate: MatrixCertificate, dtype: Precision) -> RoundedDesign:
    """The proof is for the rounded anti-windup too."""
    advance("rounding the coefficients")
    rounded = rounding_to(dtype)
    claim = Claim.of(certificate)
    nominal = Matrices.of(claim.channel)
    m = (claim.mu + claim.L) / 2
    realization = Realization(
        *dense_algorithm(Matrices.of(claim.algorithm), nominal, m, claim.angles, rounded)
    )
    model, recovery = dense_channel(nominal, certificate.recovery / -m, rounded)
    claim, change, left = _claim_for(realization, claim, dtype, loop.scaling)
    prover = MatrixProver(claim, loop.square, model.matrices(), -m * recovery)
    if (proof := first_proved(_attempts(claim), prover.prove)) is None:
        raise refusal(dtype, NO_PROOF)
    band = _checked_band(realization, claim, dtype, loop.scaling)
    gain = recovery if recovery.any() else None
    return RoundedDesign(realization, 1, 0, 0, model, proof, change, left, band, gain)


def _claim_for(
    realization: Realization, exact: Claim, dtype: Precision, scaling: Scaling | None = None
) -> tuple[Claim, float, float]:
    """The claim about the rounded algorithm, with the two figures of `checked_change`."""
    algorithm = realization.chain.matrices()
    system = algorithm.system(exact.algorithm.dt, "G", "w", "z")
    claim = dataclasses.replace(exact, algorithm=system, angles=realization.angles)
    return claim, *checked_change(exact, algorithm, dtype, scaling)


def _checked_band(
    realization: Realization, claim: Claim, dtype: Precision, scaling: Scaling
) -> DeadBand:
    band = dead_band(realization.chain, scaling.of_loop(open_loop_of(claim)), claim.mu, dtype)
    if band.share > _MOST_LEFT:
        warn(
            f"this loop is so slow that rounding in {dtype} can leave up to {band.share:.1g} of "
            f"the optimizer's size as error; {_remedy(dtype, 'faster')}",
            AccuracyWarning,
        )
    return band


def refusal(dtype: Precision, reason: str) -> InfeasibleError:
    return InfeasibleError(
        f"{dtype} does not suffice for this design: {reason}. To export it, "
        f"{_remedy(dtype, 'slower')}, which is less sensitive"
    )


def _remedy(dtype: Precision, speed: str) -> str:
    return 'pass dtype="float64", or ' * (dtype == "float32") + f"design for a {speed} rate="


def checked_change(
    claim: Claim, rounded: Matrices, dtype: Precision, scaling: Scaling | None = None
) -> tuple[float, float]:
    """The largest change of the sensitivity at mu and at L, and its largest size at a harmonic."""
    loops = open_loop_of(claim), rounded.behind(Matrices.of(claim.channel))
    in_units = (scaling or Scaling.none(len(rounded.D))).of_loop
    changes = []
    remains = [np.zeros(1)]
    for h in (claim.mu, claim.L):
        before, after = (Evaluator(in_units(loop).sensitivity(h)) for loop in loops)
        points = np.exp(1j * Intervals.resolving(before.poles).angles)
        sensitivity = before.matrices(points)
        sizes = np.maximum(largest_gains(sensitivity), 1)
        changes.append(largest_gains(after.matrices(points) - sensitivity) / sizes)
        remains.append(largest_gains(after.matrices(np.exp(1j * np.array(claim.angles)))))
    change, left = (float(np.concatenate(each).max()) for each in (changes, remains))
    if not change <= _MOST_CHANGE:
        raise refusal(dtype, f"rounding changes the sensitivity by {change:.2g}")
    if not left <= _MOST_LEFT:
        raise refusal(dtype, f"rounding leaves {left:.2g} of a harmonic as error")
    return change, left


def _attempts(claim: Claim) -> list[tuple[float, float]]:
    """The rates to try, each with its gap."""
    room = 1 - claim.rate
    is_large = claim.algorithm.nstates + claim.channel.nstates > _LARGE
    return [(claim.rate + loss * room, gap * room) for loss, gap in _ATTEMPTS[2 * is_large :]]


def _proved(claim: Claim, taps: Array, original: Certificate) -> Certificate | None:
    """The certificate at the fastest of a few rates, with the design's own multiplier or weight."""

    def prove(rate: float, gap: float) -> Certificate | None:
        slower = dataclasses.replace(claim, rate=rate)
        if isinstance(original, RobustCertificate):
            return proved_like(original, slower, gap)
        return slower.prove(taps, gap)

    return first_proved(_attempts(claim), prove)

"""What the rest of the package asks about a period."""

import dataclasses

import numpy as np

from ..._base.checks import MAX_HARMONICS, Array
from ..._base.systems import Matrices
from ..._certificate.certificate import Certificate
from ..._certificate.copies import Polyphase, RepetitiveCertificate
from ..._model.plant import InternalModelPlant, channel_of, holds_whole_period
from ..claim import Claim, taps_of
from .dense_proof import dense_certificate, has_room_for_dense_proof, repetitive_certificate

# Up to this period a design is kept and saved as its dense matrices, and beyond it as one copy.
_LONGEST_DENSE = 32


def is_long(period: int) -> bool:
    """Whether a period is kept as its length, and not as a list of its harmonics."""
    return period > _LONGEST_DENSE


def splits_into_copies(plant: InternalModelPlant) -> bool:
    """Whether the plant has all the harmonics of a period, behind at most a shorter delay."""
    is_prompt = channel_of(plant).is_pure_delay and plant.delay < plant.order
    return plant.order > 1 and holds_whole_period(plant) and is_prompt


def as_repetitive(certificate: object) -> RepetitiveCertificate | None:
    """The certificate if it is that of a long period, which needs no dense matrices."""
    return certificate if isinstance(certificate, RepetitiveCertificate) else None


def whole_certificate(
    copy: Certificate, plant: InternalModelPlant, rate: float
) -> Certificate | None:
    """The verified certificate of a design, from that of one copy; None if rounding defeats it."""
    whole = repetitive_certificate(copy, plant, rate)
    if not is_long(plant.order):
        return dense_certificate(whole)
    if plant.order <= MAX_HARMONICS and not has_room_for_dense_proof(whole):
        return None
    return whole if whole.verify() else None


def claim_of_copy(certificate: Certificate, structure: Polyphase) -> tuple[Claim, Array]:
    """The static problem that each copy meets, and the taps of its multiplier."""
    if repetitive := as_repetitive(certificate):
        return Claim.of(repetitive.copy), taps_of(repetitive.copy)
    dt = certificate.algorithm.dt
    claim = dataclasses.replace(
        Claim.of(certificate),
        algorithm=structure.copy.system(dt, "G", "w", "z"),
        channel=Matrices.gain(1.0).system(dt, "channel", "w", "w_measured"),
        rate=certificate.rate**structure.period,
        angles=(0.0,),
        period=1,
    )
    return claim, taps_of(certificate)[:: structure.period]


def defining_arrays(structure: Polyphase) -> tuple[Array, ...]:
    """The arrays that tell an algorithm from every other, without a large dense matrix."""
    if is_long(structure.period):
        return (*structure.copy, np.array([structure.period, structure.lead]))
    return tuple(structure.matrices())

"""Proofs for repetitive controllers, which have an internal-model pole at every harmonic."""

import dataclasses
import functools
from typing import Any, cast

import numpy as np
import scipy.linalg

from .._base.checks import MAX_HARMONICS, Array
from .._base.errors import SolverError
from .._base.progress import watched
from .._base.systems import Matrices
from .._certificate.certificate import Certificate, LMICertificate, inequality_of, open_loop_of
from .._certificate.copies import Polyphase, RepetitiveCertificate
from .._certificate.quadratic import EndPoles, QuadraticCertificate
from .._model.plant import InternalModelPlant, channel_of, holds_whole_period
from .prover import Claim, taps_of
from .storage import Storage

# The margins that a copy's proof must have, for an LMI and for a quadratic design's poles. They
# were found on the periodic problems of benchmarks/campaign.py, up to kappa = 1e6.
_MARGIN = 1e-10
_MARGIN_WITH_TAPS = 6e-6
_POLE_MARGIN = 2e-7
# They may cost at most this fraction of the speed.
_MOST_SPEED = 0.02

# Up to this period a design is kept and saved as its dense matrices, and beyond it as one copy.
_LONGEST_DENSE = 32


class _WithDenseProof(RepetitiveCertificate):
    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Given every field, as by `dataclasses.replace`, make the dense kind."""
        return (QuadraticCertificate if issubclass(cls, QuadraticCertificate) else LMICertificate)(
            *args, **kwargs
        )

    @functools.cached_property
    def _dense(self) -> Any:
        if (dense := dense_certificate(self)) is None:
            raise SolverError("rounding defeats the dense form of this proof; use certificate.copy")
        return dense


class RepetitiveLMICertificate(_WithDenseProof, LMICertificate):
    """An `LMICertificate` for a long period."""

    @functools.cached_property
    def coefficients(self) -> Array:
        return _spread(self)

    @property
    def X(self) -> Array:
        return self._dense.X

    @property
    def transform(self) -> Array | None:
        return self._dense.transform


class RepetitiveQuadraticCertificate(_WithDenseProof, QuadraticCertificate):
    """A `QuadraticCertificate` for a long period."""

    @property
    def grid(self) -> Array:
        return self._dense.grid


def repetitive_certificate(
    copy: Certificate, plant: InternalModelPlant, rate: float
) -> RepetitiveCertificate:
    """The certificate, not yet verified, of a copy for each step of the plant's period."""
    kind = (
        RepetitiveLMICertificate
        if isinstance(copy, LMICertificate)
        else RepetitiveQuadraticCertificate
    )
    return kind.of(copy, plant.order, plant.delay, rate, plant.exosystem.period)


def copy_rate(rate: float, cycle: int) -> float:
    """The rate that a copy needs, with a margin for the rounding of the power on any machine."""
    return rate**cycle * (1 - 1e-14)


def has_margin_for_dense_proof(whole: RepetitiveCertificate) -> bool:
    """Whether the copy's proof has the margin that rounding in the dense matrices will take."""
    copy = whole.copy
    if isinstance(copy, LMICertificate):
        needed = _MARGIN_WITH_TAPS if len(copy.coefficients) > 1 else _MARGIN
        return _storage(copy).margin > min(needed, _MOST_SPEED * (1 - copy.rate))
    slowest = EndPoles.of(open_loop_of(copy), copy.mu, copy.L).radius ** (1 / whole.cycle)
    return whole.rate - slowest > min(_POLE_MARGIN, _MOST_SPEED * (1 - whole.rate))


@watched("building the dense proof")
def dense_certificate(whole: RepetitiveCertificate) -> Certificate | None:
    """The same claim, proved on the dense matrices; None if rounding defeats that."""
    claim = Claim.of(whole)
    copy = whole.copy
    if not isinstance(copy, LMICertificate):
        return claim.prove(np.ones(1), 0.0)
    own = _storage(copy)
    taps = _spread(whole)
    # For the general search, which takes over where the closed form fails.
    gap = min(own.margin, 1e-3) * whole.rate / whole.cycle
    if whole.delay and np.linalg.cond(copy.algorithm.A) > 1e3:
        return claim.prove(taps, gap)
    storage = interleaved_storage(own, whole.cycle, len(copy.coefficients) - 1, whole.rate)
    if whole.delay:
        storage = delayed_storage(
            storage, own, whole.polyphase.copy, Matrices.delay(whole.delay), whole.mu, whole.rate
        )
    return claim.prove(taps, gap, storage) or claim.prove(taps, gap)


def _spread(whole: RepetitiveCertificate) -> Array:
    """The copy's coefficients, at multiples of the period."""
    own = cast(LMICertificate, whole.copy).coefficients
    coefficients = np.zeros((len(own) - 1) * whole.cycle + 1)
    coefficients[:: whole.cycle] = own
    return coefficients


def _storage(copy: LMICertificate) -> Storage:
    """The copy's storage function in coordinates where X = I, with the LMI's margin there."""
    factor = np.linalg.cholesky(copy.X).T
    transform = factor if copy.transform is None else factor @ copy.transform
    X = np.eye(len(factor))
    change, _ = inequality_of(copy, open_loop_of(copy), copy.coefficients).change(X, transform)
    return Storage(X, transform, -float(np.linalg.eigvalsh(change)[-1]))


def interleaved_storage(base: Storage, period: int, lags: int, rate: float) -> Storage:
    """The whole's storage function, from that of one copy at rate**period with 0 or 1 `lags`.

    It is a weighted sum over the slots. A little of the copy's margin is paid out to it as it
    waits, so that the LMI is strict in every slot.
    """
    size = len(base.X)
    waits = np.arange(period)[::-1]
    margin = base.margin / (8 * period)
    X = scipy.linalg.block_diag(*(base.X + margin * wait * np.eye(size) for wait in waits))
    units = np.repeat(rate ** -waits[:, None].astype(float), size, axis=1)
    # The filter's states are weighted already, and it lists them oldest first.
    units[:, :lags] = 1
    positions = np.arange(period * size).reshape(period, size)
    order = np.append(positions[::-1, :lags], positions[:, lags:])
    transform = scipy.linalg.block_diag(*(base.transform * units[:, None, :]))
    return Storage(X, transform[:, order], margin)


def delayed_storage(
    whole: Storage, base: Storage, copy: Matrices, line: Matrices, mu: float, rate: float
) -> Storage:
    """Extend the whole's storage function to a gradient that arrives through a delay `line`.

    A copy whose gradient is on its way is as good as updated, so the loop without the delay is a
    linear function of the state. The gradients in the line get a little storage of their own.
    The copy's state matrix must be invertible.
    """
    m = len(copy.A)
    delay = len(line.A)
    size = len(whole.X)
    lags = len(base.X) - m
    first = lags * size // len(base.X)
    state = np.eye(size + delay)
    # Both of these list the newest first: the gradients in the line, and the copies.
    gradients = state[size:][::-1] / copy.behind(line).B[-1, 0]
    slots = state[first:size].reshape(-1, m, size + delay)
    updated = copy.A @ slots[-delay:] + copy.B * gradients[:, None]
    undelayed = np.vstack([state[:first], *updated, *slots[:-delay]])
    # The gradient is q + mu z, which is at most this long in the copy's coordinates.
    length = np.hypot(1, mu * np.linalg.norm(copy.C @ np.linalg.inv(base.transform)[lags:]))
    ages = np.arange(1, delay + 1)[:, None]
    X = scipy.linalg.block_diag(whole.X, np.diag(base.margin / 8 * np.arange(delay, 0, -1) / delay))
    transform = np.vstack([whole.transform @ undelayed, gradients * rate**ages / length])
    return Storage(X, transform, whole.margin)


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
    if plant.order <= MAX_HARMONICS and not has_margin_for_dense_proof(whole):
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

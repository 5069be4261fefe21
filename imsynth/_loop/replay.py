"""The error on a record, for each member of a set of channels.

A replay from rest is a convolution, so the FFT does it for many members at little cost. It is taken
on a circle outside the unit circle, where the tail of the response cannot wrap round.
"""

import math

import numpy as np
import scipy.fft

from .._base.checks import Array
from .._base.evaluation import Evaluator
from .._base.systems import rest_state
from .set_response import SetResponse

# The transform is this many times as long as the record, and its weights fall by _FADE over one
# record. So what wraps round is _FADE**-_PADDING of the error, and rounding grows by _FADE.
_PADDING = 3
_FADE = 1e3
# The responses of all the members are held at once. This many entries of them take about 2 GB.
_MOST_ENTRIES = 20_000_000


def replayed_powers(
    response: SetResponse, record: Array, counted: Array, curvatures: Array
) -> Array:
    """The mean square error over the counted entries, indexed by member and curvature.

    A measured response and a relative uncertainty have no realization. They reshape the spectrum
    of the error that a model leaves.
    """
    steps, columns = record.shape
    size = response.size
    channels = response.cover.channels
    if size > 1 and columns != size:
        raise ValueError(
            f"the channel is {size} by {size}, so the record needs {size} columns, got {columns}"
        )
    members = len(channels.models) + len(channels.measured)
    if steps * (members + 2) * size**2 > _MOST_ENTRIES:
        raise ValueError(
            f"a replay over these {members} channels takes at most "
            f"{_MOST_ENTRIES // ((members + 2) * size**2):,} rows, but the record has {steps:,}; "
            "pass a part of it"
        )
    length = scipy.fft.next_fast_len(_PADDING * steps, real=True)
    radius = _FADE ** (1 / steps)
    fade = radius ** -np.arange(steps)[:, None]
    angles = 2 * math.pi * scipy.fft.rfftfreq(length)
    drift = _drift(response, radius * np.exp(1j * angles))[:, None]
    nominal, loops = response.terms(angles, radius)
    # The same on the unit circle, at the frequencies of the error's own transform.
    bins = np.abs(2 * math.pi * scipy.fft.rfftfreq(steps)) + 1e-9
    on_circle = response.terms(bins) if channels.measured or channels.relative else None
    powers = np.zeros((members, len(curvatures)))
    # Scalar channels act on each column by itself, so a few columns at a time save memory.
    width = columns if size > 1 else max(1, columns // (4 * members))
    for left in range(0, columns, width):
        part = record[:, left : left + width]
        weights = counted[:, left : left + width]
        offsets = scipy.fft.rfft((part[0] - part) * fade, length, axis=0) + drift * part[0]
        for index, curvature in enumerate(curvatures):
            errors = []
            for loop in loops[: len(channels.models)]:
                spectrum = _applied(response.closed_at(nominal, loop, curvature)[0], offsets)
                errors.append(scipy.fft.irfft(spectrum, length, axis=0)[:steps] / fade * weights)
            if on_circle:
                errors = _reshaped(response, bins, on_circle, curvature, errors)
            powers[:, index] += [np.sum(error**2) for error in errors]
    return powers / counted.sum()


def _applied(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector. A matrix of size 1 acts alike on every entry."""
    if matrices.shape[-1] == 1:
        return matrices[:, 0] * vectors
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _drift(response: SetResponse, points: Array) -> Array:
    """The transform of how z moves off 1 with no gradient. With a pole at 1 it stays."""
    algorithm = response.algorithm
    state = rest_state(algorithm)
    moved = algorithm.A @ state - state
    if np.abs(moved).max() <= 1e-12 * np.abs(state).max():
        return np.zeros(len(points))
    return Evaluator(algorithm._replace(B=moved[:, None]))(points) * points / (points - 1)


def _reshaped(
    response: SetResponse,
    angles: Array,
    terms: tuple[Array, Array],
    curvature: float,
    errors: list[Array],
) -> list[Array]:
    """The errors of the models and then of the measured responses, under the worst Delta."""
    nominal, loops = terms
    spectra = [scipy.fft.rfft(error, axis=0) for error in errors]
    divisors = nominal * np.eye(response.size) - curvature * loops
    for divisor in divisors[len(errors) :]:
        spectra.append(_applied(np.linalg.solve(divisor, divisors[0]), spectra[0]))
    factors = response.amplification(angles, nominal, loops, curvature)
    return [
        scipy.fft.irfft(spectrum * factor[:, None], len(errors[0]), axis=0)
        for spectrum, factor in zip(spectra, factors, strict=True)
    ]

"""The error of a linear loop on a record.

One loop is replayed by its recursion, which needs little memory. A replay from rest is also a
convolution, so the FFT does it for the many members of a set, and takes measured responses too. It
is taken on a circle outside the unit circle, where the tail of the response cannot wrap round.
"""

import math

import numpy as np
import scipy.fft

from .._base.checks import Array, Place
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices, rest_state
from .closed_loops import ClosedLoops

# The recursion works on blocks of this many numbers, so its memory does not grow with the record.
_BLOCK = 2**15
# The transform is this many times as long as the record, and its weights fall by _FADE over one
# record. So what wraps round is _FADE**-_PADDING of the error, and rounding grows by _FADE.
_PADDING = 3
_FADE = 1e3
# The responses of all the members are held at once. This many entries of them take about 2 GB.
_MOST_ENTRIES = 20_000_000


def by_recursion(
    loop: Matrices, start: Array, record: Array, counted: Array, curvatures: Array
) -> Array:
    """The mean square error over the counted entries, at each curvature.

    The loop sets out from the state `start` times the record's first row.
    """
    update = np.block([[loop.A, loop.B], [loop.C @ loop.A, loop.C @ loop.B]])
    count = len(curvatures)
    columns = record.shape[1]
    sums = np.zeros(count)
    width = max(1, min(columns, _BLOCK // (count * len(update))))
    length = max(1, _BLOCK // (count * width))
    for left in range(0, columns, width):
        part = record[:, left : left + width]
        weights = counted[:, left : left + width]
        gains = np.repeat(curvatures, part.shape[1])
        # The last row holds z, until the gradient takes its place.
        state = np.outer(np.append(start, 1), np.tile(part[0], count))
        for top in range(0, len(part), length):
            advance("replaying")
            errors = -np.tile(part[top : top + length], count)
            for error in errors:
                error += state[-1]
                state[-1] = gains * error
                state = update @ state
            squares = errors.reshape(len(errors), count, -1) ** 2
            sums += np.einsum("khc,kc->h", squares, weights[top : top + length])
    return sums / counted.sum()


def by_transform(
    closed: ClosedLoops, record: Array, counted: Array, curvatures: Array, at: Place | None
) -> Array:
    """The mean square error over the counted entries, indexed by member and curvature.

    A measured response and a relative uncertainty have no realization. They reshape the spectrum
    of the error that a model leaves.
    """
    steps, columns = record.shape
    size = closed.size
    channels = closed.cover.channels
    if size > 1 and columns != size:
        raise ValueError(
            f"the loop is {size} by {size}, so the record needs {size} columns, got {columns}"
        )
    members = len(channels.models) + len(closed.cover.members.measured)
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
    drift = _drift(closed, radius * np.exp(1j * angles))[:, None]
    nominal, loops = closed.terms(angles, radius, at)
    # The same on the unit circle, at the frequencies of the error's own transform.
    bins = np.abs(2 * math.pi * scipy.fft.rfftfreq(steps)) + 1e-9
    on_circle = closed.terms(bins, at=at) if channels.measured or channels.relative else None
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
                spectrum = _applied(closed.sensitivity(nominal, loop, curvature), offsets)
                errors.append(scipy.fft.irfft(spectrum, length, axis=0)[:steps] / fade * weights)
            if on_circle:
                errors = _reshaped(closed, bins, on_circle, curvature, errors)
            powers[:, index] += [np.sum(error**2) for error in errors]
    return powers / counted.sum()


def _applied(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector. A matrix of size 1 acts alike on every entry."""
    if matrices.shape[-1] == 1:
        return matrices[:, 0] * vectors
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _drift(closed: ClosedLoops, points: Array) -> Array:
    """The transform of how z moves off 1 with no gradient. With a pole at 1 it stays."""
    algorithm = closed.algorithm
    if len(algorithm.C) > 1:
        # A matrix controller that cannot rest is started on a row of zeros.
        return np.zeros(len(points))
    state = rest_state(algorithm)
    moved = algorithm.A @ state - state
    if np.abs(moved).max() <= 1e-12 * np.abs(state).max():
        return np.zeros(len(points))
    return Evaluator(algorithm._replace(B=moved[:, None]))(points) * points / (points - 1)


def _reshaped(
    closed: ClosedLoops,
    angles: Array,
    terms: tuple[Array, Array],
    curvature: float,
    errors: list[Array],
) -> list[Array]:
    """The errors of the models and then of the measured responses, under the worst Delta."""
    nominal, loops = terms
    spectra = [scipy.fft.rfft(error, axis=0) for error in errors]
    divisors = nominal * np.eye(closed.size) - curvature * loops
    for divisor in divisors[len(errors) :]:
        spectra.append(_applied(np.linalg.solve(divisor, divisors[0]), spectra[0]))
    factors = closed.amplification(angles, nominal, loops, curvature)
    return [
        scipy.fft.irfft(spectrum * factor[:, None], len(errors[0]), axis=0)
        for spectrum, factor in zip(spectra, factors, strict=True)
    ]

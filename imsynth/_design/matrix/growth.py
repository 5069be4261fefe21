"""The poles of a matrix controller's basis: the first ones, and those that are worth adding."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.angles import is_real, pole_count, upper_poles
from ..._base.cascade import cascade_states
from ..._base.checks import Array
from ..by_error import tuning
from .nodes import Setting
from .objective import Slopes

# The weight of a harmonic's own node, against the heaviest of the others.
_HELD = 1e6


def slowest_pole(setting: Setting) -> float:
    """The largest modulus that the basis may have. A slow pole is a slow rate."""
    goal = setting.goal
    if goal.rate:
        return setting.radius - 0.1 * (1 - setting.radius)
    count = len(setting.channel.even_angles()) + pole_count(goal.harmonics)
    of_motion = min(np.abs(goal.motion.damped).max(initial=0), tuning.MATRIX_SLOWEST_POLE)
    return float(max(of_motion, setting.channel.slowest, 1 - 0.05 / count))


def _inside(poles: Sequence[complex] | Array, slowest: float) -> list[complex]:
    """The poles above the real axis, mirrored into the disc and drawn within a radius."""
    roots = np.array(poles, complex)
    roots = roots[roots.imag >= 0]
    roots /= np.maximum(np.abs(roots), 1) ** 2
    roots *= slowest / np.maximum(np.abs(roots), slowest)
    return np.where(roots.imag < 1e-4, roots.real, roots).tolist()


def harmonic_poles(setting: Setting, depth: float) -> list[complex]:
    """A pole for each of the internal model's, this far inside the circle."""
    radius = min(1 - depth, setting.radius - 0.1 * (1 - setting.radius))
    return [radius * pole for pole in upper_poles(setting.goal.harmonics)]


def first_poles(setting: Setting, room: float) -> list[complex]:
    """Those of the harmonics, and as many others as there is `room` for functions."""
    harmonics = setting.goal.harmonics
    edges = np.unique([*harmonics, *(-a for a in harmonics if not is_real(a))])
    depth = min(tuning.MATRIX_HARMONIC_DEPTH, np.diff(edges).min(initial=1) / 4)
    count = int(min(len(tuning.MATRIX_FIRST_POLES), room - pole_count(harmonics)))
    spread = np.linspace(0, len(tuning.MATRIX_FIRST_POLES) - 1, count).round().astype(int)
    others = _inside(np.array(tuning.MATRIX_FIRST_POLES)[spread], slowest_pole(setting))
    return [*harmonic_poles(setting, depth), *others]


def candidate_poles(setting: Setting) -> list[complex]:
    """The spectrum's strongest poles, the channel's poles and zeros, and a grid."""
    motion = setting.goal.motion
    own = motion.damped[motion.damped.imag >= 0]
    powers = motion.density(np.abs(np.angle(own)) + 1e-3) * (1 - np.abs(own))
    own = own[np.argsort(-powers)[: tuning.MATRIX_SPECTRUM_POLES]]
    nominal = setting.channel.nominal.unnamed()
    zeros = nominal.zeros()
    parts = [
        tuning.MATRIX_REAL_POLES,
        np.exp(
            np.outer(tuning.MATRIX_PAIR_ANGLES, 1j - np.array(tuning.MATRIX_PAIR_DAMPINGS))
        ).ravel(),
        *(own * np.abs(own) ** (factor - 1) for factor in tuning.MATRIX_DEPTH_FACTORS),
        *(harmonic_poles(setting, depth) for depth in tuning.MATRIX_HARMONIC_DEPTHS),
        nominal.poles(),
        zeros[np.isfinite(zeros)],
    ]
    return _inside(np.unique(np.concatenate(parts)), slowest_pole(setting))


def best_additions(
    poles: Sequence[complex],
    candidates: Sequence[complex],
    parts: Sequence[Slopes],
    harmonics: Sequence[float],
    room: int,
) -> list[complex]:
    """The candidates that promise the most for each function, up to `room` functions.

    It is matching pursuit, with one curvature at each node for all the entries.
    """
    points, slopes, curvatures = map(np.concatenate, zip(*parts, strict=True))
    seen = curvatures > 0
    roots = np.sqrt(curvatures[seen])
    targets = -slopes[seen].conj() / (2 * roots[:, None])
    # A new function must not disturb the internal model.
    points = np.append(points[seen], np.exp(1j * (np.array(harmonics) + 1e-9)))
    roots = np.append(roots, np.full(len(harmonics), math.sqrt(_HELD) * roots.max()))
    targets = _stacked(np.pad(targets, ((0, len(harmonics)), (0, 0))))
    passed = roots.astype(complex)
    for pole in [*poles, *(p.conjugate() for p in poles if p.imag)]:
        passed *= (1 - pole.conjugate() * points) / (points - pole)
    columns = [_stacked(cascade_states([pole], points, passed).T) for pole in candidates]
    owners = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
    sizes = np.bincount(owners)
    offered = np.hstack(columns)
    known = _stacked(cascade_states(poles, points, roots).T)
    norms = np.sum(offered**2, axis=0)
    chosen: list[complex] = []
    while room > 0:
        span = np.linalg.qr(known)[0]
        offered -= span @ (span.T @ offered)
        lengths = np.sum(offered**2, axis=0) + 1e-12 * norms
        gains = np.bincount(owners, np.sum((targets.T @ offered) ** 2, axis=0) / lengths) / sizes
        best = int(np.argmax(gains * (sizes <= room)))
        if sizes[best] > room:
            break
        chosen.append(candidates[best])
        known = offered[:, owners == best]
        room -= sizes[best]
    return chosen


def _stacked(values: Array) -> Array:
    return np.vstack([values.real, values.imag])

"""The harmonic set: the modes that a nonlinear function of the exosystem can contain."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._base import checks
from .._base.angles import common_period, describe, nearby_period, pole_count, roots_of_unity, snap
from .._base.checks import Array

_SAME = 1e-9


def all_harmonics(modes: Sequence[float]) -> list[float]:
    """Every product of the modes, as a list. A repeated mode keeps its own multiplicity."""
    period = common_period(modes)
    if period is None:
        raise ValueError(_infinite(modes))
    if period > checks.MAX_HARMONICS:
        raise ValueError(
            f"the exosystem has period {period}, so it has {period} harmonics, above the limit "
            f"of {checks.MAX_HARMONICS}; pass degree= to keep the lowest"
        )
    return sorted((Counter(roots_of_unity(period)) | Counter(modes)).elements())


def harmonics_up_to(modes: Sequence[float], degree: int) -> list[float]:
    """The products of at most `degree` modes.

    A mode of multiplicity m carries k**(m-1), and a product adds those powers of time.
    """
    counts = Counter(modes)
    steps = np.array([*counts, *(-angle for angle in counts)])
    step_powers = np.array([*counts.values()] * 2) - 1
    angles = np.zeros(1)
    powers = np.zeros(1, int)
    harmonics = [0.0]
    for _ in range(degree):
        angles, powers = _merge(
            np.append(angles, angles[:, None] + steps),
            np.append(powers, powers[:, None] + step_powers),
        )
        before = len(harmonics)
        harmonics = np.repeat(angles, powers + 1).tolist()
        if pole_count(harmonics) > checks.MAX_HARMONICS:
            raise ValueError(
                f"degree {degree} gives more harmonics than the limit of "
                f"{checks.MAX_HARMONICS}; lower the degree, or model fewer tones"
            )
        if len(harmonics) == before:
            break
    return [snap(angle) for angle in harmonics]


def _merge(angles: Array, powers: Array) -> tuple[Array, Array]:
    """Fold into [0, pi]. Of equal angles keep the one listed first, with the highest power."""
    angles = np.abs(angles)
    angles = np.minimum(angles, 2 * math.pi - angles)
    angles[angles < _SAME] = 0.0
    angles[angles > math.pi - _SAME] = math.pi
    order = np.argsort(angles)
    starts = np.flatnonzero(np.diff(angles[order], prepend=-1) > _SAME)
    return angles[np.minimum.reduceat(order, starts)], np.maximum.reduceat(powers[order], starts)


def _infinite(modes: Sequence[float]) -> str:
    message = (
        f"the frequencies {describe(modes)} rad/sample have no common period, so their harmonic "
        "set is infinite. Pass a degree, as in InternalModelPlant(exosystem, degree=2)"
    )
    if period := nearby_period(modes):
        message += (
            f". They are close to period {period}: if that was meant, "
            f"use ExosystemModel.from_period({period})"
        )
    return message

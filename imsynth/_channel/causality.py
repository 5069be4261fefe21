"""Whether measured data are those of a stable, causal system.

On a finite band a stable model of high order can mimic almost any data. So the stable fit competes
with a rival whose poles may lie anywhere, and Schwarz's criterion decides between them.
"""

import copy
import enum
import math
from collections.abc import Sequence

import numpy as np

from .._base.cascade import cascade
from .._base.checks import Array
from .identification import ResponseFit, roughness

# The numbers below trade missed faults against doubts of good data.
# `python -m benchmarks responses` counts both.

# A rival has this many points for each state, or it would fit the noise.
_POINTS_A_STATE = 6
# A pole this far out stands for an output that comes a step before its input.
_ADVANCE = 1e9 + 0j
# Its unstable poles must lower the criterion by this much.
_EVIDENCE = 10.0
# They must move the fit by this share of the gain at the second number of points, which the few
# bins of a mains hum do not. A gain below the third share of the peak counts as that share.
_VISIBLE = 0.15
_FEWEST_POINTS = 8
_STOP_BAND = 3e-3
# The data are refused if those poles also divide the mean square error by the first number, and
# there are the second number of points. On fewer, a steep lag can pass for unstable.
_FAR_BETTER = 2.0
_POINTS_TO_REFUSE = 30
# A fit misses a point by more than the visible share plus this many times the noise. It is poor if
# it misses the second share of the points.
_NOISES = 3.0
_POOR = 0.15
# A window or zero padding correlates the noise over up to this many neighbours. That is allowed
# for in data that have the second number of points for each of them.
_CORRELATED = 4
_POINTS_A_STRIDE = 60


class Verdict(enum.IntEnum):
    """What the data say against a stable model, from the least to the most."""

    NOTHING = 0
    POOR_FIT = 1
    LOOKS_UNSTABLE = 2
    UNSTABLE = 3


def verdict(fit: ResponseFit) -> Verdict:
    """What the data of one entry say against its stable model."""
    if len(fit.points) < _FEWEST_POINTS:
        return Verdict.NOTHING
    visible = _VISIBLE * (fit.gains + _STOP_BAND * fit.gains.max())
    # The noise is that of the gain alone here, since a wrong phase can pass for noise.
    allowed = visible + _NOISES * math.sqrt(2) * _most_noise(np.abs(fit.values))
    is_poor = np.mean(np.abs(fit.errors(fit.poles)) > allowed) > _POOR
    wary = copy.copy(fit)
    wary.weights = 1 / np.hypot(_most_noise(fit.values), fit.floor)
    rival = _rival(wary)
    if not _is_needed(wary, rival, visible):
        return Verdict.POOR_FIT if is_poor else Verdict.NOTHING
    # Continuous data are not real at the Nyquist frequency, and poles beyond -1 mimic that.
    is_plain = any(abs(pole) > 1 and (pole.real > 0 or pole.imag > 0.1) for pole in rival)
    is_far_better = wary.misfit(fit.poles) > _FAR_BETTER * max(wary.misfit(rival), 1)
    is_sure = is_plain and is_far_better and len(fit.points) >= _POINTS_TO_REFUSE
    return Verdict.UNSTABLE if is_sure else Verdict.LOOKS_UNSTABLE


def _most_noise(values: Array) -> Array:
    """An estimate of the noise that errs on the high side."""
    stride = min(max(len(values) // _POINTS_A_STRIDE, 1), _CORRELATED)
    return np.maximum(roughness(values), roughness(values, stride))


def _rival(fit: ResponseFit) -> list[complex]:
    """The best poles, stable or not."""
    tried: list[Sequence[complex]] = []
    for poles in fit.converged:
        if _POINTS_A_STATE * len(cascade(poles)[1]) <= len(fit.points):
            tried += [_unreflected(fit, poles), [*poles, _ADVANCE]]
    return fit.pruned(min(tried, key=fit.criterion))


def _unreflected(fit: ResponseFit, poles: Sequence[complex]) -> list[complex]:
    """One more step of vector fitting, which leaves unstable poles where they fall.

    A mirror image weighs the points as its pole does, so the stable steps lead up to this one.
    """
    moved = fit.moved(poles)
    # A pole on the circle is its own image, so it is moved just inside.
    moved[np.abs(np.abs(moved) - 1) < 1e-9] *= 1 - 1e-8
    return list(moved[moved.imag >= 0])


def _is_needed(fit: ResponseFit, rival: Sequence[complex], visible: Array) -> bool:
    """Whether the data need the unstable poles of the rival.

    It must also beat its own mirror image, which may have a narrower resonance than the fit may.
    """
    mirrored = [1 / pole.conjugate() if abs(pole) > 1 else pole for pole in rival]
    evidence = min(fit.criterion(fit.poles), fit.criterion(mirrored)) - fit.criterion(rival)
    errors = fit.errors(rival)
    by_reflection = np.abs(fit.errors(mirrored) - errors) > visible
    by_removal = np.abs(fit.errors([pole for pole in rival if abs(pole) < 1]) - errors) > visible
    return bool(evidence > _EVIDENCE and by_reflection.any() and by_removal.sum() >= _FEWEST_POINTS)

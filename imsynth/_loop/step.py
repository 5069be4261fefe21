"""The peak error, the overshoot and the settling time after a step of the optimizer.

The response comes from the sensitivity by the FFT, on a circle outside the unit circle, so that its
tail cannot wrap round. That is much faster than a simulation of a large loop for each case.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._base.grids import curvature_grid
from .._base.progress import advance, watched
from .loop_response import LoopResponse

# The error has settled once it stays below this share of the step, as in `control.step_info`.
_BAND = 0.02
_HORIZONS = (2**9, 2**11, 2**13, 2**15, 2**17, 2**19)
# The weights fall by this factor over the horizon, and only its first half is read.
_FADE = 1e8
_CURVATURES = 5
# An error that never settles can still peak, until its slowest mode has decayed to this share.
_DECAYED = 1e-3


class StepInfo(NamedTuple):
    """The largest error and the overshoot as shares of the step, and the steps to settle."""

    peak: float
    overshoot: float
    settling: float


@watched("step response")
def step_info(response: LoopResponse) -> StepInfo:
    """The worst of each over the curvatures and the models. One that never settles is infinite."""
    if not response.is_stable:
        return StepInfo(math.inf, math.inf, math.inf)
    for horizon in _HORIZONS:
        advance("the step response")
        radius = _FADE ** (1 / horizon)
        angles = 2 * math.pi * scipy.fft.rfftfreq(horizon)
        step = 1 / (1 - np.exp(-1j * angles) / radius)
        growth = radius ** np.arange(horizon // 2)
        peak = overshoot = 0.0
        settling = 0
        curvatures = curvature_grid(response.low, response.high, _CURVATURES)
        for sensitivities in response.model_sensitivities(angles, radius, curvatures):
            spectra = np.moveaxis(sensitivities, 1, -1) * step
            errors = scipy.fft.irfft(spectra, horizon)[..., : horizon // 2] * growth
            peak = max(peak, np.abs(errors).max())
            overshoot = max(overshoot, -np.diagonal(errors, 0, 1, 2).min())
            unsettled = np.flatnonzero(np.abs(errors).max(axis=(0, 1, 2)) > _BAND)
            settling = max(settling, unsettled.max(initial=-1) + 1)
        shares = round(float(peak), 9), round(float(overshoot), 9)
        if settling <= horizon // 6:
            return StepInfo(*shares, float(settling * response.period))
        if response.steady_error() > _BAND and response.closed.radius ** (horizon // 2) < _DECAYED:
            break
    return StepInfo(*shares, math.inf)

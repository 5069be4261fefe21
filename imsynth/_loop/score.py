"""An algorithm's error at constant curvatures, under a spectrum or on a record."""

import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.grids import curvature_grid
from .._model.motion import Motion
from .._model.noise import Noise
from .._model.plant import channel_of
from .loop import Loop, Result
from .loop_response import LoopResponse, Worst

Curvature: TypeAlias = float | Sequence[float] | Array


def expected_error(response: LoopResponse, motion: Motion, noise: Noise) -> float:
    """The RMS error at the worst curvature, of a stable loop that holds the undamped modes."""
    return math.sqrt(worst_error(response, motion, noise).mean)


def worst_error(response: LoopResponse, motion: Motion, noise: Noise) -> Worst:
    """The square of that error, and where it lies."""
    angles, variances = np.reshape(motion.lines, (-1, 2)).T

    def of_lines(curvatures: Array) -> Array:
        return response.error_gains(angles, curvatures) @ variances

    power = functools.partial(response.error_power, motion, noise)
    return response.worst(power, motion.damped, extra=of_lines if motion.lines else None)


def curvature_range(curvature: Curvature) -> tuple[float, float]:
    """A number or a pair, as the ends of a range."""
    ends = checks.real_vector("curvature", curvature)
    if len(ends) > 2 or not 0 < ends[0] <= ends[-1]:
        raise ValueError(
            f"curvature must be a positive number or a range (low, high), got {ends.tolist()}"
        )
    return float(ends[0]), float(ends[-1])


def nominal_range(
    result: Result | None, own: tuple[float, float], curvature: Curvature | None = None
) -> tuple[float, float]:
    """The curvatures that a record at the sensor belongs to, for `Noise.around`.

    One `curvature` is that of the log. Otherwise they are those that the algorithm was made for.
    """
    if curvature is not None and len(set(ends := curvature_range(curvature))) == 1:
        return ends
    return getattr(result, "error_curvatures", None) or ((result.mu, result.L) if result else own)


class Score:
    """A loop, with the curvatures at which its error counts and the noise on its gradient."""

    def __init__(
        self,
        loop: Loop,
        mu: float | None,
        L: float | None,
        curvature: Curvature | None,
        noise: Noise,
        dt: SampleTime,
        size: int = 1,
    ) -> None:
        checks.common_sample_time(**{"the algorithm": loop.dt, "the motion": dt})
        self.loop = loop
        ends = loop.curvatures(mu, L) if curvature is None else curvature_range(curvature)
        nominal = nominal_range(loop.result, ends, curvature)
        self.noise = noise if noise.nominal else noise.around(channel_of(loop.plant), *nominal)
        self.response = loop.dense_response(*ends, size=size)

    @property
    def poles(self) -> Array:
        return np.concatenate(self.response.closed)

    def lacking(self, motion: Motion) -> list[float]:
        """The modes that noise drives without bound, and at which the loop has no pole."""
        return self.loop.missing(self.response.low, motion.undamped)

    def is_finite(self, motion: Motion) -> bool:
        return self.response.is_stable and not self.lacking(motion)

    def expected(self, motion: Motion) -> float:
        return (
            expected_error(self.response, motion, self.noise)
            if self.is_finite(motion)
            else math.inf
        )

    def spectrum(self, motion: Motion, angles: Array) -> tuple[float, float, Array]:
        """The RMS error, the worst curvature, and the spectrum there; NaN if it is unstable."""
        if not self.response.is_stable:
            return math.inf, math.nan, np.full(len(angles), np.nan)
        worst = Worst(math.inf, self.response.low, 0)
        if self.is_finite(motion):
            worst = worst_error(self.response, motion, self.noise)
        power = self.response.error_power(motion, self.noise, angles, np.array([worst.curvature]))
        return math.sqrt(worst.mean), worst.curvature, power[worst.member, 0]

    def replayed(self, record: Array, counted: Array) -> float:
        """The RMS error over the counted entries of a record that has no gaps."""
        response = self.response
        if not response.is_stable:
            return math.inf
        can_rest = channel_of(self.loop.plant).has_steady_gain
        if self.loop.size > 1:
            can_rest = not self.loop.missing(response.low, [0.0])
        if not can_rest:
            # No z can hold the record's first row, so the loop starts at rest on zero.
            record, counted = (np.pad(table, ((1, 0), (0, 0))) for table in (record, counted))
        curvatures = curvature_grid(response.low, response.high)
        powers = response.replayed(record, counted, curvatures, self.noise.at)
        if self.noise.in_error:
            of_noise = functools.partial(response.error_power, Motion(()), self.noise)
            powers = powers + response.means(of_noise, curvatures)
        return math.sqrt(powers.max())

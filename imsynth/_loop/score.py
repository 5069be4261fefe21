"""An algorithm's error at constant curvatures, under a spectrum or on a record."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.curvatures import curvature_grid
from .._base.systems import Matrices, rest_state
from .._certificate.internal_model import missing_harmonics
from .._model.motion import Motion
from .error import error_power, expected_error, replayed_power, worst_error
from .loop import Loop
from .loop_response import Worst
from .replay import replayed_powers
from .set_response import SetResponse

Curvature: TypeAlias = float | Sequence[float] | Array


def curvature_range(curvature: Curvature) -> tuple[float, float]:
    """A number or a pair, as the ends of a range."""
    ends = checks.real_vector("curvature", curvature)
    if len(ends) > 2 or not 0 < ends[0] <= ends[-1]:
        raise ValueError(
            f"curvature must be a positive number or a range (low, high), got {ends.tolist()}"
        )
    return float(ends[0]), float(ends[-1])


class Score:
    """A loop, with the curvatures at which its error counts and the noise on its gradient."""

    def __init__(
        self,
        loop: Loop,
        mu: float | None,
        L: float | None,
        curvature: Curvature | None,
        noise: float,
        dt: SampleTime,
    ) -> None:
        checks.common_sample_time(**{"the algorithm": loop.dt, "the motion": dt})
        self.loop = loop
        self.noise = checks.not_negative("noise", noise)
        ends = loop.curvatures(mu, L) if curvature is None else curvature_range(curvature)
        self.response = loop.dense_response(*ends)

    @property
    def poles(self) -> Array:
        return np.append(self.response.closed.at_mu, self.response.closed.at_L)

    def is_finite(self, motion: Motion) -> bool:
        """Whether the loop is stable, and holds each mode that noise drives without bound."""
        return self.response.is_stable and not missing_harmonics(
            self.loop.matrices, self.response.low, motion.undamped
        )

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
        power = error_power(self.response, motion, self.noise, angles, np.array([worst.curvature]))
        return math.sqrt(worst.mean), worst.curvature, power[worst.member, 0]

    def replayed(self, record: Array, counted: Array) -> float:
        """The RMS error over the counted entries of a record that has no gaps."""
        response = self.response
        if not response.is_stable:
            return math.inf
        curvatures = curvature_grid(response.low, response.high)
        if isinstance(response, SetResponse):
            powers = replayed_powers(response, record, counted, curvatures)
        else:
            matrices = self.loop.matrices
            rest = rest_state(Matrices.of(self.loop.algorithm))
            start = np.pad(rest, (0, len(matrices.A) - len(rest)))
            powers = replayed_power(matrices, start, record, counted, curvatures)
        if self.noise:
            powers = powers + self.noise**2 * response.means(response.noise_power, curvatures)
        return math.sqrt(powers.max())

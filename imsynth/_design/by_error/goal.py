"""What a design for the least error is asked."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.angles import describe, pole_count, poles
from ..._base.checks import Array
from ..._base.curvatures import curvature_grid
from ..._base.quadrature import Panels
from ..._loop.score import Curvature, curvature_range
from ..._model.known_rates import static_multiplier_rate
from ..._model.modes import joined
from ..._model.motion import Motion, Source
from ..._model.plant import (
    InternalModelPlant,
    PlantLike,
    as_plant,
    channel_of,
    in_loop,
    plant_holding,
    require_dense,
)
from ..._proof.robust_proof import Prover
from ..._records.record import Reading
from ..by_rate.observer.robust_route import require_narrow
from .spectrum import MotionSpectrum, as_spectrum, motion_of

# The peak sensitivity of a default design. A higher cap gains next to nothing on average, and
# loses more on a record that changes its character; see docs/benchmarks.md.
DEFAULT_CAP = 3.0

# The rate that is asked for if the spectrum's own cannot be certified.
_FALL_BACK_RATE = 0.9995
# The share of the budget for harmonics with no power: this times the root of their number, up to
# the second. If all the motion is pure tones, it is the third. More settles faster and adds error.
_SHARE_FOR_EACH = 0.01
_MOST_SHARE = 0.1
_SHARE_FOR_TONES = 0.3
# If that rate fails, these many times slower ones are tried.
_SLOWER = (1, 5, 25, 125)
# A pole of the channel is cancelled if it is faster than this share of the budget would make it.
_CANCELLING_SHARE = 0.02
# A start is made this share of the distance to 1 inside the rate, a little more than the search is.
_START_ROOM = 0.06
# The predictor's noise is this much above the least, for the error of the quadrature.
_NOISE_MARGIN = 1.002


@dataclass(frozen=True, eq=False)
class Goal:
    """The problem scaled to mu = 1, with every default settled.

    The error counts at the curvatures from `low` to `high`. `cap` bounds the peak sensitivity, and
    `rate`, if there is one, the certified rate. A cap that the user did not set `gives_way`. A set
    of channels has a `prover`.
    """

    motion: Motion
    plant: InternalModelPlant
    kappa: float
    low: float
    high: float
    noise: float
    cap: float
    rate: float | None
    prover: Prover | None = None
    max_order: int | None = None
    gives_way: bool = False
    # Which columns of a table were read as what, for the summary.
    read_as: str = ""

    @property
    def q(self) -> float:
        """The contraction of gradient descent, and the half width of the sector."""
        return static_multiplier_rate(self.kappa, 1)

    @functools.cached_property
    def held(self) -> list[float]:
        """The modes to hold exactly: the plant's, and those of the motion that are undamped."""
        lines = sorted({angle for angle, _ in self.motion.lines})
        return joined(joined(self.plant.angles, self.motion.undamped), lines)

    @property
    def rates(self) -> list[float | None]:
        """The rates to design for, until one works. None leaves the rate to the spectrum.

        The least error would give a harmonic at which the motion has no power no gain, and it would
        never settle. So a small share of the loop's budget, -log q, is spent on a rate for it.
        """
        if self.rate is not None:
            return [self.rate]
        if self.held == self.motion.undamped:
            # A slow mode with no power in it can leave a rate too near 1 to certify.
            return [None, _FALL_BACK_RATE]
        count = pole_count(self.held)
        depths = -np.log(np.abs(self.motion.damped) + 1e-300)
        share = _SHARE_FOR_TONES
        if self.motion.sources:
            share = min(_SHARE_FOR_EACH * math.sqrt(count), _MOST_SHARE)
        budget = -share * math.log(self.q)

        def excess(depth: float) -> float:
            return float(count * depth + np.maximum(depth - depths, 0).sum() - budget)

        depth = scipy.optimize.brentq(excess, 0, 2 * budget)
        return [math.exp(-depth / slower) for slower in _SLOWER]

    @property
    def model_radius(self) -> float:
        """The circle on which the internal model's basis is orthonormal.

        Poles of the channel that are slower than this are held rather than cancelled.
        """
        return min(self.q ** (_CANCELLING_SHARE / pole_count(self.held)), self.start_rate)

    @property
    def start_rate(self) -> float:
        """The rate that a start is made for. It leaves the search and the certificate some room."""
        return 1.0 if self.rate is None else self.rate - _START_ROOM * (1 - self.rate)

    @functools.cached_property
    def variance(self) -> float:
        """The predictor's noise: (1 - q**2) R, where mean log(1 + density / R) = -2 log q.

        Over q**2 it is the least mean square error with no delay or channel.
        """
        panels = Panels.resolving(np.append(self.poles, poles(self.held)), narrowest=1e-7)
        levels = np.log(self.motion.density(panels.angles) + 1e-300)
        # Under a delay, the same budget has to last for more steps.
        budget = -2 * math.log(self.q) / (1 + channel_of(self.plant).relative_degree)

        def excess(log_R: float) -> float:
            return float(np.logaddexp(0, levels - log_R) @ panels.weights) - budget

        R = math.exp(scipy.optimize.brentq(excess, levels.min() - budget - 1, levels.max() + 40))
        return _NOISE_MARGIN * (1 - self.q**2) * R

    def searched_at(self, rate: float | None) -> "Goal":
        """The goal of one search. Any design is exact on pure tones, so white motion stands in."""
        motion = self.motion
        if not motion.sources:
            motion = Motion((Source.of(1e-3 * self.noise or 1.0, [], []),), motion.lines)
        return dataclasses.replace(self, motion=motion, rate=rate)

    @property
    def poles(self) -> Array:
        """The poles near which the cost can peak, whatever the algorithm."""
        return np.append(self.motion.damped, self.prover.cover.poles if self.prover else [])

    @property
    def curvatures(self) -> Array:
        """The curvatures at which the error is minimized. A set has fewer, to save time."""
        return curvature_grid(self.low, self.high, 5 if self.prover else 9, crowded=True)


def goal_for(
    mu: float,
    L: float,
    motion: MotionSpectrum | ArrayLike,
    plant: PlantLike | None,
    curvature: Curvature | None,
    noise: float,
    rate: float | None,
    cap: float | None,
    constrained: bool = False,
    max_order: int | None = None,
    reading: Reading | None = None,
) -> Goal:
    """Check the arguments of `minimize_error`, the quick ones first, and settle the defaults."""
    low, high = (mu, L) if curvature is None else curvature_range(curvature)
    if low < mu * (1 - 1e-9) or high > L * (1 + 1e-9):
        raise ValueError(f"curvature must lie within [mu, L] = [{mu:g}, {L:g}], got {curvature}")
    noise = checks.not_negative("noise", noise)
    rate = None if rate is None else checks.fraction("rate", rate)
    if max_order is not None:
        max_order = checks.integer("max_order", max_order, 1)
    gives_way = cap is None
    if cap is None:
        cap = DEFAULT_CAP
    elif (
        not (isinstance(cap, float) and cap == math.inf)
        and checks.real("max_sensitivity", cap) <= 1
    ):
        raise ValueError(f"max_sensitivity must be above 1, as every loop's peak is, got {cap:g}")
    plant = InternalModelPlant.from_harmonics([0]) if plant is None else as_plant(plant)
    require_dense(plant, "minimize_error")
    spectrum = as_spectrum(motion, reading or Reading())
    dt = checks.common_sample_time(**{"the plant": plant.dt, "the spectrum": spectrum.dt})
    if dt is not plant.dt and plant.dt is True:
        plant = in_loop(plant, channel_of(plant), dt)
    cover = channel_of(plant).cover
    prover = Prover(cover, mu, L, constrained) if cover else None
    scaled = (L / mu, low / mu, high / mu, noise / mu)
    goal = Goal(
        motion_of(spectrum),
        plant,
        *scaled,
        min(cap, 1e100),
        rate,
        prover,
        max_order,
        gives_way,
        spectrum.read_as,
    )
    if max_order is not None and max_order < pole_count(goal.held):
        raise ValueError(
            f"max_order={max_order} leaves no room for the internal model, which has "
            f"{pole_count(goal.held)} poles at {describe(goal.held)} rad/sample"
        )
    # The channel must pass the undamped modes of the motion too.
    holding = holding_all(goal)
    if prover:
        require_narrow(holding, prover)
    return goal


def holding_all(goal: Goal) -> InternalModelPlant:
    """The plant that also holds the motion's undamped modes."""
    plant = goal.plant
    if goal.held == list(plant.angles):
        return plant
    return plant_holding(goal.held, plant.exosystem, plant.degree, channel_of(plant), plant.dt)

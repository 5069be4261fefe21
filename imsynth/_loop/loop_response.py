"""A loop on quadratics: its errors under motion and noise, its peak, its stability and its step."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize

from .._base import checks
from .._base.channel_set import of_size
from .._base.checks import PLACES, Array, Place
from .._base.grids import Intervals, curvature_grid, lowest_dips, means
from .._base.progress import advance, watched
from .._base.systems import Matrices, eigenvalues, rest_state
from .._certificate.quadratic import EndPoles, find_grid
from .._channel.loop_channel import LoopChannel
from .._channel.square import SquareChannel
from .closed_loops import ClosedLoops, MatrixLoops, ScalarLoops, Spectrum, Transfer
from .replay import by_recursion, by_transform

# A power, from the angles and the curvatures. It is indexed by member, curvature and angle.
Power = Callable[[Array, Array], Array]

# The worst curvature is sought on a coarse grid, and then on a fine one around its best point.
_COARSE_CURVATURES = 17
_FINE_CURVATURES = 33
# So many of the highest local peaks of the sensitivity are refined, since a capped design has many
# of nearly one height.
_PEAKS = 64
_ZOOMS = 9
# A pole of a larger modulus may lie on the unit circle.
_STABLE = 1 - 1e-13
# A relative uncertainty is a disc at each frequency. Margins are taken over this many points of
# its rim, which leaves out 0.1% of its radius.
_RIM = np.exp(2j * math.pi * np.arange(64) / 64)

# The error has settled once it stays below this fraction of the step, as in `control.step_info`.
_BAND = 0.02
_HORIZONS = (2**9, 2**11, 2**13, 2**15, 2**17, 2**19)
# The weights fall by this factor over the horizon, and only its first half is read.
_FADE = 1e8
_CURVATURES = 5
# An error that never settles can still peak, until its slowest mode has decayed to this fraction.
_DECAYED = 1e-3


class Noise(NamedTuple):
    """The RMS of the noise `ahead` of the channel and `behind` it, in the unit of the gradient.

    `at` is where the motion is given and the error is taken, or None if the user has not said.

    `nominal` is the curvature at which the plant is the channel C itself. At the curvature h the
    sensor reads (h / nominal) C z less the motion, and the gradient is `nominal` times that. It is
    0 if there is no plant, so that the motion is the optimizer's.
    """

    ahead: float = 0.0
    behind: float = 0.0
    at: Place | None = None
    nominal: float = 0.0

    @classmethod
    def of(cls, noise: float, sensor_noise: float, at: Place | None) -> "Noise":
        """From the user's arguments. A sensor's noise comes with the error that the sensor sees."""
        behind = checks.not_negative("sensor_noise", sensor_noise)
        if at is not None:
            checks.choice("at", at, PLACES)
        return cls(
            checks.not_negative("noise", noise), behind, at or ("sensor" if behind else None)
        )

    def around(self, channel: LoopChannel, low: float, high: float) -> "Noise":
        """The same, for a channel that is the plant at the geometric mean of these curvatures."""
        # A bare delay is a plant only if the motion is said to be at its sensor.
        is_plant = not (channel.is_direct if self.at else channel.is_pure_delay)
        return self._replace(nominal=math.sqrt(low * high) * (is_plant and self.at != "optimizer"))

    def times(self, factor: float) -> "Noise":
        """In another unit of the gradient."""
        return Noise(factor * self.ahead, factor * self.behind, self.at, factor * self.nominal)

    def plant_gain(self, curvatures: Array | float) -> Array | float:
        """The plant's gain over the channel's. z must move by that much less to meet the motion."""
        return curvatures / self.nominal if self.nominal else 1.0

    def error_gain(self, curvatures: Array | float) -> Array | float:
        """The same, as far as it lies between z and the error."""
        return self.plant_gain(curvatures) if self.at == "sensor" else 1.0

    @property
    def in_error(self) -> dict[int, float]:
        """The variance that reaches the error through `error_gain` T C**p / h, for each p."""
        shift = int(self.at == "sensor")
        variances = {shift: self.ahead**2, shift - 1: self.behind**2}
        return {power: variance for power, variance in variances.items() if variance}

    @property
    def in_command(self) -> dict[int, float]:
        """The same for z, wherever the error is taken."""
        variances = {0: self.ahead**2, -1: self.behind**2}
        return {power: variance for power, variance in variances.items() if variance}

    @property
    def motion_power(self) -> int:
        """The motion reaches z through T C**p / `plant_gain`. By default it is at the sensor."""
        return 0 if self.at == "optimizer" else -1


class Peak(NamedTuple):
    """The largest sensitivity, and the angle and the curvature at which it lies."""

    size: float
    angle: float
    curvature: float


class Worst(NamedTuple):
    """The largest mean, and the curvature and the member of the set that have it."""

    mean: float
    curvature: float
    member: int


class LoopResponse:
    """An algorithm behind a channel, closed at each constant curvature from `low` to `high`.

    With a `period` the loop is in z**period. Its means and its peak are then the given loop's.
    `stable` says that a certificate has shown what would take a while to find. A scalar algorithm
    needs the `size` of a motion whose variables move together.
    """

    @watched("frequency response")
    def __init__(
        self,
        algorithm: Matrices,
        channel: LoopChannel,
        low: float,
        high: float,
        stable: bool = False,
        size: int = 1,
        period: int = 1,
    ) -> None:
        self.loops: ClosedLoops
        if (size := max(size, len(algorithm.D))) > 1:
            self.loops = MatrixLoops(algorithm, SquareChannel(channel, size), low, high)
        else:
            self.loops = ScalarLoops(algorithm, channel, low, high)
        self.closed = self.loops.closed
        self.low = low
        self.high = high
        self.period = period
        self._is_known_stable = stable
        self._is_one_loop = channel.is_exact and size == 1

    def error_gains(self, angles: Array, curvatures: Array) -> Array:
        """|S|**2. Like every power here, it is indexed by member, curvature and angle."""
        return self.loops.powers(angles, curvatures, Transfer("sensor"))[0]

    def error_power(
        self, motion: Spectrum, noise: Noise, angles: Array, curvatures: Array
    ) -> Array:
        """The spectrum of the error."""
        at = noise.at or self.loops.usual_place
        transfers = Transfer(at, None, motion), *_of_noise(noise, at)
        of_motion, *of_noise = self.loops.powers(angles, curvatures, *transfers)
        h = curvatures[:, None]
        return of_motion + sum(of_noise) * (noise._replace(at=at).error_gain(h) / h) ** 2

    def command_power(
        self, motion: Spectrum, noise: Noise, angles: Array, curvatures: Array
    ) -> Array:
        """The same for z."""
        transfers = (
            Transfer(noise.at or "sensor", "optimizer", motion),
            *_of_noise(noise, "optimizer"),
        )
        of_motion, *of_noise = self.loops.powers(angles, curvatures, *transfers)
        h = curvatures[:, None]
        return of_motion / noise.plant_gain(h) ** 2 + sum(of_noise) / h**2

    def tone_gains(self, noise: Noise, angles: Array, curvatures: Array) -> Array:
        """The squared gain to z from a pure tone that moves every variable alike."""
        tone = Transfer(noise.at or "sensor", "optimizer", 1.0)
        return self.loops.powers(angles, curvatures, tone)[0]

    def model_sensitivities(
        self, angles: Array, radius: float, curvatures: Array
    ) -> Iterator[Array]:
        """For each curvature, S on a circle, indexed by model, angle, row and column."""
        factor, loops = self.loops.terms(angles, radius)
        of_models = loops[: len(self.loops.cover.channels.models)]
        return (self.loops.sensitivity(factor, of_models, h) for h in curvatures)

    def steady_error(self) -> float:
        """The largest fraction of a step that is left for good, behind any model."""
        ends = np.array([self.low, self.high])
        return float(np.abs(list(self.model_sensitivities(np.zeros(1), 1.0, ends))).max())

    def loci(self, angles: Array) -> Array:
        """The sensitivity at the curvature `low`, along each eigenvalue of each member."""
        cover = self.loops.cover
        folded = np.abs(np.angle(np.exp(1j * angles)))
        nominal, loops = self.loops.terms(folded)
        rim = 1 + cover.relative(np.exp(1j * folded))[:, None] * _RIM
        nominal = nominal[:, 0]
        loops = eigenvalues(loops)
        below = np.sin(angles) < 0
        for values in (nominal, rim, *loops):
            values[below] = values[below].conj()
        branches = np.hstack([_continued(member) for member in loops])
        if cover.channels.relative:
            branches = (branches[:, :, None] * rim[:, None]).reshape(len(angles), -1)
        return (nominal / (nominal - self.low * branches)).T

    def fine_angles(self) -> Array:
        """A design with a cap has flat tops, whose ripples the quadrature would miss."""
        halved = self.intervals().split()
        # A matrix controller's nodes are closer already, and each costs far more.
        return (halved if isinstance(self.loops, MatrixLoops) else halved.split()).angles

    def intervals(self, *poles: Array) -> Intervals:
        """Intervals that resolve the loop's peaks, and those of other poles."""
        return self.loops.intervals(np.concatenate([*self.closed, *poles]))

    @functools.cached_property
    def is_stable(self) -> bool:
        """For every member, Delta and curvature."""
        channels = self.loops.cover.channels
        size = self.loops.size
        if self._is_known_stable:
            return True
        if self._is_one_loop:
            return self._is_stable_between(self.closed)
        if not all(map(self._is_model_stable, range(len(channels.models)))):
            return False
        if size == 1 and not (channels.measured or channels.relative):
            return True
        angles = self.fine_angles()
        crossings, _ = real_crossings(self, mirrored(angles), self.loci(mirrored(angles)))
        if np.any((crossings >= self.low) & (crossings <= self.high)):
            return False
        # A measured response must encircle the critical point as often as the first model does.
        factor, loops = self.loops.terms(angles)
        determinants = np.linalg.det(factor * np.eye(size) - self.low * loops)
        phases = np.unwrap(np.angle(determinants[len(channels.models) :] / determinants[0]))
        if np.any(np.abs(phases[:, -1] - phases[:, 0]) > 0.75 * math.pi):
            return False
        return bool(np.isfinite(self.largest(angles)).all())

    def _is_model_stable(self, index: int) -> bool:
        """A multivariable loop is looked at for the least curvature alone."""
        size = self.loops.size
        channel = self.loops.cover.channels.channel(index)
        loop = of_size(self.loops.algorithm, size).behind(of_size(channel, size))
        if size == 1:
            return self._is_stable_between(EndPoles.of(loop, self.low, self.high))
        return EndPoles.of(loop, self.low, self.low).radius < _STABLE

    def _is_stable_between(self, ends: EndPoles) -> bool:
        """A pole can cross the circle only where F is real and negative."""
        if not ends.radius < _STABLE:
            return False
        return self.low == self.high or find_grid(ends, 1.0, safety=0) is not None

    def means(self, power: Power, curvatures: Array, *poles: Array) -> Array:
        """The mean round the circle of a power with these `poles`, by member and curvature."""

        def rows(angles: Array) -> Array:
            return power(angles, curvatures).reshape(-1, len(angles))

        return means(rows, self.intervals(*poles), 1e-8).reshape(-1, len(curvatures))

    def worst(
        self, power: Power, *poles: Array, extra: Callable[[Array], Array] | None = None
    ) -> Worst:
        """The largest of those means. `extra` adds a term for each member and curvature."""

        def totals(curvatures: Array) -> Array:
            found = self.means(power, curvatures, *poles)
            return found + extra(curvatures) if extra else found

        curvatures = curvature_grid(self.low, self.high, _COARSE_CURVATURES)
        found = totals(curvatures)
        peak = int(found.max(axis=0).argmax())
        if 0 < peak < len(curvatures) - 1:
            curvatures = curvature_grid(
                curvatures[peak - 1], curvatures[peak + 1], _FINE_CURVATURES
            )
            found = totals(curvatures)
        member, index = np.unravel_index(found.argmax(), found.shape)
        return Worst(float(found.max()), float(curvatures[index]), int(member))

    def replayed(self, record: Array, counted: Array, curvatures: Array, at: Place | None) -> Array:
        """The mean square error over a record's counted entries, by member and curvature."""
        loops = self.loops
        if not (self._is_one_loop and isinstance(loops, ScalarLoops)):
            return by_transform(loops, record, counted, curvatures, at)
        rest = rest_state(loops.algorithm)
        start = np.pad(rest, (0, len(loops.loop.A) - len(rest)))
        return by_recursion(loops.loop, start, record, counted, curvatures)[None]

    def noise_power(self, angles: Array, curvatures: Array) -> Array:
        """The squared gain from noise on the gradient to z."""
        (power,) = self.loops.powers(angles, curvatures, Transfer("optimizer", "optimizer"))
        return power / curvatures[:, None] ** 2

    @functools.cached_property
    @watched("noise gain")
    def noise_gain(self) -> float:
        """The largest H2 norm of G / (1 - h G); infinite if one is unstable."""
        return math.sqrt(self.worst(self.noise_power).mean) if self.is_stable else math.inf

    @functools.cached_property
    @watched("peak sensitivity")
    def peak(self) -> Peak:
        """The largest sensitivity over all angles and curvatures; infinite if one is unstable."""
        if not self.is_stable:
            return Peak(math.inf, math.nan, math.nan)
        angles = np.concatenate([[0], self.fine_angles(), [math.pi]])

        def negated(at: Array) -> Array:
            return -self.largest(at)

        tops = lowest_dips(negated, angles, negated(angles), _PEAKS, _ZOOMS)
        sizes, curvatures = self.loops.largest(tops)
        # Of peaks that are equal, as a periodic design's are, name the lowest in frequency.
        top = np.where(sizes >= (1 - 1e-9) * sizes.max(), tops, np.inf).argmin()
        return Peak(float(sizes.max()), float(tops[top]) / self.period, float(curvatures[top]))

    def largest(self, angles: Array) -> Array:
        """The sensitivity at the worst curvature and member. Its maximum is the `peak`."""
        return self.loops.largest(angles)[0]


def _of_noise(noise: Noise, end: Place) -> list[Transfer]:
    """The ways of the noise ahead of the channel and behind it, where there is any."""
    ways = Transfer("optimizer", end, noise.ahead), Transfer("sensor", end, noise.behind)
    return [way for way in ways if way.signal]


def _continued(values: Array) -> Array:
    """Eigenvalues, a row for each frequency, ordered so that each column is a continuous curve."""
    values = values.copy()
    for before, row in itertools.pairwise(values) if values.shape[1] > 1 else ():
        row[:] = row[scipy.optimize.linear_sum_assignment(np.abs(before[:, None] - row))[1]]
    return values


def growth(algorithm: Matrices) -> float:
    """The largest modulus of a pole near or past 1. A repeated one counts by its mean."""
    poles = np.linalg.eigvals(algorithm.A)
    outer = poles[np.abs(poles) > 1 - 1e-2]
    near = (
        np.abs(outer[:, None] - outer)
        < np.minimum(4 * np.abs(np.abs(outer) - 1), 1e-2)[:, None] + 1e-12
    )
    return float(np.abs(near @ outer / near.sum(axis=1)).max(initial=0))


def mirrored(angles: Array) -> Array:
    """With one angle beyond each end, so that the curves cross the real axis at 0 and at pi."""
    return np.concatenate([-angles[:1], angles, 2 * math.pi - angles[-1:]])


def where_zero(level: Array, angles: Array, loci: Array) -> tuple[Array, Array]:
    """The sensitivities and the angles at which `level` changes sign, by linear interpolation."""
    rows, columns = np.nonzero((level[:, :-1] > 0) != (level[:, 1:] > 0))
    before, after = level[rows, columns], level[rows, columns + 1]
    share = before / (before - after)
    return (
        (1 - share) * loci[rows, columns] + share * loci[rows, columns + 1],
        (1 - share) * angles[columns] + share * angles[columns + 1],
    )


def real_crossings(response: LoopResponse, angles: Array, loci: Array) -> tuple[Array, Array]:
    """The curvatures at which a closed-loop pole lies on the unit circle, and its angles."""
    values, where = where_zero(loci.imag, angles, loci)
    return response.low * values.real / (values.real - 1), where


class StepInfo(NamedTuple):
    """The largest error and the overshoot as fractions of the step, and the steps to settle."""

    peak: float
    overshoot: float
    settling: float


@watched("step response")
def step_info(response: LoopResponse) -> StepInfo:
    """The worst of each over the curvatures and the models. One that never settles is infinite.

    The response comes from the sensitivity by the FFT, on a circle outside the unit circle, so that
    its tail cannot wrap round. That is much faster than a simulation of a large loop for each case.
    """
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

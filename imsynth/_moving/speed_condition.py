"""What the loop must meet at each constant speed, and the speeds at which an order cannot."""

import abc
import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.grids import Intervals, ratio
from .._base.systems import Evaluator, Matrices, zeros_and_gain
from .._certificate.certificate import Certificate
from .._channel.loop_channel import LoopChannel
from .._channel.square import SquareChannel
from .._proof.matrix_proof import MatrixProver
from .._proof.prover import Claim, Prover
from .._proof.rates import COARSE_TOL
from .._proof.robust_proof import RobustCriterion, RobustProver
from .gain_table import Orders

# The search uses this fraction of the condition's margin, and keeps the sensitivity below the
# second.
_LEVEL = 0.9
_MOST_SENSITIVITY = 3.0
# An order is tracked only where it would use less than this fraction of that margin by itself.
_LEVEL_ALONE = 0.75
_ROUND_A_POLE = (1 - np.exp(2j * math.pi * np.arange(24) / 24)) / 2
# The scales that are tried, each times q**2.
_SCALES = np.geomspace(1e-3, 1.5, 24)[:, None, None]

ZERO = "it meets a zero of the channel"
SPREAD = "the channels differ too much there"
UNPROVED = "no gain could be certified there"

# A zero stands in the way if its distance from the unit circle is below this fraction of its angle,
# or below the second number. It does so within the third times that distance.
_LIGHT_DAMPING = 0.05
_ON_THE_CIRCLE = 1e-4
_ZERO_WIDTH = 0.3
# The channel is looked at so many times in each interval of the table.
_LOOKS = 8


class SpeedCondition(abc.ABC):
    """`model` is the nominal channel, and `zeros` are those at which some member passes nothing."""

    model: Matrices
    zeros: Array

    def __init__(self, channel: LoopChannel, mu: float, L: float) -> None:
        self.channel = channel
        self.mu = mu
        self.L = L
        self.q = (L - mu) / (L + mu)

    @abc.abstractmethod
    def allows_poles(self, angles: Array) -> Array:
        """Whether the loop can have a pole at each of these angles."""

    @abc.abstractmethod
    def _use(self, angles: Array, sensitivity_at: Callable[[Array], Array]) -> Array:
        """The fraction of its margin that a loop takes, from its nominal sensitivity."""

    @property
    @abc.abstractmethod
    def _curvature(self) -> float:
        """That at which the condition reads the sensitivity."""

    @abc.abstractmethod
    def _prover(self, claim: Claim) -> Prover: ...

    def certified(self, claim: Claim) -> Certificate | None:
        """A certificate near the best rate, if there is any. The claim has the `model`."""
        return self._prover(claim).certified(COARSE_TOL)

    def worst(self, algorithm: Matrices) -> tuple[float, float]:
        """The largest fraction of its margin that an algorithm takes on a grid, and its angle."""
        loop = algorithm.behind(self.model)
        closed = np.linalg.eigvals(loop.closed(self._curvature))
        if not np.abs(closed).max() < 1:
            return math.inf, float(np.abs(np.angle(closed[np.abs(closed).argmax()])))
        even = Intervals(np.linspace(0, math.pi, max(len(loop.A) // 2, 8)))
        poles = np.append(closed, self.channel.cover.poles)
        angles = Intervals.resolving(poles, within=even).split().angles
        zeros = np.linalg.eigvals(loop.A)
        use = self._use(angles, lambda at: ratio(np.exp(1j * at), zeros, closed))
        return float(use.max()), float(angles[use.argmax()])


def speed_condition(channel: LoopChannel, mu: float, L: float) -> SpeedCondition:
    """The sharper of the two conditions, where it applies."""
    needs_ball = channel.channels.relative or channel.channels.size > 1
    return _WithWeight(channel, mu, L) if needs_ball else _ForEachMember(channel, mu, L)


class _ForEachMember(SpeedCondition):
    """That of a `MatrixCertificate`. Members may differ in gain by more than a weight allows."""

    def __init__(self, channel: LoopChannel, mu: float, L: float) -> None:
        super().__init__(channel, mu, L)
        self._square = SquareChannel(channel, 1)
        self.model = self._square.nominal
        self._nominal = Evaluator(self.model)
        own = (zeros_and_gain(model)[0] for model in channel.channels.models)
        self.zeros = np.concatenate([channel.shared.zeros, *own])
        data = filter(None, [*self._square.measured, self._square.unlisted])
        self._data = [(a, self._over_nominal(a, v[None])) for a, v in data]

    def _over_nominal(self, angles: Array, members: Array) -> Array:
        return members[..., 0, 0] / (self._nominal(np.exp(1j * angles)) + 1e-12 * self._square.peak)

    def _relative(self, angles: Array) -> Array:
        between = self._square.between_at(np.exp(1j * angles))
        return self._over_nominal(angles, np.array([*self._square.at(angles), *between]))

    def allows_poles(self, angles: Array) -> Array:
        """About a pole of low gain, the nominal sensitivity runs round a circle from 0 to 1."""
        uses = (self._needs(_ROUND_A_POLE, each[:, None]) for each in self._relative(angles))
        return np.max([use.max(axis=1) for use in uses], axis=0) < self._margin(_LEVEL_ALONE)

    def _margin(self, share: float) -> float:
        """The nominal loop takes q wherever it has a pole."""
        return self.q + share * (1 - self.q)

    @property
    def _curvature(self) -> float:
        return (self.mu + self.L) / 2

    def _needs(self, sensitivity: Array, relative: Array) -> Array:
        """The ratio of the condition's two sides, at the best scale for each row."""
        T = (1 - sensitivity) * relative
        # The last of these scales is the best one for a member that is the nominal model.
        natural = self.q * np.abs(T).max(axis=1, keepdims=True) + 1e-9
        scales = np.vstack([_SCALES + 0 * natural, natural[None]])
        uses = (scales + self.q**2 * np.abs(T) ** 2 / scales) / 2
        uses /= np.maximum((sensitivity + T).real, 1e-12)
        return uses[uses.max(axis=2).argmin(axis=0), np.arange(len(T))]

    def _use(self, angles: Array, sensitivity_at: Callable[[Array], Array]) -> Array:
        sensitivity = sensitivity_at(angles)
        relative = self._relative(angles)
        of_members = np.abs(sensitivity / (sensitivity + (1 - sensitivity) * relative))
        needs = self._needs(sensitivity, relative) / self._margin(_LEVEL)
        use = np.maximum(needs, of_members / _MOST_SENSITIVITY).max(axis=0)
        # The certificate also checks each measured point, which counts for the next angle here.
        for own, data in self._data:
            (needs,) = self._needs(sensitivity_at(own), data) / self._margin(_LEVEL)
            np.maximum.at(use, np.searchsorted(angles[:-1], own), needs)
        return use

    def _prover(self, claim: Claim) -> Prover:
        return MatrixProver(claim, self._square, Matrices.of(claim.channel))


class _WithWeight(SpeedCondition):
    """That of a `RobustCertificate`, which takes a relative uncertainty and square members."""

    def __init__(self, channel: LoopChannel, mu: float, L: float) -> None:
        super().__init__(channel, mu, L)
        self._criterion = RobustCriterion(channel.cover, mu, L, constrained=True)
        self.model = channel.matrices
        self.zeros = channel.zeros
        self._weight = Evaluator(channel.cover.ball(1.0).weight)

    def _radii(self, angles: Array) -> Array:
        points = np.exp(1j * angles)
        return np.abs(self._weight(points)) / (np.abs(self.channel.cover.centre(points)) + 1e-100)

    def allows_poles(self, angles: Array) -> Array:
        return self._radii(angles) < math.sqrt(_LEVEL_ALONE) * self._criterion.condition.widest

    @property
    def _curvature(self) -> float:
        return 2 * self.mu * self.L / (self.mu + self.L)

    def _use(self, angles: Array, sensitivity_at: Callable[[Array], Array]) -> Array:
        sensitivity = sensitivity_at(angles)
        condition = self._criterion.condition
        uncertain = np.abs((sensitivity - 1) * self._radii(angles)) ** 2 / condition.k
        terms = np.abs(sensitivity) ** 2, uncertain
        levels = condition.level(*terms, condition.best_scale(*terms)[0])
        room = self.q**2 + _LEVEL * condition.k
        return np.maximum(levels / room, np.abs(sensitivity) / _MOST_SENSITIVITY)

    def _prover(self, claim: Claim) -> Prover:
        nominal = self.model.system(claim.algorithm.dt, "channel", "w", "w_measured")
        return RobustProver(dataclasses.replace(claim, channel=nominal), self._criterion)


class Fade(NamedTuple):
    """A range of speeds over which an order is faded out.

    Attributes
    ----------
    order : float
        The multiple of the speed that is not tracked there.
    low, high : float
        The ends of the range, in the tracker's unit.
    reason : str
        What stands in its way, such as a zero of the channel.
    """

    order: float
    low: float
    high: float
    reason: str


def obstacles(orders: Orders, speeds: Array, condition: SpeedCondition) -> Array:
    """For each interval between the speeds and each order, what stands in its way, or ""."""
    found = np.full((len(speeds) - 1, len(orders.values)), "", object)
    angles = orders.folded(np.linspace(speeds[:-1], speeds[1:], _LOOKS + 1, axis=1))
    found[~condition.allows_poles(angles.ravel()).reshape(angles.shape).all(axis=1)] = SPREAD
    room = orders.values * (speeds[1] - speeds[0]) / 4
    for zero in condition.zeros:
        depth = abs(1 - abs(zero))
        if depth < max(_LIGHT_DAMPING * abs(np.angle(zero)), _ON_THE_CIRCLE):
            distances = np.abs(angles - abs(np.angle(zero))).min(axis=1)
            found[distances <= np.maximum(_ZERO_WIDTH * depth, room)] = ZERO
    if not condition.channel.has_steady_gain:
        found[:, orders.values == 0] = ZERO
    # Of two orders that meet, the higher gives way.
    for lower, higher in itertools.combinations(np.argsort(orders.values), 2):
        low, high = orders.values[[lower, higher]]
        meets = _passes(speeds, high + low, 0) | _passes(speeds, high - low, 0)
        found[meets, higher] = f"it meets order {low:g}"
    for index in np.flatnonzero(orders.values):
        found[_passes(speeds, orders.values[index], 0), index] = "it meets the frequency 0"
        at_nyquist = _passes(speeds, orders.values[index], math.pi)
        found[at_nyquist, index] = "it meets the Nyquist frequency"
    return found


def _passes(speeds: Array, multiple: float, angle: float) -> Array:
    """The intervals in which that multiple of the speed is this angle, give or take whole turns."""
    turns = (multiple * speeds - angle) / (2 * math.pi)
    # A meeting just outside an interval is as bad as one inside it.
    room = np.diff(turns) / 4
    return np.floor(turns[1:] + room) >= np.ceil(turns[:-1] - room)


def fades_of(orders: Orders, speeds: Array, reasons: Array) -> tuple[Fade, ...]:
    """The runs of speeds with a reason for each order. `reasons` has a row for each speed."""
    fades = []
    for order, column in zip(orders.values.tolist(), reasons.T, strict=True):
        edges = np.flatnonzero(np.diff(np.pad(column != "", 1)))
        for start, stop in edges.reshape(-1, 2):
            named = [each for each in dict.fromkeys(column[start:stop]) if each != UNPROVED]
            low, high = speeds[[start, stop - 1]].tolist()
            fades.append(Fade(order, low, high, ", or ".join(named) or UNPROVED))
    return tuple(fades)

"""The certificate's condition as a search meets it, behind one channel or over a set.

It works on a grid, so only the certificate decides. All algorithms here are scaled to mu = 1.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._base.channel_set import AdditiveWeight
from .._base.checks import Array
from .._base.grids import squared
from .._base.systems import Evaluator, Matrices
from .._certificate.certificate import Certificate
from .._certificate.quadratic import EndPoles
from .._channel.loop_channel import LoopChannel
from .._loop.other_forms import conditioned
from .._model.plant import InternalModelPlant, check_measured_band
from .._proof.exact_proof import ExactProver
from .._proof.prover import Claim, Prover
from .._proof.rates import COARSE_TOL
from .._proof.robust_proof import (
    RobustCriterion,
    RobustProver,
    require_narrow,
    robust_criterion,
    widest,
)
from . import tuning
from .estimator import SplitChannel, Uncertainty

# The search for the D-scale ends when it promises less than this fraction of the barrier's
# strength.
_SCALE_GAIN = 1e-9
_MOST_SCALES = 60


class Expansion(NamedTuple):
    """A cost near the loop's value G at each node, to second order in the change dG:

    Re(slope * dG) + modulus * |dG|**2 + Re(square * dG**2).

    A node's term is a real function phi of the loop's complex value G. To second order, a change d
    of G changes it by Re(a d) + b |d|**2 + Re(c d**2). Here a, b and c are Wirtinger derivatives: a
    is twice that by G, b is that by G and its conjugate, and c is the second by G. They split into
    two independent curvatures, and keeping only the positive ones gives a step that always
    descends.
    """

    slope: Array
    modulus: Array
    square: Array

    def through(self, once: Array, twice: Array) -> "Expansion":
        """The expansion of a function of this cost, which has these two derivatives."""
        return Expansion(
            once * self.slope,
            once * self.modulus + twice * squared(self.slope) / 4,
            once * self.square + twice * self.slope**2 / 4,
        )

    def principal(self) -> tuple[Array, Array]:
        """A turn of dG after which its real and imaginary parts curve independently, and how much.

        The curvatures are second derivatives, and alternate between the two parts.
        """
        size = np.abs(self.square)
        curves = 2 * np.column_stack([self.modulus + size, self.modulus - size]).ravel()
        return np.sqrt(np.where(size > 0, self.square / (size + 1e-300), 1)), curves


class Barrier(Protocol):
    """A condition on the loop's values G at the nodes of one circle.

    A barrier is the mean of -log(slack) over the nodes. A parabola continues it below a small
    slack, so that a start may lie outside. All loops here are for mu = 1.
    """

    def value(self, G: Array, weights: Array, strength: float) -> float:
        """The barrier, with these quadrature weights."""

    def expansion(self, G: Array, weights: Array, strength: float) -> tuple[Expansion, Array]:
        """Its expansion, and slopes whose squared gradient is to be taken off the Hessian."""

    def use(self, G: Array, like: "Barrier | None" = None) -> Array:
        """The fraction of its margin that the loop takes at each node. It fails above 1."""


# The barrier at given points of the circle.
BarrierAt = Callable[[Array], Barrier]


def _logarithm(slack: Array, strength: float) -> tuple[Array, Array, Array]:
    """`strength` times -log(slack), and its two derivatives in the fraction that is used."""
    clipped = np.maximum(slack, tuning.KNEE * strength)
    beyond = (clipped - slack) / clipped
    value = beyond + beyond**2 / 2 - np.log(clipped)
    return strength * value, strength * (1 + beyond) / clipped, strength / clipped**2


class PhaseBarrier:
    """For an exact channel, the phase of F = (1 - L G) / (1 - mu G) must stay within `limit`."""

    def __init__(self, kappa: float, limit: float) -> None:
        self.kappa = kappa
        # F is about sqrt(kappa) times its real part, so a margin in its phase costs that much more.
        self.reserve = tuning.RESERVE / math.sqrt(kappa)
        self.limit = limit * (1 - self.reserve)

    def _share(self, G: Array) -> Array:
        return np.angle((1 - self.kappa * G) / (1 - G)) / self.limit

    def use(self, G: Array, like: Barrier | None = None) -> Array:
        return np.abs(self._share(G)) - self.reserve / 2

    def value(self, G: Array, weights: Array, strength: float) -> float:
        return float(_evened(weights) @ _logarithm(1 - self._share(G) ** 2, strength)[0])

    def expansion(self, G: Array, weights: Array, strength: float) -> tuple[Expansion, Array]:
        share = self._share(G)
        weights = _evened(weights)
        _, once, twice = _logarithm(1 - share**2, strength)
        # The phase is the imaginary part of log F, whose derivatives in G are these.
        at_mu = 1 / (1 - G)
        at_L = self.kappa / (1 - self.kappa * G)
        phase = Expansion(-1j * (at_mu - at_L), np.zeros(1), -0.5j * (at_mu**2 - at_L**2))
        by_phase = 2 * weights * once * share / self.limit
        by_phase_twice = weights * (2 * once + 4 * twice * share**2) / self.limit**2
        return phase.through(by_phase, by_phase_twice), np.zeros(len(G), complex)


class RobustBarrier:
    """For a set of channels, the level of `RobustCondition` must stay below 1.

    The D-scale is no unknown of the search: each evaluation takes the one of least barrier.

    Over a set of channels, the logarithm t of the D-scale minimizes the barrier B at each
    evaluation. So the Hessian in the unknowns x is B_xx - B_xt B_xt' / B_tt.
    """

    def __init__(self, criterion: RobustCriterion, ball: AdditiveWeight, points: Array) -> None:
        self.condition = condition = criterion.condition
        middle = (1 + criterion.L / criterion.mu) / 2
        relative = np.abs(Evaluator(ball.weight)(points) / criterion.cover.centre(points))
        # The level is (q**2 + k c**2 s) (1 + spread |G|**2 / s) / |1 - harmonic G|**2.
        self.harmonic = condition.k * middle
        self.spread = condition.k * (middle * relative) ** 2
        self.scale = math.nan
        self._log_scale = condition.log_scales[1] - 1

    def _parts(self, G: Array) -> tuple[Array, Array]:
        sensitivity = 1 / squared(1 - self.harmonic * G)
        return sensitivity, self.spread * squared(G) * sensitivity

    def use(self, G: Array, like: Barrier | None = None) -> Array:
        """With `like`, the D-scale is the one that barrier last used here."""
        parts = self._parts(G)
        if isinstance(like, RobustBarrier):
            self.scale = like.scale
        else:
            self.scale, _ = self.condition.best_scale(*parts)
        return 1 - self._slack(self.condition.level(*parts, self.scale)) - tuning.RESERVE / 2

    def _slack(self, level: Array) -> Array:
        """A loop of no gain has the level q**2, which is given a slack of about 1."""
        return (1 - level) / self.condition.k - tuning.RESERVE

    def _least(self, G: Array, weights: Array, strength: float) -> tuple[float, float]:
        """The least barrier, and the square of its D-scale, in whose logarithm it is convex."""
        sensitivity, uncertain = self._parts(G)
        q, c = self.condition
        k = self.condition.k
        low, high = self.condition.log_scales
        # With s the scale, the slack is fixed - rising * s - falling / s.
        fixed = self._slack(q**2 * sensitivity + k * c**2 * uncertain)
        rising = c**2 * sensitivity
        falling = q**2 / k * uncertain
        # Newton's method, inside a bracket, starts from the last scale.
        log_scale = self._log_scale
        for _ in range(_MOST_SCALES):
            scale = math.exp(log_scale)
            up = rising * scale
            down = falling / scale
            value, once, twice = _logarithm(fixed - up - down, strength)
            slope = float(weights @ (once * (up - down)))
            curve = float(weights @ (once * (up + down) + twice * (up - down) ** 2))
            low, high = (low, log_scale) if slope > 0 else (log_scale, high)
            is_settled = not (slope**2 > _SCALE_GAIN * strength * curve and high - low > 1e-7)
            log_scale -= slope / (curve + 1e-300)
            if not low <= log_scale <= high:
                log_scale = math.log(scale) if is_settled else (low + high) / 2
            if is_settled:
                break
        self._log_scale = log_scale
        return float(weights @ value), math.exp(log_scale)

    def value(self, G: Array, weights: Array, strength: float) -> float:
        return self._least(G, _evened(weights), strength)[0]

    def expansion(self, G: Array, weights: Array, strength: float) -> tuple[Expansion, Array]:
        (q, c) = self.condition
        k = self.condition.k
        weights = _evened(weights)
        _, scale = self._least(G, weights, strength)
        level = self.condition.level(*self._parts(G), scale)
        _, once, twice = _logarithm(self._slack(level), strength)
        # The derivatives of the barrier in u, the logarithm of the level.
        by_u = weights * once * level / k
        by_u_twice = by_u + weights * twice * (level / k) ** 2
        # The expansion of u in G.
        spread = self.spread / scale
        grown = 1 + spread * np.abs(G) ** 2
        outward = spread * G.conj() / grown
        inward = self.harmonic / (1 - self.harmonic * G)
        u = Expansion(2 * (outward + inward), spread / grown**2, inward**2 - outward**2)
        # The D-scale follows G, which takes a term of rank one off the Hessian.
        paid = k * c**2 * scale / (q**2 + k * c**2 * scale)
        saved = 1 - 1 / grown
        by_scale = paid - saved
        stiffness = by_u_twice @ by_scale**2 + by_u @ (paid * (1 - paid) + saved * (1 - saved))
        mixed = by_u_twice * by_scale * u.slope - by_u * 2 * outward / grown
        return u.through(by_u, by_u_twice), mixed / math.sqrt(stiffness)


def _evened(weights: Array) -> Array:
    """The condition binds at narrow resonances, whose nodes would otherwise weigh too little."""
    return (weights + weights.mean()) / 2


class ClassCondition:
    """The condition with no lags, behind a channel that is known."""

    # The number of curvatures at which the error is minimized.
    curvatures = 9
    # A condition that binds at most frequencies needs this many nodes for each unknown.
    nodes_per_unknown = 0
    # Above this order, the last digits of the rate are not worth their time.
    most_states_for_fine_rate = 40
    constrained = False

    def __init__(self, channel: LoopChannel, kappa: float) -> None:
        self.channel = channel
        self.kappa = kappa

    def require_feasible(self, plant: InternalModelPlant) -> None:
        """Refuse harmonics at which the condition cannot hold."""

    def least_radius(self, has_rate: bool) -> float:
        """The smallest circle that is worth searching on."""
        return 0.0

    def uncertainty(
        self, plant: InternalModelPlant, path: SplitChannel, rate: float
    ) -> Uncertainty | None:
        """What the predictor that starts the search must allow for."""
        return None

    def barrier_at(self, radius: float, limit: float) -> BarrierAt:
        """The barrier on a circle. `limit` is that of the phase of F."""
        return lambda _: PhaseBarrier(self.kappa, limit)

    def realized(self, algorithm: Matrices, radius: float, model_order: int) -> Matrices:
        """The algorithm, in states in which it can be certified."""
        if not len(self.channel.poles):
            return algorithm
        return conditioned(algorithm, self.channel.matrices, 1.0, model_order)

    def prover(self, claim: Claim, closed: EndPoles) -> Prover:
        """That of an algorithm in the user's units. `closed` are the nominal loop's poles."""
        return ExactProver(claim, closed)

    def certified(self, claim: Claim, closed: EndPoles) -> Certificate | None:
        """A certificate at about the loop's best rate, and no slower than the claim's."""
        is_small = len(closed.at_mu) <= self.most_states_for_fine_rate
        return self.prover(claim, closed).certified(tuning.FINE_TOL if is_small else COARSE_TOL)


class _SetCondition(ClassCondition):
    """The same over a set of channels."""

    curvatures = 5
    nodes_per_unknown = 5

    def __init__(self, criterion: RobustCriterion) -> None:
        self.criterion = criterion
        self.cover = criterion.cover
        self.constrained = criterion.constrained

    def require_feasible(self, plant: InternalModelPlant) -> None:
        check_measured_band(plant)
        require_narrow(plant, self.criterion)

    def least_radius(self, has_rate: bool) -> float:
        least = self.cover.radii[0]
        return least if has_rate else 1 - tuning.BEYOND_MEMBERS * (1 - least)

    def uncertainty(
        self, plant: InternalModelPlant, path: SplitChannel, rate: float
    ) -> Uncertainty:
        """Its D-scale lies well inside the range that the internal model's poles allow."""
        q, c = condition = self.criterion.condition
        _, width = widest(plant, self.criterion)
        # At a pole the condition is (q**2 / s + k c**2) width**2 < k.
        least = (q * width) ** 2 / (condition.k * (1 - (c * width) ** 2))
        scale = max(math.sqrt(least / c**2), tuning.LEAST_D_SCALE / c**2)
        return Uncertainty(path.weight(self.cover.channels, self.cover.ball(rate)), scale, c)

    def barrier_at(self, radius: float, limit: float) -> BarrierAt:
        return functools.partial(RobustBarrier, self.criterion, self.cover.ball(radius))

    def realized(self, algorithm: Matrices, radius: float, model_order: int) -> Matrices:
        path = self.cover.channels.path(self.cover.ball(radius).weight)
        return conditioned(algorithm, path, 1.0, model_order)

    def prover(self, claim: Claim, closed: EndPoles) -> Prover:
        return RobustProver(claim, self.criterion)


def condition_for(channel: LoopChannel, mu: float, L: float, constrained: bool) -> ClassCondition:
    """The condition for this channel and this class of objectives."""
    criterion = robust_criterion(channel, mu, L, constrained)
    return _SetCondition(criterion) if criterion else ClassCondition(channel, L / mu)

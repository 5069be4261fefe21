"""Find the rate of a matrix controller over a set of channels, and its certificate."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.optimize

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.grids import Intervals, dips
from .._base.progress import advance
from .._base.systems import Evaluator, Matrices, adjoint
from .._certificate.matrix import (
    MatrixCertificate,
    condition_matrix,
    contraction,
    controller_side,
    inequality_for,
    loop_terms,
)
from .._certificate.robust import MemberProof
from .._channel.loop_channel import LoopChannel
from .._channel.sampling import SLOWEST_POLE, refuse_if_only_slow
from .._channel.square import SquareChannel
from .prover import Claim, Optimum, Prover, fails_most
from .rates import SLOWEST_ON_A_GRID, allowance, least_rate, rates_above, widening_gaps
from .storage import find_storage

# The range of the logarithm of the scale times q**2. Beyond 2 the condition fails for any loop.
_LOG_SCALES = (math.log(1e-6), math.log(2))
# The search for the scale ends when the level is within this fraction of a bound on it.
_CLOSE = 0.01
_MOST_ROUNDS = 10
# The nodes on each side of a peak are divided into this many. A peak between two nodes is then
# missed by that number squared times less.
_FINER = 8


def certifiable(channel: LoopChannel, size: int) -> SquareChannel:
    """The channel for a matrix controller, unless it is too large or has no certificate."""
    checks.integer("the number of a matrix controller's variables", size, 1, checks.MAX_MATRIX_SIZE)
    order = size // channel.channels.size * max(len(member.A) for member in channel.members)
    name = "the order of a matrix controller's channel, with its delay for each variable"
    checks.integer(name, order, limit=checks.MAX_SQUARE_ORDER)
    square = SquareChannel(channel, size)
    refuse_if_only_slow("the channel of a matrix controller", square.slowest)
    if square.slowest > SLOWEST_POLE:
        raise ValueError(
            f"a matrix controller needs a stable channel, but this one has a pole of modulus "
            f"{square.slowest:.6g}; give Channel the controller= that stabilizes it"
        )
    return square


def allows_poles(channel: SquareChannel, angles: Iterable[float], q: float = 0.0) -> bool:
    """Whether the condition allows a pole at each angle. By default, for some L/mu above 1."""

    def level(T: Array) -> float:
        return float((best_scale(T, T, q)[1] if q else np.linalg.eigvalsh(-T - adjoint(T))).max())

    return all(
        not channel.is_singular(angle) and max(map(level, channel.over_nominal(angle))) < 0
        for angle in set(angles)
    )


class MatrixProver(Prover):
    """One controller, against each member of a set.

    The claim's own channel is replaced by the `nominal` model. That model, the algorithm and the
    gain of model `recovery` are in the user's units. By default that gain is 0.
    """

    def __init__(
        self, claim: Claim, channel: SquareChannel, nominal: Matrices, recovery: Array | None = None
    ) -> None:
        system = nominal.system(claim.algorithm.dt, "channel", "w", "w_measured")
        self.claim = dataclasses.replace(claim, channel=system, variation="general")
        self.channel = channel
        self.recovery = np.zeros(nominal.C.shape) if recovery is None else recovery
        self._controller = controller_side(self.claim, self.recovery, channel.scaling)
        self._response = Evaluator(self._controller)
        self.radius = max(float(np.abs(self._response.poles).max()), channel.slowest)

    def _angles(self, rate: float) -> Array:
        even = Intervals(self.channel.even_angles(len(self._controller.A)))
        poles = np.append(self._response.poles, self.channel.poles)
        return np.append([0, math.pi], Intervals.resolving(poles, rate, within=even).split().angles)

    def _levels(self, points: Array, members: Iterable[Array]) -> Iterator[tuple[float, Array]]:
        controller = self._response.matrices(points)
        for member in members:
            advance("searching for the rate")
            yield best_scale(*loop_terms(controller, member), contraction(self.claim))

    def _best(self, points: Array, members: Iterable[Array]) -> Array:
        """A row for each member, with its best scale, its highest level and the angle of that."""
        rows = [
            (scale, levels.max(), np.angle(points[levels.argmax()]))
            for scale, levels in self._levels(points, members)
        ]
        return np.reshape(rows, (-1, 3))

    def _of_models(self, rate: float) -> Array:
        """The rows of `_best`, on nodes that are finer wherever a level may peak between them."""
        angles = np.sort(self._angles(rate))
        added = [
            _around_peaks(angles, levels) for _, levels in self._levels(*self._at(angles, rate))
        ]
        return self._best(*self._at(np.unique(np.concatenate([angles, *added])), rate))

    def _at(self, angles: Array, rate: float) -> tuple[Array, Array]:
        members = self.channel.at(angles, rate)[: len(self.channel.models)]
        return rate * np.exp(1j * angles), members

    def _of_data(self) -> Array:
        rows = (self._best(np.exp(1j * a), [values]) for a, values in self.channel.measured)
        return np.vstack([np.zeros((0, 3)), *rows])

    @functools.cached_property
    def _of_unlisted_data(self) -> Array:
        if not (unlisted := self.channel.unlisted):
            return np.zeros((0, 3))
        return self._best(np.exp(1j * unlisted.angles), [unlisted.values])

    def _of_unlisted(self, rate: float) -> Array:
        """The rows of the channels that the certificate does not list."""
        points = rate * np.exp(1j * self._angles(rate))
        of_models = self._best(points, self.channel.between_at(points))
        return np.vstack([of_models, self._of_unlisted_data])

    def margin(self, rate: float) -> float:
        """Positive if the condition holds for every model at this rate."""
        return -float(self._of_models(rate)[:, 1].max()) if rate > self.radius else -1.0

    def holds(self, rate: float) -> bool:
        return self.margin(rate) > 0

    def why_no_rate(self, dt: SampleTime) -> str:
        rows = np.vstack([self._of_models(1.0), self._of_data(), self._of_unlisted(1.0)])
        return fails_most("the class and the set of channels", rows[rows[:, 1].argmax(), 2], dt)

    def optimum(self, tol: float) -> Optimum | None:
        slowest = min(self.claim.rate, SLOWEST_ON_A_GRID)
        if self.margin(slowest) <= 0 or np.any(self._of_data()[:, 1] >= 0):
            return None
        if np.any(self._of_unlisted(slowest)[:, 1] >= 0):
            return None
        floor = min(self.radius + 0.3 * allowance(self.radius, tol), slowest)
        best = min(least_rate(self.margin, floor, floor, tol) or slowest, slowest)
        gaps = (*widening_gaps(best, tol), 0.9 * (1 - best))
        attempts = rates_above(best, gaps, self.claim.rate)
        return Optimum(best, attempts, lambda rate, gap: self.prove(rate, gap / 2))

    def prove(self, rate: float, gap: float) -> MatrixCertificate | None:
        """The verified certificate, or None. The loop should meet the rate lowered by `gap`."""
        if rate - gap <= self.radius or np.any(self._of_unlisted(rate)[:, 1] >= 0):
            return None
        claim = dataclasses.replace(self.claim, rate=rate)
        scales = np.append(self._of_models(rate - gap)[:, 0], self._of_data()[:, 0])
        proofs = []
        for member, scale in zip(self.channel.models, scales, strict=False):
            advance("finding the certificate")
            inequality = inequality_for(claim, self._controller, member, scale)
            if (storage := find_storage(inequality, gap / rate)) is None:
                return None
            proofs.append(MemberProof(storage.X, storage.transform))
        certificate = claim.with_proof(
            MatrixCertificate,
            channels=self.channel.channels,
            recovery=self.recovery,
            scales=scales,
            member_proofs=tuple(proofs),
            scaling=self.channel.scaling if self.channel.scaling.scales_any else None,
        )
        return certificate if certificate.verify() else None


def _around_peaks(angles: Array, levels: Array) -> Array:
    """More angles beside each local maximum that is sharp enough to hide the highest level."""
    tops = dips(-levels, len(levels))
    neighbours = np.clip(tops[:, None] + [-1, 1], 0, len(levels) - 1)
    drops = levels[tops] - levels[neighbours].min(axis=1)
    tops = tops[levels[tops] + drops >= levels.max()]
    places = tops[:, None] + np.linspace(-1, 1, 2 * _FINER + 1)
    return np.interp(places.ravel(), np.arange(len(angles)), angles)


def best_scale(psi: Array, T: Array, q: float) -> tuple[float, Array]:
    """The scale that lowers the condition's highest level most, and the level at each point."""
    scale = 1 / q**2
    passed = real = np.zeros(0)
    best = (scale, np.full(1, math.inf))
    # Each round adds the worst direction at each point. Against those, the level is a lower bound.
    for _ in range(_MOST_ROUNDS):
        values, vectors = np.linalg.eigh(condition_matrix(psi, T, q, scale))
        if values.max() < best[1].max():
            best = scale, values[:, -1]
        worst = adjoint(vectors[..., -1:])
        passed = np.append(passed, np.sum(np.abs(worst @ T) ** 2, axis=(1, 2)))
        real = np.append(real, 2 * (worst @ psi @ vectors[..., -1:]).real)
        scale, bound = _least_level(q, passed, real)
        if best[1].max() - bound < _CLOSE * abs(bound):
            break
    return best


def _least_level(q: float, passed: Array, real: Array) -> tuple[float, float]:
    """The scale s at which the largest of q**2 s + passed / s - real is least, and that value."""

    def level(log_scale: float) -> float:
        return float((passed * q**2 / math.exp(log_scale) - real).max() + math.exp(log_scale))

    found = scipy.optimize.minimize_scalar(level, bounds=_LOG_SCALES, options={"xatol": 1e-6})
    return math.exp(found.x) / q**2, float(found.fun)

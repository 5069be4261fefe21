"""The logarithm of the worst error, with the class's condition and the cap as added costs.

Most terms are a sum over frequency of a function of the loop's value G there. Such a term has an
`Expansion` at each node, and its Hessian in the unknowns is one product of matrices.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base.checks import Array
from ..._base.grids import squared
from . import tuning
from .barrier import Barrier, Expansion
from .circle import Circle, turn_cosines
from .error_cost import ErrorCost, MeanSquares
from .goal import Goal
from .newton import Stage, WorstCase
from .pole_barrier import PoleBarrier

# A step may not turn the characteristic function by over a radian at any node.
_TAN_1 = math.tan(1)


# A function's value and its two derivatives.
_Shape = Callable[[float], tuple[float, float, float]]


class ScalarObjective:
    """The cost on the unit circle, and the barriers on the circle of the rate."""

    def __init__(
        self,
        goal: Goal,
        outer: Circle,
        inner: Circle,
        barrier: Barrier,
        poles: PoleBarrier,
        stage: Stage,
        guarded: bool = False,
    ) -> None:
        self.goal = goal
        self.outer = outer
        self.inner = inner
        self.barrier = barrier
        self.poles = poles
        self.stage = stage
        self.cost = ErrorCost(goal, outer.intervals, guarded)
        self._start: tuple[bytes, tuple[Array, Array, Array]] | None = None
        # Each term is a function of the logarithm of a worst mean square.
        self._terms: list[tuple[MeanSquares, _Shape]] = [(self.cost.error, lambda u: (u, 1, 0))]
        if self.cost.move:
            self._terms.append((self.cost.move, stage.move_penalty))

    def value(self, x: Array, below: float = math.inf) -> float:
        """The cost. Once it is known not to be `below` a given one, it is infinite."""
        G = self.outer.loop(x)
        _, S = self.cost.sensitivities(G)
        value = (
            sum(shape(self.stage.worst(term.of(S))[0])[0] for term, shape in self._terms)
            + self.cost.cap(G, self.stage.penalty, self.stage.softness)
            + self.barrier.value(self.inner.loop(x), self.inner.weights, self.stage.barrier)
        )
        if not value < below:
            return math.inf
        return value + self.stage.pole_weight * self.stage.barrier * self.poles.value(x)

    def expansions(self, x: Array) -> tuple[Expansion, Expansion]:
        """The cost on the nodes of the outer circle and of the inner, each node by itself."""
        inner = self.barrier.expansion(self.inner.loop(x), self.inner.weights, self.stage.barrier)
        return self._outer(x)[0], inner[0]

    def _outer(self, x: Array) -> tuple[Expansion, list[WorstCase]]:
        """The error, the move and the cap."""
        G = self.outer.loop(x)
        gains, S = self.cost.sensitivities(G)
        change = gains * S**2
        total = self.cost.cap_expansion(G, self.stage.penalty, self.stage.softness)
        worsts = []
        for term, shape in self._terms:
            values = term.of(S)
            logarithm, shares = self.stage.worst(values)
            _, once, twice = shape(logarithm)
            pull, weights = term.derivatives(S)
            slopes = pull.conj() * change * (2 / values[:, None])
            modulus = shares / values @ (weights * squared(change))
            own = Expansion(shares @ slopes, modulus, shares @ (slopes * gains * S))
            total = Expansion(*(a + once * b for a, b in zip(total, own, strict=True)))
            worsts.append(WorstCase(slopes, shares, once, twice))
        return total, worsts

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, the part of the Hessian that curves upwards, and its rest."""
        terms, worsts = self._outer(x)
        (gradient,) = self.outer.gradients(x, terms.slope[None])
        up, rest = self.outer.hessians(x, terms)
        for worst in worsts:
            rising, falling = worst.hessians(
                self.outer.gradients(x, worst.slopes), self.stage.sharpness
            )
            up += rising
            rest += falling

        G = self.inner.loop(x)
        barrier, relief = self.barrier.expansion(G, self.inner.weights, self.stage.barrier)
        of_barrier, of_relief = self.inner.gradients(x, np.vstack([barrier.slope, relief]))
        inner_up, inner_rest = self.inner.hessians(x, barrier)
        up += inner_up
        rest += inner_rest - np.outer(of_relief, of_relief)

        strength = self.stage.pole_weight * self.stage.barrier
        of_poles, pole_up = self.poles.derivatives(x)
        return gradient + of_barrier + strength * of_poles, up + strength * pole_up, rest

    def is_safe(self, x: Array, y: Array) -> bool:
        """Whether no closed-loop pole crosses the inner circle on the way from x to y.

        By Rouche's theorem none does while the characteristic function turns by little.
        """
        if not self._start or self._start[0] != x.tobytes():
            self._start = (x.tobytes(), self._start_of_step(x))
        before, phase, allowed = self._start[1]
        after = self._at_ends(y)
        change = after / before
        if not (change.real.min() > 0.3 and np.all(np.abs(change.imag) < _TAN_1 * change.real)):
            return False
        relative = change[1] * change[0].conj()
        if not np.abs(phase + np.arctan2(relative.imag, relative.real)).max() < 3.1:
            return False
        return bool(np.all(turn_cosines(after) >= allowed))

    def _at_ends(self, x: Array) -> Array:
        """The characteristic function on the inner circle, at the least and greatest curvature."""
        top, bottom = self.inner.parts(x)
        return np.array([bottom - top, bottom - self.goal.kappa * top])

    def _start_of_step(self, x: Array) -> tuple[Array, Array, Array]:
        """That function, the phase of F, and the least cosine of a turn between two nodes."""
        before = self._at_ends(x)
        widest = math.cos(tuning.WIDEST_TURN)
        allowed = np.minimum(turn_cosines(before), widest)
        # A fixed pole on the circle turns the loop itself, and would otherwise block every step.
        allowed[(allowed < widest) & (turn_cosines(self.inner.loop(x)[None]) < widest)] = -math.inf
        return before, np.angle(before[1] / before[0]), allowed

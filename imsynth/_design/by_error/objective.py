"""The logarithm of the worst error, with the class's condition and the cap as added costs.

Most terms are a sum over frequency of a function of the loop's value G there. Such a term has an
`Expansion` at each node, and its Hessian in the unknowns is one product of matrices.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .barrier import Barrier, Expansion
from .circle import Circle, turns
from .error_cost import ErrorCost
from .goal import Goal
from .pole_barrier import PoleBarrier

# The strength of the barrier on the poles, against that of the barrier on the condition.
_POLE_SHARE = 0.5
# A closed-loop pole slips between two nodes when the characteristic function turns by pi there.
_WIDEST_TURN = 2.0


class Stage(NamedTuple):
    """The weights of one stage of the search; later stages are nearer the true problem.

    They are the strength of the barriers, the exponent of the smooth maximum over the cases, and
    the weight and the rounding of the penalty above the cap.
    """

    barrier: float
    sharpness: float
    penalty: float
    softness: float


class Objective:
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
        self.cost = ErrorCost(goal, outer.panels, guarded)

    def value(self, x: Array, below: float = math.inf) -> float:
        """The cost. Once it is known not to be `below` a given one, it is infinite."""
        G = self.outer.loop(x)
        value = (
            self._worst(self.cost.errors_of(G))[0]
            + self.cost.cap(G, self.stage.penalty, self.stage.softness)[0]
            + self.barrier.value(self.inner.loop(x), self.inner.weights, self.stage.barrier)
        )
        if not value < below:
            return math.inf
        return value + _POLE_SHARE * self.stage.barrier * self.poles.value(x)

    def expansions(self, x: Array) -> tuple[Expansion, Expansion]:
        """The cost on the nodes of the outer circle and of the inner, each node by itself."""
        outer, *_ = self._outer(x)
        inner, _ = self._inner(x)
        return outer, inner

    def _outer(self, x: Array) -> tuple[Expansion, Array, Array]:
        """The error and the cap. Also the slopes of each case's log error, and its share."""
        G = self.outer.loop(x)
        motion = self.cost.motion
        noise = self.cost.noise
        gains = self.cost.cases.for_error(G)
        S = 1 / (1 - gains * G)
        errors = self.cost.errors(S)
        _, shares = self._worst(errors)
        change = gains * S**2
        slopes = 2 * np.conj(motion * S + noise * (S - 1)) * change / errors[:, None]
        moduli = (motion + noise) * np.abs(change) ** 2
        error = Expansion(shares @ slopes, shares / errors @ moduli, shares @ (slopes * gains * S))
        _, cap = self.cost.cap(G, self.stage.penalty, self.stage.softness)
        return Expansion(*map(np.add, error, cap)), slopes, shares

    def _inner(self, x: Array) -> tuple[Expansion, Array]:
        return self.barrier.expansion(self.inner.loop(x), self.inner.weights, self.stage.barrier)

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, the part of the Hessian that curves upwards, and its rest."""
        terms, slopes, shares = self._outer(x)
        gradients = self.outer.gradients(x, np.vstack([terms.slope, slopes]))
        gradient = gradients[0]
        of_cases = gradients[1:]
        up, rest = self.outer.hessians(x, terms)
        # The smooth maximum curves where the cases' gradients differ, and the logarithm bends down.
        mean = shares @ of_cases
        spread = (of_cases - mean) * np.sqrt(shares * (self.stage.sharpness - 1))[:, None]
        up += spread.T @ spread
        rest -= np.outer(mean, mean)

        barrier, relief = self._inner(x)
        of_barrier, of_relief = self.inner.gradients(x, np.vstack([barrier.slope, relief]))
        inner_up, inner_rest = self.inner.hessians(x, barrier)
        up += inner_up
        rest += inner_rest - np.outer(of_relief, of_relief)

        strength = _POLE_SHARE * self.stage.barrier
        of_poles, pole_up = self.poles.derivatives(x)
        return gradient + of_barrier + strength * of_poles, up + strength * pole_up, rest

    def _worst(self, errors: Array) -> tuple[float, Array]:
        """A smooth maximum of the logarithms, and each case's share in it."""
        powers = (errors / errors.max()) ** self.stage.sharpness
        excess = np.log(powers.sum()) / self.stage.sharpness
        return float(np.log(errors.max()) + excess), powers / powers.sum()

    def is_safe(self, x: Array, y: Array) -> bool:
        """Whether no closed-loop pole crosses the inner circle on the way from x to y.

        By Rouche's theorem none does while the characteristic function turns by little.
        """
        ends = np.array([[1], [self.goal.kappa]])
        top, bottom = self.inner.parts(x)
        new_top, new_bottom = self.inner.parts(y)
        before = bottom - ends * top
        after = new_bottom - ends * new_top
        change = after / before
        phase = np.angle(before[1] / before[0]) + np.angle(change[1] / change[0])
        gentle = change.real.min() > 0.3 and np.abs(np.angle(change)).max() < 1
        resolved = np.all(turns(after) <= np.maximum(turns(before), _WIDEST_TURN))
        return bool(gentle and resolved and np.abs(phase).max() < 3.1)

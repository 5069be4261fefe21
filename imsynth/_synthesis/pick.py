"""The default formulation: synthesis by Nevanlinna-Pick interpolation, as one small LMI.

With F = (1 - L G) / (1 - mu G) for the open loop G, and x = rho / z, a rate is achievable when
psi F can have positive real part on the unit disc. The structure of G only fixes values of F:
kappa at the poles that G must hold, and 1 at its zeros and at x = 0.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._base import checks
from .._base.angles import upper_poles
from .._base.cascade import cascade
from .._base.checks import Array, Solver
from .._base.errors import InfeasibleError
from .._base.progress import advance
from .._base.systems import Matrices, symmetric
from .._certificate.certificate import Certificate
from .._channel.loop_channel import is_slow
from .._loop.other_forms import without_channel
from .._model.multiplier import (
    reported_coefficients,
    reweigh,
    static_multiplier_rate,
    to_coefficients,
    triple_momentum_rate,
)
from .._model.plant import InternalModelPlant, channel_of, require_dense
from .._proof.rates import fastest, least_fixed_rate, proves, relaxed
from .request import Request
from .solvers import margin_problem, maximize, weighted_sum

_WHOLE = 24
_DIRECTIONS = 8
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The cascade (Z, b) of the nodes, the first `pole_count` of them poles, and the matrix F(Z).

    F(Z) = I + (kappa - 1) [I 0; Y 0], where Y Z1 - Z2 Y = Z21.
    """

    kappa: float
    rate: float
    Z: Array
    b: Array
    pole_count: int
    Y: Array
    F: Array

    @classmethod
    def at(cls, plant: InternalModelPlant, kappa: float, rate: float) -> "Interpolation":
        require_dense(plant, "this delay or multiplier")
        channel = channel_of(plant)
        if not channel.is_exact:
            raise ValueError("the interpolation LMI covers one exact channel, not a set of them")
        poles = [*_slow_nodes(channel.poles, rate), *(rate * p for p in upper_poles(plant.angles))]
        zeros = [*_slow_nodes(channel.zeros, rate), *[0j] * (1 + channel.relative_degree)]
        Z, b = cascade(poles + zeros)
        n = plant.order + int(np.sum(is_slow(channel.poles, rate)))
        # The transposed blocks are quasi-triangular already, so no Schur step is needed.
        Yt, scale, _ = scipy.linalg.lapack.dtrsyl(Z[:n, :n].T, Z[n:, n:].T, Z[n:, :n].T, isgn=-1)
        Y = Yt.T / scale
        F = np.eye(len(Z))
        F[:n, :n] *= kappa
        F[n:, :n] = (kappa - 1) * Y
        return cls(kappa, rate, Z, b, n, Y, F)

    def lagged(self, lags: Sequence[int], start: Array) -> Iterator[Array]:
        """Yield (rho Z)**j @ start for each lag j, in rising order."""
        step = self.rate * self.Z
        done = 0
        for lag in lags:
            start = np.linalg.matrix_power(step, lag - done) @ start
            done = lag
            yield start

    def pick_matrix(self, lags: Sequence[int], weights: Array) -> Array:
        """(M + M') / 2 for M = psi(Z) F(Z), which is positive definite if the rate is reached."""
        used = np.flatnonzero(weights).tolist()
        M = self.F.copy()
        for i, term in zip(used, self.lagged([lags[i] for i in used], self.F), strict=True):
            M -= weights[i] * term
        return symmetric(M)

    def scaled_pick_matrix(self, lags: Sequence[int], weights: Array) -> Array:
        """The Pick matrix after the congruence with `scale`."""
        return self.scale[:, None] * self.pick_matrix(lags, weights) * self.scale

    def pick_terms(self, lags: Sequence[int], V: Array) -> list[Array]:
        """The matrices P0, P1, ... with V' pick_matrix V = P0 - sum(h[j] * Pj)."""
        start = self.F @ V
        return [symmetric(V.T @ term) for term in (start, *self.lagged(lags, start))]

    @property
    def scale(self) -> Array:
        """The diagonal congruence that brings the Pick matrix to entries of order 1."""
        return 1 / np.sqrt(np.diag(self.F))


def _slow_nodes(roots: Array, rate: float) -> list[complex]:
    return [rate / complex(root) for root in roots[is_slow(roots, rate)] if root.imag >= 0]


class PickCondition:
    """Whether some algorithm for the plant reaches a rate, with weights on the given lags."""

    def __init__(
        self,
        plant: InternalModelPlant,
        kappa: float,
        lags: Sequence[int],
        solver: Callable[[], Solver],
    ) -> None:
        self.lags = lags
        self.solver = solver
        self.at = functools.lru_cache(maxsize=2)(functools.partial(Interpolation.at, plant, kappa))

    def margin(self, rate: float, weights: Array) -> float:
        """A number that is positive exactly when the weights reach the rate. No solver is used."""
        advance("searching for the rate")
        with np.errstate(all="ignore"):
            pick = self._scaled(rate, weights)
        if not np.isfinite(pick).all():
            return -1e300
        return float(np.linalg.eigvalsh(pick)[0])

    def best_weights(self, rate: float, near: Array) -> Array:
        """The weights with the largest margin, found from the guess `near`."""
        return self._maximize(rate, near, np.ones(len(self.at(rate).Z)))

    def low_gain_weights(self, rate: float, near: Array) -> Array:
        """The weights that let psi F keep the largest real part all round the circle."""
        return self._maximize(rate, near, self.at(rate).scale ** 2)

    def _scaled(self, rate: float, weights: Array) -> Array:
        return self.at(rate).scaled_pick_matrix(self.lags, weights)

    def _maximize(self, rate: float, weights: Array, metric: Array) -> Array:
        """Maximize t such that the scaled Pick matrix is at least t * diag(metric).

        A large LMI is solved on the span of its weakest directions, which grows until the
        solution holds on the whole space. That keeps each solve small at any order.
        """
        data = self.at(rate)
        V = np.zeros((len(metric), 0))
        bound = np.inf
        for _ in range(_ROUNDS):
            if len(metric) <= _WHOLE:
                V = np.eye(len(metric))
            else:
                pick = self._scaled(rate, weights)
                values, vectors = np.linalg.eigh(pick / np.sqrt(np.outer(metric, metric)))
                if bound - values[0] <= 0.05 * abs(values[0]):
                    break
                weakest = vectors[:, :_DIRECTIONS] / np.sqrt(metric)[:, None]
                V = np.linalg.qr(np.hstack([V, weakest]))[0]
            terms = data.pick_terms(self.lags, data.scale[:, None] * V)
            norm = V.T * metric @ V
            block, unknowns = weighted_sum(terms)
            problem = margin_problem([block], unknowns, metric=norm)
            weights = maximize(problem, self.solver()).weights
            if V.shape[1] == len(metric):
                break
            reached = np.linalg.solve(norm, terms[0] - np.tensordot(weights, terms[1:], 1))
            bound = np.linalg.eigvals(reached).real.min()
        return weights


def open_loop(
    data: Interpolation, lags: Sequence[int], weights: Array, spend_margin: bool
) -> Matrices:
    """Return the open loop for mu = 1. Its poles that were nodes come first, in their order.

    With `spend_margin`, the Pick matrix's spare margin goes into a constant part of Phi. That
    leaves closed-loop poles on the circle of the rate, and so the algorithm of least gain.

    The interpolant Phi = psi F is the central solution of the Nevanlinna-Pick problem. Its state v
    obeys v+ = (I - u e') (Z v + b q), where u is the direction of least stored energy whose last
    entry is 1. Written in the spectral coordinates of Z, the loop comes out block triangular, with
    the internal model as its leading block: no cancellation has to be found numerically.
    docs/method.md has the derivation.
    """
    Z = data.Z
    b = data.b
    n = data.pole_count
    Y = data.Y
    pick = data.pick_matrix(lags, weights)
    if spend_margin:
        pick -= 0.9999 * max(0.0, np.linalg.eigvalsh(pick)[0]) * np.eye(len(Z))
    u = np.append(
        -scipy.linalg.cho_solve(scipy.linalg.cho_factor(pick[:-1, :-1]), pick[:-1, -1]), 1
    )
    taps = to_coefficients(lags, weights, data.rate)[1:]
    size = len(Z) - 1 + len(taps)

    # Each signal is a row over (model state, remaining state of Phi, filter state, w).
    signals = np.eye(size + 1)
    model = signals[:n]
    rest = signals[n : len(Z) - 1]
    memory = signals[len(Z) - 1 : -1]
    w = signals[-1]
    recalled = -taps @ memory
    advanced = np.linalg.solve(Z[:n, :n].T, model)
    tail = np.linalg.solve(
        np.vstack([Z[n:, n:-1].T, b[n:] - Y @ b[:n]]), np.vstack([rest, w + recalled])
    )
    gains = np.zeros(len(taps))
    probe = b
    target = data.F.T @ u / (data.kappa - 1)
    for j in range(len(taps)):
        gains[j] = probe @ target
        probe = Z @ probe
    step = data.rate * np.vstack(
        [
            advanced - np.outer(u[:n] + Y.T @ u[n:], tail[-1]),
            tail[:-1] - np.outer(u[n:-1], tail[-1]),
            np.vstack([recalled, memory])[:-1] + np.outer(gains, tail[-1]),
        ]
    )
    # rho * (1 / rho) can miss 1 by a bit, and an integrator should not leak at all.
    integrators = np.flatnonzero(np.abs(np.diag(Z)[:n]) == data.rate)
    step[integrators, integrators] = np.sign(np.diag(Z)[integrators])
    z = -b[:n] @ advanced - recalled
    return Matrices.strictly_proper(step[:, :-1], step[:, -1], z[:-1])


def of_squared_function(loop: Matrices, root_kappa: float) -> Matrices:
    """Turn the open loop whose F is Phi, for sqrt(kappa), into the one whose F is Phi**2.

    It is the loop times (1 + Phi) / (sqrt(kappa) + Phi), which is a feedback around the loop.
    """
    A, B, C, _ = loop
    k = root_kappa
    feedback = 2 * k / (k + 1)
    factor = Matrices(
        A + feedback * B @ C, B, -(((k - 1) / (k + 1)) ** 2) * C, np.array([[2 / (k + 1)]])
    )
    return loop.after(factor)


class PickRoute:
    """The general route. A quadratic problem is the static multiplier's for sqrt(kappa)."""

    name = "Nevanlinna-Pick interpolation"

    def __init__(self, request: Request) -> None:
        self.request = request
        self.lags = request.multiplier.lags
        require_dense(request.plant, "this delay or multiplier")
        checks.dense_period("this multiplier", request.multiplier.length, "use a shorter lag")
        self.kappa = math.sqrt(request.kappa) if request.quadratic else request.kappa
        self.condition = PickCondition(request.plant, self.kappa, self.lags, request.solver_to_call)
        self.optimum, self.weights = self._closed_form() or self._search()

    def _closed_form(self) -> tuple[float, Array] | None:
        plant = self.request.plant
        free = self.request.multiplier.coefficients is None
        if not channel_of(plant).is_direct:
            return None
        if not self.lags:
            return static_multiplier_rate(self.kappa, plant.order), np.zeros(0)
        if free and plant.angles == (0.0,) and self.lags[0] == 1:
            return triple_momentum_rate(self.kappa), np.eye(1, len(self.lags))[0]
        return None

    def _search(self) -> tuple[float, Array]:
        request = self.request
        (lower, start) = self.request.bracket
        if free := request.multiplier.coefficients is None:
            found = fastest(self.condition, lower, start, request.tol)
        else:
            found = least_fixed_rate(self.condition, request.multiplier, lower, request.tol)
        if found is None:
            raise InfeasibleError(
                f"no rate below 1 can be certified for L/mu = {request.kappa:g} with "
                f"{request.multiplier!r} through this channel; allow more lags, or narrow the "
                "variation",
                math.inf,
            )
        return relaxed(proves(self.condition), self.lags, *found, request.tol) if free else found

    def certified(self, rate: float, gap: float, backed_off: bool) -> Certificate | None:
        request = self.request
        inner, weights = self._design_point(rate, gap, backed_off)
        try:
            loop = open_loop(self.condition.at(inner), self.lags, weights, spend_margin=backed_off)
            loop = of_squared_function(loop, self.kappa) if request.quadratic else loop
            algorithm = without_channel(loop, channel_of(request.plant), inner)
        except np.linalg.LinAlgError:
            return None
        algorithm = algorithm._replace(B=algorithm.B / request.mu)
        coefficients = reported_coefficients(request.multiplier, weights, inner, rate)
        return request.claim(algorithm, rate, coefficients).prove(coefficients, rate - inner)

    def _design_point(self, rate: float, gap: float, backed_off: bool) -> tuple[float, Array]:
        """The rate to design for, and the weights there."""
        fixed = self.request.fixed_weights(rate)
        if fixed is not None and self.lags:
            # Fixed coefficients are a different filter at each rate, so the margin must be found.
            for inner in rate - gap / 2 ** np.arange(8):
                weights = reweigh(self.lags, fixed, rate, inner)
                if self.condition.margin(inner, weights) > 0:
                    break
            return float(inner), weights
        inner = max(self.optimum, rate - gap) if backed_off else self.optimum
        weights = reweigh(self.lags, self.weights, self.optimum, inner)
        if backed_off and self.lags:
            widest = self.condition.low_gain_weights(inner, weights)
            widest[widest < 1e-6] = 0
            weights = widest if self.condition.margin(inner, widest) > 0 else weights
        return inner, weights

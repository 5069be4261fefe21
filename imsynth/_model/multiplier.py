"""Causal Zames-Falb multipliers: the classes that they are sound for, and their known rates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import VARIATIONS, Array, SampleTime, Variation
from .._base.conversion import discrete_siso
from .._base.errors import GuaranteeWarning, ImsynthError, warn
from .._base.systems import Matrices, System
from .plant import InternalModelPlant, channel_of, holds_whole_period

SHORT_LAGS = 16
_LONG_LAG = 64


class _FreeCoefficientsError(ImsynthError, ValueError):
    """The multiplier's coefficients have not been chosen yet."""


class ZamesFalbMultiplier:
    """The filter with which a certificate compares gradients at different steps.

    It is ``psi = lambda_0 + lambda_1/z + ... + lambda_l/z**l``, on rate-weighted signals. Give one
    of `length`, `lags` and `coefficients`; with none, the multiplier is static.

    Parameters
    ----------
    length : int, optional
        Use the lags 1 to `length`, with free coefficients. 0 is the static multiplier.
    lags : sequence of int, optional
        Use these lags only, with free coefficients.
    coefficients : array_like, optional
        Fix lambda_0 to lambda_l. The first is positive and no other is. They can prove a rate
        rho only where sum(lambda_j / rho**j) >= 0.
    dt : float or True
        The sample time of `system`.

    Attributes
    ----------
    lags : tuple of int
        The lags whose coefficients are free, or fixed and not zero.
    coefficients : ndarray or None
        lambda_0 to lambda_l, or None while they are free.

    See Also
    --------
    ZamesFalbMultiplier.from_system : Take the coefficients from an FIR system.
    Design.multiplier : The multiplier that a synthesis chose, with its coefficients.

    References
    ----------
    G. Zames and P. Falb, "Stability conditions for systems with monotone and slope-restricted
    nonlinearities", SIAM Journal on Control 6(1), 1968.

    Examples
    --------
    >>> from imsynth import ZamesFalbMultiplier
    >>> ZamesFalbMultiplier(2)
    ZamesFalbMultiplier(lags=[1, 2])
    >>> ZamesFalbMultiplier(coefficients=[1, 0, -0.5]).lags
    (2,)
    """

    def __init__(
        self,
        length: int | None = None,
        *,
        lags: Iterable[int] | None = None,
        coefficients: ArrayLike | None = None,
        dt: SampleTime = True,
    ) -> None:
        if sum(given is not None for given in (length, lags, coefficients)) > 1:
            raise ValueError("give only one of length, lags and coefficients")
        self.dt = checks.sample_time(dt)
        self.coefficients: Array | None = None
        self.lags: tuple[int, ...] = ()
        if length is not None:
            length = checks.integer("the multiplier's length", length, 0, checks.MAX_FREE_LAGS)
            self.lags = tuple(range(1, length + 1))
        elif lags is not None:
            self.lags = _checked_lags(lags)
        if not self.lags:
            self.coefficients = _checked_coefficients(1 if coefficients is None else coefficients)
            self.lags = tuple(np.flatnonzero(self.coefficients)[1:].tolist())

    @classmethod
    def from_system(cls, system: System) -> ZamesFalbMultiplier:
        """Fix the coefficients to the impulse response of a discrete-time FIR system.

        Parameters
        ----------
        system : StateSpace or TransferFunction
            A filter with one input and one output. Its impulse response must be finite, and must
            meet the conditions on `coefficients`.
        """
        system = discrete_siso("the multiplier", system)
        A, B, C, D = Matrices.of(system)
        taps = [D[0, 0]]
        for _ in range(2 * len(A)):
            taps.append((C @ B)[0, 0])
            B = A @ B
        response = np.where(np.abs(taps) > 1e-13 * np.abs(taps).max(), taps, 0)
        if response[len(A) + 1 :].any():
            raise ValueError("the multiplier must have a finite impulse response")
        return cls(coefficients=response[: len(A) + 1], dt=system.dt)

    @property
    def length(self) -> int:
        """The number of states of the filter."""
        return self.lags[-1] if self.coefficients is None else len(self.coefficients) - 1

    @property
    def system(self) -> control.StateSpace:
        """The filter from ``p`` to ``r``, once the coefficients are known."""
        if self.coefficients is None:
            raise _FreeCoefficientsError(
                "this multiplier's coefficients are free, so it is not a system yet; "
                "use design.multiplier.system, or pass coefficients="
            )
        checks.dense_period("the multiplier's system", self.length, "use its coefficients")
        return Matrices.fir(self.coefficients).system(self.dt, "psi", "p", "r")

    def __repr__(self) -> str:
        if self.coefficients is None:
            return f"ZamesFalbMultiplier(lags={list(self.lags)})"
        if self.length > 12:
            terms = ", ".join(f"{j}: {self.coefficients[j]:.6g}" for j in (0, *self.lags))
            return f"<ZamesFalbMultiplier with coefficients by lag {{{terms}}}>"
        terms = ", ".join(f"{value:.6g}" for value in self.coefficients)
        return f"ZamesFalbMultiplier(coefficients=[{terms}])"


MultiplierLike: TypeAlias = ZamesFalbMultiplier | int | System


def as_multiplier(multiplier: MultiplierLike | None) -> ZamesFalbMultiplier | None:
    """Accept a multiplier, its length, its system, or None."""
    if multiplier is None or isinstance(multiplier, ZamesFalbMultiplier):
        return multiplier
    if isinstance(multiplier, control.InputOutputSystem):
        return ZamesFalbMultiplier.from_system(multiplier)
    if isinstance(multiplier, int | np.integer):
        return ZamesFalbMultiplier(int(multiplier))
    raise TypeError(f"multiplier must be a ZamesFalbMultiplier or a length, got {multiplier!r:.60}")


def to_coefficients(lags: Sequence[int], weights: Array, rate: float) -> Array:
    """lambda_0 = 1 and lambda_j = -h_j rho**j, up to the last lag in use.

    The weights h of an admissible multiplier fill the simplex h >= 0, sum(h) <= 1.
    """
    coefficients = np.eye(1, max(lags, default=0) + 1)[0]
    coefficients[list(lags)] -= weights * rate ** np.array(lags, float)
    return np.trim_zeros(coefficients, "b")


def to_weights(lags: Sequence[int], coefficients: Array, rate: float) -> Array:
    """The weights h of fixed coefficients at a rate."""
    powers = np.maximum(rate ** np.array(lags, float), 1e-300)
    return -coefficients[list(lags)] / coefficients[0] / powers


def reweigh(lags: Sequence[int], weights: Array, rate: float, new_rate: float) -> Array:
    """The weights at `new_rate` of the same filter on unweighted signals."""
    return weights * (rate / new_rate) ** (2 * np.array(lags, float))


def reported_coefficients(
    multiplier: ZamesFalbMultiplier, weights: Array, inner: float, rate: float
) -> Array:
    """The coefficients that prove `rate`, for a loop that meets `inner` with these weights."""
    if multiplier.coefficients is not None:
        return multiplier.coefficients.copy()
    return to_coefficients(multiplier.lags, reweigh(multiplier.lags, weights, inner, rate), rate)


def _checked_lags(lags: Any) -> tuple[int, ...]:
    if not isinstance(lags, Iterable):
        raise TypeError(f"lags must be a list of positive integers, got {lags!r}")
    listed = list(itertools.islice(lags, checks.MAX_FREE_LAGS + 1))
    if len(listed) > checks.MAX_FREE_LAGS:
        raise ValueError(f"there are more lags than the limit of {checks.MAX_FREE_LAGS}")
    return tuple(sorted({checks.integer("a lag", lag, 1, checks.MAX_PERIOD) for lag in listed}))


def _checked_coefficients(coefficients: Any) -> Array:
    values = checks.real_vector("coefficients", coefficients).copy()
    checks.integer("the multiplier's length", len(values) - 1, limit=checks.MAX_PERIOD)
    if values[0] <= 0:
        raise ValueError(f"the first coefficient must be positive, got {values[0]:g}")
    if np.any(values[1:] > 0):
        raise ValueError(f"no coefficient but the first may be positive, got {values[1:].max():g}")
    if values.sum() <= 0:
        raise ValueError(
            f"the coefficients must have a positive sum to prove a rate below 1, "
            f"got {values.sum():g}"
        )
    values.flags.writeable = False
    return values


def check_variation(
    variation: Variation | None, multiplier: ZamesFalbMultiplier | None, constrained: bool = False
) -> None:
    """Check what can be checked before the period is known."""
    if variation is not None:
        checks.choice("variation", variation, VARIATIONS)
    if variation == "quadratic" and multiplier is not None and multiplier.lags:
        raise ValueError("variation='quadratic' uses no Zames-Falb lags: leave multiplier out")
    if constrained and variation == "quadratic":
        raise ValueError(
            "a certificate for variation='quadratic' does not cover a constraint; with "
            "constrained=True, leave variation out"
        )
    if constrained and multiplier is not None and multiplier.lags:
        raise ValueError(
            "a certificate with lags does not cover a constraint; with constrained=True, leave "
            "multiplier out"
        )


def settled(
    multiplier: ZamesFalbMultiplier | None,
    variation: Variation | None,
    plant: InternalModelPlant,
    constrained: bool,
) -> tuple[ZamesFalbMultiplier | None, Variation | None]:
    """The multiplier and the class, once a constraint or a set of channels has ruled out lags."""
    channel = channel_of(plant)
    if constrained and (reason := channel.why_no_constraint()):
        raise ValueError(reason)
    if channel.is_exact:
        return ZamesFalbMultiplier(0) if constrained else multiplier, variation
    if multiplier is not None and multiplier.lags and multiplier.coefficients is not None:
        raise ValueError(
            "a certificate for a set of channels uses no lags, so it cannot keep fixed "
            "coefficients; leave multiplier out"
        )
    return ZamesFalbMultiplier(0), "general" if variation == "quadratic" else variation


def widest_variation(lags: Sequence[int], period: int | None) -> Variation:
    """The widest class of objectives for which these lags are sound.

    Around a moving optimizer the gradient is a time-varying nonlinearity. A multiplier with memory
    at lag j holds only if that nonlinearity is the same at steps k and k - j.
    """
    return "general" if all(period and lag % period == 0 for lag in lags) else "translation"


def choose_multiplier(
    multiplier: ZamesFalbMultiplier | None,
    variation: Variation | None,
    plant: InternalModelPlant,
    kappa: float,
    least_rate: float = 0.0,
) -> ZamesFalbMultiplier:
    """Check the user's multiplier against the variation, or choose one for it.

    Lag j costs j states, and speeds a design up by a fraction of order rate**(2j). So a long lag is
    offered only if that share reaches 1%, or if a closed form makes it cheap. Synthesis then drops
    those that turn out to gain less.
    """
    period = plant.exosystem.period
    if multiplier is not None:
        if variation == "general" and widest_variation(multiplier.lags, period) != "general":
            raise ValueError(
                f"lags {list(multiplier.lags)} are not sound for variation='general': "
                f"{_rule(period)}. Leave multiplier out, or pass variation='translation'"
            )
        return multiplier
    if variation == "quadratic":
        return ZamesFalbMultiplier(0)
    lags = set(range(1, SHORT_LAGS + 1)) if variation == "translation" else set()
    cheap = plant.order if holds_whole_period(plant) else 1
    if period and (period <= checks.MAX_HARMONICS or period == cheap):
        count = min(SHORT_LAGS, max(1, 128 // period))
        lags |= set(range(period, count * period + 1, period))
    nodes = max(plant.order, 1) * (1 + plant.delay + len(channel_of(plant).poles))
    rate = max(least_rate, static_multiplier_rate(kappa, nodes))
    return ZamesFalbMultiplier(
        lags=[j for j in lags if j == cheap or rate ** (2 * j) > (1e-2 if j > _LONG_LAG else 1e-12)]
    )


def warn_if_narrow(variation: Variation | None, lags: Sequence[int], period: int | None) -> None:
    """Warn if the lags narrow the guarantee and nobody asked for that."""
    if variation is None and widest_variation(lags, period) != "general":
        warn(
            f"with lags {list(lags)} the rate covers only translations, f(z) = g(z - c(theta)); "
            f"if the curvature varies in time, the algorithm can diverge. For 'general', "
            f"{_rule(period)}. Leave multiplier out to cover every objective, or pass "
            "variation='translation' to accept this",
            GuaranteeWarning,
        )


def _rule(period: int | None) -> str:
    if period is None:
        return "only the static multiplier is sound, as the exosystem has no period"
    return f"every lag must be a multiple of the exosystem's period, {period}"


def static_multiplier_rate(kappa: float, n: int) -> float:
    """The best rate with the static multiplier and no delay. Lags can only improve on it."""
    return math.exp(math.log1p(-2 / (kappa + 1)) / n)


def quadratic_rate(kappa: float, n: int) -> float:
    """The best rate on quadratics with a fixed Hessian, and a lower bound for every class."""
    return static_multiplier_rate(math.sqrt(kappa), n)


def triple_momentum_rate(kappa: float) -> float:
    """The best rate for a static problem, reached with the weight 1 on lag 1."""
    return 1 - 1 / math.sqrt(kappa)

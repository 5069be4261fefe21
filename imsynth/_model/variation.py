"""Classes of time variation, and the multiplier lags that are sound for each.

Around a moving optimizer the gradient is a time-varying nonlinearity. A multiplier with memory
at lag j holds only if that nonlinearity is the same at steps k and k - j.
"""

from collections.abc import Sequence

from .._base import checks
from .._base.checks import VARIATIONS, Variation
from .._base.errors import GuaranteeWarning, warn
from .known_rates import static_multiplier_rate
from .multiplier import ZamesFalbMultiplier
from .plant import InternalModelPlant, channel_of, holds_whole_period

SHORT_LAGS = 16
_LONG_LAG = 64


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
    """The widest class of objectives for which these lags are sound."""
    return "general" if all(period and lag % period == 0 for lag in lags) else "translation"


def choose_multiplier(
    multiplier: ZamesFalbMultiplier | None,
    variation: Variation | None,
    plant: InternalModelPlant,
    kappa: float,
    least_rate: float = 0.0,
) -> ZamesFalbMultiplier:
    """Check the user's multiplier against the variation, or choose one for it.

    Lag j costs j states, and speeds a design up by a share of order rate**(2j). So a long lag is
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

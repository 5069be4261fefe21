"""The refusal of a design by error. It advises only what a search has shown to work."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from ..._base.errors import ImsynthError, InfeasibleError
from .goal import Options
from .judge import Found


class NothingFound(InfeasibleError):
    """No route gave a design, and the cause is not yet known."""


# For each limit, how a message states its figure, and the advice to loosen it.
_LIMITS = {
    "max_order": ("{bound}{} states", "Raise max_order"),
    "rate": ("the rate {:.10g}", "Allow a slower rate"),
    "max_move": ("a move of {bound}{:.4g}", "Raise max_move"),
    "max_sensitivity": ("a peak sensitivity of {bound}{:.8g}", "Raise max_sensitivity"),
}


def refusal(options: Options, search: Callable[[Options], Found]) -> InfeasibleError:
    """The error for options under which `search` found nothing.

    The search is run without each limit in turn. If none of those works, it is run without any.
    """
    asked = options._asdict()
    given = [name for name in _LIMITS if asked[name] not in (None, math.inf)]

    def without(names: list[str]) -> str:
        """The figures of the design that is then found, or nothing."""
        lifted: dict[str, Any] = dict.fromkeys(names)
        try:
            found = search(options._replace(**lifted))
        except ImsynthError:
            return ""
        proof = found.certificate
        figures = proof.algorithm.nstates, proof.rate, found.move, found.peak
        return _stated(names, dict(zip(_LIMITS, figures, strict=True)), "")

    advice = [
        f"{_LIMITS[name][1]}: without that limit, one has {figure}"
        for name in given
        if (figure := without([name]))
    ]
    if not advice and len(given) > 1 and (figure := without(given)):
        advice = [f"Loosen several of {', '.join(given)}: without them, one has {figure}"]
    limits = f" with {_stated(given, asked, 'at most ')}" if given else ""
    cause = ". ".join(advice) or "No limit is the cause, but the class of objectives or the channel"
    return InfeasibleError(f"no design was found{limits}. {cause}")


def _stated(names: list[str], figures: Mapping[str, float], bound: str) -> str:
    return " and ".join(_LIMITS[name][0].format(figures[name], bound=bound) for name in names)

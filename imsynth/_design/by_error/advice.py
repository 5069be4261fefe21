"""The refusal of a design by error. It advises only what a search has shown to work."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

from ..._base.errors import ImsynthError, InfeasibleError
from .goal import Options
from .judge import Found


class NothingFound(InfeasibleError):
    """No route gave a design, and the cause is not yet known."""


class _Limit(NamedTuple):
    """The value that lifts a limit, its words in a refusal, and the figure that it bounds."""

    lifted: float | None
    stated: str
    remedy: str
    figure: Callable[[Found], str]


_LIMITS = {
    "max_order": _Limit(
        None,
        "at most {} states",
        "Raise max_order",
        lambda found: f"{found.certificate.algorithm.nstates} states",
    ),
    "rate": _Limit(
        None,
        "the rate {:.10g}",
        "Allow a slower rate",
        lambda found: f"the rate {found.certificate.rate:.10g}",
    ),
    "max_move": _Limit(
        math.inf,
        "a move of at most {:.4g}",
        "Raise max_move",
        lambda found: f"a move of {found.move:.4g}",
    ),
    "max_sensitivity": _Limit(
        None,
        "a peak sensitivity of at most {:.8g}",
        "Raise max_sensitivity",
        lambda found: f"a peak sensitivity of {found.peak:.4g}",
    ),
}


def refusal(options: Options, search: Callable[[Options], Found]) -> InfeasibleError:
    """The error for options under which `search` found nothing.

    The search is run without each limit in turn. If none of those works, it is run without any.
    """
    values = options._asdict()
    given = {name: limit for name, limit in _LIMITS.items() if values[name] not in (None, math.inf)}

    def without(*names: str) -> Found | None:
        with contextlib.suppress(ImsynthError):
            return search(Options(**values | {name: given[name].lifted for name in names}))
        return None

    stated = " and ".join(limit.stated.format(values[name]) for name, limit in given.items())
    sentences = [f"no design was found with {stated}" if given else "no design was found"]
    for name, limit in given.items():
        if found := without(name):
            sentences.append(f"{limit.remedy}: without that limit, one has {limit.figure(found)}")
    if len(sentences) > 1:
        return InfeasibleError(". ".join(sentences))
    if len(given) > 1 and (found := without(*given)):
        figures = " and ".join(limit.figure(found) for limit in given.values())
        advice = f"Loosen several of {', '.join(given)}: without them, one has {figures}"
    else:
        advice = "No limit is the cause, but the class of objectives or the channel"
    return InfeasibleError(f"{sentences[0]}. {advice}")

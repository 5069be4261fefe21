"""One problem of least error, solved under any caps on the move, and its refusal."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from .._base.checks import Variation
from .._base.errors import EffortWarning, ImsynthError, InfeasibleError, SearchWarning, warn
from .._loop.loop_response import Noise
from .._model.plant import channel_of
from .._motion.motion import Motion
from .._motion.score import expected_move, suggested_move
from .driver import Found, SearchResult, least_error
from .goal import Goal, Options, require_room
from .scalar_search import ByRate, scalar_routes


class ErrorProblem:
    """It keeps the design with no cap, and starts each capped search from the one before."""

    def __init__(
        self, goal: Goal, mu: float, L: float, variation: Variation, by_rate: ByRate
    ) -> None:
        require_room(goal)
        self.goal = goal
        self.mu = mu
        self.L = L
        self.variation = variation
        self._by_rate = by_rate
        self._last: Found | None = None

    def _searched(self, goal: Goal) -> SearchResult:
        routes = functools.partial(scalar_routes, self._by_rate, self._last)
        return least_error(goal, self.mu, self.L, self.variation, routes)

    @functools.cached_property
    def _free(self) -> SearchResult:
        return self._searched(dataclasses.replace(self.goal, max_move=None))

    def outcome(self, max_move: float) -> SearchResult:
        """The design under a cap, which may be infinite. Give the caps in rising order."""
        outcome = self._free
        if outcome.found.move > max_move:
            self._require_move(outcome.found, max_move)
            outcome = self._searched(dataclasses.replace(self.goal, max_move=max_move))
            self._last = outcome.found
        return outcome

    def under(self, max_move: float | None) -> SearchResult:
        """The same, with its warnings. None is no cap, and warns of a noisy command."""
        outcome = self.outcome(max_move or math.inf)
        if max_move is None:
            self._warn_if_noisy(outcome.found)
        if not outcome.is_searched:
            warn(f"{outcome.notes[-1]}. Looser limits may give far less error", SearchWarning)
        return outcome

    def _require_move(self, found: Found, max_move: float) -> None:
        """Every design follows the pure tones exactly, so it moves by at least as much as they."""
        goal = self.goal
        if not goal.motion.lines:
            return
        quiet = Noise(at=goal.noise.at, nominal=self.mu * goal.noise.nominal)
        least = expected_move(found.response, Motion((), goal.motion.lines), quiet)
        if least >= max_move:
            raise InfeasibleError(
                f"max_move={max_move:.4g} cannot be met, since following the pure tones takes a "
                f"move of {least:.4g}. Raise max_move, or give the tones a width"
            )

    def _warn_if_noisy(self, found: Found) -> None:
        goal = self.goal
        noise = goal.noise.times(self.mu)
        suggested = suggested_move(found.response, channel_of(goal.plant), goal.motion, noise)
        if suggested is None:
            return
        example = ""
        with contextlib.suppress(ImsynthError):
            example = (
                f", for example max_move={suggested:g}, which takes the expected error from "
                f"{found.error:.3g} to {self.outcome(suggested).found.error:.3g}"
            )
        advice = (
            f"this design's command is mostly amplified noise: z moves by {found.move:.3g} rms in "
            f"a step. Cap that with max_move={example}, or let effort_study show the choice. "
            "max_move=math.inf keeps this design"
        )
        if noise.at is None:
            advice += '. If the motion is ahead of the channel, pass at="optimizer"'
        warn(advice, EffortWarning)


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

"""One problem of least error, scalar or matrix: its design under any cap, and its refusal."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from .._base.channel_set import repeated
from .._base.checks import Variation
from .._base.errors import (
    EffortWarning,
    GuaranteeWarning,
    ImsynthError,
    InfeasibleError,
    SearchWarning,
    warn,
)
from .._base.systems import Matrices
from .._loop.loop_response import LoopResponse, Noise
from .._model.plant import InternalModelPlant, channel_of, in_loop
from .._motion.motion import Motion
from .._motion.score import expected_error, expected_move, suggested_move
from .._motion.spectrum import MotionSpectrum, motion_of, variable_count
from . import tuning
from .driver import ErrorRoute, Found, Judge, SearchResult, better, least_error
from .goal import Goal, Options, full_plant, goal_for, require_feasible
from .matrix_condition import MatrixCondition, scaling_for
from .matrix_search import MatrixSearch
from .scalar_search import ByRate, scalar_routes

_SCALAR = (
    "the scalar design has less error than any matrix controller that was found, and only its own "
    "kind of certificate covers it; so this is that design, which acts alike on every variable"
)
_OTHER_CLASS = (
    "the variables move by very different amounts, so they were taken to have different units and "
    "were scaled. The certificate covers an objective and a constraint that treat each variable "
    "separately; the summary says which others. If yours couple variables that have one unit, use "
    'structure="scalar"'
)


class ErrorProblem:
    """It keeps the design with no cap, and starts each capped search from the one before."""

    def __init__(
        self, goal: Goal, mu: float, L: float, variation: Variation, by_rate: ByRate
    ) -> None:
        require_feasible(goal)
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


class MatrixProblem(ErrorProblem):
    """Its goal is the scalar design's, with a matrix spectrum and a condition of its own.

    The search weighs the variables by the channel's scaling. What it reports is not weighed.
    """

    def __init__(
        self,
        mu: float,
        L: float,
        spectrum: MotionSpectrum,
        plant: InternalModelPlant,
        options: Options,
        by_rate: ByRate,
    ) -> None:
        channel = channel_of(plant)
        size = variable_count(spectrum, channel.channels.size)
        if channel.channels.size not in (1, size):
            raise ValueError(
                f"the channel has {channel.channels.size} outputs, so the motion needs a column "
                f"for each; got {size}"
            )
        as_given = motion_of(spectrum, options.may_drift(channel), as_matrix=True)
        self.scaling = scaling_for(channel, size, as_given, options.noise.times(1 / mu))
        self.condition = MatrixCondition(
            channel.scaled(self.scaling), size, L / mu, options.anti_windup, options.rate
        )
        self.size = size
        # A steady gain in some directions alone is the user's to settle, and is refused below.
        if options.integrator == "auto" and self.condition.is_partly_steady:
            options = options._replace(integrator=True)
        scalar = goal_for(mu, L, spectrum, plant, options)
        _require_feasible(scalar, self.condition)
        noise = scalar.noise._replace(at=scalar.noise.at or "sensor")
        self._as_given = motion_of(spectrum, scalar.may_drift, as_matrix=True)
        inputs, outputs = self.scaling
        motion = self._as_given.in_units(inputs if noise.at == "optimizer" else outputs)
        goal = dataclasses.replace(scalar, motion=motion, noise=noise, condition=self.condition)
        super().__init__(goal, mu, L, "general", by_rate)
        self._matrix = MatrixSearch(self.condition)
        self._floor = None
        if self.scaling.scales_inputs and channel.channels.size == 1:
            warn(_OTHER_CLASS, GuaranteeWarning)
        order = scalar.max_order and scalar.max_order // size
        with contextlib.suppress(InfeasibleError, ValueError):
            own = dataclasses.replace(scalar, noise=noise, max_order=order)
            self._floor = ErrorProblem(own, mu, L, "general", by_rate) if order != 0 else None

    def _searched(self, goal: Goal) -> SearchResult:
        plant = in_loop(goal.plant, self.condition.channel, goal.plant.dt)
        weighed = dataclasses.replace(goal, plant=plant)
        outcome = least_error(weighed, self.mu, self.L, self.variation, self._best)
        found = self._unweighed(outcome.found) if self.scaling.scales_any else outcome.found
        is_scalar = found.route is ErrorRoute.SCALAR
        return outcome._replace(found=found, notes=(*outcome.notes, *[_SCALAR] * is_scalar))

    def _unweighed(self, found: Found) -> Found:
        """With its error and its move in the user's units. No unit is above 1, so neither grows."""
        goal = self.goal
        algorithm = Matrices.of(found.certificate.algorithm)
        ends = self.mu * goal.low, self.mu * goal.high
        response = LoopResponse(algorithm, channel_of(goal.plant), *ends, True, self.size)
        case = response, self._as_given, goal.noise.times(self.mu)
        return found._replace(error=expected_error(*case), move=expected_move(*case))

    def _best(self, judge: Judge) -> tuple[Found | None, bool]:
        found = self._matrix.best(judge)
        with contextlib.suppress(ImsynthError):
            found = better(found, self._scalar(judge, found))
        return found, True

    def _scalar(self, judge: Judge, rival: Found | None) -> Found | None:
        """The scalar design, by the matrix controller's measure, if it has less error."""
        if self._floor is None:
            return None
        goal = judge.goal
        scalar = self._floor.outcome(goal.move_cap).found
        algorithm = Matrices.of(scalar.certificate.algorithm)
        respond = functools.partial(
            LoopResponse, algorithm, channel_of(goal.plant), stable=True, size=self.size
        )
        response = respond(self.mu * goal.low, self.mu * goal.high)
        case = response, goal.motion, goal.noise.times(self.mu)
        error = expected_error(*case)
        if rival and rival.error <= error:
            return None
        move = expected_move(*case)
        peak = respond(self.mu, self.L).peak.size
        if move > goal.move_cap or peak > goal.cap:
            return None
        lifted = None
        if len(algorithm.A) * self.size <= tuning.MOST_LIFTED:
            whole = repeated(algorithm._replace(B=algorithm.B * self.mu), self.size)
            lifted = judge(whole, ErrorRoute.LIFTED).found
        if lifted or self.condition.anti_windup == "recovery":
            return lifted
        return Found(scalar.certificate, error, ErrorRoute.SCALAR, move, peak, response)

    def outcome(self, max_move: float) -> SearchResult:
        """One search serves, since a cap that does not bind leaves it free."""
        return self._searched(dataclasses.replace(self.goal, max_move=max_move))


def _require_feasible(goal: Goal, condition: MatrixCondition) -> None:
    plant = full_plant(goal)
    channel = condition.square
    if goal.max_order is not None and goal.max_order < (
        needed := max(plant.order, 1) * channel.size
    ):
        raise ValueError(
            f"max_order={goal.max_order} counts all the states of a matrix controller, and this "
            f"one needs {needed} at least"
        )
    if goal.rate is not None and goal.rate <= channel.slowest:
        raise InfeasibleError(
            f"the rate {goal.rate:.10g} cannot be certified for a matrix controller, since the "
            f"channel has a pole of modulus {channel.slowest:.10g}. Allow a slower rate, or give "
            "Channel a controller= that speeds the plant up",
            channel.slowest,
        )

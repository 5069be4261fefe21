"""The matrix controller of least error, with the scalar design as its floor."""

import contextlib
import dataclasses
import functools

from ..._base.channel_set import repeated
from ..._base.errors import ImsynthError, InfeasibleError
from ..._base.systems import Matrices
from ..._loop.loop import response_behind
from ..._loop.move import expected_move
from ..._loop.score import expected_error
from ..._model.plant import InternalModelPlant, channel_of
from ..by_error.goal import Goal, Options, full_plant, goal_for
from ..by_error.judge import Found, Judge, Route, better
from ..by_error.problem import ErrorProblem
from ..by_error.routes import Outcome, least_error
from ..by_error.spectrum import MotionSpectrum, motion_of, variable_count
from .condition import MatrixCondition
from .search import MatrixSearch

# A scalar design with more states than this in all is not certified again as a matrix one.
_MOST_LIFTED = 400
_SCALAR = (
    "the scalar design has less error than any matrix controller that was found, and only its own "
    "kind of certificate covers it; so this is that design, which acts alike on every variable"
)


class MatrixProblem(ErrorProblem):
    """Its goal is the scalar design's, with a matrix spectrum and a condition of its own."""

    def __init__(
        self,
        mu: float,
        L: float,
        spectrum: MotionSpectrum,
        plant: InternalModelPlant,
        options: Options,
    ) -> None:
        channel = channel_of(plant)
        size = variable_count(spectrum, channel.channels.size)
        if channel.channels.size not in (1, size):
            raise ValueError(
                f"the channel has {channel.channels.size} outputs, so the motion needs a column "
                f"for each; got {size}"
            )
        self.condition = MatrixCondition(channel, size, L / mu, options.anti_windup, options.rate)
        self.size = size
        # A steady gain in some directions alone is the user's to settle, and is refused below.
        if options.integrator == "auto" and self.condition.is_partly_steady:
            options = options._replace(integrator=True)
        scalar = goal_for(mu, L, spectrum, plant, options._replace(quadratic=False))
        _require_room(scalar, self.condition)
        noise = scalar.noise._replace(at=scalar.noise.at or "sensor")
        motion = motion_of(spectrum, scalar.may_drift, as_matrix=True)
        goal = dataclasses.replace(scalar, motion=motion, noise=noise, condition=self.condition)
        super().__init__(goal, mu, L, "general")
        self._matrix = MatrixSearch(self.condition)
        self._floor = None
        order = scalar.max_order and scalar.max_order // size
        with contextlib.suppress(InfeasibleError, ValueError):
            own = dataclasses.replace(scalar, noise=noise, max_order=order)
            self._floor = ErrorProblem(own, mu, L, "general") if order != 0 else None

    def _searched(self, goal: Goal) -> Outcome:
        outcome = least_error(goal, self.mu, self.L, self.variation, self._best)
        is_scalar = outcome.found.route is Route.SCALAR
        return outcome._replace(notes=(*outcome.notes, *[_SCALAR] * is_scalar))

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
            response_behind, algorithm, channel_of(goal.plant), stable=True, size=self.size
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
        if len(algorithm.A) * self.size <= _MOST_LIFTED:
            whole = repeated(algorithm._replace(B=algorithm.B * self.mu), self.size)
            lifted = judge(whole, Route.LIFTED)
        if lifted or self.condition.anti_windup == "recovery":
            return lifted
        return Found(scalar.certificate, error, Route.SCALAR, move, peak, response)

    def outcome(self, max_move: float) -> Outcome:
        """One search serves, since a cap that does not bind leaves it free."""
        return self._searched(dataclasses.replace(self.goal, max_move=max_move))


def _require_room(goal: Goal, condition: MatrixCondition) -> None:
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

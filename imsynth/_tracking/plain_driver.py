"""A user's own python-control system as the controller of a simulation, with no anti-windup."""

import control
import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.conversion import checked, in_steps, require_discrete
from .._base.systems import Matrices, rest_states
from .._model.constraint import Prox

_ALGEBRAIC = (
    "both the controller and the channel pass their input on at once, so the loop is algebraic; "
    "give the channel a delay"
)


def plain_controller(system: object, variables: int) -> Matrices | control.NonlinearIOSystem:
    """A discrete system from w to z. A linear one may be scalar, to act on each variable."""
    is_linear = isinstance(system, control.LTI) or not isinstance(system, control.NonlinearIOSystem)
    own = checked("the controller", system) if is_linear else system
    assert isinstance(own, control.InputOutputSystem)
    require_discrete("the controller", own)
    if own.ninputs != own.noutputs or own.ninputs not in (variables, 1 if is_linear else variables):
        raise ValueError(
            f"the controller needs an input and an output for each of the record's {variables} "
            f"columns, got {own.ninputs} inputs and {own.noutputs} outputs"
        )
    return in_steps("the controller", own, 1.0, checks.MAX_ALGORITHM_ORDER) if is_linear else own


class PlainDriver:
    """A linear controller starts at rest on `z0`, and a nonlinear one in the state 0.

    Its output is clipped, and it is not told so.
    """

    acts_at_once = True

    def __init__(
        self,
        controller: Matrices | control.NonlinearIOSystem,
        z0: Array,
        prox: Prox | None,
        simulated: Matrices,
    ) -> None:
        self.simulated = simulated
        self._controller = controller
        self._prox = prox
        if isinstance(controller, Matrices):
            order, size = controller.B.shape
            rest = rest_states(controller) if controller.C.any() else np.zeros((order, size))
            self._state = rest @ z0.reshape(size, -1)
        else:
            self._state = np.zeros(controller.nstates or 0)
        self.feed_through(np.zeros(z0.shape), 0)

    def feed_through(self, arriving: Array, k: int) -> None:
        """Set z, from what the channel gives before it has met that z."""
        self._wanted = self._output(arriving, k)
        self.z = self._prox(self._wanted, 1.0) if self._prox else self._wanted
        self.is_at_limit = bool(self._prox) and not np.array_equal(self.z, self._wanted)

    def deliver(self, arriving: Array, k: int) -> None:
        """Advance by one step."""
        if self.simulated.D.any() and not np.array_equal(self._output(arriving, k), self._wanted):
            raise ValueError(_ALGEBRAIC)
        if isinstance(self._controller, Matrices):
            A, B, _, D = self._controller
            self._state = A @ self._state + B @ arriving.reshape(len(D), -1)
        elif len(self._state):
            self._state = self._controller.dynamics(self._time(k), self._state, arriving.ravel())

    def _output(self, arriving: Array, k: int) -> Array:
        if isinstance(self._controller, Matrices):
            _, _, C, D = self._controller
            z = C @ self._state + D @ arriving.reshape(len(D), -1)
        else:
            z = self._controller.output(self._time(k), self._state, arriving.ravel())
        return np.reshape(z, arriving.shape)

    def _time(self, k: int) -> float:
        assert not isinstance(self._controller, Matrices)
        return k * float(self._controller.dt or 1)

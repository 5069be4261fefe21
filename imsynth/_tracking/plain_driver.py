"""A user's own python-control system as the controller of a simulation, with no anti-windup."""

from dataclasses import dataclass

import control
import numpy as np

from .._base import checks
from .._base.channel_set import of_size
from .._base.checks import Array, SampleTime
from .._base.conversion import checked, in_steps, require_discrete
from .._base.systems import Matrices, rest_states
from .._certificate.quadratic import EndPoles
from .._channel.loop_channel import LoopChannel
from .._model.constraint import Prox
from .driver import Driver
from .online import Position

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


@dataclass(eq=False)
class PlainDriver(Driver):
    """A linear controller starts at rest on `z0`, and a nonlinear one in the state 0.

    Its output is clipped by the `limits`, and it is not told so.
    """

    controller: Matrices | control.NonlinearIOSystem
    z0: Array
    limits: Prox | None
    channel: LoopChannel
    simulated: Matrices
    dt: SampleTime
    name: str

    def __post_init__(self) -> None:
        controller = self.controller
        self.acts_at_once = True
        if isinstance(controller, Matrices):
            order, size = controller.B.shape
            rest = rest_states(controller) if controller.C.any() else np.zeros((order, size))
            self._state = rest @ self.z0.reshape(size, -1)
        else:
            self._state = np.zeros(controller.nstates or 0)
        self._act(np.zeros(self.z0.shape), 0)

    def position(self) -> Position:
        return self._at

    def is_stable(self, low: float, high: float) -> bool:
        if not isinstance(self.controller, Matrices):
            return True
        size = max(len(self.controller.D), self.channel.channels.size)
        members = (of_size(self.channel.as_given(each), size) for each in self.channel.members)
        loops = map(of_size(self.controller, size).behind, members)
        return all(EndPoles.of(loop, low, high).radius < 1 + 1e-7 for loop in loops)

    def _act(self, arriving: Array | None, k: int) -> None:
        assert arriving is not None
        wanted = self._output(arriving, k)
        self._at = Position(
            k, wanted, self.limits(wanted, 1.0) if self.limits else wanted, self.limits
        )

    def _deliver(self, arriving: Array | None, k: int) -> None:
        assert arriving is not None
        if self.simulated.D.any() and not np.array_equal(self._output(arriving, k), self._at.v):
            raise ValueError(_ALGEBRAIC)
        if isinstance(self.controller, Matrices):
            A, B, _, D = self.controller
            self._state = A @ self._state + B @ arriving.reshape(len(D), -1)
        elif len(self._state):
            self._state = self.controller.dynamics(self._time(k), self._state, arriving.ravel())

    def _output(self, arriving: Array, k: int) -> Array:
        if isinstance(self.controller, Matrices):
            _, _, C, D = self.controller
            z = C @ self._state + D @ arriving.reshape(len(D), -1)
        else:
            z = self.controller.output(self._time(k), self._state, arriving.ravel())
        return np.reshape(z, arriving.shape)

    def _time(self, k: int) -> float:
        assert not isinstance(self.controller, Matrices)
        return k * float(self.controller.dt or 1)

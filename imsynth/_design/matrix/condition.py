"""What a matrix controller must meet, and the plants for which none can."""

import functools
import math

import control
import numpy as np

from ..._base.angles import describe_frequency
from ..._base.checks import AntiWindup, Array
from ..._base.errors import InfeasibleError
from ..._base.systems import Evaluator, Matrices, largest_gains, symmetric
from ..._certificate.quadratic import EndPoles
from ..._channel.loop_channel import LoopChannel
from ..._model.plant import InternalModelPlant, check_measured_band
from ..._proof.matrix_proof import MatrixProver, best_scale, certifiable, has_room
from ..._proof.prover import Claim, Prover
from ..by_error import tuning
from ..by_error.class_condition import ClassCondition

# A steady gain above this share of the peak gain is not an error of the data.
_STEADY = 0.05


class MatrixCondition(ClassCondition):
    """The condition of `MatrixCertificate`, with the anti-windup that was asked for."""

    most_states_for_fine_rate = 0

    def __init__(
        self,
        channel: LoopChannel,
        size: int,
        kappa: float,
        anti_windup: AntiWindup,
        rate: float | None = None,
    ) -> None:
        super().__init__(channel, kappa)
        self.square = certifiable(channel, size)
        self.q = (kappa - 1) / (kappa + 1)
        self.anti_windup = anti_windup
        self._rate = rate or 1.0

    @functools.cached_property
    def recovery(self) -> Array:
        """The gain F: that of a linear-quadratic regulator for the nominal model, or 0.

        A plain regulator puts a pole near each slow zero, and so bounds the rate. Then it is made
        for a circle between the channel's slowest pole and the rate, and its poles stay inside.
        """
        A, B, C, D = nominal = self.square.nominal
        if self.anti_windup == "optimizer" or not len(A):
            return np.zeros(C.shape)
        radius = max((self.square.slowest + self._rate) / 2, tuning.RECOVERY_RADIUS * self._rate**2)
        points = radius * np.exp(1j * self.square.cover.members.grid(radius))
        peak = largest_gains(Evaluator(nominal).matrices(points)).max()
        # The model is balanced, so with a peak gain of 1 its B and its C are of one size.
        root = math.sqrt(peak)
        unit = Matrices(A, B / root, C / root, D / peak)
        eye = np.eye(len(D))
        gain = np.zeros(C.shape)
        for effort in tuning.RECOVERY_EFFORTS:
            try:
                gain = _regulator(unit, effort, radius) / root
            except (ArithmeticError, ValueError):
                continue
            R = Evaluator(Matrices(A, B, -gain, eye)).matrices(points)
            if best_scale(R, R, self.q)[1].max() < -tuning.RECOVERY_SLACK * (1 - self.q):
                return gain
        return gain

    @property
    def is_partly_steady(self) -> bool:
        """Whether the channel has a steady gain in some directions, but not in all."""
        steady = largest_gains(self.square.at(np.zeros(1))).min()
        return not self.channel.has_steady_gain and bool(steady > _STEADY * self.square.peak)

    def require_room(self, plant: InternalModelPlant) -> None:
        """At a harmonic Q is the inverse of the nominal model, so the condition is known there."""
        check_measured_band(plant)
        for angle in sorted(set(plant.angles)):
            where = describe_frequency(angle, plant.dt)
            if self.square.is_singular(angle):
                remedy = "pass integrator=False" if angle == 0 else "leave that frequency out"
                raise ValueError(
                    f"the channel is singular at {where}, where the loop needs a pole: some "
                    f"combination of the outputs cannot be moved there. Change the plant, or "
                    f"{remedy}"
                )
            if not has_room(self.square, [angle], self.q):
                relative = self.square.over_nominal(angle)
                distance = largest_gains(relative - np.eye(self.square.size)).max()
                lower = f"lower L/mu from {self.kappa:.4g}, " * has_room(self.square, plant.angles)
                raise InfeasibleError(
                    f"the set of channels is too wide at {where}, where the loop needs a pole. "
                    f"Seen from their inputs, the channels differ from their mean by up to "
                    f"{distance:.3g} times its gain. Narrow the set, {lower}or leave that "
                    "frequency out of the internal model",
                    math.inf,
                )

    def prover(self, claim: Claim, closed: EndPoles) -> Prover:
        recovery = self.square.scaling.inputs[:, None] * self.recovery
        return MatrixProver(claim, self.square, self.square.users_nominal, recovery)


def _regulator(model: Matrices, effort: float, radius: float) -> Array:
    """The LQR gain for the output and this weight on the input, with its poles inside a circle."""
    A, B, C, D = model
    weights = symmetric(C.T @ C), symmetric(effort * np.eye(len(D)) + D.T @ D), C.T @ D
    gain, _, poles = control.dlqr(A, B, *weights)
    if np.abs(poles).max() > radius**1.5:
        gain = control.dlqr(A / radius, B / radius, *weights)[0]
    return -np.asarray(gain)

"""What a matrix controller must meet, the plants for which none can, and its units."""

import contextlib
import functools
import math

import control
import numpy as np

from .._base.angles import describe_frequency, poles
from .._base.channel_set import Scaling
from .._base.checks import AntiWindup, Array
from .._base.errors import ImsynthWarning, InfeasibleError, warn
from .._base.grids import Intervals, ratio, squared
from .._base.systems import Evaluator, Matrices, largest_gains, symmetric
from .._certificate.quadratic import EndPoles
from .._channel.loop_channel import LoopChannel
from .._loop.loop_response import Noise
from .._model.plant import InternalModelPlant, check_measured_band
from .._motion.motion import Motion
from .._motion.spectrum import MotionSpectrum, motion_of
from .._proof.matrix_proof import MatrixProver, allows_poles, best_scale, certifiable
from .._proof.prover import Claim, Prover
from . import tuning
from .class_condition import ClassCondition

# A steady gain above this fraction of the peak gain is not an error of the data.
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

    def require_feasible(self, plant: InternalModelPlant) -> None:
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
            if not allows_poles(self.square, [angle], self.q):
                relative = self.square.over_nominal(angle)
                distance = largest_gains(relative - np.eye(self.square.size)).max()
                lower = f"lower L/mu from {self.kappa:.4g}, " * allows_poles(
                    self.square, plant.angles
                )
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


def scaling_for(channel: LoopChannel, size: int, motion: Motion, noise: Noise) -> Scaling:
    """From the plant's gains, and where those leave a choice, from the size of each motion."""
    at_inputs = noise.at == "optimizer"
    floor = noise.ahead if at_inputs else noise.behind
    gains = np.eye(size)
    if channel.channels.size > 1:
        gains = channel.peak_gains
    else:
        floor = math.hypot(noise.ahead, noise.behind)
    sizes = np.sqrt(_variances(motion, size) + floor**2)
    # A variable that does not move says nothing of its unit.
    return Scaling.balancing(gains, np.where(sizes > 0, sizes, sizes.max() or 1.0), at_inputs)


def warn_if_unlike(channel: LoopChannel, spectrum: MotionSpectrum, noise: Noise) -> None:
    """A scalar design weighs nothing, so behind a square channel it needs units that are alike."""
    if (size := channel.channels.size) == 1:
        return
    scaling = channel.own_scaling(size)
    # A scalar design also takes a record that has no column for each output.
    with contextlib.suppress(ValueError):
        motion = motion_of(spectrum, channel.has_steady_gain, as_matrix=True)
        scaling = scaling_for(channel, size, motion, noise)
    if scaling.scales_any:
        warn(
            f"the channel's outputs seem to have the units {scaling.outputs.tolist()} and its "
            f"inputs {scaling.inputs.tolist()}. A scalar design treats them all alike, so it may "
            'leave an output uncontrolled. Rescale them, or pass structure="matrix"',
            ImsynthWarning,
        )


def _variances(motion: Motion, size: int) -> Array:
    """That of each variable. If it drifts, it is that of its change in a step."""
    intervals = Intervals.resolving(motion.damped, narrowest=1e-7)
    steadying = ratio(np.exp(1j * intervals.angles), poles(motion.undamped), np.zeros(0))
    powers = squared(motion.factor(intervals.angles, size)).sum(axis=2)
    return (intervals.weights * squared(steadying)) @ powers + sum(v for _, v in motion.lines)

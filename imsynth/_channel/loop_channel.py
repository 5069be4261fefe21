"""What lies between the gradient and the algorithm: a delay, then dynamics."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet, Scaling, delayed
from .._base.checks import MARGINAL_POLE, Array, SampleTime
from .._base.conversion import discrete_siso
from .._base.fidelity import Response, minimal
from .._base.grids import ratio
from .._base.systems import (
    Matrices,
    System,
    eigenvalues,
    from_roots,
    largest_gains,
    scaled,
    zeros_and_gain,
)
from .cover import Cover
from .origin import Origin
from .sampling import refuse_if_growth_is_hidden
from .signals import Signals

# A steady gain below the first fraction of the peak gain counts as none, if the members are further
# than the second fraction of it from their nominal model.
_SMALL_STEADY_GAIN = 0.05
_IN_DOUBT = 0.5
# Measured data head for no steady gain if their lowest octave rises by this factor, with a phase
# this far from that of a real number.
_RISING = 1.1
_LEADING = math.radians(20)


@dataclass(frozen=True, eq=False)
class LoopChannel:
    """The system gain * prod(z - zeros) / prod(z - poles) / z**delay.

    It is the nominal model of a set of channels. An exact channel is the set that holds it alone.
    With a `scaling`, a matrix controller is designed and scored in those units.
    """

    delay: int
    dynamics: Matrices
    poles: Array
    zeros: Array
    gain: float
    fitted_cover: Cover | None = None
    origin: Origin | None = None
    scaling: Scaling | None = None
    signals: Signals = Signals()  # noqa: RUF009

    @classmethod
    def of(cls, delay: Any = 0, dynamics: Matrices | None = None) -> "LoopChannel":
        delay = checks.integer("delay", delay, limit=checks.MAX_DELAY)
        dynamics = Matrices.gain(1.0) if dynamics is None else _without_hidden_modes(dynamics)
        poles = np.linalg.eigvals(dynamics.A).astype(complex)
        return cls(delay, dynamics, poles, *zeros_and_gain(dynamics))

    @classmethod
    def nominal(cls, channels: ChannelSet, origin: Origin | None = None) -> "LoopChannel":
        dynamics = channels.dynamics
        poles = np.linalg.eigvals(dynamics.A).astype(complex)
        cover = Cover(channels, origin)
        return cls(channels.delay, dynamics, poles, *zeros_and_gain(dynamics), cover, origin)

    @classmethod
    def given(cls, delay: int, system: System | None) -> "LoopChannel":
        """The user's channel, in well conditioned states."""
        if system is None:
            return cls.of(delay)
        system = discrete_siso("channel", system, own_basis=True, limit=checks.MAX_CHANNEL_ORDER)
        channel = cls.of(delay, Matrices.of(system))
        if _has_sensitive_poles(channel.dynamics.A):
            sections = scaled(from_roots(channel.zeros, channel.poles, channel.gain))
            if Response.of_system(Matrices.of(system)).is_that_of(sections):
                channel = cls.of(delay, sections)
        return channel

    @property
    def is_exact(self) -> bool:
        return self.fitted_cover is None

    @functools.cached_property
    def channels(self) -> ChannelSet:
        """The set, as bare matrices."""
        if self.fitted_cover:
            return self.fitted_cover.channels
        one = Matrices.gain(1.0)
        return ChannelSet(self.delay, self.dynamics, one, (one,))

    @functools.cached_property
    def cover(self) -> Cover:
        """The set's responses, and the weights that cover it."""
        return self.fitted_cover or Cover(self.channels)

    @functools.cached_property
    def members(self) -> tuple[Matrices, ...]:
        """The whole channel, delay included, of each model of the set."""
        return tuple(map(self.channels.channel, range(len(self.channels.models))))

    def member(self, index: int | None) -> Matrices:
        """The member that the user has chosen. By default it is the first."""
        index = 0 if index is None else checks.integer("member", index)
        if index >= (count := len(self.members)):
            raise ValueError(f"member must index plant.members, which has {count}; got {index}")
        return self.members[index]

    @property
    def same_sample(self) -> bool:
        """Whether the user's algorithm acts at once. The loop's channel is then a step ahead."""
        return bool(self.origin and self.origin.same_sample)

    def as_given(self, member: Matrices) -> Matrices:
        """A channel of the loop, from the z that the user applies to the measured error."""
        return delayed(member, 1) if self.same_sample else member

    def systems(self, dt: SampleTime) -> tuple[control.StateSpace, ...]:
        """The members, for the user."""
        members = map(self.as_given, self.members)
        if self.origin and self.origin.is_advanced:
            # The advance and the delay leave a pole and a zero at 0, which the plant does not have.
            members = map(minimal, members)
        return tuple(
            control.StateSpace(*each, dt, name=f"member[{i}]", remove_useless_states=False)
            for i, each in enumerate(members)
        )

    @property
    def weight(self) -> Matrices | None:
        """The weight that covers the set on the unit circle; None if the channel is exact."""
        return None if self.is_exact else self.cover.ball(1.0).weight

    @functools.cached_property
    def shared(self) -> "LoopChannel":
        """The dynamics that every member has."""
        return self if self.is_exact else LoopChannel.of(0, self.channels.shared)

    def with_delay(self, delay: int) -> "LoopChannel":
        """The same channel behind another delay. A range of delays keeps its width."""
        if self.origin:
            raise ValueError(
                "the delay of this Channel is part of its members; give a function that makes the "
                "plant for each delay"
            )
        if self.is_exact:
            return LoopChannel.of(delay, self.dynamics).named(self.signals)
        delay = checks.integer("delay", delay, limit=checks.MAX_DELAY)
        later = dataclasses.replace(self.channels, delay=delay)
        return LoopChannel.nominal(later).named(self.signals)

    def named(self, signals: Signals) -> "LoopChannel":
        """The same channel, with the names of the plant's signals."""
        return dataclasses.replace(self, signals=signals)

    @property
    def relative_degree(self) -> int:
        """The number of steps before the input first shows in the output."""
        return self.delay + len(self.poles) - len(self.zeros)

    @property
    def steady_gain(self) -> float:
        """The gain at frequency 0. It is not finite if there is a pole there."""
        with np.errstate(all="ignore"):
            return self.gain * float(ratio(np.ones(1, complex), self.zeros, self.poles)[0].real)

    @functools.cached_property
    def peak_gains(self) -> Array:
        """The largest gain of any member from each input to each output."""
        members = self.cover.members
        return np.abs(members.at(members.grid(1.0))).max(axis=(0, 1))

    def own_scaling(self, size: int) -> Scaling:
        """The units that the plant's gains suggest for `size` variables."""
        if size == 1 or self.channels.size != size:
            return Scaling.none(size)
        return Scaling.balancing(self.peak_gains, np.ones(size))

    def scaled(self, scaling: Scaling) -> "LoopChannel":
        """The same channel, with the units in which a matrix controller is to see it."""
        return dataclasses.replace(self, scaling=scaling) if scaling.scales_any else self

    @functools.cached_property
    def has_steady_gain(self) -> bool:
        """Whether an integrator can work behind it.

        The steady gain of a measured response is never exactly 0. It counts as none if the data
        head for 0, or if it is small and the members differ by as much.
        """
        if self.is_exact or self.shared.blocks(1):
            return not self.blocks(1)
        if np.any(np.abs(self.shared.poles - 1) < 1e-5):
            return True
        members = self.cover.members
        if self.cover.is_fitted:
            lowest = max(angles[angles > 0][0] for angles, _ in self.channels.measured)
            values = eigenvalues(members.at(np.array([lowest, 2 * lowest])))
            gains = np.abs(values).min(axis=-1)
            leads = np.abs(np.sin(np.angle(values[:, 0]))).max(axis=-1) > math.sin(_LEADING)
            if np.all(leads & (gains[:, 1] > _RISING * gains[:, 0])):
                return False
        in_units = self.own_scaling(self.channels.size).of_responses
        peak = largest_gains(in_units(members.at(members.grid(1.0)))).max()
        values = in_units(members.at(np.zeros(1)))
        steady = np.linalg.svd(values, compute_uv=False)
        is_in_doubt = self.cover.widths(np.zeros(1))[0] > _IN_DOUBT
        if self.channels.size > 1:
            # A coupled plant is far from any scalar model, however well it is known.
            mean = values.mean(axis=0)
            is_in_doubt = largest_gains(values - mean).max() > _IN_DOUBT * largest_gains(mean)[0]
        if is_in_doubt and steady.max() <= _SMALL_STEADY_GAIN * peak:
            return False
        return bool(steady[..., -1].max() > 1e-6 * peak)

    def blocks(self, point: complex) -> bool:
        """Whether the channel has a zero there. Rounding scatters a repeated one around it."""
        distances = np.abs(self.zeros - point)
        return bool(np.any(distances < 1e-5) or np.prod(distances[distances < 0.1]) < 1e-12)

    def why_no_constraint(self) -> str | None:
        """Why no loop behind this channel can take a constraint; None if one can."""
        radius = np.abs(self.poles).max(initial=0)
        if radius < MARGINAL_POLE:
            return None
        return (
            "a constraint cannot be used with an unstable channel, or with one too slow to tell "
            f"from that, and this one has a pole of modulus {radius:.12g}: the gradient does not "
            "vanish at a limit, so it would diverge"
        )

    @property
    def is_pure_delay(self) -> bool:
        return self.is_exact and not len(self.poles) and self.gain == 1

    @property
    def is_direct(self) -> bool:
        return self.is_pure_delay and not self.delay

    @property
    def matrices(self) -> Matrices:
        """The delay and the dynamics in series."""
        return self.dynamics.after(Matrices.delay(self.delay))


def _without_hidden_modes(dynamics: Matrices) -> Matrices:
    checks.integer("the channel's order", len(dynamics.A), limit=checks.MAX_CHANNEL_ORDER)
    reduced = minimal(dynamics)
    if not len(reduced.A) and not reduced.D.any():
        raise ValueError("the channel is zero: no gradient would reach the algorithm")
    refuse_if_growth_is_hidden("the channel", dynamics, reduced)
    return reduced if len(reduced.A) < len(dynamics.A) else Matrices(*map(np.array, dynamics))


def _has_sensitive_poles(A: Array) -> bool:
    """Whether the eigenvectors are nearly dependent, as they are in a filter's companion form."""
    return len(A) > 2 and not np.linalg.cond(np.linalg.eig(A)[1]) < 1e5


def is_slow(roots: Array, rate: float) -> Array:
    """Which poles or zeros of a channel decay too slowly to be cancelled."""
    return np.abs(roots) > rate

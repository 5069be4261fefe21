"""What lies between the gradient and the algorithm: a delay, then dynamics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.channel_set import ChannelSet
from .._base.checks import Array, SampleTime
from .._base.conversion import discrete_siso
from .._base.quadrature import ratio
from .._base.systems import (
    Matrices,
    System,
    from_roots,
    minimal,
    same_response,
    scaled,
    zeros_and_gain,
)
from .cover import Cover


@dataclass(frozen=True, eq=False)
class Channel:
    """The system gain * prod(z - zeros) / prod(z - poles) / z**delay.

    With a `cover` it is the nominal model of a set of channels, and without one it is exact.
    """

    delay: int
    dynamics: Matrices
    poles: Array
    zeros: Array
    gain: float
    cover: Cover | None = None

    @classmethod
    def of(cls, delay: Any = 0, dynamics: Matrices | None = None) -> "Channel":
        delay = checks.integer("delay", delay, limit=checks.MAX_DELAY)
        dynamics = Matrices.gain(1.0) if dynamics is None else _without_hidden_modes(dynamics)
        poles = np.linalg.eigvals(dynamics.A).astype(complex)
        return cls(delay, dynamics, poles, *zeros_and_gain(dynamics))

    @classmethod
    def nominal(cls, channels: ChannelSet) -> "Channel":
        dynamics = channels.dynamics
        poles = np.linalg.eigvals(dynamics.A).astype(complex)
        return cls(channels.delay, dynamics, poles, *zeros_and_gain(dynamics), Cover(channels))

    @classmethod
    def given(
        cls, delay: int, system: System | None, dt: SampleTime
    ) -> tuple["Channel", SampleTime]:
        """The user's channel in well conditioned states, and the sample time of the loop."""
        if system is None:
            return cls.of(delay), dt
        system = discrete_siso("channel", system, own_basis=True)
        dt = checks.common_sample_time(**{"the exosystem": dt, "the channel": system.dt})
        channel = cls.of(delay, Matrices.of(system))
        if _has_sensitive_poles(channel.dynamics.A):
            sections = scaled(from_roots(channel.zeros, channel.poles, channel.gain))
            if same_response(channel.dynamics, sections, 1e-4):
                channel = cls.of(delay, sections)
        return channel, dt

    @property
    def relative_degree(self) -> int:
        """The number of steps before the input first shows in the output."""
        return self.delay + len(self.poles) - len(self.zeros)

    @property
    def steady_gain(self) -> float:
        """The gain at frequency 0. It is not finite if there is a pole there."""
        with np.errstate(all="ignore"):
            return self.gain * float(ratio(np.ones(1, complex), self.zeros, self.poles)[0].real)

    def blocks(self, point: complex) -> bool:
        """Whether the channel has a zero there. Rounding scatters a repeated one around it."""
        distances = np.abs(self.zeros - point)
        return bool(np.any(distances < 1e-5) or np.prod(distances[distances < 0.1]) < 1e-12)

    def why_no_constraint(self) -> str | None:
        """Why no loop behind this channel can take a constraint; None if one can."""
        radius = np.abs(self.poles).max(initial=0)
        if radius < 1 - 1e-9:
            return None
        return (
            f"a constraint cannot be used with an unstable channel, and this one has a pole of "
            f"modulus {radius:.6g}: the gradient does not vanish at a limit, so it would diverge"
        )

    @property
    def is_pure_delay(self) -> bool:
        return self.cover is None and not len(self.poles) and self.gain == 1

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
    if _unstable_modes(reduced.A) < _unstable_modes(dynamics.A):
        raise ValueError(
            "the channel has an unstable mode that is uncontrollable or unobservable, "
            "which no algorithm can stabilize"
        )
    return reduced if len(reduced.A) < len(dynamics.A) else Matrices(*map(np.array, dynamics))


def _has_sensitive_poles(A: Array) -> bool:
    """Whether the eigenvectors are nearly dependent, as they are in a filter's companion form."""
    return len(A) > 2 and not np.linalg.cond(np.linalg.eig(A)[1]) < 1e5


def _unstable_modes(A: Array) -> int:
    return int(np.sum(np.abs(np.linalg.eigvals(A)) > 1 - 1e-7))


def is_slow(roots: Array, rate: float) -> Array:
    """Which poles or zeros of a channel decay too slowly to be cancelled."""
    return np.abs(roots) > rate

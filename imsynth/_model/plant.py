"""The plant of the robust control problem: the internal model, behind a delay and a channel."""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.angles import (
    common_period,
    describe,
    describe_period,
    pole_count,
    poles,
    roots_of_unity,
    to_angles,
    upper_poles,
)
from .._base.checks import Array, SampleTime
from .._base.choices import Unit
from .._base.errors import ImsynthWarning, warn
from .._base.progress import watched
from .._base.systems import Matrices, System, from_roots
from .._channel.given import ChannelLike, DelayLike, WeightLike, describe_set, given_channel
from .._channel.loop_channel import Channel
from .exosystem import ExosystemModel, cycle_of, exosystem_of_angles
from .harmonics import all_harmonics, harmonics_up_to

# A list of angles, or a period that stands for all its harmonics.
Harmonics: TypeAlias = Sequence[float] | int


class InternalModelPlant:
    """The internal model and the measurement path of a tracking problem.

    By the internal model principle, an algorithm must have a pole at every frequency of the motion
    that it is to track exactly. This class lists those poles, and the delay and the dynamics that
    the gradient passes through. It is the generalized plant of the synthesis, and not your process.

    Parameters
    ----------
    exosystem : ExosystemModel, array_like, StateSpace or TransferFunction
        How the objective moves.
    degree : int, optional
        Keep the products of at most this many eigenvalues of S. Degree 1 is enough when the
        optimizer is affine in theta. By default all products are kept, which needs frequencies
        with a common period; a repeated pole then keeps the multiplicity that it has in S. A
        model from `ExosystemModel.from_period` has all its harmonics at degree 1 already.
    delay : int or (int, int)
        The number of steps by which the gradient arrives late. A pair is a range, which covers
        every constant delay in it and their mixtures, such as a fraction of a step.
    channel : StateSpace or TransferFunction, or a list of them, optional
        The dynamics between the gradient and the algorithm: scalar, or square with a row for each
        variable. A list stands for its members and all their convex combinations, and may hold
        measured `FrequencyResponseData` beside at least one model. Only a single scalar channel
        may be unstable.
    uncertainty : float, StateSpace or TransferFunction, optional
        A stable scalar weight W. Each channel C then stands for (I + W Delta) C, where Delta is
        any stable, time-invariant system of gain at most 1.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Attributes
    ----------
    exosystem : ExosystemModel
    degree : int or None
    dt : float or True

    References
    ----------
    B. Francis and W. Wonham, "The internal model principle of control theory", Automatica 12(5),
    1976.

    B. Van Scoy and G. Bianchin, "Convex synthesis of first-order methods for time-varying smooth
    strongly convex optimization", 2026.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import ExosystemModel, InternalModelPlant
    >>> InternalModelPlant(ExosystemModel.from_frequencies([0, np.pi / 3]))
    InternalModelPlant(angles=[0, pi/3, 2pi/3, pi], order=6, dt=True)
    >>> InternalModelPlant(ExosystemModel.from_frequencies([0.1]), degree=2, delay=1)
    InternalModelPlant(angles=[0, 0.1, 0.2], order=5, delay=1, dt=True)
    >>> InternalModelPlant([[1]], delay=(0, 2), uncertainty=0.1)
    InternalModelPlant(angles=[0], order=1, delay=(0, 2), relative uncertainty, dt=True)
    """

    @watched("building the plant")
    def __init__(
        self,
        exosystem: ExosystemModel | ArrayLike | System,
        degree: int | None = None,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        uncertainty: WeightLike | None = None,
        *,
        progress: bool = True,
    ) -> None:
        if not isinstance(exosystem, ExosystemModel):
            exosystem = ExosystemModel(exosystem)
        if degree is not None:
            degree = checks.integer("degree", degree, limit=checks.MAX_DEGREE)
        self._set(
            exosystem,
            degree,
            _harmonics(exosystem, degree),
            *given_channel(delay, channel, uncertainty, exosystem.dt),
        )

    def _set(
        self,
        exosystem: ExosystemModel,
        degree: int | None,
        held: Harmonics,
        channel: Channel,
        dt: SampleTime,
    ) -> None:
        self.exosystem = exosystem
        self.degree = degree
        self._channel = channel
        self.dt = dt
        if isinstance(held, int):
            self._whole = checks.integer("the period", held, 1, checks.MAX_PERIOD)
        else:
            order = checks.integer(
                "the number of harmonics", pole_count(held), limit=checks.MAX_HARMONICS
            )
            self.angles = tuple(sorted(held))
            distinct = len(set(held)) == len(held)
            self._whole = order if distinct and common_period(held) == order else 0
        if not channel.is_pure_delay:
            require_dense(self, "a channel")
        # If only some members of a set reach 0 at a harmonic, the design says that it is too wide.
        if channel.cover:
            channel = Channel.of(0, channel.cover.channels.shared)
        if not len(channel.zeros):
            return
        pairs = zip(self.angles, upper_poles(self.angles), strict=True)
        if blocked := [angle for angle, pole in pairs if channel.blocks(pole)]:
            raise ValueError(
                f"the channel has a zero on the harmonic at {describe(blocked)} rad/sample, so "
                "the algorithm never sees that part of the gradient and cannot track it; "
                "drop the harmonic or change the channel"
            )

    @functools.cached_property
    def angles(self) -> tuple[float, ...]:
        """The harmonics in rad/sample, in [0, pi]; a repeated angle is a repeated pole."""
        return tuple(roots_of_unity(self._whole))

    @classmethod
    @watched("building the plant")
    def from_harmonics(
        cls,
        angles: ArrayLike,
        delay: DelayLike = 0,
        channel: ChannelLike | None = None,
        *,
        uncertainty: WeightLike | None = None,
        unit: Unit = "rad/sample",
        dt: SampleTime = True,
        progress: bool = True,
    ) -> "InternalModelPlant":
        """The internal model with poles at exactly these frequencies.

        An angle in (0, pi) is a conjugate pair, and a repeated angle is a repeated pole. The
        exosystem is taken to have these very modes, and so has their period.

        Returns
        -------
        InternalModelPlant

        Examples
        --------
        >>> from imsynth import InternalModelPlant
        >>> InternalModelPlant.from_harmonics([0, 0, 0.5]).order
        4
        """
        dt = checks.sample_time(dt)
        exact = to_angles(angles, unit, dt)
        path = given_channel(delay, channel, uncertainty, dt)
        return plant_holding(exact, exosystem_of_angles(exact, dt), None, *path, cls)

    @property
    def harmonics(self) -> Array:
        """The complex poles of the internal model."""
        return poles(self.angles)

    @property
    def order(self) -> int:
        """The number of those poles."""
        return self._whole or pole_count(self.angles)

    @property
    def delay(self) -> int:
        """The number of steps by which the gradient arrives late; for a range, the least."""
        return self._channel.delay

    @property
    def channel(self) -> control.StateSpace | None:
        """The channel's dynamics without `delay`, or None. For a set it is the nominal model."""
        if self._channel.is_pure_delay:
            return None
        return self._channel.dynamics.system(self.dt, "channel", "w", "w_measured")

    @property
    def members(self) -> tuple[control.StateSpace, ...]:
        """The whole channel, delay included, for each given model and each of its delays."""
        cover = self._channel.cover
        count = len(cover.channels.models) if cover else 0
        channels = map(cover.channels.channel, range(count)) if cover else [self._channel.matrices]
        return tuple(
            control.StateSpace(*each, self.dt, name=f"member[{i}]", remove_useless_states=False)
            for i, each in enumerate(channels)
        )

    @property
    def weight(self) -> control.StateSpace | None:
        """W, such that every channel of a set is within ``|W|`` of the nominal one; else None.

        It holds on the unit circle. A certificate has its own, for the circle of its rate.
        """
        if (cover := self._channel.cover) is None:
            return None
        weight = cover.channels.common.after(cover.ball(1.0).weight)
        return weight.system(self.dt, "W", "p", "w_measured")

    def _model(self) -> Matrices:
        require_dense(self, "the internal model")
        n = self.order
        if holds_whole_period(self):
            return Matrices.strictly_proper(np.roll(np.eye(n), 1, 0), np.eye(n, 1), np.eye(1, n))
        return from_roots(np.zeros(n - 1), self.harmonics, 1.0)

    @property
    def H(self) -> control.StateSpace:
        """The internal model z**(n-1) / prod(z - harmonics), from ``w`` to ``y``."""
        return self._model().system(self.dt, "H", "w", "y")

    @property
    def P(self) -> control.StateSpace:
        """The generalized plant from (``w``, ``u``) to (``z``, ``y``), with z = u and y = H w.

        A delay and a nominal channel stand between ``w`` and H.
        """
        A, B, C, _ = self._model().after(self._channel.matrices)
        return control.StateSpace(
            A,
            np.hstack([B, 0 * B]),
            np.vstack([0 * C, C]),
            [[0, 1], [0, 0]],
            self.dt,
            name="P",
            inputs=["w", "u"],
            outputs=["z", "y"],
        )

    def __repr__(self) -> str:
        parts = [f"angles=[{describe_harmonics(self)}]", f"order={self.order}"]
        shortest, longest = delay_range(self)
        if longest:
            parts.append(f"delay={shortest if shortest == longest else (shortest, longest)}")
        if self._channel.cover:
            parts += describe_set(self._channel.cover.channels)
        elif not self._channel.is_pure_delay:
            parts.append(f"channel of order {len(self._channel.poles)}")
        return f"InternalModelPlant({', '.join(parts)}, dt={self.dt})"


PlantLike = InternalModelPlant | ExosystemModel


def as_plant(plant: PlantLike) -> InternalModelPlant:
    """Return a plant as it is, or the plant with all the harmonics of an exosystem."""
    return plant if isinstance(plant, InternalModelPlant) else InternalModelPlant(plant)


def plant_behind(
    plant: PlantLike | None,
    delay: DelayLike,
    channel: ChannelLike | None,
    uncertainty: WeightLike | None,
    dt: SampleTime,
) -> InternalModelPlant:
    """A plant, by default a static one, behind a channel that was given apart from it.

    `dt` is the sample time in which to read measured frequencies, if nothing else has one.
    """
    plant = InternalModelPlant.from_harmonics([0]) if plant is None else as_plant(plant)
    if channel is None and uncertainty is None and np.array_equal(delay, 0):
        return plant
    if not plant._channel.is_direct:
        raise ValueError(
            "the plant has a delay or a channel already; give delay, channel and uncertainty "
            "either to the plant or to this call"
        )
    return in_loop(
        plant, *given_channel(delay, channel, uncertainty, dt if plant.dt is True else plant.dt)
    )


def plant_holding(
    angles: Harmonics,
    exosystem: ExosystemModel,
    degree: int | None,
    channel: Channel,
    dt: SampleTime,
    kind: type[InternalModelPlant] = InternalModelPlant,
) -> InternalModelPlant:
    """A plant whose harmonics are given rather than derived."""
    plant = kind.__new__(kind)
    plant._set(exosystem, degree, angles, channel, dt)
    return plant


def channel_of(plant: InternalModelPlant) -> Channel:
    """All that lies between the gradient and the algorithm, the delay included."""
    return plant._channel


def delay_range(plant: InternalModelPlant) -> tuple[int, int]:
    """The shortest and the longest delay."""
    cover = plant._channel.cover
    return plant.delay, plant.delay + (cover.channels.extra_delay if cover else 0)


def at_degree(
    plant: PlantLike, degree: int, exosystem: ExosystemModel | None = None
) -> InternalModelPlant:
    """The plant of an exosystem at a degree. A plant keeps its channel in either case."""
    if not isinstance(plant, InternalModelPlant):
        return InternalModelPlant(exosystem or plant, degree)
    exosystem = exosystem or plant.exosystem
    degree = checks.integer("degree", degree, limit=checks.MAX_DEGREE)
    return plant_holding(_harmonics(exosystem, degree), exosystem, degree, plant._channel, plant.dt)


def holds_whole_period(plant: InternalModelPlant) -> bool:
    """Whether the harmonics are the n-th roots of unity, each once."""
    return bool(plant._whole)


def in_loop(plant: InternalModelPlant, channel: Channel, dt: SampleTime) -> InternalModelPlant:
    """The same harmonics, behind another channel or at another sample time."""
    return plant_holding(plant._whole or plant.angles, plant.exosystem, plant.degree, channel, dt)


def describe_harmonics(plant: InternalModelPlant) -> str:
    """The harmonics, for a message."""
    return describe_period(plant._whole) if plant._whole else describe(plant.angles)


def require_dense(plant: InternalModelPlant, what: str) -> None:
    """Refuse work that needs a matrix with a row for each of too many harmonics."""
    advice = (
        "keep only the lowest harmonics, as in "
        "InternalModelPlant(ExosystemModel.from_frequencies([2 * pi / period]), degree=20)"
    )
    checks.dense_period(what, plant.order, advice)


def _harmonics(exosystem: ExosystemModel, degree: int | None) -> Harmonics:
    if degree == 0:
        return [0.0]
    if degree is not None and 2 * degree + 1 < (cycle := cycle_of(exosystem)):
        warn(
            f"degree={degree} has no effect, since a model from from_period has all {cycle} "
            "harmonics at degree 1. To keep only the lowest, use ExosystemModel.from_frequencies("
            f"[2 * pi / {cycle}]) with that degree",
            ImsynthWarning,
        )
    if (degree is None or cycle_of(exosystem)) and (period := exosystem.period):
        return period
    return (
        all_harmonics(exosystem.angles)
        if degree is None
        else harmonics_up_to(exosystem.angles, degree)
    )

"""The plant of the robust control problem: the internal model, behind a delay and a channel."""

from __future__ import annotations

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
    timed_by,
    to_angles,
    upper_poles,
)
from .._base.checks import Array, SampleTime, Unit
from .._base.errors import GuaranteeWarning, ImsynthWarning, warn
from .._base.progress import watched
from .._base.systems import Matrices, System, from_roots
from .._channel.building import WeightLike
from .._channel.channel import Channel, ChannelLike, DelayLike, given_channel
from .._channel.channel_wording import describe_set
from .._channel.loop_channel import LoopChannel
from .._channel.measured import warn_if_unmeasured
from .._channel.sampling import advanced
from .exosystem import ExosystemModel, cycle_of, exosystem_of_angles
from .modes import all_harmonics, harmonics_up_to

# A list of angles, or a period that stands for all its harmonics.
Harmonics: TypeAlias = Sequence[float] | int
_PROCESS = "If it is the process to be controlled, pass it as channel="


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
        each whole number of steps in it, and their weighted means. A sampled plant that is late by
        part of a step is not such a mean, and is not covered.
    channel : Channel, StateSpace or TransferFunction, or a list of systems, optional
        The dynamics between the gradient and the algorithm: scalar, or square with a row for each
        variable. A list stands for its members and all their convex combinations, and may hold
        measured `FrequencyResponseData` beside at least one model. Those are in rad/s, and should
        reach the Nyquist frequency. Only a single scalar channel may be unstable. A `Channel`
        also takes continuous plants, part of a step of delay, and a controller that is running.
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

    See Also
    --------
    InternalModelPlant.from_harmonics : List the poles yourself.
    Channel : Describe your process, which may be continuous or measured.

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
            exosystem = _as_exosystem(exosystem)
        if degree is not None:
            degree = checks.integer("degree", degree, limit=checks.MAX_DEGREE)
        self._set(
            exosystem,
            degree,
            _harmonics(exosystem, degree),
            *given_channel(delay, channel, uncertainty, exosystem.dt),
        )
        check_measured_band(self)

    def _set(
        self,
        exosystem: ExosystemModel,
        degree: int | None,
        harmonics: Harmonics,
        channel: LoopChannel,
        dt: SampleTime,
    ) -> None:
        self.exosystem = exosystem
        self.degree = degree
        self._channel = channel
        self.dt = dt
        if isinstance(harmonics, int):
            self._whole = checks.integer("the period", harmonics, 1, checks.MAX_PERIOD)
        else:
            order = checks.integer(
                "the number of harmonics", pole_count(harmonics), limit=checks.MAX_HARMONICS
            )
            self.angles = tuple(sorted(harmonics))
            distinct = len(set(harmonics)) == len(harmonics)
            self._whole = order if distinct and common_period(harmonics) == order else 0
        if not channel.is_pure_delay:
            require_dense(self, "a channel")
        # If only some members of a set reach 0 at a harmonic, the design says that it is too wide.
        if not len(channel.shared.zeros):
            return
        pairs = zip(self.angles, upper_poles(self.angles), strict=True)
        if blocked := [angle for angle, pole in pairs if channel.shared.blocks(pole)]:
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
    ) -> InternalModelPlant:
        """The internal model with poles at exactly these frequencies.

        The exosystem is taken to have these very modes, and so has their period.

        Parameters
        ----------
        angles : array_like
            The frequencies, in `unit`. One between 0 and the Nyquist frequency is a conjugate pair
            of poles, and a repeated one is a repeated pole.
        delay, channel, uncertainty, progress
            As for `InternalModelPlant`.
        unit : {"rad/sample", "rad/s", "Hz"}
            That of the frequencies. The plant's own `angles` are always in rad/sample.
        dt : float or True
            The sample time in seconds, which the last two units need. A `Channel` brings its own.

        See Also
        --------
        ExosystemModel.from_frequencies : Model the tones, and let the plant add their harmonics.

        Examples
        --------
        >>> from imsynth import InternalModelPlant
        >>> InternalModelPlant.from_harmonics([0, 0, 0.5]).order
        4
        """
        dt = checks.sample_time(dt)
        if isinstance(channel, Channel):
            _, dt = given_channel(delay, channel, uncertainty, dt)
        dt = timed_by(unit, dt)
        exact = to_angles(angles, unit, dt)
        path = given_channel(delay, channel, uncertainty, dt)
        plant = plant_with_harmonics(exact, exosystem_of_angles(exact, dt), None, *path, cls)
        check_measured_band(plant)
        return plant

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
        """The number of steps by which the gradient arrives late; for a range, the least.

        Behind a `Channel` with ``same_sample=True``, the first step is counted in `channel`.
        """
        return self._channel.delay

    @property
    def channel(self) -> control.StateSpace | None:
        """The channel's dynamics without `delay`, or None. For a set it is the nominal model."""
        if self._channel.is_pure_delay and not self._channel.same_sample:
            return None
        dynamics = self._channel.as_given(self._channel.dynamics)
        return dynamics.system(self.dt, "channel", "w", "w_measured")

    @property
    def members(self) -> tuple[control.StateSpace, ...]:
        """The whole channel, delay included, for each given model and each of its delays."""
        return self._channel.systems(self.dt)

    @property
    def weight(self) -> control.StateSpace | None:
        """W, such that every channel of a set is within ``|W|`` of the nominal one; else None.

        It holds on the unit circle. A certificate has its own, for the circle of its rate.
        """
        if (weight := self._channel.weight) is None:
            return None
        whole = self._channel.as_given(self._channel.channels.common.after(weight))
        return whole.system(self.dt, "W", "p", "w_measured")

    def _model(self) -> Matrices:
        require_dense(self, "the internal model")
        n = self.order
        if holds_whole_period(self):
            model = Matrices.strictly_proper(np.roll(np.eye(n), 1, 0), np.eye(n, 1), np.eye(1, n))
        else:
            model = from_roots(np.zeros(max(n - 1, 0)), self.harmonics, 1.0)
        return advanced(model) if n and self._channel.same_sample else model

    @property
    def H(self) -> control.StateSpace:
        """The internal model z**(n-1) / prod(z - harmonics), from ``w`` to ``y``.

        Behind a `Channel` with ``same_sample=True`` it acts at once, and its numerator is z**n.
        """
        return self._model().system(self.dt, "H", "w", "y")

    @property
    def P(self) -> control.StateSpace:
        """The generalized plant from (``w``, ``u``) to (``z``, ``y``), with z = u and y = H w.

        A delay and a nominal channel stand between ``w`` and H.
        """
        A, B, C, _ = self._model().after(self._channel.as_given(self._channel.matrices))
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
        shortest = self.delay
        longest = shortest + self._channel.channels.extra_delay
        if longest:
            parts.append(f"delay={shortest if shortest == longest else (shortest, longest)}")
        parts += describe_set(self._channel.channels)
        parts += ["same_sample=True"] * self._channel.same_sample
        return f"InternalModelPlant({', '.join(parts)}, dt={self.dt})"


PlantLike = InternalModelPlant | ExosystemModel | Channel


def as_plant(plant: PlantLike) -> InternalModelPlant:
    """Return a plant as it is, the one with all the harmonics of an exosystem, or a static one."""
    if isinstance(plant, Channel):
        return static_plant(*given_channel(0, plant, None, True))
    if isinstance(plant, InternalModelPlant):
        return plant
    built = InternalModelPlant(plant)
    is_driven = isinstance(plant, control.TransferFunction) or np.any(getattr(plant, "B", 0))
    if is_driven:
        warn(
            f"the system was read as a model of the motion, and only its poles were used. "
            f"{_PROCESS}. If it is the motion, pass ExosystemModel(system)",
            GuaranteeWarning,
        )
    return built


def _as_exosystem(given: ArrayLike | System) -> ExosystemModel:
    """A process is easily given in place of an exosystem, so a refusal says where it belongs."""
    members = given if isinstance(given, list | tuple) else [given]
    try:
        return ExosystemModel(given)
    except (TypeError, ValueError) as error:
        if not any(isinstance(each, control.InputOutputSystem) for each in members):
            raise
        raise type(error)(f"{error}. {_PROCESS}") from None


def check_measured_band(plant: InternalModelPlant) -> None:
    """Warn if a harmonic lies where a measured response has no data."""
    if measured := plant._channel.channels.measured:
        warn_if_unmeasured(measured, plant.angles, plant.dt)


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
    if plant is None:
        return static_plant(*given_channel(delay, channel, uncertainty, dt))
    plant = as_plant(plant)
    if channel is None and uncertainty is None and np.array_equal(delay, 0):
        return plant
    if plant._channel.same_sample or not plant._channel.is_direct:
        raise ValueError(
            "the plant has a delay or a channel already; give delay, channel and uncertainty "
            "either to the plant or to this call"
        )
    path = given_channel(delay, channel, uncertainty, dt if plant.dt is True else plant.dt)
    return in_loop(plant, *path)


def static_plant(channel: LoopChannel, dt: SampleTime) -> InternalModelPlant:
    """The plant whose internal model is an integrator, or nothing if none can work."""
    harmonics = [0.0] if channel.has_steady_gain else []
    return plant_with_harmonics(harmonics, exosystem_of_angles([0.0], True), None, channel, dt)


def plant_with_harmonics(
    angles: Harmonics,
    exosystem: ExosystemModel,
    degree: int | None,
    channel: LoopChannel,
    dt: SampleTime,
    kind: type[InternalModelPlant] = InternalModelPlant,
) -> InternalModelPlant:
    """A plant whose harmonics are given rather than derived."""
    plant = kind.__new__(kind)
    plant._set(exosystem, degree, angles, channel, dt)
    return plant


def channel_of(plant: InternalModelPlant) -> LoopChannel:
    """All that lies between the gradient and the algorithm, the delay included."""
    return plant._channel


def at_degree(
    plant: PlantLike, degree: int, exosystem: ExosystemModel | None = None
) -> InternalModelPlant:
    """The plant of an exosystem at a degree. A plant keeps its channel in either case."""
    plant = as_plant(plant) if isinstance(plant, Channel) else plant
    if not isinstance(plant, InternalModelPlant):
        return InternalModelPlant(exosystem or plant, degree)
    exosystem = exosystem or plant.exosystem
    degree = checks.integer("degree", degree, limit=checks.MAX_DEGREE)
    return plant_with_harmonics(
        _harmonics(exosystem, degree), exosystem, degree, plant._channel, plant.dt
    )


def holds_whole_period(plant: InternalModelPlant) -> bool:
    """Whether the harmonics are the n-th roots of unity, each once."""
    return bool(plant._whole)


def in_loop(plant: InternalModelPlant, channel: LoopChannel, dt: SampleTime) -> InternalModelPlant:
    """The same harmonics, behind another channel or at another sample time."""
    return plant_with_harmonics(
        plant._whole or plant.angles, plant.exosystem, plant.degree, channel, dt
    )


def describe_harmonics(plant: InternalModelPlant, dt: SampleTime = True) -> str:
    """The harmonics, for a message. With a `dt` they are in cycles."""
    return describe_period(plant._whole, dt) if plant._whole else describe(plant.angles, dt=dt)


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

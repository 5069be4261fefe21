"""Accept a design, an analysis or a bare system wherever an algorithm is wanted."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeGuard

import control

from .._base import checks
from .._base.channel_set import Scaling, delayed, of_size
from .._base.checks import Place, SampleTime
from .._base.conversion import algorithm_system, discrete_square
from .._base.systems import Matrices, System
from .._certificate.certificate import Certificate, missing_harmonics
from .._certificate.copies import Polyphase, RepetitiveCertificate
from .._certificate.matrix import MatrixCertificate, scaling_of
from .._channel.channel import Channel, ChannelLike, given_channel
from .._channel.loop_channel import LoopChannel
from .._channel.sampling import advanced
from .._channel.signals import Sides, Signals
from .._channel.square import SquareChannel
from .._model.plant import InternalModelPlant, PlantLike, channel_of, in_loop, plant_behind
from .._proof.repetitive_proof import as_repetitive
from .loop_response import LoopResponse

_IN_THE_SAME_SAMPLE = "Channel(plant, dt, delay, same_sample=True)"


class Result(Protocol):
    """A `Design` or an `Analysis`: an algorithm that brings its loop and its certificate."""

    @property
    def algorithm(self) -> control.StateSpace: ...
    @property
    def plant(self) -> InternalModelPlant: ...
    @property
    def mu(self) -> float: ...
    @property
    def L(self) -> float: ...
    @property
    def certificate(self) -> Certificate | None: ...


Algorithm: TypeAlias = Result | System


def is_result(source: object) -> TypeGuard[Result]:
    """Whether this is a design or an analysis, rather than a bare system."""
    return isinstance(getattr(source, "plant", None), InternalModelPlant)


@dataclass(frozen=True, eq=False)
class Loop:
    """An algorithm in its loop, with whatever is known about it.

    `source` and `wired` meet the user's plant. All else meets the loop's channel.

    With `same_sample` the loop's channel is a step ahead of the user's plant, so the loop's
    algorithm is a step behind the user's. The loop's z[k] is then the user's z[k - 1].
    """

    source: Result | control.StateSpace
    plant: InternalModelPlant
    dt: SampleTime

    @classmethod
    def of(
        cls, source: Algorithm, plant: PlantLike | None = None, channel: ChannelLike | None = None
    ) -> "Loop":
        """Without a plant, a result keeps its own, and a bare system meets a static problem.

        A `channel` takes the place of a result's own, and so does a `Channel` given as the plant.
        """
        if isinstance(plant, Channel) and channel is None:
            plant, channel = None, plant
        if is_result(source):
            dt = source.plant.dt if _repetitive(source) else source.algorithm.dt
            if plant is None:
                plant, channel = _rerouted(source.plant, channel), None
        else:
            source = discrete_square("the algorithm", source)
            dt = source.dt
        plant = plant_behind(plant, 0, channel, None, True if channel is None else dt)
        if is_result(source):
            own = channel_of(source.plant)
            require_timing(own, channel_of(plant))
            is_scalar = bool(_repetitive(source)) or source.algorithm.ninputs == 1
            channel_of(plant).signals.require_order("the algorithm", own.signals, is_scalar)
        else:
            source = channel_of(plant).signals.closing("the algorithm", source)
            as_in_loop(source, channel_of(plant))  # It refuses what cannot serve.
        return cls(
            source, plant, checks.common_sample_time(**{"the algorithm": dt, "the plant": plant.dt})
        )

    @property
    def size(self) -> int:
        """The number of the algorithm's inputs. One of size 1 acts alike on every variable."""
        return 1 if _repetitive(self.source) else int(self.wired.ninputs)

    @property
    def matrix_certificate(self) -> MatrixCertificate | None:
        """That of a matrix controller, which holds its anti-windup."""
        certificate = self.result and self.result.certificate
        return certificate if isinstance(certificate, MatrixCertificate) else None

    @property
    def is_matrix(self) -> bool:
        """Whether it is a matrix controller, even if only of one variable."""
        return self.size > 1 or self.matrix_certificate is not None

    @functools.cached_property
    def scaling(self) -> Scaling:
        """The units in which its variables are compared: the certificate's, or else the plant's."""
        if certificate := self.matrix_certificate:
            return scaling_of(certificate)
        return channel_of(self.plant).own_scaling(self.size)

    @functools.cached_property
    def square(self) -> SquareChannel:
        """The channel, as a matrix controller sees it."""
        return SquareChannel(channel_of(self.plant).scaled(self.scaling), self.size)

    def require_scalar(self, what: str, advice: str) -> None:
        """Refuse a matrix controller."""
        if (size := self.size) > 1:
            raise ValueError(
                f"{what} does not take a matrix controller, and {self.name} is {size} by {size}; "
                f"{advice}"
            )

    @property
    def result(self) -> Result | None:
        return self.source if is_result(self.source) else None

    @property
    def wired(self) -> control.StateSpace:
        """The algorithm as the user has it."""
        return self.result.algorithm if self.result else self.source

    def sides(self, at: Place | None) -> Sides:
        """The names that a motion's columns may have: the plant's, and the algorithm's own."""
        result = self.result
        own = channel_of(result.plant).signals if result else Signals.of_controller(self.wired)
        return channel_of(self.plant).signals.sides(at, own)

    @property
    def keeps_timing(self) -> bool:
        """Whether this is a result, behind a channel with the same `same_sample` as its own."""
        if self.result is None:
            return False
        return channel_of(self.result.plant).same_sample == channel_of(self.plant).same_sample

    @functools.cached_property
    def algorithm(self) -> control.StateSpace:
        """It is dense, so prefer `polyphase` and `name`, which a long period has too."""
        result = self.result
        channel = channel_of(self.plant)
        if result and result.certificate and channel_of(result.plant).same_sample:
            return result.certificate.algorithm
        return as_in_loop(self.wired, channel) if result or channel.same_sample else self.wired

    @functools.cached_property
    def polyphase(self) -> Polyphase:
        certificate = _repetitive(self.source)
        if certificate and self.keeps_timing:
            return certificate.polyphase
        matrices = Matrices.of(self.algorithm)
        return Polyphase(matrices) if self.is_matrix else Polyphase.of(matrices)

    @property
    def name(self) -> str:
        certificate = _repetitive(self.source)
        return certificate.name if certificate else str(self.wired.name)

    def response(self, mu: float, L: float, stable: bool = False) -> LoopResponse:
        """If its lead makes up for the delay, it responds as one copy, but N times as often."""
        (copy, period, lead) = self.polyphase
        channel = channel_of(self.plant)
        if channel.is_pure_delay and channel.delay == lead and self.size == 1:
            return LoopResponse(copy, LoopChannel.of(), mu, L, stable, period=period)
        return self._behind(channel.scaled(self.scaling), mu, L, stable)

    def dense_response(self, mu: float, L: float, size: int = 1) -> LoopResponse:
        """The response of the whole algorithm, in z itself and in the user's units."""
        return self._behind(channel_of(self.plant), mu, L, False, size)

    def _behind(
        self, channel: LoopChannel, mu: float, L: float, stable: bool, size: int = 1
    ) -> LoopResponse:
        result = self.result
        # To check each member of a set takes long, so a certificate is taken at its word.
        if not channel.is_exact and result and self.rate and result.mu <= mu and L <= result.L:
            stable = True
        return LoopResponse(Matrices.of(self.algorithm), channel, mu, L, stable, size)

    @classmethod
    def together(
        cls,
        sources: Sequence[Algorithm],
        mu: float | None,
        L: float | None,
        plant: PlantLike | None,
    ) -> list[tuple["Loop", tuple[float | None, float | None]]]:
        """Loops to compare, each with its mu and L. Bare systems borrow the first result's."""
        lead = next((source for source in sources if is_result(source)), None)
        if lead is None:
            return [(cls.of(source, plant), (mu, L)) for source in sources]
        borrowed = lead.mu if mu is None else mu, lead.L if L is None else L
        return [
            (cls.of(s, plant), (mu, L))
            if is_result(s)
            else (cls.of(s, lead.plant if plant is None else plant), borrowed)
            for s in sources
        ]

    @property
    def nominal(self) -> Matrices:
        """The channel, or the nominal one of a set."""
        if self.size == 1:
            return channel_of(self.plant).matrices
        members = channel_of(self.plant).members
        return self.square.users_nominal if len(members) > 1 else of_size(members[0], self.size)

    @property
    def matrices(self) -> Matrices:
        """The open loop, from the true gradient to z. For a set it is the nominal one."""
        return Matrices.of(self.algorithm).behind(self.nominal)

    def at_sensor(self, member: int | None = None) -> Matrices:
        """The loop, opened where the gradient is measured. By default it is the nominal one."""
        channel = self.nominal if member is None else channel_of(self.plant).member(member)
        algorithm = Matrices.of(self.algorithm)
        size = max(self.size, len(channel.D))
        if size == 1:
            return algorithm.behind(channel)
        return of_size(channel, size).after(of_size(algorithm, size))

    def missing(self, curvature: float, angles: Sequence[float]) -> list[float]:
        """Those of the angles at which the loop has no pole."""
        return missing_harmonics(self.scaling.of_loop(self.matrices), curvature, angles)

    @property
    def rate(self) -> float | None:
        """The certified rate, if there is one for this very plant."""
        known = self.result and self.result.plant is self.plant and self.result.certificate
        return known.rate if known else None

    def curvatures(self, mu: float | None, L: float | None) -> tuple[float, float]:
        """The given mu and L, or else those of the result."""
        if self.result:
            mu, L = self.result.mu if mu is None else mu, self.result.L if L is None else L
        if mu is None or L is None:
            raise ValueError("mu and L are needed for a system that is not a design")
        return checks.curvatures(mu, L)


def _rerouted(plant: InternalModelPlant, channel: ChannelLike | None) -> InternalModelPlant:
    """A plant's harmonics, behind another channel if one is given."""
    if channel is None:
        return plant
    other, dt = given_channel(0, channel, None, plant.dt)
    return plant if other is channel_of(plant) else in_loop(plant, other, dt)


def _repetitive(source: object) -> RepetitiveCertificate | None:
    return as_repetitive(getattr(source, "certificate", None))


def as_wired(algorithm: control.StateSpace, channel: LoopChannel) -> control.StateSpace:
    """The loop's algorithm as it meets the user's plant. It keeps its state."""
    if not channel.same_sample:
        return algorithm
    return advanced(Matrices.of(algorithm)).system(algorithm.dt, algorithm.name, "w", "z")


def as_in_loop(algorithm: object, channel: LoopChannel) -> control.StateSpace:
    """The user's algorithm as it meets the loop's channel. It is strictly proper."""
    system = discrete_square("the algorithm", algorithm)
    if channel.same_sample:
        system = delayed(Matrices.of(system), 1).system(system.dt, system.name, "w", "z")
    elif system.D.any():
        raise ValueError(
            f"the algorithm must be strictly proper, got D={max(system.D.flat, key=abs):g}: z "
            "cannot depend on the gradient that is taken at z. If it acts on a plant in the sample "
            f"of its measurement, pass {_IN_THE_SAME_SAMPLE} as the channel. A tracker is then "
            "made from the design, or from what `analyze` returns"
        )
    return algorithm_system(system)


def require_timing(own: LoopChannel, other: LoopChannel) -> None:
    """Refuse another channel for an algorithm that acts at once, unless it provides for that."""
    if own.same_sample and not other.same_sample:
        raise ValueError(
            "this algorithm was made with same_sample=True, so it acts in the sample of its "
            f"measurement; give the other plant as {_IN_THE_SAME_SAMPLE} too"
        )

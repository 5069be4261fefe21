"""Accept a design, an analysis or a bare system wherever an algorithm is wanted."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeGuard

import control

from .._base import checks
from .._base.checks import SampleTime
from .._base.conversion import algorithm_system
from .._base.systems import Matrices, System
from .._certificate.certificate import Certificate
from .._certificate.copies import RepetitiveCertificate
from .._certificate.polyphase import Polyphase
from .._channel.loop_channel import Channel
from .._model.plant import InternalModelPlant, PlantLike, as_plant, channel_of
from .._proof.repetitive.queries import as_repetitive
from .loop_response import LoopResponse
from .set_response import SetResponse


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
    """An algorithm in its loop, with whatever is known about it."""

    source: Result | control.StateSpace
    plant: InternalModelPlant
    dt: SampleTime

    @classmethod
    def of(cls, source: Algorithm, plant: PlantLike | None = None) -> "Loop":
        """Without a plant, a result keeps its own, and a bare system meets a static problem."""
        if is_result(source):
            dt = source.plant.dt if _repetitive(source) else source.algorithm.dt
            plant = source.plant if plant is None else plant
        else:
            source = algorithm_system(source)
            dt = source.dt
            plant = InternalModelPlant.from_harmonics([0]) if plant is None else plant
        plant = as_plant(plant)
        return cls(
            source, plant, checks.common_sample_time(**{"the algorithm": dt, "the plant": plant.dt})
        )

    @property
    def result(self) -> Result | None:
        return self.source if is_result(self.source) else None

    @property
    def algorithm(self) -> control.StateSpace:
        """It is dense, so prefer `polyphase` and `name`, which a long period has too."""
        return algorithm_system(self.result.algorithm) if self.result else self.source

    @functools.cached_property
    def polyphase(self) -> Polyphase:
        certificate = _repetitive(self.source)
        return certificate.polyphase if certificate else Polyphase.of(Matrices.of(self.algorithm))

    @property
    def name(self) -> str:
        certificate = _repetitive(self.source)
        return certificate.name if certificate else str(self.algorithm.name)

    def response(self, mu: float, L: float, stable: bool = False) -> LoopResponse:
        """If its lead makes up for the delay, it responds as one copy, but N times as often."""
        (copy, period, lead) = self.polyphase
        channel = channel_of(self.plant)
        if channel.is_pure_delay and channel.delay == lead:
            return LoopResponse(copy, mu, L, period, stable)
        return self.dense_response(mu, L, stable)

    def dense_response(self, mu: float, L: float, stable: bool = False) -> LoopResponse:
        """The response of the whole algorithm, in z itself."""
        channel = channel_of(self.plant)
        result = self.result
        # To check each member of a set takes long, so a certificate is taken at its word.
        if channel.cover and result and self.rate and result.mu <= mu and L <= result.L:
            stable = True
        return response_behind(Matrices.of(self.algorithm), channel, mu, L, stable)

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
    def matrices(self) -> Matrices:
        """The open loop, from the true gradient to z. For a set it is the nominal one."""
        return Matrices.of(self.algorithm).behind(channel_of(self.plant).matrices)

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


def response_behind(
    algorithm: Matrices, channel: Channel, low: float, high: float, stable: bool = False
) -> LoopResponse:
    """The response of an algorithm behind one channel, or over a set of them."""
    if channel.cover:
        return SetResponse(algorithm, channel.cover, low, high, stable)
    return LoopResponse(algorithm.behind(channel.matrices), low, high, stable=stable)


def _repetitive(source: object) -> RepetitiveCertificate | None:
    return as_repetitive(getattr(source, "certificate", None))

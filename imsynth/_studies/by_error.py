"""Studies of designs by error: against their order, or the increments of their command."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import control
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import AntiWindup, Array, Place, Structure
from .._base.conversion import discrete_square
from .._base.progress import working
from .._channel.building import WeightLike
from .._channel.channel import ChannelLike, DelayLike
from .._loop.loop import Algorithm, Loop, is_result
from .._loop.loop_response import Noise
from .._model.plant import InternalModelPlant, PlantLike, channel_of, plant_behind
from .._motion.score import Curvature, Score, expected_move
from .._motion.spectrum import (
    MotionSpectrum,
    as_spectrum,
    in_plants_order,
    motion_of,
    variable_count,
)
from .._plots.curves import Look, effort_plot, order_plot
from .._records.record import Names, Reading
from .._results.design import Design
from .._search.goal import Options, checked_move
from .._synthesis.synthesizer import ConvexSynthesizer, designs_by_error
from .batch import Study, run_batch, sorted_out
from .record_replay import Replay

Mark: TypeAlias = Algorithm | Replay | tuple[float, float]

# The default caps are the free design's move, and that halved so many times.
_HALVINGS = 5


@dataclass(frozen=True, eq=False, repr=False)
class OrderStudy(Study):
    """The result of `order_study`.

    Attributes
    ----------
    designs : tuple of Design
        One for each limit on the order that gave a design, from the lowest.
    failures : dict
        The error message of each limit that gave none.
    """

    failures: dict[int, str]

    @property
    def orders(self) -> Array:
        """The order of each design. It is below its limit if more states would not help."""
        return self._each("order")

    @property
    def errors(self) -> Array:
        """The `expected_error` of each design."""
        return self._each("expected_error")

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the expected error against the order.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        return order_plot(self.orders, self.errors, Look(ax, label, title, style))

    def __repr__(self) -> str:
        pairs = zip(self.orders, self.errors, strict=True)
        errors = ", ".join(f"{error:.3g} at order {order}" for order, error in pairs)
        failed = f"; none at {list(self.failures)}" if self.failures else ""
        return f"<OrderStudy: error {errors}{failed}>"


def order_study(
    synthesizer: ConvexSynthesizer,
    motion: MotionSpectrum | ArrayLike,
    orders: Iterable[int] = (1, 2, 4, 8, 16, 32),
    plant: PlantLike | None = None,
    *,
    curvature: Curvature | None = None,
    noise: float = 0.0,
    rate: float | None = None,
    max_sensitivity: float | None = None,
    max_move: float | None = None,
    structure: Structure = "scalar",
    anti_windup: AntiWindup = "optimizer",
    at: Place | None = None,
    delay: DelayLike = 0,
    channel: ChannelLike | None = None,
    uncertainty: WeightLike | None = None,
    sensor_noise: float = 0.0,
    integrator: bool | Literal["auto"] = "auto",
    time: Names = "auto",
    columns: Names = None,
    screen: bool = True,
    executor: Executor | None = None,
    progress: bool = True,
) -> OrderStudy:
    """Design for the least error at several values of `max_order`.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    motion, plant, curvature, noise, rate, max_sensitivity, delay, channel, uncertainty
        As for `ConvexSynthesizer.minimize_error`.
    max_move, structure, anti_windup, at, sensor_noise, integrator
        The same.
    orders : iterable of int
        The values of `max_order`. For a matrix controller they count all its states, so give
        multiples of its size.
    time, columns, screen
        How to read a record, as for `MotionSpectrum.from_data`.
    executor, progress
        As for `rate_sweep`.

    Returns
    -------
    OrderStudy
        Its errors are those under the spectrum. Score its designs with `tracking_error` on samples
        that they have not seen, where a low order often does as well as a high one.

    See Also
    --------
    effort_study : The error against the RMS change of the command.
    degree_study : The error floor against the degree of the internal model.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, MotionSpectrum, order_study
    >>> tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.002])
    >>> study = order_study(ConvexSynthesizer(1, 10), tone, [1, 3], progress=False)
    >>> bool(study.errors[1] < study.errors[0] / 3)
    True
    """
    limits = sorted({checks.integer("each of orders", order, 1) for order in orders})
    if not limits:
        raise ValueError("orders must hold at least one order")
    with working("fitting the spectrum and the channels", progress):
        spectrum = as_spectrum(motion, Reading(time, columns, screen))
        plant = plant_behind(plant, delay, channel, uncertainty, spectrum.dt)
    design = functools.partial(
        synthesizer.minimize_error,
        *(spectrum, plant, curvature, noise, rate, max_sensitivity),
        sensor_noise=sensor_noise,
        integrator=integrator,
        max_move=max_move,
        at=at,
        structure=structure,
        anti_windup=anti_windup,
    )
    results = run_batch(functools.partial(_of_order, design), limits, executor, progress, "order")
    return OrderStudy(*sorted_out(limits, results))


def _of_order(design: Callable[..., Design], order: int) -> Design:
    return design(max_order=order, progress=False)


@dataclass(frozen=True, eq=False, repr=False)
class EffortStudy(Study):
    """The result of `effort_study`.

    Attributes
    ----------
    designs : tuple of Design
        One for each cap that gave a design, from the tightest.
    caps : tuple of float
        The `max_move` of each.
    failures : dict
        The error message of each cap that gave none.
    """

    caps: tuple[float, ...]
    failures: dict[float, str]
    _measure: Callable[[Algorithm], tuple[float, float]] = field(repr=False)

    @property
    def moves(self) -> Array:
        """The `expected_move` of each design."""
        return self._each("expected_move")

    @property
    def errors(self) -> Array:
        """The `expected_error` of each design."""
        return self._each("expected_error")

    def plot(
        self,
        others: Mapping[str, Mark] | None = None,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the expected error against the move, the RMS change of the command in one step.

        Parameters
        ----------
        others : dict, optional
            Other controllers to mark, by name. A design or a linear system, in positive feedback,
            is scored as the study's own designs are. A `Replay`, or a pair (move, error), is marked
            as it is.
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        if not isinstance(others, Mapping | None):
            raise TypeError(f"others must be a dict from names to controllers, got {others!r:.60}")
        marks = {name: self._point(other) for name, other in (others or {}).items()}
        look = Look(ax, label or ("designs" if marks else None), title, style)
        return effort_plot(self.moves, self.errors, marks, look)

    def _point(self, other: Mark) -> tuple[float, float]:
        if isinstance(other, Replay):
            return other.move, other.error
        if isinstance(other, tuple | list):
            if len(other) != 2:
                raise ValueError(f"a mark must be a pair (move, error), got {other!r:.60}")
            return checks.positive("a move", other[0]), checks.not_negative("an error", other[1])
        return self._measure(other)

    def __repr__(self) -> str:
        pairs = zip(self.moves, self.errors, strict=True)
        errors = ", ".join(f"{error:.3g} at the move {move:.3g}" for move, error in pairs)
        failed = f"; none at {list(self.failures)}" if self.failures else ""
        return f"<EffortStudy: error {errors}{failed}>"


@dataclass(frozen=True)
class _Measure:
    """The move and the error of any controller, in the problem of a study."""

    spectrum: MotionSpectrum
    plant: InternalModelPlant
    options: Options
    curvatures: tuple[float, float]

    def __call__(self, other: Algorithm) -> tuple[float, float]:
        channel = channel_of(self.plant)
        if is_result(other):
            loop = Loop.of(other, self.plant)
        else:
            # Unlike a design, a plain controller may have feedthrough.
            system = discrete_square("a controller to mark, unless it is a Replay,", other)
            if system.D.any() and any(channel.as_given(each).D.any() for each in channel.members):
                raise ValueError("a controller with feedthrough needs a channel that has none")
            dt = checks.common_sample_time(
                **{"the controller": system.dt, "the study": self.plant.dt}
            )
            loop = Loop(channel.signals.closing("the controller", system), self.plant, dt)
        noise = self.options.noise.around(channel, *self.curvatures)
        size = loop.size
        if self.options.structure == "matrix":
            size = variable_count(self.spectrum, channel.channels.size)
        score = Score(loop, None, None, self.curvatures, noise, self.spectrum.dt, size)
        spectrum = in_plants_order(self.spectrum, loop.sides(noise.at))
        motion = motion_of(spectrum, self.options.may_drift(channel), size > 1)
        if not score.is_finite(motion):
            return math.inf, math.inf
        return expected_move(score.response, motion, noise), score.expected(motion)


def effort_study(
    synthesizer: ConvexSynthesizer,
    motion: MotionSpectrum | ArrayLike,
    moves: Iterable[float] | None = None,
    plant: PlantLike | None = None,
    *,
    channel: ChannelLike | None = None,
    sensor_noise: float = 0.0,
    at: Place | None = None,
    curvature: Curvature | None = None,
    noise: float = 0.0,
    rate: float | None = None,
    max_sensitivity: float | None = None,
    max_order: int | None = None,
    structure: Structure = "scalar",
    anti_windup: AntiWindup = "optimizer",
    delay: DelayLike = 0,
    uncertainty: WeightLike | None = None,
    integrator: bool | Literal["auto"] = "auto",
    time: Names = "auto",
    columns: Names = None,
    screen: bool = True,
    progress: bool = True,
) -> EffortStudy:
    """Design for the least error at several values of `max_move`. Each starts from the last.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    motion, plant, channel, sensor_noise, at, curvature, noise, rate, max_sensitivity, max_order
        As for `ConvexSynthesizer.minimize_error`.
    structure, anti_windup, delay, uncertainty, integrator, time, columns, screen, progress
        The same.
    moves : iterable of float, optional
        The caps on the move, which is the RMS change of a variable in one step. By default they are
        the move of the design with no cap, and that halved five times.

    Returns
    -------
    EffortStudy
        The designs, with their errors and moves under the spectrum. Pick one where the curve
        flattens, and check it with `replay`.

    See Also
    --------
    order_study : The error against the order of the controller.
    noise_tradeoff : The rate against the noise gain.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, MotionSpectrum, effort_study
    >>> tone = MotionSpectrum.from_tones([0.3], amplitudes=[1], widths=[0.02])
    >>> study = effort_study(ConvexSynthesizer(1, 2), tone, [0.1, 0.2], progress=False)
    >>> study.moves.round(2)
    array([0.1, 0.2])
    """
    mu = synthesizer.mu
    options = Options(
        curvature, Noise.of(noise, sensor_noise, at), rate, max_sensitivity, max_order, integrator
    )
    options = options._replace(structure=structure, anti_windup=anti_windup)
    options = options.checked(mu, synthesizer.L)
    caps = None
    if moves is not None:
        if not isinstance(moves, Iterable):
            raise TypeError(f"moves must be a list of caps, got {moves!r:.60}")
        caps = sorted({checked_move("each of moves", move) for move in moves})
        if not caps:
            raise ValueError("moves must hold at least one cap")
    with working("the design with no cap", progress):
        spectrum = as_spectrum(motion, Reading(time, columns, screen))
        plant = plant_behind(plant, delay, channel, uncertainty, spectrum.dt)
        # Any finite cap has the motion checked for one.
        design_under = designs_by_error(
            synthesizer, spectrum, Reading(), plant, options._replace(max_move=1.0)
        )
        free = design_under(math.inf)
    if caps is None:
        assert free.expected_move is not None
        caps = [free.expected_move / 2**halvings for halvings in range(_HALVINGS, -1, -1)]
    designs, failed = sorted_out(caps, run_batch(design_under, caps, None, progress, "move"))
    kept = tuple(cap for cap in caps if cap not in failed)
    assert free.error_curvatures
    measure = _Measure(spectrum, free.plant, options, free.error_curvatures)
    return EffortStudy(designs, kept, failed, measure)

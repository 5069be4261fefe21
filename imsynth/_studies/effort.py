"""The error of a design against the move of its command."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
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
from .._plots.curves import Look, effort_plot
from .._records.record import Names, Reading
from .._search.goal import Options, checked_move
from .._synthesis.synthesizer import ConvexSynthesizer, designs_by_error
from .batch import Study, run_batch, sorted_out
from .record_replay import Replay

Mark: TypeAlias = Algorithm | Replay | tuple[float, float]

# The default caps are the free design's move, and that halved so many times.
_HALVINGS = 5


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

"""Studies of designs by rate: against a parameter, the noise gain, or the error floor."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike, FrequencyAxis
from .._base.checks import Array, SampleTime, Unit, Variation
from .._base.progress import watched, working
from .._certificate.statement import format_rate
from .._model.exosystem import ExosystemModel
from .._model.multiplier import ZamesFalbMultiplier, warn_if_narrow
from .._model.plant import InternalModelPlant, PlantLike, as_plant, at_degree, channel_of, in_loop
from .._plots.curves import Look, degree_plot, sweep_plot, tradeoff_plot
from .._proof.rates import slowed
from .._results.design import Design
from .._synthesis.frontier import Frontier
from .._synthesis.solvers import resolve_solver
from .._synthesis.synthesizer import ConvexSynthesizer, on_frontier
from .batch import Study, caught, run_batch, sorted_out
from .drivers import Trajectory
from .simulation import Gradient, TrackingResponse, tracking_response

Parameter = Literal["frequency", "kappa", "degree", "length", "delay"]
Problem = tuple[ConvexSynthesizer, InternalModelPlant]


class _SweepPoint(NamedTuple):
    """What a worker sends back: far less than a design."""

    rate: float
    lower_bound: float
    order: float
    variation: Variation | None
    lags: tuple[int, ...]
    period: int | None


@dataclass(frozen=True, eq=False, repr=False)
class RateSweep:
    """The result of `rate_sweep`. A point that failed is NaN in every array.

    Attributes
    ----------
    parameter : str
        The name of what was swept.
    values, rates, lower_bounds, orders : ndarray
        Each rate is that of a verified design.
    variations : tuple
        The class that each rate covers, or None.
    failures : dict
        The error message of each failed point, by its value.
    """

    parameter: Parameter
    values: Array
    rates: Array
    lower_bounds: Array
    orders: Array
    variations: tuple[Variation | None, ...]
    failures: dict[float, str]

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = "certified rate",
        title: str | None = None,
        lower_bound: bool = True,
        unit: Unit = "rad/sample",
        dt: SampleTime = True,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the rate against the swept parameter.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        lower_bound : bool
            Whether to draw `lower_bounds` too, as a dashed line.
        unit : {"rad/sample", "rad/s", "Hz"}
            That of the axis, for a sweep over the frequency.
        dt : float or True
            The sample time in seconds, which the last two units need.
        """
        bounds = self.lower_bounds if lower_bound else None
        axis = FrequencyAxis.of(unit, [dt])
        look = Look(ax, label, title, style)
        return sweep_plot(self.parameter, self.values, self.rates, bounds, axis, look)

    def __repr__(self) -> str:
        solved = self.rates[np.isfinite(self.rates)]
        span = f", rates {solved.min():.6g} to {solved.max():.6g}" if len(solved) else ""
        return (
            f"<RateSweep over {self.parameter}: {len(self.values)} points{span}, "
            f"{len(self.values) - len(solved)} failed>"
        )


def rate_sweep(
    synthesizer: ConvexSynthesizer,
    parameter: Parameter,
    values: ArrayLike,
    plant: PlantLike | Callable[[float], PlantLike] | Callable[[int], PlantLike] | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
) -> RateSweep:
    """Design at each value of one parameter.

    A point that fails is recorded, and the rest go on. If all fail, the first error is raised.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        Everything that is not swept.
    parameter : {"frequency", "kappa", "degree", "length", "delay"}
        A frequency, in rad/sample, replaces the exosystem with one tone, at the plant's degree
        or else degree 1. A kappa sets L, and a length sets the multiplier. A range of delays keeps
        its width, and starts at the value.
    values : array_like
        The values of that parameter. Each gets one design.
    plant : InternalModelPlant, ExosystemModel or callable, optional
        By default, a static problem. A callable gives the plant for each value.
    executor : concurrent.futures.Executor, optional
        Where to run the designs, such as a process pool or a Dask client's executor.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    RateSweep
        The certified rate and the order at each value. They are NaN where a design failed.

    See Also
    --------
    noise_tradeoff : The rate against the noise gain.
    degree_study : The error floor against the degree of the internal model.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, rate_sweep
    >>> sweep = rate_sweep(ConvexSynthesizer(1, 10), "kappa", [4, 100], progress=False)
    >>> sweep.rates.round(4)
    array([0.5, 0.9])
    """
    if not isinstance(synthesizer, ConvexSynthesizer):
        raise TypeError(f"synthesizer must be a ConvexSynthesizer, got {synthesizer!r:.60}")
    checks.choice("parameter", parameter, get_args(Parameter))
    resolve_solver(synthesizer.solver)
    grid = np.array(checks.real_array("values", values, finite=False), ndmin=1)
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"values must be a non-empty list of numbers, got shape {grid.shape}")
    listed = [int(value) if value.is_integer() else value for value in grid.tolist()]
    build = functools.partial(_problem, synthesizer, parameter, plant)
    results = run_batch(_solve, [caught(build, v) for v in listed], executor, progress, parameter)
    _, failed = sorted_out(listed, results)
    blank = _SweepPoint(np.nan, np.nan, np.nan, None, (), None)
    points = [blank if isinstance(result, Exception) else result for result in results]
    if narrow := [point for point in points if point.variation == "translation"]:
        warn_if_narrow(synthesizer.variation, narrow[0].lags, narrow[0].period)
    rates, bounds, orders = np.array([(p.rate, p.lower_bound, p.order) for p in points]).T
    variations = tuple(point.variation for point in points)
    return RateSweep(parameter, grid, rates, bounds, orders, variations, failed)


def _problem(
    synthesizer: ConvexSynthesizer, parameter: Parameter, plant: Any, value: Any
) -> Problem:
    synthesizer = copy.copy(synthesizer)
    if parameter == "kappa":
        synthesizer.L = checks.curvatures(synthesizer.mu, synthesizer.mu * value)[1]
    elif parameter == "length":
        synthesizer.multiplier = ZamesFalbMultiplier(value)
    if callable(plant) and not isinstance(plant, control.InputOutputSystem):
        return synthesizer, as_plant(plant(value))
    if plant is None:
        plant = ExosystemModel.polynomial(0)
    if parameter == "degree":
        return synthesizer, at_degree(plant, value)
    if parameter == "frequency":
        degree = getattr(plant, "degree", None)
        plant = at_degree(plant, 0)
        tone = ExosystemModel.from_frequencies([value], dt=plant.dt)
        degree = 1 if degree is None else degree
        return synthesizer, at_degree(plant, degree, tone)
    plant = as_plant(plant)
    if parameter == "delay":
        plant = in_loop(plant, channel_of(plant).with_delay(value), plant.dt)
    return synthesizer, plant


def _solve(problem: Problem) -> _SweepPoint:
    synthesizer, plant = problem
    with working("a point", shown=False):
        design = on_frontier(synthesizer, plant, Frontier.optimal)
    guarantee = design.variation, design.multiplier.lags, design.certificate.period
    return _SweepPoint(design.rate, design.lower_bound, design.order, *guarantee)


@dataclass(frozen=True, eq=False, repr=False)
class NoiseTradeoff(Study):
    """The result of `noise_tradeoff`.

    Attributes
    ----------
    designs : tuple of Design
        Verified designs, from the fastest on.
    """

    @property
    def rates(self) -> Array:
        """The rate of each design."""
        return self._each("rate")

    @property
    def noise_gains(self) -> Array:
        """The noise gain of each design."""
        return self._each("noise_gain")

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the rate against the noise gain.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        return tradeoff_plot(self.noise_gains, self.rates, Look(ax, label, title, style))

    def __repr__(self) -> str:
        first, last = self.designs[0], self.designs[-1]
        return (
            f"<NoiseTradeoff of {len(self.designs)} designs: gain {first.noise_gain:.3g} at rate "
            f"{format_rate(first.rate)} to {last.noise_gain:.3g} at {format_rate(last.rate)}>"
        )


@watched("noise trade-off")
def noise_tradeoff(
    synthesizer: ConvexSynthesizer, plant: PlantLike, points: int = 16, *, progress: bool = True
) -> NoiseTradeoff:
    """Design at rates from the best to one that takes ten times as many steps.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    plant : InternalModelPlant or ExosystemModel
        As for `ConvexSynthesizer.synthesize`.
    points : int
        The number of designs, from 2 to 1,000. Their rates lie closest together near the best,
        where the noise gain falls most steeply.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    NoiseTradeoff
        The designs, from the fastest to the quietest.

    See Also
    --------
    ConvexSynthesizer.synthesize : One such design, for a given `rate` or `max_noise_gain`.
    rate_sweep : The best rate against one parameter of the problem.
    effort_study : The error against the RMS change of the command.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, ExosystemModel, noise_tradeoff
    >>> curve = noise_tradeoff(ConvexSynthesizer(1, 10), ExosystemModel.from_period(4), 3)
    >>> bool(curve.noise_gains[0] > 2 * curve.noise_gains[-1])
    True
    """
    points = checks.integer("points", points, 2, 1000)
    # The gain falls most steeply just behind the fastest design, so the points crowd there.
    steps = np.log(10) * np.linspace(0, 1, points)[1:] ** 2

    def designs(frontier: Frontier) -> tuple[Design, ...]:
        fastest = frontier.optimal()
        warn_if_narrow(synthesizer.variation, fastest.multiplier.lags, fastest.certificate.period)
        return fastest, *(frontier.quietest(slowed(fastest.rate, step)) for step in steps)

    return NoiseTradeoff(on_frontier(synthesizer, plant, designs))


@dataclass(frozen=True, eq=False, repr=False)
class DegreeStudy(Study):
    """The result of `degree_study`, for the degrees that gave a design and a run.

    Attributes
    ----------
    designs : tuple of Design
        One for each of those degrees, in the order given.
    responses : tuple of TrackingResponse
        The run of each design.
    failures : dict
        The error message of each degree that failed.
    """

    responses: tuple[TrackingResponse, ...]
    failures: dict[int, str]

    @property
    def degrees(self) -> Array:
        """The degree of each design."""
        return self._each("plant.degree")

    @property
    def rates(self) -> Array:
        """The rate of each design."""
        return self._each("rate")

    @property
    def floors(self) -> Array:
        """The peak error in the last fifth of each run, or with no optimizer the peak gradient."""
        return np.array([values[4 * len(values) // 5 :].max() for values in self._series])

    @property
    def steps_to_settle(self) -> Array:
        """The step from which each run stays below twice its floor, or 1e-12 of its peak."""
        limits = (
            max(2 * floor, 1e-12 * v.max())
            for v, floor in zip(self._series, self.floors, strict=True)
        )
        above = (np.flatnonzero(v > limit) for v, limit in zip(self._series, limits, strict=True))
        return np.array([steps.max(initial=-1) + 1 for steps in above])

    @property
    def _series(self) -> list[Array]:
        return [r.gradient_norms if r.errors is None else r.errors for r in self.responses]

    def plot(
        self,
        *,
        ax: AxesLike | None = None,
        label: str | None = "by degree",
        title: str | None = None,
        **style: object,
    ) -> control.ControlPlot:
        """Plot the floor against the steps to settle.

        Parameters
        ----------
        ax, label, title, **style
            The matplotlib axes to draw on, the label, the title, and properties of the line.
        """
        quantity = "gradient norm" if self.responses[0].errors is None else "error"
        look = Look(ax, label, title, style)
        return degree_plot(self.degrees, self.steps_to_settle, self.floors, quantity, look)

    def __repr__(self) -> str:
        rows = [
            f"{d.plant.degree:>6}  {d.order:>5}  {format_rate(d.rate):<10}  {n:>15}  {floor:.1e}"
            for d, n, floor in zip(self.designs, self.steps_to_settle, self.floors, strict=True)
        ]
        failed = [f"{degree:>6}  {message}" for degree, message in self.failures.items()]
        return "\n".join(["degree  order  rate        steps to settle  floor", *rows, *failed])


def degree_study(
    synthesizer: ConvexSynthesizer,
    exosystem: PlantLike,
    gradient: Gradient,
    z0: ArrayLike,
    degrees: Iterable[int] = range(6),
    *,
    steps: int | None = None,
    optimizer: Trajectory | None = None,
    progress: bool = True,
) -> DegreeStudy:
    """Run your gradient at several degrees, to weigh the steps to settle against the floor.

    Parameters
    ----------
    synthesizer : ConvexSynthesizer
        The curvatures and the other settings that all the designs share.
    exosystem : ExosystemModel or InternalModelPlant
        How the objective moves. A plant's delay and channel are kept.
    gradient, z0, optimizer
        As for `tracking_response`.
    degrees : iterable of int
        The values of `degree` to try; see `InternalModelPlant`.
    steps : int, optional
        The length of each run. By default it is 20 times the design's `steps_per_decade`, but at
        least 500 and at most 200,000.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DegreeStudy
        A design and a run for each degree, with the error that remains and the steps to reach it.

    See Also
    --------
    rate_sweep : The best rate against one parameter of the problem.
    order_study : The error against the order of the controller.

    Examples
    --------
    >>> import numpy as np
    >>> from imsynth import ConvexSynthesizer, ExosystemModel, degree_study
    >>> tone = ExosystemModel.from_frequencies([0.1])
    >>> gradient = lambda z, k: z + np.tanh(z) - np.cos(0.1 * k)
    >>> study = degree_study(ConvexSynthesizer(1, 2), tone, gradient, 0.0, [1, 5], progress=False)
    >>> bool(study.floors[1] < study.floors[0] / 100)
    True
    """
    degrees = [checks.integer("degree", degree, limit=checks.MAX_DEGREE) for degree in degrees]
    if not degrees:
        raise ValueError("degrees must list at least one degree")
    resolve_solver(synthesizer.solver)

    def run(plant: InternalModelPlant) -> tuple[Design, TrackingResponse]:
        design = synthesizer.synthesize(plant)
        length = steps or min(200_000, max(500, round(20 * design.steps_per_decade)))
        return design, tracking_response(design, gradient, z0, length, optimizer)

    plants = [caught(at_degree, exosystem, degree) for degree in degrees]
    done, failed = sorted_out(degrees, run_batch(run, plants, None, progress, "degree"))
    designs, responses = zip(*done, strict=True)
    return DegreeStudy(designs, responses, failed)

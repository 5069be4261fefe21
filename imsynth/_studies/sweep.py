"""The best rate as one parameter of the problem changes."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike, FrequencyAxis
from .._base.checks import Array, SampleTime, Unit, Variation
from .._base.progress import working
from .._model.exosystem import ExosystemModel
from .._model.multiplier import ZamesFalbMultiplier, warn_if_narrow
from .._model.plant import InternalModelPlant, PlantLike, as_plant, at_degree, channel_of, in_loop
from .._plots.curves import Look, sweep_plot
from .._synthesis.frontier import Frontier
from .._synthesis.solvers import resolve_solver
from .._synthesis.synthesizer import ConvexSynthesizer, on_frontier
from .batch import caught, run_batch, sorted_out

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

"""The error floor against the degree of the internal model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import control
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.canvas import AxesLike
from .._base.checks import Array
from .._certificate.statement import format_rate
from .._model.plant import InternalModelPlant, PlantLike, at_degree
from .._plots.curves import Look, degree_plot
from .._results.design import Design
from .._synthesis.solvers import resolve_solver
from .._synthesis.synthesizer import ConvexSynthesizer
from .._tracking.driver import Trajectory
from .batch import Study, caught, run_batch, sorted_out
from .simulation import Gradient, TrackingResponse, tracking_response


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

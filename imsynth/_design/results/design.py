"""The result of a synthesis."""

import functools
import os
from dataclasses import dataclass
from typing import Literal

import control
from numpy.typing import ArrayLike

from ..._base.choices import Formulation, Precision, Solver, Variation
from ..._base.pickling import reduced
from ..._base.progress import watched
from ..._certificate.certificate import Certificate, open_loop_of
from ..._io.design_fields import DesignFields
from ..._io.design_file import read_design, write_design
from ..._io.matlab import export_mat
from ..._loop.controller import controller_of
from ..._loop.lift import lift
from ..._loop.loop import Loop
from ..._loop.loop_response import LoopResponse
from ..._loop.margins import Margins, margins_of
from ..._loop.step import StepInfo, step_info
from ..._model.constraint import Constraint
from ..._model.known_rates import quadratic_rate
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import InternalModelPlant
from ..._proof.claim import multiplier_of
from ..._tracking.tracker import Tracker
from . import tables, wording
from .export import ExportReport, export_c
from .real_use import real_use_rows, response_for


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """An algorithm with its certified rate.

    The algorithm runs in positive feedback: z = G w, where w is the gradient at z.

    Attributes
    ----------
    certificate : Certificate
        The proof, on the very matrices of `algorithm`.
    plant : InternalModelPlant
    solver : str
        The solver that was selected. A problem with a closed form never calls it.
    formulation : str
    expected_error : float or None
        The RMS error under the spectrum that `minimize_error` was given, at the worst of the
        curvatures that counted. None for a design by rate.
    error_curvatures : tuple of float or None
        The least and the greatest of those curvatures.
    notes : tuple of str
        Whether a default gave way, and whether a simpler design stands in for a search that failed.

    Examples
    --------
    >>> from imsynth import ConvexSynthesizer, ExosystemModel
    >>> design = ConvexSynthesizer(1, 10).synthesize(ExosystemModel.from_period(6))
    >>> design
    <Design of order 12 and rate 0.938616 for mu=1, L=10, variation='general'>
    >>> round(design.steps_per_decade), round(design.lower_bound, 4)
    (36, 0.8966)
    """

    certificate: Certificate
    plant: InternalModelPlant
    solver: Solver
    formulation: Formulation
    expected_error: float | None = None
    error_curvatures: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()

    @property
    def algorithm(self) -> control.StateSpace:
        """G, the system to run, from the gradient ``w`` as it arrives to the iterate ``z``.

        For a long period it is built on first use, and above the period 1,500 it is refused.
        """
        return self.certificate.algorithm

    @functools.cached_property
    def controller(self) -> control.StateSpace:
        """K, from ``y`` to ``u``, such that ``algorithm`` is ``controller * plant.H``."""
        return controller_of(self.algorithm, self.plant.harmonics)

    @property
    def open_loop(self) -> control.StateSpace:
        """The algorithm in series with its delay and channel, from the true gradient to ``z``."""
        return open_loop_of(self.certificate).system(self.plant.dt, "open_loop", "w", "z")

    @property
    def rate(self) -> float:
        """The certified rate. The error is at most a constant times ``rate**k``."""
        return self.certificate.rate

    @property
    def mu(self) -> float:
        """The least curvature covered."""
        return self.certificate.mu

    @property
    def L(self) -> float:
        """The greatest curvature covered."""
        return self.certificate.L

    @property
    def variation(self) -> Variation:
        """The class of objectives that the rate covers."""
        return self.certificate.variation

    @property
    def multiplier(self) -> ZamesFalbMultiplier:
        """The multiplier of the certificate, with its coefficients."""
        return multiplier_of(self.certificate)

    @property
    def order(self) -> int:
        """The algorithm's number of states for each decision variable."""
        return Loop.of(self).polyphase.order

    @property
    def steps_per_decade(self) -> float:
        """The number of steps in which the bound on the error falls tenfold."""
        return wording.steps_per_decade(self.rate)

    @property
    def lower_bound(self) -> float:
        """The rate that no algorithm with this internal model beats, even on quadratics."""
        return quadratic_rate(self.L / self.mu, self.plant.order)

    @functools.cached_property
    def _response(self) -> LoopResponse:
        return response_for(self)

    @property
    def noise_gain(self) -> float:
        """The H2 gain from white noise on the gradient to z, at the worst constant curvature."""
        return self._response.noise_gain

    @property
    def peak_sensitivity(self) -> float:
        """The most by which motion at any one frequency is amplified, at any constant curvature."""
        return self._response.peak.size

    @functools.cached_property
    def margins(self) -> Margins:
        """The gain, phase, delay and disk margins, at the worst constant curvature."""
        return margins_of(self._response)

    @functools.cached_property
    def _step(self) -> StepInfo:
        return step_info(self._response)

    @property
    def overshoot(self) -> float:
        """How far z passes a step of the optimizer, as a share of it, at the worst curvature."""
        return self._step.overshoot

    @property
    def settling_steps(self) -> float:
        """The steps after which the error stays within 2% of that step; infinite if it does not."""
        return self._step.settling

    def tracker(self, z0: ArrayLike, constraint: Constraint | None = None) -> Tracker:
        """Return the algorithm in online form, at rest on `z0`; see `Tracker`.

        Returns
        -------
        Tracker
        """
        return Tracker(self, z0, constraint)

    def lift(self, dimension: int, **names: str) -> control.StateSpace:
        """Return the algorithm for `dimension` variables; see `imsynth.lift`.

        Returns
        -------
        StateSpace
            It has one input and one output for each variable.
        """
        return lift(self, dimension, **names)

    @watched("saving")
    def save(self, path: str | os.PathLike[str], *, progress: bool = True) -> None:
        """Write the design as JSON, for `imsynth.load`. A failed write keeps the old file."""
        write_design(fields_of(self), path)

    @watched("exporting")
    def export_mat(self, path: str | os.PathLike[str], *, progress: bool = True) -> None:
        """Write the matrices, the rate and the certificate to a MATLAB .mat file."""
        export_mat(self.certificate, self.plant, self.controller, path)

    @watched("exporting")
    def export_c(
        self,
        folder: str | os.PathLike[str],
        name: str = "servo",
        size: int = 1,
        dtype: Precision = "float32",
        constraint: Constraint | Literal["prox"] | None = None,
        *,
        progress: bool = True,
    ) -> ExportReport:
        """Write the design as C99: a header, a source file and a self-test.

        The coefficients are rounded and then certified again. Rounding in the arithmetic itself is
        tested, not proved. The three files are written together or not at all.

        Parameters
        ----------
        folder : path
            It is made if it does not exist.
        name : str
            A C identifier. It names the files, and starts every name in them.
        size : int
            The number of variables.
        dtype : {"float32", "float64"}
        constraint : pair, scipy.optimize.Bounds, "prox" or a prox, optional
            Bounds are built in, and can be changed at run time. For a prox, the C code calls a
            function that you supply. The certificate must cover a constraint, as for `Tracker`.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        Returns
        -------
        ExportReport

        Raises
        ------
        InfeasibleError
            If the precision does not suffice for this design.
        """
        return export_c(self, folder, name, size, dtype, constraint, self.notes)

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self)

    @watched("summary")
    def _rows(self) -> list[tuple[str, str]]:
        by_error = self.expected_error is not None
        return [
            *wording.error_rows(self.expected_error, self.error_curvatures, self.plant),
            ("rate", wording.format_rate(self.rate)),
            ("lower bound", wording.format_rate(self.lower_bound)),
            ("steps per decade", f"{self.steps_per_decade:.1f}"),
            ("order", str(self.order)),
            *wording.problem_rows(self.mu, self.L, self.plant),
            ("guarantee", f"{self.variation}: {wording.coverage(self.certificate)}"),
            *wording.set_rows(self.certificate),
            ("tracking", wording.exactness(self.plant)),
            *real_use_rows(self, self._response, self.margins, self._step),
            ("multiplier lags", ", ".join(map(str, self.multiplier.lags)) or "none"),
            (
                "solver",
                "none needed (least error)"
                if by_error
                else f"{self.solver} ({self.formulation} formulation)",
            ),
            *(("note", note) for note in self.notes),
        ]

    def __str__(self) -> str:
        return tables.text("Certified tracking design", self._rows())

    def _repr_html_(self) -> str:
        return tables.html(f"Certified tracking design {Loop.of(self).name}", self._rows())

    def __repr__(self) -> str:
        return (
            f"<Design of order {self.order} and rate {wording.format_rate(self.rate)} for "
            f"mu={self.mu:g}, L={self.L:g}, variation={self.variation!r}>"
        )


@watched("loading")
def load(path: str | os.PathLike[str], *, progress: bool = True) -> Design:
    """Read a design written by `Design.save`, and check its certificate again.

    Returns
    -------
    Design

    Raises
    ------
    FileFormatError
        If the file is truncated, altered, too large, from a newer release or not a design.
    """
    return Design(*read_design(path))


def fields_of(design: Design) -> DesignFields:
    """A design as the file formats take it."""
    return DesignFields(
        design.certificate,
        design.plant,
        design.solver,
        design.formulation,
        design.expected_error,
        design.error_curvatures,
        design.notes,
    )

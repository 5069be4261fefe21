"""The result of a synthesis."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass

import control

from .._base import summaries
from .._base.checks import Formulation, Solver, Variation
from .._base.progress import watched
from .._certificate.certificate import Certificate, open_loop_of
from .._io.design_fields import DesignFields
from .._io.design_file import export_mat, read_design, write_design
from .._loop.loop import Loop, as_wired
from .._loop.other_forms import controller_of, lift
from .._model.multiplier import ZamesFalbMultiplier, quadratic_rate
from .._model.plant import InternalModelPlant, channel_of
from .._proof.prover import multiplier_of
from . import wording
from .result import ResultBase

_TAKES_OVER = "design.descent runs in its place, which is gradient descent for the same request"


@dataclass(frozen=True, eq=False, repr=False)
class Design(ResultBase):
    """An algorithm with its certified rate.

    The algorithm runs in positive feedback: z = G w, where w is the gradient at z.

    Attributes
    ----------
    certificate : Certificate
        The proof, on the very matrices of `algorithm`. With ``same_sample=True`` it holds the same
        loop with the step moved: its algorithm is a step later, and its channel a step sooner.
    plant : InternalModelPlant
        The internal model, and the delay and the channel, that it was designed for.
    solver : str
        The solver that was selected, whether or not it was needed.
    formulation : str
        The formulation that was selected, "pick" or "kyp"; see `ConvexSynthesizer`.
    expected_error : float or None
        The RMS error under the spectrum that `minimize_error` was given, at the worst of the
        curvatures that counted. None for a design by rate.
    error_curvatures : tuple of float or None
        The least and the greatest of those curvatures.
    notes : tuple of str
        Whether a default was changed, and whether the search fell back on a simpler design.
    route : str
        The method that produced it. It is empty for a file from release 0.3.0 or earlier.
    expected_move : float or None
        The RMS change of a variable in one step, under the same spectrum and noise, at the worst
        curvature and member. It is infinite if the motion's own change is unbounded. None for a
        design by rate, and for a file from release 0.3.0 or earlier.
    solver_called : bool or None
        Whether the search called `solver`. None for a file from release 0.4.0 or earlier.
    descent : Design or None
        For a momentum method from ``rate=`` or ``max_noise_gain=``, the gradient descent that
        meets the same request, if there is one. It runs in this design's place under a constraint.

    See Also
    --------
    ConvexSynthesizer.synthesize : Design for the best rate.
    ConvexSynthesizer.minimize_error : Design for the least RMS error.
    load : Read a design that was saved.
    Analysis : The same figures for an algorithm that you bring.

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
    route: str = ""
    expected_move: float | None = None
    solver_called: bool | None = None
    descent: Design | None = None

    @functools.cached_property
    def algorithm(self) -> control.StateSpace:
        """G, the system to run, from the gradient ``w`` as it arrives to the iterate ``z``.

        Behind a `Channel` with ``same_sample=True`` it has feedthrough. For a long period it is
        built on first use, and above the period 1,500 it is refused.
        """
        return as_wired(self.certificate.algorithm, channel_of(self.plant))

    @functools.cached_property
    def controller(self) -> control.StateSpace:
        """K, from ``y`` to ``u``, such that ``algorithm`` is ``controller * plant.H``."""
        Loop.of(self).require_scalar("controller", "its `algorithm` is the whole controller")
        # The step that an algorithm gains with same_sample is in H, if there is an internal model.
        algorithm = self.certificate.algorithm if self.plant.order else self.algorithm
        return controller_of(algorithm, self.plant.harmonics)

    @property
    def open_loop(self) -> control.StateSpace:
        """The algorithm in series with its delay and channel, from the true gradient to ``z``.

        It is for positive feedback. `loop_gain` has python-control's sign.
        """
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
        """The algorithm's number of states for each variable; for a matrix one, in all."""
        return Loop.of(self).polyphase.order

    @property
    def steps_per_decade(self) -> float:
        """The number of steps in which the bound on the error falls tenfold."""
        return wording.steps_per_decade(self.rate)

    @property
    def lower_bound(self) -> float:
        """The rate that no algorithm with this internal model beats, even on quadratics."""
        return quadratic_rate(self.L / self.mu, self.plant.order) if self.plant.order else 0.0

    def lift(self, dimension: int, **names: str) -> control.StateSpace:
        """Return the algorithm for several variables, with an input and an output for each.

        Parameters
        ----------
        dimension : int
            The number of variables.
        **names : str
            ``inputs``, ``outputs`` and ``name``, as for `imsynth.lift`.

        See Also
        --------
        imsynth.lift : The same for any system, with the order of its states.
        """
        return lift(self, dimension, **names)

    @watched("saving")
    def save(self, path: str | os.PathLike[str], *, progress: bool = True) -> None:
        """Write the design and its certificate as JSON. A failed write keeps the old file.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        See Also
        --------
        load : Read the file back.
        Design.export_mat : Write the matrices for MATLAB.
        Design.export_c : Write the algorithm as C.
        """
        write_design(fields_of(self), path)

    @watched("exporting")
    def export_mat(self, path: str | os.PathLike[str], *, progress: bool = True) -> None:
        """Write the matrices, the rate and the certificate to a MATLAB .mat file.

        In MATLAB, ``ss(A, B, C, D, Ts)`` is then the algorithm.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        See Also
        --------
        Design.save : Write a file that `load` can read back.
        """
        controller = self.controller if Loop.of(self).size == 1 else None
        export_mat(self.algorithm, self.certificate, self.plant, controller, path)

    @watched("summary")
    def _table(self) -> tuple[str, summaries.Rows]:
        loop = Loop.of(self)
        name = loop.name
        is_by_rate = self.expected_error is None
        has_bound = is_by_rate and bool(self.plant.order) and loop.size == 1
        # An older file does not say, but the paper's LMIs always take a solver.
        has_solver = is_by_rate and bool(self.solver_called or self.formulation == "kyp")
        lags = ", ".join(map(str, self.multiplier.lags))
        rows = [
            *wording.error_rows(self.expected_error, self.error_curvatures, self.plant),
            *wording.move_rows(self.expected_move),
            (
                "order",
                f"{self.order}" + f", in a {loop.size} by {loop.size} matrix" * (loop.size > 1),
            ),
            *wording.problem_rows(self.mu, self.L, self.plant, loop),
            *wording.weighing_rows(loop, is_by_error=True),
            *wording.guarantee_rows(self.certificate, self.plant),
            *[("under a constraint", _TAKES_OVER)] * bool(self.descent),
            *self._real_use_rows(),
            *[("lower bound", wording.format_rate(self.lower_bound))] * has_bound,
            *[("multiplier lags", lags)] * bool(lags),
            *[("route", self.route)] * bool(self.route),
            *[("solver", f"{self.solver} ({self.formulation} formulation)")] * has_solver,
            *(("note", note) for note in self.notes),
        ]
        first = wording.FIRST_BY_RATE if is_by_rate else wording.FIRST_BY_ERROR
        return "Certified tracking design" + f" {name}" * (name != "G"), summaries.leading(
            first, rows
        )

    def __repr__(self) -> str:
        size = Loop.of(self).size
        return (
            f"<Design of {f'size {size}, ' * (size > 1)}order {self.order} and rate "
            f"{wording.format_rate(self.rate)} for mu={self.mu:g}, L={self.L:g}, "
            f"variation={self.variation!r}>"
        )


@watched("loading")
def load(path: str | os.PathLike[str], *, progress: bool = True) -> Design:
    """Read a design written by `Design.save`, and check its certificate again.

    Parameters
    ----------
    path : str or path
        The JSON file, from this release or an earlier one.
    progress : bool
        Whether to show progress once the work has taken two seconds.

    Returns
    -------
    Design
        It has the very matrices that were saved.

    Raises
    ------
    FileFormatError
        If the file is truncated, altered, too large, from a newer release or not a design.

    See Also
    --------
    Design.save : Write such a file.
    Tracker.resume : Continue a running tracker from its saved state.
    """
    return _design_of(read_design(path))


def _design_of(fields: DesignFields) -> Design:
    return Design(*fields[:-1], descent=fields.descent and _design_of(fields.descent))


def fields_of(design: Design) -> DesignFields:
    """A design as the file formats take it."""
    fields = DesignFields(*(getattr(design, name) for name in DesignFields._fields))
    return fields._replace(descent=fields_of(design.descent) if design.descent else None)

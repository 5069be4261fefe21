"""The result of an analysis, and what a `Design` shares with it."""

from __future__ import annotations

import functools
import math
import os
from dataclasses import dataclass
from typing import Literal, cast

import control
from numpy.typing import ArrayLike

from .._base import checks, summaries
from .._base.angles import describe, with_unit
from .._base.checks import Precision, Variation
from .._base.progress import watched
from .._base.saving import reduced
from .._base.summaries import Summarized
from .._certificate.certificate import Certificate
from .._channel.channel import Channel, public_channel
from .._loop.loop import Loop, Result
from .._loop.loop_response import LoopResponse, StepInfo, step_info
from .._loop.margins import Margins, margins_of
from .._model.constraint import Constraint
from .._model.multiplier import ZamesFalbMultiplier
from .._model.plant import InternalModelPlant, channel_of
from .._proof.prover import multiplier_of
from .._tracking.tracker import Tracker
from . import wording
from .export import ExportReport, export_c
from .wording import real_use_rows

_FIRST = ("guarantee", "rate", "internal model", "peak sensitivity", "margins", "noise gain")


class ResultBase(Summarized):
    """An algorithm in its loop. A subclass has the attributes of the protocol `Result`."""

    notes: tuple[str, ...]

    @property
    def _result(self) -> Result:
        return cast(Result, self)

    @property
    def channel(self) -> Channel:
        """The delay and the dynamics that it was made for, or the set of them."""
        plant = self._result.plant
        return public_channel(channel_of(plant), plant.dt)

    @functools.cached_property
    def _response(self) -> LoopResponse:
        result = self._result
        return Loop.of(result).response(result.mu, result.L, stable=result.certificate is not None)

    @property
    def noise_gain(self) -> float:
        """The H2 gain from white noise on the gradient to z, at the worst constant curvature.

        Like the peak sensitivity, it is infinite if the loop is unstable at some curvature.
        """
        return self._response.noise_gain

    @property
    def peak_sensitivity(self) -> float:
        """The most by which motion at any one frequency is amplified, at any constant curvature.

        For a matrix controller it is the largest singular value, on either side of the channel.
        """
        return self._response.peak.size

    @functools.cached_property
    def margins(self) -> Margins:
        """The gain, phase, delay and disk margins, at the worst constant curvature."""
        return margins_of(self._response)

    def loop_gain(self, curvature: float, member: int | None = None) -> control.StateSpace:
        """Return the loop gain -h C G for negative feedback, as python-control expects it.

        G is the algorithm, and C is the channel with its delay. The loop is opened at the sensor.
        `margins` holds the worst of its margins over the curvatures and the members.

        Parameters
        ----------
        curvature : float
            The curvature h. Behind a plant it is the factor on the plant's gain.
        member : int, optional
            For a set of channels, which of its ``members`` is in the loop. By default the set's
            nominal channel is.

        Returns
        -------
        StateSpace
            It is square if the algorithm or the member is. ``control.feedback`` closes it with the
            default sign. For the curvature 1, the gain of ``control.root_locus`` is the curvature.

        See Also
        --------
        imsynth.sensitivity : The inverse of one plus the loop gain.

        Notes
        -----
        Given a discrete system, ``control.margin`` leaves out the Nyquist frequency, where a fast
        design often has its gain margin. Give it a frequency response that runs just past there.

        Examples
        --------
        >>> import control
        >>> from imsynth import analyze, gradient_descent
        >>> loop = analyze(gradient_descent(1, 3), 1, 3).loop_gain(1)
        >>> control.feedback(loop).poles().real
        array([0.5])
        """
        curvature = checks.positive("curvature", curvature)
        loop = Loop.of(self._result)
        opened = loop.at_sensor(member)
        negated = opened._replace(B=-curvature * opened.B)
        return negated.system(loop.dt, "loop_gain", "error", "response")

    @functools.cached_property
    def _step(self) -> StepInfo:
        return step_info(self._response)

    @property
    def step_peak(self) -> float:
        """The largest error after a step of the optimizer, over that step, at the worst curvature.

        The error starts at 1. It counts in either direction and in every variable, so this shows
        a z that first moves the wrong way, which `overshoot` does not.
        """
        return self._step.peak

    @property
    def overshoot(self) -> float:
        """How far z passes a step of the optimizer, as a fraction of it, at the worst curvature."""
        return self._step.overshoot

    @property
    def settling_steps(self) -> float:
        """The steps after which the error stays within 2% of that step; infinite if it does not."""
        return self._step.settling

    def tracker(self, z0: ArrayLike, constraint: Constraint | None = None) -> Tracker:
        """Return the algorithm in online form, at rest on `z0`.

        Parameters
        ----------
        z0 : array_like
            The first iterate. For a matrix controller it has an entry for each output.
        constraint : optional
            The bounds (lower, upper) on z, linear constraints or a proximal operator, as for
            `Tracker`. The certificate must cover constraints.

        Returns
        -------
        Tracker
            Its `z` has the shape of `z0`, and each `step` takes the gradient there.

        See Also
        --------
        replay : Run the algorithm on a record, with no loop of your own.
        """
        return Tracker(self._result, z0, constraint)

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
        """Write the algorithm as C99: a header, a source file and a self-test.

        The coefficients are rounded and then certified again. Rounding in the arithmetic itself is
        tested, not proved. The three files are written together or not at all, and replace only an
        earlier export.

        Parameters
        ----------
        folder : path
            It is made if it does not exist.
        name : str
            A C identifier. It names the files, and starts every name in them.
        size : int
            The number of variables. A matrix controller brings its own.
        dtype : {"float32", "float64"}
            The precision of the coefficients and of the arithmetic.
        constraint : pair, scipy.optimize.Bounds, "prox" or a prox, optional
            Bounds are built in, and can be changed at run time. For a prox or a linear constraint,
            the C code calls a function that you supply. The certificate must cover a constraint, as
            for `Tracker`.
        progress : bool
            Whether to show progress once the work has taken two seconds.

        Returns
        -------
        ExportReport
            The three files, the rate of the rounded coefficients, and the cost of a step.

        Raises
        ------
        InfeasibleError
            If the precision does not suffice for this design.
        FileExistsError
            If a file of the same name was not written by an export, or has been edited since.

        See Also
        --------
        ScheduledTracker.export_c : The same for harmonics of a speed that moves.
        """
        return export_c(self._result, folder, name, size, dtype, constraint, self.notes)

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self)

    def _real_use_rows(self) -> list[tuple[str, str]]:
        return real_use_rows(self._result, self._response, self.margins, self._step)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(ResultBase):
    """What `analyze` found.

    Attributes
    ----------
    algorithm : StateSpace
        The system that was analyzed: the one given, less any hidden modes that set its rate.
    mu, L : float
    plant : InternalModelPlant
    certificate : Certificate or None
        The proof of the rate and of the internal model that it has; None if there is no rate.
        With ``same_sample=True`` its algorithm is a step later, and its channel a step sooner.
    missing : tuple of float
        The plant's harmonics that the algorithm lacks, in rad/sample.
    notes : tuple of str
        Why there is no rate, and anything that was done to the system.
    """

    algorithm: control.StateSpace
    mu: float
    L: float
    plant: InternalModelPlant
    certificate: Certificate | None
    missing: tuple[float, ...]
    notes: tuple[str, ...]

    @property
    def rate(self) -> float:
        """The best certified rate, or inf if there is none below 1."""
        return self.certificate.rate if self.certificate else math.inf

    @property
    def tracks(self) -> bool:
        """Whether the loop has the plant's internal model, and is stable on every quadratic.

        Only a finite `rate` proves that it converges on the whole class.
        """
        return not self.missing and (self.certificate is not None or self._response.is_stable)

    @property
    def variation(self) -> Variation | None:
        """The class of objectives that the rate covers, if there is a rate."""
        return self.certificate.variation if self.certificate else None

    @property
    def multiplier(self) -> ZamesFalbMultiplier | None:
        """The multiplier of the certificate, if there is one."""
        return multiplier_of(self.certificate) if self.certificate else None

    def _model_status(self) -> str:
        dt = self.plant.dt
        return f"lacks {with_unit(describe(self.missing, dt=dt), dt)}" if self.missing else "held"

    @watched("summary")
    def _table(self) -> tuple[str, summaries.Rows]:
        rows = [("rate", wording.format_rate(self.rate))]
        if self.certificate:
            rows = wording.guarantee_rows(self.certificate, self.plant)
        if self.plant.order:
            rows.append(("internal model", self._model_status()))
        rows += wording.problem_rows(self.mu, self.L, self.plant, Loop.of(self))
        rows += wording.weighing_rows(Loop.of(self))
        rows += self._real_use_rows()
        rows += [("note", note) for note in self.notes]
        return f"Analysis of {self.algorithm.name}", summaries.leading(_FIRST, rows)

    def __repr__(self) -> str:
        notes = "".join(f"; {note}" for note in self.notes)
        return (
            f"<Analysis of {self.algorithm.name}: rate {wording.format_rate(self.rate)}, "
            f"internal model {self._model_status()}{notes}>"
        )

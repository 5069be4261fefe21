"""The result of an analysis."""

import functools
import math
import os
from dataclasses import dataclass
from typing import Literal

import control
from numpy.typing import ArrayLike

from ..._base.angles import describe
from ..._base.choices import Precision, Variation
from ..._base.pickling import reduced
from ..._base.progress import watched
from ..._certificate.certificate import Certificate
from ..._loop.loop_response import LoopResponse
from ..._loop.margins import Margins, margins_of
from ..._loop.step import StepInfo, step_info
from ..._model.constraint import Constraint
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import InternalModelPlant
from ..._proof.claim import multiplier_of
from ..._tracking.tracker import Tracker
from . import tables, wording
from .export import ExportReport, export_c
from .real_use import real_use_rows, response_for


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyze` found.

    Attributes
    ----------
    algorithm : StateSpace
        The system that was analyzed: the one given, less any hidden modes that set its rate.
    mu, L : float
    plant : InternalModelPlant
    certificate : Certificate or None
        The proof of the rate and of the internal model that it has; None if there is no rate.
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

    @functools.cached_property
    def _response(self) -> LoopResponse:
        return response_for(self)

    @property
    def peak_sensitivity(self) -> float:
        """As for a `Design`; infinite if the loop is unstable at some curvature."""
        return self._response.peak.size

    @property
    def noise_gain(self) -> float:
        """As for a `Design`; infinite if the loop is unstable at some curvature."""
        return self._response.noise_gain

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
        """Write the algorithm as C99, if it has a rate; see `Design.export_c`.

        Returns
        -------
        ExportReport
        """
        return export_c(self, folder, name, size, dtype, constraint, self.notes)

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self)

    def _model_status(self) -> str:
        return f"lacks {describe(self.missing)} rad/sample" if self.missing else "held"

    @watched("summary")
    def _rows(self) -> list[tuple[str, str]]:
        rows = [("rate", wording.format_rate(self.rate))]
        if self.certificate:
            rows.append(("steps per decade", f"{wording.steps_per_decade(self.rate):.1f}"))
            rows.append(("guarantee", f"{self.variation}: {wording.coverage(self.certificate)}"))
            rows += wording.set_rows(self.certificate)
        rows += wording.problem_rows(self.mu, self.L, self.plant)
        rows.append(("internal model", self._model_status()))
        rows += real_use_rows(self, self._response, self.margins, self._step)
        return [*rows, *(("note", n) for n in self.notes)]

    def __str__(self) -> str:
        return tables.text(f"Analysis of {self.algorithm.name}", self._rows())

    def _repr_html_(self) -> str:
        return tables.html(f"Analysis of {self.algorithm.name}", self._rows())

    def __repr__(self) -> str:
        notes = "".join(f"; {note}" for note in self.notes)
        return (
            f"<Analysis of {self.algorithm.name}: rate {wording.format_rate(self.rate)}, "
            f"internal model {self._model_status()}{notes}>"
        )

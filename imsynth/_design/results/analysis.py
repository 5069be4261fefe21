"""The result of an analysis."""

import math
from dataclasses import dataclass

import control

from ..._base import summaries
from ..._base.angles import describe, with_unit
from ..._base.checks import Variation
from ..._base.progress import watched
from ..._certificate.certificate import Certificate
from ..._loop.loop import Loop
from ..._model.multiplier import ZamesFalbMultiplier
from ..._model.plant import InternalModelPlant
from ..._proof.prover import multiplier_of
from . import wording
from .result_base import ResultBase

_FIRST = ("guarantee", "rate", "internal model", "peak sensitivity", "margins", "noise gain")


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

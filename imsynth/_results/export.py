"""Export a result as C, and report what was written."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from .._base import checks, summaries
from .._base.angles import angle_per, with_unit
from .._base.checks import Array, Precision
from .._certificate.certificate import Certificate
from .._channel.channel_wording import channel_rows
from .._io.c.c_files import Target, design_values, written
from .._io.c.resources import Limits, memory, operations
from .._io.c.rounded_design import RoundedDesign, rounded_design
from .._io.c.self_test import design_test
from .._loop.loop import Loop, Result
from .._model.constraint import Constraint
from .._model.plant import channel_of
from .._tracking.tracker import under_constraint, why_uncovered
from . import wording
from .wording import own_poles

# No microcontroller has more, and a larger static structure fails to link on a desktop too.
_MOST_BYTES = 2**30


@dataclass(frozen=True, eq=False, repr=False)
class ExportReport(summaries.Summarized):
    """What `Design.export_c` wrote, and what holds for it.

    Attributes
    ----------
    files : tuple of Path
        The header, the source and the self-test.
    dtype : {"float32", "float64"}
        The precision of the coefficients and of the arithmetic.
    certificate : Certificate
        The proof for the rounded coefficients. Its `algorithm` is what the C code computes. With
        ``same_sample=True`` it is a step later than that, and its channel is a step sooner.
    harmonic_shifts : ndarray
        How far rounding has moved each of the design's harmonics along the unit circle, in
        rad/sample. They are in the order of ``design.certificate.angles``.
    harmonic_error : float
        The largest fraction of a harmonic that those shifts leave as error.
    sensitivity_change : float
        The most by which rounding has changed the sensitivity, at mu and at L.
    state_bytes, constant_bytes : int
        The size of the state structure on this machine, and that of the constant tables.
    multiplications, additions : int
        The floating-point operations of one step, for all the variables.
    dead_band : float
        An estimate of the error that rounding the state can leave, as a fraction of the optimizer.
    """

    files: tuple[Path, ...]
    dtype: Precision
    certificate: Certificate
    harmonic_shifts: Array
    harmonic_error: float
    sensitivity_change: float
    state_bytes: int
    constant_bytes: int
    multiplications: int
    additions: int
    dead_band: float = 0.0

    @property
    def rate(self) -> float:
        """The certified rate of the rounded coefficients."""
        return self.certificate.rate

    def _table(self) -> tuple[str, summaries.Rows]:
        dt = getattr(self.certificate, "copy", self.certificate).algorithm.dt
        sizes = self.harmonic_shifts / (1 if dt is True else angle_per("Hz", dt))
        shifts = ", ".join(f"{size:.2g}" for size in sizes[:8]) or "0"
        if len(sizes) > 8:
            shifts = f"at most {np.abs(sizes).max():.2g}"
        left = f"which leaves at most {self.harmonic_error:.1g} of a harmonic as error"
        return "C export", [
            ("files", ", ".join(map(str, self.files))),
            ("rate", f"{wording.format_rate(self.rate)}, certified as rounded to {self.dtype}"),
            ("harmonic shifts", f"{with_unit(shifts, dt)} along the unit circle, {left}"),
            ("sensitivity", f"changed by at most {self.sensitivity_change:.1g}"),
            ("memory", f"{self.state_bytes} bytes of state, {self.constant_bytes} of constants"),
            (
                "operations a step",
                f"{self.multiplications} multiplications, {self.additions} additions",
            ),
            (
                "arithmetic",
                "rounding in the arithmetic itself is tested, not proved; it can leave about "
                f"{self.dead_band:.1g} of the optimizer's size as error",
            ),
        ]

    def __repr__(self) -> str:
        return (
            f"<ExportReport of {self.files[1].name}: rate {wording.format_rate(self.rate)} in "
            f"{self.dtype}, {self.state_bytes} bytes of state>"
        )


def export_c(
    result: Result,
    folder: str | os.PathLike[str],
    name: str,
    size: int,
    dtype: Precision,
    constraint: Constraint | Literal["prox"] | None,
    notes: Sequence[str],
) -> ExportReport:
    """Check the arguments, round and prove, and only then write."""
    if constraint is not None:
        result = under_constraint(result)
    loop = Loop.of(result)
    if loop.is_matrix and checks.integer("size", size, 1) not in (1, loop.size):
        raise ValueError(
            f"a MatrixCertificate is exported for its own size, {loop.size}; got {size}"
        )
    size = loop.size if loop.is_matrix else size
    target = Target.of(folder, name, size, dtype, constraint, channel_of(loop.plant))
    _, _, size, dtype, limits, _ = target
    needed = size // loop.size * loop.polyphase.order * np.dtype(dtype).itemsize
    if needed > _MOST_BYTES:
        raise ValueError(
            f"the state would take {needed:,} bytes, above the limit of {_MOST_BYTES:,}"
        )
    if result.certificate is None:
        raise ValueError("only a certified algorithm can be exported, and this one has no rate")
    if limits.kind and (reason := why_uncovered(loop)):
        raise ValueError(reason)
    design = rounded_design(loop, result.certificate, dtype)
    test = design_test(result, size, dtype, limits, follows=design.channel is not None)
    guarantee = _guarantee(loop, design, limits, notes)
    files = written(target, design_values(design), design.certificate, test, guarantee)
    shifts = np.zeros(design.period // 2 + 1)
    if design.period == 1:
        shifts = np.subtract(design.certificate.angles, result.certificate.angles)
    return ExportReport(
        files,
        dtype,
        design.certificate,
        shifts,
        design.left,
        design.change,
        *memory(design, size, dtype, limits),
        *operations(design, size, limits),
        design.dead_band.share,
    )


def _guarantee(loop: Loop, design: RoundedDesign, limits: Limits, notes: Sequence[str]) -> str:
    """What the certificate of the rounded coefficients proves, for the header."""
    certificate = design.certificate
    rate = wording.format_rate(certificate.rate)
    left = f"leaves at most {design.left:.1g} of a harmonic of the design as error"
    limited = "none are built in; never clip z yourself"
    if limits.kind:
        limited = "covered; one that binds only now and then leaves an error"
    rows = [
        ("tracking", wording.exactness(certificate, loop.plant)),
        ("rate", f"where tracking is exact, the error is at most a constant times {rate}^k"),
        ("rounding", left),
        ("objectives", wording.coverage(certificate)),
        ("curvature", f"mu = {certificate.mu:g}, L = {certificate.L:g}"),
        *channel_rows(channel_of(loop.plant), loop.plant.dt, loop.is_matrix),
        *wording.set_rows(certificate),
        ("controller poles", own_poles(loop.polyphase)),
        ("limits", limited),
        *(("note", note) for note in notes),
    ]
    return summaries.text(f"Guarantee for {loop.name}:", rows, width=77)

"""Export a result as C, and report what was written."""

import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.choices import PRECISIONS, Precision
from ..._certificate.certificate import Certificate
from ..._io.c.c_files import checked_name, rendered, write_all
from ..._io.c.limits import Limits
from ..._io.c.rounded_design import RoundedDesign, rounded_design
from ..._io.c.self_test import self_test
from ..._loop.loop import Loop, Result
from ..._model.constraint import Constraint
from ..._model.plant import channel_of
from ..._tracking.coverage import why_uncovered
from . import tables, wording
from .real_use import own_poles

# No microcontroller has more, and a larger static structure fails to link on a desktop too.
_MOST_BYTES = 2**30
_MOST_VARIABLES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class ExportReport:
    """What `Design.export_c` wrote, and what holds for it.

    Attributes
    ----------
    files : tuple of Path
        The header, the source and the self-test.
    dtype : {"float32", "float64"}
    certificate : Certificate
        The proof for the rounded coefficients. Its `algorithm` is what the C code computes.
    harmonic_shifts : ndarray
        How far rounding has moved each of the design's harmonics along the unit circle, in
        rad/sample. They are in the order of ``design.certificate.angles``.
    harmonic_error : float
        The largest share of a harmonic that those shifts leave as error.
    sensitivity_change : float
        The most by which rounding has changed the sensitivity, at mu and at L.
    state_bytes, constant_bytes : int
        The size of the state structure on this machine, and that of the constant tables.
    multiplications, additions : int
        The floating-point operations of one step, for all the variables.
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

    @property
    def rate(self) -> float:
        """The certified rate of the rounded coefficients."""
        return self.certificate.rate

    def _rows(self) -> list[tuple[str, str]]:
        shifts = ", ".join(f"{shift:.2g}" for shift in self.harmonic_shifts[:8])
        if len(self.harmonic_shifts) > 8:
            shifts = f"at most {np.abs(self.harmonic_shifts).max():.2g}"
        left = f"which leaves at most {self.harmonic_error:.1g} of a harmonic as error"
        return [
            ("files", ", ".join(map(str, self.files))),
            ("rate", f"{wording.format_rate(self.rate)}, certified as rounded to {self.dtype}"),
            ("harmonic shifts", f"{shifts or 0} rad/sample along the unit circle, {left}"),
            ("sensitivity", f"changed by at most {self.sensitivity_change:.1g}"),
            ("memory", f"{self.state_bytes} bytes of state, {self.constant_bytes} of constants"),
            (
                "operations a step",
                f"{self.multiplications} multiplications, {self.additions} additions",
            ),
            ("arithmetic", "rounding in the arithmetic itself is tested, not proved"),
        ]

    def __str__(self) -> str:
        return tables.text("C export", self._rows())

    def _repr_html_(self) -> str:
        return tables.html("C export", self._rows())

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
    name = checked_name(name)
    size = checks.integer("size", size, 1, _MOST_VARIABLES)
    dtype = _precision(dtype)
    limits = Limits.of(constraint, size, dtype)
    loop = Loop.of(result)
    _require_fit(loop, Path(folder), size, dtype)
    if result.certificate is None:
        raise ValueError("only a certified algorithm can be exported, and this one has no rate")
    if limits.kind and (reason := why_uncovered(loop)):
        raise ValueError(reason)
    design = rounded_design(loop, result.certificate, dtype)
    test = self_test(result, size, dtype, limits, follows=design.channel is not None)
    guarantee = _guarantee(loop, design.certificate, limits, notes)
    files = write_all(Path(folder), rendered(design, name, size, dtype, limits, test, guarantee))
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
        *_memory(design, size, dtype, limits),
        *_operations(design, size, limits),
    )


def _precision(dtype: object) -> Precision:
    """NumPy's own types count too."""
    is_numpy = isinstance(dtype, np.dtype) or dtype in (np.float32, np.float64)
    name = getattr(dtype, "__name__", str(dtype)) if is_numpy else dtype
    return checks.choice("dtype", name, PRECISIONS)


def _require_fit(loop: Loop, folder: Path, size: int, dtype: Precision) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; give the folder to write into")
    cover = channel_of(loop.plant).cover
    if cover and cover.channels.size not in (1, size):
        rows = cover.channels.size
        raise ValueError(f"the channel is {rows} by {rows}, so pass size={rows}; got {size}")
    if (needed := size * loop.polyphase.order * np.dtype(dtype).itemsize) > _MOST_BYTES:
        raise ValueError(
            f"the state would take {needed:,} bytes, above the limit of {_MOST_BYTES:,}"
        )


def _guarantee(loop: Loop, certificate: Certificate, limits: Limits, notes: Sequence[str]) -> str:
    rate = wording.format_rate(certificate.rate)
    rows = [
        ("rate", f"the error falls at least as fast as a constant times {rate}^k"),
        ("objectives", wording.coverage(certificate)),
        *wording.problem_rows(certificate.mu, certificate.L, loop.plant),
        *wording.set_rows(certificate),
        ("tracking", wording.exactness(loop.plant)),
        ("controller poles", own_poles(loop.polyphase)),
        *([("limits", "none are built in; never clip z yourself")] * (not limits.kind)),
        *(("note", note) for note in notes),
    ]
    return tables.text(f"Guarantee for {loop.name}:", rows, width=77)


def _memory(design: RoundedDesign, size: int, dtype: Precision, limits: Limits) -> tuple[int, int]:
    """The bytes of the state structure and of the tables, as the templates lay them out."""
    chain, _, start = design.realization
    chains = [chain, *([design.channel] if design.channel else [])]
    delay = design.delay if design.channel else 0
    copies_of_z = {None: 1, "prox": 2, "bounds": 4}[limits.kind]
    reals = design.period * chain.order + copies_of_z + delay + sum(c.order for c in chains[1:])
    counters = bool(delay) + (design.period > 1)
    real = np.dtype(dtype)
    state = struct.calcsize(f"{size * reals}{real.char}" + "L" * counters + f"0{real.char}")
    constants = sum(8 if section.coupling else 5 for c in chains for section in c.sections)
    constants += (0 if start is None else len(start)) + len(limits.lower) + len(limits.upper)
    return state, constants * real.itemsize


def _operations(design: RoundedDesign, size: int, limits: Limits) -> tuple[int, int]:
    """The multiplications and the additions of a step that has a gradient and no handover."""
    total = np.add(design.realization.chain.operations(), (1, 1))
    if design.channel and design.channel.order:
        total += np.add(design.channel.operations(), (2, 1))
    total += bool(limits.kind)
    return size * int(total[0]), size * int(total[1])

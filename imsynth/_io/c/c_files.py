"""The text of the three C files, and writing them."""

import functools
import os
import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import jinja2
import numpy as np

from ..._base import checks
from ..._base.checks import PRECISIONS, Precision
from ..._certificate.certificate import Certificate
from ..._channel.loop_channel import LoopChannel
from ..._model.constraint import Constraint
from ..._version import __version__
from .dense import Dense
from .limits import Limits, outwards
from .names import checked_name, symbols
from .ownership import write_all
from .rounded_design import RoundedDesign
from .sections import Chain
from .self_test import SelfTest

_MOST_VARIABLES = 10_000
_TYPES = {"float32": ("float", "FLT_MAX", "f"), "float64": ("double", "DBL_MAX", "")}


class Tables(NamedTuple):
    """A chain, as the rows of the C structures."""

    pairs: list[list[float]]
    singles: list[list[float]]
    order: int
    gain: float
    direct: float

    @classmethod
    def of(cls, chain: Chain | Dense) -> "Tables | Dense":
        if isinstance(chain, Dense):
            return chain
        pairs = []
        singles = []
        taps = iter(chain.taps.tolist())
        for sign, coupling, damping, through, passing in chain.sections:
            if coupling:
                pairs.append([sign, coupling, damping, through, *passing, next(taps), next(taps)])
            else:
                singles.append([sign, damping, through, *passing, next(taps)])
        return cls(pairs, singles, chain.order, chain.gain, chain.direct)


class Target(NamedTuple):
    """The user's choices for an export, once they have been checked."""

    folder: Path
    name: str
    size: int
    dtype: Precision
    limits: Limits
    same_sample: bool

    @classmethod
    def of(
        cls,
        folder: str | os.PathLike[str],
        name: str,
        size: int,
        dtype: Precision,
        constraint: Constraint | Literal["prox"] | None,
        channel: LoopChannel,
    ) -> "Target":
        name = checked_name(name)
        size = checks.integer("size", size, 1, _MOST_VARIABLES)
        # NumPy's own types count too.
        is_numpy = isinstance(dtype, np.dtype) or dtype in (np.float32, np.float64)
        given = getattr(dtype, "__name__", str(dtype)) if is_numpy else dtype
        dtype = checks.choice("dtype", given, PRECISIONS)
        limits = Limits.of(constraint, size, dtype)
        if (folder := Path(folder)).exists() and not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file; give the folder to write into")
        if (rows := channel.channels.size) not in (1, size):
            raise ValueError(f"the channel is {rows} by {rows}, so pass size={rows}; got {size}")
        return cls(folder, name, size, dtype, limits, channel.same_sample)


def design_values(design: RoundedDesign) -> dict[str, object]:
    """What the templates need to know of a design."""
    chain, _, start = design.realization
    return {
        "compensated": design.dead_band.compensated,
        "algorithm": Tables.of(chain),
        "start": None if start is None else start.tolist(),
        "matrix": isinstance(chain, Dense),
        "recovery": None if design.recovery is None else design.recovery.ravel().tolist(),
        "period": design.period,
        "lead": design.lead,
        "channel": design.channel and Tables.of(design.channel),
        "delay": design.delay if design.channel else 0,
    }


def written(
    target: Target, own: Mapping[str, object], claim: Certificate, test: SelfTest, guarantee: str
) -> tuple[Path, ...]:
    """Write the three files. `own` has the values that are special to this kind of controller."""
    folder, name, size, dtype, limits, same_sample = target
    real, largest, _ = _TYPES[dtype]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["literal"] = functools.partial(_literal, dtype)
    environment.filters["initializer"] = functools.partial(_initializer, dtype)
    values = {
        "name": name,
        "NAME": name.upper(),
        "symbols": symbols(name),
        "version": __version__,
        "guarantee": [_for_comment(line) for line in guarantee.splitlines()],
        "real": real,
        "largest": largest,
        "size": size,
        "bits": np.finfo(dtype).bits,
        "curvatures": outwards(claim.mu, claim.L, dtype),
        "middle": (claim.mu + claim.L) / 2,
        "constraint": limits.kind,
        "lower": limits.lower,
        "upper": limits.upper,
        "same_sample": same_sample,
        "test": test,
        **dict.fromkeys(("schedule", "matrix", "recovery", "compensated", "delay")),
        "period": 1,
        **own,
    }
    source = next((f"{kind}.c" for kind in ("schedule", "matrix") if values[kind]), "source.c")
    templates = {f"{name}.h": "header.h", f"{name}.c": source, f"{name}_test.c": "test.c"}
    texts = {
        file: environment.get_template(f"{template}.jinja").render(values)
        for file, template in templates.items()
    }
    return write_all(folder, texts)


def _literal(dtype: Precision, value: float) -> str:
    """The shortest digits that a compiler reads back as the same number."""
    _, largest, suffix = _TYPES[dtype]
    limits = np.finfo(dtype)
    if abs(value) >= float(limits.max):
        return largest if value > 0 else f"-{largest}"
    number = limits.dtype.type(value if abs(value) >= float(limits.tiny) else 0.0)
    # NumPy's own str() would follow the user's print options.
    return f"{float(np.format_float_scientific(number, unique=True))!r}{suffix}"


def _initializer(dtype: Precision, values: Iterable[float], wrap: bool = False) -> str:
    text = ", ".join(_literal(dtype, value) for value in values)
    if wrap and len(text) > 40:
        lines = textwrap.wrap(text, 88, break_on_hyphens=False)
        return "{\n" + "".join(f"    {line}\n" for line in lines) + "}"
    return "{" + text + "}"


def _for_comment(line: str) -> str:
    """Printable ASCII that cannot open or close a comment, splice a line or form a trigraph."""
    line = re.sub(r"[^ -~]", lambda match: f"<U+{ord(match[0]):04X}>", line).replace("\\", "|")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line).rstrip()

"""The three C files: their name, their text, and writing them over an earlier export only."""

import contextlib
import functools
import hashlib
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
from ..._base.saving import replacing
from ..._certificate.certificate import Certificate
from ..._channel.loop_channel import LoopChannel
from ..._model.constraint import Constraint
from ..._version import __version__
from .realization import Chain, Dense
from .resources import Limits, outwards
from .rounded_design import RoundedDesign
from .self_test import SelfTest

_MOST_VARIABLES = 10_000
_TYPES = {"float32": ("float", "FLT_MAX", "f"), "float64": ("double", "DBL_MAX", "")}

# C99 lets a linker read only so many characters. The longest name leaves it two of each suffix.
_SIGNIFICANT = 31
_LONGEST_NAME = _SIGNIFICANT - len("_ab")
# These suffixes start as another does. Each has that other, and a stand-in that starts as none.
_LOOKALIKES = {
    "self_test": ("set_bounds", "test"),
    "step_angle": ("step", "angle_step"),
    "follow_angle": ("follow", "phase_follow"),
}
_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
    const constexpr continue decltype default delete do double else enum explicit export extern
    false float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr
    operator or or_eq private protected public register requires restrict return short signed sizeof
    static struct switch template this throw true try typedef typeid typename typeof union unsigned
    using virtual void volatile while xor xor_eq
"""
# A header of the same name would hide the system's own.
_HEADERS = """
    assert complex ctype errno features fenv float inttypes iso646 limits locale math setjmp signal
    stdalign stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string
    tgmath threads time uchar wchar wctype
"""

_SEAL = "/* imsynth replaces this file only while it matches the checksum {}. */\n"
_SEALED = re.compile(r"(.*)/\* imsynth replaces .*checksum[\s*]+(\w+)\.\s*\*/\s*", re.DOTALL)
# Release 0.3.0 wrote no checksum. Its files start with their own name and one of these, and then
# an empty line of the comment. Later files have a second line there.
_UNSEALED = (
    r"a certified tracking controller, exported by imsynth 0\.3\.0\.",
    r"see \w+\.h for the interface and the guarantee\.",
    r"checks \w+\.c against imsynth's Python tracker\.",
)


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


def checked_name(name: object) -> str:
    """Return a name that can prefix identifiers and files, in C and in C++."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {name!r}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
        raise ValueError(
            f"name must be a C identifier, got {name!r}: start with a letter, and use ASCII "
            "letters and digits, with single underscores between them"
        )
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"name may have {_LONGEST_NAME} characters, but {name!r} has {len(name)}")
    if name in _KEYWORDS.split() or name.lower() in _HEADERS.split():
        raise ValueError(
            f"name {name!r} is a keyword or a standard header of C or C++; choose another"
        )
    return name


def symbols(name: str) -> dict[str, str]:
    """The suffix under which each lookalike is linked. That is its own, unless the name is long.

    No other identifier in the templates may end as one of the header's does, or some name would
    collide with it. tests/export/test_names.py tries every such name.
    """
    read = _SIGNIFICANT - len(f"{name}_")
    return {
        suffix: stand_in if suffix[:read] == other[:read] else suffix
        for suffix, (other, stand_in) in _LOOKALIKES.items()
    }


def write_all(folder: Path, texts: dict[str, str]) -> tuple[Path, ...]:
    """No file takes its place until all of them are safely written."""
    paths = tuple(folder / name for name in texts)
    for path, text in zip(paths, texts.values(), strict=True):
        if path.is_file() and (doubt := _doubt_about(path, text)):
            raise FileExistsError(
                f"{path} already exists, and {doubt}, so nothing was written. Move or delete it, "
                "or export to another folder or under another name"
            )
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for path, text in zip(paths, texts.values(), strict=True):
            file = stack.enter_context(replacing(path))
            file.write(f"{text}\n{_SEAL.format(_checksum(text))}".encode("ascii"))
            file.flush()
            os.fsync(file.fileno())
    return paths


def _doubt_about(path: Path, new: str) -> str | None:
    """Why the file may hold something that exporting again would not bring back."""
    old = _text_of(path)
    # The first words tell the self-test of "pump" from the source of "pump_test".
    if old.split()[:4] != new.split()[:4]:
        return "was not written by an export of this name"
    if sealed := _SEALED.fullmatch(old):
        is_intact = _checksum(sealed[1]) == sealed[2]
    else:
        is_intact = any(re.match(rf"/\*\s+\* \S+ {start}\s+\*\s+\*", old) for start in _UNSEALED)
    return None if is_intact else "was edited after it was exported"


def _text_of(path: Path) -> str:
    """An editor may have saved the file with a byte-order mark."""
    content = path.read_bytes()
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace")


def _checksum(text: str) -> str:
    """It ignores white space, so other line endings or indentation are no edit."""
    return hashlib.sha256("".join(text.split()).encode()).hexdigest()[:12]

"""Snapshots of trackers: a few named arrays, in memory or in a NumPy .npz file."""

import contextlib
import io
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, SampleTime
from .._base.errors import FileFormatError
from .._base.saving import replacing

Snapshot: TypeAlias = Mapping[str, ArrayLike] | str | os.PathLike[str]

# The class that resumes each kind. A snapshot of a `Tracker` names no kind.
_CLASSES = {
    None: "Tracker",
    "frequency": "FrequencyTracker",
    "regressor": "RegressorTracker",
    "scheduled": "ScheduledTracker",
    "self-tuning": "SelfTuningTracker",
    "feedback optimizer": "FeedbackOptimizer",
}


def write_snapshot(fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields. A failed write keeps the old file."""
    with replacing(path) as file:
        np.savez(file, **fields)


class Fields:
    """The fields of a snapshot. Each is checked as it is taken, and a bad one is a format error."""

    def __init__(self, saved: Snapshot, newest: int, kind: str | None = None) -> None:
        self._fields = saved if isinstance(saved, Mapping) else _read(saved)
        self.version = 0
        self.version = self.whole("version")
        found = self.text("kind", ".+") if "kind" in self else None
        if found != kind and found in _CLASSES:
            raise FileFormatError(
                f"this snapshot is not of a {_CLASSES[kind]}; "
                f"continue it with {_CLASSES[found]}.resume"
            )
        if not 1 <= self.version <= newest:
            raise FileFormatError(
                f"the snapshot has version {self.version}, but this release reads 1 to {newest}; "
                "upgrade imsynth"
            )
        if found != kind:
            raise FileFormatError(f"the snapshot is not intact: kind is {found!r:.70}")

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def array(
        self, name: str, shape: tuple[int, ...] | None = None, may_be_infinite: bool = False
    ) -> Array:
        """A copy of a finite array of this shape, or else of any that is not empty."""
        with self.taking(name) as value:
            array = checks.real_array(name, value, finite=not may_be_infinite)
            if np.isnan(array).any():
                raise ValueError(f"{name} must not be NaN")
            if not (array.size if shape is None else array.shape == shape):
                raise ValueError(f"{name} must have shape {shape or 'of z'}, got {array.shape}")
        return array.copy()

    def optional(self, name: str, default: ArrayLike) -> Array:
        """An array that earlier releases did not write. It has the shape of its default."""
        return self.array(name, np.shape(default)) if name in self else np.array(default, float)

    def sample_time(self) -> SampleTime:
        """The field "dt", in which 0 stands for an unspecified one."""
        with self.taking("dt"):
            return checks.sample_time(float(self.array("dt", ())) or True)

    def whole(self, name: str) -> int:
        """An integer that is not negative."""
        with self.taking(name) as value:
            return checks.integer(name, np.asarray(value)[()])

    def text(self, name: str, pattern: str) -> str:
        """A string that matches a regular expression."""
        with self.taking(name) as value:
            value = np.asarray(value)[()]
            if not (isinstance(value, str) and re.fullmatch(pattern, value)):
                raise ValueError(f"{name} is {value!r:.70}")
        return str(value)

    def names(self, name: str) -> list[str]:
        """A list of strings."""
        with self.taking(name) as value:
            array = np.asarray(value)
            if array.dtype.kind != "U" or array.ndim != 1:
                raise ValueError(f"{name} is {value!r:.70}")
        return list(map(str, array))

    def part(self, name: str) -> dict[str, Any]:
        """The snapshot that this one holds under a name."""
        start = f"{name}."
        return {k.removeprefix(start): v for k, v in self._fields.items() if k.startswith(start)}

    @contextlib.contextmanager
    def taking(self, name: str) -> Iterator[Any]:
        """Yield a field as it is; what is wrong with it in the block is a format error."""
        if name not in self._fields:
            kind = f"a version {self.version} snapshot" if self.version else "a snapshot"
            raise FileFormatError(f"this is not {kind} of such a tracker: it lacks {name!r}")
        try:
            yield self._fields[name]
        except FileFormatError:
            raise
        except (TypeError, ValueError) as error:
            raise FileFormatError(f"the snapshot is not intact: {error}") from error


def _read(path: str | os.PathLike[str]) -> dict[str, Array]:
    with open(os.fspath(path), "rb") as file:
        content = io.BytesIO(file.read())
    try:
        if zipfile.ZipFile(content).testzip() is not None:
            raise zipfile.BadZipFile("a checksum does not match")
        content.seek(0)
        return dict(np.load(content, allow_pickle=False))
    except Exception as error:  # Damage surfaces as any error of zipfile, zlib or the tokenizer.
        raise FileFormatError(f"{path} is not an intact tracker snapshot") from error

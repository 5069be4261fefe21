"""The parts of saving: a write that is all or nothing, and systems as plain data or in a pickle."""

import contextlib
import dataclasses
import errno
import functools
import os
import stat
import uuid
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import control

from . import checks
from .checks import Array, SampleTime
from .systems import Matrices


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file beside `path`, which takes its place only once it is safely written."""
    target = os.path.realpath(os.fspath(path))
    old = _existing(os.fspath(path))
    temporary = os.path.join(os.path.dirname(target), f".imsynth-{uuid.uuid4().hex}.tmp")
    # Nobody else may read the new content before the old file's permissions say so.
    opener = functools.partial(os.open, mode=0o666 if old is None else 0o600 & old.st_mode)
    try:
        with open(temporary, "xb", opener=opener) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _inherit(old, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.filename == temporary:
            error.filename = os.fspath(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def _existing(path: str) -> os.stat_result | None:
    """The status of the file to replace, if there is one and it may be written."""
    if os.path.basename(path) in ("", os.curdir, os.pardir):
        raise IsADirectoryError(errno.EISDIR, "The path names a folder; add a file name", path)
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        raise OSError(f"{path} is not a regular file")
    # A rename needs only the folder's permission, so the file's own must be asked for.
    if not (status.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "The file is read-only", path)
    return status


def _inherit(old: os.stat_result, path: str) -> None:
    """Give a file the old one's owner and permissions; another group gets none of them."""
    if hasattr(os, "chown"):
        for owner in (old.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(path, owner, old.st_gid)
                break
    foreign = stat.S_IRWXG if os.stat(path).st_gid != old.st_gid else 0
    os.chmod(path, stat.S_IMODE(old.st_mode) & ~foreign)


def system_fields(system: Matrices) -> dict[str, Any]:
    """Each matrix as a list of rows."""
    return {name: matrix.tolist() for name, matrix in system._asdict().items()}


def read_system(name: str, fields: dict[str, Any], size: int = 1) -> Matrices:
    """A system with `size` inputs and as many outputs."""
    n = checks.integer(f"the order of {name}", len(fields["A"]), limit=checks.MAX_ALGORITHM_ORDER)
    shapes = {"A": (n, n), "B": (n, size), "C": (size, n), "D": (size, size)}
    return Matrices(*(read_matrix(f"{key} of {name}", fields[key], shapes[key]) for key in shapes))


def read_matrix(name: str, rows: Any, shape: tuple[int, ...]) -> Array:
    """A real array of this shape. JSON loses the shape of one that is empty."""
    matrix = checks.real_array(name, rows)
    if matrix.shape != shape and (matrix.size or min(shape)):
        raise ValueError(f"{name} must have shape {shape}, got {matrix.shape}")
    return matrix.reshape(shape)


def read_integer(name: str, value: Any) -> int:
    """An integer, which may have been read as a float."""
    number = checks.real(name, value)
    return checks.integer(name, int(number) if number.is_integer() else number)


class _PackedSystem(NamedTuple):
    matrices: Matrices
    dt: SampleTime
    name: str
    source: str
    target: str


def reduced(instance: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns: the fields alone, with each system as its matrices."""
    values = [getattr(instance, field.name) for field in dataclasses.fields(instance)]
    return _rebuilt, (type(instance), [_packed(value) for value in values])


def _packed(value: object) -> object:
    if not isinstance(value, control.StateSpace):
        return value
    labels = value.input_labels[0], value.output_labels[0]
    signals = labels if value.issiso() else [label.removesuffix("[0]") for label in labels]
    return _PackedSystem(Matrices.of(value), value.dt, value.name, *signals)


def _rebuilt(kind: type, values: list[object]) -> object:
    return kind(*(v.matrices.system(*v[1:]) if isinstance(v, _PackedSystem) else v for v in values))

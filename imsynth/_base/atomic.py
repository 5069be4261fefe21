"""Write a file all at once or not at all."""

import contextlib
import errno
import functools
import os
import stat
import uuid
from collections.abc import Iterator
from typing import BinaryIO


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

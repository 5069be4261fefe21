"""Write the exported files, over nothing but an earlier export that has not been edited."""

import contextlib
import hashlib
import os
import re
from pathlib import Path

from ..._base.saving import replacing

_SEAL = "/* imsynth replaces this file only while it matches the checksum {}. */\n"
_SEALED = re.compile(r"(.*)/\* imsynth replaces .*checksum[\s*]+(\w+)\.\s*\*/\s*", re.DOTALL)
# Release 0.3.0 wrote no checksum. Its files start with their own name and one of these, and then
# an empty line of the comment. Later files have a second line there.
_UNSEALED = (
    r"a certified tracking controller, exported by imsynth 0\.3\.0\.",
    r"see \w+\.h for the interface and the guarantee\.",
    r"checks \w+\.c against imsynth's Python tracker\.",
)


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

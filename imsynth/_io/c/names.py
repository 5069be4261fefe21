"""The name of an export, which prefixes its files and all that its header declares."""

import re

# With the longest suffix, names then differ within the 31 characters that C99 guarantees.
_LONGEST_NAME = 28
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
    assert complex ctype errno features fenv inttypes limits locale math setjmp signal stdarg
    stdbool stddef stdint stdio stdlib string time wchar
"""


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

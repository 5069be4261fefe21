"""The name of an export, which prefixes its files and all that its header declares.

No other identifier in the templates may end as one of the header's does, or some name would collide
with it. tests/export/test_names.py tries every such name.
"""

import re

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
    """The suffix under which each lookalike is linked. That is its own, unless the name is long."""
    read = _SIGNIFICANT - len(f"{name}_")
    return {
        suffix: stand_in if suffix[:read] == other[:read] else suffix
        for suffix, (other, stand_in) in _LOOKALIKES.items()
    }

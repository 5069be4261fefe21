"""What `help()` shows of each public function, class and method."""

import contextlib
import inspect
import operator
import re
import types

import control

import imsynth
import imsynth.lmi

from .test_types import arguments_of, is_record, public_callables

LONGEST_SIGNATURE = 900
CALLABLES = dict(public_callables())


def sections_of(thing):
    """The text under each numpydoc heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(thing), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(thing, heading):
    """The names that a section's entries start with, such as "mu, L : float" or "**style"."""
    lines = sections_of(thing).get(heading, "").splitlines()
    entries = [line.partition(" :")[0] for line in lines if line and not line.startswith(" ")]
    return [name.strip(" *") for entry in entries for name in entry.split(",")]


def exists(name, caller):
    """Whether a dotted name is public, or is a member of the class that `caller` belongs to."""
    public = {key: getattr(each, key) for each in (imsynth, imsynth.lmi) for key in each.__all__}
    owner = public[caller.partition(".")[0]]
    top = types.SimpleNamespace(**public, imsynth=imsynth, lmi=imsynth.lmi, control=control)
    for scope in (top, owner):
        with contextlib.suppress(AttributeError):
            operator.attrgetter(name)(scope)
            return True
    return False


def test_inherited_methods_and_constructors_are_checked():
    assert {"replay", "Channel", "Design.export_c", "Tracker.save", "solve"} <= set(CALLABLES)


def test_a_signature_fits_on_a_screen():
    lengths = {name: len(str(inspect.signature(thing))) for name, thing in CALLABLES.items()}
    assert {name: size for name, size in lengths.items() if size > LONGEST_SIGNATURE} == {}


def test_parameters_names_exactly_the_arguments():
    wrong = {}
    for name, thing in CALLABLES.items():
        # A result is read and not constructed, so it describes its fields as attributes.
        if is_record(thing) and "Attributes" in sections_of(thing):
            continue
        described = names_in(thing, "Parameters")
        if sorted(described) != sorted(arguments_of(thing)):
            wrong[name] = {"described": described, "arguments": arguments_of(thing)}
    assert wrong == {}


def test_see_also_names_what_exists():
    links = [(name, to) for name, thing in CALLABLES.items() for to in names_in(thing, "See Also")]
    assert ("replay", "tracking_error") in links
    assert not exists("Design.replay", "replay")
    assert [(name, to) for name, to in links if not exists(to, name)] == []

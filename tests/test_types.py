"""The annotations help a user's editor and type checker."""

import dataclasses
import enum
import inspect
import re
import typing

import picos
import pytest
from numpy.typing import NDArray

import imsynth
import imsynth.lmi

from .helpers import ROOT

PROGRAM = """
import numpy as np
import imsynth

model = imsynth.ExosystemModel.from_frequencies([0, 50], unit="Hz", dt=1e-3)
design = imsynth.ConvexSynthesizer(1, 10, 2, "translation").synthesize(model)
run = imsynth.tracking_response(design, lambda z, k: z - np.cos(k), 0.0, 9)
imsynth.convergence_plot({"run": run}, color="red")
imsynth.mismatch_plot([design, imsynth.analyze(design, 1, 10), imsynth.nesterov(1, 10)])
imsynth.ConvexSynthesizer(1, 10, variation="genral")  # wrong
imsynth.ConvexSynthesizer(1, 10, solver="gurobi")  # wrong
imsynth.analyze(design, 1, 10, formulation="lmi")  # wrong
imsynth.ExosystemModel.from_frequencies([1], unit="rpm")  # wrong
imsynth.ConvexSynthesizer(1, 10).synthesize(design)  # wrong
imsynth.rate_sweep(imsynth.ConvexSynthesizer(1, 10), "kapa", [2])  # wrong
imsynth.convergence_plot(design)  # wrong
"""


def public_callables():
    """Each public function, class and method by its name, with those that a class inherits."""
    for module in (imsynth, imsynth.lmi):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield name, thing
            elif inspect.isclass(thing) and not issubclass(thing, enum.Enum):
                # An exception with no constructor of its own has no signature.
                if inspect.isfunction(thing.__init__) or issubclass(thing, tuple):
                    yield name, thing
                for key, member in inspect.getmembers(thing, inspect.isroutine):
                    is_ours = (getattr(member, "__module__", None) or "").startswith("imsynth")
                    if is_ours and callable(member) and not key.startswith("_"):
                        yield f"{name}.{key}", member


def hints_of(thing):
    """The annotations of a call's arguments, resolved. A record's arguments are its fields."""
    has_constructor = inspect.isclass(thing) and not is_record(thing)
    # The package imports PICOS only to solve, so its annotations cannot find that name.
    late = {"picos": picos}
    hints = typing.get_type_hints(thing.__init__ if has_constructor else thing, localns=late)
    return {name: hints[name] for name in arguments_of(thing)}


def arguments_of(thing):
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def is_record(thing):
    """Whether it is a dataclass or a named tuple."""
    return dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")


def test_no_public_argument_is_any():
    vague = [
        f"{name}({argument})"
        for name, thing in public_callables()
        for argument, hint in hints_of(thing).items()
        if typing.Any in (hint, *typing.get_args(hint)) and typing.get_origin(hint) is not NDArray
    ]
    assert vague == []


@pytest.mark.slow
def test_mypy_catches_the_mistakes_and_nothing_else(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    (tmp_path / "program.py").write_text(PROGRAM)
    report = api.run([str(tmp_path / "program.py"), "--follow-imports=silent"])[0]
    found = {int(line) for line in re.findall(r"program.py:(\d+): error", report)}
    assert found == {i for i, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}

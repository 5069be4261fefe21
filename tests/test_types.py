"""The annotations help a user's editor and type checker."""

import inspect
import re
import typing

import pytest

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


def public_functions():
    for module in (imsynth, imsynth.lmi):
        for thing in (getattr(module, name) for name in module.__all__):
            members = vars(thing) if inspect.isclass(thing) else {"call": thing}
            for name, member in members.items():
                function = getattr(member, "__func__", member)
                if inspect.isfunction(function) and (name[0] != "_" or name == "__init__"):
                    yield function


def test_no_public_argument_is_any():
    vague = [
        f"{function.__qualname__}({name})"
        for function in public_functions()
        for name, hint in function.__annotations__.items()
        if typing.Any in (hint, *typing.get_args(hint)) and name != "return"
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

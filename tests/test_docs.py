"""The documentation runs."""

import doctest
import importlib
import re

import pytest

import imsynth
import imsynth.lmi

from .helpers import ROOT

SOURCES = sorted((ROOT / "imsynth").rglob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=name_of)
def test_docstring_examples(path):
    module = importlib.import_module(name_of(path)[:-3].replace("/", ".").removesuffix(".__init__"))
    # With no names given, each example must import all that it uses.
    failed, tried = doctest.testmod(module, globs={})
    assert (failed, tried > 0) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=name_of
)
def test_examples_in_the_manual(page, tmp_path, monkeypatch, capsys):
    """The blocks of a page run in order, and each ``print(...)  # text`` prints that text."""
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(code, {})
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised
    assert [line for line in promised if line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_is_short(page):
    assert len(page.read_text("utf-8").split()) < (800 if page.name == "README.md" else 2500)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8")
    names = [*imsynth.__all__, *imsynth.lmi.__all__]
    assert [name for name in names if not re.search(rf"imsynth(\.lmi)?\.{name}\b", reference)] == []

"""The folders keep their order, and the modules keep out of each other's insides."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from collections import Counter

import pytest

from .helpers import ROOT

# The table in docs/architecture.md is the order: a folder imports only from those above it.
ORDER = re.findall(r"^\| `(_\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
_OF_TUPLES = {"_replace", "_asdict", "_fields"}
SOLVER_PACKAGES = {"picos", "cvxopt", "mosek"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted((ROOT / "imsynth").rglob("*.py"))
}


def imported(module, nodes):
    """The full name of everything that these nodes import."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name, package = "." * node.level + (node.module or ""), module.rpartition(".")[0]
            source = importlib.util.resolve_name(name, package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


IMPORTS = {module: set(imported(module, ast.walk(tree))) for module, tree in MODULES.items()}


def folder(name):
    return name.split(".")[1]


def users(prefix):
    found = (m for m, names in IMPORTS.items() if any(n.startswith(prefix) for n in names))
    return {folder(module) for module in found}


def test_every_folder_is_in_the_order():
    assert sorted(ORDER) == sorted(p.parent.name for p in ROOT.glob("imsynth/*/__init__.py"))


@pytest.mark.parametrize("name", ORDER)
def test_a_folder_is_imported_only_from_below(name):
    assert not users(f"imsynth.{name}.") & set(ORDER[: ORDER.index(name)])


def test_no_two_files_have_one_name():
    names = Counter(module.rpartition(".")[2] for module in MODULES)
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_there_are_no_cycles():
    graph = {
        module: {n if n in MODULES else n.rpartition(".")[0] for n in names} & set(MODULES)
        for module, names in IMPORTS.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_no_class_name_means_two_things():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_solvers_are_imported_late():
    late = {
        name.split(".")[0]
        for module, tree in MODULES.items()
        for name in imported(module, (n for n in ast.walk(tree) if n not in tree.body))
    }
    assert late <= SOLVER_PACKAGES


def test_who_imports_what():
    for module, names in IMPORTS.items():
        if SOLVER_PACKAGES & {name.split(".")[0] for name in names}:
            assert module == "imsynth._synthesis.solvers"
        if any(name.startswith("matplotlib") for name in names):
            assert module.startswith("imsynth._plots.") or module == "imsynth._base.canvas"
    assert {name for name in ORDER if "_certificate" in users(f"imsynth.{name}.")} == {
        "_base",
        "_certificate",
    }


@pytest.mark.parametrize("module", MODULES)
def test_private_names_stay_in_their_module(module):
    nodes = list(ast.walk(MODULES[module]))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if getattr(node.value, "id", None) == "self"}
    classes = (node.name for node in MODULES[module].body if isinstance(node, ast.ClassDef))
    own |= {
        name for each in classes for name in dir(getattr(importlib.import_module(module), each))
    }
    used = {node.attr for node in attributes} | {n.split(".")[-1] for n in IMPORTS[module]}
    assert {name for name in used if re.match("_[a-zA-Z]", name)} <= own | _OF_TUPLES


def test_the_import_loads_no_solver():
    code = "import sys, control; old = {*sys.modules}; import imsynth; print(*{*sys.modules} - old)"
    added = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"picos", "mosek", "cvxopt", "pandas"} & set(added)

"""Change the robust and matrix checks in one small way at a time, and list what no test notices.

Each comparison, sign, factor, number, clause and call is changed in turn. Run
``python -m benchmarks mutants``.
"""

import ast
import contextlib
import copy
import importlib
import inspect
import io
import itertools
import multiprocessing
from pathlib import Path

import pytest

from .report import table

ROOT = Path(__file__).parent.parent
ROBUST = "tests/certificate/test_robust_forgeries.py"
MATRIX = "tests/certificate/test_matrix_forgeries.py"
SET_OF_CHANNELS = {
    "AdditiveWeight",
    "ChannelSet",
    "at_each_delay",
    "responses_at_each_delay",
    "repeated",
    "of_size",
    "same_matrices",
    "delayed",
    "delayed_response",
}
# A proof holds in any units, so the choice of them is no part of a check.
USE_OF_UNITS = {"of_responses", "of_channel", "of_controller", "of_loop", "_between"}
# The files of the checks, each with the tests to try first. Where names are given, only those
# definitions are part of a check.
CHECKED = {
    "imsynth/_certificate/matrix.py": (MATRIX, None),
    "imsynth/_certificate/robust.py": (ROBUST, None),
    "imsynth/_certificate/dissipation.py": (
        ROBUST,
        {"Sector", "Proximal", "BoundedGain", "sector_shifted"},
    ),
    "imsynth/_base/channel_set.py": (ROBUST, SET_OF_CHANNELS | USE_OF_UNITS),
}
QUANTIFIERS = {"any": "all", "all": "any"}
OTHERS = {
    ast.Lt: [ast.Gt, ast.LtE],
    ast.LtE: [ast.GtE, ast.Lt],
    ast.Gt: [ast.Lt, ast.GtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Lt, ast.Gt],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.NotIn: [ast.In],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
}


def changes(node):
    """What may stand in place of one node."""
    if isinstance(node, ast.Compare):
        for index, op in enumerate(node.ops):
            for other in OTHERS.get(type(op), []):
                ops = [*node.ops[:index], other(), *node.ops[index + 1 :]]
                yield ast.Compare(node.left, ops, node.comparators)
    elif isinstance(node, ast.BinOp) and not isinstance(node.op, ast.BitOr):
        yield from (ast.BinOp(node.left, o(), node.right) for o in OTHERS.get(type(node.op), []))
        yield from (node.left, node.right)
        if isinstance(node.op, ast.MatMult):
            yield ast.BinOp(node.right, node.op, node.left)
    elif isinstance(node, ast.If):
        yield ast.If(ast.Constant(False), node.body, node.orelse)
    elif isinstance(node, ast.Call) and len(node.args) == 1:
        if not isinstance(node.args[0], ast.Starred):
            yield node.args[0]
    elif isinstance(node, ast.Attribute) and node.attr in QUANTIFIERS:
        yield ast.Attribute(node.value, QUANTIFIERS[node.attr], node.ctx)
    elif isinstance(node, ast.Name) and node.id in QUANTIFIERS:
        yield ast.Name(QUANTIFIERS[node.id], node.ctx)
    elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Slice):
        yield node.value
    elif isinstance(node, ast.Subscript) and getattr(node.slice, "id", "") == "index":
        yield from (ast.Subscript(node.value, ast.Constant(end), node.ctx) for end in (0, -1))
    elif isinstance(node, ast.AugAssign):
        yield from (ast.AugAssign(node.target, o(), node.value) for o in OTHERS[type(node.op)])
        yield ast.Pass()
    elif isinstance(node, ast.UnaryOp):
        yield node.operand
    elif isinstance(node, ast.BoolOp):
        for index in range(len(node.values)):
            rest = node.values[:index] + node.values[index + 1 :]
            yield rest[0] if len(rest) == 1 else ast.BoolOp(node.op, rest)
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield from (ast.Constant(node.value + step) for step in (1, -1))
        if node.value:
            yield from (ast.Constant(node.value * factor) for factor in (1.02, 0.98))


def mutants(path):
    """For each change: its line, what it replaces, what it puts there, and the whole new source."""
    tree = ast.parse((ROOT / path).read_text("utf-8"))
    _, names = CHECKED[path]
    definitions = (n for n in ast.walk(tree) if isinstance(n, ast.ClassDef | ast.FunctionDef))
    parts = tree.body if names is None else [part for part in definitions if part.name in names]
    for node in (node for part in parts for node in ast.walk(part)):
        for change in changes(node):
            # A copy of the tree in which this one node is taken to be copied already.
            source = ast.unparse(copy.deepcopy(tree, {id(node): change}))
            old, new = (ast.unparse(each).splitlines()[0] for each in (node, change))
            yield node.lineno, old, new, source


def transplant(old, new):
    """Give a function or a class the code of another, so that all who hold it see the change."""
    if old is new:
        return
    if inspect.isclass(old):
        for name, member in vars(new).items():
            transplant(vars(old).get(name), member)
    elif inspect.isfunction(old):
        old.__code__ = new.__code__
        old.__defaults__ = new.__defaults__
    for wrapped in ("__func__", "fget", "func"):  # These are in class methods and properties.
        if hasattr(old, wrapped):
            transplant(getattr(old, wrapped), getattr(new, wrapped))


def passes(tests):
    options = ["-x", "-q", "--tb=no", "-p", "no:cacheprovider"]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return pytest.main([*options, *tests]) == 0


def survives(mutant):
    """Whether the tests pass with the changed source. It runs in a process of its own."""
    path, *_, source = mutant
    module = vars(importlib.import_module(path.removesuffix(".py").replace("/", ".")))
    changed = dict(module)
    exec(source, changed)
    for name, new in changed.items():
        if callable(new) and new is not module[name]:
            transplant(module[name], new)
        else:
            module[name] = new
    narrowest, _ = CHECKED[path]
    return passes([narrowest]) and passes(["tests/certificate", "--ignore", narrowest])


def main():
    # This run also builds the true certificates, once, for all the processes to forge.
    if not passes(["tests/certificate"]):
        raise RuntimeError("the tests fail with no change")
    for path in CHECKED:
        listed = [(path, *mutant) for mutant in mutants(path)]
        unchanged = (path, (ROOT / path).read_text("utf-8"))
        with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
            is_sound, *survived = pool.map(survives, [unchanged, *listed], chunksize=1)
        if not is_sound:
            raise RuntimeError(f"the tests fail when {path} is replaced by itself")
        unnoticed = itertools.compress(listed, survived)
        rows = [(line, f"`{old}`", f"`{new}`") for _, line, old, new, _ in unnoticed]
        title = f"{path}: {len(rows)} of {len(listed)} changes went unnoticed"
        table(title, ["Line", "Was", "Became"], rows)

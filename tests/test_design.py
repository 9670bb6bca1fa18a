"""The rules of docs/architecture.md, and that the public names are documented and cheap."""

import ast
import collections
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pdedsa
from pdedsa import cli

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    *("_typing", "_version", "notes", "errors", "limits", "files", "_kernels", "lanes"),
    *("parallel", "tables", "data", "model", "solvers", "individuals", "nowcasting", "alerting"),
    *("process", "observation", "samplers", "inference", "store", "forecasting"),
    *("report", "ohio", "cli", "__init__", "__main__"),
]
PUBLIC = {name: getattr(pdedsa, name) for name in pdedsa.__all__ if name != "__version__"}

TREES = {
    file.relative_to(ROOT / "pdedsa").as_posix(): ast.parse(file.read_text("utf-8"))
    for file in (ROOT / "pdedsa").rglob("*.py")
}


def found(wanted, but=()):
    """How many nodes of each file are wanted."""
    trees = ((name, tree) for name, tree in TREES.items() if not name.startswith(tuple(but)))
    return collections.Counter(name for name, tree in trees for x in ast.walk(tree) if wanted(x))


def imports(node, excused=False):
    """The parts of pdedsa that are imported, but in a result's convenience method or for types."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom | ast.Import) and not excused:
            base = f"{child.module}." if isinstance(child, ast.ImportFrom) else ""
            assert not getattr(child, "level", 0)
            names = (f"{base}{alias.name}".split(".") for alias in child.names)
            yield from (name[1] for name in names if name[0] == "pdedsa")
        for_types = isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)
        # A docstring, the import, and one call.
        convenience = isinstance(node, ast.ClassDef) and len(getattr(child, "body", ())) == 3
        yield from imports(child, excused or for_types or convenience)


def test_imports_run_one_way():
    upward = []
    for file, tree in TREES.items():
        own = LAYERS.index(file.split("/")[0].removesuffix(".py"))
        upward += [(file, name) for name in imports(tree) if LAYERS.index(name) > own]
    assert upward == []


def asks_the_kind(node):
    """By a class, by whether an attribute exists, or by any of the words for a daily R."""
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load):
        is_of_fit = node.attr == "stated" and ast.unparse(node.value) in ("fit", "result")
        return is_of_fit or node.attr in ("transmission_varies", "DAILY_R", "is_daily_r")
    return isinstance(node, ast.Call) and bool(
        re.match(
            r"isinstance\(.*\b(Model|Varying|Daily|Mixed|Transport|OwnCourse)\b"
            r"|type\((\w+\.)*(model|process)\)$|(get|has)attr\((\w+\.)*(model|process), '",
            ast.unparse(node),
        )
    )


def test_the_kind_of_model_is_asked_in_few_places():
    """Pages, the command and the processes never ask. A new kind must suit each of these."""
    homes = ("parallel/", "model/", "solvers/", "individuals/", "store/upgrade.py")
    table = ("inference/model_kinds.py", "inference/options.py", "inference/refusals.py")
    assert found(asks_the_kind, but=homes + table) == {
        "inference/problem.py": 2,
        "inference/building.py": 2,
        "inference/delay_prior.py": 1,
        "observation/cases.py": 1,
        "inference/findings.py": 1,
        "inference/checks.py": 2,
        "inference/result.py": 2,
        "inference/views.py": 3,
        "forecasting/dynamics.py": 2,  # one of which only asserts
        # These only assert what their callers have chosen.
        "inference/distances.py": 1,
        "inference/outbreak_counts.py": 1,
    }


def test_no_code_reads_a_results_dictionaries_by_key():
    def reads(node):
        if not isinstance(node, ast.Subscript | ast.Attribute | ast.Compare):
            return False
        views = r"\b(fit|result|alone)\.(settings|diagnostics|series|bands)\b"
        return bool(re.match(rf"{views}(\[|\.get)|.* in {views}", ast.unparse(node)))

    assert reads(ast.parse('fit.series.get("best")').body[0].value.func)
    assert found(reads) == {}


def test_advice_names_an_option_by_the_function_that_spells_it():
    """Only the command, and a page's command to repeat it, hold a flag as text."""
    said_alone = {id(x.value) for t in TREES.values() for x in ast.walk(t) if type(x) is ast.Expr}

    def is_flag(node):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        return is_text and id(node) not in said_alone and re.search(r"(^| )--[a-z]", node.value)

    assert found(is_flag, but=["cli/"]).keys() == {"report/folder.py", "report/fit_page.py"}


def test_each_class_has_a_name_of_its_own():
    classes = (x for tree in TREES.values() for x in ast.walk(tree) if type(x) is ast.ClassDef)
    names = collections.Counter(x.name.lstrip("_") for x in classes)
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented(name):
    page, thing = (ROOT / "docs" / "reference.md").read_text("utf-8"), PUBLIC[name]
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", page))))
    assert thing.__doc__
    wanted = {name}
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        members = {k: x for k, x in inspect.getmembers(thing) if not k.startswith("_")}
        methods = [x for x in members.values() if inspect.isfunction(x) or isinstance(x, property)]
        assert all(map(inspect.getdoc, methods))
        wanted |= members.keys()
        if dataclasses.is_dataclass(thing):
            wanted |= {field.name for field in dataclasses.fields(thing)}
    elif inspect.isfunction(thing):
        wanted |= inspect.signature(thing).parameters.keys()
    assert {x for x in wanted - quoted if not x.startswith("_")} == set()


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_flag_is_in_the_manual(name, capsys):
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    with pytest.raises(SystemExit):
        cli.main([name, "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    assert flags
    assert flags - set(re.findall(r"--[\w-]+", manual)) == set()


def test_importing_is_light_and_changes_nothing():
    script = """
import logging, multiprocessing, sys, warnings
import pdedsa.cli
assert "numpy" not in sys.modules
import numpy
filters = list(warnings.filters)
from pdedsa import *
assert not {"scipy", "pandas", "matplotlib", "distributed"} & set(sys.modules)
assert not logging.getLogger().handlers and warnings.filters == filters
assert multiprocessing.get_start_method(allow_none=True) is None
"""
    subprocess.run([sys.executable, "-c", script], check=True)

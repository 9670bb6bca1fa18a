"""Imports run one way, and the public names are few, documented and cheap to import."""

import ast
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
    *("_typing", "_version", "_built", "notes", "errors", "limits", "files", "_kernels", "lanes"),
    *("parallel", "tables", "data", "model", "solvers", "individuals", "nowcasting", "process"),
    *("observation", "samplers", "inference", "store", "forecasting"),
    *("report", "ohio", "cli", "__init__", "__main__"),
]
PUBLIC = {name: getattr(pdedsa, name) for name in pdedsa.__all__ if name != "__version__"}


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
    package, upward = ROOT / "pdedsa", []
    for file in package.rglob("*.py"):
        own = LAYERS.index(file.relative_to(package).parts[0].removesuffix(".py"))
        found = imports(ast.parse(file.read_text("utf-8")))
        upward += [(file.name, name) for name in found if LAYERS.index(name) > own]
    assert upward == []


def test_the_kind_of_model_is_asked_in_few_places():
    """Outside model/ and the solvers of a Model, only inference/ asks."""
    asking = re.compile(r"isinstance\([^()]*\b(Model|Varying)\)")
    found = [
        file.relative_to(ROOT / "pdedsa").parts
        for file in (ROOT / "pdedsa").rglob("*.py")
        for _ in asking.finditer(file.read_text("utf-8"))
    ]
    outside = [x for x in found if x[0] not in ("model", "solvers", "individuals", "process")]
    assert {x[0] for x in outside} <= {"inference"}
    assert len(outside) <= 5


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

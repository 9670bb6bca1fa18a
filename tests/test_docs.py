"""The manual's Python blocks run, its commands parse, and its links lead somewhere."""

import re
import shlex
import sys
import types
from datetime import date
from pathlib import Path

import pytest

from pdedsa import cli, simulate, solve
from pdedsa.forecasting.scenarios import read_scenarios
from pdedsa.model.compartments import read_model

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WORKED = [ROOT / "docs" / f"{x}.md" for x in ("briefing", "outbreak", "hub", "study", "alerts")]
EXAMPLES = [page for page in PAGES if page not in WORKED]  # test_worked_pages.py runs the others
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, *languages):
    """Fenced blocks, each led by blank lines so that its line numbers are the page's."""
    content = text(page)
    return [
        "\n" * content.count("\n", 0, found.start(2)) + found[2]
        for found in FENCE.finditer(content)
        if found[1] in languages
    ]


def commands(page):
    """The words after `pdedsa` in each example that has no placeholder in brackets."""
    for block in blocks(page, "sh", "bash", "console"):
        for line in block.replace("\\\n", " ").splitlines():
            found = re.match(r"\s*(?:\$ )?(?:\S*/)?pdedsa ([a-z][^|>&]*)", line)
            if found and not re.search(r"\[|\.\.\.|--help", line):
                yield shlex.split(found[1], comments=True)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in EXAMPLES if blocks(page, "python")])
def test_python_blocks_run(page, request, tmp_path, monkeypatch):
    script = types.ModuleType("example")
    code = blocks(page, "python")
    if any(re.search(r"\bDATA\b", block) for block in code):
        script.DATA = request.getfixturevalue("real_data").resolve()
    monkeypatch.chdir(tmp_path)
    try:
        for block in code:
            exec(compile(block, page, "exec", dont_inherit=True), vars(script))
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


@each([page for page in EXAMPLES if blocks(page, "toml")])
def test_toml_blocks_are_models_or_scenarios(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(block, encoding="utf-8")
        if "[[scenario]]" in block:
            assert read_scenarios(tmp_path / "example.toml", date(2021, 1, 1), date(2022, 1, 1))
        else:
            assert solve(read_model(tmp_path / "example.toml").sample(1, seed=1), 5).converged


@pytest.mark.parametrize(
    "block", blocks(ROOT / "docs" / "compartments.md", "toml"), ids=str.__len__
)
def test_the_gallery_is_solved_and_simulated(block, tmp_path):
    (tmp_path / "example.toml").write_text(block, encoding="utf-8")
    model = read_model(tmp_path / "example.toml")
    assert 1 < solve(model, 100).R0 < 4
    assert len(simulate(model, 100, 20_000, seed=1).line_list())


@each([page for page in EXAMPLES if list(commands(page))])
def test_commands_use_flags_that_exist(page):
    for words in commands(page):
        assert cli.parse(words).run


@each(PAGES)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text(page)))
    broken = []
    for link in re.findall(r'(?:\]\(|(?:src|href)=")([^)"\s]+)', prose):
        if not re.match(r"\w+:", link):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []

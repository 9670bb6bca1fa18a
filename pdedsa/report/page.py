"""One offline HTML page from plain blocks. Every string is text: none is read as markup."""

import base64
import functools
import hashlib
import html
import re
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import NamedTuple
from urllib.parse import quote

from pdedsa._version import __version__
from pdedsa.report.figures import NARROW, WIDE, Chart

Files = dict[str, bytes | str]  # contents by their path inside a folder

REPORT = "report.html"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Flags and dates are marked, or a browser would break a line at their hyphens.
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]{1,24}\b")
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d\b")
_PHONE_COLUMNS = 4  # with more, a phone gives each row's first cell a line of its own


class Link(NamedTuple):
    """A link to a file in the same folder or below it, or to "#name" of a section."""

    text: str
    target: str


class TextTable(NamedTuple):
    """Rows of text. The first `labels` columns are set left; the rest are numbers, set right.

    What follows a line break in a cell is set small.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    labels: int = 1


class Bullets(NamedTuple):
    """A list of sentences. `alert` marks them as warnings, and `quiet` as asides."""

    items: Sequence[str | Link]
    alert: bool = False
    quiet: bool = False

    def __bool__(self) -> bool:
        return bool(self.items)


class Tiles(NamedTuple):
    """A few headline numbers, each as (label, value, note)."""

    items: Sequence[tuple[str, str, str]]


class Code(NamedTuple):
    """A command or code, to be copied."""

    text: str


class Markup(NamedTuple):
    """HTML of our own making, whose maker has passed every text in it through `escaped`."""

    html: str


# A str is a paragraph. None, an empty str and empty Bullets show nothing.
Block = str | Link | TextTable | Bullets | Tiles | Code | Markup | Chart | None


class Section:
    """A heading and what stands under it, if anything does. `name` is for links to it.

    One that is `replaceable` keeps its place in the written page, for `with_sections`.
    """

    def __init__(
        self, name: str, title: str, blocks: Iterable[Block], replaceable: bool = False
    ) -> None:
        self.name, self.title, self.replaceable = name, title, replaceable
        self.blocks = [block for block in blocks if block]

    def html(self) -> str:
        name, title, blocks = escaped(self.name), escaped(self.title), _blocks(self.blocks)
        body = blocks and f'<section id="{name}">\n<h2>{title}</h2>\n{blocks}\n</section>'
        return f"<!-- {name} -->{body}<!-- /{name} -->" if self.replaceable else body


class Page(NamedTuple):
    """A page: a small `title`, the `headline`, an opening, and sections."""

    title: str
    headline: str
    sections: Sequence[Section]
    opening: Sequence[Block] = ()
    styles: Sequence[str] = ()  # the names of further style sheets in this folder
    script: str | None = None  # and of the one script that may run

    def files(self, name: str = REPORT, *, svg: bool = False) -> Files:
        """The page, and each of its charts again as a file."""
        blocks = [*self.opening, *(x for section in self.sections for x in section.blocks)]
        return figure_files(blocks, svg) | {name: self.html()}

    def html(self) -> str:
        """With its images inside it."""
        style = "".join(map(_resource, ("page.css", *self.styles)))
        policy, script = _POLICY, []
        if self.script:
            code = _resource(self.script)
            digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
            policy, script = f"{policy}; script-src 'sha256-{digest}'", [f"<script>{code}</script>"]
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
                f"<title>{escaped(self.title)}</title>",
                f"<style>\n{style}</style>\n</head>\n<body>\n<main>\n<header>",
                f'<p class="title">{escaped(self.title)}</p>',
                f"<h1>{escaped(self.headline)}</h1>",
                _blocks(self.opening),
                "</header>",
                *filter(None, map(Section.html, self.sections)),
                f"</main>\n<footer>Made with pdedsa {__version__}.</footer>",
                *script,
                "</body>\n</html>\n",
            ]
        )


@functools.cache
def _resource(name: str) -> str:
    """A style sheet or a script of this folder."""
    return resources.files("pdedsa.report").joinpath(name).read_text("utf-8")


def figure_files(blocks: Iterable[Block], svg: bool) -> Files:
    files: Files = {}
    for chart in (block for block in blocks if isinstance(block, Chart)):
        files[f"figures/{chart.name}.png"] = chart.png()
        if svg:
            files[f"figures/{chart.name}.svg"] = chart.svg()
    return files


def escaped(text: str) -> str:
    return html.escape(str(text).encode("utf-8", "replace").decode("utf-8"))


def inline(item: str | Link) -> str:
    if not isinstance(item, Link):
        return _DATE.sub(r"<time>\g<0></time>", _FLAG.sub(r"<code>\g<0></code>", escaped(item)))
    inside = item.target.startswith("#")
    target = "#" + quote(item.target[1:]) if inside else quote(item.target.lstrip("/"))
    return f'<a href="{target}">{escaped(item.text)}</a>'


def with_sections(page: str, after: str, *sections: Section) -> str | None:
    """A written page with these in place of its own of the same names.

    Those that it lacks follow the section `after`; without that one, the result is None. All text
    is escaped, so none can pass for the comments that mark their places.
    """
    if (anchor := f"<!-- /{after} -->") not in page:
        return None
    for section in reversed(sections):
        before, _, rest = page.partition(f"<!-- {section.name} -->")
        _, end, behind = rest.partition(f"<!-- /{section.name} -->")
        if not end:
            before, _, behind = page.partition(anchor)
            before += anchor
        page = before + section.html() + behind
    return page


def fragment(sentence: str, blocks: Iterable[Block]) -> str:
    """For a notebook: a sentence in bold over the blocks, with no script and no style sheet."""
    parts = [f"<p><b>{escaped(sentence)}</b></p>"]
    for block in filter(None, blocks):
        match block:
            case Chart():
                block = Markup(f"<p>{_image(block, WIDE)}</p>")
            case Tiles(items):
                header, *rows = zip(*items, strict=True)
                block = TextTable(header, rows)
            case Bullets(items, alert=True):
                block = Bullets([f"Warning: {sentence}" for sentence in items])
        parts.append(_html(block).replace(" <small>", "<br><small>"))
    return '<div style="max-width:50rem">' + "\n".join(parts) + "</div>"


def _blocks(blocks: Iterable[Block]) -> str:
    return "\n".join(_html(block) for block in blocks if block)


def _html(block: Block) -> str:
    match block:
        case Markup():
            return block.html
        case Chart():
            # The style sheet picks one: a <picture> would keep a narrow window's image in print.
            images = _image(block, WIDE) + _image(block, NARROW)
            caption = f"<figcaption>{inline(block.caption)}</figcaption>" * bool(block.caption)
            return f"<figure>{images}{caption}</figure>"
        case TextTable(header, rows, labels):
            head, body = _row("th", header, labels), "\n".join(_row("td", r, labels) for r in rows)
            opening = '<table class="many">' if len(header) > _PHONE_COLUMNS else "<table>"
            table = f"{opening}<thead>{head}</thead>\n<tbody>{body}</tbody></table>"
            return f'<div class="table">{table}</div>'
        case Bullets(items, alert, quiet):
            opening = f'<ul class="{"alert" if alert else "quiet"}">' if alert or quiet else "<ul>"
            return opening + "\n".join(f"<li>{inline(item)}</li>" for item in items) + "</ul>"
        case Tiles(items):
            tiles = (
                f"<div><dt>{escaped(label)}</dt><dd><b>{escaped(value)}</b>{escaped(note)}</dd></div>"
                for label, value, note in items
            )
            return f'<dl class="tiles">{"".join(tiles)}</dl>'
        case Code(text):
            return f"<pre><code>{escaped(text)}</code></pre>"
    return f"<p>{inline(block or '')}</p>"


def _row(tag: str, cells: Iterable[str | Link], labels: int) -> str:
    number = ' class="number"'
    parts = (
        f"<{tag}{number if k >= labels else ''}>{_cell(cell)}</{tag}>"
        for k, cell in enumerate(cells)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _cell(cell: str | Link) -> str:
    if isinstance(cell, str) and "\n" in cell:
        first, rest = cell.split("\n", 1)
        return f"{escaped(first)} <small>{escaped(rest)}</small>"
    return inline(cell)


def _image(chart: Chart, width: float) -> str:
    data = base64.b64encode(chart.svg(width).encode()).decode()
    return (
        f'<img class="{"wide" if width == WIDE else "narrow"}" alt="Chart: {escaped(chart.title)}" '
        f'src="data:image/svg+xml;base64,{data}">'
    )

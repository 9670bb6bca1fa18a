"""`pdedsa read`: print a file of cases as it is understood."""

import argparse

from pdedsa.cli import _reading
from pdedsa.cli._terminal import print_table
from pdedsa.data import Cases
from pdedsa.files import csv_text
from pdedsa.tables.privacy import for_terminal

COMMON = ("--date-column", "--count-column", "--where", "--by", "--as-of")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if not _reading.is_panel(args):
        cases = _reading.read(args)
        print_table(csv_text(_header(cases), _rows(cases)))
        return
    panel = _reading.read_panel(args)
    for name, why in panel.failures.items():
        _reading.say("warning", f"{name!r} can't be read: {for_terminal(why)}")
    split, header = panel.split, _header(next(iter(panel.values())))
    keys = {name: split.row(name, {}).values() for name in panel}
    rows = ((*keys[name], *row) for name, cases in panel.items() for row in _rows(cases))
    print_table(csv_text([*split.header(header), *header], rows), split.header(header))


def _header(cases: Cases) -> list[str]:
    return ["date", "cases", *([] if cases.imported is None else ["imported"])]


def _rows(cases: Cases) -> list[tuple[object, ...]]:
    columns = [
        [int(count) if count.is_integer() else count for count in counts.tolist()]
        for counts in (cases.counts, cases.imported)
        if counts is not None
    ]
    return list(zip(cases.dates.astype(str).tolist(), *columns, strict=True))

"""The `[signals.NAME]` tables of `--config`, read with the command's own flags."""

import argparse
import sys
from pathlib import Path

from pdedsa.cli import _reading
from pdedsa.errors import InputError, option
from pdedsa.observation.stream_files import read_signals
from pdedsa.observation.streams import Streams
from pdedsa.tables.text import listed


def read(args: argparse.Namespace) -> Streams:
    """Read each signal's data, and say on standard error what was understood."""
    for flag in ("by_columns", "individuals"):
        if getattr(args, flag, False):
            raise InputError(f"{option(flag)} can't go with the signals of {args.config}")
    folder, by = Path(args.config).parent, getattr(args, "by", None)
    streams = read_signals(args.signals, args.cases, folder=folder, by=by, **_reading.options(args))
    of: dict[str, list[str]] = {}
    for name, stream in streams.items():
        for note in getattr(stream.data, "notes", ()):
            of.setdefault(note, []).append(name)
    for note, names in of.items():
        print(f"note: For {listed(names)}: {note}", file=sys.stderr)
    if projected := [name for name, stream in streams.items() if stream.data is None]:
        print(f"note: There are no data on {listed(projected)}: it is projected.", file=sys.stderr)
    return streams

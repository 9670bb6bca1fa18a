"""The flags that say how a command runs: its seed, workers, output folder and checkpoint."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pdedsa.cli._flags import add_flags
from pdedsa.cli._terminal import say
from pdedsa.data.many import AllFailed
from pdedsa.parallel import count_workers
from pdedsa.parallel.checkpoint import kept_until_saved

_WHERE = {
    "--workers N": "most processes to use (default: the cores this process may use)",
    "--scheduler ADDRESS": "run on the Dask cluster at tcp://HOST:PORT",
}
_RESUME = {
    "--resume": "go on from DIR.checkpoint, which an interrupted run leaves beside its --out folder"
}


def add_seed(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, {"--seed N": "makes the run repeatable (default: a fresh seed)"})


def add_arguments(parser: Any, *, resume: bool = False) -> None:
    """The seed and where to run, for a parser or for one of its groups."""
    add_seed(parser)
    add_flags(parser.add_mutually_exclusive_group(), _WHERE)
    if resume:
        add_flags(parser, _RESUME)


def add_output(parser: argparse.ArgumentParser, default: str) -> None:
    flags = {
        "--out DIR": f"folder for the results (default: {default})",
        "--overwrite": "replace an earlier result there, and keep your edits",
    }
    add_flags(parser, flags)
    parser.set_defaults(out=default)


@contextlib.contextmanager
def running(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yields the `workers` and `executor` keywords that the flags ask for.

    Save the results inside it: a finished run's checkpoint is kept until they are safe.
    """
    count_workers(args.workers)
    with contextlib.ExitStack() as stack:
        client = None
        if args.scheduler is not None:
            from pdedsa.parallel.executors import connect

            client = stack.enter_context(connect(args.scheduler))
        stack.enter_context(kept_until_saved())
        try:
            yield {"workers": args.workers, "executor": client}
        except AllFailed:
            stack.close()  # as after a success, since there is nothing to resume
            raise
        except (KeyboardInterrupt, OSError, MemoryError):
            if "resume" in args and os.path.isfile(path := checkpoint_path(args)):
                say(f"The work so far is in {path}. To go on, repeat the command with --resume.")
            raise


def checkpoint_path(args: argparse.Namespace) -> Path:
    """Where a run keeps its checkpoint: beside the output folder, which is only made at the end."""
    return Path(os.path.abspath(args.out) + ".checkpoint")

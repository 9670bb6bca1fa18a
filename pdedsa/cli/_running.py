"""The flags that say how a command runs: its seed, workers, output folder and checkpoint."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pdedsa.parallel import count_workers
from pdedsa.parallel.checkpoint import kept_until_saved


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, metavar="N", help="makes the run repeatable (default: a fresh seed)"
    )


def add_parallel(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="most processes to use (default: the cores this process may use)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at tcp://HOST:PORT"
    )


def add_output(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", default=default, metavar="DIR", help=f"folder for the results (default: {default})"
    )
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace an earlier result there, and keep your edits",
    )


def add_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--resume",
        action="store_true",
        help="go on from DIR.checkpoint, which an interrupted run leaves beside its --out folder",
    )


@contextlib.contextmanager
def running(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yields the `workers` and `executor` keywords that add_parallel's flags ask for.

    Save the results inside it: the run's checkpoint is kept until it ends without an error.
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
        except (KeyboardInterrupt, OSError, MemoryError):
            if "resume" in args and os.path.isfile(path := checkpoint_path(args)):
                print(
                    f"The work so far is in {path}. To go on, repeat the command with --resume.",
                    file=sys.stderr,
                )
            raise


def checkpoint_path(args: argparse.Namespace) -> Path:
    """Where a run keeps its checkpoint: beside the output folder, which is only made at the end."""
    return Path(os.path.abspath(args.out) + ".checkpoint")

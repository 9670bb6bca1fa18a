"""The `pdedsa` command.

Each module here whose name has no leading underscore is a subcommand. It has add_arguments(parser)
and run(args), and may list in COMMON the flags that lead its help. Its first line is its purpose.
"""

import argparse
import importlib
import itertools
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence

from pdedsa._version import __version__
from pdedsa.cli import _config, _process
from pdedsa.cli._flags import Parser, add_flags
from pdedsa.cli._terminal import say
from pdedsa.errors import InputError, as_command, own_name
from pdedsa.files import check_spares

_HERE = os.path.dirname(__file__)
_FIRST = "demo read fit forecast nowcast alerts backtest delay diseases solve".split()  # noqa: SIM905
_FOUND = {x.removesuffix(".py") for x in os.listdir(_HERE) if x.endswith(".py") and x[0].isalpha()}
COMMANDS = (*_FIRST, *sorted(_FOUND.difference(_FIRST)))
_TEXTS = ("NAME", "COLUMN", "COLUMN=VALUE", "TEXT", "WORD", "DATE", "FORMAT", "ADDRESS")
# Each skips the others' keys.
_SHARE_A_CONFIG = ("fit", "forecast", "backtest", "read", "nowcast", "alerts")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input and 1 for anything else."""
    with as_command():
        try:
            with _process.whole_output(), _process.ending_cleanly(), warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
                args = parse(sys.argv[1:] if argv is None else argv)
                args.run(args)
        except InputError as error:
            say(f"pdedsa: {error}")
            return 2
        except KeyboardInterrupt:
            say("pdedsa: interrupted")
            return 1
        except BrokenPipeError:  # as in `pdedsa solve ... | head`
            return 1
        except (OSError, MemoryError) as error:
            say(f"pdedsa: {str(error) or 'out of memory'}")
            return 1
    return 0


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments of a command line, with the function that carries it out as `run`."""
    if not words or words[0] not in COMMANDS:
        _overview().parse_args(words)  # prints the help or the version, or refuses
        raise InputError("the command comes first (see `pdedsa --help`)")
    name, *rest = words
    parser = _parser(name)
    parser.refuse_unknown(rest)
    sharing = name in _SHARE_A_CONFIG and any(word.startswith("--config") for word in rest)
    others = [_parser(x) for x in _SHARE_A_CONFIG if sharing and x != name]
    args = _config.parse(parser, rest, others, COMMANDS)
    parser.warn_of_repeats(rest)
    if getattr(args, "overwrite", False) and args.out:
        check_spares(args.out, *_inputs(args))
    args.as_typed = shlex.join(["pdedsa", *words])
    args.command_line = shlex.join(["pdedsa", name, *_without_folders(parser, rest)])
    return args


def _without_folders(parser: Parser, words: Sequence[str]) -> Iterator[str]:
    """The words for a page. Each may be a path, but for a flag's text that names no file."""
    texts = {flag for flag, action in parser.flags.items() if action.metavar in _TEXTS}
    for before, word in itertools.pairwise(["", *words]):
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        is_text = not value or ((flag or before) in texts and not os.path.exists(value))
        yield word if is_text else flag + equals + own_name(value)


def _inputs(args: argparse.Namespace) -> list[str]:
    """The files that the arguments name, and those of the config's signals and diseases."""
    named = list(vars(args).values())
    parts = (x for x in (args.signals, args.diseases) if isinstance(x, dict))
    for table in (table for part in parts for table in part.values()):
        if isinstance(table, dict):
            named += [os.path.join(os.path.dirname(args.config), str(x)) for x in table.values()]
    return [x for x in named if isinstance(x, str) and os.path.isfile(x)]


def _overview() -> Parser:
    parser = Parser(
        prog="pdedsa",
        description="Fit a non-Markov epidemic model to surveillance data.",
        epilog="Start with `pdedsa demo`. `pdedsa COMMAND --help` lists a command's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pdedsa {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        commands.add_parser(name, help=_purpose(name))
    return parser


def _purpose(name: str) -> str:
    """From the first line of the command's module, which is read and not imported."""
    with open(os.path.join(_HERE, f"{name}.py"), encoding="utf-8") as source:
        return source.readline().partition(": ")[2].rstrip('."\n')


def _parser(name: str) -> Parser:
    """Only this command's module is imported, so that start-up stays quick."""
    parser = Parser(prog=f"pdedsa {name}", description=_purpose(name), allow_abbrev=False)
    module = importlib.import_module(f"pdedsa.cli.{name}")
    module.add_arguments(parser)
    if len(parser.flags) > 2:  # than -h and --help
        add_flags(parser, _config.FLAG)
    parser.lead_with(getattr(module, "COMMON", ()))
    parser.set_defaults(run=module.run)
    return parser

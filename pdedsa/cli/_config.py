"""`--config FILE.toml`: any flag as a key. A flag on the command line wins over the file."""

import argparse
import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdedsa.cli._flags import Parser, is_repeatable
from pdedsa.errors import InputError, suggestion

_PATHS = ("FILE", "DIR", "CASES", "MODEL.toml")  # how the metavar of a path starts
_INTERVAL, _SHARE = "MEAN,SD|FILE", "SHARE"  # the metavars of what may be a distribution's table
_SIGNALS, _DISEASES = "signals", "diseases"
# Each of these may be a table of `file` and reading keys.
_TABLES = (
    *("cases", "variants", "vaccinations", "covariates", "contacts", "populations", "holidays"),
    *("generation", "delay", "history", "indicator"),
)
FLAG = {
    "--config FILE.toml": "a file with any of these flags as keys, such as drop_last = 2. Flags "
    "given here win"
}


def parse(
    parser: Parser, words: Sequence[str], others: list[Parser], commands: Sequence[str]
) -> argparse.Namespace:
    """The command's arguments, from `words` and from the file that they name.

    One file serves several commands: `others` holds those whose keys are passed over. A table
    named for one of the `commands` holds keys for that one alone.
    """
    given, command = parser.typed(words), parser.prog.split()[-1]
    named = [typed for action, typed in given if action.dest == "config"]
    if not named or " " not in named[-1]:
        return parser.parse_args(words, argparse.Namespace(signals=None, diseases=None))
    from pdedsa.model.files import read_toml

    path = Path(named[-1].split(" ", 1)[1])
    whole = read_toml(path, "file of settings")
    diseases = whole.pop(_DISEASES, None)
    table, own = _for_command(whole, command, commands)
    found = argparse.Namespace(signals=table.pop(_SIGNALS, None), diseases=diseases)
    overridden = {action.dest for action, _ in given}
    if overridden & {"workers", "scheduler"}:
        overridden |= {"workers", "scheduler"}
    actions, stated = _by_key(parser), []
    elsewhere = {key for other in others for key in _by_key(other)}
    files: dict[str, Any] = {}
    seen: dict[argparse.Action, str] = {}
    if found.signals is not None and command in ("fit", "backtest"):  # each may name its own file
        actions["cases"].nargs, actions["cases"].required = "?", False
    for key, value in table.items():
        action = actions.get(key.replace("-", "_"))
        if action is None:
            if key.replace("-", "_") in elsewhere and key not in own:
                continue
            advice = suggestion(key, [*actions, _SIGNALS, _DISEASES])
            raise InputError(f"{path}: there is no key {key!r} for `{parser.prog}`. {advice}")
        if seen.setdefault(action, key) != key:
            raise InputError(f"{path}: {seen[action]!r} and {key!r} are the same key")
        if action.dest in _TABLES and (keyed := _keyed(action, key, value, path)):
            action.nargs, action.required = action.nargs if action.option_strings else "?", False
            if not is_repeatable(action):
                action.default = files[action.dest] = keyed[0]
            elif action.dest not in overridden:
                action.default = keyed
        elif not action.option_strings:
            action.nargs, action.required = "?", False
            action.default = _placed(action, _text(value, key, path), path)
        elif action.dest in overridden:
            continue
        elif isinstance(value, dict) and action.metavar in (_INTERVAL, _SHARE):
            setattr(found, action.dest, _distribution(action, value, path))
        else:
            stated += _words(action, key, value, path)
    try:
        args = parser.parse_args([*stated, *words], found)
    except InputError as error:
        raise InputError(f"with {path}: {error}") from None
    for name, file in files.items():  # a flag that names the same file leaves it its keys
        if Path(getattr(args, name)).resolve() == Path(file).resolve():
            setattr(args, name, file)
    return args


def of_diseases(parser: Parser, tables: Any, path: Path) -> dict[str, argparse.Namespace]:
    """The `[diseases.NAME]` tables, whose keys are the `parser`'s flags."""
    if not isinstance(tables, dict) or not all(isinstance(x, dict) for x in tables.values()):
        raise InputError(f'{path}: each disease takes a table, like [diseases."COVID-19"]')
    actions, found = _by_key(parser), {}
    for name, table in tables.items():
        own, stated = argparse.Namespace(), []
        for key, value in table.items():
            if (action := actions.get(key.replace("-", "_"))) is None:
                advice = suggestion(key, actions)
                raise InputError(f"{path}: there is no key {key!r} for {name!r}. {advice}")
            if action.dest in _TABLES and (keyed := _keyed(action, key, value, path)):
                setattr(own, action.dest, keyed[0])
            elif isinstance(value, dict) and action.metavar in (_INTERVAL, _SHARE):
                setattr(own, action.dest, _distribution(action, value, path))
            else:
                stated += _words(action, key, value, path)
        try:
            found[name] = parser.parse_args(stated, own)
        except InputError as error:
            raise InputError(f"with {path}, for {name!r}: {error}") from None
    return found


def _keyed(action: argparse.Action, key: str, value: Any, path: Path) -> list[Any]:
    """The files of a key, if any is given as a table with reading keys."""
    from pdedsa.tables.keys import KeyedFile

    each = value if isinstance(value, list) and is_repeatable(action) else [value]
    if not any(isinstance(x, dict) and ("file" in x or action.metavar != _INTERVAL) for x in each):
        return []
    return [replace(KeyedFile.of(x, key, path.parent), home=f"in {path}") for x in each]


def _for_command(
    whole: dict[str, Any], name: str, commands: Sequence[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys that this command sees, and those of its own table."""
    tables = {
        key: value
        for key, value in whole.items()
        if key in commands and key != "delay" and isinstance(value, dict)
    }
    own, table = tables.get(name, {}), {k: x for k, x in whole.items() if k not in tables}
    if name == "forecast" and "out" in (of_fit := table | tables.get("fit", {})):
        table.setdefault("folder", of_fit["out"])
    replaced = {key.replace("-", "_") for key in own}
    return {k: x for k, x in table.items() if k.replace("-", "_") not in replaced} | own, own


def _by_key(parser: Parser) -> dict[str, argparse.Action]:
    flags = {action.option_strings[0]: action for action in parser.flags.values()}
    keyed = {flag.lstrip("-").replace("-", "_"): action for flag, action in flags.items()}
    keyed |= {action.dest: action for action in parser.positionals}
    return {key: action for key, action in keyed.items() if key not in ("h", "config")}


def _words(action: argparse.Action, key: str, value: object, path: Path) -> list[str]:
    """A key and its value, as they would be typed."""
    flag, *negative = action.option_strings
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise InputError(f"{path}: {key} takes true or false, without quotes, not {value!r}")
        return [flag] if value else negative
    if isinstance(value, dict) and action.dest == "where":
        value = [
            f"{column}={_text(x, key, path)}"
            for column, wanted in value.items()
            for x in (wanted if isinstance(wanted, list) else [wanted])
        ]
    texts = [_text(x, key, path) for x in (value if isinstance(value, list) else [value])]
    if not is_repeatable(action):
        texts = [",".join(texts)]
    return [f"{flag}={_placed(action, text, path)}" for text in texts]


def _distribution(action: argparse.Action, table: dict[str, Any], path: Path) -> object:
    """A duration or a prior, as in a model file."""
    from pdedsa.model import files

    try:
        if action.metavar == _INTERVAL:
            return files.read_duration({"family": "gamma"} | table, action.dest, path.parent)
        return files.read_value(table, action.dest)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text(value: object, key: str, path: Path) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.date):
        raise InputError(f"{path}: {key} takes text, a number or a date, not {value!r}")
    return str(value)


def _placed(action: argparse.Action, text: str, config: Path) -> str:
    """A path is relative to the file that names it."""
    beside = config.parent / Path(text).expanduser()
    if "|FILE" in str(action.metavar):
        return str(beside) if text.lower().endswith((".toml", ".csv")) or beside.is_file() else text
    return str(beside) if str(action.metavar).startswith(_PATHS) else text

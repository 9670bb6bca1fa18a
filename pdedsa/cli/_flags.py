"""What every command's flags share: errors, repeats, and help that leads with the common ones."""

import argparse
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from pdedsa.cli._terminal import say
from pdedsa.errors import InputError, suggestion


class Parser(argparse.ArgumentParser):
    """Raises InputError in place of exiting, and can list its own flags."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def add_argument_group(self, title: str | None = None, *args: Any, **kwargs: Any) -> Any:
        """Several modules may add flags under one title."""
        for group in self._action_groups:
            if group.title == title:
                return group
        return super().add_argument_group(title, *args, **kwargs)

    @property
    def flags(self) -> dict[str, argparse.Action]:
        return {flag: action for action in self._actions for flag in action.option_strings}

    @property
    def positionals(self) -> list[argparse.Action]:
        return [action for action in self._actions if not action.option_strings]

    def lead_with(self, common: Iterable[str]) -> None:
        """Show these flags first in the help, and only what is required in the usage."""
        flags = self.flags
        needed = [
            " ".join([*action.option_strings[:1], str(action.metavar or action.dest)])
            for action in self._actions
            if action.required
        ]
        self.usage = " ".join(["%(prog)s", *needed, "[flags]"])
        lifted = [flags[flag] for flag in common if flag in flags]
        if not lifted:
            return
        for group in self._action_groups:
            group._group_actions[:] = [x for x in group._group_actions if x not in lifted]
        self.add_argument_group("the flags that most people need")._group_actions.extend(lifted)
        positionals, others, *topics, first = self._action_groups
        others.title = "other flags"
        self._action_groups[:] = [positionals, first, *topics, others]

    def typed(self, words: Sequence[str]) -> list[tuple[argparse.Action, str]]:
        """Each flag among `words`, as it was typed with its value."""
        words = words[: words.index("--")] if "--" in words else words
        flags, found = self.flags, []
        for at, word in enumerate(words):
            flag, equals, value = word.partition("=")
            if action := flags.get(flag):
                rest = [value] if equals else [] if action.nargs == 0 else words[at + 1 : at + 2]
                found.append((action, " ".join([flag, *rest])))
        return found

    def refuse_unknown(self, words: Sequence[str]) -> None:
        """Name a misspelt flag, before its value is taken for something else."""
        flags = self.flags
        for word in words[: words.index("--")] if "--" in words else words:
            flag = word.partition("=")[0]
            if re.fullmatch(r"--[\w-]+", flag) and flag not in flags:
                advice = suggestion(flag, flags)
                advice = f". {advice}" if advice.endswith("?") else ""
                self.error(f"unrecognized arguments: {flag}{advice}")

    def warn_of_repeats(self, words: Sequence[str]) -> None:
        """Say which values are dropped, where a flag that takes one is given several."""
        seen: dict[argparse.Action, list[str]] = {}
        for action, typed in self.typed(words):
            if not is_repeatable(action):
                seen.setdefault(action, []).append(typed)
        for *earlier, last in seen.values():
            if dropped := [typed for typed in dict.fromkeys(earlier) if typed != last]:
                say(
                    f"warning: {last} is used, and not {' or '.join(dropped)}: this flag takes "
                    "one value, and was given more than once."
                )


def add_flags(
    parser: argparse.ArgumentParser, flags: Mapping[str, str], title: str = "", **types: type
) -> None:
    """Each flag as the help shows it, such as `--svg`, `--days N` or `--report {full,none}`.

    N is an int and X a float, unless `types` says otherwise. A `list` is of a flag that may be
    repeated. A `title` heads them in the help.
    """
    add = (parser.add_argument_group(title) if title else parser).add_argument
    for usage, purpose in flags.items():
        flag, _, takes = usage.partition(" ")
        if not takes:
            add(flag, action="store_true", help=purpose)
        elif takes.startswith("{"):
            add(flag, choices=takes.strip("{}").split(","), help=purpose)
        elif types.get(flag[2:]) is list:
            add(flag, action="append", metavar=takes, help=purpose)
        else:
            kind = types.get(flag[2:]) or {"N": int, "X": float}.get(takes, str)
            add(flag, type=kind, metavar=takes, help=purpose)


def one_of(choices: Iterable[str]) -> str:
    """What a flag takes, for `add_flags`."""
    return "{" + ",".join(choices) + "}"


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that have a value, as keywords."""
    return {name: x for name in names if (x := getattr(args, name, None)) is not None}


def is_repeatable(action: argparse.Action) -> bool:
    return isinstance(action, argparse._AppendAction)

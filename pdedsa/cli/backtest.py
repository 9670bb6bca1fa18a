"""`pdedsa backtest`: score the forecasts that would have been made on past dates."""

import argparse
from pathlib import Path
from typing import Any

from pdedsa.cli import _options, _reading, _running
from pdedsa.cli._flags import add_flags, given
from pdedsa.cli._terminal import print_table, say
from pdedsa.data import Panel
from pdedsa.errors import InputError
from pdedsa.files import check_output, csv_text
from pdedsa.forecasting import skill
from pdedsa.forecasting.backtesting import WEEKS, backtest
from pdedsa.inference.options import OPTIONS, Heading
from pdedsa.observation.streams import Streams
from pdedsa.parallel import resolve_seed
from pdedsa.report.backtests import against_sentence, save_backtest, verdict
from pdedsa.report.folder import repeatable
from pdedsa.report.labels import Style
from pdedsa.report.panels.folder import INDEX, TABLE
from pdedsa.tables.privacy import for_terminal

COMMON = ("--weeks", "--first-forecast", "--by", "--against", "--out", "--seed")
_FLAGS = {
    "--weeks N": f"how many weeks ahead each forecast reaches (default: {WEEKS})",
    "--first-forecast DATE": "make no forecast before this date (default: after 13 weeks of data, "
    "or 3 if the file is too short for that)",
    "--last-forecast DATE": "make no forecast after this date",
    "--every N": "forecast only every N weeks",
    "--history FILE": "earlier seasons, as date,value and perhaps location",
    "--indicator FILE": "a related series that may run ahead or be steadier, as date,value and "
    "perhaps location and as_of; may be repeated",
    "--signal NAME": "which signal of --config is scored (default: the first)",
    "--against FILE": "another model's scores, to compare with",
    "--against-model NAME": "which model in that file (default: ensemble)",
    "--location CODE": "a single series' name in that file, and in an indicator",
}
_KEYWORDS = [usage.split()[0][2:].replace("-", "_") for usage in _FLAGS]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, "pdedsa-backtest")
    add_flags(parser, _FLAGS, indicator=list)
    _options.add_style(parser)
    _reading.add_panel_arguments(parser)
    _running.add_arguments(parser, resume=True)
    _reading.add_arguments(parser)
    of_methods = [x.name for x in OPTIONS.values() if x.heading == Heading.METHOD]
    _options.add_arguments(parser, without=[*of_methods, "borrow", "window"])


def run(args: argparse.Namespace) -> None:
    named_in = args.against or args.indicator or args.history
    if args.location is not None and (not named_in or _reading.is_panel(args)):
        raise InputError(
            "--location names a single series in the file of --against or --indicator."
        )
    check_output(args.out, args.overwrite)
    seed = resolve_seed(args.seed, path := _running.checkpoint_path(args), args.resume)
    command, style = repeatable(args.command_line, seed), Style(**_options.style(args))
    data = _options.read_counts(args)
    series = data.series(args.signal) if isinstance(data, Streams) else data
    first = next(iter(series.values())) if isinstance(series, Panel) else series
    say(f"note: {skill.data_note(first)}")
    keywords = given(args, "resume", *_KEYWORDS) | _options.keywords(args)
    keywords["diseases"] = _options.of_diseases(args)
    with _running.running(args) as where:
        made: Any = backtest(data, args.model, seed=seed, checkpoint=path, **keywords, **where)
        save_backtest(made, args.out, args.overwrite, style, command, **where)
    _print(made, Path(args.out))


def _print(made: skill.Backtest | skill.PanelBacktest, folder: Path) -> None:
    if isinstance(made, skill.PanelBacktest):
        pooled, label, page = [made[x] for x in made.parts or made], "Index", folder / INDEX
        rows = skill.by_horizon(skill.pooled_columns(made))
        table = (folder / TABLE).read_text("utf-8-sig")
        lines = [f"note: {note}" for note in made.notes]
        lines += [f"warning: {sentence}" for sentence in skill.shared_warnings(made)]
        lines += [
            f"warning: {k!r} has no result. {for_terminal(x)}" for k, x in made.failures.items()
        ]
    else:
        pooled, label, page = [made], "Report", folder / "report.html"
        rows = skill.by_horizon(skill.score_columns(made))
        cells = ([horizon, *x.columns().values()] for horizon, x in rows.items())
        table = csv_text(["horizon", *rows["all"].columns()], cells)
        lines = [
            f"warning: {sentence}" for sentence in (*made.warnings, *skill.failure_warnings(made))
        ]
    print_table(table)
    lines += ["", verdict(rows["all"])]
    if (rival := pooled[0].against) is not None:
        lines.append(against_sentence(rival, rows["all"]))
    lines += skill.nowcast_lines([row for each in pooled for row in each.nowcasts])
    if page.is_file():
        lines.append(f"{label}: {page}")
    say(*lines)

"""`pdedsa backtest`: score the forecasts that would have been made on past dates."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

from pdedsa.cli import _disease, _reading, _running, _signals, _style, _terminal
from pdedsa.data import Cases, Panel
from pdedsa.errors import InputError
from pdedsa.files import check_output, csv_text
from pdedsa.forecasting import skill
from pdedsa.forecasting.backtesting import WEEKS, backtest_each, plans_of
from pdedsa.inference.grouped import joined
from pdedsa.observation.streams import Streams
from pdedsa.parallel import resolve_seed
from pdedsa.report import regions
from pdedsa.report.backtests import save_backtest, verdict
from pdedsa.report.folder import repeatable
from pdedsa.report.many_backtests import save_backtests
from pdedsa.tables.privacy import in_full

COMMON = ("--weeks", "--first-forecast", "--by", "--against", "--out", "--seed")
_KEYWORDS = ("weeks", "first_forecast", "last_forecast", "every", "history", "against")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, "pdedsa-backtest")
    add = parser.add_argument
    add("--model", default="varying", metavar="NAME|FILE.toml", help="as for `pdedsa fit`")
    add(
        "--weeks",
        type=int,
        default=WEEKS,
        metavar="N",
        help=f"how many weeks ahead each forecast reaches (default: {WEEKS})",
    )
    add(
        "--first-forecast",
        metavar="DATE",
        help="make no forecast before this date (default: after 13 weeks of data, or 3 if "
        "the file is too short for that)",
    )
    add("--last-forecast", metavar="DATE", help="make no forecast after this date")
    add("--every", type=int, default=1, metavar="N", help="forecast only every N weeks")
    add("--history", metavar="FILE", help="earlier seasons, as date,value and perhaps location")
    add("--signal", metavar="NAME", help="which signal of --config is scored (default: the first)")
    add("--against", metavar="FILE", help="another model's scores, to compare with")
    add("--against-model", metavar="NAME", help="which model in that file (default: ensemble)")
    add("--location", metavar="CODE", help="a single series' name in that file")
    _style.add_arguments(parser, excel=False)
    _reading.add_panel_arguments(parser)
    _running.add_seed(parser)
    _running.add_parallel(parser)
    _running.add_resume(parser)
    _reading.add_arguments(parser)
    _disease.add_arguments(parser)
    _disease.add_groups(parser.add_argument_group("many places or groups"))


def run(args: argparse.Namespace) -> None:
    if args.location is not None and (args.against is None or _reading.is_panel(args)):
        raise InputError("--location names a single series in the file of --against.")
    check_output(args.out, args.overwrite)
    seed = resolve_seed(args.seed, _running.checkpoint_path(args), args.resume)
    command = repeatable(args.command_line, seed)
    style = _style.options(args)
    name = args.location or ""
    data: Streams | Mapping[str, Cases]
    if args.signals is not None:
        series = (data := _signals.read(args)).series(args.signal)
        series = series if isinstance(series, Panel) else {name: series}
    elif _reading.is_panel(args):
        data = series = _reading.read_panel(args)
    else:
        data = series = {name: _reading.read(args)}
    total, model, options = joined(data, args.model, _disease.options(args) | _disease.groups(args))
    if isinstance(total, Streams) and total is not data:  # of groups
        data, series = total, {name: total.series(args.signal)}
    elif total is not data:
        data = series = {name: total}
    plans, notes = plans_of(data, name, model, options)
    for note in filter(None, (*notes, skill.data_note(next(iter(series.values()))))):
        print(f"note: {note}", file=sys.stderr)
    with _running.running(args) as where:
        results, checkpoint = backtest_each(
            data,
            plans,
            **{key: getattr(args, key) for key in _KEYWORDS},
            against_model=args.against_model,
            signal=args.signal,
            location=name,
            seed=seed,
            checkpoint=_running.checkpoint_path(args),
            resume=args.resume,
            **where,
        )
        if checkpoint and all(isinstance(result, str) for result in results.values()):
            checkpoint.clear()
        if isinstance(series, Panel):
            many = skill.PanelBacktest.of(series, results)
            folder = save_backtests(many, args.out, args.overwrite, command, style, where)
            table = (folder / regions.TABLE).read_text("utf-8-sig")
            rows, result = skill.by_horizon(skill.pooled_columns(many)), next(iter(many.values()))
            warnings = [f"{k!r} has no result. {in_full(why)}" for k, why in many.failures.items()]
            page = "Index", regions.INDEX
        else:
            if isinstance(only := results[name], str):
                raise InputError(only)
            save_backtest(result := only, args.out, args.overwrite, command, **style)
            rows, warnings = (
                skill.by_horizon(skill.score_columns(result)),
                skill.failure_warnings(result),
            )
            table = csv_text(["horizon", *rows["all"]], ([k, *x.values()] for k, x in rows.items()))
            page = "Report", "report.html"
        if checkpoint:
            checkpoint.clear()
    _terminal.print_table(table)
    lines = [*(f"warning: {sentence}" for sentence in warnings), "", verdict(rows["all"])]
    if result.against is not None:
        lines.append(skill.against_sentence(result.against, rows["all"]))
    done = (x for x in results.values() if not isinstance(x, str))
    lines += skill.nowcast_lines([row for each in done for row in each.nowcasts])
    if (path := Path(args.out, page[1])).is_file():
        lines.append(f"{page[0]}: {path}")
    print("\n".join(lines), file=sys.stderr)

"""`pdedsa fit`: fit a model to a file of cases, and write a report."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from pdedsa.cli import _individuals, _options, _reading, _running, _solver, _style
from pdedsa.cli._terminal import is_terminal
from pdedsa.data import Cases
from pdedsa.errors import InputError
from pdedsa.files import check_output
from pdedsa.inference import Fit
from pdedsa.inference.fitting import fit_problem
from pdedsa.inference.options import Heading
from pdedsa.inference.problem import Problem, checked
from pdedsa.inference.stating import problem_of

if TYPE_CHECKING:
    from pdedsa.forecasting import Forecast

COMMON = (
    "--disease",
    "--generation",
    "--delay",
    "--count-column",
    "--where",
    "--by",
    "--title",
    "--out",
    "--overwrite",
    "--config",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, "pdedsa-fit")
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)
    _options.add_arguments(parser)
    parser.add_argument_group(Heading.PLACES.value).add_argument(
        "--previous", metavar="DIR", help="an earlier run's folder, for the page to compare with"
    )
    _style.add_arguments(parser)
    _solver.add_arguments(parser)
    _individuals.add_arguments(parser)
    running: Any = parser.add_argument_group("running")
    _running.add_seed(running)
    _running.add_parallel(running)
    _running.add_resume(running)


def run(args: argparse.Namespace) -> None:
    options, style = _options.given(args) | _solver.options(args), _style.options(args)
    _individuals.check_unused(args)
    check_output(args.out, args.overwrite)
    if args.individuals and _reading.is_panel(args):
        raise InputError("--by is for counts of cases, and can't go with --individuals")
    if _reading.is_panel(args) and args.contacts is None:
        from pdedsa.cli._places import fit_places

        fit_places(args, options, style)
        return
    if args.previous is not None:
        raise InputError("--previous is for many places, and goes with --by or --by-columns")
    alone = {k: x for k, x in options.items() if not (args.contacts and k == "populations")}
    model, _ = checked(args.model, alone, args.individuals)
    if args.individuals and args.signals is None:
        data = _individuals.read(args, model)
    else:
        data = _options.read_counts(args)
    problem = problem_of(data, args.model, **options)
    assert isinstance(problem, Problem)
    _fit_one(args, problem, style, data.warnings if isinstance(data, Cases) else ())


def _fit_one(
    args: argparse.Namespace, problem: Problem, style: dict[str, Any], said: tuple[str, ...]
) -> None:
    from pdedsa.cli._results import print_fit
    from pdedsa.report.folder import save_fit
    from pdedsa.report.labels import fit_labels

    checkpoint = _running.checkpoint_path(args) if problem.method.by_distance else None
    with _running.running(args) as where:
        result = fit_problem(problem, args.seed, checkpoint=checkpoint, resume=args.resume, **where)
        shown = args.report == "full" or args.excel or is_terminal()
        forecast = outlook(result) if shown else None
        folder = save_fit(
            result,
            args.out,
            overwrite=args.overwrite,
            command=args.command_line,
            forecast=forecast,
            **style,
        )
    labels = fit_labels(result, args.title, args.unit)
    print_fit(result, folder, labels, forecast, said=said)


def outlook(result: Fit) -> "Forecast | None":
    """The next weeks, as `pdedsa forecast` gives them with the fit's seed, where there are any."""
    try:
        return None if result.of_records else result.forecast(seed=result.seed)
    except InputError as error:
        print(f"note: There is no forecast. {error}", file=sys.stderr)
        return None

"""`pdedsa fit`: fit a model to a file of cases, and write a report."""

import argparse
from typing import Any

from pdedsa.cli import _options, _reading, _running, _solver
from pdedsa.cli._flags import add_flags, given, one_of
from pdedsa.cli._terminal import is_terminal, say
from pdedsa.data import Cases, Records, read_records
from pdedsa.data.records import BLANK_RECOVERY, SAMPLES
from pdedsa.errors import InputError, option
from pdedsa.files import check_output
from pdedsa.inference.fitting import fit_problem
from pdedsa.inference.options import OPTIONS, read
from pdedsa.inference.problem import Problem, checked
from pdedsa.inference.stating import problem_of
from pdedsa.inference.window import within_limit

COMMON = (
    *("--disease", "--generation", "--delay", "--count-column", "--where", "--by"),
    *("--title", "--out", "--overwrite", "--config"),
)
_PREVIOUS = {"--previous DIR": "an earlier run's folder, for the page to compare with"}
_EXCEL = {"--excel": "write tables.xlsx, a workbook of rounded tables"}
_INDIVIDUALS = {
    "--individuals": "fit each person's times of infection (--date-column), recovery and "
    "vaccination",
    "--recovered-column NAME": "default: recovered, if there is one",
    "--vaccinated-column NAME": "default: vaccinated, if there is one",
    "--days N": "how long people were observed from day 0",
    f"--sample {one_of(SAMPLES)}": "who could be listed (default: infected)",
    f"--blank-recovery {one_of(BLANK_RECOVERY)}": "what an empty recovery means (default: "
    "censored, still infectious at the end)",
}
_OF_RECORDS = ("recovered_column", "vaccinated_column", "days", "sample", "blank_recovery")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, "pdedsa-fit")
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)
    _options.add_arguments(parser)
    _options.add_style(parser)
    add_flags(parser, _EXCEL | _PREVIOUS, "the report")
    _solver.add_arguments(parser)
    add_flags(parser, _INDIVIDUALS, "records of individuals", days=float)
    _running.add_arguments(parser.add_argument_group("running"), resume=True)


def run(args: argparse.Namespace) -> None:
    options, style = _options.keywords(args) | _solver.options(args), _options.style(args)
    if not args.individuals and (unused := [*given(args, *_OF_RECORDS)]):
        raise InputError(f"{option(unused[0])} goes with --individuals")
    check_output(args.out, args.overwrite)
    if args.individuals and _reading.is_panel(args):
        raise InputError("--by is for counts of cases, and can't go with --individuals")
    if _reading.is_panel(args) and args.contacts is None:
        from pdedsa.cli._places import fit_places

        fit_places(args, options, style)
    else:
        _fit_one(args, options, style)


def _fit_one(args: argparse.Namespace, options: dict[str, Any], style: dict[str, Any]) -> None:
    from pdedsa import forecasting
    from pdedsa.cli._results import print_fit
    from pdedsa.report.folder import save_fit
    from pdedsa.report.labels import fit_labels
    from pdedsa.report.panels.earlier import read_previous
    from pdedsa.report.panels.previous import changes_in_one

    if args.previous is not None and args.individuals:
        raise InputError("--previous compares fits to counts, and can't go with --individuals")
    previous = None if args.previous is None else read_previous(args.previous, many=False)
    alone = {k: x for k, x in options.items() if not (args.contacts and k == "populations")}
    model, _ = checked(args.model, alone, args.individuals)
    read({k: x for k, x in alone.items() if not OPTIONS[k].table})  # to refuse before any notes
    of_records = args.individuals and args.signals is None
    data = _read_records(args, model) if of_records else _options.read_counts(args)
    problem = problem_of(data, args.model, diseases=_options.of_diseases(args), **options)
    assert isinstance(problem, Problem)
    _options.say_read(args, problem)
    problem = within_limit(problem) if options.get("window") is None else problem
    if problem.whole is not None:
        say(f"note: {problem.assumptions[-1]}")
    checkpoint = _running.checkpoint_path(args) if problem.method.by_distance else None
    with _running.running(args) as where:
        result = fit_problem(problem, args.seed, checkpoint=checkpoint, resume=args.resume, **where)
        forecast = None
        if not of_records and (args.report == "full" or args.excel or is_terminal()):
            try:
                forecast = forecasting.forecast(result, seed=result.seed)
            except InputError as error:
                say(f"note: There is no forecast. {error}")
        saving = style | {"overwrite": args.overwrite, "command": args.command_line}
        folder = save_fit(result, args.out, forecast=forecast, previous=previous, **saving)
    said = data.warnings if isinstance(data, Cases) else ()
    labels = fit_labels(result, args.title, args.unit)
    changes = changes_in_one(result, previous, labels)[1] if previous else ()
    print_fit(result, folder, labels, forecast, said=said, remarks=changes)


def _read_records(args: argparse.Namespace, model: Any) -> Records:
    """Read the line list, and say what was understood."""
    options = _reading.options(args) | given(args, *_OF_RECORDS)
    for name in options.keys() & _reading.FOR_COUNTS:
        raise InputError(f"{option(name)} is for counts, not for --individuals")
    if isinstance(options.get("count_column"), list):
        raise InputError("--individuals takes one --count-column")
    options["infected_column"] = options.pop("date_column", None)
    options.setdefault("start_date", model.start_date)
    records = read_records(args.cases, **options)
    say(*(f"note: {note}" for note in (*records.notes, repr(records).strip("<>") + ".")))
    return records

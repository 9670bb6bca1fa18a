"""`pdedsa ohio`: repeat the paper's study, from its data to its table and figures."""

import argparse

from pdedsa.cli import _results, _running, _solver
from pdedsa.cli._flags import add_flags, given, one_of
from pdedsa.cli._terminal import aligned, print_table, say
from pdedsa.errors import InputError, option
from pdedsa.files import check_output
from pdedsa.ohio import UPTAKES, comparison, download, load_study, published
from pdedsa.ohio.comparison import save_study

_FLAGS = {
    "--data DIR": f"folder with {' and '.join(download.SHA256)} (default: download them once, and "
    "keep them in your cache)",
    "--draws N": "draws from the prior to try (default: %(default)s)",
    "--keep X": "share of the draws that is kept (default: %(default)s)",
    f"--uptake {one_of(UPTAKES)}": "vaccination and ages as the published run had them (paper, the "
    "default), or from the doses and the census (splines)",
    "--contacts FILE": "a contact matrix by age: run the extension, which fits nine age groups "
    "together and compares vaccinating the old first with the young first",
}
_DEFAULTS = {"draws": published.DRAWS, "keep": published.KEEP, "uptake": "paper", "resume": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _FLAGS)
    _running.add_output(parser, "pdedsa-ohio")
    _running.add_arguments(parser, resume=True)
    _solver.add_arguments(parser)
    parser.set_defaults(**_DEFAULTS)


def run(args: argparse.Namespace) -> None:
    options = given(args, "draws", "keep", "seed", "resume") | _solver.options(args)
    check_output(args.out, args.overwrite)
    if args.contacts is not None:
        return _run_by_age(args)
    study = load_study(args.data, args.uptake)
    if args.data is None:
        say(f"note: The study's data are kept in {download.cache_folder()}.")
    with _running.running(args) as where:
        result = study.fit(checkpoint=_running.checkpoint_path(args), **options, **where)
        say(f"{args.draws:,} draws took {result.seconds:,.2f} s.")
        folder = save_study(
            study, result, args.out, overwrite=args.overwrite, command=args.command_line
        )
    print(comparison.as_csv(result), end="", flush=True)
    say("", aligned([comparison.HEADER, *comparison.as_cells(result)]), "")
    _results.print_outcome(result, folder)


def _run_by_age(args: argparse.Namespace) -> None:
    from pdedsa.ohio import ages

    for name, value in (given(args, *_DEFAULTS) | _solver.options(args)).items():
        if value != _DEFAULTS.get(name):
            raise InputError(f"{option(name)} is for the paper's study, not --contacts.")
    study = ages.load_age_study(args.contacts, args.data)
    result = study.fit(args.seed)
    runs = study.infections(result)
    folder = ages.save_age_study(
        result, runs, args.out, overwrite=args.overwrite, command=args.command_line
    )
    print_table(ages.as_csv(runs))
    _results.print_outcome(result, folder)

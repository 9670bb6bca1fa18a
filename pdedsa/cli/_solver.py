"""The flags that choose a solver and set up the flow solver."""

import argparse
from typing import Any

from pdedsa.solvers.flow.settings import SCHEMES, FlowSettings
from pdedsa.solvers.solving import SOLVERS, flow_settings

FLOW_OPTIONS = ("scheme", "nodes", "step_atol", "step_rtol")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default = FlowSettings()
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--solver",
        choices=SOLVERS,
        help="renewal (the default) is fast and accurate; flow is the paper's own method",
    )
    group.add_argument(
        "--scheme",
        choices=SCHEMES,
        help="with --solver flow: corrected (the default), or published, which drifts",
    )
    group.add_argument(
        "--nodes",
        type=int,
        metavar="N",
        help=f"with --solver flow: nodes of each mesh (default: {default.nodes})",
    )
    for flag, kind, value in (
        ("--step-atol", "absolute", default.step_atol),
        ("--step-rtol", "relative", default.step_rtol),
    ):
        group.add_argument(
            flag,
            type=float,
            metavar="X",
            help=f"with --solver flow: {kind} tolerance of one step (default: {value:g})",
        )


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` and `fit` that the user gave, checked."""
    flow = {name: getattr(args, name) for name in FLOW_OPTIONS}
    flow_settings(args.solver or "renewal", **flow)
    return {name: x for name, x in {"solver": args.solver, **flow}.items() if x is not None}

"""The flags that choose a solver and set up the flow solver."""

import argparse
from typing import Any

from pdedsa.cli._flags import add_flags, given, one_of
from pdedsa.solvers.flow.settings import SCHEMES, FlowSettings
from pdedsa.solvers.solving import SOLVERS, flow_settings

_FLOW, _USUAL = "with --solver flow:", FlowSettings()
_FLAGS = {
    f"--solver {one_of(SOLVERS)}": "renewal (the default) is fast and accurate; flow is the "
    "paper's own method",
    f"--scheme {one_of(SCHEMES)}": f"{_FLOW} corrected (the default), or published, which drifts",
    "--nodes N": f"{_FLOW} nodes of each mesh (default: {_USUAL.nodes})",
    "--step-atol X": f"{_FLOW} absolute tolerance of one step (default: {_USUAL.step_atol:g})",
    "--step-rtol X": f"{_FLOW} relative tolerance of one step (default: {_USUAL.step_rtol:g})",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _FLAGS, "solver")


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` and `fit` that the user gave, checked."""
    flow = {name: getattr(args, name) for name in ("scheme", "nodes", "step_atol", "step_rtol")}
    flow_settings(args.solver or "renewal", **flow)
    return given(args, "solver", *flow)

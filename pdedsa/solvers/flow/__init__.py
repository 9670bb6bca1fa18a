"""The paper's boundary-flow solver: Euler steps along characteristics, with step doubling."""

from pdedsa.solvers.flow.settings import FlowSettings
from pdedsa.solvers.flow.solving import accuracy_warnings, flow_curves, solve_flow

__all__ = ["FlowSettings", "accuracy_warnings", "flow_curves", "solve_flow"]

"""The renewal solver: the equations reduced, along characteristics, to one equation in time."""

from pdedsa.solvers.renewal.curves import SolvedCurves, curves

__all__ = ["SolvedCurves", "curves"]

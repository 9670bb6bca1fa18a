"""Model in, solution out."""

from pdedsa.solvers.graph.compartments import CompartmentSolution
from pdedsa.solvers.solution import Solution
from pdedsa.solvers.solving import curves, solve

__all__ = ["CompartmentSolution", "Solution", "curves", "solve"]

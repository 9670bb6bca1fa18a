"""Model in, solution out."""

from pdedsa.solvers.solution import Solution
from pdedsa.solvers.solving import curves, solve

__all__ = ["Solution", "curves", "solve"]

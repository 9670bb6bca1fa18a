"""The renewal solver: the equations reduced, along characteristics, to one equation in time."""

from pdedsa.solvers.renewal.curves import curves

__all__ = ["curves"]

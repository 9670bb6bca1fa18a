"""What the user may choose of the flow solver, and what is fixed."""

import math
from dataclasses import dataclass

from pdedsa.errors import InputError, suggestion
from pdedsa.limits import whole_number
from pdedsa.model.priors import Domain, number

SCHEMES = ("corrected", "published")
FEWEST_NODES = 16
SMALLEST_STEP = 1e-5  # days
MOST_FORCED_STEPS = 5000  # smallest steps that miss the tolerances, as a few do just after a jump
FIRST_STEP = 0.1  # days; every later step is this times a power of two, or ends at a stop
_TOLERANCE = Domain("a number above 0 and below 1", 0.0, math.nextafter(1, 0), includes_low=False)


@dataclass(frozen=True)
class FlowSettings:
    """The scheme, the nodes of each mesh, and the tolerances of one step.

    The numbers default to those of the paper's published run.
    """

    scheme: str = "corrected"
    nodes: int = 2500
    step_atol: float = 1e-5
    step_rtol: float = 1e-3

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, str) or self.scheme not in SCHEMES:
            raise InputError(f"Unknown scheme {self.scheme!r}. {suggestion(self.scheme, SCHEMES)}")
        object.__setattr__(self, "nodes", whole_number("nodes", self.nodes, FEWEST_NODES))
        for name in ("step_atol", "step_rtol"):
            object.__setattr__(self, name, number(name, getattr(self, name), _TOLERANCE))

    @property
    def corrected(self) -> bool:
        """Whether the boundary values are reset to their integrals after every Euler step."""
        return self.scheme == "corrected"

    def refined(self, factor: float) -> "FlowSettings":
        """`factor` times the nodes, and the tolerances divided by it."""
        nodes = round(self.nodes * factor)
        return FlowSettings(self.scheme, nodes, self.step_atol / factor, self.step_rtol / factor)

"""The methods of inference, and which sampler serves each."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdedsa.errors import InputError, suggestion
from pdedsa.inference.distances import Distance
from pdedsa.inference.options import OPTIONS
from pdedsa.samplers.abc import SMC, Rejection
from pdedsa.samplers.hmc import Hamiltonian
from pdedsa.samplers.maximum import Maximum
from pdedsa.samplers.tempered import Tempered
from pdedsa.solvers.flow import FlowSettings
from pdedsa.solvers.solving import flow_settings

# A method is the first of its samplers whose needs the problem meets. A sampler's fields are the
# options and the keywords of a run that it takes.
SAMPLERS: tuple[Any, ...] = (Hamiltonian, Tempered, Rejection, SMC, Maximum)
NAMES = tuple(dict.fromkeys(kind.method for kind in SAMPLERS))


@dataclass(frozen=True)
class Method:
    """A method with its settings. The last three are for those that compare by a distance."""

    name: str = "mcmc"
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # of its sampler
    distance: str | Distance = "rmse"
    flow: FlowSettings | None = None
    smooths: bool = False  # the cases, as the paper did

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any], is_paper: bool) -> "Method":
        fields = {x.name for kind in SAMPLERS for x in dataclasses.fields(kind)}
        flow = [given.get(key) for key in ("scheme", "nodes", "step_atol", "step_rtol")]
        return cls(
            name,
            {key: x for key, x in given.items() if key in fields},
            given.get("distance", "rmse"),
            flow_settings(given.get("solver", "renewal"), *flow),
            is_paper and cls(name).by_distance,
        )

    @property
    def by_distance(self) -> bool:
        """Whether it compares curves with the counts, and so uses no likelihood."""
        return all(kind.needs == "distance" for kind in SAMPLERS if kind.method == self.name)

    def sampler(self, has_gradient: bool = False, **running: Any) -> Any:
        """It takes what it knows of `running`, such as `workers`."""
        own = (kind for kind in SAMPLERS if kind.method == self.name)
        kind = next(x for x in own if has_gradient or x.needs != "gradient")
        known = running.keys() & {field.name for field in dataclasses.fields(kind)}
        if running.get("executor") is not None and "executor" not in known:
            warnings.warn(f"{self.name} runs in this process, not on the executor", stacklevel=6)
        return kind(**self.settings, **{name: running[name] for name in known})


def chosen(given: Mapping[str, Any], is_paper: bool, may_be_abc: bool) -> str:
    """The method that was asked for, or else the one whose options are given."""
    if (name := given.get("method")) is not None:
        if not (isinstance(name, str) and name in NAMES):
            raise InputError(f"there is no method {name!r}. {suggestion(name, NAMES)}")
        return name
    taking = [OPTIONS[key].methods for key in given]
    if may_be_abc and ("smc",) in taking:
        return "smc"
    return "abc" if may_be_abc and (is_paper or any("abc" in x for x in taking)) else "mcmc"

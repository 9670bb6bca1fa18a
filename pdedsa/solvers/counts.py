"""Daily curves by run and group: as arrays, as a table, and as labelled arrays."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import InputError, suggestion
from pdedsa.tables.days import after

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class DailyCurves(NamedTuple):
    """Each curve has an axis of days, after any of runs and of `groups`."""

    curves: Mapping[str, np.ndarray]
    groups: tuple[str, ...]
    start_date: datetime.date | None

    @property
    def labels(self) -> dict[str, np.ndarray]:
        shape = next(iter(self.curves.values())).shape
        runs = {"run": np.arange(shape[0])} if len(shape) > 1 + bool(self.groups) else {}
        groups = {"group": np.array(self.groups, dtype=object)} if self.groups else {}
        return {**runs, **groups, "day": np.arange(shape[-1])}

    def columns(self) -> dict[str, np.ndarray]:
        """With a row for each run, group and day."""
        labels = self.labels
        grid = dict(zip(labels, np.meshgrid(*labels.values(), indexing="ij"), strict=True))
        return {name: x.ravel() for name, x in (grid | dict(self.curves)).items()}

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns())

    def dataset(self) -> Any:
        try:
            import xarray
        except ImportError:
            raise ImportError("to_xarray needs xarray: pip install xarray") from None
        labels: dict[str, Any] = self.labels
        variables = {name: (tuple(labels), x) for name, x in self.curves.items()}
        if self.start_date is not None:
            dates = after(np.datetime64(self.start_date), labels["day"])
            labels["date"] = ("day", dates.astype("datetime64[s]"))
        return xarray.Dataset(variables, labels)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StateCounts:
    """What a solution and a simulation of a `Compartments` have in common."""

    states: tuple[str, ...]
    groups: tuple[str, ...]
    start_date: datetime.date | None
    _counts: np.ndarray  # (runs or 1, groups or 1, the states and then their entries, days + 1)
    _has_runs: bool

    @property
    def day(self) -> Ints:
        """The days 0 to N."""
        return np.arange(self._counts.shape[3])

    @property
    def _names(self) -> list[str]:
        return [*self.states, *(f"into.{state}" for state in self.states)]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise InputError(f"There is no curve {name!r}. {suggestion(name, self._names)}")
        total = self._counts[:, :, self._names.index(name)].sum(axis=1)
        return total if self._has_runs else total[0]

    @cached_property
    def by_group(self) -> dict[str, Any]:
        """With groups, the same for the people of each."""
        return {name: self._of_group(g) for g, name in enumerate(self.groups)}

    def _of_group(self, g: int) -> Any:
        return dataclasses.replace(self, groups=(), _counts=self._counts[:, g : g + 1])

    def _daily(self, by_group: bool) -> DailyCurves:
        groups = self.groups if by_group else ()
        counts = self._counts if groups else self._counts.sum(axis=1)
        curves = np.moveaxis(counts if self._has_runs else counts[0], -2, 0)
        return DailyCurves(dict(zip(self._names, curves, strict=True)), groups, self.start_date)

    def table(self, by_group: bool = True) -> "pd.DataFrame":
        """A row for each `run`, `group` and `day`, with each state's people and `into.STATE`.

        There is no `run` for a single one, and no `group` without groups or `by_group`.
        """
        return self._daily(by_group).table()

    def to_xarray(self) -> Any:
        """The same as an `xarray.Dataset`, with the dimensions `run`, `group` and `day`."""
        return self._daily(True).dataset()

    def plot(self, ax: "Axes | None" = None, show: str | Sequence[str] | None = None) -> "Axes":
        """Draw the states, or the curves that `show` names. Many runs give medians and bands."""
        from pdedsa.report.solutions import plot_states

        return plot_states(self, [show] if isinstance(show, str) else show or self.states, ax)

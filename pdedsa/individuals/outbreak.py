"""What a simulation gives: one outbreak person by person, or the daily counts of many."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.records import Records
from pdedsa.errors import InputError
from pdedsa.limits import whole_number
from pdedsa.parallel import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COUNTS = ("S", "V", "I", "R", "infections", "E")
_ROWS = ("infected", "recovered", "vaccinated", "immune", "infectious", "waned", "person")


class _DailyCounts:
    days: int
    _counts: Ints  # shape (..., COUNTS, days + 1)
    _recovers: bool  # whether the model has an infectious period
    _latent: bool  # and a latent one

    @property
    def day(self) -> Ints:
        """The days 0 to N."""
        return np.arange(self.days + 1)

    @property
    def S(self) -> Ints:
        """The number of susceptible people as each day begins."""
        return self._counts[..., 0, :]

    @property
    def V(self) -> Ints:
        """The number who are vaccinated, and neither immune nor infected."""
        return self._counts[..., 1, :]

    @property
    def E(self) -> Ints | None:
        """The number who are infected but not yet infectious. None with no latent period."""
        return self._counts[..., 5, :] if self._latent else None

    @property
    def I(self) -> Ints | None:  # noqa: E743
        """The number who are infectious. None if the model has no infectious period."""
        return self._counts[..., 2, :] if self._recovers else None

    @property
    def R(self) -> Ints | None:
        """The number recovered or made immune. None if the model has no infectious period."""
        return self._counts[..., 3, :] if self._recovers else None

    @property
    def infections(self) -> Ints:
        """The number infected since day 0."""
        return self._counts[..., 4, :]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the compartments over time. For many runs: their medians and 95% bands."""
        from pdedsa.report.solutions import plot_compartments

        return plot_compartments(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(_DailyCounts):
    """The history of every person, with daily counts of shape (days + 1,).

    Where immunity wanes, a person has a further row for each time that it did.

    Attributes:
        infected, recovered, vaccinated: each person's time in days, NaN if not by the end.
            A time before day 0 is negative, and -inf if the model does not date it.
        immune: when a person became immune without being infected, or NaN.
        infectious: when the latent period ended, if the model has one.
        waned, person: if immunity wanes: when it was lost, and whose row this is.
        group, groups: with groups: each row's, as an index into their names.
        days: the end of the simulation.
        seed: repeats it exactly.

    >>> sir = pdedsa.Model(contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.01)
    >>> outbreak = pdedsa.simulate(sir, days=30, population=1000, seed=1)
    >>> len(outbreak), int(outbreak.I[0]), len(outbreak.records(50))
    (1010, 10, 50)
    """

    infected: Floats
    recovered: Floats
    vaccinated: Floats
    immune: Floats
    days: int
    seed: int
    _recovers: bool
    infectious: Floats | None = None
    waned: Floats | None = None
    person: Ints | None = None
    group: Ints | None = None
    groups: tuple[str, ...] = ()

    @property
    def _latent(self) -> bool:  # type: ignore[override]
        return self.infectious is not None

    @property
    def _people(self) -> int:
        return len(self) - (0 if self.waned is None else int(np.sum(self.waned >= 0)))

    @cached_property
    def by_group(self) -> "dict[str, Outbreak]":
        """With groups, the outbreak within each."""
        arrays = {k: x for k in _ROWS if (x := getattr(self, k)) is not None}
        return {
            name: dataclasses.replace(
                self, group=None, groups=(), **{k: x[self.group == g] for k, x in arrays.items()}
            )
            for g, name in enumerate(self.groups)
        }

    @cached_property
    def _counts(self) -> Ints:  # type: ignore[override]
        def so_far(times: Floats) -> Ints:
            day = np.maximum(np.floor(times[~np.isnan(times)]) + 1, 0).astype(np.int64)
            return np.cumsum(np.bincount(day, minlength=self.days + 1))

        infected, recovered, vaccinated, immune = map(
            so_far, (self.infected, self.recovered, self.vaccinated, self.immune)
        )
        breakthrough = so_far(self.infected[~np.isnan(self.vaccinated)])
        from_start = np.count_nonzero(self.immune == -np.inf)
        infectious = infected if self.infectious is None else so_far(self.infectious)
        waned = 0 if self.waned is None else so_far(self.waned)
        return np.stack(
            [
                self._people - from_start + waned - infected - vaccinated + breakthrough,
                vaccinated - breakthrough - immune + from_start,
                infectious - recovered,
                recovered + immune - waned,
                infected - infected[0],
                infected - infectious,
            ]
        )

    def records(
        self, people: int | None = None, *, sample: str = "infected", seed: int | None = None
    ) -> Records:
        """Records to fit: of so many people chosen at random, or of all.

        They are chosen among the "infected", the "recovered" or "everyone". The default seed is
        the outbreak's own. Where some were vaccinated before day 0, vaccinations are left out.
        """
        times = self.recovered if sample == "recovered" else self.infected
        rows = np.flatnonzero(~np.isnan(times) | (sample == "everyone"))
        if people is not None:
            if whole_number("people", people, 1) > len(rows):
                raise InputError(f"Only {len(rows):,} people are {sample}, not {people:,}.")
            rng = generator(self.seed if seed is None else whole_number("seed", seed), 0, 1)
            rows = rng.choice(rows, int(people), replace=False)
        return Records(
            self.infected[rows],
            self.recovered[rows] if self._recovers else None,
            None if (self.vaccinated < 0).any() else self.vaccinated[rows],
            days=self.days,
            sample=sample,
            infected_within=(-np.inf, np.inf),
            blank_recovery="censored",
        )

    def __len__(self) -> int:
        return len(self.infected)

    def __repr__(self) -> str:
        return (
            f"<Outbreak among {self._people:,} people to day {self.days}: "
            f"{np.sum(self.infected < 0):,} infected before day 0, {self.infections[-1]:,} since, "
            f"{np.sum(self.vaccinated >= 0):,} vaccinated; seed {self.seed}>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(_DailyCounts):
    """The daily counts of many outbreaks, each of shape (runs, days + 1).

    `ensemble[k]` simulates run k again, and gives it person by person.

    Attributes:
        days: the end of each run.
        seed: repeats them all exactly.
        groups: their names, if the model has any.

    >>> sir = pdedsa.Model(contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.01)
    >>> runs = pdedsa.simulate(sir, days=30, population=1000, runs=20, seed=1)
    >>> runs.I.shape, bool((runs[3].I == runs.I[3]).all())
    ((20, 31), True)
    """

    days: int
    seed: int
    groups: tuple[str, ...]
    _group_counts: Ints  # shape (runs, groups or 1, COUNTS, days + 1)
    _recovers: bool
    _latent: bool
    _run: Callable[[int], Outbreak]

    @cached_property
    def _counts(self) -> Ints:  # type: ignore[override]
        return self._group_counts.sum(axis=1) if self.groups else self._group_counts[:, 0]

    @cached_property
    def by_group(self) -> "dict[str, Ensemble]":
        """With groups, the counts within each."""
        return {name: self._of_group(g, name) for g, name in enumerate(self.groups)}

    def _of_group(self, g: int, name: str) -> "Ensemble":
        counts, run = self._group_counts[:, g : g + 1], partial(_within, self._run, name)
        return dataclasses.replace(self, groups=(), _group_counts=counts, _run=run)

    def __len__(self) -> int:
        return len(self._counts)

    def __getitem__(self, run: int) -> Outbreak:
        return self._run(range(len(self))[run])

    def __repr__(self) -> str:
        low, middle, high = np.quantile(self.infections[:, -1], [0.025, 0.5, 0.975])
        return (
            f"<Ensemble of {len(self):,} outbreaks to day {self.days}: {middle:,.0f} infected "
            f"(95% of runs {low:,.0f} to {high:,.0f}); seed {self.seed}>"
        )


def _within(run: Callable[[int], Outbreak], group: str, k: int) -> Outbreak:
    return run(k).by_group[group]


def daily_counts(outbreak: Outbreak) -> Ints:
    """Shape (groups or 1, COUNTS, days + 1)."""
    return np.stack([each._counts for each in outbreak.by_group.values() or [outbreak]])

"""The DSA likelihood of individual records: each person's chance, over that of being listed."""

import dataclasses

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data.records import UNKNOWN, Records, describe_times, known_infected, refuse_rows
from pdedsa.errors import InputError, option
from pdedsa.individuals.background import Background, DayGrid, in_chunks, vaccinates
from pdedsa.individuals.probabilities import (
    INFECTED,
    LOWER,
    RECOVERED,
    UPPER,
    VACCINATED,
    Probabilities,
)
from pdedsa.individuals.quadrature import Nodes, condense, distinct, join, totals
from pdedsa.model import Batch, Model
from pdedsa.model.batch import require_plain

NO_SPREAD = "If a first case infected nobody, list that case on day 0."


def settled(model: Model, records: Records) -> Model:
    """The model with the records' day 0."""
    if model.start_date is None and records.start_date is not None:
        return dataclasses.replace(model, start_date=records.start_date)
    if records.start_date not in (None, model.start_date):
        raise InputError(
            f"day 0 is {records.start_date} in the records but {model.start_date} in the model: "
            "give both the same start_date"
        )
    return model


class UsedRecords:
    """The rows of the records that say something, in the terms of `Probabilities`.

    Attributes:
        rows: their numbers in the records.
        observed, listed: shape (rows, 3, 2): the ranges of the three times that were seen, and the
            ranges within which the person would have been listed at all.
        stated: the same of the times as the records give them.
        infected: which of the rows are of people known to be infected.
    """

    def __init__(self, records: Records, model: Model) -> None:
        days, infected = records.days, known_infected(records)
        stated = np.stack([records.infected, records.recovered, records.vaccinated], axis=1)
        observed, any_dose = stated.copy(), np.broadcast_to(UNKNOWN, (len(records), 2))
        listed = np.stack([records.infected_within, records.recovered_within, any_dose], axis=1)
        if not vaccinates(model):
            observed[:, VACCINATED] = UNKNOWN
        if model.recovery is None:
            recovered = stated[np.isfinite(records.recovered[:, UPPER])]
            is_undated = np.isinf(recovered[:, INFECTED, UPPER])
            if is_undated.any() or np.isfinite(records.recovered_within).any():
                raise InputError(
                    "these people are known by their recovery, so the model needs [recovery]"
                )
            observed[:, RECOVERED] = UNKNOWN
        infection, recovery, dose = observed.transpose(1, 0, 2)
        dose_alone = ~infected & np.isinf(infection[:, LOWER]) & np.isfinite(dose[:, UPPER])

        # Only the susceptible are vaccinated, so a dose after infection means none before it.
        after = infected & (dose[:, LOWER] >= np.minimum(infection[:, UPPER], recovery[:, UPPER]))
        dose[after] = days, np.inf
        dose[infected & (dose[:, LOWER] >= days)] = days, np.inf
        recovery[~infected] = UNKNOWN
        lost = ~infected & np.isinf(dose[:, UPPER])
        dose[lost, LOWER] = np.minimum(dose[lost, LOWER], infection[lost, LOWER])

        only_infected = np.isfinite(listed[:, RECOVERED]).any(axis=1)
        only_infected |= records.sample != "everyone"
        listed[only_infected & (listed[:, INFECTED, UPPER] > days), INFECTED, UPPER] = days
        infection[infected, UPPER] = np.minimum(infection[infected, UPPER], days)
        if records.sample != "everyone":
            listed[dose_alone] = UNKNOWN, UNKNOWN, (0, days)
        observed[..., LOWER] = np.maximum(observed[..., LOWER], listed[..., LOWER])
        observed[..., UPPER] = np.minimum(observed[..., UPPER], listed[..., UPPER])

        used = (infected | dose_alone | ~only_infected) & (records.counts > 0)
        if not used.any():
            raise InputError(
                f"none of the {len(records):,} records is of an infected person. {NO_SPREAD}"
            )
        self.records, self.model, self.rows = records, model, np.flatnonzero(used)
        self.stated, self.observed, self.listed = stated[used], observed[used], listed[used]
        self.counts, self.infected = records.counts[used], infected[used]

    def dated(self) -> tuple[int, Bools]:
        """The event to show, and the rows that have a time for it from day 0 on."""
        ended = np.isfinite(self.observed[..., UPPER]) & (self.observed[..., UPPER] > 0)
        ended[:, INFECTED] |= (self.observed[:, INFECTED] == 0).all(axis=1)
        ended[:, VACCINATED] &= ~self.infected & (self.records.sample != "everyone")
        chosen = ended & np.isfinite(self.stated).all(axis=2)
        if not chosen.any():
            chosen = ended
        people = self.counts @ chosen
        event = int(np.argmax(people >= people.max() / 2))
        return event, chosen[:, event]

    def windows(self, chosen: Bools) -> tuple[Floats, Floats]:
        """The distinct ranges in which these infected people could be listed, and their counts."""
        listed = self.listed[chosen]
        listed[:, INFECTED, UPPER] = np.minimum(listed[:, INFECTED, UPPER], self.records.days)
        first, which = distinct(*listed.reshape(len(listed), 6).T)
        return listed[first], totals(which, self.counts[chosen], len(first))


class LogProbability:
    """Called with a `Background` on `grid`, gives the log-likelihood of each draw.

    Equal terms are evaluated once, and sums over exact times are condensed, so the cost hardly
    grows with the number of records.
    """

    def __init__(self, used: UsedRecords, grid: DayGrid) -> None:
        require_plain(
            used.model,
            f"Unless they are one outbreak and {option('population')} is given, the likelihood of "
            "records",
        )
        self.grid, self._records = grid, used.records
        observed, counts = used.observed.copy(), used.counts
        (low, high), (soonest, latest), _ = used.observed.transpose(1, 2, 0)

        # After an exact infection time, the duration is a factor of its own. One of the initial
        # infected is known to have lasted until day 0, so that chance is divided out.
        rows = np.flatnonzero(low == high)
        seeds = rows[low[rows] < 0]
        shortest = np.maximum(np.maximum(soonest[rows], 0) - low[rows], 0)
        longest = latest[rows] - low[rows]
        periods, period_counts, k = _durations(shortest, longest, counts[rows], grid)
        ages, age_counts, j = _durations(-low[seeds], -low[seeds] + np.inf, counts[seeds], grid)
        self._shortest, self._longest = np.concatenate([periods, ages]).T[..., None]
        observed[rows, RECOVERED] = UNKNOWN

        free, none = _free_time(observed, used.records.days), np.full(len(counts), -1)
        seen, seen_counts, seen_rows = _merge(observed, counts, free, grid.fineness)
        listed, listed_counts, listed_rows = _merge(used.listed, counts, none, grid.fineness)
        self._chances = Probabilities(np.concatenate([seen, listed]), grid)
        self._weights = np.concatenate([period_counts, -age_counts, seen_counts, -listed_counts])
        self._example = used.rows[np.concatenate([rows[k], seeds[j], seen_rows, listed_rows])]
        self.size = self._chances.size + len(self._shortest)

    def __call__(self, background: Background) -> Floats:
        terms = self._terms(background)
        possible = np.isfinite(terms).all(axis=0)
        return np.where(possible, self._weights @ np.where(possible, terms, 0), -np.inf)

    def refuse_impossible(self, draws: Batch, rtol: float) -> None:
        """Name the first record that no draw allows, if there is one."""

        def allowed(background: Background) -> Floats:
            oldest = np.max(background.oldest_infected)
            return np.append(np.isfinite(self._terms(background)).any(axis=1), oldest)[:, None]

        *possible, oldest = in_chunks(allowed, draws, self.grid, rtol, self.size).max(axis=1)
        records = self._records
        bad = np.zeros(len(records), bool)
        bad[self._example[np.array(possible) == 0]] = True

        def why(k: int) -> str:
            times = ", ".join(
                f"{name} {describe_times(records, *getattr(records, name)[k])}"
                for name in ("infected", "recovered", "vaccinated")
                if np.isfinite(getattr(records, name)[k, UPPER])
            )
            said = f"the model gives this record ({times or 'no events'}) no chance"
            if records.infected[k, UPPER] <= -oldest:
                since = f"at most {oldest:.4g} days before day 0"
                return f"{said}; its initial infected were infected {since}"
            return said

        refuse_rows(records, bad, why)

    def _terms(self, background: Background) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            durations = background.log_recovery(self._shortest, self._longest)
            return np.concatenate([durations, np.log(self._chances(background))])


def _durations(
    shortest: Floats, longest: Floats, counts: Floats, grid: DayGrid
) -> tuple[Floats, Floats, Ints]:
    free = np.where((shortest == longest) | np.isinf(longest), 0, -1)
    ranges = np.column_stack([shortest, longest])[:, None]
    ranges, counts, rows = _merge(ranges, counts, free, grid.fineness)
    return ranges[:, 0], counts, rows


def _free_time(ranges: Floats, days: float) -> Ints:
    """For each row, the one exact time in which its chance is smooth, or else -1."""
    low, high = ranges[..., LOWER], ranges[..., UPPER]
    exact = (low == high) & (low != 0)
    oldest = low[exact[:, INFECTED], INFECTED].min(initial=0)  # f_I may end just short of it
    exact[:, INFECTED] &= low[:, INFECTED] != oldest
    inside = np.isfinite(ranges) & (ranges != 0) & (ranges < days)
    alone = exact & (inside.any(axis=2).sum(axis=1, keepdims=True) == 1)
    return np.where(alone.any(axis=1), alone.argmax(axis=1), -1)


def _merge(
    ranges: Floats, counts: Floats, free: Ints, fineness: int
) -> tuple[Floats, Floats, Ints]:
    """Fewer rows with the same sum of log chances, their counts, and an original row for each.

    Rows that differ only in where their `free` range starts are condensed along it.
    """
    rows, fixed = np.flatnonzero(free >= 0), np.flatnonzero(free < 0)
    key = ranges.copy()
    moves = np.isfinite(key[rows, free[rows]])
    key[rows, free[rows]] = np.where(moves, -np.inf, np.inf)
    sign = np.where(ranges[np.arange(len(free)), free, LOWER] < 0, -1, 1)
    _, group = distinct(*key.reshape(len(key), 2 * ranges.shape[1]).T, free, sign)
    first, which = distinct(group[fixed])
    sizes = np.abs(ranges[rows, free[rows], LOWER])
    points = condense(sizes, counts[rows], group[rows], fineness)
    row, at, weight = join(
        Nodes(rows[points.row], points.at * sign[rows[points.row]], points.weight),
        Nodes(fixed[first], np.zeros(len(first)), totals(which, counts[fixed])),
    )
    merged, k = ranges[row], np.arange(len(points.row))
    moved = merged[k, free[row[k]]]
    merged[k, free[row[k]]] = np.where(np.isfinite(moved), at[k, None], moved)
    return merged, weight, row

"""Fits many places, on any number of workers. One failure stops nothing.

Where places borrow strength, the pool and a sample of the places are fitted first, to learn how
closely places follow the pool. Each of the rest then lives only inside its worker, so that memory
does not grow with their number.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pdedsa.data import Panel
from pdedsa.data.many import OnDemand, map_places, place_generator
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.inference.findings import RtSummary, bands_of
from pdedsa.inference.fitted import RtShift
from pdedsa.inference.fitting import fit_problem
from pdedsa.inference.identity import identity
from pdedsa.inference.panels.borrowing import Pool, RecentR, alike, followers, pooled
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.panels.problems import PlaceProblems
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.inference.window import WINDOW_WEEKS, first_date, weeks_of
from pdedsa.notes import Note
from pdedsa.parallel import Checkpoint, fingerprint, resolve_seed
from pdedsa.process import Trajectory
from pdedsa.process.daily.any_interval import moved

FIT_SECONDS = 0.3  # for one place, roughly
FEWEST_TO_BORROW = 4  # places
SAMPLE = 32  # places, from which the pool learns
LONGEST_WEEKS = 52  # a longer series for a hub is fitted over the window
_POOL = "\n"  # before a disease's name, that of its pool. No place's begins so
_BORROWING_STREAM = 17
_SOUND_R_HAT = 1.2  # nothing borrows from a pool whose chains agree less
_LIKELY, _SWAYED = 0.85, 0.3  # a chance of rising, and a change in it that is worth a warning


def fit_places(
    places: PlaceProblems, seed: int | None, checkpoint: PathLike | None, resume: bool, **where: Any
) -> Fits:
    """`fit` for a panel. `where` are its `workers` and `executor`."""
    fitting = PanelFitting.of(places, resolve_seed(seed, checkpoint, resume))
    kept = None if checkpoint is None else fitting.checkpoint(checkpoint, resume)
    fits = fitting.on_demand(checkpoint=kept, **where)
    made = dict(_Fitter(fits.__getitem__).each(fits, "Places", checkpoint=kept, **where))
    if kept:
        kept.clear()
    return Fits.of(fits, made)


@dataclass(frozen=True)
class PanelFitting:
    """How a panel's places are fitted. They all have the same seed.

    Attributes:
        weeks: how many of the last are fitted, if not all.
        borrowers: for each disease, the places whose R(t) may borrow strength from the pool of
            their counts, which is among the `pools`.
        first: the fits from which the pools have learned, each as it is alone.
        followed: how far each borrower's counts have followed the others'.
    """

    places: PlaceProblems
    seed: int
    weeks: int | None
    borrowers: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    first: Mapping[str, Fit] = field(default_factory=dict)
    pools: Mapping[str, Pool] = field(default_factory=dict)
    followed: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, places: PlaceProblems, seed: int) -> Self:
        series, notes, borrowers = places.series, list(places.notes), {}
        from_the_start = any(problem.needs_all_days for problem in places.problems.values())
        terms = (term for problem in places.problems.values() for term in problem.terms)
        has_dates = any(term.is_dates for term in terms)  # which must be fitted days
        weeks = _weeks(series, places.window, not (from_the_start or has_dates))
        if weeks is not None and from_the_start:
            notes.append(
                f"With {option('window')}, day 0 is the first of each place's last {weeks} weeks: "
                "what is stated of the population, its immunity and its vaccination holds for "
                "that day."
            )
        if weeks is not None and places.window is None:
            notes.append(
                f"R(t) is fitted to each place's last {weeks} weeks, and forecasts learn from all "
                f"the weeks. To fit them all, give {option('window', 'all')}."
            )
        for disease, names in series.split.by_disease(series.parts).items():
            own = places.of_disease(disease)
            if own.fullest.may_borrow and own.borrow is not False:
                some = alike({name: series[name] for name in names.values()})
                if len(some) >= (2 if own.borrow else FEWEST_TO_BORROW):
                    borrowers[disease] = tuple(some)
        if borrowers:
            notes.append(
                "Where a place's own counts say little, its R(t) borrows strength from that of all "
                f"the places{' with that disease' * any(borrowers)} together, as far as its counts "
                f"have followed theirs. To fit each alone, give {option('borrow', False)}."
            )
        return cls(places, seed, weeks, borrowers, tuple(notes))

    def checkpoint(self, path: PathLike, resume: bool, *more: object) -> Checkpoint:
        """A checkpoint that only these fits, and the same `more`, can resume."""
        series, problems = self.places.series.to_dict(), identity(self.places.problems)
        run = fingerprint(series, problems, self.weeks, [*self.borrowers.items()], *more)
        return Checkpoint(path, run, resume, seed=self.seed)

    def on_demand(self, **running: Any) -> Fits:
        """Fits that are made whenever they are asked for. Only the pool learns now.

        `running` is for `map_places`.
        """
        series, fitting, failed = self.places.series, self, {}
        if sample := [name for disease in self.borrowers for name in self._sample(disease)]:
            made = dict(_Fitter(self.alone).each(sample, "First places", **running))
            failed = {name: x for name, x in made.items() if isinstance(x, str) and name in series}
            fitting = self._taught({name: x for name, x in made.items() if isinstance(x, Fit)})
        return Fits(
            OnDemand((name for name in series if name not in failed), fitting._borrowing),
            series.by,
            {**failed, **series.failures},
            series.total,
            series.parts,
            series.names,
            self.notes,
            series.titles,
            series.split,
            series=series,
            seed=self.seed,
            populations=self.places.populations,
        )

    def _sample(self, disease: str) -> list[str]:
        """The pool, and then the places from which it learns."""
        series = self.places.series
        by_size = sorted(self.borrowers[disease], key=lambda name: series[name].total)
        picks = np.unique(np.linspace(0, len(by_size) - 1, SAMPLE).round().astype(int))
        total = series.total or series.split.total_of(disease)
        whole = total if total and total in series else _POOL + disease
        return [whole, *(by_size[k] for k in picks)]

    def alone(self, name: str) -> Fit:
        """One place's fit from its own counts, or the pool's."""
        places = self.places
        if name in places.refused:
            raise InputError(places.refused[name])
        if name.startswith(_POOL):
            cases = pooled(places.series, self.borrowers[disease := name.removeprefix(_POOL)])
            problem = places.of_disease(disease).pooled(cases)
        else:
            problem, cases = places.problems[name], places.series[name]
        if (start := first_date(cases, self.weeks)) is not None:
            problem = replace(problem, data=problem.data.between(start))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # they are in the fit's own warnings
            return fit_problem(problem, self.seed, workers=1)

    def _taught(self, first: Mapping[str, Fit]) -> Self:
        pools, followed = {}, dict[str, float]()
        for disease, names in self.borrowers.items():
            whole, *sample = self._sample(disease)
            if whole in first and (first[whole].sampling.r_hat or 1) < _SOUND_R_HAT:
                followed |= followers(self.places.series, names)
                pool, *recent = (
                    _recent(first[x], Replay(first[x]).run(), followed.get(x, 1))
                    for x in (whole, *sample)
                    if x in first
                )
                pools[disease] = Pool.learn(pool, recent)
        return replace(self, first=first, pools=pools, followed=followed)

    def _borrowing(self, name: str) -> Fit:
        """One place's fit, with what it borrows."""
        alone = self.first[name] if name in self.first else self.alone(name)
        if name not in self.followed:
            return alone
        split = self.places.series.split
        disease, place = split.disease_of(name), split.place_of(name)
        pool, places = self.pools[disease], len(self.borrowers[disease])
        run, rng = Replay(alone).run(), place_generator(self.seed, place, _BORROWING_STREAM)
        if (shift := pool.shift(_recent(alone, run, self.followed[name]), rng)) is None:
            return alone
        own = alone.now.R
        sentence = (
            f"R(t) borrows strength from all {places:,} places together, as far as "
            f"its counts have followed theirs ({self.followed[name]:.0%}). From its own counts "
            f"alone, R now would be {own.median:.2f} ({own.lower:.2f} to {own.upper:.2f})."
        )
        fit = _shifted(alone, run, RtShift(shift[0].astype(np.float32), shift[1]), sentence)
        before, after = alone.now.chance_rising, fit.now.chance_rising
        if max(before, 1 - before) < _LIKELY or abs(before - after) < _SWAYED:
            return fit
        doubt = Note(
            f"This place's own counts suggest a {'rise' if before > 0.5 else 'fall'} now, and the "
            "other places' do not. Its R lies between the two. If it may differ from them, as in "
            f"a local outbreak, fit it alone ({option('borrow', False)}).",
            "recent",
        )
        return replace(fit, warnings=(*fit.warnings, doubt))


@dataclass(frozen=True)
class _Fitter:
    """Brings fits back from the workers. A checkpoint holds each as the files that save it."""

    fit_of: Callable[[str], Fit]

    def each(
        self, names: Iterable[str], label: str, **running: Any
    ) -> Iterator[tuple[str, Fit | str]]:
        running.update(label=label, seconds=FIT_SECONDS)
        if running.get("checkpoint") is None:
            return map_places(self.fit_of, names, **running)
        saved = map_places(self._saved, names, **running)
        return ((name, x if isinstance(x, str) else self._opened(x)) for name, x in saved)

    def _saved(self, name: str) -> Mapping[str, Any]:
        """Its files."""
        from pdedsa.store import saved_files

        return saved_files(self.fit_of(name), {})

    def _opened(self, files: Mapping[str, bytes]) -> Fit:
        """The fit that they hold."""
        from pdedsa.store import from_files

        return from_files(files)


def _shifted(fit: Fit, run: Trajectory, shift: RtShift, why: str) -> Fit:
    """The fit, with log R moved in the `run` of its draws."""
    curves, dates = moved(Replay(fit).curves(run), shift.logs), fit.rt.dates
    rt = RtSummary.of(dates, curves)
    return replace(
        fit,
        rt=rt.band,
        rt_above_one=rt.above_one,
        rt_shift=shift,
        growth=rt.growth,
        draws=fit.draws | rt.last,
        variants=fit.variants and fit.variants._replace(rt=bands_of(curves, "rt", dates, None)),
        assumptions=(*fit.assumptions, why),
    )


def _recent(fit: Fit, run: Trajectory, followed: float) -> RecentR:
    rt = run.reproduction[:, 0, -len(fit.rt) :]
    return RecentR(fit.rt.dates, rt, np.datetime64(fit.now.date, "D"), followed)


def _weeks(series: Panel, window: int | str | None, may_choose: bool) -> int | None:
    if window is not None:
        return weeks_of(window)
    for_a_hub = all(x.spacing == 7 or x.reports is not None for x in series.values())
    long = max(cases.days for cases in series.values()) > 7 * LONGEST_WEEKS
    return WINDOW_WEEKS if may_choose and for_a_hub and long else None

"""Fits many places, each by `fit`, on any number of workers. One failure stops nothing.

Where places borrow strength, the pool and a sample of the places are fitted first, to learn how
closely places follow the pool. Each of the rest then lives only inside its worker, so that memory
does not grow with their number.
"""

import dataclasses
import os
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa.data import Cases, Panel, read_holidays
from pdedsa.data.many import AllFailed
from pdedsa.errors import InputError, as_command, naming_flags, worded
from pdedsa.files import PathLike
from pdedsa.files.writing import encoded
from pdedsa.inference import many_pool, saved
from pdedsa.inference.fitting import fit
from pdedsa.inference.many_borrowing import Pool, Recent
from pdedsa.inference.place_options import place_options
from pdedsa.inference.plan import Plan, make_plan, stated_model
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.inference.shifted import with_rt_shift
from pdedsa.limits import whole_number
from pdedsa.model.diseases import read_interval
from pdedsa.model.varying import is_stated, model_to_dict
from pdedsa.parallel import Checkpoint, fingerprint, generator, run_blocks
from pdedsa.process import Trajectory
from pdedsa.tables import privacy

SECONDS = 0.3  # one place's fit, roughly
FEWEST_TO_BORROW = 4  # places
SAMPLE = 32  # places, from which the pool learns
WINDOW_WEEKS, LONGEST_WEEKS = 26, 52  # a longer series for a hub is fitted over the window
_DATED = {"change", "reporting_change"}  # options whose dates may lie before the window
_POOL = ""  # no place's name
_FAILURE = ""  # no file's name
_BORROWING_STREAM = 17
_LIKELY, _SWAYED = 0.85, 0.3  # a chance of rising, and a change in it that is worth a warning

Files = Mapping[str, bytes | str]
Outcome = Files | str  # or why a place failed
Keep = Callable[[str, Fit], Files]


@dataclass(frozen=True)
class Places:
    """The series to fit, with the keywords of `fit` and the seed that they all share."""

    series: Panel
    shared: Plan  # of a place that has all the keywords which any has
    options: dict[str, Any]
    seed: int
    own: Mapping[str, Mapping[str, Any]]  # further keywords, by place
    populations: dict[str, float]
    weeks: int | None  # how many of the last are fitted
    borrowers: tuple[str, ...]
    notes: tuple[str, ...]
    streams: Any = None  # the signals of all places, of which `series` is the first
    refused: Mapping[str, str] = dataclasses.field(default_factory=dict)  # why, by place

    @classmethod
    def plan(
        cls,
        series: Panel,
        seed: int,
        *,
        borrow: bool | None = None,
        window: int | str | None = None,
        populations: PathLike | Mapping[str, float] | None = None,
        streams: Any = None,
        **options: Any,
    ) -> "Places":
        """Check the options once, so that a fault of theirs is not every place's failure."""
        options = _without_paths({name: x for name, x in options.items() if x is not None})
        options, own, sizes, refused, notes = by_place = place_options(series, populations, options)
        plan = make_plan(**by_place.fullest)
        daily = not is_stated(plan.model)
        if borrow and not (daily and streams is None):
            raise InputError("--borrow needs the varying model, and no signals")
        plans = (
            make_plan(**by_place.of(x)) if x in sizes and x not in refused else plan for x in series
        )
        from_the_start = any(
            each.needs_all_days(cases, streams is not None)
            for each, cases in zip(plans, series.values(), strict=True)
        )
        weeks = _weeks(series, window, not (from_the_start or options.keys() & _DATED))
        if weeks is not None and from_the_start:
            notes.append(
                f"With --window, day 0 is the first of each place's last {weeks} weeks: what is "
                "stated of the population, its immunity and its vaccination holds for that day."
            )
        if weeks is not None and window is None:
            notes.append(
                f"R(t) is fitted to each place's last {weeks} weeks, and forecasts learn from all "
                "the weeks. To fit them all, give --window all."
            )
        borrowers: list[str] = []
        if daily and streams is None and borrow is not False:
            borrowers = many_pool.alike({name: series[name] for name in series.parts})
        if len(borrowers) < (2 if borrow else FEWEST_TO_BORROW):
            borrowers = []
        else:
            notes.append(
                "Where a place's own counts say little, its R(t) borrows strength from that of all "
                "the places together. To fit each alone, give --no-borrow."
            )
        return cls(
            series,
            plan,
            options,
            seed,
            own,
            sizes,
            weeks,
            tuple(borrowers),
            tuple(notes),
            streams,
            refused,
        )

    def checkpoint(self, path: PathLike, resume: bool, *more: object) -> Checkpoint:
        """A checkpoint that only these fits, and the same `more`, can resume."""
        model = repr(model_to_dict(self.shared.model))
        given = (self.options | {"model": model}, *self.own.values())
        stated = [{name: in_full(value) for name, value in each.items()} for each in given]
        stated += [{repr(x): in_full(x.data)} for x in (self.streams or {}).values()]
        run = fingerprint(self.series.to_dict(), stated, self.weeks, self.borrowers, *more)
        return Checkpoint(path, run, resume, seed=self.seed)

    def fit_each(self, keep: Keep, **running: Any) -> Iterator[tuple[str, Outcome]]:
        """Yields each name in order, with what `keep` made of its fit, or else why it failed.

        `keep` runs in the worker. `running` is the `workers`, `executor` and `checkpoint` of
        `run_blocks`.
        """
        return self._learned(running).run(list(self.series), "Places", keep, running)

    def fits(self, **running: Any) -> Iterator[tuple[str, Fit | str]]:
        """Yields each name in order, with its fit or else why it failed."""
        return self._learned(running).fits(list(self.series), "Places", running)

    def fit_one(self, name: str) -> Fit:
        """One place alone, or the pool."""
        if name in self.refused:
            raise InputError(self.refused[name])
        if name == _POOL:
            cases = many_pool.pooled(self.series, self.borrowers)
            options = _for_pool(self.options)
        else:
            cases, options = self.series[name], self.options | dict(self.own[name])
        data = _last_weeks(cases, self.weeks)
        if self.streams is not None:
            data = self.streams.at(name).between(None if data is cases else data.dates[0])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # they are in the fit's own warnings
            return fit(data, seed=self.seed, workers=1, **options)

    def _learned(self, running: dict[str, Any]) -> "_Job":
        """The job that remains once the pool and the sample are fitted."""
        job = _Job(self, naming_flags())
        if not self.borrowers:
            return job
        by_size = sorted(self.borrowers, key=lambda name: self.series[name].total)
        picks = np.unique(np.linspace(0, len(by_size) - 1, SAMPLE).round().astype(int))
        sample, whole = [by_size[k] for k in picks], self.series.total or _POOL
        done = dict(job.fits([whole, *sample], "First places", running))
        recent = {k: _recent(x, Replay(x).run()) for k, x in done.items() if isinstance(x, Fit)}
        pool = None
        if whole in recent and _is_sound(done[whole]):
            pool = Pool.learn(recent.pop(whole), list(recent.values()))
        return dataclasses.replace(job, done=done, pool=pool)


@dataclass(frozen=True)
class _Job:
    """What a worker needs."""

    places: Places
    in_command: bool
    done: Mapping[str, Fit | str] = dataclasses.field(default_factory=dict)
    pool: Pool | None = None
    keep: Keep | None = None

    def run(
        self, names: list[str], label: str, keep: Keep, running: dict[str, Any]
    ) -> Iterator[tuple[str, Outcome]]:
        job = dataclasses.replace(self, keep=keep)
        blocks = run_blocks(_Job.files, job, names, label=label, seconds=SECONDS, **running)
        for name, block in zip(names, blocks, strict=True):
            files = {file: content.tobytes() for file, content in block.items()}
            yield name, files[_FAILURE].decode() if _FAILURE in files else files

    def fits(
        self, names: list[str], label: str, running: dict[str, Any]
    ) -> Iterator[tuple[str, Fit | str]]:
        if running.get("checkpoint") is None:
            blocks = run_blocks(_Job.fit, self, names, label=label, seconds=SECONDS, **running)
            yield from zip(names, blocks, strict=True)
        else:
            for name, files in self.run(names, label, _saved, running):
                if isinstance(files, str):
                    yield name, files
                else:
                    yield name, saved.from_files({k: encoded(x) for k, x in files.items()})

    def fit(self, name: str) -> Fit | str:
        with as_command(self.in_command):
            try:
                alone = self.done[name] if name in self.done else self.places.fit_one(name)
                return alone if isinstance(alone, str) else self._borrowed(name, alone)
            except Exception as error:
                return _reason(error)

    def files(self, name: str) -> dict[str, np.ndarray]:
        """What is kept of a fit, as the arrays that a checkpoint holds."""
        assert self.keep is not None
        result = self.fit(name)
        with as_command(self.in_command):
            try:
                files = {_FAILURE: result} if isinstance(result, str) else self.keep(name, result)
            except Exception as error:
                files = {_FAILURE: _reason(error)}
        return {file: np.frombuffer(encoded(x), np.uint8) for file, x in files.items()}

    def _borrowed(self, name: str, alone: Fit) -> Fit:
        if self.pool is None or name not in self.places.borrowers:
            return alone
        rng = generator(self.places.seed, _BORROWING_STREAM, zlib.crc32(encoded(name)))
        run = Replay(alone).run()
        if (shift := self.pool.shift(_recent(alone, run), rng)) is None:
            return alone
        own = alone.now.R
        sentence = (
            f"R(t) borrows strength from all {len(self.places.borrowers):,} places together, from "
            f"whose R a place's typically strays by {self.pool.spread:.0%}. From its own counts "
            f"alone, R now would be {own.median:.2f} ({own.lower:.2f} to {own.upper:.2f})."
        )
        moved = with_rt_shift(alone, run, *shift, sentence)
        before, after = alone.now.chance_rising, moved.now.chance_rising
        if max(before, 1 - before) < _LIKELY or abs(before - after) < _SWAYED:
            return moved
        doubt = (
            f"This place's own counts suggest a {'rise' if before > 0.5 else 'fall'} now, and the "
            "other places' do not. Its R lies between the two. If it may differ from them, as in "
            "a local outbreak, fit it alone (--no-borrow)."
        )
        return dataclasses.replace(moved, warnings=(*moved.warnings, worded(doubt)))


def refuse_if_all_failed(done: int, failures: Mapping[str, str]) -> None:
    if not done:
        name, why = next(iter(failures.items()))
        raise AllFailed(f"No place has a fit. The first, {name!r}: {privacy.in_full(why)}")


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):  # the machine's trouble: a resumed run should try again
        raise error
    return privacy.reason(error)


def _saved(_name: str, result: Fit) -> Files:
    return saved.saved_files(result, {})


def _recent(result: Fit, run: Trajectory) -> Recent:
    rt = run.reproduction[:, 0, -len(result.rt) :]
    return Recent(result.rt.dates, rt, np.datetime64(result.now.date, "D"))


def _is_sound(pool: Fit | str) -> bool:
    return isinstance(pool, Fit) and pool.diagnostics.get("r_hat", 1) < 1.2


def _weeks(series: Panel, window: int | str | None, may_choose: bool) -> int | None:
    if window is not None:
        return None if window == "all" else whole_number("window", window, 1)
    for_a_hub = all(x.spacing == 7 or x.reports is not None for x in series.values())
    long = max(cases.days for cases in series.values()) > 7 * LONGEST_WEEKS
    return WINDOW_WEEKS if may_choose and for_a_hub and long else None


def _last_weeks(cases: Cases, weeks: int | None) -> Cases:
    if weeks is None or cases.days <= 7 * weeks:
        return cases
    return cases.between(cases.dates[np.argmax(cases.ends > cases.days - 7 * weeks)])


def _for_pool(options: dict[str, Any]) -> dict[str, Any]:
    """Without what belongs to one place. The pool's R needs none of it."""
    local = ("population", "reported_share", "vaccinations", "efficacy")
    shared = {name: value for name, value in options.items() if name not in local}
    if not isinstance(model := shared.get("model", "varying"), str):
        shared["model"] = dataclasses.replace(model, population=None, vaccination=None)
    return shared


def _without_paths(options: dict[str, Any]) -> dict[str, Any]:
    """The options with their files read, for workers that may be on another machine."""
    options = dict(options)
    if "holidays" in options:
        options["holidays"] = read_holidays(options["holidays"])
    for name in options.keys() & {"generation", "delay"}:
        if isinstance(options[name], str | os.PathLike):
            options[name] = read_interval(options[name], name)
    if options.get("model", "varying") not in ("varying", "paper"):
        options["model"] = stated_model(options["model"])
    return options


def in_full(option: object) -> object:
    """All of an option that bears on a fit, for a fingerprint."""
    if hasattr(option, "to_dict"):
        return repr(option.to_dict())
    if isinstance(option, Mapping):
        return {name: in_full(each) for name, each in option.items()}
    if isinstance(option, list | tuple):
        return [in_full(each) for each in option]
    return repr(option)

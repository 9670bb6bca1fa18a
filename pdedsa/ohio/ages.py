"""The study's extension: nine age groups fitted together, and their doses in another order."""

import dataclasses
import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses, Panel, read_cases, read_doses
from pdedsa.errors import InputError
from pdedsa.files import PathLike, csv_text
from pdedsa.inference import Fit, fit
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.replay import Replay
from pdedsa.model import Groups, Immunity, Vaccination
from pdedsa.model.varying import Varying
from pdedsa.ohio.download import CASES_FILE, DOSES_FILE
from pdedsa.ohio.published import CENSUS
from pdedsa.ohio.study import study_folder
from pdedsa.process import Change
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.folder import save_fit
from pdedsa.report.page import Section, TextTable
from pdedsa.report.plots import BLUE, GREY, INK, ORANGE, Axis, Plot, band_marks
from pdedsa.tables.ages import age_label, parse_age_group
from pdedsa.tables.days import after

FIRST_DAY, LAST_DAY = datetime.date(2021, 1, 1), datetime.date(2021, 4, 30)
REPORTED_SHARE, EFFICACY = 0.4, 0.8  # both are assumed
YOUNGEST, COVERAGE = 20, 0.8  # the doses from this age on are moved, up to this share of a band
AS_GIVEN, OLD_FIRST, YOUNG_FIRST, NO_DOSES = "as given", "old first", "young first", "no doses"
REPLAYED_DRAWS = 400
OLD = 70
EVERYONE, THE_OLD = "all ages", f"{OLD}+"
_COLORS = {NO_DOSES: GREY, AS_GIVEN: INK, OLD_FIRST: BLUE, YOUNG_FIRST: ORANGE}


@dataclass(frozen=True, eq=False)
class AgeStudy:
    """Each age band's cases in the first 120 days of 2021, the doses, and the model."""

    cases: Panel
    doses: Doses
    model: Varying
    warnings: tuple[str, ...]

    def fit(self, seed: int | None = None) -> Fit:
        """The joint fit of the nine bands."""
        result = fit(self.cases, self.model, seed=seed)
        assert isinstance(result, Fit)
        return dataclasses.replace(result, warnings=(*self.warnings, *result.warnings))

    def campaigns(self) -> dict[str, Doses]:
        """The doses as they were given, and as they might have been from the first day on."""
        adults = [k for k, (low, _) in enumerate(self.doses.groups) if low >= YOUNGEST]
        rising = sorted(adults, key=self.doses.groups.__getitem__)
        earlier = self.doses.dates < np.datetime64(FIRST_DAY)
        return {
            AS_GIVEN: self.doses,
            OLD_FIRST: in_order(self.doses, rising[::-1]),
            YOUNG_FIRST: in_order(self.doses, rising),
            NO_DOSES: dataclasses.replace(self.doses, counts=self.doses.counts * earlier[:, None]),
        }

    def infections(self, result: Fit) -> dict[str, Floats]:
        """Under each campaign, with transmission as fitted: shape (draws, bands, days)."""
        replay = Replay(result, slice(None, None, max(len(result.weights) // REPLAYED_DRAWS, 1)))
        return {
            name: replay.run(change=_OtherDoses(doses=doses), since=0).infections
            for name, doses in self.campaigns().items()
        }


@dataclass(frozen=True, eq=False)
class _OtherDoses(Change):
    doses: Doses | None = None

    def campaign(self, vaccination: Vaccination) -> Vaccination:
        assert self.doses is not None
        return dataclasses.replace(vaccination, uptake=self.doses)


def in_order(doses: Doses, order: list[int]) -> Doses:
    """From the first day on, these bands' doses fill each band to COVERAGE before the next."""
    counts, later = doses.counts.copy(), doses.dates >= np.datetime64(FIRST_DAY)
    people = np.array([CENSUS[age_label(doses.groups[k])] for k in order])
    room = np.maximum(COVERAGE * people - counts[~later][:, order].sum(axis=0), 0)
    supply = counts[later][:, order].sum(axis=1).cumsum()
    given = np.clip(supply[:, None] - (room.cumsum() - room), 0, room)
    counts[np.flatnonzero(later)[:, None], order] = np.diff(given, axis=0, prepend=0)
    return dataclasses.replace(doses, counts=counts)


def load_age_study(contacts: PathLike, data: PathLike | None = None) -> AgeStudy:
    """With a contact matrix by age, and the study's files as `load_study` finds them."""
    groups = Groups(CENSUS, contacts)
    folder, warnings = study_folder(data, (CASES_FILE, DOSES_FILE))
    doses = read_doses(folder / DOSES_FILE)
    if sorted(map(age_label, doses.groups)) != sorted(CENSUS):
        raise InputError(f"{folder / DOSES_FILE} needs the age groups {', '.join(CENSUS)}.")
    cases = _by_age(folder / CASES_FILE, FIRST_DAY, LAST_DAY)
    if cases.dates[0] != np.datetime64(FIRST_DAY) or cases.dates[-1] != np.datetime64(LAST_DAY):
        raise InputError(f"{folder / CASES_FILE} needs cases from {FIRST_DAY} to {LAST_DAY}.")
    earlier = _by_age(folder / CASES_FILE, None, FIRST_DAY - datetime.timedelta(1))
    immune = {band: earlier[band].total / REPORTED_SHARE / n for band, n in CENSUS.items()}
    model = Varying(
        groups=groups,
        reported_share=REPORTED_SHARE,
        immunity=Immunity(initial=immune),
        vaccination=Vaccination(doses, EFFICACY, mode="all_or_nothing"),
    )
    return AgeStudy(cases, doses, model, tuple(warnings))


def _by_age(path: Path, start: datetime.date | None, end: datetime.date) -> Panel:
    return read_cases(path, count_column=list(CENSUS), by_columns=True, start=start, end=end)


def _among(infections: Floats) -> dict[str, Floats]:
    """Draws by days, of everyone, of the old, and of each band."""
    old = [parse_age_group(band)[0] >= OLD for band in CENSUS]
    wider = {EVERYONE: infections.sum(axis=1), THE_OLD: infections[:, old].sum(axis=1)}
    return wider | {band: infections[:, k] for k, band in enumerate(CENSUS)}


def _totals(runs: dict[str, Floats]) -> Iterator[tuple[str, str, Estimate, Estimate]]:
    """The campaign, the ages, their infections, and the change from the doses as given."""
    given = _among(runs[AS_GIVEN])
    for campaign, infections in runs.items():
        for who, daily in _among(infections).items():
            total, equal = daily.sum(axis=1), np.full(len(daily), 1 / len(daily))
            change = total / given[who].sum(axis=1) - 1
            yield campaign, who, Estimate.of(total, equal), Estimate.of(change, equal)


def as_csv(runs: dict[str, Floats]) -> str:
    ends = ("median", "lower", "upper")
    header = ["campaign", "ages", *(f"{x}_{end}" for x in ("infections", "change") for end in ends)]
    rows = (
        [campaign, who, *(getattr(x, end) for x in estimates for end in ends)]
        for campaign, who, *estimates in _totals(runs)
    )
    return csv_text(header, rows)


def _table(runs: dict[str, Floats]) -> TextTable:
    cells: dict[str, list[str]] = {campaign: [campaign] for campaign in runs}
    for campaign, who, total, change in _totals(runs):
        if who in (EVERYONE, THE_OLD):
            moved = f"{change.median:+.0%} ({change.lower:+.0%} to {change.upper:+.0%})"
            cells[campaign].append(wording.number(total.median, 3))
            cells[campaign].append("" if campaign == AS_GIVEN else moved)
    header = ("Doses", "Infections", "Change (95%)", f"Of them at {THE_OLD}", "Change (95%)")
    return TextTable(header, list(cells.values()))


def _chart(runs: dict[str, Floats]) -> Chart:
    dates = after(np.datetime64(FIRST_DAY), np.arange(runs[AS_GIVEN].shape[2]))
    plots = []
    for who in (EVERYONE, THE_OLD):
        bands = {x: Band.from_samples(dates, _among(runs[x])[who]) for x in _COLORS}
        marks = [
            mark
            for name, band in bands.items()
            for mark in band_marks(band, _COLORS[name], name, named=False, inner=False)
        ]
        top = max(float(band.upper.max()) for band in bands.values())
        plots.append(Plot(marks, Axis(f"Infections a day, {who}", (0, 1.05 * top))))
    caption = "Medians, with 95% intervals. Transmission is as it was fitted, in every campaign."
    return Chart("campaigns", "Infections in Ohio, by the order of vaccination", plots, caption)


def save_age_study(fit: Fit, runs: dict[str, Floats], folder: PathLike, **options: Any) -> Path:
    """As `save_fit`, with `runs` as `AgeStudy.infections` gives them."""
    introduction = (
        f"The fitted epidemic is run again with the same first doses each day for those of "
        f"{YOUNGEST} and over, but given to one band after another, each up to "
        f"{COVERAGE:.0%}. People are taken to behave as they did, whatever the epidemic does. "
        f"The intervals leave out the doubt in the assumed efficacy ({EFFICACY:.0%}), "
        f"reported share ({REPORTED_SHARE:.0%}) and contacts. Deaths are not modelled."
    )
    shown = introduction, _table(runs), _chart(runs)
    return save_fit(
        fit,
        folder,
        title="COVID-19 in Ohio by age, January to April 2021",
        sections=[Section("campaigns", "Old first, or young first", shown)],
        files={"campaigns.csv": as_csv(runs)},
        **options,
    )

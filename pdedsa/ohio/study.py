"""The study's data and model."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdedsa.data import Cases, Doses, read_cases, read_doses
from pdedsa.errors import InputError, option, suggestion
from pdedsa.files import PathLike
from pdedsa.inference import Fit, fit
from pdedsa.model import InitialSusceptible, Model
from pdedsa.ohio import download, published
from pdedsa.ohio.download import CASES_FILE, DOSES_FILE

UPTAKES = ("paper", "splines")


@dataclass(frozen=True, eq=False)
class Study:
    """The reported cases in the study's window, the doses if there are any, and the model."""

    cases: Cases
    doses: Doses | None
    model: Model
    uptake: str
    warnings: tuple[str, ...]

    def fit(self, **options: Any) -> Fit:
        """The paper's rejection ABC. The options are those of `pdedsa.fit`."""
        options = {"draws": published.DRAWS, "keep": published.KEEP, **options}
        target = self.cases.smoothed(published.SMOOTHING_DAYS)
        result = fit(target, self.model, method="abc", **options)
        return dataclasses.replace(result, warnings=(*self.warnings, *result.warnings))


def load_study(data: PathLike | None = None, uptake: str = "paper") -> Study:
    """Read the study's files from the folder `data`, or else from the cache or the internet.

    `uptake` is "paper", for the smooth stand-ins for λ and f_S that the published run had, or
    "splines", for those that the doses and the census give.
    """
    if uptake not in UPTAKES:
        raise InputError(f"There is no uptake {uptake!r}. {suggestion(uptake, UPTAKES)}")
    needed = (CASES_FILE, DOSES_FILE) if uptake == "splines" else (CASES_FILE,)
    folder, warnings = study_folder(data, needed)
    doses = None
    if os.path.isfile(folder / DOSES_FILE):
        doses = read_doses(folder / DOSES_FILE).shifted(published.DOSE_SHIFT_DAYS)
    else:
        warnings.append(f"There is no file {DOSES_FILE}, so the figure of doses is left out.")
    model = dataclasses.replace(Model.paper(), start_date=published.FIRST_DAY)
    if uptake == "splines":
        model = dataclasses.replace(
            model,
            initial_susceptible=InitialSusceptible(counts=published.CENSUS),
            vaccination=dataclasses.replace(model.vaccination, uptake=doses),
        )
    return Study(_cases(folder / CASES_FILE), doses, model, uptake, tuple(warnings))


def study_folder(data: PathLike | None, needed: tuple[str, ...]) -> tuple[Path, list[str]]:
    """The folder that holds these files, and a warning for each that is not the study's own."""
    folder = download.fetch() if data is None else Path(data)
    if not os.path.isdir(folder):
        raise InputError(
            f"{folder} is not a folder. {option('data')} takes the one that holds {CASES_FILE}."
        )
    present = [name for name in download.SHA256 if os.path.isfile(folder / name)]
    for name in needed:
        if name not in present:
            raise InputError(
                f"{folder} has no file {name}. Without {option('data')} it is downloaded."
            )
    warnings = [
        f"{name} is not byte for byte the study's file, so results may differ from the paper's."
        for name in present
        if not download.is_pinned(folder / name)
    ]
    return folder, warnings


def _cases(path: Path) -> Cases:
    first, last = published.FIRST_DAY, published.LAST_DAY
    cases = read_cases(path, count_column="daily_confirm", start=first, end=last)
    if cases.origin != first or len(cases) != (last - first).days + 1:
        raise InputError(
            f"The study needs daily cases from {first} to {last}, but {path} has "
            f"{len(cases)} rows there, from {cases.dates[0]} to {cases.dates[-1]}."
        )
    return cases

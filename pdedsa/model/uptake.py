"""Each group's daily hazard of a dose, however the uptake was stated."""

import datetime
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.data.doses import of_all_ages
from pdedsa.errors import InputError
from pdedsa.model import paper
from pdedsa.model.contacts import age_bands, people_within
from pdedsa.model.doses import DoseUptake, dose_uptake
from pdedsa.model.parts import ByGroup, Groups, InitialSusceptible, Vaccination, each_group
from pdedsa.model.parts.transmission import product, transmission_joints
from pdedsa.model.quadrature import joints_of
from pdedsa.model.unvaccinated import Coverage, coverage, depends_on_age
from pdedsa.tables.ages import age_label


class Uptake:
    """A campaign in each group. Results have a first axis of groups, which is 1 with no groups.

    Where uptake depends on age, a group's hazard is the mean among those whom the campaign has not
    yet reached. In a batch, arrays of draws broadcast against the times.

    Attributes:
        first_day: that of the first dose if it is before day 0, and otherwise 0.
        error: of the mean over ages.
        notes: sentences on what was assumed of files of doses.
    """

    def __init__(
        self,
        vaccination: Vaccination,
        groups: Groups | None,
        people: InitialSusceptible | None,
        start_date: datetime.date | None,
        days: int,
        rtol: float = 1e-6,
    ) -> None:
        self._vaccination, self._days = vaccination, days
        self._names = names = groups.names if groups else ()
        stated = each_group("vaccination.uptake", vaccination.uptake, names)
        is_plain = all(isinstance(x, float | np.ndarray) for x in stated)
        bands = age_bands(names) if names and not is_plain else None
        # In the usual spelling, since a single age may stand for a band.
        labels = map(age_label, bands) if bands else names
        pairs = [*zip(labels, groups.sizes.tolist(), strict=True)] if groups else []
        everyone, own = dict(pairs), [dict([pair]) for pair in pairs] or [{}]
        is_own = isinstance(vaccination.uptake, ByGroup)  # so that a file is one group's
        self._each: list[Any] = []
        files: list[DoseUptake] = []
        dosed = functools.partial(_Dosed, start_date, vaccination.days_after_file)
        for uptake, group in zip(stated, own, strict=True):
            if isinstance(uptake, Doses):
                if is_own or (names and not bands and people is None):
                    total = sum((group if is_own else everyone).values())
                    uptake = dosed(of_all_ages(uptake), InitialSusceptible({"0+": total}))
                elif bands:
                    uptake = dosed(uptake, InitialSusceptible(everyone), group)
                else:
                    uptake = dosed(uptake, people)
                files.append(uptake.splines)
                if people and not names and _as_in_the_paper(vaccination, uptake):
                    uptake = coverage(uptake.splines, people._density, days, rtol)
            elif isinstance(uptake, str) or callable(uptake):
                ages = InitialSusceptible(group) if bands else people
                uptake = _of_time(uptake, ages, days, rtol)
            self._each.append(uptake)
        self.first_day = min([0, *(splines.first_day for splines in files)])
        self.error = max(getattr(x, "error", 0.0) for x in self._each)
        self.notes = tuple(dict.fromkeys(note for splines in files for note in splines.notes))

    def first_doses(self, t: Any) -> Floats:
        """The hazard among the susceptible, at times from 0 on."""
        return self._paced(self._each, t)

    def further_doses(self, t: Any) -> Floats:
        """The hazard among the vaccinated."""
        booster = self._vaccination.booster
        if booster is None:
            return np.zeros((len(self._each), *np.shape(t)))
        return self._paced(each_group("", booster.uptake, self._names), t, t >= booster.start)

    def earlier_doses(self, t: Any) -> Floats:
        """The share of each group that was vaccinated a day, at times before 0."""
        return np.stack(
            [x.rate(t) if isinstance(x, _Dosed) else np.zeros(np.shape(t)) for x in self._each]
        )

    @property
    def joints(self) -> list[Any]:
        """The times at which a hazard may jump or bend. Whole days may be left out."""
        booster, joints = self._vaccination.booster, list[Any]()
        further = each_group("", booster.uptake, self._names) if booster else ()
        for uptake in (*self._each, *further):
            if callable(uptake) and not isinstance(uptake, _Dosed | Coverage):
                joints += joints_of(uptake, self._days)
        for pace in self._vaccination._paces:
            joints += transmission_joints(pace, self._days)
        return joints + ([booster.start] if booster else [])

    def _paced(self, each: Any, t: Any, begun: Any = True) -> Floats:
        paces = self._vaccination._paces
        if all(x is each[0] for x in each) and not any(pace.groups for pace in paces):
            each = each[:1]
        hazards = []
        for name, uptake in zip(self._names or [""], each, strict=False):
            own = [pace for pace in paces if not pace.groups or name in pace.groups]
            hazards.append((uptake(t) if callable(uptake) else uptake) * product(own, t) * begun)
        stacked = np.stack(np.broadcast_arrays(*hazards))
        return np.broadcast_to(stacked, (len(self._each), *stacked.shape[1:]))


def _as_in_the_paper(vaccination: Vaccination, dosed: "_Dosed") -> bool:
    """Whether the plain solver would take these doses, and let people age from band to band."""
    return vaccination.mode == "paper" and not dosed.left(0.0) < 1 - 1e-15


class _Dosed:
    """A file's doses among some of the people that it is for, who stay in their age bands."""

    def __init__(
        self,
        start_date: datetime.date | None,
        days_after_file: int | None,
        doses: Doses,
        people: InitialSusceptible | None,
        among: Mapping[str, float] | None = None,
    ) -> None:
        self.splines: DoseUptake = dose_uptake(doses, people, start_date, days_after_file)
        among = among or self.splines.counts
        self._shares = people_within(self.splines.groups, among, "ages") / sum(among.values())

    def left(self, t: Any) -> Floats:
        never = max(1 - self._shares.sum(), 0)
        return never + np.exp(-self.splines.cumulative_hazard(t)) @ self._shares

    def rate(self, t: Any) -> Floats:
        return (self.splines.hazards(t) * np.exp(-self.splines.cumulative_hazard(t))) @ self._shares

    def __call__(self, t: Any) -> Floats:
        return self.rate(t) / np.maximum(self.left(t), 1e-300)


def _of_time(uptake: Any, people: InitialSusceptible | None, days: int, rtol: float) -> Any:
    if isinstance(uptake, str):
        ages = people._density if people else paper.susceptible()
        return coverage(paper.uptake, ages, days, rtol)
    if not depends_on_age(uptake, days):
        return _at_any_age(uptake)
    if people is None:
        raise InputError(
            "vaccination.uptake depends on age, so the model needs initial_susceptible, or groups "
            "that are age bands."
        )
    return coverage(uptake, people._density, days, rtol)


@functools.lru_cache(maxsize=32)
def _at_any_age(uptake: Callable[..., Floats]) -> Callable[[Any], Floats]:
    return functools.partial(_at_age, uptake, 40 * paper.YEAR)


def _at_age(uptake: Callable[..., Floats], age: float, t: Any) -> Floats:
    return uptake(t, age)

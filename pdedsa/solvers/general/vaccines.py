"""What doses do, on the cells, and who has had one by day 0."""

from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model import Duration, Vaccination
from pdedsa.model.parts import full_efficacy, onset
from pdedsa.model.parts.immunity import onset_joints
from pdedsa.model.uptake import Uptake
from pdedsa.solvers.general.cells import Cells, Function, rule
from pdedsa.solvers.general.kernels import duration_moments, reach

SETTLED = 1e-14  # a smaller change in a dose's effect is none


class Vaccine:
    """A campaign in the kernel's terms. Every array starts with axes of groups and of draws.

    Attributes:
        tables: the kernel's, by name.
        vaccinated, protected, immune: at day 0, V, ∫α y_V, and those who have moved on to R.
    """

    def __init__(
        self,
        vaccination: Vaccination,
        uptake: Uptake,
        cells: Cells,
        days: int,
        log_tail: float,
        initial: Floats,
        immune: Floats,
    ) -> None:
        self._vaccination, self._cells, self._log_tail = vaccination, cells, log_tail
        self._oldest = days - uptake.first_day + 1
        self._waning: Duration | None = vaccination.waning
        self._leaks = vaccination.mode != "all_or_nothing"
        count, efficacy = cells.count(days), full_efficacy(vaccination)
        self._effect = self._first_dose()

        def hazards(doses: Function) -> Floats:
            return cells.values(cells.moments(_distinct(doses), count, uptake.joints))

        self.tables = {
            "uptake": hazards(uptake.first_doses),
            "efficacy": np.reshape(efficacy, (1, -1)),
            "effect": cells.between(self._effect)[None],
            "initial": initial,
        }
        lasting = cells.moments(np.ones_like, 2)
        if self._waning is not None:
            lasting = self._until_spent(self._survival)  # the moments of W
            self.tables |= self._waning_tables(lasting, days)
        if (booster := vaccination.booster) is not None:
            own = efficacy if booster.efficacy is None else booster.efficacy
            effect = lasting if self._leaks else cells.moments(np.ones_like, 2)
            self.tables |= {
                "booster_uptake": hazards(uptake.further_doses),
                "booster_efficacy": np.reshape(own, (1, -1)),
                "booster_effect": cells.between(effect)[None],
            }
        self.vaccinated, self.immune = initial, 0 * initial
        self.protected = initial * self.tables["efficacy"]
        if uptake.first_day < 0:
            self._add_earlier(uptake, lasting, np.maximum(1 - initial - immune, 0))

    def _survival(self, s: Floats) -> Any:
        return np.exp(self._waning.log_survival(s)) if self._waning else 1.0

    def _until_spent(self, function: Function, joints: Any = ()) -> Floats:
        """The moments of a function that wanes with the protection."""
        assert self._waning is not None
        days = reach(self._waning, self._log_tail, self._oldest) + 2
        return duration_moments(self._cells, function, days, self._waning, joints=joints)

    def _first_dose(self) -> Floats:
        """The moments of α over efficacy, until it is constant. Only a leaky one includes W."""
        vaccination, cells = self._vaccination, self._cells
        days: float = self._oldest
        if not callable(vaccination.efficacy):
            days = min(np.ceil(np.max(vaccination.ramp_days)) + 1, days)
        joints = onset_joints(vaccination, self._oldest)
        if self._leaks and self._waning is not None:
            return self._until_spent(lambda s: onset(vaccination, s) * self._survival(s), joints)
        moments = cells.moments(lambda s: onset(vaccination, s), cells.count(days) + 2, joints)
        if not self._leaks and (np.diff(moments[..., 0]) < -1e-12).any():
            raise InputError(
                'In the mode "all_or_nothing", which is the default, vaccination.efficacy can\'t '
                'fall with time. Give vaccination.waning for that, or state mode = "leaky".'
            )
        changing = np.abs(moments - moments[:, -1:]).max(axis=(0, 2)) > SETTLED
        return moments[:, : np.flatnonzero(changing).max(initial=-1) + 3]

    def _waning_tables(self, lasting: Floats, days: int) -> dict[str, Floats]:
        cells, count = self._cells, self._cells.count(days)
        ends = self._survival(np.arange(1.0, count + 1)[None] / cells.per_day)
        tables = {"initial_effect": np.dstack([cells.values(_padded(lasting, count)), ends])[None]}
        if not self._leaks:  # as 1 - (1 - W), so that it is 1 before the dose too
            lost = -_padded(lasting, max(lasting.shape[1], self._effect.shape[1]))
            lost[..., 0] += 1
            tables["lasting"] = 1 - cells.between(lost)[None]
        return tables

    def _add_earlier(self, uptake: Uptake, lasting: Floats, left: Floats) -> None:
        """Doses before day 0 take their share of those `left`, who are in neither V nor R."""
        cells = self._cells
        count = cells.count(-uptake.first_day)
        rates = cells.values(cells.moments(lambda s: uptake.earlier_doses(-s), count))
        given = left[..., None, None] * rates * cells.spans
        effect = cells.values(self._effect)
        effect = effect[:, np.minimum(np.arange(count), effect.shape[1] - 1)]
        if self._waning is not None and not self._leaks:
            effect = effect * cells.values(_padded(lasting, count))
        alpha = np.reshape(full_efficacy(self._vaccination), (-1, 1, 1)) * effect
        cohorts = given
        if self._vaccination.mode == "paper":
            sums = alpha @ rule(cells.p).integrals.T / cells.per_day
            before = sums[..., -1:].cumsum(axis=1) - sums[..., -1:]
            cohorts = given * np.exp(-before - sums[..., :-1])
        self.tables["earlier"] = cohorts[..., ::-1, ::-1]
        self.vaccinated = self.vaccinated + cohorts.sum(axis=(2, 3))
        self.protected = self.protected + (cohorts * alpha).sum(axis=(2, 3))
        self.immune = (given - cohorts).sum(axis=(2, 3))


def _distinct(hazards: Function) -> Function:
    """With one row for all the groups, where theirs are views of one."""
    return lambda t: rows[:1] if (rows := hazards(t)).strides[0] == 0 else rows


def _padded(moments: Floats, count: int) -> Floats:
    """So many cells of a function that is 0 after its own."""
    padded = np.zeros((len(moments), count, moments.shape[2]))
    padded[:, : moments.shape[1]] = moments[:, :count]
    return padded

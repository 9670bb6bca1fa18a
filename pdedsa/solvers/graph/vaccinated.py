"""A `Model`'s vaccine as states, and who is in them at day 0."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Model
from pdedsa.model.graph import (
    ONE,
    Branch,
    Earlier,
    FlowRate,
    Function,
    Hazard,
    TimeCourse,
    by_group,
)
from pdedsa.model.parts import each_group, full_efficacy, onset
from pdedsa.model.parts.immunity import Onset, onset_joints
from pdedsa.model.uptake import Uptake
from pdedsa.solvers.graph.cells import NODES, Panels, legendre_at
from pdedsa.solvers.graph.roughness import rough_moments
from pdedsa.solvers.graph.tables import SPARE_DAYS

IMMUNE = "immune"  # by the paper's vaccine. Every other state here is part of V
_DAYS = Panels(NODES, 1)


class VaccineStates:
    """Without a campaign there are none.

    An all-or-nothing dose leads to "waiting" until it protects, if it ever does, and "protected"
    wanes to "unprotected". A leaky one leads to "dosed", whose susceptibility depends on the time
    since; those of day 0 are at "full" effect, and further doses lead to "boosted".

    Attributes:
        start, earlier, susceptibility: by state, as in a graph.
        reached, at_risk: at day 0, all who have had a dose, and ∫(1 - α) y_V.
    """

    def __init__(
        self, model: Model, days: int, rtol: float, shares: Callable[[Any], Floats], immune: Floats
    ) -> None:
        self.start: dict[str, Floats] = {}
        self.earlier: dict[str, Earlier] = {}
        self.susceptibility: dict[str, FlowRate] = {}
        self.reached = self.at_risk = 0 * ONE
        self.uptake: Uptake | None = None
        self._clocks: list[tuple[str, str, Floats, Any, bool]] = []
        self._moves: list[tuple[str, Mapping[str, Floats], FlowRate]] = []
        self._campaign = campaign = model.vaccination
        if campaign is None:
            return
        people, self._shares = model.initial_susceptible, shares
        self._names = model.groups.names if model.groups else ()
        self.uptake = uptake = Uptake(campaign, model.groups, people, model.start_date, days, rtol)
        self._before = -uptake.first_day
        self._oldest = days + SPARE_DAYS + self._before
        self._waning = () if campaign.waning is None else (campaign.waning,)
        self._efficacy = by_group([full_efficacy(campaign)])
        self._is_instant = not callable(campaign.efficacy) and not np.any(campaign.ramp_days)
        self.reached = initial = shares(campaign.initial)
        self._left = np.maximum(1 - initial - immune, 0)
        booster = campaign.booster
        self._boosted = self._efficacy
        if booster and booster.efficacy is not None:
            self._boosted = by_group([booster.efficacy])
        is_leaky = campaign.mode != "all_or_nothing"
        first, further = self._leaky(initial) if is_leaky else self._all_or_nothing(initial)
        self.at_risk = self.at_risk + initial * (1 - self._efficacy)
        if self._before:
            self.reached = initial + self._total(self._given)
        self._moves.append(("S", first, self._doses(campaign.uptake, uptake.first_doses)))
        if booster:
            rate = self._doses(booster.uptake, uptake.further_doses, booster.start)
            self._moves += [(name, further, rate) for name in self.start]

    def branches(self, at: Mapping[str, int]) -> list[Branch]:
        return [Branch(at[a], at[b], share, (x,), keeps) for a, b, share, x, keeps in self._clocks]

    def hazards(self, at: Mapping[str, int]) -> list[Hazard]:
        return [
            Hazard(at[source], tuple((at[name], x) for name, x in targets.items()), rate)
            for source, targets, rate in self._moves
        ]

    def _doses(self, stated: Any, hazards: Function, start: Any = 0.0) -> FlowRate:
        uptake, each = self.uptake, each_group("", stated, self._names)
        assert uptake is not None
        is_plain = all(isinstance(x, float | np.ndarray) for x in each)
        if is_plain and not (self._campaign._paces or np.any(start)):
            return FlowRate(self._shares(stated))

        def distinct(t: Floats) -> Floats:
            return rows[:1] if (rows := hazards(t)).strides[0] == 0 else rows

        return FlowRate(
            ONE, TimeCourse(distinct, "vaccination", lambda _: uptake.joints, spacing=1)
        )

    def _lasts(self, s: Floats) -> Any:
        return np.exp(self._waning[0].log_survival(s)) if self._waning else 1.0

    def _given(self, ages: Floats) -> Floats:
        """The doses a day, so long before day 0."""
        assert self.uptake is not None
        return self._left * self.uptake.earlier_doses(-ages)

    def _joints(self, _days: int = 0) -> list[Any]:
        return onset_joints(self._campaign, self._oldest)

    def _total(self, function: Function) -> Floats:
        moments = rough_moments(_DAYS, function, self._before, self._waning, self._joints())
        return moments[..., 0].sum(axis=2, keepdims=True)

    def _add_earlier(self, name: str, entries: Function, left: Function = np.ones_like) -> Floats:
        """`left` is the share of the entries whom the state's clocks have left."""
        people = self._total(lambda s: entries(s) * left(s))
        self.earlier[name] = Earlier(TimeCourse(entries, name, self._joints), self._before, people)
        return people

    def _all_or_nothing(self, initial: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Adds the states, and gives those to which a first dose and a further one lead."""
        efficacy, campaign = self._efficacy, self._campaign
        first = {"unprotected": 1 - efficacy, "protected": efficacy}
        self.start = {name: initial * share for name, share in first.items()}
        self.susceptibility["unprotected"] = FlowRate(ONE)
        self._clocks += [("protected", "unprotected", ONE, x, False) for x in self._waning]
        if not self._is_instant:
            rise, first = Onset(campaign, self._oldest), {"waiting": ONE}
            self.start["waiting"], self.susceptibility["waiting"] = 0 * ONE, FlowRate(ONE)
            keeps_age = bool(self._waning)
            self._clocks.append(("waiting", "protected", by_group([rise.share]), rise, keeps_age))
        if self._before:

            def alpha(s: Floats) -> Floats:
                return efficacy * onset(campaign, s)

            def failed(s: Floats) -> Floats:
                return (1 if self._is_instant else alpha(s)) - alpha(s) * self._lasts(s)

            self._add_earlier("protected", lambda s: self._given(s) * alpha(s), self._lasts)
            self.at_risk = self._add_earlier("unprotected", lambda s: self._given(s) * failed(s))
            if not self._is_instant:
                waiting = self._add_earlier("waiting", self._given, lambda s: 1 - alpha(s))
                self.at_risk = self.at_risk + waiting
        return first, {"unprotected": 1 - self._boosted, "protected": self._boosted}

    def _leaky(self, initial: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """As `_all_or_nothing`."""
        campaign, efficacy = self._campaign, self._efficacy
        self.start = {"dosed": 0 * ONE}
        alpha = self._add_leaky("dosed", efficacy, not self._is_instant)
        if initial.any():
            name = "dosed" if self._is_instant else "full"
            self.start[name] = initial
            self._add_leaky(name, efficacy, False)
        if campaign.booster:
            self.start["boosted"] = 0 * ONE
            self._add_leaky("boosted", self._boosted, False)
        if campaign.mode == "paper":
            self.start[IMMUNE] = 0 * ONE
        if self._before:
            kept = _survival(alpha, self._before, self._joints()) if IMMUNE in self.start else None

            def entries(s: Floats) -> Floats:
                return self._given(s) if kept is None else self._given(s) * kept(s)

            people = self._add_earlier("dosed", entries)
            self.at_risk = people - self._total(lambda s: entries(s) * alpha(s))
            if kept is not None:
                self._add_earlier(IMMUNE, lambda s: self._given(s) * np.maximum(1 - kept(s), 0))
        return {"dosed": ONE}, {"boosted": ONE}

    def _add_leaky(self, name: str, efficacy: Floats, rises: bool) -> Function:
        """Gives its α."""

        def alpha(s: Floats) -> Floats:
            return efficacy * (onset(self._campaign, s) if rises else 1 + 0 * s) * self._lasts(s)

        def rate(function: Function, steady: Floats) -> FlowRate:
            if not (rises or self._waning):
                return FlowRate(steady)
            return FlowRate(
                ONE, age=TimeCourse(function, name, self._joints, durations=self._waning)
            )

        is_new = name not in self.susceptibility
        self.susceptibility[name] = rate(lambda s: np.maximum(1 - alpha(s), 0), 1 - efficacy)
        if is_new and self._campaign.mode == "paper":
            self._moves.append((name, {IMMUNE: ONE}, rate(alpha, efficacy)))
        return alpha


def _survival(hazard: Function, days: int, joints: list[Any]) -> Function:
    """exp(-∫hazard), from the integral of its polynomial on each day."""
    moments = _DAYS.moments(hazard, days + 1, joints)[0]
    series = np.polynomial.legendre.legint(
        moments * (2 * np.arange(NODES) + 1), lbnd=-1, scl=0.5, axis=-1
    )
    series[..., 0] += moments[..., 0].cumsum(axis=1) - moments[..., 0]

    def survival(s: Floats) -> Floats:
        day = np.minimum(s.astype(np.intp), days)
        own = series[np.arange(len(series))[:, None], day]
        return np.exp(-(own * legendre_at(s - day, NODES + 1)).sum(axis=-1))[None]

    return survival

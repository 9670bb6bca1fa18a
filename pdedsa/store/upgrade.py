"""Turns a fit that was saved in format 1, 2 or 3 into the present `Fit`.

Those formats hold `settings`, `diagnostics`, `series` and `bands` as dictionaries, and no process.
Format 1 has no signals either. No other file knows of them.
"""

import contextlib
import datetime
import json
from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa.data import Cases
from pdedsa.errors import InputError
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import (
    FinalSize,
    FittedGroups,
    FittedLastDays,
    FittedRecords,
    FittedVariants,
    OutbreakEnd,
    RtShift,
    Sampling,
    SurvivalCurve,
    of_kind,
)
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.model import Equations
from pdedsa.model.model import EARLIER_DOSES
from pdedsa.model.varying import OVERDISPERSION_PRIOR, model_from_dict
from pdedsa.notes import Note
from pdedsa.observation import Signal, weekdays
from pdedsa.observation.delay import Delay, Share
from pdedsa.observation.levels import ALL, REPORTED
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.observation.predictive import PredictiveCheck
from pdedsa.observation.truncation import Truncation
from pdedsa.process.base import Calendar, Jump, Process
from pdedsa.process.daily import daily_kind
from pdedsa.process.daily.renewal import RT_OFFSET
from pdedsa.process.small_outbreak import OwnCourse
from pdedsa.process.transport import Transport
from pdedsa.store.codec import Arrays, Decoder
from pdedsa.tables.days import MOST_DAYS, after

ERROR_DAYS = 14  # of infections, on which format 1's error in R(t) rests


def upgraded(version: int, described: dict[str, Any], arrays: Arrays) -> Fit:
    """From the archive's description and its other arrays."""
    for name in ("warnings", "assumptions"):
        if not isinstance(described[name], list):
            raise ValueError(f"{name} can't be {described[name]!r:.40}")
    if version < 3:
        _state_earlier_defaults(described)
    fit = _Archive(described, arrays).fit()
    return _with_rt_error(fit) if "deviates" in fit.state else fit


class _Archive:
    """Settings and diagnostics are taken out as they are read. Those left are the sampler's."""

    def __init__(self, described: dict[str, Any], arrays: Arrays) -> None:
        self.described, self.arrays = described, arrays
        self.settings, self.diagnostics = described["settings"], described["diagnostics"]
        self.model = _model(described["model"])
        self.cases = Cases.from_dict(described["cases"])
        self.draws, self.series = self._arrays("draws"), self._arrays("series")
        names = (key.rsplit("/", 1)[0] for key in self._arrays("bands"))
        self.bands = {name: self._band(f"bands/{name}") for name in names}

    def fit(self) -> Fit:
        described, series, bands, state = self.described, self.series, self.bands, self._state()
        rt, shift = self._band("rt"), state.pop("rt_shift", None)
        fit = Fit(
            **{name: described[name] for name in ("method", "chains", "seed", "solves", "rmse")},
            model=self.model,
            cases=self.cases,
            draws=self.draws,
            weights=self.arrays["weights"],
            distances=self.arrays.get("distances"),
            prior_draws=self._arrays("prior_draws"),
            state=state,
            fitted=self._band("fitted"),
            rt=rt,
            rt_above_one=series["rt_above_one"],
            rt_from_prior=series.get("rt_from_prior", np.zeros(len(rt), bool)),
            rt_shift=None if shift is None else RtShift(shift, series["rt_loadings"]),
            infections=bands.get("infections"),
            growth=bands.get("growth"),
            expected=bands.get("expected"),
            best=series.get("best"),
            call=self.settings.pop("call", None),
            # Nothing says which of them bear on the present, so all are kept in sight.
            warnings=tuple(Note(text, "recent") for text in described["warnings"]),
            assumptions=described["assumptions"],
        )
        is_records = self.settings.pop("individuals", False)
        fit = self._of_records(fit) if is_records else self._of_signals(fit)
        return replace(fit, sampling=Sampling.of(self.settings, self.diagnostics))

    def _of_records(self, fit: Fit) -> Fit:
        def curve(name: str) -> SurvivalCurve:
            return SurvivalCurve(*(self.series[f"{name}_{x}"] for x in SurvivalCurve._fields))

        stated = (self.settings.pop(name) for name in ("event", "dated", "people"))
        period = curve("period") if "period_day" in self.series else None
        return replace(fit, records=FittedRecords(*stated, curve("survival"), period))  # type: ignore[call-arg]

    def _of_signals(self, fit: Fit) -> Fit:
        settings, series, bands = self.settings, self.series, self.bands
        signals = self._signals(fit.fitted)
        process = self._process([each.signal for each in signals.values()])
        share = settings.pop("reported_share")
        first = next(iter(signals.values())).signal
        is_whole = share if self.model.transmission_varies else first.has_share
        still_growing = max(
            getattr(self.model, "drop_last", 0), len(getattr(self.model, "completeness", ()))
        )
        groups = variants = None
        if "who_infects_whom" in series:
            groups = FittedGroups(of_kind(bands, "infections"), series["who_infects_whom"])
        if shares := of_kind(bands, "share"):
            typed = series.get("variant_dates"), series.get("variant_counts")
            variants = FittedVariants(shares, of_kind(bands, "rt"), *typed)
        marks = {kind: settings.pop(f"{kind}s", ()) for kind in ("change", "holiday")}
        return replace(
            fit,
            process=process,
            signals=signals,
            reported_share=share,
            infection_scale=settings.pop("infections", ALL if is_whole else REPORTED),
            marks={kind: np.array(x, "datetime64[D]") for kind, x in marks.items() if x},
            last_days=FittedLastDays(
                settings.pop("incomplete_days", still_growing),
                self.diagnostics.pop("last_days_low", False),
                series.get("completeness"),
                bands.get("nowcast"),
            ),
            jumps=tuple(
                Jump(**x | {"date": datetime.date.fromisoformat(x["date"])})
                for x in self.diagnostics.pop("jumps", ())
            ),
            groups=groups,
            variants=variants,
            outbreak=self._outbreak(),
        )

    def _signals(self, first: Band) -> dict[str, FittedSignal]:
        saved = self.described.get("signals")
        found = {}
        for k, signal in enumerate(self._parts(saved) if saved else [self._only_signal()]):
            if signal.data is None:
                signal = replace(signal, data=self.cases)
            has_share = f"signals/{k}/share/mean" in self.arrays
            checks = self.diagnostics.pop(f"{signal.prefix}checks", {})
            found[signal.name] = FittedSignal(
                signal,
                self._band(f"signals/{k}/fitted") if k else first,
                self.series.get(f"{signal.prefix}set_aside", np.zeros_like(signal.used)),
                {name: PredictiveCheck(**x) for name, x in checks.items()},
                self._band(f"signals/{k}/share") if has_share else None,
            )
        return found

    def _only_signal(self) -> Signal:
        """Format 1 states it through its settings."""
        cases, settings = self.cases, self.settings
        used = ~np.isnan(cases.counts) & (cases.starts >= settings.get("skipped_days", 0))
        used &= ~self.series.get("set_aside", np.zeros_like(used))
        shares = np.array(getattr(self.model, "completeness", ()))
        last = after(np.datetime64(cases.origin), np.arange(cases.days - len(shares), cases.days))
        delay = Delay(np.array(settings["delay_weights"] or [1.0]))
        return Signal(
            "cases",
            cases,
            cases.counts,
            used,
            (delay, Share(settings["reported_share"] or 1)),
            (weekdays.Weekdays(np.eye(7)),) if weekdays.NAMES[0] in self.draws else (),
            (Truncation(last, shares),) if len(shares) else (),
            NegativeBinomial(OVERDISPERSION_PRIOR) if "overdispersion" in self.draws else None,
        )

    def _process(self, signals: list[Signal]) -> Process:
        settings, origin = self.settings, min(x.data.origin for x in signals)
        days = max((x.data.origin - origin).days + x.data.days for x in signals)
        calendar = Calendar(
            origin, days, -settings.pop("lead_days"), settings.pop("skipped_days", 0)
        )
        delay, population = settings.pop("delay_weights"), settings.pop("population")
        model: Any = self.model
        if not model.transmission_varies:
            kind = OwnCourse if settings.pop("whole_outbreak", False) else Transport
            instant = settings.pop("instant", delay is None)
            return kind(model, calendar, instant, population, settings["reported_share"] or 1)
        parts = {name: self._parts(x) for name, x in settings.pop("process", {}).items()}
        parts.setdefault("seen", np.asarray(delay, dtype=float))
        degree = 2 if parts.pop("smooth", False) else 1  # format 1 has straight lines
        return daily_kind(model)(model, calendar, degree=degree, **parts)

    def _state(self) -> Arrays:
        """In format 1 a Model's fit has none, and its draws say as much."""
        draws, state = self.draws, self._arrays("state")
        if "overdispersion" in draws:
            state.setdefault("dispersion", draws["overdispersion"] ** -2.0)
        if weekdays.NAMES[0] in draws:
            state.setdefault("weekday", np.column_stack([draws[x] for x in weekdays.NAMES]))
        return state

    def _outbreak(self) -> OutbreakEnd | None:
        if (chance := self.diagnostics.pop("chance_over", None)) is None:
            return None
        size = self.diagnostics.pop("final_size", None)
        by_date = self.series.get("over_date"), self.series.get("over_chance")
        return OutbreakEnd(chance, *by_date, size and FinalSize(**size))

    def _arrays(self, field: str) -> Arrays:
        return {k.split("/", 1)[1]: x for k, x in self.arrays.items() if k.startswith(f"{field}/")}

    def _band(self, path: str) -> Band:
        return Band(*(self.arrays[f"{path}/{part}"] for part in ("dates", "mean", "quantiles")))

    def _parts(self, saved: Any) -> Any:
        """Signals and parts, whose arrays were written out within the JSON."""
        arrays: Arrays = {}

        def present(table: dict[str, Any]) -> dict[str, Any]:
            if table.get("class") == "Takeover":  # the earliest have no typed cases
                table["fields"] = {"times": [], "counts": []} | table["fields"]
            if table.keys() != {"array", "type", "shape"}:
                return table
            if np.dtype(table["type"]).kind not in "bifM":
                raise ValueError("a saved array must hold numbers or dates")
            name = str(len(arrays))
            arrays[name] = np.array(table["array"], table["type"]).reshape(table["shape"])
            return {"array": name}

        return Decoder(arrays).decode(json.loads(json.dumps(saved), object_hook=present))


def _model(saved: dict[str, Any]) -> Any:
    """Format 1 starts with nobody vaccinated, as a hazard that is a function does."""
    counts_earlier_doses = saved.get("model", {}).pop("counts_earlier_doses", False)
    model: Any = model_from_dict(saved)
    if counts_earlier_doses or "model" not in saved or EARLIER_DOSES not in model.extensions:
        return model
    campaign = replace(model.vaccination, uptake=Equations(model).stated_uptake)
    return replace(model, vaccination=campaign)


def _state_earlier_defaults(described: dict[str, Any]) -> None:
    """In formats 1 and 2 an unstated mode is the paper's, and a file's doses go on for good."""
    [model], settings = described["model"].values(), described["settings"]
    if (campaign := model.get("vaccination")) is None:
        return
    if '"doses":' in json.dumps(campaign["uptake"]):  # one file, or one for some group
        campaign.setdefault("days_after_file", MOST_DAYS)
    if "mode" not in campaign:
        campaign["mode"] = "paper"
        if call := settings.get("call"):
            settings["call"] = call.replace("=Vaccination(", "=Vaccination(mode='paper', ")


def _with_rt_error(fit: Fit) -> Fit:
    """Format 1 adds a normal error to log R, for what straight lines between knots leave out.

    Changes within a week have the variance σ²/π², for a weekly step of sd σ. And N infections
    reveal their R only to within 1/√N, unless the step bounds that error.
    """
    state = dict(fit.state)
    deviates, step = state.pop("deviates")[:, None], fit.draws["step_size"][:, None] ** 2
    with contextlib.suppress(InputError):  # its model has lost a Python function, and never runs
        infections = Replay(fit).curves()["infections"]
        variance = step / np.pi**2 + 1 / (ERROR_DAYS * infections + 1 / step)
        state[RT_OFFSET] = deviates * np.sqrt(variance)
    return replace(fit, state=state)

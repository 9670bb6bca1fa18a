"""Numbers that releases gave, for fixed points and for their saved fits, which are synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdedsa
from benchmarks.samplers import FAMILY
from pdedsa import Gamma, LogNormal, Vaccination, Varying
from pdedsa.inference.replay import Replay
from pdedsa.observation.signal import KNOWN

FORMAT_1 = Path(__file__).parent / "format_1"
PINNED = json.loads((FORMAT_1 / "pinned.json").read_text())
DENSITIES = json.loads(Path(__file__).with_name("densities.json").read_text())
PRIORS = {"step_size": LogNormal(0.7, 0.15), "keep_outliers": True}
EVERYTHING = Varying(
    **PRIORS,
    generation=Gamma(mean=LogNormal(mean=5.2, sd=0.7), sd=LogNormal(mean=2, sd=0.3)),
    population=4e5,
    reported_share=0.8,
    vaccination=Vaccination(0.005, 0.9, mode="paper"),
    completeness=(0.9, 0.7),
)
STATED = {
    "plain": (Varying(**PRIORS), {}),
    "everything": (EVERYTHING, {}),
    "model": (FAMILY, {}),
    "model with a delay": (
        FAMILY,
        {"delay": Gamma(mean=3, sd=1), "population": 4e4, "reported_share": 0.5},
    ),
}


def likelihood_of(name, **more):
    counts, (model, options) = DENSITIES[name]["counts"], STATED[name]
    cases = pd.Series(counts, pd.date_range("2024-01-01", periods=len(counts)), dtype=float)
    return pdedsa.Likelihood(cases, model, **options, **more)


@pytest.mark.parametrize("name", STATED)
def test_log_densities(name, lane_path):
    pinned, likelihood = DENSITIES[name], likelihood_of(name, drop_last=0)
    assert tuple(x for x in likelihood.names if "chance" not in x) == tuple(pinned["points"])
    for kind in ("log_likelihood", "log_prior"):
        assert getattr(likelihood, kind)(pinned["points"]) == pytest.approx(pinned[kind], rel=1e-6)


def test_the_released_names_still_lead_and_still_suffice():
    points, likelihood = DENSITIES["everything"]["points"], likelihood_of("everything")
    assert likelihood.names[: len(points)] == tuple(points)
    assert np.isfinite(likelihood.log_posterior(points)).all()


@pytest.mark.parametrize("kind", ["varying", "mcmc"])
def test_a_saved_fit_has_the_likelihood_of_its_released_means(kind, lane_path):
    fit = pdedsa.load(FORMAT_1 / kind)
    means = np.array(PINNED["replays"][kind]["expected"])[:, : len(fit.cases)]
    if weekdays := [x[:2] for name, x in fit.draws.items() if name.startswith("weekday")]:
        means *= np.tile(np.transpose(weekdays), 6)  # the counts are six weeks from a Monday
    size = fit.draws["overdispersion"][:2, None] ** -2
    right = stats.nbinom.logpmf(fit.cases.counts, size, size / (size + means))
    assert fit.log_likelihood[:2] == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("kind", PINNED["replays"])
def test_a_saved_fit_replays_its_expected_cases(kind, lane_path):
    replay = Replay(pdedsa.load(FORMAT_1 / kind), np.arange(2))
    expected = replay.daily(replay.run(14), 0)
    assert expected == pytest.approx(np.array(PINNED["replays"][kind]["expected"]), rel=1e-6)


@pytest.mark.parametrize("kind", PINNED["replays"])
def test_a_saved_fit_forecasts_nearly_the_same(kind):
    """Dynamics are learned when a forecast is made, so only the fit's own part is exact."""
    half, pinned = {"name": "half", "transmission": 0.5}, PINNED["replays"][kind]
    found = pdedsa.load(FORMAT_1 / kind).forecast(14, seed=1, scenarios=half)
    left = found.scenarios["half"].mean.sum() / found.mean.sum()
    released = sum(pinned["half"]) / sum(pinned["forecast"])
    if kind == "varying":  # its forecast is now the trained network's
        lower, upper = np.quantile(found.paths.sum(axis=1), [0.1, 0.9])
        assert lower < sum(pinned["forecast"]) < upper
        assert left == pytest.approx(released, rel=0.04)
    else:  # a Model's scenario is a true step, where the release eased it in over the day before
        assert found.mean.sum() == pytest.approx(sum(pinned["forecast"]), rel=0.1)
        eve = {
            "name": "half",
            "transmission": 0.5,
            "start": found.dates[0] - np.timedelta64(1, "D"),
        }
        early = pdedsa.load(FORMAT_1 / kind).forecast(14, seed=1, scenarios=eve)
        assert early.scenarios["half"].mean.sum() / early.mean.sum() < released < left


@pytest.mark.parametrize("kind", ["varying", "signals", "groups"])
def test_format_2_opens_and_replays_every_signal(kind):
    folder = FORMAT_1.with_name("format_2")
    fit = pdedsa.load(folder / kind)
    replay = Replay(fit, np.arange(1))
    run, start = replay.run(14), replay.calendar.days - 7
    for name, pinned in json.loads((folder / "pinned.json").read_text())[kind].items():
        assert replay.daily(run, start, name, KNOWN)[0] == pytest.approx(pinned, rel=1e-4)
    assert fit.paths("rt").mean(axis=0) == pytest.approx(fit.rt.mean)
    assert np.isfinite(fit.forecast(7, paths=50, seed=1).paths).all()


LATER = sorted(FORMAT_1.parent.glob("format_[3-9]/*"))


@pytest.mark.parametrize("folder", LATER, ids=lambda x: f"{x.parent.name}-{x.name}")
def test_later_formats_open_whole_and_replay_the_bands_that_they_saved(folder):
    fit, summary = pdedsa.load(folder), json.loads((folder / "summary.json").read_text())
    assert fit.diagnostics == summary["diagnostics"]
    assert list(fit.warnings) == summary["warnings"]
    bands = {"rt": fit.rt, "infections": fit.infections} | fit.bands
    for name in bands.keys() - {"expected", "nowcast"}:
        tolerance = 1e-6 if name == "infections" else 1e-4
        assert fit.paths(name).mean(axis=0) == pytest.approx(bands[name].mean, rel=tolerance)
    assert np.isfinite(fit.forecast(7, paths=50, seed=1).paths).all()


def test_format_3_keeps_every_array():
    folder = FORMAT_1.with_name("format_3") / "borrowed"
    fit = pdedsa.load(folder)
    found = {f"series/{name}": x for name, x in fit.series.items()}
    found |= {f"bands/{name}/quantiles": x.quantiles for name, x in fit.bands.items()}
    with np.load(folder / "fit.npz") as stored:
        for name in stored.files:
            if name.startswith(("series/", "bands/")) and not name.endswith(("/mean", "/dates")):
                np.testing.assert_array_equal(found[name], stored[name])
    assert fit.settings["holidays"] == ["2023-12-25"]

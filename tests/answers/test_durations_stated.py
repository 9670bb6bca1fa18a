"""A duration shows what its numbers mean. Every series here is synthetic."""

import json
import re

import numpy as np
import pytest
import scipy.stats
from scipy import stats

import pdedsa
from benchmarks.common import after
from pdedsa import Exponential, Gamma, InputError, LogNormal, Model, Normal, Uniform, Weibull

NAMES = {"pdedsa": pdedsa, "scipy": scipy} | {x: getattr(pdedsa, x) for x in pdedsa.__all__}
COUNTS = np.random.default_rng(1).poisson(200 * np.exp(0.05 * np.arange(42)))
BY_LOGS = LogNormal(meanlog=1.6, sdlog=0.4)


def noted(duration):
    """The numbers of the repr's last note."""
    return [float(x) for x in re.findall(r"[\d.]+", repr(duration).rpartition("note=")[2])]


@pytest.mark.parametrize(
    ("duration", "start", "twin"),
    [
        (Gamma(5, 2), "Gamma(shape=5.0, scale=2.0", stats.gamma(5, scale=2)),
        (Weibull(2, 10), "Weibull(shape=2.0, scale=10.0", stats.weibull_min(2, scale=10)),
        (Exponential(3650), "Exponential(scale=3650.0", stats.expon(scale=3650)),
        (LogNormal(1.6, 0.4), "LogNormal(shape=1.6, scale=0.4", stats.lognorm(1.6, scale=0.4)),
        (BY_LOGS, "LogNormal(meanlog=1.6, sdlog=0.4", stats.lognorm(0.4, scale=np.exp(1.6))),
    ],
)
def test_a_repr_names_its_numbers_and_gives_the_mean_and_sd(duration, start, twin):
    assert repr(duration).startswith(start)
    assert noted(duration) == pytest.approx([twin.mean(), twin.std()], rel=0.005)
    assert duration.cdf([1, 5, 12]) == pytest.approx(twin.cdf([1, 5, 12]))


def test_with_priors_it_gives_their_ranges():
    shape, scale = np.random.default_rng(1).uniform([2, 1], [8, 3], (100_000, 2)).T
    ranges = np.quantile([shape * scale, shape**0.5 * scale], [0.025, 0.975], axis=1).T
    assert noted(Gamma(Uniform(2, 8), Uniform(1, 3))) == pytest.approx(ranges.ravel(), rel=0.015)


@pytest.mark.parametrize(
    "stated",
    [
        Gamma(mean=5, sd=2),
        Exponential(LogNormal(0.3, 4)),
        Weibull(stats.uniform(2, 3), Normal(5, 1)),
        LogNormal(meanlog=Normal(-1, 0.5), sdlog=Gamma(4, 0.1)),
        LogNormal(1e30, 1e30),
        Model.paper(),
        pdedsa.Varying(generation=Gamma(5, 1), delay=BY_LOGS, R0=LogNormal(meanlog=0, sdlog=1)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_repr_is_one_line_that_evaluates_to_the_same(stated):
    assert "\n" not in repr(stated) and eval(f"[{stated!r}]", NAMES) == [stated]


def test_the_assumptions_tell_a_shape_and_scale_from_a_mean_and_sd():
    fit = pdedsa.fit(COUNTS, generation=Gamma(5, 2), delay=(5, 2), seed=1, draws=100)
    said = " ".join(fit.assumptions)
    assert "a shape of 5 and a scale of 2, and so a mean of 10 days and an sd of 4.47" in said
    assert "gamma, with a mean of 5 days and an sd of 2." in said


def test_a_model_with_priors_on_the_logs_is_fitted_described_and_saved(tmp_path):
    (path := tmp_path / "model.toml").write_text("""
        R0 = 2
        rho = 1e-4
        constraints = ["generation.meanlog < generation.sdlog"]
        recovery = { family = "weibull", shape = 2, scale = 10 }
        [generation]
        family = "lognormal"
        meanlog = { normal = { mean = 0, sd = 0.5 } }
        sdlog = { lognormal = { meanlog = -1, sdlog = 0.01 } }
        """)
    model = Model.from_toml(path)
    generation = stats.lognorm(np.exp(-1), scale=np.exp(-0.2))
    truth = Model(generation=generation, recovery=Weibull(2, 10), R0=2, rho=1e-4)
    cases = np.random.default_rng(1).poisson(1e6 * np.diff(pdedsa.solve(truth, 21).infections))
    fit = pdedsa.fit(cases, model, population=1e6, seed=1, draws=200)
    assert np.median(fit.draws["generation.meanlog"]) == pytest.approx(-0.2, abs=0.02)
    said = " ".join(fit.assumptions)
    assert "generation interval is lognormal, with a meanlog of -0.98 to 0.98" in said
    assert "infectious period is Weibull, with a shape of 2 and a scale of 10, and so" in said
    assert pdedsa.load(fit.save(tmp_path / "fit")).model == fit.model
    assert eval(fit.call.replace("pdedsa.fit(cases, ", "dict("), NAMES)["model"] == model


def test_a_config_takes_the_logs(command, tmp_path):
    rows = (
        f"{after(np.datetime64('2024-01-01'), day)},{count}" for day, count in enumerate(COUNTS)
    )
    (cases := tmp_path / "cases.csv").write_text("\n".join(["date,cases", *rows]))
    (config := tmp_path / "fit.toml").write_text(
        'generation = { family = "lognormal", meanlog = { uniform = [1.5, 1.7] }, sdlog = 0.4 }\n'
        'delay = { family = "lognormal", meanlog = 1.6, sdlog = 0.4 }\n'
    )
    out = tmp_path / "fit"
    assert command("fit", cases, "--config", config, "--seed", 1, "--out", out).status == 0
    model = pdedsa.load(out).model
    assert model.delay == BY_LOGS and model.generation.meanlog == Uniform(1.5, 1.7)
    found = json.loads((out / "summary.json").read_text())["now"]["R"]["median"]
    exact = 1 / stats.lognorm(0.4, scale=np.exp(1.6)).expect(lambda s: np.exp(-0.05 * s))
    assert found == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ('family = "gamma", meanlog = 1.6, sdlog = 0.4', 'need the family "lognormal"'),
        ('family = "lognormal", meanlog = 1.6, sd = 2', "or meanlog and sdlog, not sd and meanlog"),
        ('family = "lognormal", meanlog = 1.6, sdlog = -1', "generation.sdlog must be a positive"),
        ('family = "lognormal", meanlog = 800, sdlog = 1', "generation.meanlog must be the log"),
    ],
)
def test_logs_that_make_no_sense_are_refused(numbers, message, tmp_path):
    (path := tmp_path / "model.toml").write_text(
        f"R0 = 2\nrho = 0.01\ngeneration = {{ {numbers} }}"
    )
    with pytest.raises(InputError, match=message):
        Model.from_toml(path)

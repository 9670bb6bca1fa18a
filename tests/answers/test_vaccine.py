"""A vaccine is all or nothing unless its mode is stated. Every series here is synthetic."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import pdedsa
from benchmarks.common import reopened
from pdedsa import Booster, Exponential, Gamma, InputError, Model, Uniform, Vaccination, solve

SAVED = Path(__file__).parents[1] / "inference"
SIR = Model(contact=Exponential(2), recovery=Exponential(5), rho=1e-3)  # R0 is 2.5
SIR_FILE = """
rho = 1e-3
contact = { family = "exponential", mean = 2 }
recovery = { family = "exponential", mean = 5 }
vaccination = { uptake = 0.02, efficacy = 0.3, ramp_days = 0 }
"""
ADVICE = 'state mode = "paper"'


def vaccinated(*arguments, model=SIR, **keywords):
    return dataclasses.replace(model, vaccination=Vaccination(*arguments, **keywords))


def infected_by_ode(days):
    """In the SIR model, where 2% a day are vaccinated and that protects 30% of them."""

    def slopes(t, y):
        at_risk, failed, infectious, _ = y
        force = infectious / 2
        new = force * (at_risk + failed)
        return [
            -(force + 0.02) * at_risk,
            0.014 * at_risk - force * failed,
            new - infectious / 5,
            new,
        ]

    return integrate.solve_ivp(slopes, (0, days), [1, 0, 1e-3, 0], rtol=1e-10, atol=1e-13).y[3, -1]


def test_a_weak_vaccine_leaves_most_people_infected():
    model = Model(generation=Gamma(mean=5, sd=2), R0=2.5, rho=1e-5)
    real, papers = (
        solve(vaccinated(0.02, 0.3, mode=mode, model=model), 400).infections[-1]
        for mode in (None, "paper")
    )
    assert (real, papers) == pytest.approx((0.65, 0.025), abs=0.005)


@pytest.mark.parametrize("efficacy", [0.3, lambda s: 0.3 + 0 * s], ids=["number", "function"])
def test_the_solver_and_the_simulator_agree_with_the_ode(efficacy):
    model, exact = vaccinated(0.02, efficacy, 0), infected_by_ode(150)
    assert solve(model, 150).infections[-1] == pytest.approx(exact, rel=1e-5)
    outbreak = pdedsa.simulate(model, 150, 100_000, seed=1)
    assert np.sum(outbreak.infected >= 0) / 1e5 == pytest.approx(exact, abs=0.02)


def test_a_model_file_agrees_with_the_ode(command, tmp_path):
    (path := tmp_path / "model.toml").write_text(SIR_FILE)
    table = pd.read_csv(io.StringIO(command("solve", path, "--days", 150).out))
    assert table.I[150] + table.R[150] - 1e-3 == pytest.approx(infected_by_ode(150), rel=1e-5)


def test_only_the_papers_model_has_the_papers_vaccine():
    assert Model.paper().vaccination.mode == "paper"
    assert Vaccination("paper", 0.9) == Vaccination("paper", 0.9, mode="all_or_nothing")


def test_waning_and_boosters_need_no_mode():
    parts = {"waning": Gamma(mean=30, sd=10), "booster": Booster(0.01)}
    waning, boosted = (
        solve(vaccinated(0.02, 0.3, 0, **dict(list(parts.items())[:k])), 150).infections[-1]
        for k in (1, 2)
    )
    assert infected_by_ode(150) < waning and boosted < waning


def test_an_efficacy_that_falls_must_say_how():
    with pytest.raises(InputError, match='state mode = "leaky"'):
        solve(vaccinated(0.02, lambda s: np.exp(-s / 100)), 30)


def fit_records(model):
    records = pdedsa.simulate(SIR, 40, 2000, seed=1).records(50)
    unknown = dataclasses.replace(model, contact=Exponential(Uniform(1, 4)))
    return pdedsa.fit(records, unknown, method="mle", seed=1, draws=20).summary().to_numpy()


@pytest.mark.parametrize(
    "use",
    [
        lambda model: solve(model, 5, solver="flow", nodes=20_000, step_atol=1e-6).incidence,
        lambda model: pdedsa.Law(solve(model, 30)).sample(5, seed=1).infected,
        lambda model: solve(model, 10).density("I", 5).values,
        fit_records,
    ],
    ids=["flow", "Law", "density", "records"],
)
def test_what_needs_the_papers_equations_says_so_unless_nobody_is_vaccinated(use):
    with pytest.raises(InputError, match=ADVICE):
        use(vaccinated(0.02, 0.3))
    unused = vaccinated(0, 0.3, waning=Gamma(mean=30, sd=10))
    np.testing.assert_allclose(use(unused), use(SIR), rtol=1e-6)


def test_the_mode_is_no_advice_where_it_is_not_the_cause():
    with pytest.raises(InputError, match="latent") as refusal:
        solve(dataclasses.replace(SIR, latent=Exponential(2)), 5, solver="flow")
    assert ADVICE not in str(refusal.value)


def test_doses_added_to_a_model_give_back_its_r0():
    dates = pd.date_range("2024-01-01", periods=60)
    doses = pd.DataFrame({"date": dates, "doses": 1e6 * -np.diff(np.exp(-0.02 * np.arange(61)))})
    truth = Model(generation=Gamma(mean=5, sd=2), R0=1.8, rho=1e-4)
    cases = 1e6 * np.diff(solve(vaccinated(0.02, 0.3, model=truth), 60).infections)
    fit = pdedsa.fit(
        cases.round(),
        dataclasses.replace(truth, R0=Uniform(1.5, 3)),
        vaccinations=doses,
        efficacy=0.3,
        population=1e6,
        start_date="2024-01-01",
        method="abc",
        draws=500,
        keep=0.02,
        seed=1,
        workers=1,
    )
    assert np.median(fit.draws["R0"]) == pytest.approx(1.8, abs=0.02)
    assert any("all or nothing" in sentence for sentence in fit.assumptions)
    assert reopened(fit).model.vaccination.mode == "all_or_nothing"


@pytest.mark.parametrize("folder", ["format_1/varying", "format_2/unstated_mode"])
def test_a_fit_that_was_saved_without_a_mode_keeps_the_papers(folder):
    opened = pdedsa.load(SAVED / folder)
    for fit in (opened, reopened(opened)):
        assert fit.model.vaccination.mode == "paper"
        assert fit.paths("rt").mean(axis=0) == pytest.approx(fit.rt.mean, rel=1e-3)


def test_such_a_fit_forecasts_as_its_release_did_and_can_be_asked_for_again():
    fit = reopened(pdedsa.load(SAVED / "format_2/unstated_mode"))
    totals = fit.forecast(14, paths=2000, seed=1).paths.sum(axis=1)
    assert totals.mean() == pytest.approx(10_850, rel=0.05)
    names = {name: getattr(pdedsa, name) for name in pdedsa.__all__}
    again = eval(fit.call, {"pdedsa": pdedsa, "cases": fit.cases, **names})
    assert again.model.vaccination == fit.model.vaccination

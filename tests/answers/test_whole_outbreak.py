"""A whole outbreak in a known population is fitted with those who escaped as evidence."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdedsa
from benchmarks.whole_outbreaks import DESIGNS, Design, outbreak, problem
from pdedsa import Exponential, Gamma, LogUniform, Model, Records, Uniform, Weibull, cli
from pdedsa.individuals import first_cases

FILE = Path(__file__).parent / "faults" / "small_outbreak.csv"
TIMES = np.loadtxt(FILE, skiprows=1)
COUNTS = np.bincount(TIMES.astype(int), minlength=100)
SMALLPOX = Model(generation=Gamma(mean=17, sd=4), R0=Uniform(0.1, 10), rho=1 / 119)
RIGHT = pytest.approx([1.20, 0.82, 1.69], rel=0.06)


def interval(fit):
    return np.quantile(fit.draws["R0"], [0.5, 0.025, 0.975])


@pytest.fixture(scope="module")
def of_counts():
    return pdedsa.fit(COUNTS, SMALLPOX, population=119, delay=(5, 2), seed=1)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (Records(TIMES, days=100), {"population": 119}),
        (Records(TIMES, days=100), {"population": 119, "method": "mle"}),
        (Records(np.append(TIMES, [np.nan] * 90), days=100, sample="everyone"), {}),
        (COUNTS, {"population": 119}),
    ],
)
def test_smallpox_in_abakaliki(data, options):
    fit = pdedsa.fit(data, SMALLPOX, seed=1, **options)
    assert interval(fit) == RIGHT
    assert fit.warnings == ()
    assert fit.rt.median[-1] == pytest.approx(1.2 * 90 / 119, rel=0.06)


def test_the_command_fits_it_alike(tmp_path):
    (model := tmp_path / "smallpox.toml").write_text(
        f"R0 = {{ uniform = [0.1, 10] }}\nrho = {1 / 119}\n"
        '[generation]\nfamily = "gamma"\nmean = 17\nsd = 4\n'
    )
    flags = f"--individuals --days 100 --population 119 --reported-share 1 --seed 1 --model {model}"
    assert not cli.main(["fit", str(FILE), *flags.split(), "--out", str(tmp_path / "out")])
    assert interval(pdedsa.load(tmp_path / "out")) == RIGHT


def test_a_saved_fit_keeps_its_own_course(of_counts, tmp_path):
    assert interval(of_counts) == RIGHT
    of_counts.save(tmp_path / "fit")
    again = pdedsa.load(tmp_path / "fit")
    infections = again.paths("infections")
    np.testing.assert_array_equal(infections, of_counts.paths("infections"))
    assert np.median(infections.sum(axis=1)) == 29
    assert again.fitted.mean.sum() == pytest.approx(29, rel=0.1)
    likelihood = pdedsa.Likelihood(COUNTS, SMALLPOX, population=119, delay=(5, 2))
    assert likelihood.log_likelihood(again) == pytest.approx(again.log_likelihood.sum(axis=1))


def test_a_finished_minor_outbreak_is_not_forecast_as_a_major_one():
    model = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(1.5, 4), rho=1 / 300)
    fit = pdedsa.fit(np.bincount([6, 9, 15], minlength=70), model, population=300, seed=1)
    assert fit.fitted.mean.sum() < 10
    assert fit.forecast(seed=1).paths.sum(axis=1).mean() < 0.1


def test_a_forecast_under_way_spreads_as_outbreaks_do():
    """Given the first days, the rest of an outbreak is a draw from the forecast."""
    model = Model(generation=Gamma(mean=6, sd=2.5), R0=Uniform(1.99, 2.01), rho=1 / 300)
    rng, ranks = np.random.default_rng(1), []
    while len(ranks) < 6:
        counts = np.bincount(outbreak("generation", 300, 2, rng)[0].astype(int), minlength=49)
        if counts[:21].sum() >= 5:
            fit = pdedsa.fit(counts[:21], model, population=300, seed=1)
            totals = fit.forecast(28, seed=1).paths.sum(axis=1)
            ranks.append(np.mean(totals < counts[21:49].sum()))
    assert 0.005 < min(ranks) < 0.5 < max(ranks) < 0.995


def test_the_likelihood_of_records_is_the_exact_one():
    """With recoveries, the force is piecewise constant, and every term has a closed form."""
    infected, recovered = outbreak("SIR", 150, 2.5, np.random.default_rng(0))
    infected, recovered = np.append(-0.5, infected), np.append(infected[1] + 1, recovered)
    assert len(infected) > 50
    edges = np.sort(np.concatenate([[0], infected[1:], recovered]))
    middles = (edges[1:] + edges[:-1])[:, None] / 2

    def pairs(t):
        infectious = ((infected < t) & (t < recovered)).sum(axis=1)
        return infectious * (151 - (infected < t).sum(axis=1)) / 150

    contact, period = np.array([[1.3, 1.6, 2.0, 1.6], [4, 3.5, 4, 5]])
    exact = -(len(infected) - 1) * np.log(contact) - pairs(middles) @ np.diff(edges) / contact
    exact += -len(infected) * np.log(period) - (recovered - infected.clip(0)).sum() / period
    model = Model(
        contact=Exponential(Uniform(1, 9)), recovery=Exponential(Uniform(1, 9)), rho=1 / 150
    )
    likelihood = pdedsa.Likelihood(Records(infected, recovered, days=140), model, population=150)
    ours = likelihood.log_likelihood(np.column_stack([contact, period]))
    assert ours - ours[0] == pytest.approx(exact - exact[0], abs=0.15)


@pytest.mark.parametrize(
    ("disease", "may_be_listed"), [("generation", False), ("SIR", False), ("generation", True)]
)
def test_the_chance_of_a_minor_outbreaks_delayed_counts(disease, may_be_listed, monkeypatch):
    """Summed over the day on which it is counted, one case has the chance of a final size of 1.

    Or it is the first case itself, infected a usual delay before, and without offspring.
    """
    if not may_be_listed:
        monkeypatch.setattr(first_cases, "ways_to_begin", lambda x, *_: [(x, np.zeros(1))])
    r0 = np.array([0.8, 1.5, 3])
    if disease == "SIR":
        model = Model(contact=Exponential(Uniform(1, 9)), recovery=Exponential(4), rho=1e-3)
        values, one, none = 4 / r0, r0 / (1 + r0) ** 2, 1 / (1 + r0)
    else:
        model = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(0.5, 4), rho=1e-3)
        values, one, none = r0, stats.poisson.pmf(1, r0), stats.poisson.pmf(0, r0)
    points = np.column_stack([values, np.full(3, 0.01)])
    options = {"population": 1000, "delay": (4, 2), "start_date": "2024-01-01"}
    model = dataclasses.replace(model, start_date="2024-01-01")
    chances = [
        np.exp(pdedsa.Likelihood(counts, model, **options).log_likelihood(points))
        for counts in np.eye(70)[:30]
    ]
    delay, days = stats.gamma(4), np.arange(30)
    odds = delay.sf(days - 0.5) * may_be_listed
    itself = odds @ delay.pdf(np.minimum(days, delay.median())) / (np.e - 1)
    assert (1 + odds) @ chances == pytest.approx((one + itself) * none, rel=0.3)


@pytest.mark.parametrize(
    "design",
    [
        *(DESIGNS[x] for x in ("records", "records of recoveries alone", "weekly counts, delayed")),
        Design("SEIR", "daily", delayed=True, days=42),
    ],
    ids=lambda x: f"{x.disease}-{x.data}",
)
def test_r0_is_covered(design):
    """The posterior is summed over a grid, which is far quicker than sampling it."""
    grid, covered = np.geomspace(0.2, 8, 100), []
    for seed in range(80):
        r0, data, model, options = problem(design, seed)
        likelihood = pdedsa.Likelihood(data, model, **options)
        values = dict.fromkeys(likelihood.names, 1.0) | {"overdispersion": 0.03}
        values[likelihood.names[0]] = grid if design.disease == "generation" else 4 / grid
        logs = likelihood.log_likelihood(values) + np.log(grid) * (design.disease == "generation")
        weights = np.exp(logs - logs.max())
        below = np.interp(r0, grid, weights.cumsum() - weights / 2) / weights.sum()
        covered.append(0.025 < below < 0.975)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize(("people", "listed"), [(3000, 200), (200_000, 300), (2000, None)])
def test_a_sample_is_told_from_a_whole_outbreak(people, listed):
    family = Model(contact=Weibull(3, Uniform(3, 8)), recovery=Weibull(4, 6.5), rho=0.005)
    records = pdedsa.simulate(family.at({"contact.scale": 5}), 80, people, seed=1).records(listed)
    fit = pdedsa.fit(records, family, population=people, method="mle", seed=1)
    assert interval(fit)[0] == pytest.approx(1.3**3 * stats.weibull_min(4).moment(3), rel=0.12)
    whole = np.all(fit.draws["effective_population"] == people)
    assert whole == (listed is None)


def test_a_large_overdispersed_series_follows_the_equations():
    family = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(1, 4), rho=LogUniform(1e-7, 1e-2))
    means = 1e6 * np.diff(pdedsa.solve(family.at({"R0": 2, "rho": 2e-6}), 120).infections)
    counts = np.random.default_rng(1).negative_binomial(10, 10 / (10 + means))
    found = pdedsa.Likelihood(counts, family, population=1e6).log_likelihood([2, 2e-6, 10**-0.5])
    exact = stats.nbinom.logpmf(counts, 10, 10 / (10 + means)).sum()
    assert found == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("latent", [None, Exponential(2)])
def test_without_an_infectious_period_simulated_people_are_equally_infectious(latent):
    """The first case has a geometric number of offspring, whose lines are Poisson's."""
    model = Model(generation=Gamma(mean=5, sd=2), latent=latent, R0=2, rho=1e-3)
    sizes = pdedsa.simulate(model, 200, 1000, runs=1500, seed=1, workers=1).infections[:, -1]
    line_ends = 0.2032  # the root of q = exp(-2 (1 - q))
    assert np.mean(sizes < 100) == pytest.approx(1 / (1 + 2 * (1 - line_ends)), abs=0.04)


def test_more_cases_than_people_are_refused():
    with pytest.raises(pdedsa.InputError, match="29 infections, in a population of only 20"):
        pdedsa.fit(Records(TIMES, days=100), SMALLPOX, population=20)


def test_part_of_a_small_outbreak_is_refused():
    with pytest.raises(pdedsa.InputError, match="must list anyone infected from day 0"):
        pdedsa.fit(Records(TIMES, days=100).between(start=30), SMALLPOX, population=119)


def test_counts_of_a_sample_need_their_share():
    family = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(0.5, 4), rho=LogUniform(1e-5, 0.1))
    whole = np.diff(pdedsa.solve(family.at({"R0": 2, "rho": 2e-3}), 80).infections)
    counts = np.random.default_rng(1).poisson(400 * whole)
    with pytest.raises(pdedsa.InputError, match=r"reported.share"):
        pdedsa.fit(counts, family, population=200_000, seed=1)
    fit = pdedsa.fit(counts, family, population=200_000, reported_share=0.002, seed=1)
    assert interval(fit)[0] == pytest.approx(2, rel=0.1)


def test_a_minor_outbreak_in_a_town_needs_no_share():
    """Six offspring of seven people, the first of whom was infected just before day 0."""
    first = pdedsa.InitialInfected("uniform", length=1)
    model = dataclasses.replace(SMALLPOX, rho=1 / 50_000, initial_infected=first)
    counts = np.bincount([12, 19, 30, 33, 38, 50], minlength=120)
    exact = stats.gamma(7, scale=1 / 7).ppf([0.5, 0.025, 0.975])
    fit = pdedsa.fit(counts, model, population=50_000, seed=1)
    assert interval(fit) == pytest.approx(exact, rel=0.1)


def test_a_model_that_cannot_follow_chance_says_so():
    leaky = pdedsa.Vaccination(0.001, 0.5, mode="leaky")
    model = dataclasses.replace(SMALLPOX, vaccination=leaky)
    with pytest.raises(pdedsa.InputError, match="only in a model without groups"):
        pdedsa.fit(COUNTS, model, population=119)
    fit = pdedsa.fit(COUNTS, model, population=2000, seed=1, draws=100)
    assert any("equations that leave it out" in sentence for sentence in fit.warnings)


def point_source(seeds, **changed):
    model = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(0.01, 6), rho=seeds / 200)
    return dataclasses.replace(model, **changed)


def by_final_size(seeds, offspring):
    """Among 200, R0 has a gamma posterior: each case had all its time to infect those left."""
    exposure = (seeds + offspring) * (1 - offspring / 400)
    posterior = stats.gamma(offspring + 1, scale=1 / exposure)
    levels = posterior.cdf(0.01) + posterior.sf(0.01) * np.array([0.5, 0.025, 0.975])
    return pytest.approx(posterior.ppf(levels), rel=0.15, abs=0.02)


@pytest.mark.parametrize(
    ("data", "model", "seeds", "offspring"),
    [
        (Records([0] * 10, days=60), point_source(10), 10, 0),
        (Records([0] * 10 + [4, 5, 7], days=60), point_source(10), 10, 3),
        (Records([0] * 5 + [1] * 9 + [2] * 6 + [8, 9], days=60), point_source(20), 20, 2),
        ([20] + [0] * 59, point_source(20), 20, 0),
        ([0] * 9 + [20] + [0] * 50, point_source(20), 20, 0),
        ([10, 0, 0, 0, 1, 1, 0, 1] + [0] * 50, point_source(1, rho=LogUniform(1e-3, 0.3)), 10, 3),
    ],
)
def test_listed_first_cases_are_nobodys_offspring(data, model, seeds, offspring):
    fit = pdedsa.fit(data, model, population=200, seed=1)
    assert interval(fit) == by_final_size(seeds, offspring)
    assert any("taken as those that the outbreak began with" in x for x in fit.assumptions)
    assert fit.fitted.mean.sum() == pytest.approx(seeds + offspring, rel=0.2)


@pytest.mark.parametrize("listed", [True, False])
def test_delayed_counts_give_r0_whether_or_not_they_hold_the_first_cases(listed):
    rng = np.random.default_rng(2)
    infected = outbreak("generation", 200, 0.5, rng, seeds=20, listed=True)[0]
    onsets = (infected + rng.gamma(4, 0.5, len(infected)))[0 if listed else 20 :]
    counts = np.bincount(onsets.astype(int), minlength=80)
    fit = pdedsa.fit(counts, point_source(20), population=200, delay=(2, 1), seed=1)
    offspring = len(infected) - 20
    right = stats.gamma(offspring + 1).median() / len(infected) / (1 - offspring / 400)
    assert interval(fit)[0] == pytest.approx(right, rel=0.15)


def test_the_first_cases_are_counted_beside_the_population():
    infected = outbreak("generation", 100, 3.5, np.random.default_rng(1), 10, listed=True)[0]
    counts = np.bincount(infected.astype(int), minlength=60)
    assert counts.sum() > 105
    model = point_source(1, generation=Gamma(mean=6, sd=2.5), rho=0.1)
    _, low, high = interval(pdedsa.fit(counts, model, population=100, seed=1))
    assert 2 < low < 3.5 < high < 5


def test_abakaliki_with_its_first_case():
    fit = pdedsa.fit(Records(np.append(0, TIMES), days=120), SMALLPOX, population=119, seed=1)
    assert interval(fit) == RIGHT


def test_heaped_counts_keep_their_final_size():
    """Synthetic: most cases of nine days are given the middle one."""
    rng = np.random.default_rng(3)
    days = outbreak("generation", 400, 1.3, rng, seeds=3)[0].astype(int)
    heap, cases = int(np.median(days)), len(days)
    days[(np.abs(days - heap) <= 4) & (rng.random(cases) < 0.8)] = heap
    counts = np.bincount(days, minlength=days.max() + 40)
    fit = pdedsa.fit(counts, point_source(1, rho=3 / 400), population=400, seed=1)
    assert np.median(fit.draws["overdispersion"]) > 0.3
    middle, low, high = interval(fit)
    assert middle == pytest.approx(-np.log1p(-cases / 400) * 400 / (cases + 3), rel=0.07)
    assert np.log(high / low) == pytest.approx(2 * 1.96 / np.sqrt(cases), rel=0.3)


def test_the_end_of_observation_is_asked_for_where_r0_turns_on_it():
    with pytest.raises(pdedsa.InputError, match=r"no further case.*--days"):
        pdedsa.fit(Records([0, 5, 6]), point_source(1), population=200, seed=1)
    fit = pdedsa.fit(Records([0, 5, 6], days=60), point_source(1), population=200, seed=1)
    assert interval(fit) == by_final_size(1, 2)
    [warning] = pdedsa.fit(Records(TIMES), SMALLPOX, population=119, seed=1).warnings
    assert "R0 is about 1.2:" in warning
    fit = pdedsa.fit(Records(np.append(TIMES, 105)), SMALLPOX, population=119, seed=1)
    assert any("taken to end with the last event" in x for x in fit.assumptions)


def test_the_share_of_records_may_be_a_prior():
    rng = np.random.default_rng(3)
    infected = outbreak("generation", 400, 2, rng, seeds=3)[0]
    records = Records(infected[rng.random(len(infected)) < 0.5], days=120)
    model = point_source(1, generation=Gamma(mean=6, sd=2.5), rho=3 / 400)
    fit = pdedsa.fit(records, model, population=400, reported_share=Uniform(0.1, 1), seed=1)
    assert interval(fit)[1] < 2 < interval(fit)[2] < 3
    assert np.median(fit.draws["reported_share"]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("data", [[0] * 30, Records([np.nan] * 200, days=60, sample="everyone")])
def test_without_a_case_the_first_one_is_asked_for(data):
    with pytest.raises(pdedsa.InputError, match="If a first case infected nobody"):
        pdedsa.fit(data, point_source(1), population=200)


def test_a_finished_outbreak_is_said_to_be_over(tmp_path):
    model = point_source(1, R0=Uniform(1.5, 4))
    fit = pdedsa.fit(np.bincount([6, 9, 15], minlength=70), model, population=200, seed=1)
    assert fit.now.R.lower > 1
    assert fit.now.chance_over > 0.99
    assert fit.now.chance_rising < 0.01
    fit.save(tmp_path / "fit")
    page = (tmp_path / "fit" / "report.html").read_text()
    assert "the outbreak is very probably over" in page
    assert "Chance of rising" not in page


def test_the_chance_that_it_is_over_is_that_of_no_further_offspring():
    model = point_source(1, R0=Uniform(1.99, 2.01))
    counts = np.bincount([0, 6], minlength=13)  # the closed form takes them as complete
    fit = pdedsa.fit(counts, model, population=200, drop_last=0, seed=1)
    left = stats.gamma(6.25, scale=0.8).sf([12.5, 6.5]).sum()
    assert fit.now.chance_over == pytest.approx(np.exp(-2 * left), abs=0.03)

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import pdedsa
from pdedsa import Exponential, Gamma, InitialInfected, Law, Model, Records, Uniform, Weibull
from pdedsa.data.records import EVENTS
from pdedsa.individuals.background import Background, DayGrid
from pdedsa.individuals.likelihood import LogProbability, UsedRecords
from pdedsa.individuals.probabilities import Probabilities
from pdedsa.individuals.quadrature import condense

INF = np.inf
ANY = (-INF, INF)


@pytest.fixture(scope="module")
def markov():
    """A law whose records have chances in closed form, given S and I from SciPy."""
    model = Model(
        contact=Exponential(2.5),
        recovery=Exponential(5),
        rho=0.02,
        initial_infected=InitialInfected("uniform", 4),
    )
    curves = integrate.solve_ivp(
        lambda t, y: [-0.4 * y[0] * y[1], 0.4 * y[0] * y[1] - 0.2 * y[1]],
        (0, 30),
        [1, 0.02],
        rtol=1e-11,
        atol=1e-13,
        dense_output=True,
    ).sol
    return Law(pdedsa.solve(model, 30)), lambda t: curves(t)[0], lambda t: curves(t)[1]


def test_each_kind_of_record_has_its_formula(markov):
    law, S, I = markov
    tau, rho = 1 - S(30), 0.02

    def i(t):
        return 0.4 * S(t) * I(t)

    def G(w):
        return np.exp(-0.2 * w)

    def integral(f, low, high):
        return integrate.quad(f, low, high, epsabs=1e-12)[0]

    early = {"infected_within": ANY}
    for infected, recovered, options, expected in [
        ((7.3, 7.3), ANY, {}, i(7.3) / tau),
        ((7.3, 7.3), ANY, early, i(7.3) / (rho + tau)),
        ((7.3, 7.3), (9.4, 9.4), {}, i(7.3) * 0.2 * G(2.1) / tau),
        ((27.3, 27.3), (30, INF), {}, i(27.3) * G(2.7) / tau),
        ((7.3, 7.3), (8, 12), {}, i(7.3) * (G(0.7) - G(4.7)) / tau),
        ((5, 12), ANY, {}, (S(5) - S(12)) / tau),
        ((5, INF), ANY, {}, (S(5) - S(30)) / tau),
        ((5, 6), (5, 6), {}, integral(lambda t: i(t) * (1 - G(6 - t)), 5, 6) / tau),
        (ANY, (11.7, 11.7), {}, 0.2 * I(11.7) / (rho + tau)),
        (ANY, (30, INF), {}, I(30) / (rho + tau)),
        ((0, 30), (11.7, 11.7), {}, 0.2 * (I(11.7) - rho * G(11.7)) / tau),
        ((-1.5, -1.5), (2.5, 2.5), {}, rho / 4 * 0.2 * G(2.5) / (rho + tau)),
        ((-INF, 0), (2, 3), {}, rho * (G(2) - G(3)) / (rho + tau)),
        ((-1, 2), ANY, {}, (rho / 4 + 1 - S(2)) / (rho + tau)),
        ((7.3, 7.3), ANY, {"infected_within": (4, 20)}, i(7.3) / (S(4) - S(20))),
        (ANY, (11.7, 11.7), {"sample": "recovered"}, 0.2 * I(11.7) / (rho + tau - I(30))),
        ((12.5, INF), ANY, {"sample": "everyone"}, S(12.5)),
        ((7.3, 7.3), ANY, {"sample": "everyone", **early}, i(7.3) / (1 + rho)),
    ]:
        records = Records([infected], [recovered], days=30, counts=[3], **options)
        found = np.exp(law.log_likelihood(records) / 3)
        assert found == pytest.approx(expected, rel=1e-6), (infected, recovered, options)


def test_a_record_that_the_model_rules_out_has_no_chance(markov):
    assert markov[0].log_likelihood(Records([3.5, -4.5], days=30)) == -INF


def test_breakthrough_has_its_formula(campaign, law):
    solution = pdedsa.solve(campaign, 20)
    efficacy = 0.4 * (12 - 7.5) / 10  # on the straight part of the ramp
    density = solution.density("V", 12, ages=[4.5]).values[0] * (1 - efficacy) * solution.force[12]
    tau = solution.infections[-1]
    for infected, vaccinated, expected in [
        ((12, 12), (7.5, 7.5), density / tau),
        ((12, 12), (20, INF), solution.S[12] * solution.force[12] / tau),
        ((12, 12), (15, 15), solution.S[12] * solution.force[12] / tau),
        ((12, 12), ANY, solution.incidence[12] / tau),
        ((12, 12), (0, 12), (solution.incidence[12] - solution.S[12] * solution.force[12]) / tau),
        (ANY, (7, 7), solution.vaccinations[7] / integrate.simpson(solution.vaccinations)),
    ]:
        records = Records([infected], None, [vaccinated], days=20)
        assert np.exp(law.log_likelihood(records)) == pytest.approx(expected, rel=1e-4)


def test_an_unseen_infection_with_a_singular_period():
    model = Model(contact=Weibull(1.5, 3), recovery=Gamma(0.6, 8), rho=0.01)
    law, period = Law(pdedsa.solve(model, 10)), stats.gamma(0.6, scale=8)
    expected = integrate.quad(
        lambda u: (
            5 * u**4 * law.infection_density(6.01 - u**5, given_infected=True) * period.pdf(u**5)
        ),
        0,
        6.01**0.2,
    )[0]
    records = Records([(0, 10)], [(6.01, 6.01)], days=10)
    assert np.exp(law.log_likelihood(records)) == pytest.approx(expected, rel=1e-5)


@pytest.fixture(scope="module")
def background(campaign):
    return Background(campaign.batch({}), DayGrid(20), 1e-5)


def spans(first, *, never):
    lows, highs = st.floats(first, 12) | st.just(-INF), st.floats(1, 8) | st.just(INF)
    return st.tuples(lows, highs).map(
        lambda x: (x[0], min(max(x[0], 0) + x[1], INF if never else 20))
    )


@settings(max_examples=60)
@given(spans(-5, never=True), spans(0, never=True), spans(0, never=True), st.booleans())
def test_any_ranges_have_the_chance_seen_in_histories(
    people, background, infected, recovered, vaccinated, ends
):
    if ends:
        infected = (infected[0], min(infected[1], 20))
    if infected[1] == INF:
        recovered = ANY
        if vaccinated[1] == INF:
            vaccinated = (min(vaccinated[0], infected[0]), INF)
    inside = np.ones(len(people), bool)
    for name, (low, high) in zip(EVENTS, (infected, recovered, vaccinated), strict=True):
        times = getattr(people, name)
        inside &= ~(times <= low) & ((times <= high) | (high == INF))
    ranges = np.array([[infected, recovered, vaccinated]])
    chance = Probabilities(ranges, DayGrid(20))(background)[0, 0] / 1.05
    assert inside.mean() == pytest.approx(chance, abs=4.5 * np.sqrt(chance / len(people)) + 3e-6)


def coarsened(times, step):
    low = np.floor(times / step) * step
    return np.column_stack([low, low + step])


def designs(people):
    """Ways to observe the same people."""
    rows = np.random.default_rng(1).choice(len(people), 60_000, replace=False)
    infected, recovered, vaccinated = (getattr(people, name)[rows] for name in EVENTS)
    ill, early = ~np.isnan(infected), {"infected_within": ANY}

    def of(keep, *times, **options):
        return Records(*(x if x is None else x[keep] for x in times), days=20, **options)

    few = np.arange(len(rows)) < 4000
    exact = infected, recovered, vaccinated
    yield "exact", of(few, *exact)
    yield "everyone", of(few, *exact, sample="everyone")
    yield "days", of(ill, *map(np.floor, exact))
    yield "everyone by day", of(slice(None), *map(np.floor, exact), sample="everyone")
    yield "weeks", of(ill, coarsened(infected, 5), coarsened(recovered, 4), **early)
    yield "recoveries alone", of(~np.isnan(recovered), None, recovered, sample="recovered")
    yield "right truncated", of(~np.isnan(recovered), infected, recovered, sample="recovered")
    prevalent = (infected < 10) & ~(recovered < 10)
    windows = {"infected_within": (-INF, 10), "recovered_within": (10, INF)}
    yield "prevalent", of(prevalent, infected, recovered, **windows)
    yield "cut", of(ill, infected, recovered).between(3, 14.5)
    yield "everyone, cut", of(slice(None), infected, recovered, sample="everyone").between(3, 14.5)
    yield "doses alone", of(~np.isnan(vaccinated), None, None, vaccinated)


def test_the_truth_is_near_the_peak_in_every_design(campaign, people):
    """The score at the true parameters is a standard normal in each, if the likelihood is right."""
    wide = Uniform(0, 100)
    family = dataclasses.replace(
        campaign,
        contact=Gamma(3, wide),
        recovery=Weibull(wide, wide),
        rho=wide,
        vaccination=pdedsa.Vaccination(wide, Uniform(0, 1), ramp_days=10, mode="paper"),
    )
    truth = np.array([1.2, 2.5, 7, 0.05, 0.04, 0.4])
    points = truth * (1 + 0.01 * np.vstack([np.eye(6), -np.eye(6), np.zeros(6)]))
    background = Background(
        family.batch(dict(zip(family.priors, points.T, strict=True))), DayGrid(20), 1e-7
    )
    for name, records in designs(people):
        logs = LogProbability(UsedRecords(records, family), DayGrid(20))(background)
        slopes, bends = (logs[:6] - logs[6:12]) / 2, 2 * logs[12] - logs[:6] - logs[6:12]
        assert np.all(bends > 0), name
        assert np.all(np.abs(slopes) < 3.8 * np.sqrt(bends)), name


def test_condensed_sum_equals_the_sum_over_records(law, people):
    rows = np.random.default_rng(2).choice(np.flatnonzero(people.infected >= 0), 20_000)
    infected, recovered = people.infected[rows], people.recovered[rows]
    period = stats.weibull_min(2.5, scale=7)
    periods = np.where(
        np.isnan(recovered), period.logsf(20 - infected), period.logpdf(recovered - infected)
    )
    expected = np.log(law.infection_density(infected, given_infected=True)).sum() + periods.sum()
    found = law.log_likelihood(Records(infected, recovered, days=20))
    assert found == pytest.approx(expected, abs=1e-4)


@given(st.lists(st.tuples(st.floats(0, 12), st.floats(0.1, 50)), min_size=1, max_size=60))
def test_condensing_keeps_three_moments(points):
    values, weights = np.array(points).T
    _, at, weight = condense(values, weights, np.zeros(len(values), int), 1)
    assert np.all((weight >= 0) & (at >= values.min() - 1e-9) & (at <= values.max() + 1e-9))
    for power in range(4):
        assert weight @ at**power == pytest.approx(weights @ values**power, rel=1e-9)

import pickle
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson

from benchmarks.common import after
from pdedsa import Doses, InitialSusceptible, InputError, Model, Vaccination, Weibull, solve
from pdedsa.model.doses import DoseUptake

START = "2021-01-01"
CENSUS = {"0-19": 2e6, "20-59": 6e6, "60+": 2e6}
YEAR = 365


def doses(groups, counts, first_day=10):
    return Doses(after(np.datetime64(START), first_day + np.arange(len(counts))), groups, counts)


def campaign(first_day=10):
    """Doses from known hazards: 0.01 sin²(πt/100) at ages 20 to 59, and a constant 0.02 above."""
    t = np.arange(101.0)
    cumulative = np.c_[0.005 * (t - np.sin(t * np.pi / 50) * 50 / np.pi), 0.02 * t]
    counts = -np.diff(np.exp(-cumulative), axis=0) * [6e6, 2e6]
    return doses(((20, 60), (60, inf)), counts, first_day)


def test_recovers_known_hazards():
    uptake, t = DoseUptake(campaign(), CENSUS, START), np.linspace(0, 85, 200, endpoint=False)
    assert_allclose(uptake(10 + t, 40 * YEAR), 0.01 * np.sin(t * np.pi / 100) ** 2, atol=5e-5)
    assert_allclose(uptake(25 + t, 75 * YEAR), 0.02, rtol=0.02)
    assert_allclose(uptake.cumulative_hazard(uptake.observed_days), uptake.observed, atol=0.02)


def test_zero_before_the_first_dose_and_at_ages_without_doses():
    uptake = DoseUptake(campaign(), CENSUS, START)
    assert not uptake(np.linspace(-500, 10, 99)[:, None], np.linspace(0, 100, 50) * YEAR).any()
    assert not uptake(60, np.linspace(0, 19, 50) * YEAR).any()


def test_after_the_file_the_last_hazard_goes_on_for_the_stated_days():
    assert not DoseUptake(campaign(), CENSUS, START)([110, 200, 1e6], 75 * YEAR).any()
    uptake = DoseUptake(campaign(), CENSUS, START, days_after_file=90)
    assert_allclose(uptake([117, 199.9, 200, 1e6], 75 * YEAR), [0.02, 0.02, 0, 0])


def test_blend_between_groups_is_smooth_and_even():
    uptake, ages = DoseUptake(campaign(), CENSUS, START), np.linspace(58, 62, 4001)
    (young, old), hazard = uptake.hazards(60), uptake(60, ages * YEAR)
    assert_allclose(hazard[[0, 1000, 2000, 3000]], [young, young, (young + old) / 2, old])
    assert np.abs(np.diff(hazard, 2)).max() < 2e-6 * (old - young)


@given(st.lists(st.sampled_from([0, 0, 1, 50, 3000, 9000]), min_size=1, max_size=90))
def test_any_doses_give_a_monotone_c2_spline(counts):
    uptake = DoseUptake(doses(((0, inf),), np.c_[counts]), {"0+": 1e6}, START, 200)
    t = np.linspace(0, 120, 481)
    hazard, cumulative = uptake(t, 5000), uptake.cumulative_hazard(t)[:, 0]
    assert_allclose(cumulative_simpson(hazard, x=t, initial=0), cumulative, atol=1e-12)
    assert np.diff(cumulative).min() > -1e-15
    before, at, after = (uptake(np.arange(121) + shift, 5000) for shift in (-1e-5, 0, 1e-5))
    assert_allclose((after - at) / 1e-5, (at - before) / 1e-5, atol=2e-6)


def test_census_is_regrouped():
    uptake = DoseUptake(doses(((50, 80), (12, 50), (80, inf)), np.ones((9, 3))), CENSUS, START)
    assert uptake.groups == ((12, 50), (50, 80), (80, inf))
    assert_allclose(uptake.people, [0.8e6 + 4.5e6, 1.5e6 + 1.5e6, 0.5e6])


def test_earlier_doses_leave_fewer_to_vaccinate():
    uptake = DoseUptake(campaign(first_day=-50), CENSUS, START)
    assert uptake(0, 75 * YEAR) == pytest.approx(0.02, rel=0.01)
    assert "before 2021-01-01" in uptake.notes[0]


def test_more_doses_than_people():
    many = doses(((0, inf),), np.full((21, 1), 50.0))
    assert "105% of the census" in DoseUptake(many, {"0+": 1000}, START).notes[-1]
    with pytest.raises(InputError, match="1,050 doses for all ages, but only 500 people"):
        DoseUptake(many, {"0+": 500}, START)


def test_broadcasts_and_pickles():
    uptake = DoseUptake(campaign(), CENSUS, START, days_after_file=5)
    t, s = np.linspace(0, 130, 150)[:, None], np.linspace(0, 100, 200) * YEAR
    table = uptake(t, s)
    assert table[77, 119] == uptake(t[77, 0], s[119]) > 0
    twin = pickle.loads(pickle.dumps(uptake))
    assert (twin, hash(twin)) == (uptake, hash(uptake))
    assert np.array_equal(twin(t, s), table)


@pytest.mark.parametrize("by_age", [True, False])
def test_a_model_without_an_epidemic_gives_the_doses_of_the_file(by_age):
    given = campaign() if by_age else doses(((0, inf),), campaign().counts.sum(axis=1)[:, None])
    model = Model(
        contact=Weibull(shape=3, scale=50),
        recovery=Weibull(shape=4, scale=8),
        rho=1e-9,
        initial_susceptible=InitialSusceptible(counts=CENSUS),
        vaccination=Vaccination(uptake=given, efficacy=0.9, mode="paper"),
        start_date=np.datetime64(START).item(),
    )
    vaccinated = 1 - solve(model, 110, rtol=1e-4).S[11:]
    assert_allclose(vaccinated, given.counts.sum(axis=1).cumsum() / 1e7, atol=0.008)

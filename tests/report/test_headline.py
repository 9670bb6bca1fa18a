import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdedsa import Gamma, Model, Varying
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import FittedLastDays, Sampling
from pdedsa.report import wording
from pdedsa.report.headline import defaults_used, headline, tiles, trend


@pytest.mark.parametrize(
    ("r", "width", "above", "sentence"),
    [
        (1.2, 0.1, 1, "were rising on 25 Mar 2024: every 100 led to about 120 new ones"),
        (1.1, 0.15, 0.9, "were probably rising"),
        (0.7, 0.1, 0, "were falling on 25 Mar 2024: every 100 led to about 70 new ones"),
        (0.9, 0.15, 0.1, "were probably falling"),
        (1.0, 0.05, 0.5, "were about level"),
        (1.0, 0.6, 0.5, "unclear whether infections were rising or falling"),
    ],
)
def test_the_headline_is_as_sure_as_the_fit_on_its_last_informed_day(
    made_fit, r, width, above, sentence
):
    said = headline(made_fit(r, width, above))
    assert sentence in said
    assert f"between {100 * (r - width):.0f} and {100 * (r + width):.0f}" in said


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"sampling": Sampling(converged=False)}, "The fit did not settle"),
        ({"last_days": FittedLastDays(look_low=True)}, "The last days"),
    ],
)
def test_a_doubt_comes_before_the_finding(made_fit, fields, start):
    assert headline(made_fit(**fields)).startswith(start)


def test_a_model_that_misses_the_data_claims_nothing(made_fit):
    flat = Band.from_samples(made_fit().cases.dates, np.full((1, 30), 100.0))
    fit = made_fit(fitted=flat, model=Model(contact=Gamma(5, 1), recovery=Gamma(5, 1), rho=0.01))
    assert "no better than a straight line" in headline(fit)
    assert tiles(fit) is None


def test_noisy_counts_do_not_hide_a_clear_r(made_fit):
    """As in Hagelloch's measles, where a line is as close to the counts and R is 3.5."""
    flat = Band.from_samples(made_fit().cases.dates, np.full((1, 30), 100.0))
    assert headline(made_fit(3.5, 1.8, fitted=flat)).startswith("Infections were rising")


@given(st.floats(0.1, 3), st.floats(0.01, 1), st.floats(0, 1))
def test_the_trend_never_contradicts_the_interval(lower, width, chance):
    said = trend(chance, lower, lower + width)
    assert (said == "rising") == (lower > 1)
    assert (said == "falling") == (lower + width < 1)


@pytest.mark.parametrize(
    ("growth", "tile"),
    [
        (0.05, ("Doubling time", "14 days", "95%: 12 to 17")),
        (-0.1, ("Halving time", "6.9 days", "95%: 6.3 to 7.7")),
        (0.005, ("Change a day", "+0.5%", "95%: −0.5% to +1.5%")),
    ],
)
def test_a_doubling_time_is_given_only_where_the_direction_is_clear(made_fit, growth, tile):
    assert tile in tiles(made_fit(growth=growth)).items


def test_only_the_defaults_that_were_used_are_named(made_fit):
    assert defaults_used(made_fit()) is None
    sentence = defaults_used(made_fit(model=Varying(delay=0)))
    assert "COVID-19" in sentence
    assert "--generation" in sentence
    assert "--delay" not in sentence


@given(st.floats(-1e15, 1e15))
def test_a_number_keeps_three_digits(value):
    assert float(wording.number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-3)


def test_wording():
    assert [wording.number(x) for x in (0.04476, 1.2, 12345, 999.9)] == [
        "0.0448",
        "1.20",
        "12,300",
        "1,000",
    ]
    assert wording.interval(13.5036, 13.5076) == "13.50 to 13.51"
    assert [wording.chance(p) for p in (0, 0.5, 1)] == ["under 1%", "50%", "over 99%"]
    assert wording.day(np.datetime64("1861-11-05")) == "5 Nov 1861"

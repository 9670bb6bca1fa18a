"""What the trained network makes of synthetic places whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdedsa
from pdedsa.data.cases import regular_cases
from pdedsa.forecasting import blending
from pdedsa.forecasting.learning import Related, WeeklyOutlook, learn, network
from pdedsa.forecasting.learning.outlook import GRID
from pdedsa.forecasting.weeks import Adjusted, as_given
from training import descent, examples, simulated

FIRST = np.datetime64("2021-01-02")  # a Saturday
WEEK = np.timedelta64(7, "D")
ENDS = np.array([-1.96, 1.96])  # of the 95% interval, as normal scores


def weekly(counts, first=FIRST):
    return regular_cases(first, np.asarray(counts, float), spacing=7, dated_by_end=True)


def outlook(counts, days=28, **options):
    return learn({"": weekly(counts)}, days, **options).outlooks[""]


def season(weeks):
    """Flat, but for a rise from week 20 to week 26 of each year, and a fall to week 32."""
    return np.exp(np.interp(np.arange(weeks) % 52.1775, [20, 26, 32], [0, 2, 0]))


def test_earlier_years_show_a_rise_before_it_begins():
    counts = np.random.default_rng(1).poisson(300 * season(4 * 52 + 22))
    assert outlook(counts).median[3] > 1.6 * 300  # the truth is 3.6 times as high
    assert outlook(counts[-22:-3]).median[3] == pytest.approx(300, rel=0.2)


def test_a_history_in_other_units_shows_it_too_and_only_by_its_past():
    dates = FIRST + WEEK * np.arange(-313, 60)  # from six years before
    history = pd.DataFrame({"date": dates, "value": 0.01 * season(len(dates))})
    counts = np.random.default_rng(1).poisson(300, 21)
    found = outlook(counts, related=Related.read(history, None)).median
    assert found[3] > 1.4 * outlook(counts).median[3]
    history.loc[history.date > pd.Timestamp(FIRST + 20 * WEEK), "value"] = 77.0
    assert np.array_equal(outlook(counts, related=Related.read(history, None)).median, found)


@pytest.mark.parametrize("unit", [1e-4, 1e9])
def test_a_level_in_another_unit_has_the_same_outlook(unit):
    values = np.random.default_rng(1).poisson(3 * season(130)) / 7
    one, other = (
        outlook(x, readings={"": [as_given(weekly(x), "rate")]}).at(GRID[::10])
        for x in (values, unit * values)
    )
    assert other / unit == pytest.approx(one, rel=1e-3, abs=1e-4)


def test_a_small_place_follows_the_pool_and_one_that_never_has_does_not():
    rng, trend = np.random.default_rng(1), np.exp(0.25 * (np.arange(30) - 26).clip(0))
    series = {str(k): weekly(rng.poisson(500 * trend)) for k in range(12)}
    small = [4, 6, 3, 5] * 7 + [4, 5]
    pooled = learn(series | {"small": weekly(small)}, 28).outlooks["small"]
    assert pooled.median[3] > 1.2 * outlook(small).median[3]
    wave = np.sin(np.arange(40) / 3)
    series = {str(k): weekly(rng.poisson(500 * np.exp(wave))) for k in range(12)}
    contrary = rng.poisson(500 * np.exp(-wave))
    pooled = learn(series | {"contrary": weekly(contrary)}, 28).outlooks
    assert pooled["contrary"].median == pytest.approx(outlook(contrary).median, rel=0.01)
    assert pooled["contrary"].shared == 0 and pooled["0"].shared > 0.8


def test_revisions_are_learned_place_by_place():
    rows = []
    for name, first_share in (("late", 0.7), ("prompt", 1.0)):
        for k in range(30):
            date = FIRST + k * WEEK
            rows.append((date + WEEK, name, date, 1000 * first_share))
            rows += [(date + 2 * WEEK, name, date, 1000)] * (k < 29)
    frame = pd.DataFrame(rows, columns=["as_of", "location", "date", "value"])
    panel = pdedsa.read_cases(frame, by="location")
    assert panel["late"].counts[-1] == 700
    for found in learn(panel, 14).outlooks.values():
        assert found.median == pytest.approx(1000, rel=0.1)


def test_a_real_jump_goes_on():
    surge = outlook([139, 400, 1200, 3600])
    assert 3600 < surge.median[0] < surge.median[1] and surge.at(ENDS)[0, 1] > 10_800
    lower, upper = outlook([0, 0, 2, 160]).at(ENDS)[0]
    assert lower < 103 and upper > 160 and outlook([0, 0, 2, 160]).median[0] > 80


def test_two_readings_are_mixed_by_their_chances():
    calm, jump = ([100.0] * 20 + [last] for last in (100, 3000))
    readings = [Adjusted(0.8, np.repeat(calm, 7) / 7), Adjusted(0.2, np.repeat(jump, 7) / 7)]
    mixed = outlook(jump, readings={"": readings}).at(stats.norm.ppf([0.4, 0.9]))[0]
    assert mixed == pytest.approx([outlook(x).median[0] for x in (calm, jump)], rel=0.1)


def test_the_intervals_of_drifting_places_are_calibrated():
    rng, inside = np.random.default_rng(2), []
    for first in FIRST + WEEK * np.arange(104):  # twice at every time of the year
        shocks = 0.08 * (rng.standard_normal(64) + rng.standard_normal((12, 64)))
        growth = np.array([np.convolve(x, 0.7 ** np.arange(64))[:64] for x in shocks])
        counts = rng.poisson(3e4 * np.exp(0.5 * growth.cumsum(axis=1)))
        found = learn({str(k): weekly(x[:60], first) for k, x in enumerate(counts)}, 28).outlooks
        for x, later in zip(found.values(), counts[:, 60:], strict=True):
            lower, upper = x.at(np.array([-0.674, 0.674])).T
            inside.append((lower < later) & (later < upper))
    by_horizon = np.mean(inside, axis=0)
    assert np.all((by_horizon > 0.4) & (by_horizon < 0.62))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), spacing=st.sampled_from([1, 7]), days=st.integers(1, 400))
def test_any_places_give_ordered_and_bounded_outlooks(seed, spacing, days):
    rng, series = np.random.default_rng(seed), {}
    for k in range(rng.integers(1, 7)):
        rows = rng.integers(1, 70)
        counts = rng.poisson(10 ** rng.uniform(-2, 6) * np.exp(rng.normal(0, 0.6, rows).cumsum()))
        counts = np.where(rng.random(rows) < rng.choice([0, 0.2, 1]), np.nan, counts.clip(0, 1e11))
        series[str(k)] = regular_cases(FIRST + rng.integers(9) * WEEK, counts, spacing=spacing)
    for name, found in learn(series, days).outlooks.items():
        assert np.all(np.diff(found.logs) > -1e-6) and 0 <= found.shared <= 1
        assert found.at(GRID).max() < 420 * (7 / spacing * np.nanmax(series[name].counts) + 1)


def test_a_rough_series_gets_no_absurd_quantile():
    rng = np.random.default_rng(1)
    for _ in range(20):
        counts = rng.poisson(300 * rng.lognormal(0, 1.5, 60)) * (rng.random(60) < 0.8)
        counts[-1] = np.median(counts)
        assert outlook(counts).at(GRID).max() < 20 * counts.max()


def test_a_steep_week_does_not_make_the_far_future_boundless():
    counts = np.random.default_rng(1).poisson(300 * season(3 * 52 + 26) ** 2)
    assert outlook(counts, 182).at(ENDS)[8:].max() < 5 * counts.max()


@pytest.mark.parametrize("joint", [False, True])
def test_blended_paths_have_the_outlooks_quantiles(joint):
    rng, paths = np.random.default_rng(1), 4000
    rates = 1e4 * np.exp(rng.normal(0, 0.03, (paths, 35)).cumsum(axis=1))
    spread, centre = np.array([0.1, 0.2, 0.3, 0.4]), np.log(7e4) + 0.2 * np.arange(1, 5)
    ends = FIRST + np.timedelta64(13, "D") + WEEK * np.arange(4)
    law = WeeklyOutlook(ends, centre[:, None] + np.outer(spread, GRID), 1.0, shared=0.5)
    scores = blending.joint_scores(law, paths, rng, rng) if joint else None
    logs, order = blending.blend(
        rates, FIRST, law, 1, spacing=1, until=35, as_rates=blending.poisson_means, scores=scores
    )
    weeks = np.log((rates * np.exp(logs))[order, 7:].reshape(paths, 4, 7).sum(axis=2))
    levels = np.array([0.025, 0.2, 0.5, 0.975])
    right = centre + np.outer(stats.norm.ppf(levels), spread)
    assert np.quantile(weeks, levels, axis=0) == pytest.approx(right, abs=0.01)
    assert not logs[:, :7].any()
    if joint:
        assert stats.spearmanr(weeks[:, 2], scores[:, 2]).statistic > 0.999


def test_poisson_noise_is_not_counted_twice():
    counts = stats.nbinom(20, 0.5).ppf((np.arange(4000) + 0.5) / 4000)  # mean 20, variance 40
    means = blending.poisson_means(counts[None])
    assert (means.mean(), means.var()) == pytest.approx((20, 20), rel=0.05)


def test_trainings_gradient_is_that_of_its_loss():
    rng, shape = np.random.default_rng(1), (len(network.HORIZONS), len(network.SCORES))
    x, y, weights = rng.normal(size=(9, 5)), rng.normal(size=(9, shape[0])), rng.random((9, 1))
    layers = [rng.normal(0, 0.3, x) for x in ((6, 4), (5, 4), (5, 84), (5, 84))]

    def loss(layers):
        miss = y[..., None] - network.forward(x, *layers)[0]
        pinball = miss * (stats.norm.cdf(network.SCORES) - (miss < 0))
        return np.sum(pinball * descent.EMPHASIS * weights[..., None])

    for k, slope in enumerate(descent.gradients(x, y, weights, layers)):
        step = 1e-7 * rng.normal(size=slope.shape)
        moved = [w + step if j == k else w for j, w in enumerate(layers)]
        assert loss(moved) - loss(layers) == pytest.approx(np.sum(slope * step), rel=1e-3)


def test_training_repeats_by_its_seed_and_suits_the_shipped_weights():
    def made():
        rng = np.random.default_rng(1)
        sources = list(simulated.epidemics(rng, 8, 420, 1))
        found = examples.examples(sources, 2000, rng)
        found = found._replace(noise=0 * found.noise)
        return descent.train(found, "2020-01-01", rng, members=1, steps=20)

    one, other = made(), made()
    assert np.array_equal(one.first, other.first)
    assert [x.shape[1:] for x in one] == [x.shape[1:] for x in network.trained()]


def test_training_sees_nothing_after_its_date(real_data):
    from training import series

    sources = series.read(real_data, "2021-02-28")
    tables = [table for x in sources for table in (x.table, *x.indicators, *x.histories)]
    assert max(x.index[-1] for x in tables if len(x)) == pd.Timestamp("2021-02-28")


@pytest.mark.parametrize(
    ("lead", "said"),
    [
        (0, "no lead"),
        (1, "about 1 week ahead"),
        (2, "about 2 weeks ahead"),
        (None, "no clear"),
    ],
)
def test_the_note_says_how_far_an_indicator_leads(lead, said):
    course, other = np.exp(0.2 * np.random.default_rng(1).standard_normal((2, 64)).cumsum(axis=1))
    values = other[:60] if lead is None else course[lead : 60 + lead]
    frame = pd.DataFrame({"date": FIRST + WEEK * np.arange(60), "value": values})
    related = Related.read(None, frame)
    assert said in learn({"": weekly(np.rint(5000 * course[:60]))}, 28, related=related).note


def test_a_quick_disease_has_wider_tails_in_later_weeks_of_daily_data():
    ahead = outlook(np.full(30, 7000))
    rates = np.exp(np.random.default_rng(1).normal(7, 0.2, (1000, 1))) * np.ones(35)

    def ends(**options):
        first = ahead.ends[0] - np.timedelta64(13, "D")
        options = {"until": 35, "as_rates": np.array, **options}
        bent = rates * np.exp(blending.blend(rates, first, ahead, 0.65, **options).logs)
        return np.quantile(bent.reshape(-1, 5, 7).sum(axis=2)[:, [1, 4]], [0.025, 0.5, 0.975], 0)

    ratios = ends(spacing=1, pace=1) / ends(spacing=1, pace=0)
    assert ratios[:, 0] == pytest.approx(1, abs=0.01)
    assert ratios[1, 1] == pytest.approx(1, abs=0.01)
    assert ratios[0, 1] < 0.9 and ratios[2, 1] > 1.1
    assert np.array_equal(ends(spacing=7, pace=1), ends(spacing=7, pace=0))

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pdedsa
from benchmarks.late_reports import day
from pdedsa.model.diseases import intervals
from pdedsa.nowcasting.delay_pairs import Pairs
from pdedsa.nowcasting.delay_posterior import DelayLikelihood


def outbreak(rng, people, rate=0.1, days=60):
    """Exact times in a growing outbreak, with a Weibull delay of mean 6.2 and sd 3.24."""
    first = days - rng.exponential(1 / rate, people)
    return first, first + 7 * rng.weibull(2, people)


def interval(found, name="mean"):
    return found.summary().loc[name, ["lower", "upper"]].tolist()


def test_the_likelihood_is_its_integral():
    first, second = np.array([[0.0, 1], [1, 6], [7, 8]]), np.array([[3.0, 4], [5, 8], [7, 8]])
    cdf, total = stats.gamma(3, scale=1.5).cdf, 0
    for window, (low, high) in zip(first, second, strict=True):

        def mass(a, b, window=window):
            return integrate.quad(lambda p: np.exp(0.2 * p) * (cdf(b - p) - cdf(a - p)), *window)[0]

        total += np.log(mass(low, high) / mass(3, 9))  # second events were seen from 3 to 9
    found = DelayLikelihood(Pairs(first, second, np.ones(len(first)), 9.0, ()), 0.2).log_likelihood(
        pdedsa.Gamma(3, 1.5)
    )
    assert found == pytest.approx(total, abs=0.01)


def test_truncation_in_growth_is_undone():
    rng, covered, seen = np.random.default_rng(1), [], []
    for _ in range(20):
        first, second = outbreak(rng, 500)
        frame = pd.DataFrame({"a": day(first // 1), "b": day(second // 1)})
        found = pdedsa.estimate_delay(frame, "a", "b", as_of=day(59), family="weibull")
        covered.append(
            [x < y < z for y, k in ((6.2, "mean"), (3.24, "sd")) for x, z in [interval(found, k)]]
        )
        seen.append(found.seen_mean)
    assert np.mean(covered) >= 0.85 and np.mean(seen) < 5.5


def test_the_end_of_the_data_is_found_by_itself():
    first, second = outbreak(np.random.default_rng(2), 3000)
    frame = pd.DataFrame({"a": first, "b": second})
    for rows in (frame, frame[frame.b < 60]):
        found = pdedsa.estimate_delay(rows, "a", "b", family="weibull")
        assert found.draws["mean"].mean() == pytest.approx(6.2, abs=0.25)


def test_wide_windows_allow_for_growth():
    first, second = outbreak(np.random.default_rng(3), 4000, rate=0.2)
    start = first // 7 * 7
    frame = pd.DataFrame({"EL": day(start), "ER": day(start + 6), "S": day(second // 1)})
    found, flat = (
        pdedsa.estimate_delay(frame, "EL,ER", "S", as_of=day(55), family="weibull", growth=x)
        for x in (None, 0)
    )
    assert found.draws["mean"].mean() == pytest.approx(6.2, abs=0.35)
    assert flat.draws["mean"].mean() > found.draws["mean"].mean() + 0.4


def test_the_family_is_chosen():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"a": 0, "b": (rng.random(1500) + rng.lognormal(1.5, 0.6, 1500)) // 1})
    found = pdedsa.estimate_delay(frame, "a", "b")
    assert found.family == "lognormal" and not found.warnings
    assert found.summary().loc[["shape", "scale"], "median"].tolist() == pytest.approx(
        [0.6, np.exp(1.5)], rel=0.06
    )


def test_a_young_outbreak_cannot_tell():
    first, second = outbreak(np.random.default_rng(5), 2000, rate=0.4)
    frame = pd.DataFrame({"a": first, "b": second}) // 1
    found = pdedsa.estimate_delay(frame, "a", "b", as_of=59, family="weibull")
    assert "can't tell yet" in found.warnings[0]


def test_the_saved_file_goes_into_a_fit(command, tmp_path):
    first, second = outbreak(np.random.default_rng(6), 200)
    pd.DataFrame({"a": day(first // 1), "b": day(second // 1)}).to_csv(tmp_path / "p.csv")
    words = ("delay", tmp_path / "p.csv", "--from-column", "a", "--to-column", "b")
    result = command(*words, "--family", "weibull", "--out", out := tmp_path / "delay.toml")
    lines = [line.split(",") for line in result.out.splitlines()]
    assert lines[0] == ["parameter", "mean", "median", "lower", "upper"] and lines[2][0] == "sd"
    stated, _ = intervals(generation=out)
    limits = stated["generation"].mean.ppf([0.025, 0.975])
    assert limits == pytest.approx([float(x) for x in lines[1][3:]], rel=0.02)
    fit = pdedsa.fit(np.full(30, 50), draws=200, seed=1, **stated)
    assert fit.model.generation == stated["generation"]
    out.write_text("mine")
    assert "--overwrite" in command(*words, "--out", out).err and out.read_text() == "mine"


@pytest.mark.parametrize(
    ("row", "message"),
    [("5,6,3", "line 6.*--drop-negative"), ("5,4,9", "line 6.*window"), ("5,6,soon", "line 6")],
)
def test_a_bad_row_is_named(row, message, command, tmp_path):
    (path := tmp_path / "p.csv").write_text(f"a,b,c\n0,1,3\n1,2,5\n2,3,4\n3,4,9\n{row}\n")
    words = ("delay", path, "--from-column", "a,b", "--to-column", "c", "--family", "weibull")
    result = command(*words)
    assert result.status == 2 and pd.Series([result.err]).str.contains(message).all()
    assert (command(*words, "--drop-negative").status == 0) == ("negative" in message)


def test_published_pairs_give_the_published_interval(real_data):
    path = real_data / "intervals/flu_pairs_nyc_2009.csv"
    found = pdedsa.estimate_delay(path, "EL,ER", "SL,SR", family="weibull").summary()
    assert found.loc["shape", "lower"] < 2.36 < found.loc["shape", "upper"]
    assert found.loc["scale", "median"] == pytest.approx(3.18, abs=0.1)

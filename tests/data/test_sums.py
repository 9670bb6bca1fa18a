"""Each case is counted once, whatever totals a table lists beside their parts."""

import itertools

import numpy as np
import pandas as pd
import pytest

from pdedsa import InputError, read_cases
from pdedsa.tables.sums import find_sums


def noisy(places, days=30, seed=0, level=40):
    rng = np.random.default_rng(seed)
    curve = np.exp(np.sin(np.arange(days) / 9))
    return rng.poisson(level * rng.uniform(0.3, 3, (places, 1)) * curve)


def long(series, *labels, shuffle=False):
    """A table from {labels: counts}."""
    dates = pd.date_range("2023-03-01", periods=len(next(iter(series.values()))))
    rows = [
        (date, *(key if isinstance(key, tuple) else [key]), counts[k])
        for k, date in enumerate(dates)
        for key, counts in series.items()
    ]
    table = pd.DataFrame(rows, columns=["date", *labels, "cases"])
    return table.sample(frac=1, random_state=1) if shuffle else table


def summed(table):
    return read_cases(table, rows="sum").counts.tolist()


def test_national_row(faults, printed, pasted):
    path = faults / "sum_with_national_row.csv"
    assert printed(path, "--rows", "sum").total == pasted(path).total == 1353


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("with_nation", [False, True])
@pytest.mark.parametrize("districts", [12, 60])
def test_levels_in_one_column(districts, with_nation, shuffle):
    parts = noisy(districts, 40)
    series = {}
    for region, own in enumerate(np.split(parts, 4)):
        series[f"R{region}"] = own.sum(axis=0)
        series |= {f"D{region}.{k}": counts for k, counts in enumerate(own)}
    if with_nation:
        series["Xanadu"] = parts.sum(axis=0)
    assert summed(long(series, "area", shuffle=shuffle)) == parts.sum(axis=0).tolist()


def test_a_subtotal_of_some_places_only():
    parts = noisy(8)
    series = {f"P{k}": counts for k, counts in enumerate(parts)} | {"Q": parts[[0, 3, 4]].sum(0)}
    assert summed(long(series, "area")) == parts.sum(axis=0).tolist()
    panel = read_cases(long(series, "area"), by="area")
    assert (panel.total, len(panel.parts)) == (None, 8)


@pytest.mark.parametrize("margins", ["a", "ps", "pas"])
def test_crossed_margins(margins):
    cube = noisy(5 * 3 * 2).reshape(5, 3, 2, -1)
    truth = cube.sum(axis=(0, 1, 2))
    for axis, letter in enumerate("pas"):
        if letter in margins:
            cube = np.concatenate([cube, cube.sum(axis, keepdims=True)], axis)
    cells = itertools.product(*map(range, cube.shape[:3]))
    series = {(f"p{p}", f"a{a}", f"s{s}"): cube[p, a, s] for p, a, s in cells}
    assert summed(long(series, "place", "band", "sex")) == truth.tolist()


def test_states_beside_a_thousand_counties():
    parts = noisy(1000, 12, level=3)
    series = {(f"S{k % 7}", f"C{k}"): counts for k, counts in enumerate(parts)}
    series |= {(f"S{k}", ""): parts[k::7].sum(axis=0) for k in range(7)}
    assert summed(long(series, "state", "county")) == parts.sum(axis=0).tolist()


def test_two_splits_of_the_same_cases():
    ages = noisy(4)
    women = np.random.default_rng(1).binomial(ages.sum(axis=0), 0.5)
    series = {("age", f"a{k}"): counts for k, counts in enumerate(ages)}
    series |= {("sex", "f"): women, ("sex", "m"): ages.sum(axis=0) - women}
    assert summed(long(series, "split", "group")) == ages.sum(axis=0).tolist()
    by_name = {group: counts for (_, group), counts in series.items()}
    assert summed(long(by_name, "group")) == ages.sum(axis=0).tolist()


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("levels", [1, 2])
def test_a_total_with_cases_of_unknown_place(levels, cumulative):
    parts = noisy(9)
    nation = parts.sum(axis=0) + np.random.default_rng(2).poisson(15, 30)
    series = {f"P{k}": counts for k, counts in enumerate(parts)} | {"N": nation}
    if levels == 2:
        series |= {f"R{k}": parts[k::3].sum(axis=0) for k in range(3)}
    if cumulative:
        series = {name: np.cumsum(counts) for name, counts in series.items()}
    found = read_cases(long(series, "area"), rows="sum", cumulative=cumulative)
    assert found.counts.tolist() == nation.tolist()


def test_a_total_whose_parts_are_suppressed():
    parts = noisy(8, level=8)
    series = {f"P{k}": np.where(x < 5, "<5", x.astype(str)) for k, x in enumerate(parts)}
    series["N"] = parts.sum(axis=0).astype(str)
    assert summed(long(series, "area")) == parts.sum(axis=0).tolist()


def test_numeric_codes_tell_places_apart():
    parts = noisy(3)
    series = {k + 1: counts for k, counts in enumerate(parts)} | {99: parts.sum(axis=0)}
    assert summed(long(series, "kanton")) == parts.sum(axis=0).tolist()


@pytest.mark.parametrize("level", [0.05, 0.5, 5, 500, 50_000])
@pytest.mark.parametrize(("places", "days"), [(3, 8), (4, 60), (12, 20), (30, 60)])
def test_independent_places_are_no_sums(places, days, level):
    for seed in range(5):
        sums = find_sums(noisy(places, days, seed, level).astype(float), thorough=True)
        assert (sums.total, len(sums.parts)) == (None, places)


@pytest.mark.parametrize(
    "measures",
    [
        ("Cases", "Tests"),
        ("positivity (%)", "positive"),
        ("deaths", "new cases", "admissions"),
        ("Cases", "Test"),
    ],
)
def test_other_measures_are_never_added(saved, pasted, measures):
    series = dict(zip(measures, noisy(3), strict=False))
    path = saved(long(series, "what").to_csv(index=False))
    (wanted,) = (m for m in measures if m in ("Cases", "positive", "new cases"))
    assert pasted(path, "--rows", "sum").total == series[wanted].sum()


def test_kinds_of_case_are_added():
    series = dict(zip(("confirmed", "probable"), noisy(2), strict=True))
    assert sum(summed(long(series, "status"))) == noisy(2).sum()


def test_several_columns_are_added(faults, printed, pasted):
    path = faults / "split_columns.csv"
    names = [f"cases_{kind}" for kind in ("travel", "household", "hospital", "other")]
    assert printed(path, *(f"--count-column={name}" for name in names)).total == 196
    assert pasted(path).total == read_cases(path, count_column=names).total == 196


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["a", "b", "both"], "'both' is the sum"),
        (["a", "A"], "twice"),
        (["a", "tests"], "tests or a rate"),
        (["a", "cum_b"], "running total"),
    ],
)
def test_columns_that_must_not_be_added(columns, message):
    a, b, tests = noisy(3)
    table = {"a": a, "b": b, "both": a + b, "tests": tests, "cum_b": np.cumsum(b)}
    with pytest.raises(InputError, match=message):
        read_cases(
            pd.DataFrame(table, pd.date_range("2023-03-01", periods=30)), count_column=columns
        )


def test_a_total_without_any_label():
    parts = noisy(3)
    table = long(dict(enumerate([*parts, parts.sum(axis=0)])), "place").drop(columns="place")
    assert summed(table) == parts.sum(axis=0).tolist()


def test_a_total_is_known_though_one_of_its_parts_is_refused():
    parts = noisy(3)
    table = long(dict(zip("ABCT", [*parts, parts.sum(axis=0)], strict=True)), "area")
    table = table.astype({"cases": str})
    table.loc[4, "cases"] = "many"
    panel = read_cases(table, by="area")
    assert (panel.total, panel.parts, list(panel.failures)) == ("T", ("B", "C"), ["A"])

"""Where a synthetic file can be read in two ways, its evidence decides, or the user is asked."""

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError, Records, read_cases


def dated(step="D", **columns):
    table = pd.DataFrame(columns)
    return table.assign(date=pd.date_range("2024-01-06", periods=len(table), freq=step))


def noisy(mean, rng, dispersion=30):
    return rng.negative_binomial(dispersion, dispersion / (dispersion + mean))


@pytest.mark.parametrize("days", [15, 25, 45])
@pytest.mark.parametrize("level", [30, 3000])
@pytest.mark.parametrize("growth", [-0.05, 0])
def test_a_total_of_steady_or_falling_counts_is_no_rising_epidemic(days, level, growth):
    for seed in range(5):
        new = noisy(level * np.exp(growth * np.arange(days)), np.random.default_rng(seed))
        table = dated(cases=new.cumsum())
        try:
            cases = read_cases(table)
        except InputError as asked:
            assert "give --cumulative" in str(asked) and "--no-cumulative" in str(asked)
            cases = read_cases(table, cumulative=True)
        assert np.array_equal(cases.counts, new)


@pytest.mark.parametrize(
    ("step", "rows", "growth"), [("D", 30, 0.25), ("D", 14, 0.3), ("7D", 9, 0.7)]
)
@pytest.mark.parametrize("first", [2, 500])
@pytest.mark.parametrize("dispersion", [30, 1e9])
def test_a_rising_epidemic_needs_no_flag(step, rows, growth, first, dispersion):
    for seed in range(10):
        mean = first * np.exp(growth * np.arange(rows))
        new = noisy(mean, np.random.default_rng(seed), dispersion)
        assert np.array_equal(read_cases(dated(step, cases=new)).counts, new)


def test_the_places_of_one_file_are_all_totals():
    rng = np.random.default_rng(1)
    new = {f"town {k}": noisy(np.full(120, 40), rng) for k in range(3)}
    new["village"] = (np.arange(120) % 30 == 9).astype(int)
    table = dated(**new).set_index("date").cumsum().reset_index()
    long = table.melt("date", var_name="place", value_name="cases")
    for panel in (read_cases(table, by_columns=True), read_cases(long, by="place")):
        assert {k: x.total for k, x in panel.items()} == {k: x.sum() for k, x in new.items()}


def test_a_short_total_of_doses():
    new = np.random.default_rng(1).poisson(900, 10)
    with pytest.raises(InputError, match="a running total, give --cumulative"):
        pdedsa.read_doses(dated(doses=new.cumsum()))
    assert pdedsa.read_doses(dated(cumulative_doses=new.cumsum())).counts.sum() == new.sum()
    assert pdedsa.read_doses(dated(**{"new 20+": new.cumsum()})).counts[-1] == new.sum()


def test_missing_recoveries_are_not_endless_infections(tmp_path):
    rng = np.random.default_rng(1)
    infected = rng.uniform(0, 60, 200)
    recovered = infected + rng.gamma(4, 1.5, 200)
    recovered[recovered > 60] = np.nan
    assert not Records(infected, recovered, days=60).warnings  # the latest are still infectious
    recovered[::3] = np.nan
    file = tmp_path / "people.csv"
    pd.DataFrame({"infected": infected, "recovered": recovered}).to_csv(file, index=False)
    for read in (
        lambda **stated: Records(infected, recovered, days=60, **stated),
        lambda **stated: pdedsa.read_records(file, days=60, **stated),
    ):
        with pytest.raises(
            InputError, match=r"--blank-recovery unknown.*--blank-recovery censored"
        ):
            read()
        assert read(blank_recovery="unknown").recovered[0].tolist() == [-np.inf, np.inf]
        assert read(blank_recovery="censored").between(end=50).days == 50
        assert read(blank_recovery="censored").recovered[0].tolist() == [60, np.inf]


LOCAL, ABROAD = np.random.default_rng(2).poisson([[9], [3]], (2, 30))


def parts(cases):
    return cases.counts.tolist(), cases.imported.tolist()


def test_counts_that_may_include_the_imported_cases(tmp_path, command):
    table = dated(cases=LOCAL + ABROAD, imported=ABROAD, deaths=ABROAD // 2)
    table.to_csv(file := tmp_path / "cases.csv", index=False)
    asked = command("read", file)
    assert asked.status == 2
    assert asked.err.endswith("--imported included\n")
    printed = command("read", file, "--imported", "included").out.splitlines()
    assert printed[:2] == ["date,cases,imported", f"2024-01-06,{LOCAL[0]},{ABROAD[0]}"]
    assert parts(read_cases(table, imported="included")) == (list(LOCAL), list(ABROAD))
    assert parts(read_cases(table, imported="apart")) == (list(LOCAL + ABROAD), list(ABROAD))
    assert read_cases(table, imported="ignore").imported is None
    assert read_cases(table, count_column="deaths").imported is None
    assert read_cases(table.assign(imported=0)).imported is None


def test_counts_that_cannot_include_the_imported_cases():
    table = dated(cases=ABROAD, imported_cases=LOCAL)
    assert parts(read_cases(table)) == (list(ABROAD), list(LOCAL))
    with pytest.raises(InputError, match="more than all cases"):
        read_cases(table, imported="included")


def test_a_line_list_says_who_was_infected_elsewhere():
    days = dated(x=LOCAL).date
    people = [
        pd.DataFrame({"onset": days.repeat(n), "imported": x})
        for n, x in ((LOCAL, "no"), (ABROAD, "yes"))
    ]
    assert parts(read_cases(pd.concat(people, ignore_index=True))) == (list(LOCAL), list(ABROAD))


def test_only_the_first_signal_has_the_imported_cases():
    table = dated(local=LOCAL, imported=ABROAD, visits=LOCAL + 20)
    signals = pdedsa.read_signals({name: {"column": name} for name in ("local", "visits")}, table)
    assert parts(signals["local"].data) == (list(LOCAL), list(ABROAD))
    assert signals["visits"].data.imported is None

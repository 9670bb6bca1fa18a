"""A fit of too many things is refused, and the manual's table of limits is the code's."""

import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import Gamma, InputError, Model, Uniform, Varying, cli

DATES = pd.date_range("2021-01-01", periods=42).strftime("%Y-%m-%d")
COUNTS = np.round(100 * 1.03 ** np.arange(42))
MODEL = Model(generation=Gamma(5, 1), R0=Uniform(1, 2), rho=1e-3)
HELD_BY = {
    "MB of text": "tables.sources:MOST_BYTES",
    "MB of a workbook": "tables.sources:MOST_WORKBOOK_BYTES",
    "rows": "tables.sources:MOST_ROWS",
    "columns": "tables.table:MOST_COLUMNS",
    "cells": "tables.table:MOST_CELLS",
    "series": "data.splits:MOST_GROUPS",
    "counts in all the versions": "data.revisions:MOST_CELLS",
    "days spanned": "tables.days:MOST_DAYS",
    "a date's year": "tables.spellings:LAST_YEAR",
    "a count": "data.cases:LARGEST_COUNT",
    "a measurement": "model.priors:LARGEST",
    "series among which": "tables.sums:MOST_SEARCHED_THOROUGHLY",
    "the same, for a `Panel`": "tables.sums:MOST_SEARCHED",
    "variants in rows": "data.variants:MOST_VARIANTS",
    "series × weeks": "alerting.judging:MOST_ROWS",
    "bytes of its TOML file": "model.files:LARGEST_FILE",
    "cells of a table": "data.groups:MOST_CELLS",
    "days of a duration's table": "model.empirical:LONGEST_DAYS",
    "days that hold": "model.delays:LONGEST_DAYS",
    "days from its start": "process.transport:MOST_LEAD",
    "states": "model.compartments.people:MOST_STATES",
    "its groups": "model.compartments.people:MOST_GROUPS",
    "parameters": "model.compartments.statement:MOST_PARAMETERS",
    "flows": "model.compartments.statement:MOST_FLOWS",
    "a constant `rate`": "model.compartments.binding:FASTEST.high",
    "terms of an expression": "model.compartments.expressions:MOST_TERMS",
    "levels to which": "model.compartments.expressions:DEEPEST",
    "days fitted": "process.daily.renewal:MOST_DAYS",
    "groups": "limits:MOST_GROUPS",
    "groups with cases": "limits:MOST_GROUPS_WITH_CASES",
    "variants with five": "limits:MOST_VARIANTS",
    "signals with data": "limits:MOST_SIGNALS",
    "covariates": "limits:MOST_COVARIATES",
    "`--max-delay`": "nowcasting.triangle:LONGEST_DELAY",
    "days ahead": "forecasting.request:MOST_DAYS",
    "scenarios": "forecasting.scenarios:MOST_SCENARIOS",
    "days by which a place": "forecasting.request:MOST_STALE",
    "weeks ahead": "forecasting.backtesting:MOST_WEEKS",
    "days solved": "solvers.solving:MOST_DAYS",
    "people simulated": "individuals.simulation:MOST_PEOPLE",
    "`workers`": "parallel.blocks:MOST_WORKERS",
    "workers that are used": "parallel.pool:MOST_ON_WINDOWS",
}
REFUSED_BY = {
    "`population`": lambda n: Varying(population=n),
    "`draws` of MCMC": lambda n: pdedsa.fit(COUNTS, draws=n),
    "`draws` of ABC": lambda n: pdedsa.fit(COUNTS, MODEL, method="abc", draws=n, workers=1),
    "`paths`": lambda n: pdedsa.fit(COUNTS, generation=(5, 2), seed=1).forecast(7, paths=n),
    "days of `prior_predictive`": lambda n: Varying().prior_predictive(n),
    "draws of `Model.sample`": lambda n: MODEL.sample(n),
    "`Likelihood.starting_points`": lambda n: pdedsa.Likelihood(COUNTS).starting_points(n),
}


def table():
    """Each row's limit, by the longest of the keys above that it begins with."""
    page = (Path(__file__).resolve().parents[2] / "docs" / "limits.md").read_text("utf-8")
    rows = [line.split("|")[2:4] for line in page.splitlines() if line.startswith("|")][2:]
    found = {}
    for what, most in rows:
        key = max((x for x in HELD_BY | REFUSED_BY if what.strip().startswith(x)), key=len)
        assert key not in found
        base, _, power = most.replace(",", "").partition("^")
        found[key] = int(base) ** int(power or 1) * (10**6 if key.startswith("MB") else 1)
    return found


def test_the_table_has_the_codes_limits():
    stated = table()
    assert stated.keys() == HELD_BY.keys() | REFUSED_BY.keys()
    held = {key: pkgutil.resolve_name(f"pdedsa.{name}") for key, name in HELD_BY.items()}
    assert held == {key: pytest.approx(stated[key], rel=1e-12) for key in HELD_BY}


@pytest.mark.parametrize("key", REFUSED_BY)
def test_a_refusal_names_the_tables_limit(key):
    most = table()[key]
    with pytest.raises(InputError, match=rf" to ({most:,}|10\^{len(str(most)) - 1}), not"):
        REFUSED_BY[key](most + 1)


def columns(path, n):
    counts = np.random.default_rng(1).poisson(COUNTS[:, None], (len(DATES), n))
    pd.DataFrame(counts, pd.Index(DATES, name="date"), [f"k{k}" for k in range(n)]).to_csv(path)
    return str(path)


def groups(folder, n):
    names = [f"k{k}" for k in range(n)]
    pd.DataFrame(1 + np.eye(n), names, names).to_csv(folder / "contacts.csv")
    pd.DataFrame({"group": names, "population": 10**6}).to_csv(folder / "people.csv", index=False)
    stated = ["--contacts", folder / "contacts.csv", "--populations", folder / "people.csv"]
    return [columns(folder / "many.csv", n), "--by-columns", *stated]


def signals(folder, n):
    config = folder / "signals.toml"
    config.write_text("".join(f'[signals.s{k}]\ncolumn = "k{k}"\n' for k in range(n)))
    return [columns(folder / "many.csv", n), "--config", config]


def beside(flag):
    return lambda folder, n: [columns(folder / "one.csv", 1), flag, columns(folder / "many.csv", n)]


@pytest.mark.parametrize(
    ("arguments", "n", "said"),
    [
        (groups, 500, "500 groups, and a fit takes 250"),
        (groups, 101, "101 groups with cases of their own, and a fit takes 100"),
        (signals, 200, "200 signals with data, and a fit takes 50"),
        (beside("--variants"), 200, "200 variants, and a fit takes 100"),
        (beside("--covariates"), 2000, "2,000 covariates, and a fit takes 300"),
    ],
)
def test_too_many_are_refused(arguments, n, said, tmp_path, capsys):
    status = cli.main(["fit", *map(str, arguments(tmp_path, n)), "--out", str(tmp_path / "fit")])
    assert status == 2
    assert said in " ".join(capsys.readouterr().err.split())

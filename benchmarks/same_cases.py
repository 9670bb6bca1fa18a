"""The cases of benchmarks/same_results.py: small, seeded and synthetic uses of the public names.

Each runs in an empty folder, and yields pairs of a name and a result, a path or a command's output.
"""

import contextlib
import dataclasses
import io
import json
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pdedsa
from pdedsa import Gamma, LogUniform, Model, Stream, Uniform, Vaccination, Varying, Weibull

TESTS = Path(__file__).resolve().parents[1] / "tests"
CASES = {}
QUICK = {"draws": 200, "seed": 1}
KNOWN = {"generation": (5, 2), "delay": (4, 2)}
FLAGS = "--generation 5,2 --delay 4,2 --draws 200 --seed 1 --workers 1"
MASKS = {"name": "masks", "transmission": 0.8}
YEAR = np.timedelta64(364, "D")
FAMILY = """rho = { loguniform = [1e-4, 1e-1] }
contact = { family = "weibull", shape = 3, scale = { uniform = [4, 9] } }
recovery = { family = "weibull", shape = 4, scale = 8 }
"""
EXTENDED = """rho = 1e-2
contact = { family = "exponential", mean = 2 }
latent = { family = "gamma", mean = 3, sd = 1 }
recovery = { family = "gamma", mean = 5, sd = 2 }
immunity = { waning = { family = "gamma", mean = 50, sd = 20 }, initial = 0.1 }
transmission = { days = [10, 20], values = [0, 1], steps = true, groups = ["young"] }
groups = { population = { young = 3e3, old = 2e3 }, contacts = [[9, 2], [2, 3]] }
[vaccination]
mode = "leaky"
uptake = { young = 0.005, old = 0.02 }
efficacy = 0.6
waning = { family = "gamma", mean = 60, sd = 20 }
booster = { uptake = 0.01, efficacy = 0.8, start = 20 }
"""


def case(function):
    CASES[function.__name__] = function
    return function


@dataclasses.dataclass(frozen=True)
class Output:
    status: int
    out: str
    err: str


class Terminal(io.StringIO):
    def isatty(self):
        return True


def command(line, terminal=False):
    """A name, and what `pdedsa` gives for the line."""
    out, err, argv = Terminal() if terminal else io.StringIO(), io.StringIO(), sys.argv
    sys.argv = ["pdedsa", *shlex.split(line)]
    status = 0
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            runpy.run_module("pdedsa", run_name="__main__")
    except SystemExit as end:
        status = end.code or 0
    finally:
        sys.argv = argv
    name = f"`{line.replace(FLAGS, '...')}`" + " on a terminal" * terminal
    return name, Output(status, out.getvalue(), err.getvalue())


def attempt(function, *arguments, **keywords):
    """The result, or the text of the refusal."""
    try:
        return function(*arguments, **keywords)
    except pdedsa.InputError as error:
        return f"refused: {error}"


def write(name, content):
    if isinstance(content, str):
        Path(name).write_text(content, encoding="utf-8")
    else:
        content.to_csv(name, index=False)
    return name


def fault(name):
    return Path(shutil.copy(next(TESTS.glob(f"*/faults/{name}")), ".")).name


def level(days=56, size=200, lag=0):
    return size * np.exp(np.sin((np.arange(days) - lag) / 18))


def wave(days=56, size=200, lag=0, seed=1):
    return np.random.default_rng(seed).negative_binomial(60, 60 / (60 + level(days, size, lag)))


def table(step=1, **columns):
    rows = len(next(iter(columns.values())))
    first = "2024-01-06" if step == 7 else "2023-12-03"
    return pd.DataFrame({"date": pd.date_range(first, periods=rows, freq=f"{step}D"), **columns})


def daily(**keywords):
    return pdedsa.read_cases(table(cases=wave(**keywords)))


def places(step=1, rows=42, sizes=(300, 120, 8, 3)):
    counts = {f"0{k + 1}": wave(rows, size, 2 * k, k) for k, size in enumerate(sizes)}
    wide = table(step, **counts, US=sum(counts.values()))
    return wide.melt("date", var_name="location", value_name="cases")


def late_reports(days=56, size=80, seed=1):
    """New reports, by the dates of event and of report, as known on the last day."""
    shares = np.array([0.15, 0.3, 0.25, 0.15, 0.1, 0.05])
    cells = np.random.default_rng(seed).poisson(np.outer(level(days, size), shares))
    event, delay = np.nonzero(np.add.outer(np.arange(days), np.arange(6)) < days)
    dates = pd.date_range("2023-12-03", periods=days)
    found = {"date": dates[event], "reported": dates[event + delay], "count": cells[event, delay]}
    return pd.DataFrame(found)


def line_list():
    reports = late_reports(40, 6)
    people = reports.loc[reports.index.repeat(reports["count"])].rename(columns={"date": "onset"})
    return people.drop(columns="count").assign(id=np.arange(len(people)) + 7000)


def fitted(name, cases, *model, ahead=None, **options):
    """A fit and its forecast; its tables; and the same fit and forecast after saving."""
    fit = pdedsa.fit(cases, *model, **(QUICK | options))
    yield name, fit
    yield f"{name} repr", repr(fit)
    yield f"{name} paths", {x: attempt(fit.paths, x) for x in ("rt", "infections")}
    ahead = {"days": 14, "paths": 100, "seed": 1} | (ahead or {})
    yield f"{name} forecast", attempt(fit.forecast, **ahead)
    fit.save(name, report="none")
    yield f"{name} folder", Path(name)
    loaded = pdedsa.load(name)
    yield f"{name} loaded", loaded
    yield f"{name} loaded forecast", attempt(loaded.forecast, **ahead)
    return fit


def family():
    model = Model.from_toml(write("model.toml", FAMILY))
    truth = pdedsa.solve(model.at({"contact.scale": 6.5, "rho": 0.004}), 49)
    counts = np.random.default_rng(1).poisson(20_000 * truth.incidence)
    return model, pdedsa.read_cases(write("cases.csv", table(cases=counts)))


def signal_table(days=49):
    rng = np.random.default_rng(2)
    return table(
        cases=wave(days),
        admissions=wave(days, 30, 4, 2),
        beds=rng.poisson(level(days, 200, 9)),
        load=level(days, 1e4, 1) * rng.lognormal(0, 0.3, days),
        positive=rng.binomial(2000, level(days, 0.01, 3)),
        tested=np.full(days, 2000),
        visits=(level(days, 0.02) * rng.lognormal(0, 0.1, days)).round(4),
    )


@case
def read_faults():
    for path in sorted(TESTS.glob("*/faults/*.csv")):
        cases = attempt(pdedsa.read_cases, fault(path.name))
        yield path.name, cases
        if isinstance(cases, pdedsa.Cases):
            yield f"{path.name} pooled", cases.pooled()
            yield f"{path.name} again", pdedsa.Cases.from_dict(cases.to_dict())
        yield command(f"read {path.name}")


@case
def read_layouts():
    counts, long = wave(28), places(rows=14)
    plain = table(cases=counts)
    people = line_list()
    triangle = late_reports(21).assign(delay=lambda x: (x.reported - x.date).dt.days)
    triangle = triangle.pivot(index="date", columns="delay", values="count")
    vintages = pd.concat(plain[:n].assign(as_of=plain.date[n - 1]) for n in (14, 21, 28))
    layouts = {
        "titled": (
            "North\nDate;Cases\n21.03.2021;1.204\n22.03.2021;1.310\n24.03.2021;1.187\n"
            "25.03.2021;1.422\nTotal;5.123\n",
            {},
        ),
        "totals": (table(cum_cases=counts.cumsum()), {}),
        "negative": (table(cases=[*counts[:20], -40, *counts[20:]]), {"end": "2023-12-28"}),
        "weekends": (table(cases=[310, 98, 105, 101, 96, 0, 0] * 4), {}),
        "days": (plain.assign(date=range(28)), {"start_date": "2024-01-01"}),
        "weeks": (plain.assign(date=[f"2024-W{k + 1:02}" for k in range(28)]), {}),
        "imports": (table(local=counts, imported=counts // 20), {"count_column": "local"}),
        "summed": (long, {"rows": "sum"}),
        "where": (long, {"where": {"location": ["01", "02"]}, "rows": "sum"}),
        "by": (long, {"by": "location"}),
        "wide": (long.pivot(index="location", columns="date").cases.reset_index(), {"rows": "sum"}),
        "columns": (table(a=counts, b=counts // 3), {"by_columns": True}),
        "people": (people, {"date_column": "onset", "as_of": "2024-01-05"}),
        "reports": (late_reports(21), {"report_column": "reported"}),
        "triangle": (triangle.rename(columns="value_{}d".format).reset_index(), {}),
        "vintages": (vintages, {"as_of": "2023-12-25"}),
    }
    for name, (content, keywords) in layouts.items():
        found = pdedsa.read_cases(write(f"{name}.csv", content), **keywords)
        yield name, [found, repr(found), type(found).from_dict(found.to_dict())]
        yield f"{name} earlier", attempt(found.known_on, "2023-12-16")
        yield f"{name} between", attempt(found.between, "2023-12-05", "2023-12-14")
    Path("snapshots").mkdir()
    for n in (14, 21):
        write(f"snapshots/cases_{plain.date[n]:%Y-%m-%d}.csv", plain[:n])
    plain.to_excel("cases.xlsx", index=False)
    plain.to_csv("cases.csv.gz", index=False)
    for encoding in ("utf-16", "cp1252", "utf-8-sig"):
        plain.rename(columns={"cases": "Fälle"}).to_csv(encoding, index=False, encoding=encoding)
    for path in ("snapshots", "cases.xlsx", "cases.csv.gz", "utf-16", "cp1252", "utf-8-sig"):
        yield path, pdedsa.read_cases(path)
    yield "series", pdedsa.read_cases(plain.set_index("date").cases).smoothed(7)
    yield command("read by.csv --by location")
    yield command("read people.csv --date-column onset", terminal=True)


@case
def read_other_tables():
    path = write("signals.csv", signal_table(21))
    doses = table(**{"0-9": [0] * 9, "19-Oct": wave(9, 12), "20+": wave(9)})
    found = {
        "load": pdedsa.read_measurements(path, "concentration", "load", limit=9000),
        "positive": pdedsa.read_measurements(path, "positives", "positive", tested="tested"),
        "visits": pdedsa.read_measurements(path, "proportion", "visits"),
        "beds": pdedsa.read_measurements(path, "occupancy", "beds"),
        "variants": pdedsa.read_variants(write("typed.csv", table(7, a=wave(6), b=wave(6, 9)))),
        "covariates": pdedsa.read_covariates(path, ["visits", "load"]),
        "doses": pdedsa.read_doses(write("doses.csv", doses)),
        "holidays": pdedsa.read_holidays(write("days.csv", "date\n2023-12-25\n2024-01-01\n")),
    }
    for name, each in found.items():
        yield name, [each, repr(each), type(each).from_dict(each.to_dict())]
        if name != "holidays":
            yield f"{name} earlier", attempt(each.known_on, "2023-12-09")
    yield "US", pdedsa.read_holidays("US").between("2023-11-01", "2024-02-01")
    records = "infected,recovered\n1.5,6\n2..4,>10\n<7,\n3.2,NA\n"
    yield "records", pdedsa.read_records(write("records.csv", records), days=20)
    streams = pdedsa.read_signals({"beds": {"column": "admissions", "delay": [4, 2]}}, path)
    yield "streams", [streams.notes, streams.series("beds"), streams.lineage("beds")]


@case
def read_refusals():
    plain = table(cases=wave(20))
    text = plain.to_csv(index=False)
    files = {
        "empty": "",
        "zeros": plain.assign(cases=0),
        "year": text.replace("2023-12-09", "2203-12-09"),
        "word": text.replace("2023-12-09,", "2023-12-09,about "),
        "order": "onset\n01/02/2020\n01/02/2020\n03/02/2020\n07/04/2020\n09/04/2020\n",
        "two": table(a=wave(20), b=wave(20, 9)),
        "long": places(rows=9),
        "choices": places(rows=9).assign(other=lambda x: x.cases // 2, seen=lambda x: x.date),
        "repeated": text.replace("2023-12-09", "2023-12-08"),
        "decimal": "date;n\n" + "".join(f"{x:%Y-%m-%d};5,125\n" for x in plain.date),
        "imports": plain.assign(imported=1),
        "page": "<!DOCTYPE html><p>Not found",
    }
    for name, content in files.items():
        yield name, attempt(pdedsa.read_cases, write(f"{name}.csv", content))
        yield command(f"read {name}.csv")
    write("cases.csv", plain.assign(area="North"))
    wrong = {"count_column": "casse", "start": "2030-01-01", "date_format": "eu", "sheet": "Data"}
    for key, value in wrong.items():
        yield key, attempt(pdedsa.read_cases, "cases.csv", **{key: value})
        yield command(f"read cases.csv --{key.replace('_', '-')} {value}")
    yield command("read cases.csv --where area=Nort")
    yield command("read absent.csv")


@case
def fit_refusals():
    model, cases = family()
    write("doses.csv", table(doses=wave(50)))
    wrong = [
        {"disease": "flue"},
        {"method": "abc"},
        {"method": "mle"},
        {"keep": 0.1},
        {"draws": 0},
        {"population": 100},
        {"reported_share": 2},
        {"vaccinations": "doses.csv"},
        {"efficacy": 0.5},
        {"drop_last": 500},
        {"change": "2030-01-01"},
        {"reporting_change": "2020-01-01"},
        {"holidays": "XX"},
        {"offspring": -1},
        {"window": 4},
        {"contacts": "doses.csv"},
        {"variants": "absent.csv"},
        {"seed": -1},
        {"solver": "flow"},
    ]
    for options in wrong:
        flags = " ".join(f"--{key.replace('_', '-')} {x}" for key, x in options.items())
        yield str(options), attempt(pdedsa.fit, cases, **({"seed": 1} | options))
        yield command(f"fit cases.csv {flags} --report none" + " --seed 1" * ("seed" not in flags))
        shutil.rmtree("pdedsa-fit", ignore_errors=True)
    for options in ({"generation": (5, 2)}, {"change": "2023-12-20"}, {"distance": "l7"}):
        yield f"model {options}", attempt(pdedsa.fit, cases, model, **QUICK, **options)
    yield "short", attempt(pdedsa.fit, [1, 2])
    yield "misspelt", attempt(pdedsa.backtest, cases, generaton=(5, 2))
    yield "load", attempt(pdedsa.load, "absent")
    yield "model", attempt(Model.from_toml, write("bad.toml", FAMILY + "recovry = 1"))
    write("settings.toml", 'cases = "cases.csv"\ngeneraton = [5, 2]')
    yield command("fit --config settings.toml")
    yield command("fit cases.csv --generaton 5,2")
    yield command("fit cases.csv --out doses.csv")
    yield command("forecast absent")
    yield command("nowcast cases.csv")
    yield command("backtest cases.csv --weeks 99")
    yield command("solve model.toml --days 10")


@case
def help_pages():
    yield command("--help")
    names = "demo read fit forecast backtest nowcast delay solve simulate ohio"
    for name in names.split():
        yield command(f"{name} --help")
    yield command("diseases")
    yield command("diseases", terminal=True)


@case
def fit_plain():
    fit = yield from fitted("plain", daily(), **KNOWN, ahead={"scenarios": MASKS, "capacity": 200})
    ahead = fit.forecast(21, scenarios=MASKS, paths=100, seed=1)
    yield "tables", [ahead.compare(), ahead.hub(location="06"), repr(ahead), fit.rt.table()]
    yield "notebook", Path(write("notebook.html", fit._repr_html_() + ahead._repr_html_()))
    yield "held", fit.forecast(7, hold=True, paths=100, seed=1)
    yield "keys", [sorted(fit.settings), sorted(fit.state)]
    yield "array", pdedsa.fit(wave(30), disease="influenza", **QUICK)
    yield "prior", Varying().prior_predictive(20, 10, seed=1)


@case
def fit_weekly_unnamed():
    weekly = pdedsa.read_cases(table(7, admissions=wave(30, 900)))
    history = write("ili.csv", table(7, value=wave(120)).assign(date=lambda x: x.date - 3 * YEAR))
    yield from fitted("weekly", weekly, disease="influenza", ahead={"history": history})
    yield from fitted("unnamed", daily(days=42), ahead={"scenarios": MASKS})


@case
def fit_holidays_reporting_change():
    yield from fitted("holidays", daily(), **KNOWN, holidays="US", reporting_change="2024-01-08")


@case
def fit_change_covariates():
    covariates = write("mobility.csv", table(mobility=np.cos(np.arange(60) / 18)))
    yield from fitted("both", daily(), **KNOWN, change="2023-12-28", covariates=covariates)


@case
def fit_change_unknown_delay():
    day = np.arange(42)
    counts = np.random.default_rng(1).poisson(900 * np.exp(-0.1 * np.hypot(day - 24, 2)))
    options = {"disease": "influenza", "change": "2023-12-22"}
    yield from fitted("delay", pdedsa.read_cases(table(cases=counts)), **options)


@case
def fit_variants():
    typed = write("typed.csv", table(7, old=[90, 80, 60, 35], new=[2, 9, 25, 60]))
    yield from fitted("variants", daily(days=63), **KNOWN, variants=typed)


@case
def fit_vaccinations():
    doses = write("doses.csv", table(doses=wave(56, 900)))
    none = {"name": "none", "vaccination": 0, "start": "2023-12-20"}
    options = {"population": 4e5, "reported_share": 0.4, "vaccinations": doses, **KNOWN}
    weaker = {"name": "weaker", "efficacy": 0.3}
    yield from fitted("stated", daily(), **options, efficacy=0.8, ahead={"scenarios": weaker})
    yield from fitted("any", daily(), **options, ahead={"scenarios": none})


@case
def fit_priors():
    options = {"generation": (5, 2, 0.5), "delay": (7, 3, 1), "reported_share": Uniform(0.2, 0.5)}
    yield from fitted("priors", daily(days=35), **options, population=1e6)
    immunity = pdedsa.Immunity(waning=Gamma(mean=90, sd=30), initial=0.2)
    model = Varying(
        delay=Gamma(mean=4, sd=2), population=2e5, reported_share=0.5, immunity=immunity
    )
    yield from fitted("immunity", daily(days=35), model)


@case
def fit_imports_few_cases():
    local = np.r_[wave(30, 2), np.zeros(20, int)]
    cases = pdedsa.read_cases(table(local=local, imported=np.arange(50) % 11 == 0))
    yield from fitted("imports", cases, **KNOWN, offspring=0.3)
    yield from fitted("ended", pdedsa.read_cases(fault("ended_outbreak.csv")), **KNOWN)


@case
def fit_last_days():
    yield from fitted("stated", daily(days=42), **KNOWN, completeness=(0.9, 0.6, 0.2))
    yield from fitted("dropped", daily(days=42), **KNOWN, drop_last=3)
    tail = wave() * np.r_[np.ones(51), 0.9, 0.7, 0.45, 0.2, 0.05]
    yield from fitted("found", pdedsa.read_cases(table(cases=tail.round())), **KNOWN)
    reports = pdedsa.read_cases(late_reports(), report_column="reported")
    yield from fitted("reports", reports, **KNOWN)


@case
def fit_warnings():
    names = "thin_tail real_drop christmas true_zeros weekly_surge point_source new_outbreak"
    for name in names.split():
        yield name, pdedsa.fit(pdedsa.read_cases(fault(f"{name}.csv")), **KNOWN, **QUICK)
    spike = wave(42) * (1 + 7 * (np.arange(42) == 30))
    yield "outlier", pdedsa.fit(spike, **KNOWN, **QUICK)
    yield "kept", pdedsa.fit(spike, **KNOWN, **QUICK, keep_outliers=True)


@case
def signals_counts_beds():
    path = write("signals.csv", signal_table())
    signals = {
        "admissions": Stream(pdedsa.read_cases(path, count_column="admissions")),
        "beds": Stream(
            pdedsa.read_measurements(path, "occupancy", "beds"), of="admissions", stay=(7, 5)
        ),
        "deaths": Stream(of="admissions", share=Uniform(0.1, 0.2), delay=(10, 7)),
    }
    cases, ahead = pdedsa.read_cases(path, count_column="cases"), {"signal": "beds"}
    fit = yield from fitted("beds", cases, **KNOWN, signals=signals, ahead=ahead)
    for name in ("admissions", "deaths"):
        yield f"{name} forecast", fit.forecast(14, signal=name, paths=100, seed=1)


@case
def signals_measured():
    path = write("signals.csv", signal_table(35))
    kinds = {
        "load": {"kind": "concentration", "limit": 9000},
        "positive": {"kind": "positives", "tested": "tested", "stay": [9, 5], "population": 1e6},
        "visits": {"kind": "proportion"},
    }
    cases = pdedsa.read_cases(path, count_column="cases")
    tables = {x: {"file": path, "column": x, "delay": [3, 2], **kinds[x]} for x in kinds}
    fit = yield from fitted("all", cases, **KNOWN, signals=tables, ahead={"signal": "load"})
    for name in ("positive", "visits"):
        yield f"{name} forecast", fit.forecast(7, signal=name, paths=100, seed=1)
    yield from fitted("alone", pdedsa.read_measurements(path, "concentration", "load"), **KNOWN)


@case
def signals_config_page():
    write("signals.csv", signal_table(42))
    settings = """cases = "signals.csv"
        disease = "influenza"
        seed = 1
        title = "North"
        signals.cases = { column = "cases" }
        signals.admissions = { column = "admissions", delay = [6, 3] }
        signals.beds = { kind = "occupancy", of = "admissions", stay = [7, 5] }
        fit = { draws = 200 }"""
    write("week.toml", settings)
    yield command("fit --config week.toml --out fit", terminal=True)
    yield command("forecast fit --signal beds --capacity 300 --paths 100 --seed 1", terminal=True)
    yield "folder", Path("fit")


@case
def groups_page():
    write("ages.csv", table(**{"0-19": wave(35), "20+": wave(35, 90, 2, 2)}))
    write("contacts.csv", "9,4\n2,6\n")
    write("people.csv", "age,population\n0-19,300000\n20+,700000\n")
    write("closed.toml", '[[scenario]]\nname = "schools"\ngroups = ["0-19"]\ntransmission = 0.5')
    groups = "--by-columns --contacts contacts.csv --populations people.csv --reported-share 0.5"
    yield command(f"fit ages.csv {groups} {FLAGS} --out fit")
    yield "loaded", pdedsa.load("fit")
    yield "forecast", pdedsa.load("fit").forecast(14, paths=100, seed=1)
    yield command("forecast fit --days 14 --scenario closed.toml --paths 100 --seed 1")
    yield "folder", Path("fit")


@case
def model_mcmc():
    model, cases = family()
    yield from fitted("free", cases, model, method="mcmc", ahead={"scenarios": MASKS})
    options = {"delay": (3, 1), "population": 4e4, "reported_share": 0.5}
    yield from fitted("delayed", cases, model, **options, ahead={"scenarios": MASKS})


@case
def model_abc_smc():
    model, cases = family()
    yield from fitted("abc", cases, model, method="abc", draws=5000, keep=0.02, workers=1)
    yield from fitted("smc", cases, model, method="smc", distance="sqrt", draws=100, workers=1)
    flow = {"solver": "flow", "draws": 60, "keep": 0.2, "workers": 1, "seed": 1}
    yield "flow", pdedsa.fit(cases, model, method="abc", **flow)
    paper = "--model paper --method abc --draws 2000 --keep 0.02 --seed 1 --workers 1"
    yield command(f"fit cases.csv {paper} --out paper", terminal=True)
    yield "paper", Path("paper")


@case
def records():
    model, _ = family()
    outbreak = pdedsa.simulate(model.at({"contact.scale": 5, "rho": 0.01}), 60, 5000, seed=1)
    yield from fitted("mle", outbreak.records(150, seed=1), model, method="mle")
    yield from fitted("mcmc", outbreak.records(150, seed=1), model)


@case
def records_whole_outbreak_page():
    text = """R0 = { uniform = [0.5, 8] }
        rho = { loguniform = [1e-4, 0.2] }
        generation = { family = "gamma", mean = 11.7, sd = 2 }"""
    path, model = fault("small_outbreak.csv"), Model.from_toml(write("model.toml", text))
    yield from fitted("whole", pdedsa.read_records(path, days=150), model, population=60)
    flags = "--individuals --days 150 --model model.toml --draws 200 --seed 1 --out fit"
    yield command(f"fit {path} {flags}", terminal=True)
    yield "folder", Path("fit")


@case
def likelihood():
    model, cases = family()
    for name, each in {
        "model": pdedsa.Likelihood(cases, model, population=20_000),
        "varying": pdedsa.Likelihood(daily(), **KNOWN, holidays="US", drop_last=1),
    }.items():
        points = each.starting_points(3, seed=1)
        yield name, [each.names, points, each.log_likelihood(points), each.log_prior(points)]
        yield f"{name} gradient", attempt(each.gradient, points)


@case
def solve_simulate():
    models, _ = family()
    model = models.at({"contact.scale": 5, "rho": 0.01})
    extended = Model.from_toml(write("extended.toml", EXTENDED))
    solution = pdedsa.solve(model, 40)
    yield "solution", [solution, solution.density("I", 20), repr(model), repr(solution)]
    yield "flow", pdedsa.solve(model, 20, solver="flow")
    yield "batch", [pdedsa.solve(models.sample(5, seed=1), 30), models.sample(5, seed=1).table()]
    yield "paper", pdedsa.solve(Model.paper().sample(3, seed=1), 30)
    yield "extended", [pdedsa.solve(extended, 40), extended.notes, extended.extensions]
    doses = pdedsa.read_doses(table(**{"0-59": wave(30, 40), "60+": wave(30, 90)}))
    vaccinated = Model(
        generation=pdedsa.Empirical([0, 0.2, 0.5, 0.3]),
        R0=1.5,
        recovery=Weibull(4, 8),
        rho=LogUniform(1e-3, 1e-2),
        initial_susceptible={"0-59": 9e4, "60+": 3e4},
        vaccination=Vaccination(doses, 0.8),
        start_date="2023-12-03",
    )
    yield "doses", pdedsa.solve(vaccinated.sample(2, seed=1), 30, rtol=1e-3)
    law = pdedsa.Law(solution)
    people = law.sample(50, seed=1).records()
    yield "law", [law.probability("I", 20), law.transitions(10, 20), law.log_likelihood(people)]
    yield "outbreak", pdedsa.simulate(extended, 40, 500, seed=1)
    yield "ensemble", pdedsa.simulate(model, 40, 300, runs=4, seed=1, workers=1)
    yield command("solve extended.toml --days 20 --by-group")
    yield command("simulate extended.toml --days 20 --population 200 --seed 1")


@case
def nowcast_delay():
    path = write("reports.csv", late_reports())
    cases = pdedsa.read_cases(path, report_column="reported")
    found = pdedsa.nowcast(cases, holidays="US", paths=200, seed=1)
    yield "nowcast", [found, found.table(sum=7), repr(found)]
    flags = "--report-column reported --paths 200 --seed 1"
    yield command(f"nowcast {path} {flags} --sum 7 --out nowcast", terminal=True)
    yield "folder", Path("nowcast")
    both = pd.concat(late_reports(35, seed=k).assign(area=x) for k, x in enumerate("AB"))
    yield command(f"nowcast {write('both.csv', both)} {flags} --by area --workers 1")
    people = write("people.csv", line_list())
    yield "delay", pdedsa.estimate_delay(people, "onset", "reported", as_of="2024-01-11")
    yield command(f"delay {people} --from-column onset --to-column reported --out delay.toml")
    yield "file", Path("delay.toml")


@case
def command_fit_forecast_page():
    write("cases.csv", table(cases=wave(77)))
    write("masks.toml", '[[scenario]]\nname = "masks"\ntransmission = 0.8')
    extras = "--holidays US --change 2024-01-10 --completeness 0.9,0.6 --title North --excel"
    yield command(f"fit cases.csv {FLAGS} {extras} --out fit", terminal=True)
    yield command(f"fit cases.csv {FLAGS} --out fit")
    ahead = "--days 14 --paths 100 --seed 1"
    yield command(f"forecast fit {ahead} --scenario masks.toml --format comparison", terminal=True)
    yield "folder", Path("fit")
    yield command("fit cases.csv --draws 200 --seed 1 --report none --out bare")
    for flags in ("", "--format hub --location 06", "--format paths", "--signal x", "--hold"):
        yield command(f"forecast bare {ahead} {flags}")
    yield "bare", Path("bare")


@case
def reports_variants_page():
    write("reports.csv", late_reports(63))
    write("typed.csv", table(7, old=[90, 80, 60, 35], new=[2, 9, 25, 60]))
    flags = "--report-column reported --variants typed.csv --draws 200 --seed 1 --out fit"
    yield command(f"fit reports.csv {flags}", terminal=True)
    yield "folder", Path("fit")


@case
def panel_borrowing():
    panel = pdedsa.read_cases(places(), by="location")
    fits = pdedsa.fit(panel, **KNOWN, **QUICK, workers=1)
    yield "fits", [fits, repr(fits)]
    ahead = fits.forecast(14, seed=1, workers=1)
    yield "forecasts", [ahead, ahead.hub(target="wk inc case")]
    fits.save("week", report="none", workers=1)
    yield "folder", Path("week")
    yield "loaded", pdedsa.load("week")


@case
def panel_command_page():
    write("cases.csv", places(sizes=(300, 20)))
    write("people.csv", "location,population\n01,900000\n02,80000\nUS,980000\n")
    write("doses.csv", table(doses=wave(42, 900)))
    fit = f"fit cases.csv --by location {FLAGS} --populations people.csv --report index"
    yield command(f"{fit} --as-of 2024-01-06 --out first")
    more = "--vaccinations doses.csv --efficacy 0.8 --reported-share 0.5 --previous first --excel"
    yield command(f"{fit} {more} --out second", terminal=True)
    yield command("forecast second --days 14 --paths 100 --seed 1 --workers 1", terminal=True)
    yield "folder", Path("second")


@case
def panel_hub():
    write("cases.csv", places(7, 30, (900, 200)))
    write("people.csv", "location,population\n01,900000\n02,80000\nUS,980000\n")
    saturdays = pd.date_range("2024-07-27", periods=9, freq="7D").strftime("%Y-%m-%d").tolist()

    def task(target, outputs, kind="continuous", units="count", ahead=True):
        ids = {
            "reference_date": saturdays[1:3],
            "target": [target],
            "horizon": [-1, 0, 1, 2] if ahead else None,
            "location": ["US", "01", "02", "04"],
            "target_end_date": saturdays if ahead else None,
        }
        about = {"target_id": target, "target_keys": {"target": target}, "target_units": units}
        return {
            "task_ids": {key: {"required": None, "optional": x} for key, x in ids.items()},
            "output_type": outputs,
            "target_metadata": [about | {"target_type": kind, "is_step_ahead": ahead}],
        }

    def output(kind, ids):
        return {kind: {"output_type_id": {"required": ids}, "value": {"minimum": 0}}}

    limits = {"type": "character", "min_samples_per_task": 20, "max_samples_per_task": 20}
    samples = {"sample": {"output_type_id_params": limits, "value": {"type": "integer"}}}
    changes = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
    tasks = [
        task("rate change", output("pmf", changes), "ordinal", "rate"),
        task("hosp", output("quantile", [0.025, 0.5, 0.975]) | samples),
        task("peak hosp", output("quantile", [0.025, 0.5, 0.975]), ahead=False),
        task("peak week", output("pmf", saturdays), "date", ahead=False),
    ]
    each = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks}
    write("tasks.json", json.dumps({"rounds": [each]}))
    yield command(f"fit cases.csv --by location {FLAGS} --window 12 --report none --out week")
    hub = "--hub tasks.json --populations people.csv --model-id team-model"
    yield command(f"forecast week {hub} --paths 100 --seed 1 --workers 1")
    yield command("forecast week --format hub --paths 100 --seed 1 --workers 1")


@case
def backtest_one():
    options = {**KNOWN, "weeks": 2, "seed": 1, "workers": 1}
    found = pdedsa.backtest(daily(days=49), **options, holidays="US")
    yield "plain", [found, repr(found)]
    found.save("plain")
    yield "folder", Path("plain")
    reports = pdedsa.read_cases(late_reports(42), report_column="reported")
    yield "reports", pdedsa.backtest(reports, **options)


@case
def backtest_model():
    model, cases = family()
    yield "model", pdedsa.backtest(cases, model, weeks=1, every=4, seed=1, workers=1)


@case
def backtest_panel():
    write("cases.csv", places(7, 16, (900, 200)))
    flags = "--by location --disease influenza --weeks 2 --every 2 --seed 1 --workers 1"
    yield command(f"backtest cases.csv {flags} --report index --out scores", terminal=True)
    yield "folder", Path("scores")
    flags = "--where location=01 --weeks 2 --every 2 --seed 1 --workers 1 --report none"
    yield command(f"backtest cases.csv {flags} --against scores/01/scores.csv --out one")


@case
def panel_own_tables():
    """Each place has its own signals, covariates, variants and report dates."""
    both = pd.concat(signal_table(42).assign(area=x) for x in "AB")
    both.loc[both.area == "B", "cases"] //= 3
    write("signals.csv", both)
    write("typed.csv", table(old=[30] * 42, new=np.arange(42) ** 2 // 80))
    write("moves.csv", both[["date", "area"]].assign(mobility=np.cos(np.arange(84) / 18)))
    settings = """cases = "signals.csv"
        by = "area"
        report = "none"
        signals.cases = { column = "cases" }
        signals.admissions = { column = "admissions", delay = [6, 3] }"""
    config = f"--config {write('week.toml', settings)}"
    yield command(f"fit {config} {FLAGS} --covariates moves.csv --variants typed.csv --out fit")
    yield command("forecast fit --signal admissions --days 7 --paths 100 --seed 1 --workers 1")
    yield "folder", Path("fit")
    scored = "--generation 5,2 --weeks 1 --every 2 --seed 1 --workers 1"
    yield command(f"backtest {config} {scored} --signal admissions --out scores")
    reports = pd.concat(late_reports(35, seed=k).assign(area=x) for k, x in enumerate("AB"))
    panel = pdedsa.read_cases(reports, report_column="reported", by="area")
    yield "reports", pdedsa.fit(panel, **KNOWN, **QUICK, workers=1)
    found = pdedsa.backtest(panel, **KNOWN, weeks=1, seed=1, workers=1)
    yield "backtest", [found, found.summary(), found.scores()]


@case
def backtest_options():
    doses = write("doses.csv", table(doses=wave(49, 900)))
    covariates = write("mobility.csv", table(mobility=np.cos(np.arange(49) / 18)))
    for options in (
        {"reporting_change": "2023-12-28", "drop_last": 2},
        {"change": "2024-01-02", "covariates": covariates, "completeness": (0.9, 0.6)},
        {"vaccinations": doses, "population": 4e5, "reported_share": 0.5},
    ):
        found = pdedsa.backtest(daily(days=49), **KNOWN, **options, weeks=1, seed=1, workers=1)
        yield next(iter(options)), found


@case
def workers_checkpoint():
    model, cases = family()
    running = {"seed": 1, "workers": 2}
    yield "abc", pdedsa.fit(cases, model, method="abc", draws=20_000, checkpoint="abc", **running)
    panel = pdedsa.read_cases(places(sizes=(300, 20)), by="location")
    yield "panel", pdedsa.fit(panel, **KNOWN, draws=200, checkpoint="panel", **running)
    yield "backtest", pdedsa.backtest(daily(days=42), **KNOWN, weeks=1, **running)


@case
def demo_page():
    yield command("demo --seed 1 --workers 1", terminal=True)
    yield "folder", Path("pdedsa-demo")


@case
def load_saved():
    for path in sorted(TESTS.glob("inference/format_[1-3]/*/fit.npz")):
        name = "-".join(path.parts[-3:-1])
        fit = pdedsa.load(shutil.copytree(path.parent, name))
        yield name, [fit, repr(fit), attempt(fit.paths, "rt")]
        yield f"{name} forecast", attempt(fit.forecast, 7, scenarios=MASKS, paths=50, seed=1)
        yield f"{name} saving", attempt(fit.save, f"{name}-again", report="none")
        yield f"{name} again", Path(f"{name}-again")

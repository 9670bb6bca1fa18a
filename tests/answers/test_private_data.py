"""Nothing that is saved holds a cell of a line list's other columns, or a folder's path.

The line lists are synthetic. Each private cell, and each folder, holds the word SECRET.
"""

import gzip
import html
import io
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import errors
from pdedsa.data import case_series as series
from pdedsa.inference.panels import fitting as many_places
from pdedsa.notes import Note
from pdedsa.tables.days import after
from pdedsa.tables.privacy import reason

FAULTS = Path(__file__).parent / "faults"
SECRET = "qzx"
FIRST, DAYS = np.datetime64("2024-01-01"), 42
REMARKS = (
    *(f"ring {SECRET} 555-0100", f'Mrs O\'{SECRET} said "no"', f"{SECRET} --rows sum", SECRET),
    *(f"'{SECRET}", f"C:\\{SECRET}\\", f"Łódź, {SECRET}.", f"{SECRET} " + "at length " * 9),
)
QUICK = ("--seed", 1, "--workers", 1, "--disease", "influenza")


def people(rng, size=260):
    onset = after(FIRST, rng.integers(0, DAYS, size))
    table = {
        "patient_id": [f"{SECRET.upper()}-{7000 + k}" for k in range(size)],
        "onset": onset.astype(str),
        "reported": after(onset, rng.integers(0, 4, size)).astype(str),
        "region": rng.choice(["North", "South"], size),
        "contact": [f"Ann {SECRET}{k}" for k in rng.integers(0, 9, size)],
        "remark": rng.choice(REMARKS, size),
    }
    return pd.DataFrame(table).sort_values("onset", ignore_index=True)


def copied(table, rng):
    return pd.concat([table, table.sample(3, random_state=rng)], ignore_index=True)


def retested(table, rng):
    again = table.sample(2, random_state=rng).assign(onset="2024-02-05", reported="2024-02-06")
    return pd.concat([table, again], ignore_index=True)


def spoilt(column):
    def flaw(table, rng):
        inner = table[20:-20]
        table.loc[rng.choice(inner.index[inner.region == "South"]), column] = rng.choice(REMARKS)
        return table

    return flaw


def undated(table, rng):
    table.loc[rng.choice(len(table), 3), "onset"] = ""
    return table


FLAWS = (copied, retested, undated, spoilt("onset"), spoilt("reported"))


def written(path, table, rng=None):
    """With `rng`, perhaps with a title and a footer."""
    text = table.to_csv(index=False)
    if rng is not None and rng.random() < 0.5:
        text = f"Export for Dr {SECRET}\n{text}Note: ask {SECRET} for more\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def contents(name, data):
    """Each file's bytes, and those of the files packed inside it."""
    if data.startswith(b"\x1f\x8b"):
        yield from contents(name, gzip.decompress(data))
    elif data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                yield from contents(f"{name}/{member}", archive.read(member))
    else:
        yield name, data


def telling(data, secrets):
    """The text around each secret, but for where three letters meet by chance in an image."""
    text = re.sub(rb"base64,[\w+/=]+", b"", data)
    found = (re.search(rb"(?i)[ -~]{0,40}" + re.escape(x.encode()), text) for x in secrets)
    return [x[0].decode() for x in found if x]


def leaks(folder, *secrets):
    files = [x for x in Path(folder).rglob("*") if x.is_file()]
    assert files
    found = {}
    for file in files:
        for name, data in contents(str(file.relative_to(folder)), file.read_bytes()):
            if name.endswith(".npy") and (kind := np.load(io.BytesIO(data))).dtype.kind == "U":
                data = " ".join(kind.ravel()).encode()
            elif name.endswith((".png", ".npy")) and "description" not in name:
                continue  # pixels and numbers
            if quotes := telling(data, secrets or [SECRET]):
                found[name] = quotes
    return found


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / f"Dr {SECRET}'s cases" / "2024"
    folder.mkdir(parents=True)
    return folder


@pytest.fixture
def run(command):
    def done(*words):
        result = command(*words)
        assert result.status == 0, result.err
        return result

    return done


def test_a_repeated_id_is_named_by_its_lines(run, home):
    file = shutil.copy(FAULTS / "repeated_id.csv", home)
    run("fit", file, "--date-column", "onset", "--excel", "--out", home / "out", *QUICK)
    assert leaks(home / "out", "ZQ-7", SECRET) == {}
    assert "lines 42 and 43" in (home / "out" / "report.html").read_text("utf-8")


def test_only_the_terminal_quotes_a_cell(run, home):
    file, out = shutil.copy(FAULTS / "note_in_a_date.csv", home), home / "out"
    done = run("fit", file, "--date-column", "onset", "--by", "region", f"--out={out}", *QUICK)
    assert "line 11: 'unsure: ring 555-0100'" in done.err
    assert leaks(out, "unsure:", "555-0100", "ZQ-7", SECRET) == {}
    assert re.match("line 11: .* 'onset' is not a date", pdedsa.load(out).failures["South"])
    page = html.unescape((out / "index.html").read_text("utf-8"))
    assert "pdedsa fit note_in_a_date.csv --date-column onset --by region --out=out" in page


@pytest.mark.parametrize("seed", range(40))
def test_what_is_read_keeps_no_cell(home, seed):
    rng = np.random.default_rng(seed)
    table = people(rng)
    for k in rng.choice(len(FLAWS), 2):
        table = FLAWS[k](table, rng)
    source = written(home / "list.csv", table, rng) if seed % 3 else table
    if seed % 10 == 1:
        source = written(home / "list_2024-02-20.csv", table).parent
    with errors.as_command(seed % 2 == 0):
        reports = {} if seed % 10 == 1 else {"report_column": "reported"}
        panel = pdedsa.read_cases(source, date_column="onset", by="region", **reports)
    assert "North" in panel
    assert SECRET not in json.dumps(panel.to_dict()).lower()


@pytest.mark.parametrize("remark", REMARKS)
def test_a_first_person_who_is_taken_for_the_header(home, remark):
    table = people(np.random.default_rng(1))[["patient_id", "onset", "region"]]
    table.loc[0, "onset"] = remark
    table.to_csv(home / "list.csv", index=False, header=False)
    cases = pdedsa.read_cases(home / "list.csv")
    assert SECRET not in json.dumps(cases.to_dict()).lower()
    assert "Dates are from [column 2]" in cases.notes[0]


@pytest.mark.parametrize("keywords", [{"date_column": "onset"}, {"count_column": "1"}])
def test_a_refusal_keeps_no_words_of_a_first_person(home, keywords):
    table = people(np.random.default_rng(1))[["onset", "region"]].assign(cases=1)
    table.loc[0, ["onset", "region"]] = "unsure", SECRET
    table.to_csv(home / "list.csv", index=False, header=False)
    with pytest.raises(pdedsa.InputError, match=SECRET) as refusal:
        pdedsa.read_cases(home / "list.csv", **keywords)
    assert SECRET not in reason(refusal.value)


@pytest.mark.parametrize("form", [str, repr, "--where contact={}".format, "({}).".format])
def test_a_message_need_not_know_that_it_quotes_a_cell(monkeypatch, form):
    table, tally = people(np.random.default_rng(1)), series._tally

    def careless(plan, rows, notes):
        cells = (form(plan.source.table[k].cell(5)) for k in (0, 4))
        notes += [Note(f"See {cell} on line 7.", warns=True) for cell in cells]
        return tally(plan, rows, notes)

    monkeypatch.setattr(series, "_tally", careless)
    said = pdedsa.read_cases(table.drop(columns="reported")).warnings
    assert sum(x.endswith("on line 7.") for x in said) == 2
    assert SECRET not in " ".join(said).lower()


def test_the_commands_of_many_places(run, home):
    rng = np.random.default_rng(2)
    table = spoilt("onset")(retested(copied(people(rng), rng), rng), rng)
    sizes = pd.DataFrame({"region": ["North", "South"], "population": [9e5, 8e5]})
    past = pd.DataFrame(
        {"date": after(FIRST, 7 * np.arange(-160, 0)), "value": rng.poisson(30, 160)}
    )
    reading = (written(home / "list.csv", table, rng), "--date-column", "onset", "--by", "region")
    out, more = home / "out", ("--populations", written(home / "sizes.csv", sizes), *QUICK)
    run("fit", *reading, *more, "--out", out / "old", "--report", "none")
    run("fit", *reading, *more, "--out", out / "new", "--previous", out / "old", "--excel")
    run("forecast", out / "new", "--history", written(home / "past.csv", past), "--workers", 1)
    run("nowcast", *reading, "--out", out / "nowcast", *QUICK[:4])
    dates = ("--first-forecast", "2024-02-03", "--weeks", 1)
    run("backtest", *reading, *dates, *QUICK, "--out", out / "backtest")
    assert leaks(out) == {}


def test_the_commands_of_one_series(run, home):
    rng = np.random.default_rng(3)
    table = retested(copied(people(rng), rng), rng)
    file, out = written(home / "list.csv", table, rng), home / "out"
    out.mkdir()
    run("delay", file, "--from-column", "onset", "--to-column", "reported", "--out", out / "d.toml")
    days = written(home / "days.csv", pd.DataFrame({"date": ["2024-01-15", "2024-01-29"]}))
    (config := home / "settings.toml").write_text(
        '[signals.cases]\n[signals.admitted]\nfile = "list.csv"\ndelay = [5, 2]\nshare = 0.5\n'
    )
    given = ("--delay", out / "d.toml", "--holidays", days, "--config", config, "--svg")
    run("fit", file, *given, *QUICK, "--out", out / "fit")
    (scenario := home / "less.toml").write_text('[[scenario]]\nname = "less"\ntransmission = 0.8\n')
    run("forecast", out / "fit", "--scenario", scenario, "--days", 7)
    assert leaks(out) == {}


def test_what_python_saves_and_shows(home):
    rng = np.random.default_rng(4)
    table = spoilt("onset")(copied(people(rng), rng), rng)
    typed = people(rng)[["onset", "patient_id"]].set_axis(["date", "strain"], axis=1)
    typed["lineage"] = rng.choice(["Alpha", "Delta"], len(typed))
    days = written(home / "days.csv", pd.DataFrame({"date": ["2024-01-15", "2024-01-29"]}))
    given, out = {"disease": "influenza", "seed": 1, "workers": 1}, home / "out"
    with errors.as_command(False):
        panel = pdedsa.read_cases(table, date_column="onset", by="region")
        fit = pdedsa.fit(panel["North"], variants=typed, holidays=days, **given)
        fits = pdedsa.fit(panel, **given)
        fit.save(out / "fit", excel=True)
        fits.save(out / "fits", report="index", workers=1)
        shown = [x._repr_html_() + repr(x) for x in (fit, fits)]
    (out / "notebook.html").write_text("".join(shown), "utf-8")
    assert leaks(out) == {}
    assert "holidays='days.csv'" in fit.call
    assert "variants=variants" in fit.call


def test_records_and_a_model_file(home):
    rng = np.random.default_rng(5)
    times = pd.DataFrame({"infected": rng.normal(30, 7, 60).clip(1, 59)})
    table = copied(people(rng, 60)[["patient_id", "remark"]].join(times), rng)
    records = pdedsa.read_records(written(home / "list.csv", table, rng), days=60)
    (model := home / "model.toml").write_text(
        'R0 = { uniform = [1.2, 4] }\nrho = 0.005\n[generation]\nfamily = "gamma"\nmean = 5\nsd = 2'
    )
    assert len(records) == 60
    assert leaks(pdedsa.fit(records, model, method="mle", seed=1).save(home / "out")) == {}


@pytest.mark.parametrize("is_ours", [False, True])
def test_any_error_of_a_place(home, monkeypatch, is_ours):
    table = people(np.random.default_rng(6))
    flawed = written(home / "doses.csv", spoilt("onset")(table.copy(), np.random.default_rng(1)))
    panel = pdedsa.read_cases(table, date_column="onset", by="region")
    first_date = many_places.first_date

    def failing(cases, weeks):
        if cases is panel["South"] and not is_ours:
            float(table.patient_id[0])
        try:
            cases is panel["South"] and pdedsa.read_cases(flawed, date_column="onset")
        except pdedsa.InputError as error:
            raise pdedsa.InputError(f"In {home / 'model.toml'}: {error}") from None
        return first_date(cases, weeks)

    monkeypatch.setattr(many_places, "first_date", failing)
    fits = pdedsa.fit(panel, disease="influenza", seed=1, workers=1)
    why = "In model.toml: doses.csv: line" if is_ours else "An unexpected ValueError"
    assert fits.failures["South"].startswith(why)
    assert leaks(fits.save(home / "out", report="none", workers=1)) == {}
    with pytest.raises(KeyError, match=f"(?i){SECRET}"):
        fits["South"]

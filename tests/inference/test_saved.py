"""Saved fits. Those in format_*/ are synthetic, and every later version must open them."""

import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdedsa
from pdedsa import InputError, LogUniform, Model, Uniform, Vaccination, Weibull
from pdedsa.files import write_new
from pdedsa.inference.fitting import fit_problem
from pdedsa.inference.stating import problem_of
from pdedsa.lanes.graph import Sparse
from pdedsa.model.parameters import Block
from pdedsa.notes import Note
from pdedsa.process.parts import Part, Term
from pdedsa.process.saveable import Saved
from pdedsa.report.figures import Chart
from pdedsa.report.folder import fit_files
from pdedsa.store import saved_files

FORMAT_1 = Path(__file__).parent / "format_1"
COUNTS = np.random.default_rng(1).poisson(20 * np.exp(0.05 * np.arange(35)))
FAMILY = Model(generation=Weibull(3, 5), R0=Uniform(1, 3), rho=LogUniform(1e-4, 1e-2))


def saved(fit, folder):
    write_new(folder, saved_files(fit, {}))
    return folder


def contents(value):
    if isinstance(value, pdedsa.Cases | Saved):
        working = ("anchor", "work")  # only a sampler needs them
        value = {name: x for name, x in vars(value).items() if name not in working}
    if isinstance(value, tuple):
        return [contents(item) for item in value]
    if isinstance(value, dict):
        return {name: contents(item) for name, item in value.items()}
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize(
    "options",
    [
        {"generation": (Uniform(4, 6), 2), "population": 1e5, "completeness": (0.9, 0.8)},
        {"model": FAMILY, "method": "smc", "draws": 100, "max_solves": 1000, "delay": (3, 1)},
    ],
    ids=["varying", "smc"],
)
def test_a_fit_comes_back_bit_for_bit_and_forecasts_the_same(options, tmp_path):
    fit = pdedsa.fit(COUNTS, seed=1, **options)
    loaded = pdedsa.load(saved(fit, tmp_path))
    assert contents(loaded) == contents(fit)
    assert list(loaded.draws) == list(fit.draws)
    before, after = (each.forecast(7, paths=100, seed=2).paths for each in (fit, loaded))
    assert before.tolist() == after.tolist()
    slower = dataclasses.replace(fit, seconds=99.0)
    assert saved_files(slower, {})["fit.npz"] == (tmp_path / "fit.npz").read_bytes()


@dataclasses.dataclass(frozen=True, eq=False)
class Follows(Part):
    """A part that the package does not know, with a table of its own."""

    name: str
    table: pdedsa.Covariates
    is_log: bool

    def blocks(self):
        return [Block(f"{self.name}_score")]

    def apply(self, daily, values, dates):
        known = self.table.on(dates, needed=self.table.dates[[0, -1]])
        logs = values[f"{self.name}_score"].linear(Sparse.of(known))
        return daily + logs if self.is_log else daily * logs.exp()

    def named(self, state):
        return {self.name: state[f"{self.name}_score"].ravel()}

    def marks(self, dates):
        return {"change": dates[-3:-2]}

    def assumptions(self):
        return [f"It follows {self.name}."]

    def warnings(self, state):
        return [Note(f"Mind {self.name}.", "recent", until="2024-01-20", code="own")]


def test_a_new_part_is_fitted_saved_and_forecast(tmp_path):
    cases = pdedsa.data.as_cases(COUNTS, "2024-01-01")
    table = pdedsa.Covariates(("x",), cases.dates, 0.1 * np.sin(np.arange(35))[:, None])
    terms = tuple(
        Term(name, table, stage, lambda x, *_, name=name: Follows(name, x, name == "rain"))
        for name, stage in (("rain", "transmission"), ("tests/day", "reporting"))
    )
    problem = dataclasses.replace(problem_of(cases, draws=100), terms=terms)
    fit = fit_problem(problem, 1)
    loaded = pdedsa.load(saved(fit, tmp_path))
    for name in ("rain", "tests/day"):
        assert loaded.draws[name].tolist() == fit.draws[name].tolist()
        assert f"It follows {name}." in loaded.assumptions
        note = loaded.warnings[loaded.warnings.index(f"Mind {name}.")]
        assert (note.level, str(note.until), note.code) == ("recent", "2024-01-20", "own")
    assert len(loaded.marks["change"]) == 2
    before, after = (each.forecast(7, paths=100, seed=2).paths for each in (fit, loaded))
    assert before.tolist() == after.tolist()


def test_a_python_function_is_not_saved_and_a_forecast_says_so(tmp_path):
    model = dataclasses.replace(FAMILY, vaccination=Vaccination(lambda t, s: 0 * t + 0.001, 0.9))
    fit = pdedsa.fit(COUNTS, model, method="abc", draws=100, seed=1, workers=1)
    loaded = pdedsa.load(saved(fit, tmp_path))
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(InputError, match="Python function"):
        loaded.forecast(7)


@pytest.mark.parametrize("kind", ["varying", "mcmc", "abc", "individuals"])
def test_format_1_still_opens(kind, monkeypatch):
    monkeypatch.setattr(Chart, "png", lambda *_: bytes(24))
    fit = pdedsa.load(FORMAT_1 / kind)
    summary = json.loads((FORMAT_1 / kind / "summary.json").read_text())
    for name, estimate in fit.summary().to_dict("index").items():
        assert estimate == pytest.approx(summary["parameters"][name])
    assert "<h1>" in fit_files(fit)["report.html"]


def test_the_warnings_of_earlier_formats_stay_in_sight():
    assert [note.level for note in pdedsa.load(FORMAT_1 / "abc").warnings] == ["recent"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1 / "abc", tmp_path / "fit")


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 5}, "version 5, which is newer .* upgrade"),
        ({"format_version": "1"}, "no valid format_version"),
        ({"seconds": None}, "damaged"),
        ({"archive_sha256": "0"}, "not the file that was saved"),
    ],
)
def test_a_summary_that_is_newer_or_wrong(folder, changes, words):
    edit_summary(folder, **changes)
    with pytest.raises(InputError, match=words):
        pdedsa.load(folder)


def test_places_that_hold_no_fit(folder):
    for place, words in (
        (folder / "absent", "does not exist"),
        (folder / "fit.npz", "is a file"),
        (folder.parent, "no file summary.json"),
        (None, "path of a folder"),
    ):
        with pytest.raises(InputError, match=words):
            pdedsa.load(place)
    (folder / "summary.json").write_text('{"format_version": 1, "relative_wis": 0.7}')
    with pytest.raises(InputError, match="no single fit"):
        pdedsa.load(folder)


def test_an_archive_of_python_objects_is_not_unpickled(folder):
    np.savez(folder / "fit.npz", description=np.array([{}], dtype=object))
    digest = hashlib.sha256((folder / "fit.npz").read_bytes()).hexdigest()
    edit_summary(folder, archive_sha256=digest)
    with pytest.raises(InputError, match="allow_pickle"):
        pdedsa.load(folder)


@given(
    st.sampled_from(["summary.json", "fit.npz"]),
    st.floats(0, 1),
    st.binary(max_size=3),
    st.booleans(),
)
def test_damage_gives_the_same_fit_or_an_input_error(tmp_path_factory, name, where, junk, cut):
    folder = shutil.copytree(FORMAT_1 / "abc", tmp_path_factory.mktemp("damaged") / "fit")
    whole, data = pdedsa.load(folder), (folder / name).read_bytes()
    at = int(where * len(data))
    (folder / name).write_bytes(data[:at] + junk + (b"" if cut else data[at + 1 :]))
    try:
        loaded = pdedsa.load(folder)
    except InputError as error:
        assert str(folder) in str(error)
    else:
        assert contents(dataclasses.replace(loaded, seconds=whole.seconds)) == contents(whole)

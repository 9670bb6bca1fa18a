import csv
import errno
import io
import json
import os
import resource
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdedsa import InputError, files

OLD = {"summary.json": "old", "figures/a.png": "old", "extra/b.csv": "old"}
NEW = {"summary.json": "new", "figures/c.png": "new"}
RESULT = '{"pdedsa_version": "0.1.0"}'


def write(folder, contents, overwrite=False):
    with files.new_folder(folder, overwrite) as staging:
        for name, text in contents.items():
            files.write_atomic(staging / name, text)


def read(folder):
    found = [file for file in folder.rglob("*") if file.is_file() and file.name != files.MANIFEST]
    return {file.relative_to(folder).as_posix(): file.read_text() for file in found}


@pytest.fixture
def result(tmp_path):
    write(tmp_path / "deep" / "out", OLD)
    return tmp_path / "deep" / "out"


def test_a_result_is_replaced_only_when_asked(result):
    with pytest.raises(InputError, match="--overwrite"):
        write(result, NEW)
    assert read(result) == OLD
    write(result, NEW, overwrite=True)
    assert read(result) == NEW
    assert sorted(os.listdir(result)) == [files.MANIFEST, "figures", "summary.json"]
    assert os.listdir(result.parent) == ["out"]


def test_the_users_files_in_a_result_stay(result):
    theirs = {"notes.txt": "mine", "figures/mine.png": "mine", "figures/c.png": "mine"}
    for name, text in theirs.items():
        (result / name).write_text(text)
    with pytest.warns(UserWarning, match=r"now c-kept\.png"):
        write(result, NEW, overwrite=True)
    assert read(result) == theirs | NEW | {"figures/c-kept.png": "mine"}


def test_added_files_go_with_their_result(result):
    files.add_files(result, {"forecast.csv": "stale"})
    write(result, NEW, overwrite=True)
    assert read(result) == NEW
    assert os.listdir(result.parent) == ["out"]


def test_a_folder_that_is_no_result_is_never_overwritten(tmp_path):
    (tmp_path / "summary.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="not a pdedsa result"):
        write(tmp_path, NEW, overwrite=True)
    assert read(tmp_path) == {"summary.json": '{"mine": 1}'}


def test_a_result_copied_without_its_hidden_file_is_still_one(result):
    (result / files.MANIFEST).unlink()
    (result / "summary.json").write_text('{"pdedsa_version": "0.1.0"}')
    with pytest.warns(UserWarning, match="earlier-kept"):
        write(result, NEW, overwrite=True)
    assert read(result) == OLD | NEW | {"earlier-kept/summary.json": '{"pdedsa_version": "0.1.0"}'}


def test_a_manifest_cannot_name_files_elsewhere(result):
    outside = result.parent / "outside.txt"
    outside.write_text("mine")
    (result / "link").symlink_to(result.parent)
    names = ["../outside.txt", str(outside), "link/outside.txt", "figures", "", "\0", 5]
    (result / files.MANIFEST).write_text(json.dumps([*names, *OLD]))
    with pytest.warns(UserWarning, match="earlier-kept"):
        write(result, NEW, overwrite=True)
    assert outside.read_text() == "mine"


def test_the_empty_current_folder_may_be_filled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(".", NEW)
    assert read(Path()) == NEW


@pytest.mark.parametrize("failing", range(7))
def test_ctrl_c_during_the_swap_leaves_the_old_result(result, monkeypatch, failing):
    rename, calls = Path.rename, iter(range(100))

    def interrupted(source, target):
        rename(source, target)
        if next(calls) == failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(result, NEW, overwrite=True)
    assert read(result) == OLD


def test_running_out_of_room_leaves_earlier_results_whole(result):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"nothing was written to .*out$"):
            write(result, NEW | {"big": "x" * 2000}, overwrite=True)
        with pytest.raises(OSError, match=r"summary\.json"):
            files.write_atomic(result / "summary.json", "x" * 2000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read(result) == OLD


def test_a_full_disk_is_found_early(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"disk is full \(0.1 MB free\)"):
        files.check_output(tmp_path / "out")


def test_unwritable_places_are_found_early(result, monkeypatch):
    for place in (result / "summary.json", result / "summary.json" / "out", "", "x" * 300, "a\0b"):
        with pytest.raises(InputError):
            files.check_output(place, overwrite=True)

    def refuse(*_):  # root may write anywhere, so permissions would prove nothing
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=r"Can't write to .*new: Permission denied"):
        files.check_output(result / "new")


def test_a_folders_name_has_only_letters_that_the_locale_can_write(monkeypatch):
    monkeypatch.setattr("sys.getfilesystemencoding", lambda: "latin-1")
    names = files.folder_names(["Zürich", "東京", "大阪"])
    assert list(names.values()) == ["Zürich", "region", "region-2"]


def test_writing_follows_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    files.write_atomic(tmp_path / "link", "é")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "file").read_bytes() == "é".encode()


def cells(*row):
    return list(csv.reader(io.StringIO(files.csv_text(["head"], [row]), newline="")))[1]


@given(st.floats(allow_nan=False))
def test_numbers_keep_every_bit(number):
    assert [float(cell) for cell in cells(number, np.float64(number))] == [number, number]


def test_cells():
    row = None, np.nan, np.float32("nan"), 3.0, np.int64(-4), "-5", np.datetime64("2020-03-01")
    assert cells(*row) == ["", "", "", "3", "-4", "-5", "2020-03-01"]
    assert cells("=1+1", " @x", "-a", 'a,"b"\rc') == ["'=1+1", "' @x", "'-a", 'a,"b"\nc']


def test_an_added_file_is_replaced_until_the_user_makes_it_theirs(result):
    for text in ("first", "second"):
        assert files.add_files(result, {"forecast.csv": text}) == ["forecast.csv"]
    (result / "forecast.csv").write_text("mine")
    with pytest.warns(UserWarning, match="your own file"):
        assert files.add_files(result, {"forecast.csv": "third"}) == []
    files.add_files(result, {"forecast.csv": None, "extra/b.csv": None})
    assert not (result / "extra/b.csv").exists()
    write(result, NEW, overwrite=True)
    assert read(result) == NEW | {"forecast.csv": "mine"}


@pytest.mark.parametrize("how", ["added", "fitted alone"])
def test_what_a_place_gained_goes_with_its_panel(tmp_path, how):
    out, panel = tmp_path / "out", {"summary.json": "all", "North/summary.json": RESULT}
    write(out, panel)
    gained = {"forecast.csv": "date,mean,q0.025", "figures/forecast.png": "old"}
    if how == "added":
        files.add_files(out / "North", gained)
    else:
        write(out / "North", {"summary.json": "again", **gained}, overwrite=True)
    (out / "North/scenarios.csv").write_text("mine")
    write(out, panel, overwrite=True)
    assert read(out) == panel | {"North/scenarios.csv": "mine"}


def test_edited_files_are_kept_however_often_and_whatever_replaces_them(result):
    expected = {"extra/b-kept.csv": "mine"}
    (result / "extra/b.csv").write_text("mine")
    for name in ("summary-kept.json", "summary-kept-2.json", "summary-kept-3.json"):
        (result / "summary.json").write_text(expected.setdefault(name, f"edited for {name}"))
        with pytest.warns(UserWarning, match="-kept") as said:
            write(result, NEW, overwrite=True)
        assert name in str(said[-1].message)
    assert read(result) == NEW | expected


def test_a_place_that_is_fitted_alone_keeps_only_what_was_edited(tmp_path):
    write(tmp_path, {"summary.json": "all", "North/summary.json": RESULT, "North/rt.csv": "old"})
    (tmp_path / "North/rt.csv").write_text("mine")
    with pytest.warns(UserWarning, match="rt-kept"):
        write(tmp_path / "North", NEW, overwrite=True)
    assert read(tmp_path / "North") == NEW | {"rt-kept.csv": "mine"}


def test_a_list_without_checksums_vouches_for_nothing(tmp_path):
    panel = {"summary.json": "all", "North/summary.json": "one"}
    old = panel | {"North/rt.csv": "mine", "North/forecast.csv": "date,mean,q0.025"}
    files.write_new(tmp_path, old | {files.MANIFEST: json.dumps([*panel, "North/rt.csv"])})
    with pytest.warns(UserWarning, match="earlier-kept"):
        write(tmp_path, panel, overwrite=True)
    assert read(tmp_path) == panel | {f"earlier-kept/{x}": old[x] for x in old.keys() - panel}


def test_a_run_that_is_killed_in_the_swap_takes_no_edit_with_it(result, monkeypatch):
    (result / "summary.json").write_text("mine")
    rename, seen = Path.rename, []

    def watched(source, target):
        rename(source, target)
        seen.append([x for name, x in read(result).items() if files.PARTIAL not in name])

    monkeypatch.setattr(Path, "rename", watched)
    with pytest.warns(UserWarning, match="summary-kept"):
        write(result, NEW, overwrite=True)
    assert len(seen) > 4 and all("mine" in texts for texts in seen)


def test_a_killed_runs_partial_folder_goes_but_a_living_ones_stays(tmp_path):
    files.write_new(tmp_path / f"{files.PARTIAL}dead", {"lock": "", "new/a.csv": "half"})
    with files.new_folder(tmp_path / "slow") as staging:
        write(tmp_path / "quick", NEW)
        files.write_new(staging, OLD)
    assert sorted(os.listdir(tmp_path)) == ["quick", "slow"]
    assert read(tmp_path / "slow") == OLD


@given(st.lists(st.tuples(st.floats(), st.floats(-9, 9), st.text(), st.integers(-9, 9))))
def test_columns_give_the_table_that_rows_do(rows):
    kinds = {"a": float, "b": float, "=c": object, "d": int}
    columns = {k: np.array([row[j] for row in rows], x) for j, (k, x) in enumerate(kinds.items())}
    quick, plain = (
        list(csv.reader(io.StringIO(text, newline="")))
        for text in (files.csv_columns(columns), files.csv_text(columns, rows))
    )
    assert quick[0] == plain[0]
    for ours, theirs in zip(quick[1:], plain[1:], strict=True):
        assert ours[2:] == theirs[2:]
        assert [x and float(x) for x in ours[:2]] == [x and float(x) for x in theirs[:2]]

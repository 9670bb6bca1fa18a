"""A person who has several rows in a line list is one case, unless ill again."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import after
from pdedsa import InputError, estimate_delay, read_cases

FIRST = np.datetime64("2024-01-01")


def listed(size=200, days=40, seed=1):
    rng = np.random.default_rng(seed)
    onset = after(FIRST, np.append([0, days - 1], rng.integers(0, days, size - 2)))
    ids, regions = [f"P{k}" for k in range(size)], rng.choice(["North", "South"], size)
    return pd.DataFrame({"patient_id": ids, "onset": onset, "region": regions})


def later(table, days):
    return table.assign(onset=table.onset + pd.Timedelta(days=days))


def truth(table):
    return np.bincount((table.onset - FIRST).dt.days)


@pytest.mark.parametrize("copies", [1, 60, 200])
def test_a_copy_is_no_case(copies):
    table = listed()
    cases = read_cases(pd.concat([table, table[:copies]]))
    assert np.array_equal(cases.counts, truth(table))
    assert read_cases(pd.concat([table, table[:copies]]), repeated_ids="all").total == 200 + copies


def test_two_samples_of_one_day_are_one_case():
    table = listed()
    both = pd.concat([table.assign(swab="nose"), table[:90].assign(swab="throat")])
    assert np.array_equal(read_cases(both).counts, truth(table))


def test_a_few_further_tests_count_from_the_first():
    table = listed()
    cases = read_cases(pd.concat([later(table[:1], 5), table]))
    assert np.array_equal(cases.counts, truth(table))
    assert "lines 1 and 2" in cases.warnings[0]


def test_a_reinfection_is_a_case():
    table = listed()
    both = pd.concat([table, later(table[:50], 120)])
    assert np.array_equal(read_cases(both).counts, truth(both))
    assert read_cases(both, repeated_ids="first").total == 200


def test_many_ids_with_several_dates_need_the_flag(tmp_path, command):
    table = listed()
    pd.concat([table, later(table[:50], 4)]).to_csv(file := tmp_path / "tests.csv", index=False)
    refused = command("read", file)
    assert refused.status == 2
    assert "50 rows of 250 repeat an id in 'patient_id' with another date" in refused.err
    assert refused.err.endswith("--repeated-ids episodes\n")
    assert np.array_equal(read_cases(file, repeated_ids="episodes").counts[:40], truth(table))
    assert read_cases(file, repeated_ids="all").total == 250


def test_places_may_number_their_own():
    table = listed()
    table["patient_id"] = table.groupby("region").cumcount()
    panel = read_cases(table, by="region")
    assert {name: x.total for name, x in panel.items()} == dict(table.region.value_counts())
    with pytest.raises(InputError, match="--repeated-ids all"):
        read_cases(table)


@pytest.mark.parametrize(("stand_in", "rows"), [("", 5), ("NA", 5), ("999", 30)])
def test_people_without_an_id_are_not_one_person(stand_in, rows):
    table = listed()
    table.loc[: rows - 1, "patient_id"] = stand_in
    assert read_cases(table).total == 200


def test_equal_rows_without_ids_are_cases():
    assert read_cases(listed().drop(columns="patient_id")).total == 200


def test_a_later_report_does_not_change_what_was_known():
    table = listed()
    table["reported"] = later(table, 2).onset
    again = later(table[5:8], -1).assign(reported=after(FIRST, 45))
    both = pd.concat([again, table])
    for day in ("2024-01-30", "2024-02-20"):
        then = read_cases(both, as_of=day, report_column="reported")
        known = truth(table[table.reported <= day])
        assert np.array_equal(np.trim_zeros(then.counts, "b"), known)


def test_each_version_lists_its_people_again():
    table = listed()
    versions = pd.concat([table[:150].assign(as_of="2024-02-10"), table.assign(as_of="2024-02-12")])
    assert read_cases(versions).total == 200


def test_a_copy_is_no_further_delay():
    onsets = pd.date_range("2024-01-01", periods=30)
    reports = onsets + pd.to_timedelta(np.arange(30) % 5 + 1, "D")
    people = pd.DataFrame({"id": np.arange(30) + 100, "onset": onsets, "report": reports})
    assert estimate_delay(pd.concat([people, people[:3]]), "onset", "report").pairs == 30

import pickle

import pytest

import pdedsa
from pdedsa import errors


@pytest.fixture(autouse=True)
def outside_the_command():
    with errors.as_command(False):
        yield


@pytest.mark.parametrize(
    ("name", "value", "in_command", "in_python"),
    [
        ("rows", "sum", "--rows sum", 'rows="sum"'),
        ("count_column", None, "--count-column", "count_column="),
        ("cumulative", True, "--cumulative", "cumulative=True"),
        ("cumulative", False, "--no-cumulative", "cumulative=False"),
        ("where", {"area": "New York"}, "--where 'area=New York'", 'where={"area": "New York"}'),
        ("where", {"in": "06"}, "--where in=06", 'where={"in": "06"}'),
        ("drop_last", 3, "--drop-last 3", "drop_last=3"),
        ("location", "06", "--location 06", 'location="06"'),
        ("generation", (5.2, 1.7), "--generation 5.2,1.7", "generation=(5.2, 1.7)"),
        ("start", "2020-03-01", "--start 2020-03-01", 'start="2020-03-01"'),
        ("sheet", 'a "b"', "--sheet 'a \"b\"'", "sheet='a \"b\"'"),
    ],
)
def test_python_is_told_keywords_and_the_command_flags(name, value, in_command, in_python):
    assert errors.option(name, value) == in_python
    with errors.as_command():
        assert errors.option(name, value) == in_command


def test_a_message_stays_as_it_was_written():
    written = "no column '--total' in a--b/--c.csv: see `pdedsa fit --help`"
    assert str(pickle.loads(pickle.dumps(pdedsa.InputError(written)))) == written


def test_the_advice_works_as_it_is_given(tmp_path, command):
    file = tmp_path / "cases.csv"
    file.write_text("date,north,south\n" + "".join(f"2024-01-0{d},{d},4\n" for d in range(1, 6)))
    with pytest.raises(pdedsa.InputError, match="count_column=") as refusal:
        pdedsa.read_cases(file)
    assert " --" not in str(refusal.value)
    assert pdedsa.read_cases(file, count_column="south").total == 20
    assert "--count-column" in command("read", file).err

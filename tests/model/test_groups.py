"""Contact matrices as they are published, and the parts in model files."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import after
from pdedsa import Doses, Gamma, Groups, Immunity, InputError, Model, Vaccination, solve
from pdedsa.model import files
from pdedsa.ohio.published import CENSUS
from pdedsa.store import upgrade

PEOPLE = {"0-19": 3e6, "20-64": 6e6, "65+": 2e6}
CONTACTS = [[9, 4, 0.5], [2, 8, 1], [0.75, 3, 3]]
BODY = "9,4,0.5\n2,8,1\n0.75,3,3\n"
LAYOUTS = {
    "bare": BODY,
    "spaces": BODY.replace(",", " "),
    "decimal commas": BODY.replace(",", ";").replace(".", ","),
    "header": "0-19,20-64,65+\n" + BODY,
    "numbered": "V1,V2,V3\n" + BODY,
    "from pandas": ",0,1,2\n0,9,4,0.5\n1,2,8,1\n2,0.75,3,3\n",
    "from R": '"","X1","X2","X3"\n"1",9,4,0.5\n"2",2,8,1\n"3",0.75,3,3\n',
    "no corner": "0-19,20-64,65+\n0-19,9,4,0.5\n20-64,2,8,1\n65+,0.75,3,3\n",
    "names alone": "0-19,9,4,0.5\n20-64,2,8,1\n65+,0.75,3,3\n",
    "shuffled": "age,65+,0-19,20-64\n20-64,1,2,8\n65+,3,0.75,3\n0-19,0.5,9,4\n",
    "lower ends": "age,0,20,65\n0,9,4,0.5\n20,2,8,1\n65,0.75,3,3\n",
    "intervals": 'age,"[0,20)","[20,65)",65+\n"[0,20)",9,4,0.5\n"[20,65)",2,8,1\n65+,0.75,3,3\n',
    "titled": "Contacts\n\nage,0-19,20-64,65+\n0-19,9,4,0.5\n20-64,2,8,1\n65+,0.75,3,3\n\nEnd\n",
    "pairs": "from,to,contacts\n"
    + "".join(
        f"{a},{b},{CONTACTS[i][j]}\n" for j, b in enumerate(PEOPLE) for i, a in enumerate(PEOPLE)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, tmp_path):
    (tmp_path / "contacts.csv").write_text(LAYOUTS[layout])
    groups = Groups(PEOPLE, tmp_path / "contacts.csv")
    assert groups.matrix.tolist() == CONTACTS
    assert all(note.startswith("Contacts: ") for note in groups.notes)


@pytest.mark.parametrize(
    "text",
    [
        '0-19,"3,000,000"\n20-64,6e6\n65+,2 000 000\n',
        "0-19,20-64,65+\n3000000,6000000,2000000\n",
        "year;Population;Age group\n2020;3.000.000;0-19\n2020;6000000;20-64\n2020;2000000;65+\n",
        "age,,n\n0-19,,3e6\n20-64,,6e6\n65+,,2e6\nTotal,,11e6\n",
    ],
)
def test_files_of_people(text, tmp_path):
    (tmp_path / "people.csv").write_text(text)
    assert dict(Groups(tmp_path / "people.csv", CONTACTS).population) == PEOPLE


@pytest.mark.parametrize("line", [2, 3])
def test_a_group_with_no_number_is_not_dropped(line, tmp_path):
    rows = ["0-19,3", "20-64,6", "65+,2"]
    rows[line - 1] = rows[line - 1][:-1]
    (tmp_path / "people.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match=f"line {line}: '' in the column 'column 2'"):
        Groups(tmp_path / "people.csv", CONTACTS, bands=["0-64", "65+"])


def test_a_frame_is_matched_by_its_names():
    frame = pd.DataFrame(CONTACTS, index=list(PEOPLE), columns=list(PEOPLE)).iloc[[2, 0, 1], ::-1]
    assert Groups(pd.Series(PEOPLE), frame) == Groups(PEOPLE, np.array(CONTACTS))


def test_reciprocity_is_repaired_with_a_note():
    groups = Groups({"a": 1, "b": 3}, [[5, 6], [1, 4]])
    assert groups.matrix.tolist() == [[5, 4.5], [1.5, 4]]
    assert "by 50%, between a and b" in groups.notes[0]


def test_pooling_keeps_every_contact_and_splitting_shares_them_out():
    pooled = Groups(PEOPLE, CONTACTS, bands=["0-64", "65+"])
    assert pooled.sizes.tolist() == [9e6, 2e6]
    np.testing.assert_allclose(pooled.matrix, [[(3 * 13 + 6 * 10) / 9, 7.5 / 9], [3.75, 3]])
    frame = pd.DataFrame(CONTACTS, index=list(PEOPLE), columns=list(PEOPLE))
    split = Groups({"0-9": 1e6, "10-19": 2e6, "20-64": 6e6, "65+": 2e6}, frame)
    np.testing.assert_allclose(split.matrix[[0, 2]], [[3, 6, 4, 0.5], [2 / 3, 4 / 3, 8, 1]])
    assert "within 0-19" in split.notes[0]


def test_ohios_single_years_pool_to_the_published_nine(real_data):
    folder = real_data / "groups"
    groups = Groups(
        folder / "ohio_population_85.csv", folder / "ohio_contacts_85.csv", bands=list(CENSUS)
    )
    nine = np.genfromtxt(folder / "ohio_contacts_9.csv", delimiter=",")[1:, 1:]
    np.testing.assert_allclose(groups.matrix, nine, rtol=2e-4)
    assert "70+" in Groups(CENSUS, folder / "polymod_uk.csv").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", r"contacts.csv is 2 by 2, but there are 3 groups"),
        (BODY.replace("8", "-8"), r"contacts.csv: line 2: '-8' in the column 'column 2' is not"),
        (BODY.replace("8", "NA"), r"line 2: 'NA' in the column 'column 2' is not a number"),
        (BODY.replace("4,", "NA,"), r"line 1: 'NA' in the column 'column 2' is not a number"),
        (BODY.replace("2,8,", "2,"), r"line 2: '' in the column 'column 3'"),
        (BODY + "1,2,3\n4,2,3\n", r"must be square"),
        ("young,adult,old\n" + BODY, r"no row for the group '0-19'"),
        ("20-39,40-64,65+\n" + BODY, r"leaves out ages of '0-19'"),
        (",a,b,c\n0-19,9,4,0.5\n20-64,2,8,1\n65+,0.75,3,3\n", r"the columns .* are not the rows"),
        ("0,0,0\n" * 3, r"nothing can spread"),
    ],
)
def test_bad_matrices_are_refused_by_place(text, message, tmp_path):
    (tmp_path / "contacts.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Groups(PEOPLE, tmp_path / "contacts.csv")


FILE = """
R0 = { uniform = [1, 3] }
rho = 0.001
generation = "interval.csv"
latent = { family = "gamma", mean = { uniform = [2, 4] }, sd = 1 }

[groups]
population = { young = 3e6, adult = 6e6, old = 2e6 }
contacts = [[9, 4, 0.5], [2, 8, 1], [0.75, 3, 3]]
susceptibility = [{ uniform = [0.3, 1] }, 1, 1.2]

[vaccination]
mode = "leaky"
uptake = { young = 0, adult = "doses.csv", old = { uniform = [0, 0.1] } }
efficacy = 0.6
waning = { family = "gamma", mean = { uniform = [100, 200] }, sd = 60 }
initial = 0.3
booster = { uptake = 0.01, start = 20 }

[immunity]
waning = { family = "gamma", mean = 200, sd = 50 }
initial = 0.1

[transmission]
days = [10]
values = [0]
steps = true
groups = ["young"]
"""


def written(folder, text=FILE):
    (folder / "interval.csv").write_text("day,probability\n2,0.5\n3,0.5\n")
    rows = (f"2021-01-{day:02},6e3\n" for day in range(1, 29))
    (folder / "doses.csv").write_text("date,doses\n" + "".join(rows))
    (folder / "model.toml").write_text("start_date = 2021-01-21\n" + text)
    return Model.from_toml(folder / "model.toml")


def test_a_file_with_every_part_is_saved_and_read_again(tmp_path):
    model = written(tmp_path)
    assert list(model.priors) == [
        *("R0", "latent.mean", "vaccination.uptake[old]", "vaccination.waning.mean"),
        "groups.susceptibility[0]",
    ]
    assert files.read_statement(Model, json.loads(json.dumps(files.to_dict(model)))) == model
    assert "end of the latent period" in model.notes[0]
    start = {k: x.V[0] for k, x in solve(model.sample(1, seed=1)[0], 2).by_group.items()}
    assert start == pytest.approx({"young": 0.3, "adult": 0.3 + 0.6 * 0.02, "old": 0.3}, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.75, 3, 3]]", "[0.75, 3]]", "row 3 has 2 values"),
        (", [0.75, 3, 3]]", "]", "must be square"),
        ("[2, 8, 1]", "[2, -8, 1]", "contacts at row 2, column 2 must be"),
        (", old = 2e6", "", "3 by 3, but there are 2 groups"),
        ("old = 2e6", "old = 0", "no people in the group 'old'"),
        (", 1, 1.2]", ", 1]", "susceptibility has 2 values, but there are 3 groups"),
        ("young = 0,", "yong = 0,", "names 'yong', which is not a group. Did you mean 'young'"),
        ("young = 0,", "", "uptake has no value for the group 'young'"),
        ('["young"]', '["kids"]', "transmission.groups names 'kids'"),
        ('"leaky"', '"paper"', "waning needs mode"),
        ('"leaky"', '"all-or-nothing"', "Did you mean 'all_or_nothing'"),
        ("initial = 0.1", "initial = 0.8", "add up to as much as 1.1 in the group 'young'"),
        ("start = 20", "begin = 20", r"'begin' in \[vaccination.booster\]"),
        ("interval.csv", "other.csv", "generation must be a table with a family or a file"),
        ("initial = 0.1", "latent = 3", "Move it above"),
    ],
)
def test_bad_parts_get_a_message_that_names_the_place(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        written(tmp_path, FILE.replace(old, new))


def test_doses_by_age_reach_the_groups_of_those_ages():
    doses = Doses(
        after(np.datetime64("2021-01-01"), np.arange(40)),
        [(20, 40), (65, np.inf)],
        [[3e3, 1e4]] * 40,
    )
    model = Model(
        generation=Gamma(4, 1),
        R0=1,
        rho=1e-9,
        start_date="2021-01-01",
        groups=Groups(PEOPLE, CONTACTS),
        immunity=Immunity(),
        vaccination=Vaccination(doses, 0.5, mode="leaky"),
    )
    found = [group.V[20] for group in solve(model, 20).by_group.values()]
    assert found == pytest.approx([0, 0.01, 0.1], rel=0.002)


def test_a_model_saved_without_earlier_doses_replays_without_them():
    dates = after(np.datetime64("2021-01-01"), np.arange(40))
    model = Model(
        generation=Gamma(4, 1),
        R0=1,
        rho=1e-6,
        start_date="2021-01-21",
        initial_susceptible={"0+": 1e6},
        vaccination=Vaccination(Doses(dates, [(0, np.inf)], [[1e4]] * 40), 0.5, mode="paper"),
    )
    saved = files.to_dict(model)
    counted = upgrade._model({"model": saved | {"counts_earlier_doses": True}})
    assert counted == files.read_statement(Model, saved) == model
    assert solve(counted, 5).S[0] == pytest.approx(0.8, abs=1e-3)
    old = upgrade._model({"model": saved})
    again = files.read_statement(Model, json.loads(json.dumps(files.to_dict(old))))
    for each in (old, again):
        assert solve(each, 8).S[[0, 8]] == pytest.approx([1, 0.9], abs=1e-3)
    assert files.to_dict(again) == files.to_dict(old)

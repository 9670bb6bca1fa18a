import pytest

from pdedsa import InputError
from pdedsa.data.place_tables import populations_of


def read(tmp_path, text, places=("01", "06", "US")):
    (tmp_path / "sizes.csv").write_text(text, encoding="utf-8")
    return populations_of(places, tmp_path / "sizes.csv")


def test_names_are_found_in_whichever_column_matches(tmp_path):
    text = 'name,code,area,Population\nAlabama,1,5,"5,157,699"\nCalifornia,6,9,39431263\n'
    assert read(tmp_path, text) == {"01": 5_157_699, "06": 39_431_263}
    assert read(tmp_path, text, ["CALIFORNIA"]) == {"CALIFORNIA": 39_431_263}
    assert populations_of(["06", "x"], {6: 12}) == {"06": 12}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("code,population\n01,many\n06,5\n", "line 2"),
        ("code,population\n01,7\n06,0\n", "line 3"),
        ("code,population\n01,7\n01,8\n", "lines 2 and 3"),
        ("code,population\nA,7\nB,8\n", "no column names"),
        ("code,a,b\n01,7,3\n06,8,3\n", "name the column of the populations"),
    ],
)
def test_a_fault_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=f"sizes.csv.*{words}"):
        read(tmp_path, text)

"""A table of probabilities as a duration."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize

from pdedsa import Empirical, InputError, Model, solve
from pdedsa.model import files

TABLE = Empirical([0.1, 0.2, 0.4, 0, 0, 0.3, 0])


def test_its_functions_agree_with_each_other():
    ages = np.linspace(0, 7, 14_001)
    cdf = integrate.cumulative_trapezoid(np.exp(TABLE.logpdf(ages)), ages, initial=0)
    np.testing.assert_allclose(TABLE.cdf(ages), cdf, atol=1e-12)
    chances = np.linspace(0, 1, 41)
    np.testing.assert_allclose(TABLE.cdf(TABLE.ppf(chances)), chances, atol=1e-12)
    assert (TABLE.mean, TABLE.sd) == pytest.approx((2.5, np.sqrt(9.3 - 2.5**2)))
    assert TABLE.support == (0, 6)


def test_the_epidemic_grows_at_the_tables_rate():
    table = Empirical({2: 0.3, 3: 0.5, 5: 0.2})

    def excess(r):  # a triangle's transform, times the table's
        return (
            2 * (np.sinh(r / 2) / (r / 2)) ** 2 * table.probabilities @ np.exp(-r * np.arange(6))
            - 1
        )

    incidence = solve(Model(generation=table, R0=2, rho=1e-14), 30).incidence
    assert np.log(incidence[30] / incidence[20]) / 10 == pytest.approx(
        optimize.brentq(excess, 0.01, 1)
    )


@pytest.mark.parametrize(
    "text",
    [
        "day,probability\n0,0.1\n1,0.2\n2,0.4\n5,0.3\n",
        "\ufeffProbability;Day\r\n0,3;5\r\n0,1;0\r\n0,2;1\r\n0,4;2\r\n",
        "0\t10%\n1\t20%\n2\t40%\n5\t30%\n",
        '"","day","probability"\n"1",0,1\n"2",1,2\n"3",2,4\n"4",5,3\n',
    ],
)
def test_files(text, tmp_path):
    (tmp_path / "table.csv").write_text(text, "utf-8")
    found = Empirical.read(tmp_path / "table.csv")
    np.testing.assert_allclose(found.probabilities, TABLE.probabilities)
    assert files.read_duration(files.write_duration(found), "delay") == found
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0.5\n2,-0.5\n", "table.csv: line 3: '-0.5' in the column 'probability' is not a"),
        ("-1,0.5\n2,0.5\n", "line 2: '-1' in the column 'day'"),
        ("1,0.5\n1,0.5\n", "lines 2 and 3 are for one day"),
        ("1.5,0.5\n2,0.5\n", "line 2: '1.5' in the column 'day' is not a whole number"),
        ("1,0.5\n2,\n3,0.5\n", "line 3: '' in the column 'probability'"),
        ("1,0.3\n2,0.8\n3,1\n", "add up to 2.1, not 1.* running totals"),
        ("", "no rows of data"),
    ],
)
def test_bad_files_are_refused_by_line(text, message, tmp_path):
    (tmp_path / "table.csv").write_text("day,probability\n" + text)
    with pytest.raises(InputError, match=message):
        Empirical.read(tmp_path / "table.csv")

"""With no share stated, a fit knows only of the infections that are reported, and says so."""

import json

import numpy as np
import pytest

import pdedsa
from benchmarks.common import daily_cases
from pdedsa import Exponential, Model, Stream, Uniform

COUNTS = np.random.default_rng(1).poisson(100 * 1.03 ** np.arange(42))
CASES, PEOPLE = daily_cases(COUNTS, "2021-01-01"), 1e6
VARYING = {"generation": (5, 2), "delay": 0}
STATED = {"model": Model(generation=Exponential(4), R0=Uniform(1, 2), rho=Uniform(1e-5, 1e-2))}
DEATHS = {"signals": {"deaths": Stream(daily_cases(COUNTS // 10, "2021-01-01"), delay=0)}}


@pytest.mark.parametrize("options", [VARYING, STATED, VARYING | DEATHS])
def test_without_a_share_it_is_called_a_lower_bound(options, tmp_path):
    folder = pdedsa.fit(CASES, population=PEOPLE, seed=1, **options).save(tmp_path / "fit")
    fit, page = pdedsa.load(folder), (folder / "report.html").read_text("utf-8")
    shown = json.loads((folder / "summary.json").read_bytes())["parameters"]
    assert shown["attack_rate"]["median"] == pytest.approx(COUNTS.sum() / PEOPLE, 0.05)
    assert fit.paths("attack_rate")[:, -1] == pytest.approx(fit.draws["attack_rate"])
    assert "a lower bound, as only reported infections are counted" in page
    assert "Reported infections, by the day" in page
    assert "all infections" not in page


@pytest.mark.parametrize("share", [1, 0.25])
def test_with_a_share_it_is_of_all_infections(share):
    fit = pdedsa.fit(CASES, population=PEOPLE, reported_share=share, seed=1, **VARYING)
    assert fit.draws["attack_rate"].mean() == pytest.approx(COUNTS.sum() / share / PEOPLE, 0.05)

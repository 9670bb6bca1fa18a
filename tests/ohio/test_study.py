import csv
import io
import json

import numpy as np
import pytest

import pdedsa
from pdedsa.ohio import comparison, download, load_study, published
from pdedsa.ohio.figures import charts

FIGURES = ("1-ages", "2-doses", "3-fit", "4-periods", "5-residuals", "6-parameters")


def test_the_command_prints_both_tables_and_leaves_a_fit_with_six_figures(
    command, synthetic, tmp_path
):
    out = tmp_path / "out"
    flags = ["--draws", 400, "--keep", 0.2, "--seed", 3, "--uptake", "splines", "--workers", 1]
    result = command("ohio", "--data", synthetic, "--out", out, *flags)
    assert result.status == 0
    assert "Paper's 95% interval" in result.err and "not byte for byte" in result.err
    assert result.out == (out / "comparison.csv").read_text()

    table = {row["parameter"]: row for row in csv.DictReader(io.StringIO(result.out))}
    draws = np.genfromtxt(out / "draws.csv", delimiter=",", names=True)
    assert len(draws) == 80
    assert float(table["rho"]["best"]) == draws["rho"][draws["distance"].argmin()]
    assert float(table["R0"]["upper"]) == pytest.approx(np.quantile(draws["R0"], 0.975))
    assert (table["R0"]["paper_best"], table["R0"]["paper_mean"]) == ("", "1.28")

    size = draws["effective_population"][draws["distance"].argmin()]
    assert float(table["effective_population"]["best"]) == size
    assert "whose infection would be reported" in (out / "report.html").read_text("utf-8")

    summary = json.loads((out / "summary.json").read_text())
    assert [summary[key] for key in ("method", "seed", "uptake")] == ["abc", 3, "splines"]
    assert str(pdedsa.load(out).model.vaccination.uptake.dates[0]) == "2020-12-13"
    for name in FIGURES:
        assert (out / f"figures/paper-{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"figures/paper-{name}.pdf").read_bytes().startswith(b"%PDF")
    assert not (tmp_path / "out.checkpoint").exists()


def test_every_axis_is_labelled_and_only_figure_2_needs_the_doses(synthetic, monkeypatch):
    monkeypatch.setattr("pdedsa.ohio.figures.REFINEMENTS", (0.1, 0.2, 0.4))
    study = load_study(synthetic)
    fit = study.fit(draws=100, seed=1)
    panels = [plot for chart in charts(study, fit) for plot in chart.plots]
    assert len(panels) == 19
    assert all(plot.x.label and plot.y.label and plot.marks for plot in panels)
    assert len(panels[0].marks) == len(published.CENSUS) + 1  # a bar for each age group
    assert panels[1].marks[-1].label == "80+ y"  # a PDF has no title to say that these are ages
    assert (-3, "10⁻³") in panels[9].y.ticks

    (synthetic / download.DOSES_FILE).unlink()
    study = load_study(synthetic)
    assert "left out" in study.warnings[-1]
    assert [chart.name[6] for chart in charts(study, fit)] == list("13456")


@pytest.mark.parametrize("uptake", ["paper", "splines"])
def test_both_solvers_keep_the_same_draws_and_the_published_scheme_warns(synthetic, uptake):
    study, options = load_study(synthetic, uptake), {"draws": 8, "keep": 0.5, "seed": 2}
    flow = {"solver": "flow", "nodes": 1000, "workers": 1}
    exact, corrected = study.fit(**options), study.fit(**options, **flow)
    np.testing.assert_array_equal(corrected.draws["rho"], exact.draws["rho"])
    np.testing.assert_allclose(corrected.distances, exact.distances, rtol=0.02)
    drifting = study.fit(**options, **flow, scheme="published")
    assert any("drifts" in sentence for sentence in drifting.warnings)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--draws", 0], "draws"),
        (["--keep", 2], "keep"),
        (["--nodes", 500], "--solver flow"),
        (["--solver", "flow", "--step-rtol", "nan"], "step_rtol"),
        (["--uptake", "spline"], "--uptake"),
        (["--data", "no-such-folder"], "not a folder"),
    ],
)
def test_bad_flags_get_one_message(command, synthetic, tmp_path, flags, cause):
    data = [] if "--data" in flags else ["--data", synthetic]
    result = command("ohio", *data, "--out", tmp_path / "out", *flags)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_missing_files_and_days_are_named(synthetic):
    (synthetic / download.DOSES_FILE).unlink()
    with pytest.raises(pdedsa.InputError, match="no file VaxCdcJan"):
        load_study(synthetic, "splines")
    cases = synthetic / download.CASES_FILE
    cases.write_text("\n".join(cases.read_text().splitlines()[:40]))
    with pytest.raises(pdedsa.InputError, match="2021-01-15"):
        load_study(synthetic)


def test_the_target_is_the_papers_own(real_data):
    study = load_study(real_data / "ohio")
    theirs = np.genfromtxt(real_data / "ohio" / "ODH_snipdaily.csv", delimiter=",", names=True)
    assert study.cases.total == 506_605 and not study.warnings
    target = study.fit(draws=10, seed=1).cases.counts
    np.testing.assert_allclose(target, theirs["daily_confirm"], rtol=1e-12)


def test_200_000_draws_give_the_intervals_of_an_independent_converged_solver(real_data):
    # Each end with its allowance: four standard errors between two runs, and rounding.
    expected = {
        "contact.shape": ((5.05, 0.02), (9.46, 0.25)),
        "recovery.shape": ((4.96, 0.05), (7.95, 0.02)),
        "recovery.scale": ((13.41, 0.025), (14.73, 0.1)),
        "rho": ((0.0036, 0.0007), (0.0495, 0.0002)),
        "vaccination.efficacy": ((0.708, 0.002), (0.992, 0.002)),
        "R0": ((0.89, 0.011), (1.73, 0.06)),
    }
    fit = load_study(real_data / "ohio").fit(draws=200_000, seed=1, workers=1)
    table = comparison.our_table(fit)
    for name, ends in expected.items():
        found = table[name].lower, table[name].upper
        assert found == tuple(pytest.approx(end, abs=allowed) for end, allowed in ends), name
    assert table["R0"].mean == pytest.approx(1.23, abs=0.02)
    assert fit.rmse == pytest.approx(669, abs=8)

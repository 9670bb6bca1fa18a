import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from pdedsa import (
    Exponential,
    Gamma,
    InitialInfected,
    InitialSusceptible,
    InputError,
    LogNormal,
    Model,
    Normal,
    Transmission,
    Uniform,
    Vaccination,
    Weibull,
)
from pdedsa.model import Equations, files
from pdedsa.model.unvaccinated import Unvaccinated

PLAIN = Model(contact=Weibull(3, 5), recovery=Weibull(4, 8), rho=0.001)
DURATIONS = [Weibull(1.5, 6), Gamma(3, 2), LogNormal(0.4, 5), Exponential(4), stats.fisk(6, 0, 5)]


def quad(function, high, points=None):
    return integrate.quad(function, 0, high, points=points, epsabs=1e-13, limit=400)[0]


@pytest.mark.parametrize("contact", DURATIONS)
@pytest.mark.parametrize("recovery", DURATIONS[:4])
def test_R0_is_the_integral_of_the_kernel(contact, recovery):
    equations = Equations(Model(contact=contact, recovery=recovery, rho=0.01))
    assert pytest.approx(quad(equations.kernel, 200, [1, 10, 40]), rel=1e-8) == equations.R0


def test_the_compatible_scale_is_the_papers(reference):
    model = Model.from_toml(reference / "ohio_best_fit.toml")
    ours = dataclasses.replace(model, contact=Weibull(model.contact.shape, "compatible"))
    assert Equations(ours).model.contact.scale == pytest.approx(13.503792220531302, rel=1e-6)


@pytest.mark.parametrize("family", [Weibull, Gamma, LogNormal])
@pytest.mark.parametrize(
    "profile",
    [InitialInfected("paper"), InitialInfected("uniform", 6), lambda s: np.exp(-s * s / 50)],
)
def test_the_compatible_scale_meets_its_condition(family, profile):
    shape = Uniform(0.3, 0.9) if family is LogNormal else Uniform(1.2, 9)
    model = dataclasses.replace(
        PLAIN, contact=family(shape, "compatible"), initial_infected=profile
    )
    batch = model.sample(2, seed=1)
    for draw, scale in zip(batch, batch.quantity("contact.scale"), strict=True):
        e = Equations(draw)
        force = quad(lambda s, e=e: e.contact(s) * e.initial_infected(s), 45, [6, 13.15, 13.85])
        assert force == pytest.approx(e.initial_infected(0.0), rel=1e-7)
        assert draw.contact.scale == pytest.approx(scale, rel=1e-10)


def test_growth_rate_of_a_gamma_generation_interval():
    for R0 in (0.6, 1.0, 3.0):
        equations = Equations(Model(generation=Gamma(4, 1.5), R0=R0, rho=1e-3))
        assert equations.growth_rate == pytest.approx((R0**0.25 - 1) / 1.5, abs=1e-9)
        assert quad(equations.initial_infected, 60) == pytest.approx(1, rel=1e-8)


def test_constrained_draws_are_those_of_plain_rejection():
    model, rng = Model.paper(), np.random.default_rng(0)
    proposals = {name: prior.ppf(rng.random(300_000)) for name, prior in model.priors.items()}
    shape, scale = proposals["recovery.shape"], proposals["recovery.scale"]
    passed = stats.weibull_min.ppf(0.999, shape, scale=scale) <= 21
    contact_mean = stats.weibull_min.mean(proposals["contact.shape"], scale=13.505)
    passed &= contact_mean < stats.weibull_min.mean(shape, scale=scale)
    assert passed.mean() == pytest.approx(0.049, abs=0.002)
    assert np.mean(passed != np.isfinite(model.log_prior(proposals))) < 3e-4
    ours = model.sample(20_000, seed=1)
    assert np.isfinite(model.log_prior(ours.values)).all()
    for name, values in proposals.items():
        assert stats.ks_2samp(values[passed], ours.values[name]).pvalue > 0.005


def test_no_cell_that_holds_a_draw_is_ruled_out():
    from pdedsa.model.sampling import PriorSampler

    narrow = Model(
        contact=Gamma(Uniform(1, 9), Normal(2, 1)),
        recovery=Exponential(Uniform(1, 9)),
        rho=0.01,
        constraints=["4.9 < contact.mean < 5", "contact.sd < recovery.median"],
    )
    for model in (Model.paper(), narrow):
        sampler = PriorSampler(model)
        points = np.random.default_rng(0).random((len(model.priors), 200_000))
        values = {k: p.ppf(q) for (k, p), q in zip(model.priors.items(), points, strict=True)}
        used = [list(model.priors).index(name) for name in sampler.constrained]
        cells = np.floor(points[used][:, np.isfinite(model.log_prior(values))] * sampler.sides)
        assert set(map(tuple, cells.T)) <= set(map(tuple, sampler.cells.T))
        assert sampler.cells.shape[1] < 0.3 * sampler.sides**3


@pytest.mark.parametrize("constraint", ["recovery.mean > 100", "7.2 < recovery.mean < 7.2000001"])
def test_priors_that_almost_never_pass_are_refused(constraint):
    model = dataclasses.replace(PLAIN, recovery=Weibull(4, Uniform(2, 9)), constraints=constraint)
    with pytest.raises(InputError, match=r"almost never meet.*recovery\.mean"):
        model.sample(5000, seed=1)


def test_batches_index_like_arrays():
    batch = Model.paper().sample(10, seed=3)
    assert batch[-1].rho == batch.values["rho"][9] == batch[5:][4].rho
    assert len(batch[np.arange(10) < 3]) == 3
    assert batch.model.batch(batch.table()).quantity("R0") == pytest.approx(batch.quantity("R0"))
    with pytest.raises(InputError, match=r"rho must be a positive.*nan \(draw 1\)"):
        batch.model.batch({**batch[:2].values, "rho": [0.1, np.nan]})


def test_models_survive_json_and_pickle():
    model = Model(
        generation=stats.fisk(6, scale=5),
        R0=stats.truncnorm(0, np.inf, 1, 2),
        recovery=Gamma(mean=Normal(8, 1), sd=LogNormal(mean=3, sd=1)),
        rho=0.01,
        initial_susceptible={"60+": 2, "0-59": 7},
        vaccination=Vaccination(Uniform(0, 0.1), 0.9),
        transmission=Transmission([0, Uniform(5, 9)], [1, Uniform(0.2, 1)]),
        constraints=["R0 < 4"],
        start_date="2021-03-01",
    )
    saved = json.dumps(files.to_dict(model), allow_nan=False)
    assert files.read_statement(Model, json.loads(saved)) == model
    assert len(model.sample(5, seed=1)) == 5
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rho = 0.0005", "rho = -1", "rho must be a positive, finite number, not -1"),
        ("rho = 0.0005", "rho = nan", "rho must be a positive, finite number, not nan"),
        ("rho = 0.0005", "", "needs rho"),
        ("rho = 0.0005", "rho = ", "not valid TOML.*line 2"),
        ("rho = 0.0005", "rho = { uniform = [2, 1] }", "rho: .*low < high"),
        ("rho = 0.0005", "rho = { uniform = [-1, 1] }", "prior runs from -1"),
        ("rho = 0.0005", "rho = { unifrom = [0, 1] }", "Did you mean 'uniform'"),
        ("rho = 0.0005", 'rho = 0.1\nconstraints = ["exit() < 1"]', "no quantity 'exit"),
        ("rho = 0.0005", 'rho = 0.1\nconstraints = ["R0 < 1"]', "break its constraint"),
        ("rho = 0.0005", "rho = 0.1\nlatent = 0", r"\[latent\] must be a table with keys"),
        ("rho = 0.0005", "rho = 0.1\nstart_date = { day = 1 }", "start_date must be a date"),
        ("rho = 0.0005", r'latent = "C:\data\days.csv"', "backslashes in single quotes"),
        ("[contact]", "[vaccination]\nefficacy = 1\nuptake.splines = [1]\n[contact]", "'splines'"),
        ("shape = 3", "shape = inf", r"contact\.shape must be a positive"),
        ("shape = 3", "shap = 3", r"'shap' in \[contact\]. Did you mean 'shape'"),
        ("shape = 3", "mean = 3", "shape and scale, or mean and sd"),
        ("scale = 6", "scale = 0", r"recovery\.scale must be a positive"),
        ("scale = 6", 'scale = "compatible"', "Only contact.scale"),
        ("length = 4", "length = 4\nrho = 1", "above the first"),
        ('"weibull"', '"wiebull"', "Did you mean 'weibull'"),
        ("[0, 20, 27]", "[0, 27, 20]", "must increase"),
        ("[1, 1, 0.35]", "[1, 1, -1]", r"values\[2\] must be a finite number of 0 or more"),
    ],
)
def test_bad_files_get_one_clear_message(reference, tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text((reference / "lockdown.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        Model.from_toml(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_as_windows_saves_them(reference, tmp_path, encoding):
    text = "# für\n" + (reference / "lockdown.toml").read_text().replace("= ", "=\xa0")
    (tmp_path / "m.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert Model.from_toml(tmp_path / "m.toml") == Model.from_toml(reference / "lockdown.toml")


def test_census_groups_keep_their_shares():
    people = InitialSusceptible(counts={"0-19": 3, "20-59": 6, "60+": 1})
    f = Equations(dataclasses.replace(PLAIN, initial_susceptible=people)).initial_susceptible
    shares = [quad(f, years * 365, f.joints[f.joints < years * 365]) for years in (20, 60, 101)]
    assert shares == pytest.approx([0.3, 0.9, 1], abs=1e-3)
    assert f(0.0) == 0


def test_unvaccinated_share_against_closed_forms():
    def model(uptake, **more):
        return dataclasses.replace(PLAIN, vaccination=Vaccination(uptake, 0.9), **more)

    t = np.linspace(0, 30, 41)
    late = Unvaccinated(model(lambda t, s: 0.02 * (t >= 12)), 30, 1e-8)
    assert 1 - late.vaccinated(t) == pytest.approx(np.exp(-0.02 * np.maximum(t - 12, 0)), abs=1e-12)
    ageing = model(lambda t, s: 1e-6 * s, initial_susceptible=lambda s: 1.0 * (s < 20_000))
    exact = np.exp(-5e-7 * t[1:] ** 2) * -np.expm1(-0.02 * t[1:]) / (0.02 * t[1:])
    assert 1 - Unvaccinated(ageing, 30, 1e-8).vaccinated(t[1:]) == pytest.approx(exact, abs=1e-9)
    rough = Unvaccinated(model(lambda t, s: 0.02 * (t >= 12.3)), 30, 1e-8)
    assert rough.error > abs(1 - rough.vaccinated(30) - np.exp(-0.02 * 17.7)) > 0
    with pytest.raises(InputError, match="needs initial_susceptible"):
        Unvaccinated(model(lambda t, s: 1e-6 * s), 30, 1e-6)
    with pytest.raises(InputError, match=r"uptake\(.*must be a finite number of 0 or more"):
        Unvaccinated(model(lambda t, s: 0.01 - 0.001 * t), 30, 1e-6)

"""Each kind's noise against SciPy, and its stage against its twin and finite differences."""

import numpy as np
import pytest
from scipy import special, stats

from pdedsa import LogNormal, Normal, Uniform
from pdedsa.lanes.graph import computed, stages
from pdedsa.model.parameters import Parameters
from pdedsa.model.priors import SHARE, number_or_prior
from pdedsa.observation.measured import Census, Concentration, Positives, Proportion
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.observation.shares import Drift, UncertainShare

USED = np.array([True, True, False, True, True, True, True])
VARIANCES, TESTED = np.linspace(0.01, 0.2, 7), np.array([5, 40, 0, 900, 20_000, 12, 300.0])
SHARES = np.array([0, 0.25, 0.01, 0.002, 1, 0.1])


def case(kind, outlying=0.0):
    """A noise, its used rows, and means that are near some of them and far from others."""
    shared = {"prior": LogNormal(1, 0.2), "used": USED, "outlying": outlying}
    if kind == "positives":
        return Positives(tested=TESTED, **shared), SHARES, np.array([2, 3, 0.2, 0.01, 4, 1]) / 20
    shared["variances"] = VARIANCES
    if kind == "proportion":
        noise = Proportion(limits=np.full(7, 5e-4), **shared)
        return noise, SHARES, np.array([0.02, 3, 0.2, 0.01, 4, 1]) / 20
    values, means = np.array([0, 0, 0, 7, 300, 41.0]), np.array([0.01, 2, 900, 9, 20, 40])
    if kind == "occupancy":
        return Census(limits=np.zeros(7), carry=0.8, days=np.arange(7), **shared), values, means
    return Concentration(limits=np.full(7, 2.0), **shared), values, means


KINDS = ("concentration", "proportion", "occupancy", "positives")


def by_scipy(kind, values, means, noise):
    sds = np.sqrt(VARIANCES[USED] + noise**2)
    if kind == "positives":
        shapes = noise**-2 / (1 - means), noise**-2 / means
        return stats.betabinom.logpmf(np.rint(values * TESTED[USED]), TESTED[USED], *shapes).sum()
    if kind == "concentration":
        law = stats.lognorm(sds, scale=means)
        return np.where(values < 2, law.logcdf(2), law.logpdf(values)).sum()
    if kind == "proportion":
        law, x = stats.norm(special.logit(means), sds), values.clip(5e-4, 1 - 5e-4)
        logs = law.logpdf(special.logit(x)) - np.log(x * (1 - x))
        return np.where(values > 0, logs, law.logcdf(special.logit(x))).sum()
    gaps = np.diff(np.flatnonzero(USED))  # each error is the last one, decayed, and something new
    undo = np.eye(6) - np.diag(0.8**gaps, -1)
    mix = np.linalg.inv(undo) * sds * np.sqrt(np.append(1, 1 - 0.8 ** (2 * gaps)))
    law = stats.multivariate_normal(np.log(means + 0.5 + 0.5 / (means + 1)), mix @ mix.T)
    return law.logpdf(np.log1p(values)) - np.log1p(values).sum()


def given(noise, values, means):
    return noise.given(values, means) if isinstance(noise, Census) else means


@pytest.mark.parametrize("kind", KINDS)
def test_a_twin_is_scipys_law(kind):
    noise, values, means = case(kind)
    logs = noise.log_probability(values, given(noise, values, means), np.log(0.3))
    assert logs.sum() == pytest.approx(by_scipy(kind, values, means, 0.3), abs=2e-3)


@pytest.mark.parametrize("outlying", [0, 0.01])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stage_is_its_twin_and_has_its_gradient(kind, outlying, lane_path):
    (noise, values, usual), graph = case(kind, outlying), stages().Graph(7)
    means = graph.point[:6].exp() * usual
    means = noise.given_stages(values, means) if kind == "occupancy" else means
    constant = noise.stage(values, means, graph.point[6:])
    points = 0.5 * np.random.default_rng(1).normal(size=(11, 7)) - [0, 0, 0, 0, 0, 0, 1]
    found, _, gradients = graph.values(points)
    means = given(noise, values, usual * np.exp(points[:, :6]))
    twin = noise.log_probability(values, means, points[:, 6:]).sum(axis=1)
    assert found + constant == pytest.approx(twin, abs=1e-6)
    nudges = 1e-4 * np.eye(7)
    for point, own, gradient in zip(points, means, gradients, strict=True):
        slopes = (graph.values(point + nudges)[1] - graph.values(point - nudges)[1]) / 2e-4
        assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
        if kind != "occupancy":
            assert noise.slopes(values, own, point[6])[1] == pytest.approx(gradient[:6], abs=1e-4)


@pytest.mark.parametrize("prior", [Uniform(0.2, 0.5), Normal(0.1, 0.1), LogNormal(0.2, 0.1)])
def test_a_share_keeps_its_prior(prior, lane_path):
    law = number_or_prior("share", prior, SHARE)
    part, levels = UncertainShare.of(law), np.array([0.01, 0.2, 0.5, 0.9, 0.99])
    scores = Parameters(part.blocks()).from_scores(stats.norm.ppf(levels)[:, None])
    shares = part.named(computed(part.values, scores))["share"]
    assert shares == pytest.approx(law.ppf(levels), rel=1e-3)


def test_a_share_drifts_on_as_a_random_walk_would():
    last = np.datetime64("2024-03-01")
    drift = Drift.over(np.datetime64("2024-01-01"), last, Normal(0, 1))
    dates = last + np.array([0, 14, 56, 364], "timedelta64[D]")
    moves = np.diff(drift.matrix(dates), axis=0).cumsum(axis=0) @ np.tri(len(drift.knots))
    assert (moves**2).sum(axis=1) == pytest.approx([1, 4, 26])


@pytest.mark.parametrize("kind", ["counts", "positives"])
def test_a_vanishing_scale_gives_the_law_without_it(kind, lane_path):
    """Rounding in log Γ must make no peak there, which would hold a chain for good."""
    if kind == "counts":
        noise = NegativeBinomial(LogNormal(1, 0.2))
        values, means = np.array([0, 1, 3, 9, 40, 7.0]), np.array([0.5, 2, 2, 7, 45, 8])
        exact = stats.poisson.logpmf(values, means).sum()
    else:
        noise, values, _ = case(kind)
        means = np.array([0.1, 0.2, 0.012, 0.002, 0.9, 0.1])
        exact = stats.binom.logpmf(np.rint(values * TESTED[USED]), TESTED[USED], means).sum()
    graph, scales = stages().Graph(1), np.linspace(-40, -9, 32)[:, None]
    constant = noise.stage(values, graph.as_buffer(means), graph.point)
    assert graph.values(scales)[0] + constant == pytest.approx(exact, abs=0.01)
    twin = noise.log_probability(values, means, scales).sum(axis=1)
    assert twin == pytest.approx(exact, abs=0.01)

import numpy as np
import pytest
from scipy import stats

import pdedsa
from benchmarks import samplers
from pdedsa import LogNormal, LogUniform, Normal, Uniform, lanes
from pdedsa.model.parameters import Block, Parameters
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.samplers.base import ObservedRows
from pdedsa.samplers.emulated import emulated_chains, emulator
from pdedsa.samplers.emulated.sampling import Explorer
from pdedsa.samplers.newton import climb

TIMES = np.linspace(-1, 1, 12)


class Curve:
    """Counts that fix only the product of a and b, and that c ceases to move when it is small."""

    def __init__(self, bend=lambda c: c, c_prior=LogUniform(1e-3, 3)):  # noqa: B008
        noise, self.bend = NegativeBinomial(LogNormal(mean=0.2, sd=0.05)), bend
        priors = {"a": Uniform(0.5, 3), "b": Uniform(0, 2), "c": c_prior}
        self.parameters = Parameters([*map(Block, priors, priors.values()), *noise.blocks()])
        self.terms = [ObservedRows(noise, np.round(40 * np.exp(0.3 * TIMES)), noise.scale)]

    def expect(self, points, feedback):
        a, b, c, _ = points.T[:, :, None]
        return [20 * a * b * np.exp(self.bend(c) * TIMES)], None

    def log_factor(self, values):
        return np.where(values["a"] + values["b"] < 3.4, 0.0, -np.inf)

    def log_weight_and_means(self, values):
        points = self.parameters.pack(values)
        (means,), _ = self.expect(points, False)
        logs = self.terms[0].log_probability(means, points[:, 3:]).sum(axis=1)
        return logs + self.log_factor(values), [means]

    def log_weight(self, values):
        return self.log_weight_and_means(values)[0]


def chains_of(target, length):
    return emulated_chains(target, length, np.random.default_rng(1), int)


@pytest.mark.parametrize("margins", ["fitted", "wrong"])
def test_chains_agree_with_weighted_draws_from_the_prior(margins, monkeypatch):
    if margins == "wrong":  # only the weights can then make it right
        fit = emulator.Emulator.fit

        def tilted(*given):
            found = fit(*given)
            found.margins[:3, -2] += 1
            return found

        monkeypatch.setattr(emulator.Emulator, "fit", tilted)
    target, levels = Curve(), [0.05, 0.25, 0.5, 0.75, 0.95]
    scores = stats.norm.ppf(stats.qmc.Sobol(4, seed=2).random(2**19))
    weights = np.exp(target.log_weight(target.parameters.from_scores(scores)))
    drawn = next(chains_of(target, 1000)).reshape(-1, 4)
    for ours, theirs in zip(drawn.T, scores.T, strict=True):
        below = [np.average(theirs < x, weights=weights) for x in np.quantile(ours, levels)]
        assert below == pytest.approx(levels, abs=0.03)


def test_a_second_peak_is_left_to_tempering():
    two_peaks = Curve(lambda c: 3 * (c**2 - 1), Normal(0, 1))
    assert next(chains_of(two_peaks, 100), None) is None


@pytest.mark.kernel
@pytest.mark.parametrize("path", lanes.available(emulator.KERNEL))
def test_the_kernel_has_the_stated_density_and_its_gradient(path, monkeypatch):
    monkeypatch.setenv(lanes.VARIABLE, path)
    target, rng = Curve(), np.random.default_rng(1)
    explorer = Explorer(target, climb(target, np.zeros((1, 4)), 30), rng, int)
    e = explorer.emulator()
    points, logs, accepted = e.walk(explorer.starts, np.full(40, 0.004), np.full(40, 500), rng)
    assert accepted > 0.98  # energy is conserved only by the true gradient

    x = (points.reshape(-1, 4) - e.middle) / e.half
    z = e.weights @ e.basis.at(np.linalg.solve(e.root, (x - e.centre).T).T)
    right = -0.5 * np.exp(e.rates[0] * x[:, 3]) * (z**2).sum(axis=0)
    for own, margin, (low, high, wall, spring) in zip(x.T, e.margins, e.fences, strict=True):
        known = own.clip(-1, 1)
        right += np.polyval(margin, known) + np.polyval(np.polyder(margin), known) * (own - known)
        right -= 0.5 * (spring * (own - known) ** 2 + wall * (own - own.clip(low, high)) ** 2)
    assert (np.abs(x) > 1).any()
    assert logs.ravel() == pytest.approx(right, abs=5e-3)


def test_a_model_with_knots_converges_and_reaches_the_flat_tail_of_rho():
    fit = pdedsa.fit(*samplers.knotted(5), seed=1)
    assert fit.diagnostics["converged"]
    assert fit.solves < 50_000
    # So few seeds deplete nobody, and the population makes up for them: the prior is left.
    few = np.log10(fit.draws["rho"][fit.draws["rho"] < 1e-4])
    assert len(few) > 200
    assert stats.kstest(few, stats.uniform(-5, 1).cdf).statistic < 0.15

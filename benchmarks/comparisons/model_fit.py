"""A Model with eight knots, a delay, weekdays and doses, fitted to 120 synthetic days by mcmc."""

from benchmarks.release import Comparison

SETUP = """
import numpy as np
def knotted(R0, rho, values, efficacy):
    return pdedsa.Model(
        generation=pdedsa.Gamma(4, 1.3), R0=R0, rho=rho, start_date='2020-10-05',
        transmission=pdedsa.Transmission(list(range(25, 145, 16)), values),
        vaccination=pdedsa.Vaccination(0.003, efficacy, ramp_days=14, mode='paper'),
    )
truth = knotted(1.25, 1e-3, [1, 1.05, 0.85, 0.9, 1.1, 0.95, 1.05, 1.3], 0.05)
model = knotted(
    pdedsa.Uniform(0.8, 3), pdedsa.LogUniform(1e-5, 0.05), [pdedsa.Uniform(0.3, 2)] * 8,
    pdedsa.Uniform(0, 0.2),
)
daily = 3e6 * np.diff(pdedsa.solve(truth, 148).infections)
means = np.convolve(daily, np.array([0, 1, 3, 5, 6, 5, 4, 3, 2, 1]) / 30)[28:148]
means *= np.resize([1.2, 1.15, 1.1, 1.05, 1, 0.8, 0.7], 120)
counts = np.random.default_rng(1).negative_binomial(100, 100 / (100 + means))
"""
FIT = "fit = pdedsa.fit(counts, model, delay=(4.7, 2), seed=1, start_date='2020-11-02')"


def rows(quick):
    return [] if quick else [Comparison("Model with eight knots, mcmc", FIT, SETUP)]

"""A series borrows from the pool only as far as its own past has followed it."""

from pathlib import Path

import numpy as np
import pytest

import pdedsa
from pdedsa.inference.panels.following import followed

FAULTS = Path(__file__).with_name("faults")


def fitted(name, generation, delay):
    panel = pdedsa.read_cases(FAULTS / f"{name}.csv", by_columns=True)
    options = {"generation": generation, "delay": delay, "seed": 1, "workers": 1}
    return pdedsa.fit(panel, **options), lambda place: pdedsa.fit(panel[place], **options)


def test_one_surging_disease_lifts_no_other():
    fits, alone = fitted("unrelated_diseases", (10, 4), (8, 3))
    assert fits["disease_0"].now == alone("disease_0").now
    assert not any("borrows" in said for fit in fits.values() for said in fit.assumptions)
    assert fits["surging"].now.chance_rising > 0.99


def test_small_places_that_grow_while_the_pool_falls_keep_their_own_r():
    fits, _ = fitted("against_the_pool", (5.2, 1.7), (9, 4))
    assert np.mean([fits[x].now.R.median for x in ("S0", "S1")]) == pytest.approx(1.17, abs=0.08)


@pytest.mark.parametrize("seed", range(8))
def test_steady_series_have_not_followed_a_surge_of_any_length(seed):
    rng = np.random.default_rng(seed)
    means = np.repeat(rng.uniform(1, 12, (rng.integers(5, 10), 1)), 30, axis=1)
    weeks, surging = rng.integers(2, 9), 1 + seed % 2
    means[:surging, -weeks:] *= np.geomspace(3, 100, weeks)
    assert followed(rng.poisson(means).astype(float))[surging:].max() < 0.15


@pytest.mark.parametrize("seed", range(8))
def test_small_places_have_followed_a_shared_wave_but_not_one_that_moves_against_it(seed):
    rng = np.random.default_rng(seed)
    wave = 1.5 * np.sin(2 * np.pi * (np.arange(20) / rng.uniform(12, 25) + rng.random()))
    logs = np.log(np.geomspace(5, 2000, 8))[:, None] + np.vstack([-wave, *[wave] * 7])
    counts = rng.poisson(np.exp(logs) * rng.gamma(100, 0.01, logs.shape)).astype(float)
    counts[rng.random(counts.shape) < 0.05] = np.nan
    found = followed(counts)
    assert found[0] < 0.05 and found[1:].min() > 0.8


@pytest.mark.parametrize(
    "counts",
    [np.zeros((4, 9)), np.full((3, 9), np.nan), np.ones((4, 2)), np.ones((4, 0)), [[3.0] * 9]],
)
def test_without_any_evidence_nothing_has_followed(counts):
    assert not followed(np.array(counts)).any()

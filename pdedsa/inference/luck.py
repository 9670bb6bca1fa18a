"""Intervals that allow for the luck of one outbreak, which a Model's equations leave out.

Outbreaks are simulated from the estimate and fitted again. Where their estimates scatter more than
independent data would, the draws are spread by the difference.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.individuals.outbreak import Outbreak
from pdedsa.individuals.simulation import simulator_of
from pdedsa.model import Model
from pdedsa.model.batch import bound

STREAM = 7  # of the seed
PEOPLE, SEEDS = 5000, 10  # a larger outbreak is scaled down, as far as leaves so many of each
MOST_PEOPLE = 4_000_000  # in all runs
FEWEST_RUNS, FEWEST_DRAWS = 24, 30
TAKES_OFF = 0.25  # a run is like the data if it has this share of the expected infections
TRIES = 5  # for each run
NARROWEST = 0.4  # the least share of its variance that a direction keeps
REDRAWS = 30
# Luck is not worth measuring with so many infected at day 0, if it is this share of a low row's
# variance or less; or for records, if this share of people are listed.
MANY_SEEDS, SLIGHT = 100, 0.05

IGNORED = (
    "The intervals do not allow for chance in who infected whom, as {}. If the outbreak grew from "
    "a few people, they are too narrow, above all for rho."
)
UNSIMULATED = IGNORED.format("outbreaks like this one could not be simulated in reasonable time")
FEW_DRAWS = IGNORED.format("there are too few draws to spread")
NO_SEED = IGNORED.format("rho is less than one person")


class Twins(NamedTuple):
    """Outbreaks among so many `people`, which is the share `scale` of the real population."""

    model: Model
    people: int
    scale: float
    runs: int

    @classmethod
    def of(cls, model: Model, population: float, runs: int) -> "Twins | None":
        rho = float(bound(model).rho)
        people = math.ceil(min(population, max(PEOPLE, SEEDS / max(rho, 1e-300))))
        if rho * people >= 0.5:  # whole people are infected at day 0
            nearest = round(round(rho * people + 1e-9) / rho)
            people = nearest if people < population else people
        runs = min(runs, MOST_PEOPLE // max(people, 1))
        return cls(model, people, people / population, runs) if runs >= FEWEST_RUNS else None

    @property
    def rho(self) -> float:
        """That of the runs."""
        return max(1, math.floor(float(bound(self.model).rho) * self.people + 0.5)) / self.people

    def is_slight(self, share: float, population: float) -> bool:
        """Whether luck, with that `share` in the data, can be left out."""
        return share < SLIGHT and self.rho * population >= MANY_SEEDS

    def outbreaks(self, days: int, attack: float, rng: np.random.Generator) -> Iterator[Outbreak]:
        """Those that take off. `attack` is the share that the equations infect by the end."""
        simulator, seed = simulator_of(self.model, days, self.people), int(rng.integers(2**62))
        left = self.runs
        for run in range(TRIES * self.runs):
            outbreak = simulator.run(seed, run)
            if np.count_nonzero(outbreak.infected >= 0) >= TAKES_OFF * attack * self.people:
                yield outbreak
                if not (left := left - 1):
                    return


def most_central(points: Floats) -> Floats:
    """The draw that is nearest to their mean, in sds."""
    distances = (((points - points.mean(axis=0)) / points.std(axis=0)) ** 2).sum(axis=1)
    central: Floats = points[np.argmin(distances)]
    return central


def spread(
    points: Floats,
    errors: Floats,
    assumed: Floats,
    allows: Callable[[Floats], Bools],
    rng: np.random.Generator,
    narrows: bool = False,
) -> Floats:
    """The draws `points`, less the bias of the simulated `errors`, and with their scatter.

    `assumed` is the covariance that independent data would give the errors. Noise is added, and the
    draws are not stretched, as that would magnify the bends of a ridge too.
    """
    covariance = np.atleast_2d(np.cov(points.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-30))
    whiten = np.linalg.inv(root)
    excess, axes = np.linalg.eigh(whiten @ (np.cov(errors.T) - assumed) @ whiten.T)
    kept = np.sqrt(np.clip(1 + excess, NARROWEST if narrows else 1, 1))
    centre, back = points.mean(axis=0), (root @ axes).T
    moved = centre + ((points - centre) @ whiten.T @ axes * kept) @ back
    bias = errors.mean(axis=0)
    bias *= 1 - np.minimum(errors.var(axis=0) / len(errors) / (bias**2 + 1e-300), 1)
    result, rows = points.copy(), np.arange(len(points))
    for _ in range(REDRAWS):
        noise = rng.standard_normal((len(rows), len(excess))) * np.sqrt(np.maximum(excess, 0))
        tried = moved[rows] - bias + noise @ back
        inside = allows(tried)
        result[rows[inside]] = tried[inside]
        if not len(rows := rows[~inside]):
            break
    return result


def sentence(runs: int, before: Floats, after: Floats) -> str:
    """`before` and `after` are the draws, a column for each parameter."""
    ratios = after.std(axis=0) / before.std(axis=0)
    low, high = f"{ratios.min():.1f}", f"{ratios.max():.1f}"
    return (
        "The parameters' intervals allow for chance in who infected whom, as measured by fitting "
        f"{runs} simulated outbreaks like this one. That made them "
        f"{low if low == high else f'{low} to {high}'} times as wide. The curves follow this "
        "outbreak's own course, and were not widened."
    )

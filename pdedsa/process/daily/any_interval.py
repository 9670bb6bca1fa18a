"""R for a disease that was not named: the same infections, read with any of the presets' intervals.

Counts show how infections grow, and say nothing of the generation interval. So the fit is made with
one working interval w, and each draw is then given an interval v of its own from the whole range.
With Λ the infections so far, weighted by an interval, the expected infections are R_w Λ_w either
way. Hence R_v = R_w Λ_w / Λ_v, which also holds where growth is not steady.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.lanes.graph import Inputs
from pdedsa.model import Gamma
from pdedsa.model.delays import KEPT_MASS, longest_lag
from pdedsa.model.diseases import DISEASES
from pdedsa.model.parameters import Values
from pdedsa.model.varying import Varying
from pdedsa.model.weight_table import generation_weights
from pdedsa.process.base import Trajectory
from pdedsa.process.daily.growth import STRETCH, WORKING_RT, growth_rates
from pdedsa.process.saveable import Saved

if TYPE_CHECKING:
    from pdedsa.process.daily import Daily

CHOICE = "interval_choice"  # in a state: the row of `weights` that each draw has
INTERVALS = 48  # evenly spaced in the log of their mean
MARGIN = 1.25  # on either end, so that the presets' own ends lie inside a 95% interval
VARIATIONS = (0.5, 0.35, 0.2)  # the sd over the mean, which they take in turn
LARGEST_SD = 10.0  # days, about that of the widest preset
LARGEST_R = 20.0  # beyond that of measles. Fast growth with a long interval would give thousands
_GOLDEN = (5**0.5 - 1) / 2  # its multiples cover the range evenly, however the draws are thinned
NOBODY = 1e-280  # infections; keeps a ratio of two zeros at 1


@dataclass(frozen=True)
class AnyInterval(Saved):
    """Gamma intervals whose means cover `shortest` to `longest` days."""

    shortest: float
    longest: float

    @classmethod
    def of(cls, model: Varying) -> "AnyInterval | None":
        """The range of the presets, unless the model states its interval."""
        means = [disease.interval.mean for disease in DISEASES.values()]
        return cls(min(means), max(means)) if model.generation is None else None

    def weights(self, latent: Floats) -> Floats:
        """From 0 days, after a latent period of those weights. The shape is (INTERVALS, lags)."""
        return np.array([np.convolve(x, latent) for x in _weights(self.shortest, self.longest)])

    @staticmethod
    def choices(draws: int) -> Floats:
        return np.floor(INTERVALS * ((np.arange(draws) * _GOLDEN + 0.5) % 1))


@functools.cache
def _weights(shortest: float, longest: float) -> Floats:
    edges = np.geomspace(shortest / MARGIN, longest * MARGIN, INTERVALS + 1)
    means = np.sqrt(edges[1:] * edges[:-1])
    sds = np.minimum(np.resize(VARIATIONS, INTERVALS) * means, LARGEST_SD)
    intervals = [Gamma(mean=mean, sd=sd) for mean, sd in zip(means, sds, strict=True)]
    lags = longest_lag(Gamma(mean=means[-1], sd=sds.max()), KEPT_MASS, "The generation interval")
    return np.array([generation_weights(interval, lags) for interval in intervals])


class OwnIntervals:
    """The `weights` of the interval that each draw was dealt, beside the `working` ones.

    `stretch` is the mean of each draw's own interval over the working one's.
    """

    def __init__(self, process: "Daily", state: Values) -> None:
        self.process, self.state, self.working = process, state, state["generation"]
        self.weights = process.possible_intervals[state[CHOICE].astype(np.intp)]
        self.stretch = self.weights @ np.arange(self.weights.shape[1]) / process.mean_interval

    def pressure_ratio(self, run: Trajectory) -> Floats:
        """Λ_w / Λ_v, shape (draws, days), in a run from the first day. Growth was steady before."""
        infections = run.infections.sum(axis=1)
        earlier = infections[:, :1] * self._steady_past(run.reproduction[:, 0, 0])[:, :0:-1]
        imported = self.process.imported(infections.shape[1], self.weights.shape[1] - 1)
        infectors = np.hstack([earlier, infections]) + imported + NOBODY
        values = Inputs({"infectors": infectors, "working": self.working, "own": self.weights})
        pressures = (values["infectors"].convolve(values[x]) for x in ("working", "own"))
        above, below = values.run(*pressures)
        return above[:, -below.shape[1] :] / below

    def steady_r(self, working_r: Floats) -> Floats:
        """R by each draw's own interval, where growth is steady."""
        return plausible(1 / np.sum(self.weights * self._steady_past(working_r), axis=1), working_r)

    def stretched(self) -> Values:
        """The state, with the sizes of the effects on log R as by each draw's own interval."""
        terms = (term for term in self.process.terms if term is not self.process.takeover)
        sizes = self.state.keys() & {block.name for term in terms for block in term.blocks()}
        return self.state | {name: (self.state[name].T * self.stretch).T for name in sizes}

    def _steady_past(self, working_r: Floats) -> Floats:
        """The infections at each lag, over today's."""
        growth = growth_rates(working_r[:, None], self.working)
        return np.exp(-growth * np.arange(self.weights.shape[1]))


def plausible(own_r: Floats, working_r: Floats) -> Floats:
    """R by each draw's own interval, with LARGEST_R for any that is larger."""
    return np.minimum(own_r, np.maximum(working_r, LARGEST_R))


def moved(curves: Values, shift: Floats) -> Values:
    """A process's curves with `shift` added to log R, as by its working interval."""
    factors = np.exp(shift * curves.get(STRETCH, 1))
    found = curves | {k: x * factors for k, x in curves.items() if k.partition(".")[0] == "rt"}
    if WORKING_RT in curves:
        found[WORKING_RT] = curves[WORKING_RT] * np.exp(shift)
        found["rt"] = plausible(found["rt"], found[WORKING_RT])
    return found

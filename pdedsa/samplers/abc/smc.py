"""ABC-SMC: a sequence of weighted samples of the prior within a shrinking distance of the cases."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.files import PathLike
from pdedsa.limits import require_memory, whole_number
from pdedsa.model.batch import meets_constraints
from pdedsa.model.priors import POSITIVE, number
from pdedsa.model.quantiles import quantiles
from pdedsa.model.sampling import sampler
from pdedsa.parallel import generator, run_blocks
from pdedsa.samplers.abc.proposal import Proposal
from pdedsa.samplers.abc.survivors import Survivors, Tally, joined, picked
from pdedsa.samplers.base import Sample

if TYPE_CHECKING:
    from pdedsa.inference.distances import Scorer

SURVIVING = 0.25  # the share of a generation that lies within the next threshold
SOLVES_A_DRAW = 1000  # the default budget
FEWEST_DRAWS = 50


class _Generation(NamedTuple):
    scorer: Scorer
    proposal: Proposal | None  # None for the prior
    threshold: float
    seed: int
    number: int
    block: int


@dataclass(frozen=True)
class SMC:
    """`draws` weighted draws within `threshold`. See `pdedsa.fit` for the options."""

    draws: int = 2000
    threshold: float | None = None
    max_solves: int | None = None
    workers: int | None = None
    executor: Any = None
    checkpoint: PathLike | None = None
    resume: bool = False

    method: ClassVar[str] = "smc"
    needs: ClassVar[str] = "distance"

    def sample(self, scorer: Scorer, seed: int) -> Sample:
        draws, threshold = whole_number("draws", self.draws, FEWEST_DRAWS), self.threshold
        budget = SOLVES_A_DRAW * draws if self.max_solves is None else self.max_solves
        budget = whole_number("max_solves", budget, 2 * draws)
        threshold = None if threshold is None else number("threshold", threshold, POSITIVE)
        require_memory(200 * draws * (len(scorer.model.priors) + 4), f"{draws:,} draws")
        asked = "smc", draws, threshold, budget
        saved = scorer.checkpoint(self.checkpoint, self.resume, seed, *asked)
        running = {"workers": self.workers, "executor": self.executor, "checkpoint": saved}
        sample = _shrink(_Generations(scorer, draws, budget, running), threshold, seed)
        if saved is not None:
            saved.clear()
        return sample


def _shrink(search: _Generations, threshold: float | None, seed: int) -> Sample:
    scorer, draws, budget, model = search.scorer, search.draws, search.budget, search.scorer.model
    block = min(scorer.block, draws // 4) if scorer.flow is None else 8
    kept = search.fill(_Generation(scorer, None, math.inf, seed, 0, block))
    if kept is None:
        raise search.tally.nothing_solved()
    weights, thresholds, warnings = np.full(draws, 1 / draws), [math.inf], []
    while True:
        goal = threshold or _noise_level(scorer, kept)
        following = max(float(quantiles(kept["distance"], SURVIVING, weights)), goal)
        if following >= thresholds[-1] * (1 if threshold else 1 - scorer.rtol):
            break
        # The proposal follows the draws that are already inside, while there are enough of them.
        fewest = np.sort(kept["distance"])[min(draws // 2, 20 * len(model.priors))]
        inside = kept["distance"] <= max(following, fewest)
        rng = generator(seed, len(thresholds))
        proposal = Proposal(kept["point"][inside], weights[inside], rng)
        found = search.fill(_Generation(scorer, proposal, following, seed, len(thresholds), block))
        if found is None:
            break
        kept, weights = found, proposal.weights(found["point"])
        thresholds.append(following)

    reached = min(thresholds[-1], float(kept["distance"].max()))
    if reached > goal * (1 if threshold else 1 + 2 * scorer.rtol):
        warnings.append(
            f"ABC-SMC stopped at a distance of {reached:.6g}, short of {goal:.6g}, after "
            f"{search.solves:,} solves. Its intervals are wider than they would be there."
        )
    order = np.argsort(kept["distance"], kind="stable")
    reason = "as was asked" if threshold else "which is as near as the noise in the cases allows"
    return scorer.sample(
        picked(kept, order),
        weights[order],
        search.tally,
        search.solves,
        settings={"draws": draws, "threshold": threshold, "max_solves": budget},
        diagnostics={
            "threshold": reached,
            "thresholds": thresholds[1:],
            "effective_draws": 1 / float(weights @ weights),
        },
        warnings=warnings,
        assumptions=(
            f"The aim was the draws from the priors whose curves come within {goal:.6g} of the "
            f"cases, {reason}. The intervals are the spread of those.",
        ),
    )


class _Generations:
    """Fills one generation after another, within one budget."""

    def __init__(self, scorer: Scorer, draws: int, budget: int, running: dict[str, Any]) -> None:
        self.scorer, self.draws, self.budget, self.running = scorer, draws, budget, running
        self.solves, self.tally = 0, Tally()

    def fill(self, generation: _Generation) -> Survivors | None:
        """The first `draws` proposals to be accepted, or None if the budget ends before that."""
        parts, accepted, done, size = [], 0, 0, generation.block
        while accepted < self.draws:
            # As many blocks as should be enough. Every block that is begun is used, in its order.
            rate = (accepted + 1) / (done * size + 1)
            count = min(math.ceil((self.draws - accepted) / rate / size), 4 * done or self.draws)
            count = min(count, (self.budget - self.solves) // size)
            if (
                count < 1
                or done * size > 100 * self.budget
                or (self.tally.counts["unsolved"] == self.solves > 0)
            ):
                return None
            label, seconds = f"Generation {generation.number + 1}", self.scorer.seconds * size
            blocks = range(done, done + count)
            for found in run_blocks(
                _block, generation, blocks, label=label, seconds=seconds, **self.running
            ):
                self.solves += int(found.pop("solves")[0])
                if "row" in found:
                    parts.append(self.tally.take(found))
                    accepted += len(found["row"])
            done += count
        return picked(joined(parts), slice(self.draws))


def _block(generation: _Generation, block: int) -> Survivors:
    scorer, priors = generation.scorer, generation.scorer.model.priors
    rng = generator(generation.seed, generation.number, block)
    if generation.proposal is None:
        batch = sampler(scorer.model).draw(generation.block, rng)
        points = np.column_stack([priors[name].cdf(x) for name, x in batch.values.items()])
    else:
        points = generation.proposal.draw(generation.block, rng)
        points = points[((points > 0) & (points < 1)).all(axis=1)]
        values = {
            name: prior.ppf(q) for (name, prior), q in zip(priors.items(), points.T, strict=True)
        }
        allowed = meets_constraints(scorer.model, values, len(points))
        points, batch = points[allowed], scorer.batch(np.column_stack([*values.values()])[allowed])
    found = scorer.score(batch, generation.threshold) if len(batch) else {}
    if found:
        found["point"] = points[found["row"]]
    return found | {"solves": np.array([len(batch)])}


def _noise_level(scorer: Scorer, kept: Survivors) -> float:
    """The distance at which to stop when none is given.

    The model has no noise of its own, so a threshold that fell for ever would close on one curve.
    For least squares with p parameters and n independent errors, the draws within
    best × √(1 + (p + 2) / (n - p)) have the covariance of the likelihood's posterior. Errors that
    run together count as fewer. The solver's own error sets a floor.
    """
    best: Any = picked(kept, [np.argmin(kept["distance"])])
    curve: Floats = scorer.expected(scorer.columns(best))[0][:, scorer.known]
    errors = (scorer.observed - curve[0]) / np.sqrt(np.abs(curve[0]) + 1)
    together = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.95)
    p = len(scorer.model.priors) + (scorer.process.size is None)
    # Noise that grows with the counts leaves the distance to the few days about the peak.
    n = len(errors) * (1 - together) / (1 + together) * _evenness(scorer, curve)
    floor = float(scorer.distance(curve * (1 + 10 * scorer.rtol), curve[0])[0])
    if best["distance"][0] < 0:
        raise InputError("A distance that can be negative needs a threshold.")
    return max(float(best["distance"][0]) * math.sqrt(1 + (p + 2) / max(n - p, 2)), floor)


def _evenness(scorer: Scorer, curve: Floats) -> float:
    """The share of the rows that the distance in effect rests on, from their squared errors."""
    squares = (scorer.observed - curve[0]) ** 2
    if scorer.distance_name in ("sqrt", "log"):
        return 1.0
    return min(3 * squares.mean() ** 2 / ((squares**2).mean() + 1e-300), 1.0)

"""ABC-SMC: a sequence of weighted samples of the prior within a shrinking distance of the cases."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.limits import require_memory, whole_number
from pdedsa.model.batch import meets_constraints
from pdedsa.model.priors import POSITIVE, number
from pdedsa.model.quantiles import quantiles
from pdedsa.model.sampling import sampler
from pdedsa.parallel import generator
from pdedsa.samplers.abc.survivors import ByDistance, RunBlocks, Survivors, Tally, joined, picked
from pdedsa.samplers.base import Sample, systematic

if TYPE_CHECKING:
    from pdedsa.inference.distances import Scorer

SURVIVING = 0.25  # the share of a generation that lies within the next threshold
SOLVES_A_DRAW = 1000  # the default budget
FEWEST_DRAWS = 50
CENTRES = 300
NEIGHBOURS = 12  # for each parameter; they give a centre its own covariance, to follow a ridge
LOCAL_SPREAD, WIDE_SPREAD = 1.0, 2.0  # times those covariances, and times that of all the draws
WIDE_SHARE = 0.2  # of proposals; it keeps any one weight from growing large


class Proposal:
    """A Gaussian mixture about the last generation's draws.

    It lives in the unit cube of the priors' quantiles, where the prior is flat, so a draw's
    importance weight is one over the mixture's density.
    """

    def __init__(self, points: Floats, weights: Floats, rng: np.random.Generator) -> None:
        size = points.shape[1]
        ridge = 1e-14 * np.eye(size)
        whole = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True)) + ridge
        centres = points[systematic(weights, CENTRES, rng)]
        whiten = np.linalg.inv(np.linalg.cholesky(whole))
        a, b = centres @ whiten.T, points[:20_000] @ whiten.T
        apart = (b * b).sum(axis=1) - 2 * a @ b.T
        near = min(max(NEIGHBOURS * size, len(b) // 10), len(b))
        offsets = points[np.argpartition(apart, near - 1, axis=1)[:, :near]] - centres[:, None]
        local = offsets.transpose(0, 2, 1) @ offsets / near + 1e-4 * whole
        wide = np.broadcast_to(WIDE_SPREAD * whole, (CENTRES // 3, size, size))
        self.centres = np.concatenate([centres, centres[::3]])
        self.factors = np.linalg.cholesky(np.concatenate([LOCAL_SPREAD * local, wide]))
        shares = [(1 - WIDE_SHARE) / CENTRES, WIDE_SHARE / len(wide)]
        self.shares = np.repeat(shares, [CENTRES, len(wide)])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points, some of which lie outside the cube."""
        parts = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        return self.centres[parts] + np.einsum("nij,nj->ni", self.factors[parts], steps)

    def weights(self, points: Floats) -> Floats:
        """Importance weights against the flat prior. They sum to 1."""
        inverses = np.linalg.inv(self.factors)
        heights = np.log(self.shares) + np.log(np.einsum("kii->ki", inverses)).sum(axis=1)
        density = np.zeros(len(points))
        heights -= heights.max()
        for centre, inverse, height in zip(self.centres, inverses, heights, strict=True):
            z = (points - centre) @ inverse.T
            density += np.exp(height - 0.5 * np.einsum("ij,ij->i", z, z))
        return 1 / density / (1 / density).sum()


class _Generation(NamedTuple):
    scorer: Scorer
    proposal: Proposal | None  # None for the prior
    threshold: float
    seed: int
    number: int
    block: int


@dataclass(frozen=True)
class SMC(ByDistance):
    """`draws` weighted draws within `threshold`."""

    draws: int = 2000
    threshold: float | None = None
    max_solves: int | None = None

    method: ClassVar[str] = "smc"

    def sample(self, scorer: Scorer, seed: int) -> Sample:
        draws, threshold = whole_number("draws", self.draws, FEWEST_DRAWS), self.threshold
        budget = SOLVES_A_DRAW * draws if self.max_solves is None else self.max_solves
        budget = whole_number("max_solves", budget, 2 * draws)
        threshold = None if threshold is None else number("threshold", threshold, POSITIVE)
        require_memory(200 * draws * (len(scorer.model.priors) + 4), f"{draws:,} draws")
        with self.running(scorer, seed, "smc", draws, threshold, budget) as run:
            return _shrink(_Generations(scorer, draws, budget, run), threshold, seed)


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

    def __init__(self, scorer: Scorer, draws: int, budget: int, run: RunBlocks) -> None:
        self.scorer, self.draws, self.budget, self.run = scorer, draws, budget, run
        self.solves, self.tally = 0, Tally()

    def fill(self, generation: _Generation) -> Survivors | None:
        """The first `draws` proposals to be accepted, or None if the budget ends before that."""
        parts, accepted, done, size = [], 0, 0, generation.block
        while accepted < self.draws:
            # As many blocks as should be enough. Every block that is begun is used, in its order.
            rate = (accepted + 1) / (done * size + 1)
            count = min(math.ceil((self.draws - accepted) / rate / size), 4 * done or self.draws)
            count = min(count, (self.budget - self.solves) // size)
            all_failed = self.tally.counts["unsolved"] == self.solves > 0
            if count < 1 or done * size > 100 * self.budget or all_failed:
                return None
            label, seconds = f"Generation {generation.number + 1}", self.scorer.seconds * size
            blocks = range(done, done + count)
            for found in self.run(_block, generation, blocks, label=label, seconds=seconds):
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
        values = {name: priors[name].ppf(q) for name, q in zip(priors, points.T, strict=True)}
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
    n = len(errors) * (1 - together) / (1 + together)
    if scorer.distance_name not in ("sqrt", "log"):
        # Noise that grows with the counts leaves the distance to the few days about the peak.
        squares = (scorer.observed - curve[0]) ** 2
        n *= min(3 * squares.mean() ** 2 / ((squares**2).mean() + 1e-300), 1.0)
    floor = float(scorer.distance(curve * (1 + 10 * scorer.rtol), curve[0])[0])
    if best["distance"][0] < 0:
        raise InputError("A distance that can be negative needs a threshold.")
    return max(float(best["distance"][0]) * math.sqrt(1 + (p + 2) / max(n - p, 2)), floor)

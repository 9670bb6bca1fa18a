"""Rejection ABC: draw from the priors, solve, and keep the share that comes nearest.

The final cut is known only at the end. So pilots of growing length each give a
threshold that almost surely lies above it, and the solver gives up on draws that are clearly
beyond that. If it did not lie above, the run is repeated without one. A block's result depends on
its seed and that threshold alone, and only its survivors travel.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from pdedsa.limits import require_memory, whole_number
from pdedsa.model.priors import Domain, number
from pdedsa.model.sampling import PriorSampler, sampler
from pdedsa.parallel import generator
from pdedsa.samplers.abc.survivors import ByDistance, RunBlocks, Survivors, Tally, joined, picked
from pdedsa.samplers.base import Sample

if TYPE_CHECKING:
    from pdedsa.inference.distances import Scorer

PILOTS = (256, 4096, 36864)  # draws
SAFETY = 3.2  # standard errors by which a pilot's threshold exceeds its estimate of the cut
FLOW_TASK = 8  # draws; the flow solver takes a block in pieces
_KEEP = Domain("a share above 0, up to 1", 0.0, 1.0, includes_low=False)

log = logging.getLogger(__name__)


class _Stage(NamedTuple):
    """The draws numbered from `start` up to `end`, in blocks that each have their own stream."""

    scorer: Scorer
    sampler: PriorSampler
    seed: int
    start: int
    end: int
    piece: int  # of a block, that one task takes
    threshold: float


@dataclass(frozen=True)
class Rejection(ByDistance):
    """Keeps the share `keep` of `draws` from the priors."""

    draws: int = 5000
    keep: float = 0.1

    method: ClassVar[str] = "abc"

    def sample(self, scorer: Scorer, seed: int) -> Sample:
        draws, keep = whole_number("draws", self.draws, 1, 10**12), number("keep", self.keep, _KEEP)
        wanted = max(round(keep * draws), 1)
        require_memory(40 * wanted * (len(scorer.model.priors) + 4), f"Keeping {wanted:,} draws")
        with self.running(scorer, seed, "abc", draws, wanted) as run:
            kept, tally, threshold = _search(scorer, seed, draws, wanted, run, sieve=True)
            if threshold < math.inf and np.sum(kept["distance"] <= threshold) < wanted:
                log.info("The pilot's threshold was too tight: repeating the run without one.")
                kept, tally, _ = _search(scorer, seed, draws, wanted, run, sieve=False)
            if not (count := len(kept["row"])):
                raise tally.nothing_solved()
        kept = picked(kept, np.argsort(kept["distance"], kind="stable"))
        return scorer.sample(
            kept,
            np.full(count, 1 / count),
            tally,
            draws,
            settings={"draws": draws, "keep": keep},
            diagnostics={"threshold": float(kept["distance"][-1])},
            assumptions=(
                f"Of {draws:,} draws from the priors, the {count:,} whose curves come nearest to "
                "the cases were kept. The intervals are the spread of those, and depend on how "
                "many are kept.",
            ),
        )


def _search(
    scorer: Scorer, seed: int, draws: int, wanted: int, run: RunBlocks, *, sieve: bool
) -> tuple[Survivors, Tally, float]:
    """The best draws in order of proposal, what went wrong, and the tightest threshold used."""
    tally, held, piece = Tally(), 0, scorer.block if scorer.flow is None else FLOW_TASK
    parts: list[Survivors] = []
    threshold, start, source = math.inf, 0, sampler(scorer.model)
    for end in sorted({min(end, draws) for end in (*PILOTS, draws)}):
        if sieve and start:
            threshold = min(threshold, _above_the_cut(joined(parts), start, wanted / draws))
        stage = _Stage(scorer, source, seed, start, end, piece, threshold)
        label = "Draws" if end == draws or scorer.flow else None
        seconds = scorer.seconds * min(piece, end - start)
        for found in run(_block, stage, range(start, end, piece), label=label, seconds=seconds):
            parts.append(tally.take(found))
            held += len(found["row"])
            if end == draws and (held > 1.5 * wanted + 50_000 or len(parts) > 4096):
                parts = [_best(joined(parts), wanted)]
                held = len(parts[0]["row"])
        start = end
    found = joined(parts)
    parts.clear()
    return _best(found, wanted), tally, threshold


def _block(stage: _Stage, first: int) -> Survivors:
    size = stage.scorer.block
    block = first - (first - stage.start) % size  # the number of its first draw
    batch = stage.sampler.draw(min(size, stage.end - block), generator(stage.seed, block))
    if stage.piece < size:
        batch = batch[first - block :][: stage.piece]
    found = stage.scorer.score(batch, stage.threshold)
    found["row"] += first
    log.debug("%d of %d draws from number %d survive", len(found["row"]), len(batch), first)
    return found


def _above_the_cut(found: Survivors, tried: int, share: float) -> float:
    """A distance that more than `share` of all draws are almost surely within."""
    rank = math.ceil(share * tried + SAFETY * math.sqrt(share * (1 - share) * tried) + SAFETY)
    if rank >= len(found["distance"]):
        return math.inf
    return float(np.partition(found["distance"], rank)[rank])


def _best(found: Survivors, wanted: int) -> Survivors:
    """The nearest draws, still in order of proposal. Of equals, the earlier are kept."""
    distances = found["distance"]
    if len(distances) <= wanted:
        return found
    cut = np.partition(distances, wanted - 1)[wanted - 1]
    chosen = distances < cut
    chosen[np.flatnonzero(distances == cut)[: wanted - chosen.sum()]] = True
    return picked(found, np.flatnonzero(chosen))

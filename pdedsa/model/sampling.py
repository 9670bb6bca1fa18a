"""Draws from a model's priors that meet its constraints.

A draw is a point of the unit cube, sent through each prior's quantile function. Constraints may
reject most of the cube, so it is cut into cells, and cells that lie well outside a constraint are
never proposed. Every proposal is still tested, and the cells are of equal volume, so the draws
are those of plain rejection sampling.
"""

import functools
import math

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.limits import require_memory, whole_number
from pdedsa.model import derived
from pdedsa.model.batch import Batch, meets_constraints
from pdedsa.model.constraints import Inequality
from pdedsa.model.model import Model
from pdedsa.parallel import generator, resolve_seed

CORNERS = 30_000  # how many corners of cells the constraints are evaluated at
FEWEST_SIDES = 8  # with fewer cells along a side, ruling any out would not be safe
ROUND = 1 << 15  # the most proposals at a time
PIECE = 12_000  # of those, the most that are tested at a time, until enough have passed
PATIENCE = 200_000  # proposals after which a pass rate under LOWEST_RATE is an error
LOWEST_RATE = 1e-4
_EDGE = 2.0**-53  # keeps quantiles off 0 and 1, where a prior may be infinite


def sample(model: Model, draws: int, seed: int | None) -> Batch:
    draws = whole_number("draws", draws, 1, 10**10)
    require_memory(24 * draws * len(model.priors), f"{draws} draws")
    return sampler(model).draw(draws, generator(resolve_seed(seed)))


@functools.lru_cache(maxsize=8)
def sampler(model: Model) -> "PriorSampler":
    return PriorSampler(model)


class PriorSampler:
    def __init__(self, model: Model) -> None:
        self.model = model
        used = {
            prior
            for inequality in model._inequalities
            for name in inequality.names
            for prior in derived.depends_on(model, name)
        }
        self.constrained = [name for name in model.priors if name in used]
        self.sides, self.cells = self._open_cells()
        self.rate = 0.5  # about the share of proposals that pass, and rather less
        if not self.cells.shape[1] or not (used or meets_constraints(model, {}, 1)[0]):
            raise self._too_rare()

    def _values(self, quantiles: Floats, names: list[str]) -> dict[str, Floats]:
        priors = self.model.priors
        quantiles = np.clip(quantiles, _EDGE, 1 - _EDGE)
        return {name: priors[name].ppf(q) for name, q in zip(names, quantiles, strict=True)}

    def _open_cells(self) -> tuple[int, Floats]:
        """How many cells lie along a side, and the lowest corner of each that may hold a draw."""
        count = len(self.constrained)
        sides = min(int(CORNERS ** (1 / max(count, 1))) - 1, 128)
        if not count or sides < FEWEST_SIDES:
            return 1, np.zeros((count, 1))
        corners = np.indices((sides + 1,) * count).reshape(count, -1) / sides
        possible = np.ones((sides,) * count, dtype=bool)
        try:
            bound = self.model._bind(self._values(corners, self.constrained))
        except InputError:  # at the far ends of the priors, where no draw will fall
            return 1, np.zeros((count, 1))
        for inequality in self.model._inequalities:
            with np.errstate(all="ignore"):
                margin = inequality.margin(bound._quantity) + 0 * corners[0]
                possible &= ~_well_below_zero(margin.reshape((sides + 1,) * count))
        return sides, np.array(np.nonzero(possible), dtype=float)

    def draw(self, draws: int, rng: np.random.Generator) -> Batch:
        names, found = self.constrained, []
        passed = proposed = 0
        while names and passed < draws:
            rate = (passed + 1) / (proposed + 2) if proposed else 0.5
            size = min(math.ceil(1.05 * (draws - passed) / rate) + 16, ROUND)
            cells, first = rng.integers(self.cells.shape[1], size=size), 0
            within = rng.random((len(names), size))
            while first < size and passed < draws:
                enough = math.ceil((draws - passed) / self.rate) + 16
                piece = slice(first, first := min(first + enough, first + PIECE, size))
                points = self.cells.take(cells[piece], axis=1)
                points += within[:, piece]
                points /= self.sides
                values = self._values(points, names)
                good = np.flatnonzero(meets_constraints(self.model, values, points.shape[1]))
                found.append([column.take(good) for column in values.values()])
                passed, proposed = passed + len(good), proposed + points.shape[1]
                # It decides only how many are tested at a time, and not which are drawn.
                self.rate = max(passed - 3 * math.sqrt(passed), 1) / proposed
            if proposed >= PATIENCE and passed < LOWEST_RATE * proposed:
                raise self._too_rare()
        values = {k: np.concatenate(x)[:draws] for k, *x in zip(names, *found, strict=True)}
        free = [name for name in self.model.priors if name not in values]
        values |= self._values(rng.random((len(free), draws)), free)
        return Batch(self.model, {name: values[name] for name in self.model.priors}, draws)

    def _too_rare(self) -> InputError:
        names, size = self.constrained, 20_000
        bound = self.model._bind(self._values(generator(0).random((len(names), size)), names))

        def share(inequality: Inequality) -> str:
            return f"{inequality.text!r} holds in {np.mean(inequality.holds(bound._quantity)):.2%}"

        return InputError(
            "The priors almost never meet the constraints together. Of draws from the priors, "
            f"{'; '.join(map(share, self.model._inequalities))}. "
            "Move the priors, or loosen a constraint."
        )


def _well_below_zero(margin: Floats) -> np.ndarray:
    """The cells where a smooth margin, known at their corners, can't reach 0.

    Inside a cell it exceeds the highest corner by about an eighth of its second differences, so
    twice their sum is a wide allowance. A cell next to a value that is not finite is kept.
    """
    allowance = np.zeros_like(margin)
    for axis in range(margin.ndim):
        bend = np.abs(np.diff(margin, 2, axis=axis))
        ends = [(int(a == axis),) * 2 for a in range(margin.ndim)]
        allowance += np.pad(bend, ends, mode="edge")
    highest = margin + 2 * allowance
    for axis in range(margin.ndim):
        highest = np.moveaxis(highest, axis, 0)
        highest = np.moveaxis(np.maximum(highest[1:], highest[:-1]), 0, axis)
    return highest < 0

"""Maximum likelihood for a batch likelihood, inside the ranges and constraints of the priors."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.batch import domains
from pdedsa.model.priors import POSITIVE, SHARE
from pdedsa.notes import Note
from pdedsa.parallel import generator
from pdedsa.samplers.base import ModelLikelihood, Sample

SCOUTS = 512  # draws from the priors, of which the best start the search
MEMBERS_A_DIMENSION = 12
GENERATIONS = 600
SETTLED = 0.05  # the spread of the population's log-likelihoods at which Newton's method takes over
NEWTON_STEPS = 12
STEP = 0.2  # of finite differences, in standard errors
FARTHEST = 1e-9  # the quantile at which an open range is cut
PRESSING = 0.3  # a slope at the maximum, in standard errors, that shows a limit is holding it
VAGUE = 0.7  # a standard error, as a share of the spread of the prior
CHECKED_DRAWS = 200
# Where the likelihood is normal, 97.5% of draws are within the chi-squared limit.
MOST_OUTLIERS = 0.15


@dataclass(frozen=True)
class Maximum:
    """Its draws are from the normal approximation. The priors give only the ranges searched."""

    draws: int = 2000

    method: ClassVar[str] = "mle"
    needs: ClassVar[str] = "likelihood"

    def sample(self, target: ModelLikelihood, seed: int) -> Sample:
        """Differential evolution finds the peak, and Newton's method its place and curvature."""
        from scipy.stats import chi2

        space, rng, draws = Space(target), generator(seed, 0), self.draws
        drawn = dict(target.model.sample(SCOUTS, int(rng.integers(2**63))).values)
        drawn |= {k: x.ppf(rng.random(SCOUTS)) for k, x in space.priors.items() if k not in drawn}
        scouts = space.coordinates(drawn)
        spread = scouts.std(axis=0)
        point, converged = _evolve(space, scouts, rng)
        point, top, slope, errors = polish(space, point, spread)

        sample = _normal_draws(space, point, errors, rng, draws)
        warnings: list[str] = []
        if not converged:
            unsettled = "The search for the maximum did not settle. Narrow the priors, or use mcmc."
            warnings.append(Note(unsettled, "grave"))
        best = {name: float(x[0]) for name, x in space.values(point[None]).items()}
        widths = np.linalg.norm(errors, axis=1)
        shift = np.max(np.abs(np.median(sample, axis=0) - point) / widths)
        if np.linalg.norm(slope) > PRESSING or (draws > CHECKED_DRAWS and shift > PRESSING):
            place = ", ".join(f"{name} = {value:.4g}" for name, value in best.items())
            warnings.append(
                f"The maximum ({place}) is on or near a limit of the priors or the constraints, so "
                "the medians differ from it and the intervals are rough. Widen the limit, or use "
                "mcmc."
            )
        if vague := ", ".join(itertools.compress(space.priors, widths / spread > VAGUE)):
            warnings.append(
                f"The records say little about {vague}: the intervals are rough. Use mcmc."
            )
        fall = 2 * (top - space.inside(rng.permutation(sample)[:CHECKED_DRAWS]))
        if np.mean(fall > chi2.ppf(0.975, len(point))) > MOST_OUTLIERS:
            warnings.append(
                "The likelihood is far from normal around its maximum, so these intervals are "
                "rough. Use mcmc for exact ones."
            )
        found = {"maximum": best, "log_likelihood": top, "converged": converged}
        return Sample(space.values(sample), diagnostics=found, warnings=tuple(warnings))


class Space:
    """Coordinates in which every point is a valid model: logs, or logits for shares."""

    def __init__(self, target: ModelLikelihood) -> None:
        self._target = target
        self.priors = {name: x.prior for name, x in target.parameters.blocks.items()}
        kinds = [domains(target.model).get(name, POSITIVE) for name in self.priors]
        self._plain = np.array([domain.low < 0 for domain in kinds])
        self._share = np.array([domain == SHARE for domain in kinds])
        ends = np.array([FARTHEST, 1 - FARTHEST])
        self.limits = self.coordinates({k: prior.ppf(ends) for k, prior in self.priors.items()})

    def coordinates(self, values: Mapping[str, Floats]) -> Floats:
        x = np.column_stack([values[name] for name in self.priors])
        odds = np.where(self._share, x / np.maximum(1 - x, FARTHEST), x)
        return np.where(self._plain, x, np.log(np.maximum(odds, 1e-30)))

    def values(self, points: Floats) -> dict[str, Floats]:
        odds = np.exp(np.clip(points, -300, 300))
        x = np.where(self._plain, points, np.where(self._share, odds / (1 + odds), odds))
        return dict(zip(self.priors, x.T.copy(), strict=True))

    def allows(self, points: Floats) -> np.ndarray:
        values, model = self.values(points), self._target.model
        logs = model.log_prior({name: values.pop(name) for name in model.priors})
        return np.isfinite(logs + sum(self.priors[k].logpdf(x) for k, x in values.items()))

    def anywhere(self, points: Floats) -> Floats:
        return self._target.log_likelihood(self.values(points))

    def inside(self, points: Floats) -> Floats:
        logs, allowed = np.full(len(points), -np.inf), self.allows(points)
        if allowed.any():
            logs[allowed] = self.anywhere(points[allowed])
        return logs


def _evolve(space: Space, scouts: Floats, rng: np.random.Generator) -> tuple[Floats, bool]:
    from scipy.optimize import differential_evolution

    logs = space.inside(scouts)
    if not np.isfinite(logs).any():
        raise InputError(
            f"None of {len(scouts)} draws from the priors could give these records. Check the "
            "model and its priors."
        )
    members = max(MEMBERS_A_DIMENSION * scouts.shape[1], 32)
    search: Any = differential_evolution  # its stubs leave out the vectorised form
    with np.errstate(invalid="ignore", over="ignore"):  # the spread of infinite values
        found = search(
            lambda x: -space.inside(x.T),
            space.limits.T,
            strategy="randtobest1bin",
            maxiter=GENERATIONS,
            recombination=0.95,
            init=scouts[np.argsort(-logs)[:members]],
            tol=0,
            atol=SETTLED,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=rng,
        )
    return found.x, bool(found.success)


def polish(space: Space, point: Floats, spread: Floats) -> tuple[Floats, float, Floats, Floats]:
    """The maximum, its value, its slope in standard errors, and a root of its covariance.

    Differences are taken along the axes of the last covariance, so that ridges do no harm. The
    spread of the priors bounds the error in a direction that the likelihood leaves flat.
    """
    d = len(point)
    errors, unit = np.diag(spread / 100), np.eye(d)
    pairs = list(itertools.combinations(range(d), 2))
    moves = STEP * np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    top, slope = float(space.inside(point[None])[0]), np.zeros(d)
    for _ in range(NEWTON_STEPS):
        ahead, behind = space.anywhere(point + np.vstack([moves, -moves]) @ errors.T).reshape(2, -1)
        if not np.isfinite([ahead, behind]).all():  # an edge of the likelihood itself
            errors = errors / 3
            continue
        bends = (2 * top - ahead - behind) / STEP**2
        curvature = np.diag(bends[:d])
        for (i, j), bend in zip(pairs, bends[d:], strict=True):
            curvature[i, j] = curvature[j, i] = (bend - bends[i] - bends[j]) / 2
        sizes, axes = np.linalg.eigh(curvature)
        floor = errors / spread[:, None]
        sizes, axes = np.linalg.eigh((axes * np.maximum(sizes, 0)) @ axes.T + floor.T @ floor)
        rescale = axes / np.sqrt(sizes)
        slope, errors = ((ahead - behind)[:d] / (2 * STEP)) @ rescale, errors @ rescale
        tries = point + np.outer(0.5 ** np.arange(8), errors @ slope)
        logs = space.inside(tries)
        gain = logs.max() - top
        if gain > 0:
            point, top = tries[logs.argmax()], float(logs.max())
        if gain < 1e-4 and np.all(np.abs(np.log(sizes)) < 0.3):
            break
    return point, top, slope, errors


def _normal_draws(
    space: Space, point: Floats, errors: Floats, rng: np.random.Generator, draws: int
) -> Floats:
    """In opposite pairs, so that the median is the maximum unless a limit cuts them."""
    kept = np.empty((0, len(point)))
    for _ in range(1000):
        steps = rng.standard_normal((max(draws // 2 + 1, 500), len(point))) @ errors.T
        points = point + np.stack([steps, -steps], axis=1).reshape(-1, len(point))
        kept = np.vstack([kept, points[space.allows(points)]])
        if len(kept) >= draws:
            return kept[:draws]
    raise InputError("The maximum lies in a corner of the priors, and has no intervals. Use mcmc.")

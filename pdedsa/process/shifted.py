"""A solved epidemic with other transmission, without solving it again.

With a prime for the shifted epidemic, Λ for the infections summed over the generation interval, and
s for the share at risk, the force of infection is e^shift · Λ′ / Λ times what it was, and acts on
s′. That is exact for a shift of 0, so only the shift's own effect has the error of whole days.
Groups are taken together.
"""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Groups, Model
from pdedsa.process.base import Trajectory

TINY = 1e-200
LEAST_WEIGHT = 1e-5  # of the longest lags, which are left out


def shifted(
    run: Trajectory, shift: Floats, model: Model, weights: Floats, people: Floats
) -> Trajectory:
    """A `run` from its first day, with `shift` added to log transmission at its end.

    `model` is a typical draw, `weights` are its generation interval's from 0 days, and `people` is
    each draw's population.
    """
    waning = 1 / model.immunity.waning.mean if model.immunity and model.immunity.waning else 0
    people = people / _concentration(model.groups) if model.groups else people
    weights = weights[: max(int(np.sum(weights.cumsum() < 1 - LEAST_WEIGHT)) + 1, 2)]
    backwards = np.append(weights[:1:-1], weights[:2].sum())
    usual, at_risk = run.infections[:, 0].T, np.maximum(run.susceptible[:, 0].T, TINY)
    logs = np.pad(shift, ((0, 0), (len(usual), 0)))[:, -len(usual) :].T
    factors, hazards = np.exp(logs), usual / (people * at_risk)
    found, left = (np.ones((len(usual), max(usual.shape[1], len(shift)))) for _ in range(2))
    found *= usual
    ratio = left[0].copy()  # s′ / s
    for day in range(max(len(usual) - shift.shape[1], 1), len(usual)):
        past, lags = slice(max(day - len(backwards), 0), day), backwards[-day:]
        force = factors[day] * (lags @ found[past] + TINY) / (lags @ usual[past] + TINY)
        # Within the day, those at risk run out at each epidemic's own pace.
        hazard = np.clip(hazards[day], TINY, 1e3)
        found[day] *= ratio * np.expm1(-force * hazard) / np.expm1(-hazard)
        left[day], ratio = ratio, np.minimum(ratio * np.exp((1 - force) * hazard), 1 / at_risk[day])
        ratio += (1 - ratio) * np.minimum(waning / at_risk[day], 1)
    whole = found, run.reproduction[:, 0].T * factors * left, at_risk * left
    return Trajectory(run.first, *(x.T[:, None] for x in whole))


def _concentration(groups: Groups) -> float:
    """How much faster R falls than the share at risk, as those who mix most are infected first."""
    values, vectors = np.linalg.eig(groups.mixing)
    leading = np.argmax(values.real)
    risks, reach = np.abs(vectors[:, leading]), np.abs(np.linalg.pinv(vectors)[leading])
    return float(reach @ risks**2 / (reach @ risks) / np.average(risks, weights=groups.sizes))

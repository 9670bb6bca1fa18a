"""Draws of a fit's curves and of its pointwise likelihood, which are run again when asked for."""

from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.inference.outbreak_counts import log_rows
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.limits import require_memory
from pdedsa.parallel import generator
from pdedsa.process.daily.any_interval import moved
from pdedsa.process.daily.growth import with_growth


def curves(fit: Fit) -> dict[str, Floats]:
    """Each is (draws, days), at the dates of `fit.rt`."""
    require_memory(80 * len(fit.weights) * (len(fit.rt) + 100), f"{len(fit.weights):,} curves")
    found = Replay(fit).curves()
    if fit.rt_shift is not None:
        found = moved(found, fit.rt_shift.logs)
    if fit.population is not None:
        found["attack_rate"] = found["infections"].cumsum(axis=1) / fit.population
    return with_growth(found)


def paths(fit: Fit, name: str) -> Floats:
    found = curves(fit)
    if name == "attack_rate" and name not in found:
        raise InputError("The attack rate needs a fit with a population.")
    if name not in found:
        raise InputError(f"This fit has no paths of {name!r}. {suggestion(name, found)}")
    return np.array(found[name])


def log_likelihood(fit: Fit) -> Floats:
    if not fit.has_noise:
        raise InputError("ABC has no likelihood. Fit with method='mcmc' for one.")
    replay, parts = Replay(fit), []
    if fit.whole_outbreak:
        outbreak: Any = replay.process
        return log_rows(outbreak, next(iter(replay.signals.values())), replay.state)
    trajectory = replay.run()
    for signal in replay.signals.values():
        if signal.noise is not None and signal.used.any():
            means = signal.scored(replay.state, trajectory, replay.calendar)
            parts.append(signal.log_likelihood(replay.state, means + 1e-290))
    return np.hstack(parts)


def to_arviz(fit: Fit) -> Any:
    """The draws by chain, the prior's draws and the counts; from counts also the daily curves,
    and the log likelihood of each fitted row, for LOO.

    Draws of unequal weight are resampled, since ArviZ knows no weights.
    """
    try:
        import arviz
    except ImportError:
        raise ImportError(
            'Fit.to_arviz needs ArviZ: pip install arviz, or install pdedsa with ".[arviz]".'
        ) from None

    n = len(fit.weights)
    rows = np.arange(n)
    if np.ptp(fit.weights) > 0:
        rows = generator(fit.seed).choice(n, n, p=fit.weights)
    posterior = {name: values[rows] for name, values in fit.draws.items()}
    groups = {"observed_data": {"cases": np.array(fit.cases.counts)}}
    coords, dims = {"date": fit.cases.dates.astype("datetime64[s]")}, {"cases": ["date"]}
    if fit.has_noise and not fit.of_records:
        daily = curves(fit)
        posterior |= {"R": daily["rt"][rows], "infections": daily["infections"][rows]}
        pointwise = log_likelihood(fit)
        groups["log_likelihood"] = {"rows": pointwise.reshape(fit.chains, -1, pointwise.shape[1])}
        coords["day"] = fit.rt.dates.astype("datetime64[s]")
        dims |= {"R": ["day"], "infections": ["day"]}
    groups["posterior"] = {k: x.reshape(fit.chains, -1, *x.shape[1:]) for k, x in posterior.items()}
    if fit.prior_draws:
        groups["prior"] = {name: values[None] for name, values in fit.prior_draws.items()}
    if int(arviz.__version__.split(".")[0]) >= 1:
        return arviz.from_dict(groups, coords=coords, dims=dims)
    return arviz.from_dict(**groups, coords=coords, dims=dims)

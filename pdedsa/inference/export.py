"""A fit as ArviZ's data structure."""

from typing import Any

import numpy as np

from pdedsa.inference import paths
from pdedsa.inference.result import Fit
from pdedsa.parallel import generator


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
        curves = paths.curves(fit)
        posterior |= {"R": curves["rt"][rows], "infections": curves["infections"][rows]}
        pointwise = paths.log_likelihood(fit)
        groups["log_likelihood"] = {"rows": pointwise.reshape(fit.chains, -1, pointwise.shape[1])}
        coords["day"] = fit.rt.dates.astype("datetime64[s]")
        dims |= {"R": ["day"], "infections": ["day"]}
    groups["posterior"] = {k: x.reshape(fit.chains, -1, *x.shape[1:]) for k, x in posterior.items()}
    if fit.prior_draws:
        groups["prior"] = {name: values[None] for name, values in fit.prior_draws.items()}
    if int(arviz.__version__.split(".")[0]) >= 1:
        return arviz.from_dict(groups, coords=coords, dims=dims)
    return arviz.from_dict(**groups, coords=coords, dims=dims)

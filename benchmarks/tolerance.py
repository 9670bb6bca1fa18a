"""Whether the renewal solver meets its tolerance, on the reference cases and over a prior."""

import numpy as np

from benchmarks import abc_speed, common
from pdedsa import solve
from pdedsa.ohio import comparison
from pdedsa.solvers.renewal import curves


def references():
    rows = []
    for name in common.CASES:
        model, exact = common.reference(name)
        row = {"case": name}
        for rtol in (1e-6, 1e-8):
            found = solve(model, len(exact) - 1, rtol=rtol)
            columns = [k for k in exact.dtype.names if exact[k].any()]
            errors = [common.relative_error(getattr(found, k), exact[k]) for k in columns]
            row[f"error at {rtol:g}"] = float(max(errors))
        rows.append(row)
    return rows


def over_the_prior(draws):
    batch = abc_speed.MODEL.sample(draws, seed=1)
    found, finer = (curves(batch, 61, rtol) for rtol in (1e-3, 1e-7))
    error = common.relative_error(*(x.columns["incidence"] for x in (found, finer)))
    return {
        "draws": draws,
        "NaN": int(np.isnan(error).sum()),
        "over 1e-3": int(np.sum(error > 1e-3)),
        "median error": float(np.median(error)),
        "largest": float(error.max()),
        "finer solve's estimate": float(finer.error.max()),
    }


def run(quick, out):
    fit = abc_speed.ours(common.ohio_target(), 2000 if quick else 200_000)
    result = {
        "references": common.show(references()),
        "prior": common.show([over_the_prior(500 if quick else 100_000)]),
    }
    print(comparison.as_csv(fit))
    return result | {"ohio": {k: row._asdict() for k, row in comparison.our_table(fit).items()}}

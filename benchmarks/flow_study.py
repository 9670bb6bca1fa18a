"""The Ohio study with each flow scheme, against the renewal solver on the same draws."""

from benchmarks.common import data_folder
from pdedsa.ohio import comparison, load_study, published
from pdedsa.solvers.flow.settings import SCHEMES

SEED = 1


def run(quick, out):
    if (data := data_folder()) is None:
        return {"skipped": ["the real data"]}
    study = load_study(data / "ohio")
    options = {"draws": 20 if quick else published.DRAWS, "seed": SEED}
    fits = {"renewal": study.fit(**options)}
    fits |= {scheme: study.fit(**options, solver="flow", scheme=scheme) for scheme in SCHEMES}
    kept, results = set(fits["renewal"].draws["rho"]), {}
    for name, fit in fits.items():
        shared = len(kept.intersection(fit.draws["rho"])) / len(kept)
        table = {key: row._asdict() for key, row in comparison.our_table(fit).items()}
        results[name] = {"seconds": fit.seconds, "rmse": fit.rmse, "shared": shared, "table": table}
        print(
            f"{name}: {fit.seconds:.1f} s, best RMSE {fit.rmse:.0f}, keeps {shared:.1%} of the "
            "draws that the renewal solver keeps"
        )
        if not quick:
            print(comparison.as_csv(fit))
    return {**options, **results}

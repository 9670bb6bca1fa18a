"""`pdedsa fit` on 90 synthetic days with all that it writes, and each further region of `--by`."""

from benchmarks.counties import table
from benchmarks.release import Comparison

DAYS, REGIONS = 90, 12
FLAGS = ["--seed", "1", "--workers", "1"]
NAMED = [*FLAGS, "--generation", "5.2,1.7"]
WHOLE = "subprocess.run([sys.executable, '-m', 'pdedsa', 'fit', 'cases.csv', *{}], check=True)"
BY = "assert cli.main(['fit', '{0}.csv', '--by', 'region', '--out', '{0}', *{1}]) == 0"


def rows(quick):
    # With no disease named, the release assumes one interval, where the working tree allows for 48.
    whole = [
        Comparison(
            f"pdedsa fit, {name}",
            WHOLE.format(flags),
            setup="import subprocess, sys",
            files={"cases.csv": table(1, DAYS, sizes=(300, 300))},
        )
        for name, flags in (("with imports and its report", NAMED), ("no disease named", FLAGS))
    ]
    if quick:
        return whole[:1]
    # A first run pays for the imports.
    further = [
        Comparison(
            f"pdedsa fit --by, each further region, --report {report}",
            BY.format("many", [*NAMED, "--report", report]),
            setup="from pdedsa import cli\n" + BY.format("first", NAMED),
            files={"first.csv": table(1, DAYS), "many.csv": table(REGIONS, DAYS)},
            work=str(REGIONS),
        )
        for report in ("full", "index")
    ]
    return [*whole, *further]

"""python -m training DATA [--until DATE] [--seed N] [--out FILE]"""

import argparse
from pathlib import Path

import numpy as np

from pdedsa.forecasting.learning import network
from pdedsa.parallel import one_thread
from training import descent, examples, series, simulated

ROWS = 500_000
SYNTHETIC = (200, 280, 55), (80, 728, 18)  # panels, their days, and their `Source.share`


@one_thread()
def retrain(data, out, until="2200-01-01", seed=1, rows=ROWS, **effort):
    """Writes weights that have seen nothing after `until`."""
    rng, sources = np.random.default_rng(seed), series.read(data, until)
    last = max(x.table.index[-1] for x in sources).date()
    sources += [panel for each in SYNTHETIC for panel in simulated.epidemics(rng, *each)]
    save(descent.train(examples.examples(sources, rows, rng), last, rng, **effort), out)


def save(made, out):
    halved = {name: getattr(made, name).astype(np.float16) for name in made._fields[3:7]}
    np.savez_compressed(out, **made._asdict() | halved)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training", description="Retrain the forecaster.")
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("--until", default="2200-01-01", help="learn from nothing after this date")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=network.WEIGHTS)
    retrain(**vars(parser.parse_args()))

"""What can be told from the counts alone, before any fit."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases
from pdedsa.errors import InputError

FEWEST_ROWS = 3
ZEROS_KEPT = 14  # days of zeros before the first case that the fit still uses
SPIKE_FACTOR = 3.0  # times all but one of its neighbours
NEIGHBOURS = {1: 14, 7: 4}  # rows, by their spacing
MARGIN = 15.0  # cases; smaller departures may be chance


class ChosenRows(NamedTuple):
    """Masks over the rows of the cases."""

    used: Bools
    dropped: Bools  # as too incomplete
    typical: Bools  # used, and no lone spike. Rough figures rest on these, and a fit on all.


def choose_rows(cases: Cases, complete: Floats, unknown: Bools) -> ChosenRows:
    """`complete` is the share of each day's cases that is in the file, unless `unknown`."""
    known = ~np.isnan(cases.counts)
    left_out = np.append(0, unknown.cumsum())
    dropped = known & (left_out[cases.ends] > left_out[cases.starts])
    used = known & ~dropped
    if used.sum() < FEWEST_ROWS:
        left = " once the last days are left out" if dropped.any() else ""
        raise InputError(
            f"A fit needs {FEWEST_ROWS} counts or more, and there are {used.sum()}{left}."
        )
    if not _with_imports(cases)[used].any():
        raise InputError("Every count is 0, so there is no epidemic to fit.")
    total, spikes = np.append(0, complete.cumsum()), np.zeros_like(used)
    days = total[cases.ends] - total[cases.starts]
    spikes[used] = _spikes(cases.counts[used], days[used], cases.spacing)
    return ChosenRows(used, dropped, used & ~spikes)


def from_first_case(cases: Cases, used: Bools) -> Bools:
    """Without all but the last of the zeros that come before any case."""
    return used & (cases.ends > cases.starts[used & (_with_imports(cases) > 0)][0] - ZEROS_KEPT)


def _with_imports(cases: Cases) -> Floats:
    return cases.counts if cases.imported is None else cases.counts + cases.imported


def _spikes(counts: Floats, days: Floats, spacing: int) -> Bools:
    n, near = len(counts), NEIGHBOURS[spacing]
    if n <= near:
        return np.zeros(n, bool)
    rows = np.arange(n)
    window = np.clip(rows - near // 2, 0, n - near - 1)[:, None] + np.arange(near + 1)
    rates = np.sort((counts / days)[window[window != rows[:, None]].reshape(n, near)], axis=1)
    # One neighbour may be a spike too. But near an end a trend leaves few to compare with.
    spare = (spacing == 1) & (np.minimum(rows, n - 1 - rows) >= near // 2)
    return counts > SPIKE_FACTOR * rates[rows, -1 - spare] * days + MARGIN

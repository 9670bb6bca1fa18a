"""Asks the network about the places of one pool."""

import numpy as np

from pdedsa.forecasting.learning.features import LEADS, PastWeeks, describe, windows
from pdedsa.forecasting.learning.network import trained
from pdedsa.forecasting.learning.outlook import WeeklyOutlook, laws
from pdedsa.forecasting.learning.related import index_of, logs_of
from pdedsa.tables.days import WEEK, after


def outlooks(past: PastWeeks, weeks: int) -> dict[int, WeeklyOutlook]:
    """By row, to so many weeks after the table's last. A place with no known week has none.

    A place whose last weeks are unknown is forecast from its own last, with the other places as
    one more indicator.
    """
    places, seen = past.values.shape
    lasts = np.max(np.where(np.isnan(past.values), -1, np.arange(seen)), axis=1)
    found = {}
    for last in np.unique(lasts[lasts >= 0]):
        origin, told, ahead = np.array([last]), past, weeks + seen - 1 - last
        if last < lasts.max():
            others = index_of(logs_of(past.values[lasts > last]))
            others = np.tile(np.append(others, np.full(LEADS - 1, np.nan)), (1, places, 1))
            told = past._replace(indicators=np.concatenate([past.indicators, others]))
        described = describe(told, origin, windows(past.values, origin))
        logs = laws(trained().quantiles(described.inputs[0]), described, ahead)
        ends = after(past.ends[last], WEEK * np.arange(1, ahead + 1))
        for k in np.flatnonzero(lasts == last):
            offset, noise, shared = (
                float(x[0, k]) for x in (described.offset, described.noise, described.shared)
            )
            explained = described.explained[0, k, : len(past.indicators)]
            found[int(k)] = WeeklyOutlook(
                ends, logs[k], offset, past.values[k, last], noise, shared, explained=explained
            )
    return found

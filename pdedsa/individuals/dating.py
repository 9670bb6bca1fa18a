"""Records as a series of dated events."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.individuals.likelihood import INFECTED, UPPER, VACCINATED, UsedRecords


def dated(reading: UsedRecords) -> tuple[int, np.ndarray, Floats, Floats]:
    """The event to show, the rows that have a time for it from day 0 on, and their ranges."""
    records, observed = reading.records, reading.observed
    stated = np.stack([records.infected, records.recovered, records.vaccinated], 1)[reading.rows]
    ended = np.isfinite(observed[..., UPPER]) & (observed[..., UPPER] > 0)
    ended[:, INFECTED] |= (observed[:, INFECTED] == 0).all(axis=1)
    ended[:, VACCINATED] &= ~reading.infected & (records.sample != "everyone")
    chosen = ended & np.isfinite(stated).all(axis=2)
    if not chosen.any():
        chosen = ended
    people = reading.counts @ chosen
    event = int(np.argmax(people >= people.max() / 2))
    low, high = observed[chosen[:, event], event].T
    return event, chosen[:, event], np.maximum(low, 0), high


def by_day(low: Floats, high: Floats, counts: Floats, days: int) -> Floats:
    """People a day, each spread evenly over their range."""
    low, high = np.clip(low, 0, days - 1e-9), np.clip(high, 0, days)
    within_a_day = high <= np.floor(low) + 1
    daily = np.bincount(low[within_a_day].astype(np.int64), counts[within_a_day], days).astype(
        float
    )
    low, high, rate = low[~within_a_day], high[~within_a_day], counts[~within_a_day]
    rate = rate / (high - low)
    for edge, sign in ((low, 1), (high, -1)):  # the rate starts at one edge and stops at the other
        day = edge.astype(np.int64)
        steps = np.cumsum(np.bincount(day, rate, days + 1))
        daily += sign * (steps - np.bincount(day, rate * (edge - day), days + 1))[:days]
    return np.maximum(np.round(daily, 9), 0)

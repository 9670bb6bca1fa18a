"""The real series that the network learns from, as weekly tables that stop at a date."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

# Distancing kept the usual respiratory viruses away, so these weeks teach nothing of them.
PANDEMIC = slice("2020-03-01", "2021-09-30")
VOLUNTARY = slice("2024-05-01", "2024-11-02")  # US hospitals did not have to report


class Source(NamedTuple):
    """One panel. Frames have a row for each week or day, and a column for each place."""

    name: str
    share: float  # of the training rows, relative to the others, if it has four years or more
    table: pd.DataFrame
    is_counts: bool
    indicators: tuple[pd.DataFrame, ...] = ()
    histories: tuple[pd.DataFrame, ...] = ()


def read(data: Path, until: str) -> list[Source]:
    """Every source, with nothing that was dated or published after `until`."""

    def rows(file, **options):
        found = pd.read_csv(data / file, dtype={"location": str}, **options)
        if "as_of" in found:
            # A history that was first published later is taken as it then stood.
            found = found[found.as_of <= max(until, found.as_of.min())].sort_values("as_of")
        return found

    def wide(found, value="value", place="location", date="date", step="7D"):
        found = found.assign(date=pd.to_datetime(found[date].str[:10]))
        found = found[(found[place] != "US") & (found.date <= until)]
        found = found.drop_duplicates([place, "date"], keep="last")
        return _regular(found.pivot(index="date", columns=place, values=value), step)

    ili = _without(wide(rows("hubs/ili_history.csv.gz"), "ili_percent"), PANDEMIC)["2010-10":]
    visits = {name: wide(x) for name, x in rows("hubs/visits.csv.gz").groupby("disease")}
    past = _outbreaks(rows("hubs/past_outbreaks.csv.gz"), until)
    codes = rows("hubs/populations.csv").query("region == 'us'").set_index("abbreviation").location
    flu = _without(wide(rows("hubs/flu_vintages.csv.gz")), VOLUNTARY)
    early = past.pop("COVID-19", pd.DataFrame()).rename(columns=codes)
    early = early.drop(columns="USA", errors="ignore")
    past.pop("INFLUENZA", None)
    england = rows("signals/england_regions.csv")
    cases, admissions, deaths = (
        wide(england, x, "region", step="D")
        for x in ("cases_community_pcr", "admissions", "deaths")
    )
    world = rows("world/confirmed.csv").groupby("Country/Region").sum(numeric_only=True).T
    world = world.set_axis(pd.to_datetime(world.index, format="mixed", errors="coerce"))
    world = world[world.index.notna()].sort_index().diff()[:until]
    italy = rows("italy/regions.csv")
    italy = wide(italy, "nuovi_positivi", "denominazione_regione", "data", "D")
    nation = rows("italy/national.csv").assign(location="")
    europe = wide(rows("hubs/respicast_target_2024-10-18.csv"), date="truth_date")
    europe_ili = _without(wide(rows("hubs/ili_vintages.csv.gz")), PANDEMIC)
    cities = _without(wide(rows("hubs/metro_history.csv.gz")), PANDEMIC)
    covid = wide(rows("hubs/covid_vintages.csv.gz"))
    sources = [
        Source("US ILI", 15, ili, False),
        Source("Europe's ILI", 13, europe_ili, False),
        Source("cities' visits", 6, cities["2022-10":], False, (), (ili,)),
        Source("New York's visits", 2, cities[:"2022-09"], False),
        Source("influenza visits", 6, visits["flu"], False, (flu,), (ili,)),
        Source("COVID-19 visits", 8, visits["covid"], False, (covid,), (early,)),
        Source("RSV visits", 8, visits["rsv"], False),
        Source("influenza admissions", 12, flu, True, (visits["flu"],), (ili,)),
        Source("early COVID-19 admissions", 7, early, True, (visits["covid"],)),
        Source("COVID-19 admissions", 10, covid, True, (visits["covid"],)),
        Source("Europe's admissions", 6, europe, True),
        Source("Europe's cases", 10, wide(rows("hubs/euro_vintages.csv.gz"), step="D"), True),
        Source("countries' cases", 5, world, True),
        Source("Italy's regions", 4, italy, True),
        Source("Italy", 0.5, wide(nation, "nuovi_positivi", date="data", step="D"), True),
        Source("England's admissions", 1.5, admissions, True, (cases,)),
        Source("England's deaths", 0.5, deaths, True, (admissions,)),
        *(Source(name.lower(), 1, table, True) for name, table in past.items()),
    ]
    return [x for x in sources if len(x.table) and np.ptp(x.table.index).days > 20 * 7]


def _regular(table, step):
    if len(table):
        table = table.reindex(pd.date_range(table.index[0], table.index[-1], freq=step))
    return table.astype(float)


def _without(table, dates):
    table = table.copy()
    table.loc[dates] = np.nan
    return table


def _outbreaks(rows, until):
    """By disease. A place's outbreaks overlap, and are joined, or an end would betray a trough."""
    weeks = rows[[x for x in rows if x.isdigit()]].to_numpy()
    row, week = np.nonzero(weeks == np.rint(weeks))  # the others were interpolated
    dates = pd.to_datetime(rows.start_date).to_numpy()[row] + week * np.timedelta64(7, "D")
    cells = rows.iloc[row][["disease", "location"]].assign(date=dates, value=weeks[row, week])
    cells = cells[cells.date <= until].drop_duplicates(["disease", "location", "date"])
    tables = {
        name: _regular(x.pivot(index="date", columns="location", values="value"), "7D")
        for name, x in cells.groupby("disease")
    }
    return {name: x for name, x in tables.items() if x.count().sum() > 1000}

"""Reading a large line list with its report dates, and a table of many places."""

from benchmarks.reading_reports import counties, line_list
from benchmarks.release import Comparison


def rows(quick):
    people, places = (5000, 20) if quick else (1_000_000, 3000)
    return [
        Comparison(
            f"reading {people:,} people with report dates",
            "cases = read('list.csv', date_column='onset', report_column='entered')",
            setup="read = pdedsa.read_cases",
            files={"list.csv": line_list(people)},
            same="cases.counts[:700]",
        ),
        Comparison(
            f"reading {places:,} places",
            "panel = read('places.csv', by='county')",
            setup="read = pdedsa.read_cases",
            files={"places.csv": counties(places)},
            same="[cases.total for cases in panel.values()]",
        ),
    ]

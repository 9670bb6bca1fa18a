"""What a reader is told of a series' readings."""

import numpy as np

from pdedsa.data import Cases
from pdedsa.data.series import PERIODS
from pdedsa.errors import option
from pdedsa.notes import Note
from pdedsa.nowcasting.completeness import SHORT
from pdedsa.observation.readings.settling import Readings
from pdedsa.tables.days import after

IN_DOUBT = 0.1  # the chance of a reading from which there is advice on it
OPEN = 0.3  # and from which it is warned of. So is a likeliest event that has any rival
EARLIER = {
    "year_end": "Reporting dipped from {} to {}, by fitted factors.",
    "source": "Many people were infected at once from about {}. R leaves them out.",
}


def told(found: Readings, cases: Cases) -> tuple[tuple[Note, ...], tuple[str, ...]]:
    """The warnings, and the assumptions."""
    likeliest, *others = readings = found.readings
    assumptions = [
        words.format(x.dates[0], x.dates[-1])
        for x in found.events
        for kind, words in EARLIER.items()
        if x.name.startswith(kind) and x.name in found.settled
    ]
    last = f"The last {PERIODS[cases.spacing]}s"
    sure = [x for x in likeliest.words if all(x in other.words for other in others)]
    sentences = [f"The fit takes it that {' and '.join(sure)}."] if sure else []
    if others:
        plain = "nothing else happened" if sure else "the counts are complete and show the trend"
        chances: dict[str, float] = {}  # of each cause, over the readings that have it
        for each in readings:
            for cause in [x for x in each.words if x not in sure] or [plain]:
                chances[cause] = chances.get(cause, 0) + each.chance
        ways = [f"{x} ({_about(chances[x])})" for x in sorted(chances, key=lambda x: -chances[x])]
        number = {2: "two", 3: "three", 4: "four"}.get(len(ways), "several")
        sentences.append(
            f"{last} can be read in {number} ways, and the intervals allow for each: "
            f"{', or '.join(ways)}."
        )
        sentences += ["More than one may hold."] * (sum(chances.values()) > 1.01)
    if not (said := " ".join(sentences)):
        return (), tuple(assumptions)
    if found.chance_of("overstated") > 0.5:
        said += f" The counts contradict {option('completeness')}: check it, or leave it out."
        return (Note(said, "grave"),), (*assumptions, said)
    late, silent = found.chance_of("late"), found.chance_of("silence")
    if late >= 1 - IN_DOUBT:
        shares = found.shares(after(np.datetime64(cases.origin), np.arange(cases.days)))
        rows = int(np.sum(shares[cases.starts] < SHORT))
        short = (
            f"{rows} {PERIODS[cases.spacing]}s are" if rows > 1 else f"{PERIODS[cases.spacing]} is"
        )
        share = shares[cases.starts[-1] :].mean()
        part = f"about {share:.0%}" if share >= 0.01 else "hardly any"
        said += f" The last {short} then short, with {part} of {cases.dates[-1]}'s count reported."
    if late >= IN_DOUBT:
        said += (
            f" That is estimated from the counts alone. Report dates ({option('report_column')}) "
            f"would tell more, and {option('drop_last', 0)} says that the counts are complete."
        )
    if silent >= IN_DOUBT:
        said += f" If there were no cases, give {option('zeros', 'real')}."
    if likeliest.aside and max(late, silent) < IN_DOUBT:
        keep = option("keep_outliers", True)
        said += f" If that count is real, later ones will bear it out, or use {keep}."
    is_disputed = len(likeliest.words) > len(sure) or 1 - likeliest.chance >= OPEN
    is_warned = is_disputed or bool(likeliest.aside) or max(late, silent) >= OPEN
    return (Note(said, "recent"),) * is_warned, (*assumptions, said)


def _about(chance: float) -> str:
    return f"about {np.clip(5 * round(20 * chance), 5, 95)}%"

"""Whether rows keep the rules of a round of a hubverse tasks.json."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pdedsa.forecasting.hubs.tasks import OutputType, Round, Task
from pdedsa.forecasting.tables import Row


def faults(rows: Sequence[Row], round: Round) -> list[str]:
    """A sentence for each kind of thing for which the hub would reject these rows."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    columns = round.columns
    for row in rows:
        groups.setdefault(tuple(row[x] for x in (*columns, "output_type")), []).append(row)
    found, answered = [], set()
    for (*key, kind), group in groups.items():
        cell = dict(zip(columns, key, strict=True))
        number = next((k for k, x in enumerate(round.tasks) if _is_of(x, cell, kind)), None)
        if number is None:
            found.append(f"No task takes {kind} output for {_named(cell)}.")
            continue
        answered.add((number, kind, *key))
        target, output = round.tasks[number].target, round.tasks[number].outputs[kind]
        found += [f"The {kind} output of {target!r} {x}." for x in _faults(kind, output, group)]
    for number, task in enumerate(round.tasks):
        keys = [x[2:] for x in answered if x[0] == number]
        found += _lacking(task, columns, keys, {x[1:] for x in answered if x[0] == number})
    return list(dict.fromkeys(found))


def _is_of(task: Task, cell: Row, kind: str) -> bool:
    return kind in task.outputs and all(x in (task.allowed(k) or (None,)) for k, x in cell.items())


def _faults(kind: str, output: OutputType, rows: list[Row]) -> Iterator[str]:
    ids, values = [row["output_type_id"] for row in rows], [row["value"] for row in rows]
    low, high = output.value.get("minimum", -math.inf), output.value.get("maximum", math.inf)
    if not all(low <= x <= high and math.isfinite(x) for x in values):
        yield f"has a value outside {low} to {high}"
    elif output.value.get("type") == "integer" and any(x != int(x) for x in values):
        yield "has a value that is no whole number"
    if len(set(ids)) < len(ids):
        yield "has a repeated row"
    if kind == "sample":
        rules = output.samples
        least, most = rules.get("min_samples_per_task", 1), rules.get("max_samples_per_task")
        if not least <= len(ids) <= (most or len(ids)):
            yield f"has {len(ids)} samples, where the hub takes {least} to {most}"
        if any(len(str(x)) > rules.get("max_length", math.inf) for x in ids):
            yield "has a sample's name that is too long"
    elif not set(output.ids.required) <= set(ids) <= set(output.ids.allowed or [None]):
        yield "does not have the levels or categories that the hub lists"
    elif kind == "quantile" and sorted(values) != [values[ids.index(x)] for x in sorted(ids)]:
        yield "falls as its level rises"
    elif kind == "pmf" and abs(sum(values) - 1) > 1e-8:
        yield "does not add up to 1"


def _lacking(
    task: Task, columns: list[str], keys: list[tuple[Any, ...]], answered: set[tuple[Any, ...]]
) -> Iterator[str]:
    """Required values and types of output must come with every optional value that is given.

    A task may be left out whole, even where its target is listed as required.
    """
    required = {name: x.required for name, x in task.columns.items() if x.required}
    kinds = [kind for kind, output in task.outputs.items() if output.required]
    free = [k for k, name in enumerate(columns) if "date" not in name]
    given = {(kind, *(key[k] for k in free)) for kind, *key in answered}
    for key in keys:
        choices = [(key[k], *required.get(columns[k], ())) for k in free]
        for kind, *cell in set(itertools.product(kinds, *choices)) - given:
            named = _named({columns[k]: x for k, x in zip(free, cell, strict=True)})
            yield f"The hub requires {kind} output for {named}."


def _named(cell: Row) -> str:
    return ", ".join(f"{name} {x}" for name, x in cell.items() if x is not None)

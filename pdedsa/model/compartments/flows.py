"""The tables [[infections]], [[moves]] and [[births]], checked, with their numbers unbound."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pdedsa.errors import InputError, suggestion
from pdedsa.model import files
from pdedsa.model.compartments.expressions import Expression
from pdedsa.model.compartments.quantities import QuantityReader, Timing, as_people
from pdedsa.model.parts.base import is_list
from pdedsa.model.priors import NOT_NEGATIVE, SHARE

KEYS = {
    "infections": ("from", "to", "by", "susceptibility", "per", "outside"),
    "moves": ("from", "to", "after", "share", "rate", "per_day"),
    "births": ("to", "per_day"),
}
_PACES = ("after", "rate", "per_day")


class StatedFlow(NamedTuple):
    """One table. `numbers` has its share, rate, per_day, susceptibility or outside, if it does."""

    kind: str
    place: str
    sources: tuple[int, ...]
    target: int
    numbers: dict[str, Expression]
    after: tuple[Timing, ...] | None = None
    by: tuple[tuple[int, Expression], ...] = ()
    per: tuple[int, ...] | None = None


def states_named(value: Any, place: str, states: Sequence[str]) -> tuple[int, ...]:
    """From a name or a list of them."""
    names = list(value) if is_list(value) else [value]
    if not names:
        raise InputError(f"{place} names no state.")
    for k, name in enumerate(names):
        if not isinstance(name, str) or name not in states:
            hint = suggestion(name, states)
            raise InputError(f"{place} names {name!r}, which is not among the states. {hint}")
        if name in names[:k]:
            raise InputError(f"{place} names {name!r} twice.")
    return tuple(map(states.index, names))


def read_flow(
    kind: str,
    table: Any,
    earlier: Sequence[StatedFlow],
    states: Sequence[str],
    reader: QuantityReader,
) -> StatedFlow:
    """The next table of its kind."""
    count = 1 + sum(x.kind == kind for x in earlier)
    place = f"[[{kind}]] number {count}"
    files.check_keys(table, place, KEYS[kind])
    table = {key: x for key, x in table.items() if x is not None}
    for key in KEYS[kind][:2]:
        if key not in table:
            raise InputError(f"{place} needs {key}.")
    sources = states_named(table["from"], f"{place}: from", states) if "from" in table else ()
    target, *others = states_named(table["to"], f"{place}: to", states)
    if others:
        raise InputError(f"{place}: to is one state. Give each branch a table of its own.")
    route = f"{', '.join(states[k] for k in sources)} to {states[target]}".strip()
    place = f"{place} ({route})"
    repeated = any((x.kind, x.sources, x.target) == (kind, sources, target) for x in earlier)
    name = f"{kind}[{f'{count}: ' * repeated}{route}]"

    def read(key: str, uses: str) -> dict[str, Expression]:
        if key not in table:
            return {}
        domain = SHARE if key == "share" else NOT_NEGATIVE
        return {key: reader.read(table[key], f"{place}: {key}", f"{name}.{key}", domain, uses)}

    numbers = read("share", "") | read("per_day", "t") | read("outside", "t")
    if "per_day" in numbers:
        numbers["per_day"] = as_people(numbers["per_day"], f"{place}: per_day", kind == "moves")
    flow = StatedFlow(kind, place, sources, target, numbers)
    numbers |= read("rate", "ts") | read("susceptibility", "ts")
    if kind == "infections":
        return _with_force(flow, table, name, states, reader)
    if sum(key in table for key in _PACES) != 1:
        raise InputError(f"{place} takes one of after, rate and per_day.")
    if "after" not in table:
        if "share" in table:
            raise InputError(f"{place}: share goes with after. Multiply the rate by it.")
        return flow
    return flow._replace(after=reader.timings(table["after"], f"{place}: after", f"{name}.after"))


def _with_force(
    flow: StatedFlow,
    table: Mapping[str, Any],
    name: str,
    states: Sequence[str],
    reader: QuantityReader,
) -> StatedFlow:
    place, by = flow.place, table.get("by", {})
    if not isinstance(by, Mapping) or not (by or "outside" in table):
        raise InputError(
            f"{place} needs by: the infectious contacts a day of each state that makes them, "
            f"such as by = {{ {states[flow.target]} = 0.5 }}."
        )
    rates = tuple(
        (
            states_named(state, f"{place}: by", states)[0],
            reader.read(x, f"{place}: by.{state}", f"{name}.by.{state}", NOT_NEGATIVE, "ts"),
        )
        for state, x in by.items()
    )
    per = states_named(table["per"], f"{place}: per", states) if "per" in table else None
    return flow._replace(by=rates, per=per)


def check_branches(flows: Sequence[StatedFlow], states: Sequence[str]) -> None:
    """Refuse a second branch that takes the rest, and a cycle that takes no time, at the last."""
    last = flows[-1]
    if last.after is None:
        return
    for other in flows[:-1] if "share" not in last.numbers else ():
        common = set(other.sources) & set(last.sources)
        if other.after is not None and "share" not in other.numbers and common:
            raise InputError(
                f"{last.place} needs a share: of the branches from {states[min(common)]!r}, "
                f"{other.place} takes the rest already."
            )
    instant = [x for x in flows if x.after == ()]
    reached = {last.target} if last.after == () else set()
    while more := {x.target for x in instant if reached & set(x.sources)} - reached:
        reached |= more
    if reached & set(last.sources):
        raise InputError(
            f"{last.place} closes a cycle of moves that all take no time, so people would go "
            "round it for ever. Give one of them a duration."
        )

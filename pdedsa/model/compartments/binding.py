"""From what was stated, and values for its priors, to a graph."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.compartments.expressions import Expression
from pdedsa.model.compartments.flows import StatedFlow
from pdedsa.model.compartments.people import StatedPeople
from pdedsa.model.compartments.quantities import Dated, OwnFunction, QuantityReader, Timing
from pdedsa.model.durations import Duration
from pdedsa.model.graph import ONE, Branch, FlowRate, Graph, Hazard, Pressure, Quota, TimeCourse
from pdedsa.model.priors import LARGEST, NOT_NEGATIVE, POSITIVE, REAL, SHARE, Domain, refused_as
from pdedsa.model.quadrature import joints_of

SLACK = 1e-9  # by which rounding may take shares past 1, or the states past the population

FASTEST = Domain("a rate from 0 to 10,000 a day (a move at once has after = 0)", 0.0, 1e4)
PROBES = 13  # parts of a day, in each of which a Python function is searched for jumps
STEEP, PIECES = 20.0, 256  # an exponent that changes so much in a day is summed in so many pieces


class Binding:
    """Some draws of a model. A fault is refused if it is `strict`, and otherwise marks its draws.

    Attributes:
        values: of each prior and parameter, with the axes of a graph's arrays.
        valid: the draws that have no fault.
    """

    def __init__(
        self, reader: QuantityReader, drawn: Mapping[str, Floats], count: int, strict: bool = True
    ) -> None:
        self._groups, self._count, self._strict = reader.groups, count, strict
        self.valid = np.ones(count, dtype=bool)
        self.values = {name: np.reshape(x, (1, -1, 1)) for name, x in drawn.items()}
        self._origin = reader.origin
        self._forces: dict[Any, Pressure] = {}
        for name, expression in reader.derived.items():
            if name not in drawn:
                self.values[name] = self._number(expression, f"parameters.{name}", REAL)

    def _require(self, good: Any, values: Any, words: str) -> None:
        """`words` has a gap for the first value that is not good, and one for where it is."""
        if good.all():
            return
        self.valid &= good.all(axis=(0, 2))
        if self._strict:
            g, draw, _ = at = np.unravel_index(good.argmin(), good.shape)
            where = f" in the group {self._groups[g]!r}" if len(good) > 1 else ""
            where += f" in draw {draw}" if good.shape[1] > 1 else ""
            value = f"{np.broadcast_to(values, good.shape)[at]:.10g}"
            raise InputError(words.replace("<value>", value).replace("<where>", where))

    def _checked(self, value: Any, place: str, domain: Domain) -> Floats:
        value = value * ONE
        good = domain.holds(value) & (abs(value) <= LARGEST)
        self._require(good, value, f"{place} must be {domain.words}, but is <value><where>.")
        return value

    def _number(self, expression: Expression, place: str, domain: Domain) -> Floats:
        with np.errstate(all="ignore"):
            return self._checked(expression.at(self.values), place, domain)

    def _durations(self, timing: Timing, place: str) -> tuple[Duration, ...]:
        for key, (_, domain) in timing.duration._numbers.items():
            self._number(timing.numbers[key], f"{place}.{key}", domain)
        return timing.durations(self.values)

    def _rate(self, expression: Expression, place: str) -> FlowRate:
        factors: dict[str, list[Expression]] = {"": [], "s": [], "t": []}
        for factor in expression.factors():
            if len(factor.uses) > 1:
                raise InputError(
                    f"{place} may depend on t and on s only as a product, such as "
                    '"(1 + cos(t / 58)) * exp(-s / 9)".'
                )
            factors["".join(factor.uses)].append(factor)
        with np.errstate(all="ignore"):
            scale = math.prod((x.at(self.values) for x in factors[""]), start=ONE)
        sign = np.sign(scale) if expression.uses and (scale < 0).any() else ONE
        time = self._course(factors["t"], sign, place)
        age = self._course(factors["s"], ONE if time else sign, place)
        if age and not age.durations:
            with np.errstate(all="ignore"):
                early = age.function(np.array([[1e-60, 1e-30]])) * [1e-60, 1e-30]
            words = (
                f"{place} grows as 1 / s or faster at s = 0<where>, so its integral is infinite."
            )
            self._require(~(early[..., :1] > 0.5 * early[..., 1:] + 1e-25), 0, words)
        return FlowRate(self._checked(scale * sign, place, NOT_NEGATIVE), time, age)

    def _course(self, factors: list[Expression], sign: Floats, place: str) -> TimeCourse | None:
        if not factors:
            return None
        place, nodes = self._origin + place, [x for factor in factors for x in factor.walk()]
        tables = [x.value for x in nodes if isinstance(x.value, Dated)]
        functions = [x.value for x in nodes if isinstance(x.value, OwnFunction)]
        timings = [x.value for x in nodes if isinstance(x.value, Timing)]
        exponents = [x.parts[0] for x in nodes if x.kind == "exp" and x.uses]
        bends = any(x.kind in ("min", "max") and x.uses for x in nodes)
        return TimeCourse(
            functools.partial(_product, factors, self.values, sign),
            place,
            joints=functools.partial(_joints, functions, exponents, self.values),
            spacing=1 if functions or bends else math.gcd(*(x.spacing for x in tables)),
            durations=tuple(x for each in timings for x in self._durations(each, place)),
            covers=functools.partial(_cover, tables, place),
        )

    def graph(self, people: StatedPeople, flows: Sequence[StatedFlow]) -> Graph:
        names, groups = tuple(people.start), len(self._groups) or 1
        start, everyone = self._start(people)
        contacts = self._contacts(people.contacts)
        branches = self._branches([x for x in flows if x.after is not None], names)
        _move_at_once(start, branches)
        hazards, quotas = [], []
        for flow in flows:
            rates = {
                key: self._rate(x, f"{flow.place}: {key}")
                for key, x in flow.numbers.items()
                if key != "share"
            }
            if "per_day" in rates:
                quotas.append(Quota(flow.sources, flow.target, rates["per_day"]))
            ways: list[tuple[FlowRate, Pressure | None]] = []
            if "rate" in rates:
                if not flow.numbers["rate"].uses:
                    self._checked(rates["rate"].scale, f"{flow.place}: rate", FASTEST)
                ways.append((rates["rate"], None))
            if flow.by and flow.per:
                among, making = (sum(start[k] for k in x) for x in (flow.per, dict(flow.by)))
                words = f"{flow.place}: the states in per hold nobody at day 0<where>."
                self._require(np.logical_or(among > 0, making == 0), among, words)
            if flow.by:
                force = self._force(flow, names, contacts, flow.per or everyone)
                ways.append((rates.get("susceptibility", FlowRate(ONE)), force))
            if "outside" in rates:
                both = [flow.numbers[x] for x in ("outside", "susceptibility") if x in rates]
                product = Expression.of("*", *both) if len(both) > 1 else both[0]
                ways.append((self._rate(product, f"{flow.place}: outside"), None))
            targets, is_infection = ((flow.target, ONE),), flow.kind == "infections"
            hazards += [
                Hazard(k, targets, rate, force, is_from_outside=is_infection and not force)
                for k in flow.sources
                for rate, force in ways
            ]
        if people.ageing is not None and groups > 1:
            rate = self._rate(people.ageing, "groups.ageing")
            rate = rate._replace(scale=rate.scale * (np.arange(groups) < groups - 1)[:, None, None])
            hazards += [Hazard(k, ((k, ONE),), rate, ages=True) for k in range(len(names))]
        return Graph(
            names, groups, self._count, tuple(start), tuple(branches), tuple(hazards), tuple(quotas)
        )

    def _start(self, people: StatedPeople) -> tuple[list[Floats], Floats]:
        """The people in each state, and in all."""
        given = {
            name: self._number(x, f"states.{name}", NOT_NEGATIVE)
            for name, x in people.start.items()
            if x is not None
        }
        total = sum(given.values(), start=0 * ONE)
        if people.population is None:
            return list(given.values()), self._checked(total, "The sum of [states]", POSITIVE)
        everyone = self._number(people.population, "population", POSITIVE)
        rest, words = everyone - total, "[states] add up to <value> people<where>, which is "
        self._require(rest >= -SLACK * everyone, total, words + "more than the population.")
        if len(given) == len(people.start):
            advice = 'fewer than the population. Let one state be "rest".'
            self._require(rest <= SLACK * everyone, total, words + advice)
        return [given.get(name, np.maximum(rest, 0)) for name in people.start], everyone

    def _contacts(self, rows: list[list[Expression]] | None) -> Floats:
        matrix = np.ones((1, len(rows or "1"), len(rows or "1")))
        for g, row in enumerate(rows or ()):
            for h, x in enumerate(row):
                if x.kind == "number" and 0 <= x.value <= LARGEST:
                    matrix[:, g, h] = x.value
                    continue
                place = f"groups.contacts[{self._groups[g]}, {self._groups[h]}]"
                each = self._number(x, place, NOT_NEGATIVE)
                if each.shape[1] > len(matrix):
                    matrix = matrix.repeat(each.shape[1], axis=0)
                matrix[:, g, h] = each[g if len(each) > 1 else 0, :, 0]
        return matrix

    def _force(
        self, flow: StatedFlow, names: Sequence[str], contacts: Floats, per: Any
    ) -> Pressure:
        """Infections whose `by` and `per` are the same share one."""
        key = (flow.per, *((k, x.kind, x.value if x.kind == "name" else x) for k, x in flow.by))
        if key not in self._forces:
            rates = ((k, self._rate(x, f"{flow.place}: by.{names[k]}")) for k, x in flow.by)
            self._forces[key] = Pressure(tuple(rates), contacts, per)
        return self._forces[key]

    def _branches(self, flows: list[StatedFlow], names: Sequence[str]) -> list[Branch]:
        stated, taken = {}, [0 * ONE] * len(names)
        for k, flow in enumerate(flows):
            if "share" in flow.numbers:
                stated[k] = self._number(flow.numbers["share"], f"{flow.place}: share", SHARE)
                for source in flow.sources:
                    total = taken[source] = taken[source] + stated[k]
                    words = f"{flow.place}: the shares of the branches from {names[source]!r} add "
                    self._require(
                        total <= 1 + SLACK, total, words + "up to <value><where>, past 1."
                    )
        branches = []
        for k, flow in enumerate(flows):
            each = [self._durations(x, f"{flow.place}: after") for x in flow.after or ()]
            after = each[0] if len(each) == 1 else tuple(x[g % len(x)] for g, x in enumerate(each))
            for source in flow.sources:
                share = stated[k] if k in stated else np.maximum(1 - taken[source], 0)
                branches.append(Branch(source, flow.target, share, after))
        return branches


def _product(
    factors: list[Expression], values: dict[str, Floats], sign: Floats, t: Floats
) -> Floats:
    with np.errstate(all="ignore"):
        total = factors[0].at(values, t)
        for factor in factors[1:]:
            total = total * factor.at(values, t)
    return total if sign is ONE else total * sign


def _joints(
    functions: list[OwnFunction], exponents: list[Expression], values: dict[str, Floats], days: int
) -> list[float]:
    """Where a function is rough, and around a pulse or a step of exp that is under a day."""
    joints: list[float] = []
    for (function,) in functions:
        closer = joints_of(lambda x, own=function: own(x / PROBES), PROBES * days)
        joints += [*joints_of(function, days), *(x / PROBES for x in closer)]
    for exponent in exponents:
        with np.errstate(all="ignore"):
            daily = exponent.at(values, np.arange(-1.0, days + 2)[None])
            before, now, later = daily[..., :-2], daily[..., 1:-1], daily[..., 2:]
            turns = ((now >= before) & (now >= later)) | (now * later <= 0)
            is_steep = np.maximum(abs(now - before), abs(later - now)) > STEEP
        for day in np.flatnonzero((turns & is_steep).any(axis=(0, 1))):
            joints += (day + np.arange(-PIECES, PIECES + 1) / PIECES).tolist()
    return sorted({x for x in joints if 0 < x < days})


def _cover(tables: list[Dated], place: str, days: int) -> None:
    with refused_as(place):
        for table in tables:
            table.require(days)


def _move_at_once(start: list[Floats], branches: list[Branch]) -> None:
    """People of day 0 take the branches that take no time, which form no cycle."""
    waiting = [x for x in branches if not x.after]
    while waiting:
        source = next(x.source for x in waiting if all(y.target != x.source for y in waiting))
        people = start[source]
        for branch in (x for x in waiting if x.source == source):
            start[branch.target] = start[branch.target] + branch.share * people
            start[source] = np.maximum(start[source] - branch.share * people, 0)
        waiting = [x for x in waiting if x.source != source]

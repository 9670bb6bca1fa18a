"""A model file with [states] and Erlang durations, as a chain of exponential stages for SciPy.

It shares no code with pdedsa. It is written to be quick: all that is linear is one matrix.
"""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

FUNCTIONS = {"cos": math.cos, "sin": math.sin, "exp": math.exp, "pi": math.pi}


def listed(value):
    return value if isinstance(value, list) else [value]


class Chain:
    """`model` is the file's tables. Its texts are trusted, and are evaluated by Python."""

    def __init__(self, model):
        groups = model.get("groups", {"population": {"": model.get("population")}})
        self.groups, self.states = list(groups["population"]), list(model["states"])
        self.contacts = np.array(groups.get("contacts", [[1.0]]))
        self.values = [dict(FUNCTIONS) for _ in self.groups]
        for (name, x), g in itertools.product(model.get("parameters", {}).items(), self.each):
            self.values[g][name] = self.number(x, g)
        self.size, self.entry, self.stages, self.counter, passes = 0, {}, {}, {}, []
        for state, g in itertools.product(self.states, self.each):
            passes += self.add_state(state, g, model.get("moves", []))
        self.linear = np.zeros((self.size, self.size))
        for source, onward, rate in passes:
            column = self.entering(*onward) if isinstance(onward, tuple) else self.unit(onward)
            self.linear[:, source] += rate * (column - self.unit(source))
        self.start, self.births = np.zeros((2, self.size))
        self.people = [self.add_people(model["states"], groups["population"], g) for g in self.each]
        self.varying, self.sources, self.effects, self.hazard_of = [], [], [], []
        self.spreading, self.dividing, self.outside, self.timed = [], [], [], []
        for g in self.each:
            for birth in model.get("births", []):
                self.add_rate(birth["per_day"], g, None, self.entering(birth["to"], g))
            for move in (x for x in model.get("moves", []) if "rate" in x):
                self.add_move(move["from"], g, move["rate"], self.entering(move["to"], g))
            for infection in model.get("infections", []):
                self.add_infection(infection, g)
            for state in self.states if "ageing" in groups and g + 1 in self.each else ():
                for here, there in zip(*(self.stages[state, h] for h in (g, g + 1)), strict=True):
                    self.add_rate(groups["ageing"], g, here, self.unit(there) - self.unit(here))

    @property
    def each(self):
        return range(len(self.groups))

    def number(self, value, g):
        """A float, or a function of t."""
        value = value[self.groups[g]] if isinstance(value, dict) else value
        if isinstance(value, str):
            has_time = "t" in compile(value, "model", "eval").co_names
            return eval(f"lambda t: {value}" if has_time else value, self.values[g])
        return value

    def unit(self, index):
        return np.eye(1, self.size, index)[0]

    def entering(self, state, g):
        column = self.unit(self.counter[state, g])
        for index, share in self.entry[state, g]:
            column[index] += share
        return column

    def add_state(self, state, g, moves):
        branches = [x for x in moves if "after" in x and state in listed(x["from"])]
        rest = 1 - sum(self.number(x.get("share", 0), g) for x in branches)
        first, entry, passes = self.size, [], []
        for branch in branches:
            after, share = branch["after"], self.number(branch.get("share", rest), g)
            count, mean = self.number(after.get("shape", 1), g), self.number(after["mean"], g)
            onward = [*range(self.size + 1, self.size + count), (branch["to"], g)]
            passes += [(self.size + k, x, count / mean) for k, x in enumerate(onward)]
            entry.append((self.size, share))
            self.size += count
        if all("share" in x for x in branches):
            entry.append((self.size, rest))
            self.size += 1
        self.entry[state, g], self.stages[state, g] = entry, range(first, self.size)
        self.counter[state, g], self.size = self.size, self.size + 1
        return passes

    def add_people(self, states, sizes, g):
        given = {k: self.number(x, g) for k, x in states.items() if x != "rest"}
        everyone = sizes[self.groups[g]] or sum(given.values())
        for state in states:
            for index, share in self.entry[state, g]:
                self.start[index] = share * given.get(state, everyone - sum(given.values()))
        return everyone

    def add_rate(self, stated, g, source, column):
        if callable(rate := self.number(stated, g)):
            self.varying.append((rate, source, column))
        elif source is None:
            self.births += rate * column
        else:
            self.linear[:, source] += rate * column

    def add_move(self, states, g, rate, column):
        for source in (k for state in listed(states) for k in self.stages[state, g]):
            self.add_rate(rate, g, source, column - self.unit(source))

    def holding(self, states, h):
        return sum(self.unit(k) for state in states for k in self.stages[state, h])

    def add_infection(self, infection, g):
        """A force for each pair of groups where the divisor changes, and otherwise for each g."""
        column, scale = self.entering(infection["to"], g), infection.get("susceptibility", 1)
        scale, terms = self.number(scale, g), []
        if "outside" in infection:
            rate = scale * self.number(infection["outside"], g)
            self.add_move(infection["from"], g, rate, column)
        for (state, stated), h in itertools.product(infection["by"].items(), self.each):
            rate, row = (
                self.number(stated, h),
                scale * self.contacts[g, h] * self.holding([state], h),
            )
            per = self.holding(infection["per"], h) if "per" in infection else None
            row = row * (1 if callable(rate) else rate) / (self.people[h] if per is None else 1)
            terms.append((row, per, rate if callable(rate) else None))
        if all(per is None and rate is None for _, per, rate in terms):
            terms = [(sum(row for row, *_ in terms), None, None)]
        for row, per, rate in terms:
            self.timed += [(len(self.spreading), rate)] * (rate is not None)
            for source in (k for x in listed(infection["from"]) for k in self.stages[x, g]):
                self.sources.append(source)
                self.effects.append(column - self.unit(source))
                self.hazard_of.append(len(self.spreading))
            self.spreading.append(row)
            self.dividing.append(per)

    def slopes(self):
        n, has_divisors = self.size, any(x is not None for x in self.dividing)
        fixed = np.array([x is None for x in self.dividing], dtype=float)
        divisors = [np.zeros(n) if x is None else x for x in self.dividing]
        rows = np.vstack([self.linear, *self.spreading, *(divisors if has_divisors else ())])
        effects = np.reshape(self.effects, (-1, n)).T.copy()
        sources, hazard_of = np.array(self.sources, dtype=int), np.array(self.hazard_of, dtype=int)
        births, count = self.births if self.births.any() else None, len(fixed)

        def slopes(t, y):
            sums = rows.dot(y)
            change, forces = sums[:n], sums[n : n + count]
            if has_divisors:
                forces /= sums[n + count :] + fixed
            for k, rate in self.timed:
                forces[k] *= rate(t)
            change += effects.dot(y[sources] * forces[hazard_of])
            if births is not None:
                change += births
            for rate, source, column in self.varying:
                change += rate(t) * (1 if source is None else y[source]) * column
            return change

        return slopes

    def solver(self):
        """A function that gives an array of (groups, the states and then their entries, days)."""
        slopes = self.slopes()
        shown = [[self.holding([x], g) for x in self.states] for g in self.each]
        counted = [[self.unit(self.counter[x, g]) for x in self.states] for g in self.each]
        sums = np.concatenate([shown, counted], axis=1)

        def run(days, method="DOP853", rtol=1e-12, atol=1e-3):
            times = np.arange(days + 1)
            found = solve_ivp(
                slopes, (0, days), self.start, method, times, rtol=rtol, atol=atol * rtol
            )
            return sums @ found.y

        return run

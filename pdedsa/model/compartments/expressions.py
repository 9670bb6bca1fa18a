"""Arithmetic of parameters, such as "R0 / days * (1 + 0.2 * cos(2 * pi * t / 365))".

It is parsed into a tree, whose operations are NumPy's. Python never evaluates the text.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.model.graph import by_group

MOST_TERMS, DEEPEST = 5000, 100  # with every parameter that depends on time written out
FUNCTIONS: dict[str, Any] = {
    "cos": np.cos,
    "sin": np.sin,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OPERATIONS |= FUNCTIONS
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
_AS_TYPED = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"}


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on `parts`; "groups", with a part for each; or a leaf, which has a `value`.

    A leaf is a "number", the "name" of a parameter, the "clock" itself, or a "curve": an object
    that gives values at times. `uses` holds "t" and "s" if it depends on them.
    """

    kind: str
    parts: tuple["Expression", ...] = ()
    value: Any = None
    uses: frozenset[str] = frozenset()
    size: int = 1
    depth: int = 1

    @classmethod
    def of(cls, kind: str, *parts: "Expression") -> "Expression":
        size, depth = 1 + sum(x.size for x in parts), 1 + max(x.depth for x in parts)
        if depth > DEEPEST or (size > MOST_TERMS and kind != "groups"):
            raise _too_long()
        return cls(kind, parts, None, frozenset().union(*(x.uses for x in parts)), size, depth)

    def at(self, values: Mapping[str, Floats], times: Any = None) -> Any:
        """A number or an array, with the axes of a graph's. `times` stands for t, or for s."""
        if self.kind == "number":
            return self.value
        if self.kind == "name":
            return values[self.value]
        if self.kind == "clock":
            return times[None]
        if self.kind == "curve":
            return self.value.at(values, times)
        parts = [x.at(values, times) for x in self.parts]
        if self.kind == "groups":
            return by_group([of_group(x, g) for g, x in enumerate(parts)])
        return _OPERATIONS[self.kind](*parts)

    def walk(self) -> Iterator["Expression"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def factors(self) -> Iterator["Expression"]:
        """Those whose product it is, as far as they part its constants from t and from s."""
        if not self.uses or self.kind not in "*/":
            yield self
            return
        yield from self.parts[0].factors()
        for factor in self.parts[1].factors():
            yield factor if self.kind == "*" else Expression.of("/", constant(1.0), factor)


def of_group(value: Any, g: int) -> Any:
    return value[g if len(value) > 1 else 0] if np.ndim(value) == 3 else value


def constant(value: float) -> Expression:
    return Expression("number", value=value)


BUILT_IN = {
    "pi": constant(math.pi),
    "t": Expression("clock", uses=frozenset("t")),
    "s": Expression("clock", uses=frozenset("s")),
}


def _too_long() -> InputError:
    return InputError(f"an expression may have {MOST_TERMS:,} terms, nested {DEEPEST} deep")


def parse(text: str, names: Mapping[str, Expression], unusable: Mapping[str, str]) -> Expression:
    """The tree of a text, in which these names are known. `unusable` says why others are not."""
    for name in _TOKEN.findall(text):
        if name in unusable and name not in names:
            raise InputError(f"{name!r} {unusable[name]}")
    return _ExpressionParser(text, names).whole()


class _ExpressionParser:
    """Sums of products of powers. A power binds more tightly than a sign, and from the right."""

    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self._text = text if len(text) <= 80 else f"{text[:77]}..."
        self._names, self._depth = names, 0
        self._tokens = ["", *(_AS_TYPED.get(x, x) for x in reversed(_TOKEN.findall(text)))]

    def whole(self) -> Expression:
        found = self._sum()
        self._expect("", "an operator")
        return found

    def _expect(self, token: str, words: str) -> None:
        if (found := self._tokens.pop()) != token:
            raise self._misplaced(found, words)

    def _misplaced(self, found: str, words: str) -> InputError:
        shown = f"has {found!r}" if found else "ends"
        hint = " Write decimals with a point." if found == "," else ""
        return InputError(f"{self._text!r} {shown} where {words} should be.{hint}")

    def _chain(self, signs: tuple[str, str], read: Callable[[], Expression]) -> Expression:
        found = read()
        while self._tokens[-1] in signs:
            found = Expression.of(self._tokens.pop(), found, read())
        return found

    def _sum(self) -> Expression:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > DEEPEST:
            raise _too_long()
        if self._tokens[-1] in ("+", "-"):
            sign = constant(-1.0 if self._tokens.pop() == "-" else 1.0)
            found = Expression.of("*", sign, self._signed())
        else:
            found = self._atom()
            if self._tokens[-1] == "^":
                found = Expression.of(self._tokens.pop(), found, self._signed())
        self._depth -= 1
        return found

    def _atom(self) -> Expression:
        token = self._tokens.pop()
        if token == "(":
            found = self._sum()
            self._expect(")", "')'")
            return found
        if re.match(r"\.?[0-9]", token):
            return constant(float(token))
        if not NAME.fullmatch(token):
            raise self._misplaced(token, "a number or a name")
        if self._tokens[-1] == "(" and token not in self._names:
            return self._call(token)
        if token not in self._names:
            hint = suggestion(token, self._names)
            raise InputError(f"there is no parameter {token!r}, in {self._text!r}. {hint}")
        return self._names[token]

    def _call(self, name: str) -> Expression:
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS)
            raise InputError(f"there is no function {name!r}, in {self._text!r}. {hint}")
        parts = []
        for before in "(,"[: FUNCTIONS[name].nin]:
            self._expect(before, f"{before!r}")
            parts.append(self._sum())
        self._expect(")", "')'")
        return Expression.of(name, *parts)

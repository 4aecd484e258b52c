"""Lark callbacks that build expression and distribution nodes while a line is parsed."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from lark import Token, Transformer

from pysharpe.errors import Fault
from pysharpe.syntax import tree

TERM_SHAPES = {
    "gen": "a, k, b",
    "cgen": "Re a, Im a, k, Re b, Im b",
    "tgen": "a, k, b, none (or cos, x or sin, x)",
}


class Subject(NamedTuple):
    model: tree.Word
    parts: tuple[tree.Word, ...]
    arguments: tuple[tree.Node, ...]


def offset(token: Token) -> int:
    return token.start_pos or 0


def fault_at(token: Token, message: str) -> Fault:
    return Fault(message).passing(str(token), offset(token))


def term_width(form: str, fourth: str) -> int:
    """How many fields a term has, given the text of its fourth."""
    return 3 if form == "gen" else 4 if form == "tgen" and fourth.lower() == "none" else 5


class NodeBuilder(Transformer[Token, Any]):
    """Holds no state, so one parser serves every deck and thread."""

    def number(self, children: list[Token]) -> tree.Node:
        (token,) = children
        value = float(token)
        if math.isinf(value):
            raise fault_at(token, f"overflow: {token[:40]} is too large for a double")
        return tree.Number(offset(token), value)

    def name(self, children: list[Token]) -> tree.Node:
        return tree.Name(offset(children[0]), str(children[0]))

    def unary(self, children: list[Any]) -> tree.Node:
        operator, operand = children
        return operand if operator == "+" else tree.Unary(offset(operator), operator.lower(), operand)

    def _operations(self, children: list[Any]) -> tree.Node:
        pairs = zip(children[1::2], children[2::2], strict=True)
        steps = tuple((operator.lower(), offset(operator), operand) for operator, operand in pairs)
        return tree.Operations(children[0].at, children[0], steps)

    expression = conjunction = comparison = sum = product = power = _operations

    def arguments(self, children: list[tree.Node]) -> tuple[tree.Node, ...]:
        return tuple(children)

    def call(self, children: list[Any]) -> tree.Call:
        name, *rest = children
        return tree.Call(offset(name), str(name), rest[0] if rest else ())

    def marking(self, children: list[Token]) -> tree.Node:
        kind, word = children
        return tree.MarkingQuery(offset(kind), kind.lower(), word.value)

    def subject(self, children: list[Any]) -> Subject:
        model, *parts, arguments = children
        return Subject(model.value, tuple(part.value for part in parts), arguments or ())

    net_subject = subject

    def measure(self, children: list[Any]) -> tree.Measure:
        name, subject = children
        return tree.Measure(offset(name), name.lower(), None, *subject)

    def timed_measure(self, children: list[Any]) -> tree.Measure:
        name, time, subject = children
        return tree.Measure(offset(name), name.lower(), time, *subject)

    def named(self, children: list[Any]) -> list[Any]:
        """A distribution comes in a list of its own, which tells it from an expression."""
        return [self.call(children)]

    def cdf_of(self, children: list[Any]) -> list[Any]:
        return [self.measure(children)]

    def terms(self, children: list[Any]) -> list[Any]:
        keyword, fields = children
        form, start = keyword.lower(), 0
        terms: list[tuple[tree.Node, ...]] = []
        while start < len(fields) or not terms:
            fourth = fields[start + 3] if start + 3 < len(fields) else None
            wave = fourth.name.lower() if isinstance(fourth, tree.Name) else ""
            width = term_width(form, wave)
            if start + width > len(fields) or (form == "tgen" and wave not in ("none", "cos", "sin")):
                raise fault_at(keyword, f"each term of {form} has the form {TERM_SHAPES[form]}")
            terms.append(fields[start : start + width])
            start += width
        return [tree.Terms(offset(keyword), form, tuple(terms))]

    def parameters(self, children: list[Token]) -> tuple[str, ...]:
        for position, name in enumerate(children):
            if name in children[:position]:
                raise fault_at(name, f"the parameter '{name}' is named twice")
        return tuple(map(str, children))

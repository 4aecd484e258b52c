"""The syntax tree.

Nodes are named tuples: they are immutable, and far cheaper to define at start-up than dataclasses.
An expression node's `at` is an offset in the text that was parsed, so lines can share a node.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pysharpe.errors import DeckWarning, Fault, Place
from pysharpe.syntax.source import Line


class Number(NamedTuple):
    at: int
    value: float


class Name(NamedTuple):
    at: int
    name: str


class Unary(NamedTuple):
    at: int
    operator: str
    operand: Node


class Operations(NamedTuple):
    """Operators of one level, applied left to right. Each step is (operator, its offset, operand)."""

    at: int
    first: Node
    steps: tuple[tuple[str, int, Node], ...]


class Call(NamedTuple):
    """A function in an expression, or a named distribution."""

    at: int
    name: str
    arguments: tuple[Node, ...]


class Template(NamedTuple):
    """An evaluated word."""

    pieces: tuple[str | Node, ...]
    text: str


Word: TypeAlias = str | Template


class MarkingQuery(NamedTuple):
    """`#(place)`, `?(transition)` or `Rate(transition)`; `kind` is "#", "?" or "rate"."""

    at: int
    kind: str
    word: Word


class Measure(NamedTuple):
    """`name([time;] model[, part][; arguments])`, also as a statement or a distribution."""

    at: int
    name: str
    time: Node | None
    model: Word
    parts: tuple[Word, ...]
    arguments: tuple[Node, ...]


Node: TypeAlias = Number | Name | Unary | Operations | Call | MarkingQuery | Measure


class Terms(NamedTuple):
    """A `gen`, `cgen` or `tgen` distribution. A `tgen` term's fourth field is a `Name`: none, cos or sin."""

    at: int
    form: str
    terms: tuple[tuple[Node, ...], ...]


class Expression(NamedTuple):
    """A node in its line. `shift` is where the parsed text starts in the line."""

    node: Node
    line: Line
    shift: int = 0

    def place(self, span: tuple[int, int] | None = None) -> Place:
        at, length = span or (self.node.at, 1)
        return self.line.place(self.shift + at, length)


class Law(NamedTuple):
    """A distribution as written, in its line."""

    node: Call | Measure | Terms
    line: Line

    def place(self, span: tuple[int, int] | None = None) -> Place:
        return self.line.place(*(span or (self.node.at, 1)))


class Range(NamedTuple):
    name: str
    low: Expression
    high: Expression
    step: Expression | None


class Row(NamedTuple):
    """A line of a model. `form` is its grammar rule; the fields hold what it has, in written order."""

    line: Line
    form: str
    words: tuple[Word, ...]
    values: tuple[Expression, ...] = ()
    keywords: tuple[str, ...] = ()
    law: Law | None = None
    body: Section = ()  # the rows under an mpfqn chain or station


class RowLoop(NamedTuple):
    line: Line
    range: Range
    body: Section


Section: TypeAlias = tuple[Row | RowLoop, ...]


class ModelDefinition(NamedTuple):
    line: Line
    kind: str
    name: Word
    parameters: tuple[str, ...]
    options: frozenset[str]
    clock: str | None
    sections: Mapping[str, Section]


class Bind(NamedTuple):
    line: Line
    name: str
    value: Expression


class Var(NamedTuple):
    line: Line
    name: str
    value: Expression


class Func(NamedTuple):
    line: Line
    name: str
    parameters: tuple[str, ...]
    body: Body


class Poly(NamedTuple):
    line: Line
    name: str
    parameters: tuple[str, ...]
    law: Law


class Result(NamedTuple):
    """A bare expression in a function."""

    line: Line
    value: Expression


class If(NamedTuple):
    """Branches in order; that of `else` has no condition."""

    line: Line
    branches: tuple[tuple[Expression | None, Body], ...]


class While(NamedTuple):
    line: Line
    condition: Expression
    body: Body


class Loop(NamedTuple):
    line: Line
    range: Range
    body: Body


class Expr(NamedTuple):
    line: Line
    labels: tuple[str, ...]
    values: tuple[Expression, ...]


class Echo(NamedTuple):
    line: Line
    text: str


class Show(NamedTuple):
    """`cdf`, `mincuts` and the other statements that print a formula or sets; also `type`."""

    line: Line
    measure: Measure
    label: str = ""
    size: Expression | None = None  # how many sets `rankcuts` is to list


class StateProbabilities(NamedTuple):
    """`stateprobs(a; b)` has two readings: a time and a model, or a model and its argument."""

    line: Line
    readings: tuple[Measure, ...]
    label: str


class Eval(NamedTuple):
    """The measure's name is the function to tabulate."""

    line: Line
    measure: Measure
    range: Range
    label: str


class Setting(NamedTuple):
    """`format`, `epsilon`, `info` or a switch: its keywords, and its value if it has one."""

    line: Line
    keywords: tuple[str, ...]
    value: Expression | None


Printing: TypeAlias = Expr | Show | StateProbabilities | Eval
Statement: TypeAlias = (
    Bind | Var | Func | Poly | Result | If | While | Loop | Echo | Printing | Setting | ModelDefinition
)
Body: TypeAlias = tuple[Statement, ...]


class ParsedDeck(NamedTuple):
    """The statements before the first syntax error, if there is one. As in SHARPE, they still run."""

    file: str
    statements: Body
    warnings: tuple[DeckWarning, ...]
    fault: Fault | None
    functions: frozenset[str]
    included: tuple[str, ...] = ()  # the paths, at any depth

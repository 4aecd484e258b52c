"""A section's rows with its loops run out and its words evaluated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.named import probability
from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import answer, number, steps, value, word
from pysharpe.evaluation.scope import Scope
from pysharpe.limits import MAX_ROWS
from pysharpe.syntax import tree
from pysharpe.syntax.written import as_written
from pysharpe.values import Tails, Value, complement, plain, scalar

T = TypeVar("T")


class Entry(NamedTuple):
    """One row at one pass of the loops around it. It holds no scope, so it outlives rebinding."""

    row: tree.Row
    words: tuple[str, ...]
    indices: dict[str, float] | None
    derived: Callable[[Scope], Distribution] | None = None  # in place of the row's own, as for a common cause

    def scope(self, outer: Scope) -> Scope:
        return outer.with_shared(dict(self.indices)) if self.indices else outer

    def number(self, scope: Scope, position: int = 0) -> float:
        return number(self.row.values[position], self.scope(scope))

    def rate(self, scope: Scope, position: int = 0) -> float:
        if (found := self.number(scope, position)) < 0:
            raise Fault(f"the rate {found:.10g} is negative", self.row.values[position].place())
        return found

    def probability(self, scope: Scope) -> float:
        return float(self.chance(scope).p)

    def chance(self, scope: Scope) -> Tails:
        """The row's probability with its complement, each one number."""
        return Tails(*map(scalar, self.chances(scope)))

    def chances(self, scope: Scope) -> Tails:
        """The same, but perhaps one for each case."""
        given = answer(self.row.values[0], self.scope(scope))
        if type(given) is float and 0 <= given <= 1:
            return Tails(given, 1 - given)
        with at(self.row.values[0]):
            return probability(given)

    def fault(self, message: str, word: str = "", hint: str = "") -> Fault:
        return Fault(message, self.row.line.place_of(word) if word else self.row.line.place(), hint=hint)

    def text(self, position: int = 0) -> str:
        """The row's distribution or one of its expressions, as typed."""
        written = as_written(self.row, position)
        used = [f"{name}={point:g}" for name, point in (self.indices or {}).items() if name in written]
        return f"{written} [{', '.join(used)}]" if used else written

    def texts(self) -> list[str]:
        return [self.text(position) for position in range(len(self.row.values))]


@contextmanager
def at(where: tree.Expression | tree.Law) -> Iterator[None]:
    """Place any fault at an expression or distribution."""
    try:
        yield
    except Fault as fault:
        raise fault.placed(where.place(fault.span)) from None


def entries(section: tree.Section, scope: Scope, indices: dict[str, float] | None = None) -> list[Entry]:
    found: list[Entry] = []
    _expand(section, scope.with_shared(dict(indices)) if indices else scope, indices, found)
    return found


def _expand(
    section: tree.Section, scope: Scope, indices: dict[str, float] | None, found: list[Entry], passes: int = 1
) -> None:
    for row in section:
        if isinstance(row, tree.Row):
            try:
                found.append(Entry(row, tuple([word(each, scope) for each in row.words]), indices))
            except Fault as fault:
                raise fault.placed(row.line.place(*(fault.span or ()))) from None
            continue
        with steps(row.range, scope) as points:
            if passes * points.count * len(row.body) > MAX_ROWS:
                raise Fault(f"this loop makes more rows than the limit of {MAX_ROWS:,}", row.line.place())
            for point in points:
                index = {row.range.name: point}
                _expand(
                    row.body,
                    scope.with_shared(index),
                    indices | index if indices else index,
                    found,
                    passes * points.count,
                )


def numbers(rows: list[Entry], scope: Scope) -> list[float]:
    """Each row's first value."""
    return _first_values(rows, scope, number)


def values(rows: list[Entry], scope: Scope) -> list[Value]:
    """The same, but perhaps one for each case."""
    return _first_values(rows, scope, value)


def values_with_complements(rows: list[Entry], scope: Scope) -> list[Tails]:
    return [Tails(plain(found), complement(found)) for found in _first_values(rows, scope, answer)]


def _first_values(rows: list[Entry], scope: Scope, evaluate: Callable[[tree.Expression, Scope], T]) -> list[T]:
    """Rows that share an expression, as in generated decks, share its evaluation."""
    known: dict[int, T] = {}
    found = []
    for entry in rows:
        expression = entry.row.values[0]
        if entry.indices:
            found.append(evaluate(expression, entry.scope(scope)))
        else:
            if (key := id(expression.node)) not in known:
                known[key] = evaluate(expression, scope)
            found.append(known[key])
    return found

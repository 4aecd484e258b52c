"""What all models share.

A measure is a method `measure_NAME(scope, [t,] parts...)`, and a statement that prints a formula or sets is a
method `show_NAME`. One that takes parts of the model, such as a state, declares them with `@parts`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from pysharpe.errors import Fault, suggestion
from pysharpe.evaluation.scope import Scope
from pysharpe.models import slips
from pysharpe.syntax import tree
from pysharpe.values import Answer

if TYPE_CHECKING:
    from pysharpe.sketch import Sketch

F = TypeVar("F", bound=Callable[..., Any])


class Shape(NamedTuple):
    """The names of the parts that a measure needs, and of those that it may be given."""

    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


def parts(*needed: str, optional: str = "") -> Callable[[F], F]:
    def declare(method: F) -> F:
        method.shape = Shape(needed, (optional,) if optional else ())  # type: ignore[attr-defined]
        return method

    return declare


class Model:
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        self.name = name
        self.definition = definition
        self.parameters = definition.parameters
        self._rate_factors: list[slips.Factor] | None = None

    def scope(self, arguments: dict[str, Answer], caller: Scope) -> Scope:
        """The scope in which the model's rows are evaluated."""
        return caller.called(arguments)

    def section(self, name: str) -> tree.Section:
        return self.definition.sections.get(name, ())

    def method(self, name: str, timed: bool, given: int) -> Callable[..., Any]:
        found = getattr(self, name, None)
        asked = name.partition("_")[2] if name.startswith(("measure_", "show_")) else "cdf"
        if found is None:
            offered = [each.removeprefix("measure_") for each in dir(self) if each.startswith("measure_")]
            cause = f"'{asked}' has no meaning for {self.describe()}"
            raise Fault(cause, hint=f"its measures are: {', '.join(offered)}")
        needed, optional = getattr(found, "shape", Shape())
        if given > len(needed) + len(optional):
            shape = ", ".join(["the model", *(f"its {part}" for part in needed + optional)])
            hint = "a ';' stands before the model's arguments" if self.parameters else ""
            raise Fault(f"'{asked}' of {self.describe()} takes only {shape}", hint=hint)
        if given < len(needed):
            raise Fault(f"'{asked}' needs a {needed[given]} after the model's name")
        return found

    def rate_factors(self, scope: Scope, depth: int = 0) -> list[slips.Factor]:
        if self._rate_factors is None:
            self._rate_factors = slips.rate_factors(self.definition, scope, depth)
        return self._rate_factors

    def review_time(self, asked: tree.Measure, time: str, scope: Scope) -> None:
        """Warn if the name that gives a measure its time also multiplies a rate."""
        slips.review_time(self.rate_factors(scope), asked, time, scope)

    def describe(self) -> str:
        return f"the {self.definition.kind} model '{self.name}'"

    def fault(self, message: str, hint: str = "") -> Fault:
        """A fault of the model as a whole, placed at its header."""
        return Fault(message, self.definition.line.place(), hint=hint)

    def find(self, table: dict[str, int], word: str, what: str, row: tree.Row | None = None) -> int:
        """The number of a named part of the model."""
        if word not in table:
            place = row.line.place_of(word) if row else None
            raise Fault(f"'{self.name}' has no {what} '{word}'", place, hint=suggestion(word, table))
        return table[word]

    def show_type(self, scope: Scope) -> str:
        return f"type of system {self.name}: {self.definition.kind}"

    def sketch(self, scope: Scope) -> Sketch:
        """The model as written, for drawing."""
        raise NotImplementedError

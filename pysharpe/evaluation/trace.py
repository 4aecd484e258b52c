"""What the evaluation of a time-dependent rate met that could make it jump, or hide a pulse between two times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pysharpe.values import Answer, Floats, Value, plain


class Switch(NamedTuple):
    """A comparison or a rounding: its outcome, and the two numbers that decide it."""

    outcome: Value
    left: Value
    right: Value


class Power(NamedTuple):
    """A power, an `exp`, or a divisor with the exponent -1."""

    base: Value
    exponent: Value


class Reading(NamedTuple):
    """A measure of another model at a time, with the distributions that say where it jumps or peaks."""

    time: Value
    distributions: Sequence[Any]


class Passes(NamedTuple):
    """A `Switch` or a `Power` for each pass of a loop of rows."""

    kind: type
    table: Floats  # by pass, field and time


Traced: TypeAlias = Switch | Power | Reading | Passes


class Trace:
    """`behind(model, method, scope, parts)` gives the distributions for a `Reading`.

    While `saturating`, an intermediate may overflow if the result does not depend on its size, as in 1/(1 + exp(t)).
    """

    def __init__(self, behind: Callable[[Any, str, Any, list[str]], Sequence[Any]], saturating: bool) -> None:
        self._behind, self.saturating = behind, saturating
        self.entries: list[Traced] = []

    def ask(
        self, model: Any, method: str, answering: Callable[..., Any], scope: Any, time: Answer | None, parts: list[str]
    ) -> Any:
        """Take a measure of another model. That keeps what it works out, so nothing in it may saturate."""
        saturating, self.saturating = self.saturating, False
        try:
            if time is None:
                return answering(scope, *parts) if parts else answering(scope)
            found = answering(scope, time, *parts) if parts else answering(scope, time)
            self.entries.append(Reading(plain(time), self._behind(model, method, scope, parts)))
            return found
        finally:
            self.saturating = saturating

    def summarize(self, first: int) -> None:
        """Reduce the entries from `first` on, whose arrays run over a net's markings and not over times, to numbers."""
        entries, self.entries[first:] = self.entries[first:], []
        for entry in entries:
            if not any(isinstance(field, np.ndarray) and field.ndim for field in entry):
                self.entries.append(entry)
            elif isinstance(entry, Switch):
                self.entries.append(Switch(*[float(np.sum(field)) for field in entry]))

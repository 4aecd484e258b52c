"""A deck that is run again and again, with some of its parameters as numbers or as arrays of cases."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pysharpe import events
from pysharpe.errors import DeckWarning, Fault
from pysharpe.evaluation.expressions import answer, at_once
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.session import Session
from pysharpe.syntax import tree
from pysharpe.syntax.source import Line
from pysharpe.values import Answer, Floats, NeedsScalar, Tails, plain

_CASE = "(case)"  # before a parameter's name, the key of its values. No name of a deck has a bracket.
_WARNINGS_PER_PLACE = 4


class Printed(NamedTuple):
    """The values that a deck prints, with a row for each case, and their complements where known, or else NaN."""

    outputs: tuple[events.Output, ...]
    values: Floats
    complements: Floats = np.zeros(0)


class Parameter(NamedTuple):
    """One top-level `bind` or `var`. Without `written`, all of the name's at once."""

    name: str
    value: Answer
    written: tree.Expression | None


class Once(events.Monitor):
    """Passes each warning on once, however many runs give it."""

    def __init__(self, monitor: events.Monitor) -> None:
        self._monitor = monitor
        self._said: dict[tuple[Any, ...], set[str]] = {}
        self.muted = False

    def warning(self, warning: DeckWarning) -> None:
        said = self._said.setdefault((warning.file, warning.line, warning.column), set())
        if not self.muted and warning.message not in said and len(said) < _WARNINGS_PER_PLACE:
            said.add(warning.message)
            self._monitor.warning(warning)

    def note(self, text: str) -> None:
        self._monitor.note(text)

    def progress(self, text: str) -> None:
        self._monitor.progress(text)


class CaseSession(Session):
    """Its models last from run to run, so that whatever a parameter does not change is solved once."""

    passed_on = (*Session.passed_on, NeedsScalar)

    def __init__(self, deck: tree.ParsedDeck, options: Options, names: Iterable[str], monitor: Once) -> None:
        """`names` will be given values. Raises `DeckError` if the deck has no use for one."""
        super().__init__(
            deck, options._replace(overrides={**options.overrides, **dict.fromkeys(names, 0.0)}), self, monitor
        )
        self._definitions: dict[tuple[int, str], Any] = {}
        self._events: list[tuple[events.Event, events.Origin]] = []
        self._bound: list[Parameter] = []
        self._only: tuple[str, tree.Expression | None] | None = None
        self._cases: dict[str, tree.Expression] = {}
        self.looped = 0  # how many of the last run's values came as arrays over a loop or a table
        with self.guarded():
            self.prepare()
        self._set = dict(self.overrides)

    def write(self, event: events.Event, origin: events.Origin) -> None:
        if isinstance(event, (events.Values, events.Passes, events.Table)):
            self._events.append((event, origin))

    def run_cases(self, given: Mapping[str, Answer], count: int = 1, only: tree.Expression | None = None) -> Printed:
        """The values act as `--set`, or replace `only` one expression. Raises `NeedsScalar` if arrays will not do."""
        self.scope.shared.table.clear()
        self.scope.shared.table.update({_CASE + name: value for name, value in given.items()})
        for name in given.keys() - self._cases.keys():
            self._cases[name] = tree.Expression(tree.Name(0, _CASE + name), Line(f"<value of {name}>", 1, name))
        self.overrides = self._set | ({} if only else {name: self._cases[name] for name in given})
        self._only = (next(iter(given)), only) if only else None
        self._events, self._bound = [], []
        with self.guarded():
            self.run_statements()
        return self._printed(count)

    def parameters(self) -> list[Parameter]:
        """Those of the last run. A `var` that asks a model is a result instead."""
        found = [each for each in self._bound if each.name not in self._set]
        found += [Parameter(name, np.nan, None) for name in self._set]
        with self.guarded():
            valued = [self._valued(each) for each in found]
        return [each for each in valued if each]

    def _valued(self, parameter: Parameter) -> Parameter | None:
        if not np.isnan(plain(parameter.value)):
            return parameter
        expression = parameter.written or self._set[parameter.name]
        if parameter.written and reach((expression,), self.scope).models:
            return None
        value = at_once(lambda scope: answer(expression, scope), self.scope.isolated())
        return None if value is None else parameter._replace(value=value)

    def defined(self, statement: tree.Statement, make: Callable[[Any], Any], name: str = "") -> Any:
        if self.in_loop:
            return make(statement)
        if (key := (id(statement), name)) not in self._definitions:
            self._definitions[key] = make(statement)
        return self._definitions[key]

    def assigned(self, statement: tree.Bind | tree.Var, found: Answer | None) -> None:
        if not self.in_loop:
            self._bound.append(Parameter(statement.name, np.nan if found is None else found, statement.value))

    def overridden(self, name: str, written: tree.Expression) -> tree.Expression:
        if self._only and self._only[1] is written and not self.in_loop:
            return self._cases[self._only[0]]
        return super().overridden(name, written)

    def result(self, expression: tree.Expression, scope: Scope) -> Any:
        return answer(expression, scope)

    def rows(self, found: list[Answer]) -> Any:
        return found

    def show(self, statement: tree.Show, scope: Scope) -> None:
        if self.reporting:
            scope.context.warn("a study is of the values of 'expr', 'eval' and 'stateprobs'; this is left out")

    def _printed(self, count: int) -> Printed:
        outputs: list[events.Output] = []
        answers: list[Any] = []
        self.looped = 0
        for event, origin in self._events:
            before = len(answers)
            singles = events.single_passes(event, origin) if isinstance(event, events.Passes) else [(event, origin)]
            for single, source in singles:
                if isinstance(single, events.Values):
                    outputs += [events.Output(label, source) for label in single.labels]
                    answers += single.values
                elif isinstance(single, events.Table):
                    indices = ((*source.indices, (single.variable, point)) for point in single.points.tolist())
                    outputs += [events.Output(single.label, source._replace(indices=each)) for each in indices]
                    answers += list(single.values)
            self.looped += 0 if isinstance(event, events.Values) else len(answers) - before
        if not answers:
            cause = "the deck prints no value to study"
            raise Fault(cause, hint="--expr gives an expression to evaluate").error(self.deck.file)
        values, complements = np.empty((2, count, len(answers)))
        for at, found in enumerate(answers):
            values[:, at], complements[:, at] = plain(found), found.q if isinstance(found, Tails) else np.nan
        return Printed(tuple(outputs), values, complements)

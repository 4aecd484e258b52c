"""One run of one deck."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pysharpe import events, models
from pysharpe.errors import Fault
from pysharpe.evaluation.arithmetic import finite
from pysharpe.evaluation.context import Context, evaluating
from pysharpe.evaluation.expressions import answer, at_once, consult, number, steps, whole_number, word
from pysharpe.evaluation.flow import Flow, Function, Variable
from pysharpe.evaluation.scope import FUNCTION, MODEL, POLY, Names, Scope
from pysharpe.interpreter.blocks import run_block, suits_blocks
from pysharpe.interpreter.derived import Derivations
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.overrides import parse_overrides
from pysharpe.interpreter.rankings import ranked
from pysharpe.interpreter.settings import information
from pysharpe.interpreter.state_probabilities import listed
from pysharpe.limits import MAX_DIGITS
from pysharpe.models.distributions import Poly
from pysharpe.syntax import tree
from pysharpe.syntax.mentions import mentions
from pysharpe.syntax.parser import parse_expression
from pysharpe.syntax.source import Line
from pysharpe.syntax.vocabulary import BOUNDARY_SIDE
from pysharpe.values import Answer, Value, plain

EXPRESSION = "<expression>"  # in place of a file, for one that comes from outside the deck
_FEW_PASSES = 2
_CAUSES = {
    MemoryError: "out of memory",
    RecursionError: "the nesting is too deep for Python's stack",
    OverflowError: "overflow: a result is beyond the range of a double",
    ZeroDivisionError: "division by zero: a quantity is below the range of a double",
}


class Session(Flow):
    """Without a report, statements that only print are passed over."""

    # What the caller deals with: errors of the output, and a warning that it has made an error.
    passed_on: tuple[type[Exception], ...] = (OSError, Warning)

    def __init__(
        self, deck: tree.ParsedDeck, options: Options, report: events.Report | None, monitor: events.Monitor
    ) -> None:
        self.deck = deck
        self._context = Context(options.limits, monitor, verbose=options.verbose, uncond=options.uncond)
        self.scope = Scope(Names({}), Names({}), self._context)
        self._context.questions = functools.cache(lambda: mentions(deck.statements).questions)
        self.derivations = Derivations(self.scope)
        self._report = report
        self._options = options
        self.overrides: dict[str, tree.Expression] = {}
        self.asked: tuple[tree.Expression, ...] = ()
        self.loops_as_arrays = True
        self.model_indices: dict[str, tuple[tuple[str, float], ...]] = {}  # of the loops around each definition
        self._restart()

    def _restart(self) -> None:
        self.reporting = self._printing = self._report is not None and not self._options.expressions
        self._context.verbose = self._options.verbose
        self._style = events.Style()
        self._epsilons: dict[str, float] = {}
        self._indices: tuple[tuple[str, float], ...] = ()
        self._repeating = False

    @property
    def in_loop(self) -> bool:
        return bool(self._indices) or self._repeating

    def run_deck(self) -> None:
        """Raises `DeckError`, after reporting all that comes before it."""
        with self.guarded():
            self.prepare()
            self.run_statements()

    def prepare(self) -> None:
        monitor, deck = self._context.monitor, self.deck
        self.asked = tuple(
            parse_expression(text, EXPRESSION, deck.functions, monitor.warning) for text in self._options.expressions
        )
        self.overrides = parse_overrides(deck, self._options.overrides, self.asked if self._report else None, monitor)
        for warning in deck.warnings:
            monitor.warning(warning)

    def run_statements(self) -> None:
        self._restart()
        for name, expression in self.overrides.items():
            self._define(name, Variable(expression))
        self.run(self.deck.statements, self.scope)
        if self.deck.fault:
            raise self.deck.fault
        self.reporting = self._printing = self._report is not None
        for each in self.asked:
            self.run((tree.Expr(each.line, (f" {' '.join(each.line.text.split())}",), (each,)),), self.scope)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """The setting in which anything is evaluated. What goes wrong in it becomes a `DeckError`."""
        try:
            with evaluating():
                yield
        except Fault as fault:
            raise fault.error(self.deck.file) from None
        except self.passed_on:
            raise
        except Exception as error:
            known = (text for kind, text in _CAUSES.items() if isinstance(error, kind))
            cause = next(known, f"internal error, please report it: {type(error).__name__}: {error}")
            line = self._context.line
            raise Fault(cause, line.place() if line.number else None).error(self.deck.file) from error

    def _origin(self, line: Line) -> events.Origin:
        return events.Origin(line.file, line.number, self._indices, self._style)

    def _write(self, event: events.Event, line: Line) -> None:
        if self._report is not None and self.reporting:
            self._report.write(event, self._origin(line))

    def execute(self, statement: tree.Statement, scope: Scope) -> None:
        self._context.line = statement.line
        if not self._printing and isinstance(statement, tree.Printing):
            return
        match statement:
            case tree.Bind(line, name, value):
                found = answer(origin := self.overridden(name, value), scope)
                scope.bind(name, found)
                self.derivations.note(name, None if self.in_loop else origin)
                self.assigned(statement, found)
                if self._indices:
                    self._write(events.Binding(name, plain(found)), line)
            case tree.Expr():
                self._expr(statement, scope)
            case tree.Echo(line, text):
                self._write(events.Text(text), line)
            case tree.Var(_, name, value):
                self._define(name, Variable(self.overridden(name, value)))
                self.derivations.note(name, None)
                self.assigned(statement, None)
            case tree.Func():
                self._define(FUNCTION + statement.name, self.defined(statement, Function))
                # A function that binds lets even `expr` change a variable.
                self._printing = self._printing or bool(mentions(statement.body).changed)
            case tree.Poly():
                self._define(POLY + statement.name, self.defined(statement, Poly))
            case tree.ModelDefinition():
                name = word(statement.name, scope)
                self._define(MODEL + name, self.defined(statement, functools.partial(models.create, name), name))
                self.model_indices[name] = self._indices
            case tree.Show():
                self.show(statement, scope)
            case tree.StateProbabilities():
                labels, chances = listed(statement, scope)
                self._write(events.Values(labels, tuple(self.rows(chances))), statement.line)
            case tree.Eval():
                self._eval(statement, scope)
            case tree.Setting():
                self._setting(statement, scope)
            case _:
                super().execute(statement, scope)

    def _define(self, key: str, definition: Any) -> None:
        self.scope.shared.set(key, definition)
        self._context.changes += 1

    def defined(self, statement: tree.Statement, make: Callable[[Any], Any], name: str = "") -> Any:
        return make(statement)

    def assigned(self, statement: tree.Bind | tree.Var, found: Answer | None) -> None:
        """Called after each `bind`, and without a value after each `var`."""

    def result(self, expression: tree.Expression, scope: Scope) -> Any:
        return number(expression, scope)

    def show(self, statement: tree.Show, scope: Scope) -> None:
        if statement.measure.time is not None:
            self._write(ranked(statement, scope), statement.line)
            return
        shown = consult(statement.measure, scope, f"show_{statement.measure.name}")
        for event in [events.Text(shown)] if isinstance(shown, str) else shown:
            self._write(event, statement.line)

    def overridden(self, name: str, written: tree.Expression) -> tree.Expression:
        if name not in self.overrides:
            return written
        if self.in_loop:
            self._context.warn(f"this loop rebinds '{name}', and only top-level binds are overridden")
            return written
        return self.overrides[name]

    def repeat(self, statement: tree.While, scope: Scope) -> None:
        outer, self._repeating = self._repeating, True
        super().repeat(statement, scope)
        self._repeating = outer

    def _expr(self, statement: tree.Expr, scope: Scope) -> None:
        values: list[Value] = []
        try:
            for expression in statement.values:
                values.append(self.result(expression, scope))
        finally:  # the items before a faulty one are still printed
            if values:
                self._write(events.Values(statement.labels[: len(values)], tuple(values)), statement.line)

    def loop(self, statement: tree.Loop, scope: Scope) -> None:
        """A loop runs in blocks of passes, until a block cannot or has an error."""
        name, outer = statement.range.name, self._indices
        blocks = suits_blocks(statement, self.overrides)
        if blocks and not (self._printing or mentions(statement.body).changed):
            return
        blocks = blocks and self.loops_as_arrays
        self.derivations.review_loop(statement)
        with steps(statement.range, scope) as passes:
            for points in passes.blocks():
                if (
                    blocks
                    and len(points) > _FEW_PASSES
                    and (block := run_block(statement, points, scope, self._origin))
                ):
                    self._write(block, statement.line)
                    for bind in (each for each in statement.body if isinstance(each, tree.Bind)):
                        self.derivations.note(bind.name, None)
                    continue
                blocks = False
                for point in points.tolist():
                    self._indices = (*outer, (name, point))
                    self._write(events.Pass(), statement.line)
                    self.run(statement.body, scope.with_shared({name: point}))
                self._indices = outer

    def _eval(self, statement: tree.Eval, scope: Scope) -> None:
        measure = statement.measure
        method = {"cdf": "table_cdf", "reward": "measure_rvalue"}.get(measure.name, f"measure_{measure.name}")
        model, *parts = (word(each, scope) for each in (measure.model, *measure.parts))

        def column(times: Value, inner: Scope) -> Value:
            return finite(plain(consult(measure, inner, method, times)))

        def row(time: float) -> Answer:
            finite(plain(found := consult(measure, scope, method, time)))
            return found

        with steps(statement.range, scope) as rows:
            if not rows.count:
                raise Fault("the table has no rows: its step leads away from its last value")
            done = 0
            for points in rows.blocks():
                values = at_once(functools.partial(column, points), scope) if self.loops_as_arrays else None
                values = self.rows([row(t) for t in points.tolist()]) if values is None else values + 0 * points
                ends = done == 0, (done := done + len(points)) == rows.count
                self._write(
                    events.Table(statement.label, model, tuple(parts), measure.name, points, values, *ends),
                    statement.line,
                )

    def rows(self, found: list[Answer]) -> Any:
        return np.array([plain(each) for each in found])

    def _setting(self, statement: tree.Setting, scope: Scope) -> None:
        match statement.keywords, statement.value:
            case ("format",), tree.Expression() as value:
                if (digits := whole_number(value, scope, "the number of digits")) > MAX_DIGITS:
                    raise Fault(f"the limit is {MAX_DIGITS} digits", value.place())
                self._style = self._style._replace(digits=digits)
            case ("epsilon", name), tree.Expression() as value:
                name = "results" if name == "result" else name
                self._epsilons[name] = number(value, scope)
                self._style = self._style._replace(floor=self._epsilons.get("results", 0.0))
            case ("imag", state), _:
                self._style = self._style._replace(imaginary=state == "on")
            case ("ltimep" | "rtimep" as side,), _:
                self._define(BOUNDARY_SIDE, side)
            case ("verbose", state), _:
                self._context.verbose = state == "on"
            case ("info", topic), _:
                self._write(events.Text(information(topic, self._epsilons, self._context.limits)), statement.line)

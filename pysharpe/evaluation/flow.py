"""Control flow, and the functions and vars that a deck defines."""

from __future__ import annotations

from typing import Any

import numpy as np

from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import answer, number, steps, value
from pysharpe.evaluation.passes import check_passes
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Tails, Value

_SUSPECT_PASSES = 1000


class Flow:
    """Runs `if`, `while`, `loop` and `bind`. A deck and a function each add their own statements."""

    def run(self, body: tree.Body, scope: Scope) -> None:
        for statement in body:
            try:
                self.execute(statement, scope)
            except Fault as fault:
                raise fault.placed(statement.line.place(*(fault.span or ()))) from None

    def execute(self, statement: tree.Statement, scope: Scope) -> None:
        if isinstance(statement, tree.Bind):
            scope.bind(statement.name, answer(statement.value, scope))
        elif isinstance(statement, tree.If):
            self.choose(statement.branches, scope)
        elif isinstance(statement, tree.Loop):
            self.loop(statement, scope)
        elif isinstance(statement, tree.While):
            self.repeat(statement, scope)

    def choose(self, branches: tuple[tuple[tree.Expression | None, tree.Body], ...], scope: Scope) -> None:
        for condition, body in branches:
            if condition is None or number(condition, scope):
                self.run(body, scope)
                return

    def loop(self, statement: tree.Loop, scope: Scope) -> None:
        with steps(statement.range, scope) as points:
            for point in points:
                self.run(statement.body, scope.with_shared({statement.range.name: point}))

    def repeat(self, statement: tree.While, scope: Scope) -> None:
        context, passes = scope.context, 0
        while True:
            before = context.changes
            if not number(statement.condition, scope):
                return
            passes += 1
            check_passes(passes, context)
            self.run(statement.body, scope)
            if context.changes == before:
                raise Fault("this 'while' would never end: a pass changes no variable")
            if passes == _SUSPECT_PASSES and not _can_end(statement, scope):
                raise Fault("this 'while' would never end: nothing in it changes its condition")


def _can_end(statement: tree.While, scope: Scope) -> bool:
    used = reach((statement.condition,), scope)
    changed = reach((statement,), scope).changed
    return "" in changed or "" in used.models or bool(changed & (used.variables | used.calls | used.models))


class _Activation(Flow):
    """One call of a function. Where passes take different branches, each branch runs on its own passes."""

    def __init__(self, result: Answer | None = None) -> None:
        self.result = result

    def execute(self, statement: tree.Statement, scope: Scope) -> None:
        if isinstance(statement, tree.Result):
            self.result = answer(statement.value, scope)
        else:
            super().execute(statement, scope)

    def choose(self, branches: tuple[tuple[tree.Expression | None, tree.Body], ...], scope: Scope) -> None:
        for position, (condition, body) in enumerate(branches):
            holds: Any = condition is None or value(condition, scope) != 0
            if isinstance(holds, np.ndarray):
                if holds.any() and not holds.all():
                    self._split(holds, ((None, body),), branches[position + 1 :], scope)
                    return
                holds = holds.all()
            if holds:
                self.run(body, scope)
                return

    def _split(self, holds: Any, taken: Any, others: Any, scope: Scope) -> None:
        # NaN marks a pass that has no result yet; a deck's arithmetic never yields it.
        p, q = np.full((2, len(holds)), np.nan)
        _store(self.result, p, q, slice(None))
        for rows, branches in ((np.flatnonzero(holds), taken), (np.flatnonzero(~holds), others)):
            part = _Activation(Tails(p[rows], q[rows]))
            part.choose(branches, scope.restricted(rows))
            _store(part.result, p, q, rows)
        self.result = Tails(p, q)


def _store(result: Answer | None, p: Floats, q: Floats, rows: Any) -> None:
    if result is not None:
        p[rows], q[rows] = result if isinstance(result, Tails) else (result, 1 - result)


class Function:
    def __init__(self, definition: tree.Func) -> None:
        self.parameters = definition.parameters
        self.definition = definition

    def call(self, scope: Scope) -> Answer:
        body = self.definition.body
        if len(body) == 1 and isinstance(body[0], tree.Result):
            return answer(body[0].value, scope)
        activation = _Activation()
        activation.run(body, scope)
        result = activation.result
        if result is None or (isinstance(result, Tails) and np.isnan(result.p).any()):
            raise Fault(f"'{self.definition.name}' ends without a value", self.definition.line.place())
        return result


class Variable:
    """A `var`, evaluated anew at each use."""

    parameters: tuple[str, ...] = ()

    def __init__(self, expression: tree.Expression) -> None:
        self.definition = expression

    def call(self, scope: Scope) -> Value | Tails:
        return answer(self.definition, scope)

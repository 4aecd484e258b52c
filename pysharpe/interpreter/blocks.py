"""Running many passes of a loop at once, with its index as an array."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any

import numpy as np

from pysharpe import events
from pysharpe.evaluation.expressions import answer, at_once
from pysharpe.evaluation.scope import Batch, Scope
from pysharpe.syntax import tree
from pysharpe.syntax.source import Line
from pysharpe.values import Answer, Floats, NeedsScalar, Tails, plain

_PENDING = object()


class _Bound(Batch):
    """The names that a pass binds. To read one before its bind is to depend on the pass before."""

    __slots__ = ()

    def get(self, key: str) -> Any:
        if (found := super().get(key)) is _PENDING:
            raise NeedsScalar
        return found


def suits_blocks(loop: tree.Loop, overridden: Container[str]) -> bool:
    return all(
        isinstance(each, (tree.Expr, tree.Echo))
        or (isinstance(each, tree.Bind) and each.name != loop.range.name and each.name not in overridden)
        for each in loop.body
    )


def run_block(
    loop: tree.Loop, points: Floats, scope: Scope, origin: Callable[[Line], events.Origin]
) -> events.Passes | None:
    """None, and nothing changed, if the passes must go one by one."""
    bound: dict[str, Any] = {each.name: _PENDING for each in loop.body if isinstance(each, tree.Bind)}

    def column(found: Answer) -> Floats:
        return np.broadcast_to(plain(found), points.shape)

    def evaluate(inner: Scope) -> events.Passes:
        body: list[tuple[events.Values | events.Binding | events.Text, events.Origin]] = []
        for each in loop.body:
            scope.context.line = each.line
            if isinstance(each, tree.Expr):
                values = tuple(column(answer(value, inner)) for value in each.values)
                body.append((events.Values(each.labels, values), origin(each.line)))
            elif isinstance(each, tree.Bind):
                bound[each.name] = answer(each.value, inner)
                body.append((events.Binding(each.name, column(bound[each.name])), origin(each.line)))
            elif isinstance(each, tree.Echo):
                body.append((events.Text(each.text), origin(each.line)))
        return events.Passes(loop.range.name, points, tuple(body))

    block = at_once(evaluate, scope.with_shared_batch({loop.range.name: points}).with_shared(bound, _Bound))
    for name, found in bound.items() if block else ():
        last = [float(column(part)[-1]) for part in (found if isinstance(found, Tails) else [found])]
        scope.bind(name, Tails(*last) if isinstance(found, Tails) else last[0])
    return block

"""Questions put to a deck from outside, once it has run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pysharpe.errors import Fault, Place, suggestion
from pysharpe.evaluation.expressions import at_once, number, value
from pysharpe.evaluation.passes import BLOCK
from pysharpe.evaluation.scope import MODEL
from pysharpe.interpreter.overrides import require_used
from pysharpe.interpreter.session import EXPRESSION, Session
from pysharpe.sketch import Sketch
from pysharpe.syntax.parser import parse_expression
from pysharpe.values import Floats, Value


def evaluate(session: Session, text: str, given: Mapping[str, ArrayLike]) -> Value:
    """The given names act as loop indices, and arrays broadcast against each other."""
    if not isinstance(text, str):
        raise TypeError(f"the expression must be text, not {type(text).__name__}")
    arrays = {name: np.asarray(values, float) for name, values in given.items()}
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    flat = {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items() if array.ndim}
    with session.guarded():
        expression = parse_expression(text, EXPRESSION, session.deck.functions, session.scope.context.monitor.warning)
        require_used(arrays, session.deck, (expression, *session.overrides.values()))
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise Fault(f"'{name}' is not finite", Place(EXPRESSION))
        session.derivations.review_hiding(arrays, (expression,), "evaluate", expression.place())
        scope = session.scope.isolated().with_shared({n: float(a) for n, a in arrays.items() if not a.ndim})
        if not shape:
            return number(expression, scope)
        results: Floats = np.empty(int(np.prod(shape)))
        for start in range(0, len(results), BLOCK):
            block = {name: column[start : start + BLOCK] for name, column in flat.items()}
            found = at_once(lambda inner: value(expression, inner), scope.with_shared_batch(block))
            if found is None:
                rows = zip(*(column.tolist() for column in block.values()), strict=True)
                found = np.array(
                    [number(expression, scope.with_shared(dict(zip(block, row, strict=True)))) for row in rows]
                )
            results[start : start + BLOCK] = found
        return results.reshape(shape)


def kinds(session: Session) -> dict[str, str]:
    return {name: session.scope.shared.get(MODEL + name).definition.kind for name in session.scope.names(MODEL)}


def sketches(session: Session, name: str | None) -> list[Sketch]:
    """Of one model, or of all. A model's parameters are read as variables where its shape needs them."""
    scope = session.scope
    with session.guarded():
        names = list(scope.names(MODEL))
        if name is not None and name not in names:
            raise Fault(
                f"there is no model '{name}'", hint=suggestion(name, names) or f"the models are: {', '.join(names)}"
            )
        if not names:
            raise Fault("the deck has no model to draw")
        return [_sketch(session, each) for each in names if name in (None, each)]


def _sketch(session: Session, name: str) -> Sketch:
    """A model that a loop defined is drawn with that loop's index, unless a variable has taken its place."""
    scope = session.scope
    indices = {index: point for index, point in session.model_indices[name] if scope.lookup(index) is None}
    return scope.shared.get(MODEL + name).sketch(scope.with_shared(indices))

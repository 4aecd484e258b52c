"""Studies of one expression, whose results are values and not events."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pysharpe import events
from pysharpe.errors import Fault
from pysharpe.interpreter.options import Options
from pysharpe.studies.cases import Cases, Runner, Spread
from pysharpe.studies.plans import MAX_CASES, too_many
from pysharpe.studies.sensitivity import sensitivities
from pysharpe.studies.session import CaseSession, Once
from pysharpe.syntax.tree import ParsedDeck
from pysharpe.values import Floats, Value, plain


def _asking(expression: str) -> Options:
    if not isinstance(expression, str):
        raise TypeError(f"the expression must be text, not {type(expression).__name__}")
    return Options(expressions=(expression,))


def parameters(deck: ParsedDeck, options: Options) -> dict[str, float]:
    """Each with the last value that the top level gives it. What the deck prints is not worked out."""
    session = CaseSession(deck, options._replace(expressions=(*options.expressions, "0")), (), Once(events.Monitor()))
    session.asked = session.asked[-1:]
    session.run_cases({})
    return {each.name: float(plain(each.value)) for each in session.parameters()}


def vary(
    deck: ParsedDeck, expression: str, given: Mapping[str, ArrayLike], monitor: events.Monitor, spread: Spread | None
) -> Value:
    arrays = {name: np.asarray(values, float) for name, values in given.items()}
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    if (count := math.prod(shape)) > MAX_CASES:
        raise Fault(too_many(count)).error(deck.file)
    runner = Runner(deck, _asking(expression), arrays, monitor, spread)

    def cases(start: int, stop: int) -> Cases:
        return {name: np.broadcast_to(array, shape).flat[start:stop] for name, array in arrays.items()}

    results: Floats = np.empty(count)
    done = 0
    for _, printed in runner.run(count, cases):
        results[done : (done := done + len(printed.values))] = printed.values[:, 0]
    return results.reshape(shape) if shape else float(results[0])


def effects(deck: ParsedDeck, expression: str, monitor: events.Monitor) -> tuple[events.Effect, ...]:
    return next(sensitivities(deck, _asking(expression), monitor))[0].effects

"""The `stateprobs` statement."""

from __future__ import annotations

import numpy as np

from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import consult, value, word
from pysharpe.evaluation.scope import MODEL, Scope
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Tails

MAX_LISTED = 100_000  # states. Their labels and values are held at once, for each case of a study too.


def listed(statement: tree.StateProbabilities, scope: Scope) -> tuple[tuple[str, ...], list[Answer]]:
    """A label and a probability for each state."""
    measure = _reading(statement, scope)
    time = value(tree.Expression(measure.time, statement.line), scope) if measure.time else None
    if (count := consult(measure, scope, "show_stateprobs")) > MAX_LISTED:
        cause = f"'{word(measure.model, scope)}' has {count:,} states, and stateprobs lists at most {MAX_LISTED:,}"
        raise Fault(cause, hint="in Python, Run.chain gives them all as an array")
    chances = consult(measure, scope, "state_probabilities", time).T
    pairs = (chances, _others(chances)) if chances.ndim > 1 else (chances.tolist(), _others(chances).tolist())
    labels = tuple(f" {statement.label}[{name}]" for name in consult(measure, scope, "state_names"))
    return labels, [Tails(p, q) for p, q in zip(*pairs, strict=True)]


def _others(chances: Floats) -> Floats:
    """Each state's complement as the sum of the rest, which keeps the digits of a probability near 1."""
    others = np.zeros_like(chances)
    others[1:] += np.cumsum(chances[:-1], axis=0)
    others[:-1] += np.cumsum(chances[:0:-1], axis=0)[::-1]
    return others


def _reading(statement: tree.StateProbabilities, scope: Scope) -> tree.Measure:
    """In `stateprobs(a; b)`, either name may be the model. If neither is, the likelier reading gets the error."""

    def fit(measure: tree.Measure) -> tuple[bool, bool, bool]:
        name = word(measure.model, scope)
        model = scope.shared.get(MODEL + name)
        takes = model is not None and len(model.parameters) == len(measure.arguments)
        names = [node.name for node in (measure.time, *measure.arguments) if isinstance(node, tree.Name)]
        return takes, model is not None, name[0].isalpha() and all(scope.lookup(each) is not None for each in names)

    if len(statement.readings) == 1:
        return statement.readings[0]
    if all(all(fit(each)) for each in statement.readings):
        hint = "put brackets round the time, or round the model's argument"
        raise Fault("each of these names is both a model and a variable", hint=hint)
    return max(statement.readings, key=fit)

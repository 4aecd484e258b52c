"""Evaluating expressions. Any value may be an array, with one number for each of many passes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from pysharpe.errors import Fault, counted, respelling, suggestion
from pysharpe.evaluation import arithmetic
from pysharpe.evaluation.arithmetic import COMPARISONS, OPERATORS, finite
from pysharpe.evaluation.passes import Steps
from pysharpe.evaluation.scope import FUNCTION, MARKING, MODEL, Markings, Routine, Scope
from pysharpe.evaluation.trace import Switch
from pysharpe.limits import MAX_CALL_DEPTH, MAX_MODEL_DEPTH
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import time_hint, trailing_word_hint
from pysharpe.syntax.reader import STATEMENT_RULES
from pysharpe.syntax.vocabulary import TOKEN_OF, takes_time
from pysharpe.values import Answer, NeedsScalar, Tails, Value, plain, scalar, shaping, varies

T = TypeVar("T")

_LONG_SUM = 30


class Answering(Protocol):
    """What the evaluator needs of a model."""

    parameters: tuple[str, ...]

    def scope(self, arguments: dict[str, Answer], caller: Scope) -> Scope: ...

    def method(self, name: str, timed: bool, given: int) -> Callable[..., Any]: ...

    def review_time(self, asked: tree.Measure, time: str, scope: Scope) -> None: ...


def answer(expression: tree.Expression, scope: Scope) -> Answer:
    """The value, with its exact complement where that is known: `1 - tvalue(...)` loses no digits."""
    node = expression.node
    try:
        return _EVALUATORS[type(node)](node, scope)
    except Fault as fault:
        if not (fault.place or fault.hint) and fault.span and fault.message.endswith("has no value"):
            fault.hint = trailing_word_hint(expression.line, expression.shift + fault.span[0])
        raise fault.placed(expression.place(fault.span)) from None


def value(expression: tree.Expression, scope: Scope) -> Value:
    return plain(answer(expression, scope))


def number(expression: tree.Expression, scope: Scope) -> float:
    """A value that must be the same for all passes."""
    found = answer(expression, scope)
    return found if type(found) is float else scalar(plain(found))


def whole_number(expression: tree.Expression, scope: Scope, what: str, least: int = 0) -> int:
    found = shaping(value(expression, scope))
    if abs(found - round(found)) > 1e-9 or round(found) < least:
        raise Fault(f"{what} must be a whole number from {least} up, not {found:.10g}", expression.place())
    return round(found)


def steps(bounds: tree.Range, scope: Scope) -> Steps:
    step = shaping(value(bounds.step, scope)) if bounds.step else 1.0
    low, high = shaping(value(bounds.low, scope)), shaping(value(bounds.high, scope))
    try:
        return Steps(low, high, step, scope.context)
    except Fault as fault:
        raise fault.placed((bounds.step or bounds.high).place()) from None


def node_answer(node: tree.Node, scope: Scope) -> Answer:
    return _EVALUATORS[type(node)](node, scope)


def node_value(node: tree.Node, scope: Scope) -> Value:
    found = _EVALUATORS[type(node)](node, scope)
    return found.p if type(found) is Tails else found


def word(written: tree.Word, scope: Scope) -> str:
    if isinstance(written, str):
        return written
    return "".join([p if isinstance(p, str) else _spelt(shaping(node_value(p, scope))) for p in written.pieces])


def _spelt(index: float) -> str:
    return str(int(index)) if index.is_integer() and abs(index) < 1e18 else f"{index:.15g}"


def check_count(name: str, given: int, wanted: int) -> None:
    if given != wanted:
        hint = "a decimal comma counts as two; write a point" if given > wanted > 0 else ""
        raise Fault(f"'{name}' takes {counted(wanted, 'argument')}, not {given}", hint=hint)


def invoke(routine: Routine, name: str, arguments: list[Answer], scope: Scope) -> Answer:
    if len(arguments) != len(routine.parameters):
        check_count(name, len(arguments), len(routine.parameters))
    context = scope.context
    if context.depth >= MAX_CALL_DEPTH:
        raise Fault(f"endless recursion: '{name}' is nested deeper than the limit of {MAX_CALL_DEPTH:,} calls")
    context.depth += 1
    try:
        return routine.call(scope.called(dict(zip(routine.parameters, arguments, strict=False))))
    finally:
        context.depth -= 1


def _name(node: tree.Name, scope: Scope) -> Answer:
    name = node.name
    found = scope.lookup(name)
    if isinstance(found, (float, Tails, np.ndarray)):
        return found
    try:
        if found is None:
            raise Fault(f"'{name}' has no value", hint=suggestion(name, scope.names()))
        return invoke(found, name, [], scope)
    except Fault as fault:
        raise fault.passing(name, node.at) from None


def _unary(node: tree.Unary, scope: Scope) -> Answer:
    operand = node_value(node.operand, scope)
    if node.operator == "-":
        return -operand
    if node.operator == "not":
        return (operand == 0) * 1.0
    try:
        return _built_in("exp", [operand], scope)
    except Fault as fault:
        raise fault.passing("^", node.at) from None


def _operations(node: tree.Operations, scope: Scope) -> Answer:
    result: Any = _EVALUATORS[type(node.first)](node.first, scope)
    for operator, at, operand in node.steps:
        left = result.p if type(result) is Tails else result
        operation = OPERATORS.get(operator)
        if operation is None:
            result = _logical(operator, left, operand, scope)
            continue
        right = _EVALUATORS[type(operand)](operand, scope)
        if operator == "-" and type(node.first) is tree.Number and at == node.steps[0][1] and left == 1:
            result = right.swapped() if type(right) is Tails else Tails(1 - right, right)
            continue
        if type(right) is Tails:
            if type(result) is Tails and operator in "+*" and scope.context.complements and scope.context.trace is None:
                result = arithmetic.with_complement(operator, result, right)
                continue
            right = right.p
        try:
            result = operation(left, right)
            if (trace := scope.context.trace) is not None:
                if operator in "/^":
                    trace.entries += arithmetic.traced(operator, [left, right], result)
                result = arithmetic.saturated(operator, left, right, result) if trace.saturating else finite(result)
            elif type(result) is not float or not math.isfinite(result):
                result = finite(result)
        except Fault as fault:
            raise fault.passing(operator, at) from None
    return result


def _logical(operator: str, left: Value, operand: tree.Node, scope: Scope) -> Value:
    if operator in COMPARISONS:
        right = node_value(operand, scope)
        outcome = COMPARISONS[operator](left, right) * 1.0
        if (trace := scope.context.trace) is not None:
            trace.entries.append(Switch(outcome, left, right))
            if trace.saturating:
                arithmetic.saturated("-", left, right, left - right)
        return outcome
    # The right side is evaluated only where it decides, so `x > 0 and 1/x < 2` is safe.
    undecided = left != 0 if operator == "and" else left == 0
    if not isinstance(undecided, np.ndarray):
        return (node_value(operand, scope) != 0) * 1.0 if undecided else float(left != 0)
    result = np.zeros(len(undecided)) if operator == "and" else np.ones(len(undecided))
    if (rows := undecided.nonzero()[0]).size:
        result[rows] = node_value(operand, scope.restricted(rows)) != 0
    return result


def _call(node: tree.Call, scope: Scope) -> Answer:
    name = node.name
    try:
        routine = scope.callee(name)
        if routine is not None:
            return invoke(routine, name, [node_answer(argument, scope) for argument in node.arguments], scope)
        if name.lower() == "sum":
            return _sum(node, scope)
        if name.lower() in arithmetic.FUNCTIONS:
            return _built_in(name.lower(), [node_value(argument, scope) for argument in node.arguments], scope)
        if not node.arguments and scope.shared.get(name) is not None:
            return _name(tree.Name(node.at, name), scope)
        if STATEMENT_RULES.get(name.lower()) in ("show", "stateprobs", "importance", "rankcuts", "eval"):
            raise Fault(
                f"'{name}' is a statement, and has no value", hint="write it on a line of its own, without 'expr'"
            )
        hint = suggestion(name, scope.names(FUNCTION)) or respelling(name, [*arithmetic.FUNCTIONS, "sum", *TOKEN_OF])
        raise Fault(f"there is no function '{name}'", hint=hint)
    except Fault as fault:
        raise fault.passing(f"{name}(...)", node.at) from None


def _built_in(name: str, arguments: list[Value], scope: Scope) -> Answer:
    function, count = arithmetic.FUNCTIONS[name]
    check_count(name, len(arguments), count or max(len(arguments), 1))
    trace, unchecked = scope.context.trace, None
    if trace is not None and trace.saturating and (unchecked := arithmetic.SATURATING.get(name)) is None:
        arguments = [finite(argument) for argument in arguments]
    result = (unchecked or function)(*arguments)
    if trace is not None:
        trace.entries += arithmetic.traced(name, arguments, result)
    return result if unchecked or isinstance(result, Tails) else finite(result)


def _sum(node: tree.Call, scope: Scope) -> Value:
    check_count("sum", len(node.arguments), 4)
    index, low, high, term = node.arguments
    if not isinstance(index, tree.Name):
        raise Fault("the first argument of 'sum' is the name of its index")
    bounds = shaping(node_value(low, scope)), shaping(node_value(high, scope))
    total: Value = 0.0
    with Steps(*bounds, 1.0, scope.context) as indices:
        for block in indices.blocks():
            total = total + node_value(term, scope.with_local(index.name, float(block[0])))
            rest, terms = block[1:], None
            if len(rest) > _LONG_SUM and not isinstance(total, np.ndarray) and scope.context.trace is None:
                terms = at_once(lambda inner: node_value(term, inner), scope.with_local_batch(index.name, rest))
            if terms is None:
                for point in rest.tolist():
                    total = total + node_value(term, scope.with_local(index.name, point))
            else:  # added in the order of single passes, to round alike
                total = np.cumsum(np.append(total, np.broadcast_to(terms, rest.shape)))[-1]
    return finite(total, "the sum")


def _marking(node: tree.MarkingQuery, scope: Scope) -> Value:
    markings: Markings | None = scope.shared.get(MARKING)
    try:
        if markings is None:
            raise Fault("there is no marking here: this belongs in a net's rates, guards, arcs or rewards")
        return markings.query(node.kind, word(node.word, scope))
    except Fault as fault:
        raise fault.passing(node.kind, node.at) from None


def consult(node: tree.Measure, scope: Scope, method: str, time: Answer | None = None) -> Any:
    """Call a method of the model that a node names, with the node's parts and arguments."""
    asked = scope.context.asked
    try:
        name = word(node.model, scope)
        model: Answering | None = scope.shared.get(MODEL + name)
        if model is None:
            raise Fault(f"there is no model '{name}'", hint=suggestion(name, scope.names(MODEL)))
        answering = model.method(method, time is not None, len(node.parts))
        parts = [word(part, scope) for part in node.parts]
        arguments = [node_answer(argument, scope) for argument in node.arguments]
        check_count(name, len(arguments), len(model.parameters))
        key = (name, method, *parts, *[id(a) if type(a) is not float and varies(a) else a for a in arguments])
        if key in asked or len(asked) >= MAX_MODEL_DEPTH:
            raise _cycle(list(asked.values()), name)
        if type(node.time) is tree.Name and time is not None and node.name != "mission":
            model.review_time(node, node.time.name, scope)
        asked[key] = name
        try:
            inner = model.scope(dict(zip(model.parameters, arguments, strict=True)), scope)
            if (trace := scope.context.trace) is not None:
                finite(sum(0 * plain(each) for each in (time, *arguments) if each is not None))
                return trace.ask(model, method, answering, inner, time, parts)
            if parts:
                return answering(inner, *parts) if time is None else answering(inner, time, *parts)
            return answering(inner) if time is None else answering(inner, time)  # without *, which uses the C stack
        finally:
            del asked[key]
    except Fault as fault:
        raise fault.passing(f"{node.name}(...)", node.at) from None


def _cycle(open_models: list[str], name: str) -> Fault:
    if name not in open_models:
        return Fault(f"the hierarchy is deeper than the limit of {MAX_MODEL_DEPTH:,} models")
    last = len(open_models) - 1 - open_models[::-1].index(name)
    return Fault(f"the models depend on each other in a cycle: {' -> '.join([*open_models[last:], name])}")


def _measure(node: tree.Measure, scope: Scope) -> Answer:
    argument = node_answer if node.name == "mission" else node_value  # its "time" is a reliability
    try:
        time = argument(node.time, scope) if node.time and takes_time(node.name) else None
    except Fault as fault:
        if isinstance(node.time, tree.Name) and not fault.place and node.time.name in scope.names(MODEL):
            fault.hint = time_hint(node.name, node.time.name)
        raise
    found = consult(node, scope, f"measure_{node.name}", time)
    try:
        if isinstance(found, Tails):  # if one tail is an array, both must be
            return Tails(finite(found.p + 0 * found.q), finite(found.q + 0 * found.p))
        return finite(found)
    except Fault as fault:
        raise fault.passing(node.name, node.at) from None


def at_once(evaluate: Callable[[Scope], T], scope: Scope) -> T | None:
    """Try to evaluate many passes at once. None says to go one by one, which also places any error."""
    try:
        return evaluate(scope)
    except (NeedsScalar, Fault):
        return None


_EVALUATORS: dict[type, Callable[[Any, Scope], Any]] = {
    tree.Number: lambda node, _: node.value,
    tree.Name: _name,
    tree.Unary: _unary,
    tree.Operations: _operations,
    tree.Call: _call,
    tree.MarkingQuery: _marking,
    tree.Measure: _measure,
}

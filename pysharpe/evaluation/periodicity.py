"""Proves that expressions repeat in time, by evaluating them on what is known of each value in place of a number.

Samples could not show it: a rate may look periodic for years and then change. Every branch that the clock can take is
followed, and whatever these rules do not cover is left unproved.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from pysharpe.errors import Fault
from pysharpe.evaluation.arithmetic import COMPARISONS, FUNCTIONS, OPERATORS
from pysharpe.evaluation.expressions import node_answer, steps
from pysharpe.evaluation.flow import Function, Variable
from pysharpe.evaluation.scope import MARKING, Names, Scope
from pysharpe.syntax import tree
from pysharpe.values import Answer, NeedsScalar, plain, varies

_ROUNDING = 4 * sys.float_info.epsilon  # by which two ways to write one constant differ, as T and 1/(1/T)
_MOST_TURNS = 1000  # of the longer of two periods, in their common one
_DEEPEST = 40  # calls; a recursion that only the clock ends is not followed
_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
REPEATING = frozenset(["floor", "ceil", *_TURNS])  # the functions that can give a period
_LEVEL = Fraction(0)


class Repetition(NamedTuple):
    period: float  # 0 for constants
    stepwise: bool  # whether the values are constant between their jumps
    until: float  # when a comparison with the clock next changes for good


class _Signal(NamedTuple):
    """A function of time that is slope * t plus a periodic part. If the period is 0, that part is `offset`."""

    slope: Fraction  # exact, since 1/(1/744) is not 744 in doubles and every period would add the difference
    period: float
    stepwise: bool
    offset: float = 0.0
    # Stairs such as 0.1*floor(t) are rounded differently in each period, so a comparison of them need not repeat.
    whole: bool = False  # it takes only whole numbers
    rounded: bool = False
    quotient: bool = False  # of two whole numbers, whose floor is exact


_Known: TypeAlias = _Signal | Answer


class _Unproved(Exception):
    pass


class _Constants(Names):
    """The outer names, for the ordinary evaluator. It is stopped where it would read a signal, or bind."""

    __slots__ = ()

    def get(self, key: str) -> Any:
        if isinstance(found := super().get(key), _Signal):
            raise _Unproved
        if varies(found) or (key == MARKING and found is not None):  # it belongs to an outer batch
            raise NeedsScalar
        return found

    def set(self, key: str, value: Any) -> None:
        raise _Unproved


def _constants(scope: Scope) -> Scope:
    return Scope(_Constants({}, scope.local), _Constants({}, scope.shared), scope.context)


def repetition(
    expressions: Iterable[tuple[tree.Expression, dict[str, float] | None]], clock: str, scope: Scope, start: float
) -> Repetition | None:
    """How some expressions, each with its loop indices, repeat from a time on. None if that is not proved."""
    proof, scope = _Proof(start), scope.isolated().with_shared({clock: _Signal(Fraction(1), 0.0, False)})
    try:
        with scope.context.tracing(None):
            found = _periodic(
                proof.of(expression.node, scope.with_shared(dict(indices or {}))) for expression, indices in expressions
            )
    except (_Unproved, Fault, NeedsScalar, ArithmeticError):
        return None
    return Repetition(found.period, found.stepwise, proof.until)


def _signal(known: _Known) -> _Signal:
    if isinstance(known, _Signal):
        return known
    number = float(plain(known))
    return _Signal(_LEVEL, 0.0, True, number, whole=number.is_integer())


def _common_period(one: float, other: float) -> float:
    short, long = sorted((one, other))
    if not math.isfinite(long):
        raise _Unproved
    if short in (0, long):
        return long
    ratio = Fraction(long / short).limit_denominator(_MOST_TURNS)
    if abs(ratio - long / short) > _ROUNDING * ratio:
        raise _Unproved
    # If the two differ by rounding, the one with fewer binary digits has been spared it.
    return min(long * ratio.denominator, short * ratio.numerator, key=lambda period: period.as_integer_ratio()[1])


def _joined(signals: Iterable[_Signal], slope: Fraction) -> _Signal:
    """What holds for any function of some signals that has a given slope."""
    period, stepwise, rounded = 0.0, True, False
    for each in signals:
        period = _common_period(period, each.period)
        stepwise &= each.stepwise
        rounded |= each.rounded
    return _Signal(slope, period, stepwise, rounded=rounded)


def _periodic(arguments: Iterable[_Known]) -> _Signal:
    """Any function of periodic arguments is periodic."""

    def checked(known: _Known) -> _Signal:
        if (signal := _signal(known)).slope:
            raise _Unproved
        return signal

    return _joined(map(checked, arguments), _LEVEL)


def _sum(a: _Signal, b: _Signal, sign: float) -> _Signal:
    slope = a.slope + b.slope if sign > 0 else a.slope - b.slope
    found = _joined((a, b), slope if slope and abs(slope) > _ROUNDING * abs(a.slope) else _LEVEL)
    whole = a.whole and b.whole
    rounded = found.stepwise and (found.rounded or (bool(a.slope or b.slope) and not whole))
    return found._replace(offset=a.offset + sign * b.offset, whole=whole, rounded=rounded)


def _scaled(a: _Signal, symbol: str, factor: float) -> _Signal:
    offset = OPERATORS[symbol](a.offset, factor)
    slope = OPERATORS[symbol](a.slope, Fraction(factor)) if a.slope else _LEVEL
    if slope and not float(slope):
        raise _Unproved
    integers = a.whole and factor.is_integer()
    whole = integers and symbol == "*"
    rounded = a.rounded or (a.stepwise and bool(a.slope) and not whole)
    return _Signal(slope, a.period, a.stepwise, offset, whole, rounded, integers)


def _arithmetic(symbol: str, a: _Known, b: _Known) -> _Known:
    """At least one operand is a signal."""
    if symbol == "*" and any(not isinstance(each, _Signal) and not plain(each) for each in (a, b)):
        return 0.0
    if symbol in "+-":
        return _sum(_signal(a), _signal(b), 1.0 if symbol == "+" else -1.0)
    if symbol in "*/" and not isinstance(b, _Signal):
        return _scaled(_signal(a), symbol, float(plain(b)))
    if symbol == "*" and not isinstance(a, _Signal):
        return _scaled(_signal(b), symbol, float(plain(a)))
    return _varying(_periodic((a, b)))


def _varying(signal: _Signal) -> _Signal:
    """A function of signals whose `offset` was not worked out, and so must not be read."""
    if not signal.period:
        raise _Unproved
    return signal


def _decision(signal: _Signal) -> _Signal:
    """A truth value or a whole number that is decided by a signal."""
    if signal.rounded:
        raise _Unproved
    return _varying(_Signal(signal.slope, signal.period, True, whole=True))


def _either(condition: _Signal, one: _Known, other: _Known) -> _Signal:
    a, b = _signal(one), _signal(other)
    if _sum(a, b, -1.0).slope or condition.rounded:
        raise _Unproved
    return _varying(_joined((condition, a, b), a.slope)._replace(whole=a.whole and b.whole))


class _Proof:
    """Holds from `start` to `until`, which comes nearer with each comparison of the clock and a constant."""

    def __init__(self, start: float) -> None:
        self._start, self.until = start, math.inf
        self._depth = self._undecided = 0  # of calls, and of branches that only some times take

    def of(self, node: tree.Node, scope: Scope) -> _Known:
        try:
            return node_answer(node, _constants(scope))
        except _Unproved:
            pass
        if isinstance(node, tree.Name):
            found = scope.lookup(node.name)
            return found if isinstance(found, _Signal) else self._invoke(found, [], scope)
        if isinstance(node, tree.Unary):
            operand = self.of(node.operand, scope)
            if not isinstance(operand, _Signal):
                return _evaluated(node._replace(operand=tree.Name(0, "0")), [operand], scope)
            if node.operator == "-":
                return _scaled(operand, "*", -1.0)
            return _either(_periodic([operand]), 0.0, 1.0) if node.operator == "not" else _varying(_periodic([operand]))
        if isinstance(node, tree.Operations):
            return self._operations(node, scope)
        if isinstance(node, tree.Call):
            return self._call(node, scope)
        raise _Unproved

    def _operations(self, node: tree.Operations, scope: Scope) -> _Known:
        left = self.of(node.first, scope)
        for count, (symbol, at, operand) in enumerate(node.steps):
            moving, logical = isinstance(left, _Signal), symbol in ("and", "or")
            if logical and not isinstance(left, _Signal) and bool(plain(left)) == (symbol == "or"):
                left = float(symbol == "or")
                continue
            self._undecided += logical and moving
            right = self.of(operand, scope)
            self._undecided -= logical and moving
            if not moving and not isinstance(right, _Signal):
                first = node.first if not count and isinstance(node.first, tree.Number) else tree.Name(0, "0")
                left = _evaluated(tree.Operations(0, first, ((symbol, at, tree.Name(0, "1")),)), [left, right], scope)
            elif logical:
                left = _either(_periodic((left, right)), 0.0, 1.0)
            elif symbol in COMPARISONS:
                left = self._compared(symbol, left, right)
            else:
                left = _arithmetic(symbol, left, right)
        return left

    def _compared(self, symbol: str, a: _Known, b: _Known) -> _Known:
        a, b = _signal(a), _signal(b)
        margin = _sum(a, b, -1.0)
        if not margin.slope:
            exact = (a.quotient and b.whole) or (a.whole and b.quotient)
            return _decision(margin._replace(rounded=margin.rounded and not exact))
        if margin.period:
            raise _Unproved
        crossing = -margin.offset / float(margin.slope)
        if crossing > self._start:
            self.until = min(self.until, crossing)
        return float(COMPARISONS[symbol](-margin.slope if crossing > self._start else margin.slope, 0.0))

    def _call(self, node: tree.Call, scope: Scope) -> _Known:
        name, routine = node.name.lower(), scope.callee(node.name)
        if routine is None and name == "sum" and len(node.arguments) == 4:
            return self._series(node, scope)
        arguments = [self.of(argument, scope) for argument in node.arguments]
        if routine is not None:
            return self._invoke(routine, arguments, scope)
        if name not in FUNCTIONS and not arguments:
            return self.of(tree.Name(node.at, node.name), scope)
        if name not in FUNCTIONS or len(arguments) != (FUNCTIONS[name][1] or len(arguments)):
            raise _Unproved
        if not any(isinstance(each, _Signal) for each in arguments):
            names = tuple(tree.Name(0, str(at)) for at in range(len(arguments)))
            return _evaluated(node._replace(arguments=names), arguments, scope)
        if name in ("min", "max"):
            return functools.reduce(functools.partial(self._extreme, "<" if name == "min" else ">"), arguments)
        x = _signal(arguments[0])
        if name in ("floor", "ceil"):
            period = _common_period(x.period, float(1 / abs(x.slope)) if x.slope else 0.0)
            return _decision(x._replace(period=period, rounded=x.rounded and not x.quotient))
        if name in _TURNS and x.slope:
            period = _common_period(x.period, float(Fraction(_TURNS[name]) / abs(x.slope)))
            return _Signal(_LEVEL, period, x.stepwise, rounded=x.stepwise)
        return _varying(_periodic(arguments))

    def _extreme(self, symbol: str, a: _Known, b: _Known) -> _Known:
        if not isinstance(a, _Signal) and not isinstance(b, _Signal):
            return float(plain(a if COMPARISONS[symbol](plain(a), plain(b)) else b))
        first = self._compared(symbol, a, b)
        return _either(first, a, b) if isinstance(first, _Signal) else a if first else b

    def _series(self, node: tree.Call, scope: Scope) -> _Known:
        index, low, high, term = node.arguments
        if not isinstance(index, tree.Name):
            raise _Unproved
        first, last = (tree.Expression(each, scope.context.line) for each in (low, high))
        total = _signal(0.0)
        with steps(tree.Range(index.name, first, last, None), _constants(scope)) as points:
            for point in points:
                total = _sum(total, _signal(self.of(term, scope.with_local(index.name, point))), 1.0)
        return total

    def _invoke(self, routine: object, arguments: list[_Known], scope: Scope) -> _Known:
        if not isinstance(routine, Function | Variable) or len(arguments) != len(routine.parameters):
            raise _Unproved
        if self._depth >= _DEEPEST:
            raise _Unproved
        scope = scope.called(dict(zip(routine.parameters, arguments, strict=True)))
        self._depth += 1
        if isinstance(routine, Variable):
            result: _Known | None = self.of(routine.definition.node, scope)
        else:
            result = self._run(routine.definition.body, scope, None)
        self._depth -= 1
        if result is None:
            raise _Unproved
        return result

    def _run(self, body: tree.Body, scope: Scope, result: _Known | None) -> _Known | None:
        """The result of a function so far."""
        for statement in body:
            if isinstance(statement, tree.Result):
                result = self.of(statement.value.node, scope)
            elif isinstance(statement, tree.If):
                result = self._choose(statement.branches, scope, result)
            elif isinstance(statement, tree.Bind) and not self._undecided:
                names = scope.shared if scope.local.get(statement.name) is None else scope.local
                names.set(statement.name, self.of(statement.value.node, scope))
            elif isinstance(statement, tree.Loop):
                with steps(statement.range, _constants(scope)) as points:
                    for point in points:
                        result = self._run(statement.body, scope.with_shared({statement.range.name: point}), result)
            else:
                raise _Unproved
        return result

    def _choose(
        self, branches: tuple[tuple[tree.Expression | None, tree.Body], ...], scope: Scope, result: _Known | None
    ) -> _Known | None:
        for position, (condition, body) in enumerate(branches):
            holds = 1.0 if condition is None else self.of(condition.node, scope)
            if isinstance(holds, _Signal):
                self._undecided += 1
                one, other = self._run(body, scope, result), self._choose(branches[position + 1 :], scope, result)
                self._undecided -= 1
                if one is None or other is None:
                    raise _Unproved
                return _either(_periodic([holds]), one, other)
            if plain(holds):
                return self._run(body, scope, result)
        return result


def _evaluated(node: tree.Node, constants: list[_Known], scope: Scope) -> Answer:
    """An operation on constants, which it names 0, 1 and so on, by the ordinary evaluator."""
    return node_answer(node, scope.called({str(at): each for at, each in enumerate(constants)}))

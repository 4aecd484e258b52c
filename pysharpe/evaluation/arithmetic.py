"""Operators and mathematical functions, on numbers and arrays alike. Only `saturated` lets a result overflow."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pysharpe.errors import Fault, Overflow
from pysharpe.evaluation.trace import Power, Switch, Traced
from pysharpe.values import ROUNDING, Tails, Value, anywhere

_MODEST = 1e50  # a factor up to this size leaves an overflowed number beyond 1e250, and its inverse negligible


def finite(value: Any, what: str = "the result") -> Value:
    if isinstance(value, np.ndarray) and value.ndim:
        if np.isfinite(value).all():
            return value
    elif math.isfinite(value):
        return float(value)
    raise Overflow(what)


def saturated(symbol: str, a: Value, b: Value, result: Value) -> Value:
    """Like `finite`, but infinity may stand for an overflowed number wherever its true size cannot matter."""
    huge_a, huge_b = np.isinf(a), np.isinf(b)
    other = np.abs(np.where(huge_a, b, a))
    if symbol == "*":
        sound = other > 1 / _MODEST
    elif symbol == "^":
        sound = np.abs(b) >= 1
    else:
        sound = (other < _MODEST) | ((symbol != "/") & (np.sign(a) == np.sign(b if symbol == "+" else -b)))
    if anywhere(np.isnan(result) | ((huge_a | huge_b) & ~sound)):
        raise Overflow
    return result if np.ndim(result) else float(result)


def with_complement(symbol: str, a: Tails, b: Tails) -> Tails:
    """The sum or product of two probabilities. A sum's complement loses some digits, but far fewer than 1 - p."""
    if symbol == "*":
        return Tails(finite(a.p * b.p), a.q + a.p * b.q)
    left, taken = np.minimum(a.q, b.q), np.where(a.q <= b.q, b.p, a.p)
    return Tails(finite(a.p + b.p), finite((left - taken) * (np.abs(left - taken) > ROUNDING * np.abs(left))))


def _divide(a: Value, b: Value) -> Value:
    if anywhere(b == 0):
        raise Fault("division by zero")
    return a / b


def _power(a: Value, b: Value) -> Value:
    if anywhere((a == 0) & (b < 0)):
        raise Fault("division by zero: 0 to a negative power")
    if anywhere((a < 0) & (b % 1 != 0)):
        raise Fault("a negative number has no fractional power")
    return np.power(a, b)


def exponential(x: Value) -> Tails:
    return Tails(finite(np.exp(x)), finite(-np.expm1(x)))


def _restricted(function: Callable[[Any], Any], outside: Callable[[Any], Any], need: str) -> Callable[[Value], Value]:
    def checked(x: Value) -> Value:
        if anywhere(outside(x)):
            raise Fault(f"{function.__name__.replace('arc', 'a')} needs a number {need}")
        return function(x)

    return checked


COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
}
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "^": _power,
}

_log = _restricted(np.log, lambda x: x <= 0, "above 0")

# Each function with its number of arguments; None is one or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "ln": (_log, 1),
    "log": (_log, 1),
    "exp": (exponential, 1),
    "sqrt": (_restricted(np.sqrt, lambda x: x < 0, "that is not negative"), 1),
    "abs": (np.abs, 1),
    "fabs": (np.abs, 1),
    "ceil": (np.ceil, 1),
    "floor": (np.floor, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (_restricted(np.arcsin, lambda x: abs(x) > 1, "from -1 to 1"), 1),
    "acos": (_restricted(np.arccos, lambda x: abs(x) > 1, "from -1 to 1"), 1),
    "atan": (np.arctan, 1),
    "power": (_power, 2),
}


# The functions that are right for an overflowed argument.
SATURATING: dict[str, Callable[..., Any]] = {
    **{name: FUNCTIONS[name][0] for name in ("min", "max", "abs", "fabs", "atan")},
    "exp": lambda x: Tails(np.exp(x), -np.expm1(x)),
    "power": lambda a, b: saturated("^", a, b, _power(a, b)),
}


def traced(name: str, arguments: list[Value], result: Any) -> list[Traced]:
    """What an integrator must know of a call: which smooth piece it fell in, or what power it took."""
    if name in ("floor", "ceil"):
        return [Switch(result, arguments[0], 0.0)]
    if name == "exp":
        return [Power(math.e, arguments[0])]
    if name in ("power", "^"):
        return [Power(*arguments)]
    if name == "/":
        return [Power(arguments[1], -1.0)]
    if name in ("abs", "fabs"):
        arguments = [*arguments, 0.0]
    elif name not in ("min", "max"):
        return []
    return [Switch((a > b) * 1.0, a, b) for a, b in itertools.combinations(arguments, 2)]

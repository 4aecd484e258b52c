"""What an expression evaluates to: a number, or one number for each pass of a block of passes."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Value: TypeAlias = float | Floats


class Tails(NamedTuple):
    """A number p with its complement q = 1 - p, each accurate relative to its own size."""

    p: Value
    q: Value

    def swapped(self) -> "Tails":
        return Tails(self.q, self.p)


Answer: TypeAlias = Value | Tails


class NeedsScalar(Exception):
    """An array reached something that takes one number. The caller goes on one pass at a time."""


def plain(answer: Answer) -> Value:
    return answer.p if isinstance(answer, Tails) else answer


def varies(held: object) -> bool:
    """Whether what a name holds differs between the passes of a block."""
    return isinstance(held.p if isinstance(held, Tails) else held, np.ndarray)


def scalar(value: Value) -> float:
    if isinstance(value, np.ndarray) and value.ndim:
        raise NeedsScalar
    return float(value)


def anywhere(condition: Any) -> bool:
    """Whether a condition on a `Value` holds in any pass; cheaper than `np.any` for one number."""
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def difference(a: Tails, b: Tails) -> Value:
    """a.p - b.p, taken from the pair of tails that loses fewer digits."""
    return np.where(a.p + b.p <= 1, a.p - b.p, b.q - a.q)[()]


def totals_by(groups: Ints, amounts: NDArray[Any], size: int = 0) -> Floats:
    """The sum of the amounts in each group."""
    return np.bincount(groups, amounts, size).astype(float, copy=False)

"""What an expression evaluates to: a number, or one number for each pass of a block of passes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Value: TypeAlias = float | Floats

ROUNDING = 4 * 2.0**-52  # what the few operations that make a probability may lose, relative to its size
_FULL_ACCURACY = 1e-13  # relative; no solver does better


class Tails(NamedTuple):
    """A number p with its complement q = 1 - p, each accurate relative to its own size."""

    p: Value
    q: Value

    def swapped(self) -> "Tails":
        return Tails(self.q, self.p)


Answer: TypeAlias = Value | Tails


class NeedsScalar(Exception):
    """An array reached something that takes one number. The caller goes on one pass at a time."""


class ShapesModel(NeedsScalar):
    """An array reached a count, a name or the range of a loop."""


def plain(answer: Answer) -> Value:
    return answer.p if isinstance(answer, Tails) else answer


def complement(answer: Answer) -> Value:
    return answer.q if isinstance(answer, Tails) else 1 - answer


def knows_complement(answer: Answer) -> bool:
    """Whether a complement has digits that 1 - p would lose."""
    if not isinstance(answer, Tails):
        return False
    return anywhere(np.abs(1 - answer.p - answer.q) > _FULL_ACCURACY * np.abs(answer.q))


def near_one(value: Value) -> bool:
    """Whether 1 - value loses a digit or more in some pass, so that a complement is worth working out."""
    return anywhere((value > 0.9) & (value < 1.1))


def varies(held: object) -> bool:
    """Whether what a name holds differs between the passes of a block."""
    return isinstance(held.p if isinstance(held, Tails) else held, np.ndarray)


def scalar(value: Value) -> float:
    if isinstance(value, np.ndarray) and value.ndim:
        raise NeedsScalar
    return float(value)


def shaping(value: Value) -> float:
    """One number, on which the shape of a model or a loop depends."""
    if isinstance(value, np.ndarray) and value.ndim:
        raise ShapesModel
    return float(value)


def anywhere(condition: Any) -> bool:
    """Whether a condition on a `Value` holds in any pass; cheaper than `np.any` for one number."""
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def difference(a: Tails, b: Tails) -> Value:
    """a.p - b.p, taken from the pair of tails that loses fewer digits."""
    return np.where(a.p + b.p <= 1, a.p - b.p, b.q - a.q)[()]


def remainder(chances: Sequence[Tails]) -> Value:
    """1 minus the sum of some probabilities: 0 where that is only rounding, and negative where they exceed 1.

    The others are taken from the complement of the largest, so a tiny complement that is known keeps its digits.
    """
    if not chances:
        return 1.0
    (top, left), others = _largest_and_others(chances)
    # A complement that is merely 1 - p carries the rounding of p.
    noise = ROUNDING * (left + others + top * (left == 1 - top))
    return (left - others) * (np.abs(left - others) > noise) + 0.0


def _largest_and_others(chances: Sequence[Tails]) -> tuple[Tails, Value]:
    """The largest of some probabilities, and the sum of the others with little rounding however many they are."""
    tails = [tail for chance in chances for tail in chance]
    if not any(map(varies, tails)):  # much faster than with arrays
        largest, *others = sorted(chances, key=lambda chance: (chance.q, -chance.p))
        return largest, math.fsum(chance.p for chance in others)
    both = np.array(np.broadcast_arrays(*tails), dtype=float)
    p, q = both[::2], both[1::2]
    at = np.lexsort((-p, q), axis=0)[:1]
    largest = Tails(np.take_along_axis(p, at, 0)[0], np.take_along_axis(q, at, 0)[0])
    np.put_along_axis(p, at, 0.0, 0)
    return largest, np.ascontiguousarray(np.moveaxis(p, 0, -1)).sum(axis=-1)  # NumPy sums this axis pairwise


def totals_by(groups: Ints, amounts: NDArray[Any], size: int = 0) -> Floats:
    """The sum of the amounts in each group."""
    return np.bincount(groups, amounts, size).astype(float, copy=False)

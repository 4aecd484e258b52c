"""A binary decision diagram as flat arrays, evaluated a level at a time on many passes at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pysharpe.values import Floats, Ints, Tails, Value

_CELLS = 400_000  # nodes times passes, small enough for the processor's cache
CANCELLED = 1e-5  # a slope this far below its terms has lost too many digits
EXACT_BITS = 1200  # of the exact fallback; a double ends near 2^-1074


class Diagram:
    """Node 0 is false and node 1 true. The others follow level by level, children first.

    `levels` holds (input, first node, last node + 1). `high` is the child where the input is true.
    """

    def __init__(self, levels: list[tuple[int, int, int]], high: Ints, low: Ints, root: int) -> None:
        self.levels, self.high, self.low, self.root = levels, high, low, root
        self.size = len(high)

    @classmethod
    def sorted_from(cls, inputs: Ints, high: Ints, low: Ints, root: int) -> Diagram:
        """From nodes in any order after the two terminals, where children test later inputs than their parents."""
        order = np.concatenate([[0, 1], 2 + np.argsort(-inputs[2:], kind="stable")])
        rank = np.empty(len(order), np.intp)
        rank[order] = np.arange(len(order))
        tested = inputs[order]
        bounds = [2, *(3 + np.flatnonzero(np.diff(tested[2:]))).tolist(), len(order)]
        levels = [(int(tested[a]), a, b) for a, b in itertools.pairwise(bounds) if a < b]
        return cls(levels, rank[high[order]], rank[low[order]], int(rank[root]))

    def tails(self, inputs: Sequence[Tails]) -> Tails:
        return Tails(*self._in_chunks(self._tails, [[each.p for each in inputs], [each.q for each in inputs]], 2))

    def slope(self, inputs: Sequence[Tails], slopes: Sequence[Value]) -> Value:
        """The derivative of the probability, given those of the inputs."""
        return self._in_chunks(self._slope, [[each.p for each in inputs], [each.q for each in inputs], slopes], 1)[0]

    def _in_chunks(self, function: Callable[..., Any], columns: list[Sequence[Value]], results: int) -> list[Value]:
        shape = max((np.shape(value) for column in columns for value in column), key=len, default=())
        if not shape:
            return [result[0] for result in function(*(np.array(column, float)[:, None] for column in columns))]
        tables = [np.array([np.broadcast_to(value, shape) for value in column]) for column in columns]
        chunk = max(_CELLS // self.size, min(64, 25 * _CELLS // self.size), 1)
        found = np.empty((results, *shape))
        for at in range(0, shape[0], chunk):
            found[:, at : at + chunk] = function(*(table[:, at : at + chunk] for table in tables))
        return list(found)

    def chances(self, p: Floats, q: Floats, outcome: int) -> Floats:
        """For every node, the probability of ending in a terminal."""
        chances = np.empty((self.size, p.shape[1]))
        chances[outcome], chances[1 - outcome] = 1.0, 0.0
        for tested, first, last in self.levels:
            level, low = chances[first:last], chances.take(self.low[first:last], 0)
            np.multiply(chances.take(self.high[first:last], 0), p[tested], out=level)
            low *= q[tested]
            level += low
        return chances

    def _tails(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        true = self.chances(p, q, 1)[self.root]
        if true.max() <= 0.9:
            return true, 1 - true
        return true, np.where(true <= 0.9, 1 - true, self.chances(p, q, 0)[self.root])

    def _slope(self, p: Floats, q: Floats, slopes: Floats) -> tuple[Floats]:
        true, false = self.chances(p, q, 1), self.chances(p, q, 0)
        slope, terms = np.zeros((2, *true.shape))
        for tested, first, last in self.levels:
            high, low = self.high[first:last], self.low[first:last]
            slope[first:last] = p[tested] * slope[high] + q[tested] * slope[low]
            terms[first:last] = p[tested] * terms[high] + q[tested] * terms[low]
            if slopes[tested].any():
                sizes = true[high] + true[low], false[high] + false[low]
                gain = np.where(sizes[0] <= sizes[1], true[high] - true[low], false[low] - false[high])
                slope[first:last] += slopes[tested] * gain
                terms[first:last] += np.abs(slopes[tested]) * np.minimum(*sizes)
        result = slope[self.root]
        if (doubtful := np.flatnonzero(np.abs(result) < CANCELLED * terms[self.root])).size:
            result[doubtful] = self._exact_slope(p[:, doubtful], q[:, doubtful], slopes[:, doubtful])
        return (result,)

    def _exact_slope(self, p: Floats, q: Floats, slopes: Floats) -> Floats:
        """The same in long integers, where the difference between two branches is far below their size."""
        one = 1 << EXACT_BITS
        scale = np.abs(slopes).max(axis=0)
        exact, pulls = fixed_point(p, q, EXACT_BITS), _scaled(slopes / scale, one)
        chance, slope = np.zeros((2, self.size, p.shape[1]), object)
        chance[1] = one
        for tested, first, last in self.levels:
            high, low = self.high[first:last], self.low[first:last]
            gain = chance[high] - chance[low]
            chance[first:last] = chance[low] + (exact[tested] * gain >> EXACT_BITS)
            slope[first:last] = slope[low] + (
                exact[tested] * (slope[high] - slope[low]) + pulls[tested] * gain >> EXACT_BITS
            )
        return (slope[self.root] / one).astype(float) * scale


def _scaled(values: Floats, one: int) -> Any:
    return np.frompyfunc(lambda x: int(Fraction(x) * one), 1, 1)(values)


def fixed_point(p: Floats, q: Floats, bits: int) -> Any:
    """Probabilities as long integers, each from its smaller tail."""
    return np.where(p <= q, _scaled(p, 1 << bits), (1 << bits) - _scaled(q, 1 << bits))


def threshold_diagram(k: int, n: int) -> Diagram:
    """At least k of n. A node stands for an input and how many more must occur."""
    levels, high, low = [], [0, 1], [0, 1]
    below = {0: 1}
    for tested in range(n - 1, -1, -1):
        needs = range(max(1, k - tested), min(k, n - tested) + 1)
        levels.append((tested, len(high), len(high) + len(needs)))
        here = {0: 1} | {need: len(high) + at for at, need in enumerate(needs)}
        high += [below[need - 1] for need in needs]
        low += [below.get(need, 0) for need in needs]
        below = here
    return Diagram(levels, np.array(high), np.array(low), below[k])

"""The check that every edge, replayed on plain token counts, reaches the marking that is stored as its target.

A marking's checksum is a weighted sum of its tokens, modulo 2^64. A firing changes that by the same sum of its arcs,
which owes nothing to how markings are packed or looked up.
"""

from __future__ import annotations

import random

import numpy as np

from pysharpe.solvers.nets.markings import MarkingTable, corrupt_marking
from pysharpe.solvers.nets.rules import Firing
from pysharpe.values import Ints

_CELLS = 1 << 16  # places times markings unpacked at once: half a megabyte, which stays in the processor's cache


class Checksums:
    def __init__(self, places: int) -> None:
        source = random.Random(0)
        self._weights = [source.getrandbits(63) | 1 for _ in range(places)]
        self._row = np.array(self._weights, np.int64)
        self._sums: Ints = np.zeros(1024, np.int64)
        self._count = 0

    def extend(self, table: MarkingTable) -> None:
        """Take in the markings that the table has gained."""
        if table.count > len(self._sums):
            self._sums = np.resize(self._sums, 2 * table.count)
        while self._count < table.count:
            stop = min(table.count, self._count + _CELLS // len(self._row) + 1)
            tokens = table.packing.unpack(table.markings(self._count, stop).keys)
            self._sums[self._count : stop] = np.einsum("p,pm->m", self._row, tokens)
            self._count = stop

    def replay(self, firings: list[Firing], sources: Ints, targets: Ints) -> None:
        """`sources` and `targets` number the ends of the firings' edges, one firing after another."""
        gaps, at = self._sums.take(targets) - self._sums.take(sources), 0
        for firing in firings:
            own = gaps[at : (at := at + len(firing.rows))]
            fixed = 0
            for place, change in firing.change.items():
                if isinstance(change, int):
                    fixed += change * self._weights[place]
                else:
                    own -= change * self._weights[place]
            own -= (fixed + 2**63) % 2**64 - 2**63
        if gaps.any():
            raise corrupt_marking()

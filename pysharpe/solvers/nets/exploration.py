"""Breadth-first search of a net's markings."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.nets.checksums import Checksums
from pysharpe.solvers.nets.markings import MAX_TOKENS, Markings, MarkingTable, Packed
from pysharpe.solvers.nets.pumping import Repetition, growing_stretches, periodic_ending
from pysharpe.solvers.nets.rules import Firing, Rules
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Ints

_BATCH_WORDS = 500_000  # transitions times words times markings, in one batch
_THIN = 48  # markings in a frontier, below which Python's overhead outweighs the work
_PATIENCE = 32  # frontiers between attempts to leap
_ANCESTORS = 160
_BYTES_PER_EDGE = 70  # by the time that the chain is solved
_HINT = "if the net is bounded, --max-states raises the limit"


class Reachability(NamedTuple):
    """Marking 0 is the initial one. The lists have an entry for each transition."""

    markings: Packed
    sources: list[Ints]
    targets: list[Ints]
    idle: list[Ints]

    @property
    def edges(self) -> int:
        return sum(map(len, self.sources))


def explore(
    rules: Rules, initial: Sequence[int], places: Sequence[str], transitions: int, limit: int, watcher: Watcher
) -> Reachability:
    return _Search(rules, initial, places, transitions, min(limit, 2**31 - 2**24)).run(watcher)


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return np.inf


class _Search:
    def __init__(
        self, rules: Rules, initial: Sequence[int], places: Sequence[str], transitions: int, limit: int
    ) -> None:
        self._rules, self._places, self._limit = rules, places, limit
        self._table = MarkingTable(initial)
        self._lists: list[list[list[Ints]]] = [[[] for _ in range(transitions)] for _ in range(3)]
        self._parents = np.zeros(1024, np.int32)
        self._edges = 0
        self._initial = np.array(initial, np.int64)
        self._table.insert(self._table.packing.pack(Repetition(np.array([initial, initial], np.int64)).first(1)))
        self._checksums = Checksums(len(places))
        self._checksums.extend(self._table)

    def run(self, watcher: Watcher) -> Reachability:
        table, memory = self._table, _memory()
        done = frontiers = 0
        levels = [0]  # where each begins
        next_leap, next_check, patience = _PATIENCE, 2000, _PATIENCE
        while done < table.count:
            batch = max(256, _BATCH_WORDS // (max(len(self._lists[0]), 1) * table.packing.words))
            if done == levels[-1]:
                levels.append(table.count)
            stop = min(levels[-1], done + batch)
            self._expand(done, stop)
            done, frontiers = stop, frontiers + 1
            watcher.progress(f"exploring the net: {table.count:,} markings")
            if table.count > self._limit:
                raise Fault(f"the net has more than the limit of {self._limit:,} markings{self._growth()}", hint=_HINT)
            if table.nbytes + _BYTES_PER_EDGE * self._edges > memory:
                raise Fault(
                    f"the net is too large for this machine's memory, at {table.count:,} markings{self._growth()}"
                )
            if frontiers >= next_leap and 0 < table.count - done < _THIN:
                patience = _PATIENCE // 4 if self._leap() else min(2 * patience, 8 * _PATIENCE)
                next_leap = frontiers + patience
            if next_check <= table.count > done:
                next_check = 4 * table.count
                self._check_bounded(done)
        return self._graph(levels)

    def _graph(self, levels: list[int]) -> Reachability:
        """Sorted within each level, like markings lie side by side, which makes products with the rates faster."""
        keys = self._table.markings().keys
        order = np.arange(keys.shape[1], dtype=np.int32)
        for start, stop in itertools.pairwise(levels):
            if stop - start > _THIN:
                order[start:stop] = start + np.argsort(keys[0, start:stop])
        number = np.empty_like(order)
        number[order] = np.arange(len(order), dtype=np.int32)
        joined: list[list[Ints]] = [[], [], []]
        for lists, arrays in zip(self._lists, joined, strict=True):
            for parts in lists:
                arrays.append(np.concatenate([number[:0], *map(number.take, parts)]))
                parts.clear()
        return Reachability(Packed(keys.take(order, axis=1), self._table.packing, keep=False), *joined)

    def _expand(self, start: int, stop: int) -> None:
        markings = self._table.markings(start, stop)
        firings = self._rules(markings)
        if self._table.make_room(self._most_tokens(markings, firings)):
            markings = self._table.markings(start, stop)
        packing = self._table.packing
        rows = np.concatenate([np.zeros(0, np.intp), *(firing.rows for firing in firings)])
        keys, at = markings.keys.take(rows, axis=1), 0
        for firing in firings:
            shifts: dict[int, int | Ints] = {}
            for place, change in firing.change.items() if len(firing.rows) else ():
                shifts[packing.word[place]] = shifts.get(packing.word[place], 0) + change * (1 << packing.shift[place])
            for word, shift in shifts.items():
                keys[word, at : at + len(firing.rows)] += shift
            at += len(firing.rows)
        sources = (rows + start).astype(np.int32)
        targets, at = self._insert(keys, sources), 0
        self._checksums.replay(firings, sources, targets)
        self._edges += len(rows)
        for firing in firings:
            span = slice(at, at := at + len(firing.rows))
            for lists, part in zip(self._lists, (sources[span], targets[span], firing.idle + start), strict=True):
                if len(part):
                    lists[firing.transition].append(part)

    def _most_tokens(self, markings: Markings, firings: list[Firing]) -> dict[int, int]:
        """For each place that gains tokens, a bound on what it holds after firing."""
        most: dict[int, int] = {}
        peaks: dict[int, int] = {}
        for firing in firings:
            for place, change in firing.change.items() if len(firing.rows) else ():
                if (gain := change if isinstance(change, int) else int(change.max())) > 0:
                    if place not in peaks:
                        peaks[place] = int(markings.tokens(place).max())
                    if (bound := peaks[place] + gain) > min(self._table.packing.capacity[place], MAX_TOKENS):
                        bound = int((markings.tokens(place)[firing.rows] + change).max())
                        if bound > MAX_TOKENS:
                            raise self._unbounded(place, "2^53 tokens")
                    most[place] = max(most.get(place, 0), bound)
        return most

    def _insert(self, keys: Ints, parents: Ints | None) -> Ints:
        """Without parents, the markings follow one from the other."""
        before = self._table.count
        numbers, firsts = self._table.insert(keys)
        if self._table.count > len(self._parents):
            self._parents = np.resize(self._parents, 2 * self._table.count)
        self._parents[before : self._table.count] = numbers[firsts - 1] if parents is None else parents[firsts]
        self._checksums.extend(self._table)
        return numbers

    def _path(self, marking: int) -> Ints:
        """The tokens along the last stretch of the way by which a marking was found."""
        numbers = [marking]
        while numbers[-1] and len(numbers) < _ANCESTORS:
            numbers.append(self._parents.item(numbers[-1]))
        way = self._table.markings()[np.array(numbers[::-1])]
        return np.stack([way.tokens(place) for place in range(len(self._places))], axis=1)

    def _reach(self, repetition: Repetition) -> int:
        count = repetition.reach(self._rules, self._limit + 1)
        if count > self._limit and (repetition.gain >= 0).all():
            raise self._unbounded(int(repetition.gain.argmax()), f"the limit of {self._limit:,} markings")
        return count

    def _unbounded(self, place: int, bound: str) -> Fault:
        return Fault(
            f"the net looks unbounded: the place '{self._places[place]}' keeps growing, past {bound}", hint=_HINT
        )

    def _leap(self) -> bool:
        repetition = periodic_ending(self._path(self._table.count - 1))
        if repetition is None or (count := self._reach(repetition)) < 2 * _PATIENCE:
            return False
        markings = repetition.first(count)
        self._table.make_room({place: int(markings.tokens(place).max()) for place in range(len(self._places))})
        self._insert(self._table.packing.pack(markings), None)
        return True

    def _check_bounded(self, done: int) -> None:
        frontier = self._table.markings(max(done, self._table.count - 4096), self._table.count)
        fullest = int(np.argmax(sum(frontier.tokens(place) for place in range(len(self._places)))))
        for repetition in growing_stretches(self._path(self._table.count - len(frontier) + fullest), 4):
            self._reach(repetition)

    def _growth(self) -> str:
        latest = self._table.markings(max(0, self._table.count - 100_000), self._table.count)
        most = np.array([latest.tokens(place).max() for place in range(len(self._places))])
        place = int(np.argmax(most - self._initial))
        return f"; the place '{self._places[place]}' has grown most, to {most[place]:,} tokens"

"""Markings packed into machine words, and a hash table of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pysharpe.errors import Fault
from pysharpe.values import Ints

_WORD_BITS = 62
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HEADROOM = 4  # a place that has outgrown its field gets two more bits, so that repacking stays rare
MAX_TOKENS = 2**53


class Markings(Protocol):
    def __len__(self) -> int: ...

    def tokens(self, place: int) -> Ints: ...

    def __getitem__(self, rows: Ints) -> Markings: ...


class Packing:
    """A bit field for each place, wide enough for `most` tokens, in as many words as that takes."""

    def __init__(self, most: Sequence[int]) -> None:
        words: list[list[int]] = [[]]
        widths, used = [max(count.bit_length(), 1) for count in most], 0
        for place, width in enumerate(widths):
            if (used := used + width) > _WORD_BITS:
                words.append([])
                used = width
            words[-1].append(place)
        self.words = len(words)
        self.word, self.shift, self.capacity = ([0] * len(most) for _ in range(3))
        for word, places in enumerate(words):
            shift, spare = 0, (_WORD_BITS - sum(widths[place] for place in places)) // max(len(places), 1)
            for place in places:
                self.word[place], self.shift[place] = word, shift
                self.capacity[place] = (1 << widths[place] + spare) - 1
                shift += widths[place] + spare
        self._fields = np.array([self.word, self.shift, self.capacity], np.int64)

    def pack(self, markings: Markings) -> Ints:
        keys = np.zeros((self.words, len(markings)), np.int64)
        for place, (word, shift) in enumerate(zip(self.word, self.shift, strict=True)):
            tokens = markings.tokens(place)
            if tokens.max(initial=0) > self.capacity[place]:
                raise corrupt_marking()
            keys[word] |= tokens << shift
        return keys

    def unpack(self, keys: Ints) -> Ints:
        """The tokens, with a row for each place."""
        words, shifts, capacities = self._fields
        tokens = keys.take(words, axis=0)
        tokens >>= shifts[:, None]
        tokens &= capacities[:, None]
        return tokens


def corrupt_marking() -> Fault:
    return Fault("internal error, please report it: a stored marking is not the one that the net's arcs give")


class Packed:
    """A column of words for each marking. Places are unpacked when they are first read."""

    def __init__(self, keys: Ints, packing: Packing, keep: bool = True) -> None:
        self.keys, self._packing = keys, packing
        self._columns: dict[int, Ints] | None = {} if keep else None

    def __len__(self) -> int:
        return self.keys.shape[1]

    def tokens(self, place: int) -> Ints:
        if self._columns and place in self._columns:
            return self._columns[place]
        packing = self._packing
        column = (self.keys[packing.word[place]] >> packing.shift[place]) & packing.capacity[place]
        if self._columns is not None:
            self._columns[place] = column
        return column

    def __getitem__(self, rows: Ints) -> Packed:
        return Packed(self.keys.take(rows, axis=1), self._packing)


class MarkingTable:
    """Numbers the distinct markings as they come: open addressing, probed for a whole batch at once."""

    def __init__(self, initial: Sequence[int]) -> None:
        self.packing = Packing(initial)
        self.count = 0
        self._most = list(initial)
        self._keys: Ints = np.zeros((self.packing.words, 1024), np.int64)
        self._slots = np.full(4096, -1, np.int32)

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._slots.nbytes

    def markings(self, start: int = 0, stop: int | None = None) -> Packed:
        keys = self._keys[:, start : self.count if stop is None else stop]
        return Packed(keys, self.packing, keep=stop is not None)

    def make_room(self, most: dict[int, int]) -> bool:
        """Let each place hold so many tokens. Says whether the keys have changed.

        Widening one field takes spare bits from the others, so every field is sized for the most that was ever
        asked of it.
        """
        narrow = False
        for place, count in most.items():
            if count > self.packing.capacity[place]:
                narrow, count = True, _HEADROOM * count
            self._most[place] = max(self._most[place], count)
        if narrow:
            stored = self.markings()
            self.packing = Packing(self._most)
            self._keys = self.packing.pack(stored)
            self._rehash(len(self._slots))
        return narrow

    def _rehash(self, size: int) -> None:
        self._slots = np.full(size, -1, np.int32)
        numbers = np.arange(self.count, dtype=np.int32)
        slots = self._hash(self._keys[:, : self.count])
        while len(numbers):
            free = self._slots[slots] < 0
            self._slots[slots[free]] = numbers[free]
            unplaced = self._slots[slots] != numbers
            numbers, slots = numbers[unplaced], (slots[unplaced] + 1) & (size - 1)

    def _hash(self, keys: Ints) -> Ints:
        mixed = np.zeros(keys.shape[1], np.uint64)
        for word in keys:
            mixed ^= word.view(np.uint64)
            mixed *= _GOLDEN
            mixed ^= mixed >> np.uint64(32)
        mixed *= _GOLDEN
        return (mixed >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def insert(self, keys: Ints) -> tuple[Ints, Ints]:
        """Each marking's number, and for each new marking in turn, the column that brought it."""
        size = keys.shape[1]
        if self.count + size > self._keys.shape[1]:
            grown = np.empty((len(keys), 2 * self.count + size), np.int64)
            grown[:, : self.count] = self._keys[:, : self.count]
            self._keys = grown
        if 3 * self.count + 1.5 * size > len(self._slots):
            self._rehash(1 << (6 * self.count + 2 * size).bit_length())
        table, numbers, firsts = self._slots, np.empty(size, np.int32), []
        pending, slots = np.arange(size, dtype=np.int32), self._hash(keys)
        while len(pending):
            found = table.take(slots)
            if (free := np.flatnonzero(found < 0)).size:
                # Of the columns that want one free slot, the last to write gets it.
                claimed, claims = slots[free], -2 - pending[free]
                table[claimed] = claims
                winners = free[table[claimed] == claims]
                table[slots[winners]] = np.arange(self.count, self.count + len(winners), dtype=np.int32)
                self._keys[:, self.count : self.count + len(winners)] = keys.take(winners, axis=1)
                self.count += len(winners)
                firsts.append(pending[winners])
                found[free] = table[claimed]
            numbers[pending if len(pending) < size else slice(None)] = found
            differs = self._keys[0].take(found) != keys[0]
            for stored, word in zip(self._keys[1:], keys[1:], strict=True):
                differs |= stored.take(found) != word
            again = np.flatnonzero(differs)
            pending, keys, slots = pending[again], keys.take(again, axis=1), (slots[again] + 1) & (len(table) - 1)
        return numbers, np.concatenate([pending, *firsts])

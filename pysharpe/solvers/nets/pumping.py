"""Repeating a firing sequence many times at once.

That crosses a long, thin state space in a few array operations, and exposes an unbounded net long before a
search would reach its limit. Every marking on the way is checked against the rules, so all are reachable.
"""

from __future__ import annotations

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.nets.rules import Rules
from pysharpe.values import Ints

_BATCH = 1 << 17


class Repetition:
    """The markings met when the way along `path`, a row for each marking, is taken again and again from its end."""

    def __init__(self, path: Ints, positions: Ints | None = None) -> None:
        self._path = path
        self.period = len(path) - 1
        self.gain = path[-1] - path[0]
        self._positions = np.arange(0) if positions is None else positions
        self._lap, self._phase = np.divmod(self._positions + self.period, self.period)

    def __len__(self) -> int:
        return len(self._positions)

    def tokens(self, place: int) -> Ints:
        tokens = self._path[:, place].take(self._phase)
        return tokens + self._lap * self.gain[place] if self.gain[place] else tokens

    def __getitem__(self, rows: Ints) -> Repetition:
        return Repetition(self._path, self._positions[rows])

    def first(self, count: int) -> Repetition:
        return Repetition(self._path, np.arange(count))

    def reach(self, rules: Rules, most: int) -> int:
        """How many markings, up to about `most`, the net really passes through."""
        falling = self.gain < 0
        laps = (self._path.min(axis=0)[falling] // -self.gain[falling]).min(initial=most)
        most = min(most, int(laps) * self.period)
        steps = np.diff(self._path, axis=0)
        done, size = 0, 4 * self.period
        while done < most:
            batch = Repetition(self._path, np.arange(done, min(done + size, most)))
            follows = np.zeros(len(batch), bool)
            try:
                firings = rules(batch)
            except Fault:  # perhaps in a marking that is not reachable
                if size <= 4 * self.period:
                    break
                most, size = min(most, done + size), size // 8
                continue
            for firing in firings:
                phase = batch._phase[firing.rows]
                matches = np.count_nonzero(np.delete(steps, list(firing.change), axis=1), axis=1)[phase] == 0
                for place, change in firing.change.items() if matches.any() else ():
                    matches &= steps[:, place].take(phase) == change
                follows[firing.rows[matches]] = True
            if not follows.all():
                return done + int(follows.argmin()) + 1
            done, size = done + len(batch), min(8 * size, _BATCH)
        return done


def periodic_ending(path: Ints) -> Repetition | None:
    """The shortest firing sequence that a path ends with twice."""
    steps = np.diff(path, axis=0)
    for period in range(1, len(steps) // 2 + 1):
        if np.array_equal(steps[-period:], steps[-2 * period : -period]):
            return Repetition(path[-period - 1 :])
    return None


def growing_stretches(path: Ints, count: int) -> list[Repetition]:
    """The shortest stretches of a path that add tokens and take none (Karp and Miller, 1969), one for each gain."""
    found: dict[bytes, Repetition] = {}
    for length in range(1, len(path)):
        gains = path[length:] - path[:-length]
        for start in np.flatnonzero((gains >= 0).all(axis=1))[::-1].tolist():
            if (key := (gains[start] > 0).tobytes()) not in found:
                found[key] = Repetition(path[start : start + length + 1])
            if len(found) == count:
                return list(found.values())
    return list(found.values())

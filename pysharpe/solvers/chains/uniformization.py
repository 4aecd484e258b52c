"""Transient rewards of a large chain by uniformization (Jensen, 1953): one sweep serves all times."""

from __future__ import annotations

import numpy as np

from pysharpe.solvers.chains.conservation import check_total
from pysharpe.solvers.chains.matrices import Matrix, out_rates, with_diagonal
from pysharpe.solvers.poisson import poisson_window
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

MAX_STEPS = 5_000_000  # rounding grows with the steps
_TRUNCATION = 1e-12  # relative, in each result
_FIRST_REST = 1e-14  # of the Poisson weights; enough unless a result is small
_KEPT = 10_000_000  # numbers, of the vectors that are kept for other rewards


class Walk:
    """The distributions after 0, 1, 2 ... steps of a discrete-time chain, seen through rewards."""

    def __init__(self, jumps: Matrix, stays: Floats, start: Floats, watcher: Watcher) -> None:
        self.step = with_diagonal(jumps.T, stays)
        self._kept = [start]
        self._watcher = watcher
        self._rewards: Floats = np.empty((0, 0))
        self._seen: list[Floats] = []
        self._last = start

    def rewards(self, rewards: Floats, count: int, accumulated: bool) -> Floats:
        """A row for each of the first `count` steps, and a column for each row of `rewards`.

        If `accumulated`, a row is the total over the steps before it.
        """
        if not np.array_equal(rewards, self._rewards):
            self._rewards, self._seen = rewards, [rewards @ vector for vector in self._kept]
            self._last = self._kept[-1]
        while len(self._seen) < count:
            self._watcher.progress(f"stepping {len(self._last):,} states: {len(self._seen):,} of {count:,}")
            self._last = self.step @ self._last
            if len(self._kept) == len(self._seen) and len(self._kept) * len(self._last) < _KEPT:
                self._kept.append(self._last)
            self._seen.append(rewards @ self._last)
        check_total(self._last, self._kept[0], "stepping the chain")
        series = np.array(self._seen[:count])
        return np.vstack([0 * series[:1], np.cumsum(series[:-1], axis=0)]) if accumulated else series


class Uniformization:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        totals = out_rates(rates)
        self._rate = max(float(totals.max()), 1e-300)
        self._walk = Walk(rates / self._rate, 1 - totals / self._rate, start, watcher)

    def solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        """A row for each row of `rewards`. The series runs until its rest is small relative to each result."""
        mean = self._rate * float(times.max())
        first, weights = poisson_window(mean)
        rests = np.append(np.cumsum(weights[::-1])[::-1], 0.0)
        # No term of the series is larger: an accumulated one holds a reward for each step before it.
        largest = np.abs(rewards).max(axis=1) * (first + len(weights) if accumulated else 1)
        allowed = _FIRST_REST
        while True:
            count = first + 1 + int(np.argmax(rests <= allowed))
            series = self._walk.rewards(rewards, count, accumulated)
            results = np.array([_mix(series, self._rate * time) for time in times.tolist()]).T
            needed = _TRUNCATION * np.abs(results[largest > 0][:, times > 0]) / largest[largest > 0, None]
            if allowed <= needed.min(initial=1.0) or not allowed:
                return results / self._rate if accumulated else results
            allowed = max(float(needed.min()) / 2, allowed * 1e-40) if allowed > 1e-250 else 0.0

    def advance(self, vector: Floats, time: float, dropped: float, accumulated: bool) -> tuple[Floats, Floats]:
        """A distribution after a time, less at most `dropped`; and if `accumulated`, the time spent in each state."""
        first, weights = poisson_window(self._rate * time)
        rests = np.append(np.cumsum(weights[::-1])[::-1], 0.0)
        end, spent = np.zeros((2, len(vector)))
        for at in range(-first, int(np.argmax(rests <= dropped))):
            if at >= 0:
                end += weights[at] * vector
            if accumulated:
                spent += rests[max(at + 1, 0)] * vector
            vector = self._walk.step @ vector
        return end, spent / self._rate


def _mix(series: Floats, mean: float) -> Floats:
    first, weights = poisson_window(mean)
    rows = series[first : first + len(weights)]
    return weights[: len(rows)] @ rows

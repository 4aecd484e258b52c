"""The distributions of a large discrete-time chain after 0, 1, 2 ... steps.

Only the states that can be left are stepped. What an absorbing state holds follows from the flow into it.

A long walk often settles into its stationary or quasi-stationary distribution (Darroch and Seneta, 1965), after which a
step only multiplies all probabilities by one factor. The matrix has no negative entry. So if one step does that to
within a share d of each probability, but for a total excess e, then m more do it to within m d of each, but for m e.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pysharpe.solvers.chains.conservation import check_total
from pysharpe.solvers.chains.matrices import Matrix, out_rates, with_diagonal
from pysharpe.solvers.chains.products import Product, inner_products
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

MAX_STEPS = 5_000_000  # rounding grows with the steps
_KEPT = 10_000_000  # numbers, of the first vectors, which are kept for other rewards
# The most numbers and steps that are observed at once, found by trial. A small block stays in a core's own cache.
_BLOCK, _BLOCK_STEPS = 160_000, 256
_WIDE_BLOCK, _WIDE_STEPS = 3_000_000, 32  # for longer vectors, where each block has a cost that more steps share
_FOLLOWED = 8  # earlier rewards, that are followed beside a new one
_ROUNDING = 2e-15  # d: the most that rounding was seen to change a settled probability in a step, with a margin
_DRIFT = 1e-9  # the most that m d may be, inside the aim of 5e-9


class Step:
    """One step of a chain, split by whether a state can be left."""

    def __init__(self, jumps: Matrix, stays: Floats) -> None:
        left = np.diff(jumps.indptr) > 0
        self.live, self.absorbing = np.flatnonzero(left), np.flatnonzero(~left)
        rows = jumps if left.all() else jumps[self.live]
        self.absorption = rows[:, self.absorbing]
        self.exits = out_rates(self.absorption)
        self.product = Product(with_diagonal((rows if left.all() else rows[:, self.live]).T, stays[self.live]))


class Settled(NamedTuple):
    """From step `at` on, each step multiplies the live states' `vector` by 1 - `loss`."""

    at: int
    vector: Floats
    loss: float

    def factors(self, count: int) -> Floats:
        """For the steps after `at`, up to `count` steps in all."""
        return np.exp(np.arange(1, count - self.at) * (math.log1p(-self.loss) if self.loss < 1 else -math.inf))


class Observer(Protocol):
    def observe(self, first: int, block: Floats) -> None:
        """The live states' probabilities, with a row for each step from `first` on."""


class Mixer(Observer, Protocol):
    rows: int  # of the sums that it adds each block to; a block with fewer steps would not pay for that


class Series:
    """The expected rewards after each step."""

    def __init__(self, step: Step, start: Floats, rewards: Floats) -> None:
        self.rewards = rewards
        ends = rewards[:, step.absorbing]
        self._held = ends @ start[step.absorbing]
        self._rows = rewards.take(step.live, axis=1)
        if ends.any():  # further rows, for the reward that a step moves into absorbing states
            self._rows = np.ascontiguousarray(np.vstack([self._rows, (step.absorption @ ends.T).T]))
        self._seen: list[Floats] = []

    def observe(self, first: int, block: Floats) -> None:
        if not first:
            self._seen = []
        self._seen.append(inner_products(block, self._rows))

    def values(self, count: int, accumulated: bool, settled: Settled | None = None) -> Floats:
        """A row for each of the first `count` steps. If `accumulated`, it is the total over the steps before it."""
        if len(self._seen) > 1:
            self._seen = [np.vstack(self._seen)]
        seen = self._seen[0][:count]
        if settled:
            seen = np.vstack([seen, np.outer(settled.factors(count), seen[-1])])
        series, absorbed = seen[:, : len(self.rewards)], seen[:, len(self.rewards) :]
        if absorbed.size:
            series = series + self._held + _totals_before(absorbed)
        return _totals_before(series) if accumulated else series


def _totals_before(rows: Floats) -> Floats:
    return np.vstack([0 * rows[:1], np.cumsum(rows[:-1], axis=0)])


class Walk:
    def __init__(self, step: Step, start: Floats, watcher: Watcher) -> None:
        self._step, self._start, self._watcher = step, start, watcher
        self._kept, self._kept_steps = start[step.live][None], 1  # the array has room to spare
        self.observers: list[Observer] = []
        self.length = 0  # of the steps that have been observed, with step 0
        self.restart([])

    def can_keep(self, count: int) -> bool:
        return count * len(self._last) <= _KEPT

    def following(self, rewards: Floats) -> Series | None:
        return next((series for series in self._followed if np.array_equal(series.rewards, rewards)), None)

    @property
    def _followed(self) -> list[Series]:
        return [observer for observer in self.observers if isinstance(observer, Series)]

    def follow(self, rewards: Floats, count: int, mixture: Mixer | None = None) -> Series:
        """For about `count` steps. The latest rewards are followed too, so measures in turn cost one walk each."""
        earlier, series = self._followed, Series(self._step, self._start, rewards)
        while sum(len(each.rewards) for each in earlier) > _FOLLOWED:
            del earlier[0]
        keep = bool(earlier) or self.can_keep(count)  # a long walk's first steps are of little use to a second measure
        if mixture:
            self.restart([*earlier, series, mixture], mixture.rows, keep)
        elif self._kept_steps < self.length:
            self.restart([*earlier, series], keep=keep)
        else:
            series.observe(0, self._kept[: self.length])
            self.observers, self._keep = [*earlier, series], keep
        return series

    def restart(self, observers: list[Observer], least_block: int = 1, keep: bool = True) -> None:
        self.observers, self.length, self._keep = [], 0, keep
        size = max(len(self._step.live), 1)
        self._block_steps = max(min(_BLOCK // size, _BLOCK_STEPS), min(_WIDE_BLOCK // size, _WIDE_STEPS), least_block)
        self._absorbed = float(self._start[self._step.absorbing].sum())
        self._before = self._last = self._kept[0]
        self._observe(self._kept[: self._kept_steps], observers)

    def _store(self, block: Floats, count: int) -> None:
        if self._keep and self._kept_steps == self.length and self.can_keep(stop := self.length + len(block)):
            if stop > len(self._kept):
                rows = min(2 * count, _KEPT // max(block.shape[1], 1))
                grown = np.empty((rows, block.shape[1]))
                grown[: self.length] = self._kept[: self.length]
                self._kept = grown
            self._kept[self.length : stop], self._kept_steps = block, stop

    def _observe(self, block: Floats, observers: list[Observer]) -> None:
        self.observers = []  # if the user interrupts this, they are out of step and must not be used again
        for observer in observers:
            observer.observe(self.length, block)
        if len(self._step.absorbing):
            self._absorbed += float(inner_products(block, self._step.exits[None]).sum())
        self._before, self._last = block[-2] if len(block) > 1 else self._last, block[-1]
        self.length += len(block)
        self.observers = observers

    def extend(self, count: int, enough: Callable[[], bool] = lambda: False) -> None:
        """Up to `count` steps, with step 0, or until it is `enough`."""
        if self.length < count and not enough():
            with self._step.product.running() as add_product:
                while True:
                    self._watcher.progress(f"stepping {len(self._start):,} states: {self.length:,} of {count:,}")
                    block, last = np.zeros((min(self._block_steps, count - self.length), len(self._last))), self._last
                    for vector in block:
                        add_product(last, vector)
                        last = vector
                    self._store(block, count)
                    self._observe(block, self.observers)
                    if self.length >= count or enough():
                        break
        parts = np.array([self._last.sum(), self._absorbed, -(self._last @ self._step.exits)])
        check_total(parts, self._start, "stepping the chain")

    def settled(self, count: int) -> tuple[Settled, float]:
        """The rest of `count` steps as if the walk had settled, and a bound on the probability that this misplaces.

        Beyond that, no probability is off by more than `_DRIFT` of itself.
        """
        before, steps = self._before, max(count - self.length, 1)
        total = float(before.sum())
        loss = min(float(before @ self._step.exits) / total, 1.0) if total else 0.0
        expected = (1 - loss) * before
        excess = np.abs(self._last - expected) - min(_ROUNDING, _DRIFT / steps) * expected
        misplaced = steps * float(np.maximum(excess, 0.0).sum()) if self.length > 1 else math.inf
        return Settled(self.length - 1, self._last, loss), misplaced

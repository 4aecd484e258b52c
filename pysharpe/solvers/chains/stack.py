"""One small chain with many sets of rates, solved for all of them at once by the methods that never subtract.

An array's first axis is the case, and may have length 1 where all cases agree. Its last axis is the state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pysharpe.lazy import lazy
from pysharpe.solvers.chains.classes import classify
from pysharpe.solvers.chains.matrices import unit
from pysharpe.values import Floats, Ints, NeedsScalar, Value

MAX_STATES = 64  # beyond this a case's arithmetic outweighs the overhead that stacking saves
MAX_CELLS = 20_000_000  # cases times states squared: 160 MB
_CACHED_CELLS = 40_000  # the same, for the cases that are squared together, which then stay in the processor's cache
_LARGEST = 1e250  # of an expected time, and of rate times time. Single chains have ways round more.


def check_size(cases: int, size: int) -> None:
    if size > MAX_STATES or cases * size * size > MAX_CELLS:
        raise NeedsScalar


@contextmanager
def within_range() -> Iterator[None]:
    """A number that underflows may be multiplied back into range, as between two peaks of a distribution."""
    try:
        with np.errstate(all="raise"):
            yield
    except FloatingPointError:
        raise NeedsScalar from None


def stacked_rates(size: int, source: Ints, target: Ints, rates: Floats) -> Floats:
    """From a row of cases for each edge. Repeated edges add up, and self loops are no edges."""
    check_size(rates.shape[1], size)
    table = np.zeros((size, size, rates.shape[1]))
    for i, j, row in zip(source.tolist(), target.tolist(), rates, strict=True):
        if i != j:
            table[i, j] += row
    return table.transpose(2, 0, 1)


class _Stacked:
    def __getattr__(self, name: str) -> Any:
        """Whatever else a single chain can do is done case by case."""
        raise AttributeError(name) if name.startswith("__") else NeedsScalar


class _Factors:
    """GTH elimination (Grassmann, Taksar and Heyman, 1985) of states that are all left in the end, at rates `exits`."""

    @within_range()
    def __init__(self, stack: Floats, states: Ints, exits: Floats) -> None:
        table, exits = stack.transpose(1, 2, 0)[states[:, None], states], exits.T[states]
        self._pivots = np.empty_like(exits)
        for k in range(len(table)):
            rest = slice(k + 1, None)
            self._pivots[k] = table[k, rest].sum(axis=0) + exits[k]
            table[k, rest] /= self._pivots[k]
            for i in k + 1 + np.flatnonzero(table[rest, k].any(axis=1)):
                table[i, rest] += table[i, k] * table[k, rest]
                exits[i] += table[i, k] * (exits[k] / self._pivots[k])
        self._table = table

    @within_range()
    def times(self, start: Floats) -> Floats:
        """The expected time in each state."""
        times = start.T + 0 * self._pivots
        for k in range(len(times)):
            times[k + 1 :] += times[k] * self._table[k, k + 1 :]
        for k in reversed(range(len(times))):
            times[k] = (times[k] + (times[k + 1 :] * self._table[k + 1 :, k]).sum(axis=0)) / self._pivots[k]
        return _in_range(times.T)

    @within_range()
    def earnings(self, rewards: Floats) -> Floats:
        """The expected reward from each state."""
        earned = rewards.T + 0 * self._pivots
        for k in range(len(earned)):
            earned[k] /= self._pivots[k]
            earned[k + 1 :] += earned[k] * self._table[k + 1 :, k]
        for k in reversed(range(len(earned))):
            earned[k] += (earned[k + 1 :] * self._table[k, k + 1 :]).sum(axis=0)
        return _in_range(earned.T)


def _in_range(values: Floats) -> Floats:
    if not np.abs(values).max(initial=0.0) < _LARGEST:
        raise NeedsScalar
    return values


class ChainStack(_Stacked):
    """The cases must have the same edges, and so the same classes of states."""

    def __init__(self, stack: Floats) -> None:
        self.stack, self.size = stack, stack.shape[1]
        self.pattern = stack[0]
        if not np.array_equal(stack.min(axis=0) > 0, stack.max(axis=0) > 0):
            raise NeedsScalar
        self.classes = classify(self.pattern)
        self.footprint = 4 * stack.size
        self.forgets_start = len(self.classes.closed) + len(self.classes.absorbing) == 1

    @lazy
    def stationary(self) -> Floats:
        """Each closed class's own long-run distribution, side by side."""
        shares = np.tile(unit(self.size, self.classes.absorbing), (len(self.stack), 1))
        for states in self.classes.closed:
            root, others = states[0], states[1:]
            times = _Factors(self.stack, others, self.stack[:, :, root]).times(self.stack[:, root, others])
            times = np.column_stack([np.ones(len(times)), times])
            shares[:, states] = times / times.sum(axis=1, keepdims=True)
        return shares

    @lazy
    def _factors(self) -> _Factors:
        return _Factors(self.stack, self.classes.transient, self.stack @ self.classes.recurrent.astype(float))

    def in_transient_states(self, given: Floats, backwards: bool = False) -> Floats:
        """The expected times from a start, or `backwards` the expected rewards from each state."""
        found, transient = np.zeros((max(len(given), len(self.stack)), self.size)), self.classes.transient
        if len(transient):
            found[:, transient] = (self._factors.earnings if backwards else self._factors.times)(given[:, transient])
        return found


class ProcessStack(_Stacked):
    def __init__(self, chain: ChainStack, starts: Floats) -> None:
        """Every result has a number for each case, even where only the rates or only the starts differ."""
        self.chain = chain
        self.starts = np.broadcast_to(starts, np.broadcast_shapes(starts.shape, chain.stack.shape[:2]))
        self._times = [self.starts]
        self._last: tuple[Value, bool, Floats] | None = None

    def times(self, order: int = 1) -> Floats:
        """As `Process.sojourn`."""
        while len(self._times) <= order:
            self._times.append(self.chain.in_transient_states(self._times[-1]))
        return self._times[order]

    @lazy
    def ends(self) -> Floats:
        """The probability of entering the recurrent states at each of them."""
        return (self.starts + _onward(self.times(), self.chain.stack)) * self.chain.classes.recurrent

    @lazy
    def limit(self) -> Floats:
        """The long-run distribution."""
        if self.chain.forgets_start:
            return np.broadcast_to(self.chain.stationary, self.starts.shape)
        labels = self.chain.classes.labels
        return self.chain.stationary * (self.ends @ (labels[:, None] == labels)) / self.ends.sum(axis=1, keepdims=True)

    def earned(self, rewards: Floats) -> Value:
        """The expected reward in transient states."""
        return np.vecdot(self.times(), rewards)

    def stopped_at(self, states: Ints) -> ProcessStack:
        if not self.chain.pattern[states].any():
            return self
        return ProcessStack(ChainStack(self.chain.stack * (1 - unit(self.chain.size, states))[:, None]), self.starts)

    def at(self, time: Value, rewards: list[Floats], accumulated: bool = False) -> list[Value]:
        last = self._last
        if last is None or last[1] != accumulated or not np.array_equal(last[0], time):
            last = self._last = np.copy(time), accumulated, self._vectors(np.atleast_1d(time), accumulated)
        return [np.vecdot(last[2], each) for each in rewards]

    def _vectors(self, times: Floats, accumulated: bool) -> Floats:
        size, stack = self.chain.size, self.chain.stack
        cases = max(len(stack), len(times), len(self.starts))
        stack, times = np.broadcast_to(stack, (cases, size, size)), np.broadcast_to(times, cases)
        starts, step = np.broadcast_to(self.starts, (cases, size)), _CACHED_CELLS // size**2 + 1
        chunks = (slice(at, at + step) for at in range(0, cases, step))
        return np.vstack(
            [_onward(starts[rows], _exponentials(stack[rows], times[rows], accumulated)) for rows in chunks]
        )


def _onward(vectors: Floats, matrices: Floats) -> Floats:
    return (vectors[:, None, :] @ matrices)[:, 0]


def _exponentials(rates: Floats, times: Floats, accumulated: bool) -> Floats:
    """The transition matrices over the times, or their integrals: a Taylor series and squares, as in `Squaring`."""
    size = rates.shape[1]
    ones, diagonal = np.ones((size, 1)), np.arange(size)
    totals = (rates @ ones)[..., 0]
    fastest = np.maximum(totals.max(axis=1), 1e-300)
    if not (jumps := float((fastest * times).max())) < _LARGEST**0.1:
        raise NeedsScalar
    # A step of an eighth of a jump halves the series, for three more squares.
    levels = max(math.frexp(jumps)[1] + 3, 0) if jumps else 0
    step = np.ldexp(times, -levels)[:, None, None]
    move = rates * step
    move[:, diagonal, diagonal] = (fastest[:, None] - totals) * step[:, 0]
    mean = fastest[:, None, None] * step
    term = np.broadcast_to(np.eye(size), rates.shape).copy()
    moves, below, spent, count = term.copy(), term.copy(), term.copy(), 0
    while count < size or (term > 1e-18 * moves).any():
        count += 1
        term = term @ move
        term /= count
        moves += term
        if accumulated:  # the sum of mean^(k - j) move^j over j, over (k + 1)!
            below = (below * mean + term) / (count + 1)
            spent += below
    moves /= moves @ ones
    spent *= step * np.exp(-mean)
    for _ in range(levels):
        if accumulated:
            spent += moves @ spent
        moves = moves @ moves
        moves /= moves @ ones
    return spent if accumulated else moves

"""The subordinated chain: what happens from the start of a clock until it ends or is forgotten."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pysharpe.errors import Fault
from pysharpe.solvers.chains.classes import groups
from pysharpe.solvers.chains.matrices import DENSE_STATES, Matrix, edge_list, out_rates, rate_matrix, with_diagonal
from pysharpe.solvers.chains.squaring import Squaring
from pysharpe.solvers.poisson import poisson_chance, poisson_tails
from pysharpe.solvers.regenerative.banded import MAX_CELLS
from pysharpe.values import Floats, Ints

NEGLIGIBLE = 1e-260  # a probability that is dropped, far below the least that is promised
TOLERANCE = 2e-9  # relative, for every check: under half a unit of the ninth digit
SMALL = 40  # states, up to which squaring is the quicker at any stiffness
FEW_STEPS = 3000  # of uniformization, which then beats squaring
MAX_STEPS = 200_000  # some seconds for a vector of 5,000 states
MAX_SQUARED = 2000  # states; 25 squares and their occupancies then take 1.6 GB
_BLOCK = 256  # Poisson probabilities that are integrated together
_REACH = 20  # in the square root of the mean, from a count to where its Poisson probability has underflowed
_CALL_COST = 20_000  # NumPy's overhead for a step, in entries of a sparse matrix
_CELL_COST = 100  # of a dense kernel's cell, by the time that the embedded chain is solved
_FEW_ENTRIES = 10  # that cost no more than iteration would
_TAIL_ROOM = 20  # mean delays that uniformization must be able to cover, if it is to try a long tail
_TRUNCATION = 1e-12  # relative, in each state, as for a chain's uniformization
_STIFF_HINT = "the fastest transitions could be made immediate"
_NODES = 200  # what the times of a quadrature cost, in single times


class Delay(Protocol):
    """A time that is finite. `zero` is its mass at 0, and `end` a time after which it has none to speak of."""

    zero: float
    mean: float
    instant: bool

    @property
    def end(self) -> float: ...

    def expect(self, function: Callable[[Floats], Floats], knots: Floats) -> Floats: ...


class TooCostly(Fault):
    """The kernel would take more work than was allowed."""


class Subordinated(Protocol):
    """For the starts of a clock: where it ends, and the expected time in each state until then."""

    def apply(self, start: Floats) -> tuple[Floats, Floats]: ...

    def kernel(self, entries: Ints, budget: float) -> tuple[Matrix, Matrix]:
        """A sparse row of each for every entry, within a budget of operations."""


def check(found: Floats | float, known: Floats | float, what: str, floor: float = 1e-300) -> None:
    residual = np.max(np.abs(found - known) / (np.abs(known) + floor), initial=0.0)
    if not residual <= TOLERANCE:
        raise Fault(f"the timers could not be solved: {what}, by a relative residual of {residual:.1e}")


def subordinated(rates: Matrix, exits: Floats, delay: Delay) -> Subordinated:
    """`rates` leave the clock running, and `exits` forget it."""
    if delay.instant:
        return _Instant(len(exits))
    labels = connected_components(rates, connection="weak")[1]
    if len(exits) > SMALL:
        largest = np.bincount(labels).max()
        walk = Uniformized(rates, exits, delay)
        if walk.prepare(MAX_STEPS if largest > DENSE_STATES else FEW_STEPS):
            return walk
        if largest > DENSE_STATES and walk.rate * delay.mean * _TAIL_ROOM < MAX_STEPS:
            return walk
        if largest > MAX_SQUARED:
            raise Fault(
                f"a timer runs on through {largest:,} markings, and for more than {MAX_STEPS:,} of their fastest steps",
                hint=f"so stiff a net may have {MAX_SQUARED:,}; {_STIFF_HINT}",
            )
    return Squared(rates, exits, delay, labels)


class _Instant:
    def __init__(self, size: int) -> None:
        self._identity = sparse.eye_array(size, format="csr")

    def apply(self, start: Floats) -> tuple[Floats, Floats]:
        raise Fault("iteration cannot follow a timer that takes no time", hint="make it an immediate transition")

    def kernel(self, entries: Ints, budget: float) -> tuple[Matrix, Matrix]:
        return self._identity[entries], 0.0 * self._identity[entries]


class Uniformized:
    """Powers of the uniformized chain, weighted by the chances of so many steps in the delay (German, 2000)."""

    def __init__(self, rates: Matrix, exits: Floats, delay: Delay) -> None:
        totals = out_rates(rates) + exits
        self._delay, self._moving = delay, totals > 0
        self.rate = float(totals.max()) or 1 / delay.mean
        self._step = with_diagonal(rates / self.rate, (self.rate - totals) / self.rate)
        self._step.eliminate_zeros()
        self._transposed = self._step.T.tocsr()
        self._blocks: dict[tuple[int, int], Floats] = {}
        self._known: dict[int, Floats] = {}
        self._count = 0  # of steps that are enough from any start, if that is known
        self._rests = False  # whether the chain is at rest by then

    def prepare(self, most: int) -> bool:
        """Whether within so many steps the delay is over, or else the chain is at rest."""
        needed = math.ceil(min(math.sqrt(self.rate * self._delay.end) + _REACH, most) ** 2)
        self._count = needed if needed <= most else 0
        moving = self._moving * 1.0
        for count in range(1, min(most, needed, FEW_STEPS + len(moving)) + 1):
            moving = self._step @ moving
            if moving.max() < NEGLIGIBLE:
                self._count, self._rests = count, True
                break
        return self._count > 0

    def _knots(self, first: int, last: int) -> Floats:
        """Times some standard deviations apart, around where these counts are likely."""
        roots = np.arange(max(math.sqrt(first) - _REACH, 0.0), math.sqrt(last) + _REACH + 2, 2.0)
        return roots * roots / self.rate

    def _chances(self, first: int, stop: int) -> Floats:
        def rows(times: Floats) -> Floats:
            return np.array([poisson_chance(k, self.rate * times) for k in range(first, stop)])

        if (first, stop) not in self._blocks:
            self._blocks[first, stop] = self._delay.expect(rows, self._knots(first, stop))
        return self._blocks[first, stop]

    def _weights(self, count: int) -> Floats:
        """For each power, its weights in the end and in the time spent. The last stands for all later ones too."""
        if count in self._known:
            return self._known[count]
        delay, rate = self._delay, self.rate

        def beyond(times: Floats) -> Floats:
            reached = poisson_tails(count, rate * times).p
            return np.array([reached, rate * times * reached, poisson_tails(count + 1, rate * times).p])

        rest, steps, past = delay.expect(beyond, np.append(self._knots(count, count), delay.end))
        blocks = [self._chances(first, min(first + _BLOCK, count)) for first in range(0, count, _BLOCK)]
        ends = np.concatenate([*blocks, [rest]])
        ends[0] += delay.zero
        times = np.append(np.cumsum(ends[:0:-1])[::-1], max(steps - count * past, 0.0)) / rate
        check(ends.sum(), 1.0, "the chances of each number of steps do not sum to 1")
        check(times.sum(), delay.mean, "the time spent is not the mean delay")
        return self._known.setdefault(count, np.column_stack([ends, times]))

    def apply(self, start: Floats) -> tuple[Floats, Floats]:
        """Where no number of steps is known to be enough, it doubles until the later ones cannot count."""
        ends, times = np.zeros((2, *start.shape))
        done, count = 0, self._count or _BLOCK
        while count <= MAX_STEPS:
            weights = self._weights(count)
            for end, time in weights[done:count].tolist():
                ends += end * start
                times += time * start
                start = self._transposed @ start
            if self._rests:  # what still moves is negligible, and would be far less by the end of the delay
                start[self._moving] = 0.0
            found = ends + weights[-1, 0] * start, times + weights[-1, 1] * start
            if self._count or self._is_enough(start, count, found):
                return found
            done, count = count, 2 * count
        raise Fault(
            f"the tail of a timer's delay lasts more than {MAX_STEPS:,} of the net's fastest steps", hint=_STIFF_HINT
        )

    def _is_enough(self, last: Floats, count: int, found: tuple[Floats, Floats]) -> bool:
        """Either all the mass that is left cannot change any result, or the chain has reached equilibrium."""
        following, rests = self._transposed @ last, self._weights(count)[-1]
        doubt = last.sum() * ((following > 0) | (found[0] > 0))
        steps = max(count, rests[1] * self.rate / rests[0] if rests[0] else 0.0)
        if (count * (following - last) <= TOLERANCE * last + NEGLIGIBLE).all():
            doubt = np.minimum(doubt, steps * np.abs(following - last))
        return all(
            (rest * doubt <= _TRUNCATION * each + NEGLIGIBLE).all() for rest, each in zip(rests, found, strict=True)
        )

    def kernel(self, entries: Ints, budget: float) -> tuple[Matrix, Matrix]:
        power, cells = sparse.eye_array(len(self._moving), format="csr")[entries], len(entries) * len(self._moving)
        ends: Matrix
        times: Matrix
        if cells <= _CALL_COST and (self._count or len(entries) <= _FEW_ENTRIES):
            ends, times = self.apply(power.toarray().T.copy())
            return sparse.csr_array(ends.T), sparse.csr_array(times.T)
        if not self._count:
            raise TooCostly("the embedded chain is too dense to form")
        # A sparse sum copies all that it holds at every step, so a dense one is used where it can be afforded.
        dense = cells <= min(MAX_CELLS, budget / _CELL_COST)
        ends = np.zeros(cells) if dense else 0.0 * power
        times = ends.copy()
        spent = 0
        for done, (end, time) in enumerate(self._weights(self._count).tolist()):
            if dense:
                rows, columns, values = edge_list(power)
                ends[at := rows * power.shape[1] + columns] += end * values
                times[at] += time * values
            else:
                ends, times = ends + end * power, times + time * power
            power = power @ self._step
            power.data[power.data < NEGLIGIBLE] = 0.0
            power.eliminate_zeros()
            spent += (cost := (0 if dense else times.nnz) + 4 * power.nnz + _CALL_COST)
            if spent + cost * (self._count - done) > budget:
                raise TooCostly("the embedded chain is too dense to form")
        return sparse.csr_array(ends.reshape(power.shape)), sparse.csr_array(times.reshape(power.shape))


class Squared:
    """Transient probabilities by squaring, integrated against the delay, in each connected part of the chain."""

    def __init__(self, rates: Matrix, exits: Floats, delay: Delay, labels: Ints) -> None:
        self._rates, self._exits, self._delay, self._labels = rates, exits, delay, labels
        self._parts = groups(np.arange(len(exits)), labels)
        self._solvers: dict[int, Squaring] = {}

    def _solver(self, part: int) -> Squaring:
        """An added last state takes in the exits."""
        if part not in self._solvers:
            states = self._parts[part]
            size, (source, target, rate) = len(states), edge_list(self._rates[states][:, states])
            ends = np.append(source, np.arange(size)), np.append(target, np.full(size, size))
            self._solvers[part] = Squaring(rate_matrix(size + 1, *ends, np.append(rate, self._exits[states])))
        return self._solvers[part]

    def _in_part(self, part: int, start: Floats) -> Floats:
        delay, mass = self._delay, start.sum()
        start = np.append(start / mass, 0.0)

        def curves(times: Floats) -> Floats:
            if len(start) == 2 and not self._exits[self._parts[part]].any():  # nothing but the clock moves
                return np.array([1 + 0 * times, 0 * times, times / delay.mean, 0 * times])
            solver = self._solver(part)
            return np.vstack([solver.solve(start, times, False), solver.solve(start, times, True) / delay.mean])

        found = delay.expect(curves, np.array([0.0, delay.end])).reshape(2, -1)
        found[0] += delay.zero * start
        check(found[0].sum(), 1.0, "the outcomes of a delay do not sum to 1")
        check(found[1].sum(), 1.0, "the time spent is not the mean delay")
        return found[:, :-1] * [[mass], [mass * delay.mean]]

    def apply(self, start: Floats) -> tuple[Floats, Floats]:
        found = np.zeros((2, len(start)))
        for part in np.unique(self._labels[start > 0]).tolist():
            found[:, self._parts[part]] = self._in_part(part, start[self._parts[part]])
        return found[0], found[1]

    def kernel(self, entries: Ints, budget: float) -> tuple[Matrix, Matrix]:
        parts = self._labels[entries].tolist()
        columns = [self._parts[part] for part in parts]
        if _NODES * (sum(len(c) ** 2 for c in columns) - sum(len(self._parts[p]) ** 2 for p in set(parts))) > budget:
            raise TooCostly("the embedded chain is too dense to form")
        rows = np.hstack(
            [self._in_part(part, (c == entry) * 1.0) for part, c, entry in zip(parts, columns, entries, strict=True)]
        )
        pattern = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        ends, times = (sparse.csr_array((row, *pattern), shape=(len(entries), len(self._exits))) for row in rows)
        return ends, times

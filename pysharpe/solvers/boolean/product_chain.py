"""The Markov chain of a structure's components, up to the structure's first failure.

Each part numbers its states as they are met. Like inputs of a gate are lumped: only how many are in each state is kept.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.boolean.circuit import Decision, Gate, Negation
from pysharpe.solvers.chains.matrices import rate_matrix
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.watcher import Watcher

MAX_STATES = 200_000  # these two keep the search to some seconds
MAX_TRANSITIONS = 2_000_000

Weighted = list[tuple[int, float]]  # states, each with a probability or a rate


def _check(count: int, limit: int, what: str = "states") -> None:
    if count > limit:
        cause = f"the chain of the components' states has more than the limit of {limit:,} {what}"
        raise Fault(cause, hint="where repair is quick, (1 - F) / frequency in the long run is near the mttf")


class Part:
    """`down` has, for each state, how many of the part's copies have failed."""

    start: Weighted
    down: list[int]

    def moves(self, state: int) -> Weighted:
        raise NotImplementedError


class Component(Part):
    def __init__(self, start: Sequence[float], down: Sequence[int], edges: Iterable[tuple[int, int, float]]) -> None:
        self.start, self.down = [(state, p) for state, p in enumerate(start) if p], list(down)
        self._moves: list[Weighted] = [[] for _ in down]
        for source, target, rate in edges:
            if rate:
                self._moves[source].append((target, rate))

    def moves(self, state: int) -> Weighted:
        return self._moves[state]


class _Compound(Part):
    def __init__(self, count_down: Callable[[Any], int]) -> None:
        self.down, self._count_down = [], count_down
        self._states: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self._moves: dict[int, Weighted] = {}

    def _number(self, state: Any) -> int:
        number = self._numbers.setdefault(state, len(self._states))
        if number == len(self._states):
            self._states.append(state)
            self.down.append(self._count_down(state))
        return number

    def moves(self, state: int) -> Weighted:
        if state not in self._moves:
            self._moves[state] = self._find_moves(self._states[state])
        return self._moves[state]

    def _find_moves(self, state: Any) -> Weighted:
        raise NotImplementedError


class _Copies(_Compound):
    """A state is the sorted pairs of a state of one copy and how many are in it."""

    def __init__(self, each: Part, count: int) -> None:
        super().__init__(lambda state: sum(each.down[at] * many for at, many in state))
        self._each = each
        if len(each.start) == 1:
            self.start = [(self._number(((each.start[0][0], count),)), 1.0)]
            return
        _check(count * math.comb(count + len(each.start) - 1, count), MAX_TRANSITIONS, "transitions")
        self.start = []
        for drawn in itertools.combinations_with_replacement(each.start, count):
            counts = Counter(drawn)
            log = math.lgamma(count + 1) + sum(n * math.log(p) - math.lgamma(n + 1) for (_, p), n in counts.items())
            self.start.append((self._number(tuple(sorted((at, n) for (at, _), n in counts.items()))), math.exp(log)))

    def _find_moves(self, state: tuple[tuple[int, int], ...]) -> Weighted:
        found = []
        for source, many in state:
            for target, rate in self._each.moves(source):
                counts = dict(state)
                counts[source] -= 1
                counts[target] = counts.get(target, 0) + 1
                found.append((self._number(tuple(sorted(pair for pair in counts.items() if pair[1]))), many * rate))
        return found


class _Product(_Compound):
    """A state has one state of each input. `fails` is given how many copies of each input are down."""

    def __init__(self, inputs: Sequence[Part], fails: Callable[[list[int]], bool]) -> None:
        super().__init__(lambda state: int(fails([part.down[at] for part, at in zip(inputs, state, strict=True)])))
        self._inputs = inputs
        _check(math.prod(len(part.start) for part in inputs), MAX_STATES)
        self.start = [
            (self._number(tuple(at for at, _ in drawn)), math.prod(p for _, p in drawn))
            for drawn in itertools.product(*(part.start for part in inputs))
        ]

    def _find_moves(self, state: tuple[int, ...]) -> Weighted:
        return [
            (self._number((*state[:slot], target, *state[slot + 1 :])), rate)
            for slot, part in enumerate(self._inputs)
            for target, rate in part.moves(state[slot])
        ]


def gate_over(gate: Gate, inputs: Sequence[Part]) -> Part:
    """Inputs that are one object are independent and alike."""
    if isinstance(gate, Negation):
        return _Product(inputs, lambda down: not down[0])
    if not isinstance(gate, Decision):
        k, counts = gate.k, [(part, count * gate.copies) for part, count in Counter(inputs).items()]
        return _Product([_Copies(part, n) if n > 1 else part for part, n in counts], lambda down: sum(down) >= k)
    diagram = gate.diagram
    tested = [0, 0, *(slot for slot, first, last in diagram.levels for _ in range(first, last))]
    children = diagram.low.tolist(), diagram.high.tolist()

    def fails(down: list[int]) -> bool:
        node = diagram.root
        while node > 1:
            node = children[down[tested[node]]][node]
        return node == 1

    return _Product(inputs, fails)


def until_failure(top: Part, state_limit: int, watcher: Watcher) -> Process:
    """State 0 absorbs, and stands for all those in which the top has failed."""
    working: list[int] = []
    numbers: dict[int, int] = {}

    def number(state: int) -> int:
        if top.down[state]:
            return 0
        if state not in numbers:
            working.append(state)
            numbers[state] = len(working)
        return numbers[state]

    first = [number(state) for state, _ in top.start]
    sources, targets, rates = [], [], []
    for source, state in enumerate(working, 1):  # the list grows meanwhile
        for target, rate in top.moves(state):
            sources.append(source)
            targets.append(number(target))
            rates.append(rate)
        _check(len(working), min(state_limit, MAX_STATES))
        _check(len(rates), MAX_TRANSITIONS, "transitions")
    size = len(working) + 1
    watcher.note(f"chain of {size:,} states of the components")
    matrix = rate_matrix(size, np.array(sources, np.intp), np.array(targets, np.intp), np.array(rates, float))
    return Process(Chain(matrix, watcher), np.bincount(first, [p for _, p in top.start], size).astype(float))

"""From a small reachability graph with many sets of rates to a stack of chains of its tangible markings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from pysharpe.solvers.chains.process import Process
from pysharpe.solvers.chains.stack import MAX_CELLS, MAX_STATES, ChainStack, ProcessStack, check_size, within_range
from pysharpe.solvers.nets.exploration import Reachability
from pysharpe.values import Floats, NeedsScalar, Value

MAX_MARKINGS = 4 * MAX_STATES  # vanishing ones too. A rate that reads the marking is evaluated in each by itself.
_OVERHEAD = 400  # of an operation on arrays, in cases: about half a microsecond
_START = -1  # a source whose one edge leads to the initial marking


class TangibleStack:
    """As `TangibleChain`. A rate may have a row for each case, and is positive in all of them."""

    def __init__(self, graph: Reachability, rates: Sequence[Value], immediate: Iterable[int]) -> None:
        self._graph, self._rates = graph, rates
        self._cases = max(len(np.atleast_2d(rate)) for rate in rates)
        vanishing = np.zeros(len(graph.markings), bool)
        for transition in immediate:
            vanishing[graph.sources[transition]] = True
        self._kept = np.flatnonzero(~vanishing)
        check_size(self._cases, size := len(self._kept))
        self.markings = graph.markings[self._kept]
        self._work = 0
        self._edges: dict[int, dict[int, Floats]] = {marking: {} for marking in range(len(vanishing))}
        self._edges[_START] = {0: np.ones(self._cases)}
        self._removed: list[tuple[int, Floats, dict[int, Floats]]] = []
        for rate, sources, targets in zip(rates, graph.sources, graph.targets, strict=True):
            columns = np.broadcast_to(rate, (self._cases, len(sources))).T
            for source, target, column in zip(sources.tolist(), targets.tolist(), columns, strict=True):
                self._add(source, target, column)
        with within_range():
            for marking in np.flatnonzero(vanishing)[::-1].tolist():
                self._remove(marking)
        number = {marking: at for at, marking in enumerate([*self._kept.tolist(), _START])}
        table = np.zeros((size + 1, size, self._cases))
        while self._edges:
            source, row = self._edges.popitem()
            for target, column in row.items():
                table[number[source], number[target]] = column
        self.process = cast(Process, ProcessStack(ChainStack(table[:-1].transpose(2, 0, 1)), table[-1].T))

    def _add(self, source: int, target: int, rate: Floats) -> None:
        self._work += max(self._cases, _OVERHEAD)
        if self._work > MAX_CELLS:
            raise NeedsScalar
        if source != target:
            row = self._edges[source]
            row[target] = row[target] + rate if target in row else rate

    def _remove(self, marking: int) -> None:
        """A step of GTH elimination: the pivot is the sum of what leaves, not 1 minus what returns."""
        if not (leaving := self._edges.pop(marking)):  # no time ever passes, which a single case reports
            raise NeedsScalar
        pivot = np.sum(list(leaving.values()), axis=0)
        entering = {source: row.pop(marking) for source, row in self._edges.items() if marking in row}
        for target, weight in leaving.items():
            chance = weight / pivot
            for source, rate in entering.items():
                self._add(source, target, rate * chance)
        entering.pop(_START, None)
        self._removed.append((marking, pivot, entering))

    def firing_rate(self, transition: int) -> Floats:
        rates = np.zeros((self._cases, len(self._graph.markings)))
        rates[:, self._graph.sources[transition]] = self._rates[transition]
        with within_range():
            for marking, pivot, entering in self._removed:
                firings = rates[:, marking] / pivot
                for source, rate in entering.items():
                    rates[:, source] += rate * firings
        return rates[:, self._kept]

    def enabled(self, transition: int) -> Floats:
        return np.isin(self._kept, self._graph.sources[transition]).astype(float)

"""From a reachability graph to the chain of its tangible markings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.classes import classify
from pysharpe.solvers.chains.elimination import Elimination
from pysharpe.solvers.chains.matrices import compact, rate_matrix, sparse_rates, unit
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.nets.exploration import Reachability
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, Value


class TangibleChain:
    """A vanishing marking is a state whose rates are its weights. Eliminating it is exact, loops included.

    `rates` has, for each transition, its rate or weight in each marking where it fires. `immediate` names the
    immediate transitions by number.
    """

    def __init__(
        self, graph: Reachability, rates: Sequence[Value], immediate: dict[int, str], watcher: Watcher
    ) -> None:
        self._graph, self._rates = graph, rates
        size = len(graph.markings)
        vanishing = np.zeros(size, bool)
        for transition in immediate:
            vanishing[graph.sources[transition]] = True
        self._reduced = None
        self.markings, start = graph.markings, unit(size, 0)
        if not vanishing.any():
            matrix = rate_matrix(size, *self._edges())
        else:
            self._reduced = Elimination(sparse_rates(size, *self._edges()), np.zeros(size))
            classes = classify(self._reduced.rates)
            trapped = classes.recurrent & (np.bincount(classes.labels, ~vanishing)[classes.labels] == 0)
            if trapped.any():
                names = ", ".join(f"'{name}'" for at, name in immediate.items() if trapped[graph.sources[at]].any())
                raise Fault(f"immediate transitions fire for ever, and no time passes: {names}")
            self._reduced.remove(vanishing)
            matrix, start = compact(self._reduced.rates), self._reduced.forward(start)[0]
            self.markings = graph.markings[self._reduced.kept]
            self._reduced.rates = None
        self.process = Process(Chain(matrix, watcher), start)

    def _edges(self) -> tuple[Ints, Ints, Floats]:
        graph, none = self._graph, np.zeros(0, np.int32)
        rates = [np.broadcast_to(rate, rows.shape) for rate, rows in zip(self._rates, graph.sources, strict=True)]
        return (
            np.concatenate([none, *graph.sources]),
            np.concatenate([none, *graph.targets]),
            np.concatenate([none, *rates], dtype=float),
        )

    def _in_markings(self, transition: int, values: Value) -> Floats:
        vector = np.zeros(len(self._graph.markings))
        vector[self._graph.sources[transition]] = values
        return vector

    def firing_rate(self, transition: int) -> Floats:
        """In each tangible marking. For an immediate transition: how often it fires after that marking is left."""
        rates = self._in_markings(transition, self._rates[transition])
        return self._reduced.fold(rates) if self._reduced else rates

    def enabled(self, transition: int) -> Floats:
        flags = self._in_markings(transition, 1.0)
        return flags[self._reduced.kept] if self._reduced else flags

"""The classes of a chain's states, and other facts of its graph."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from pysharpe.solvers.chains.matrices import Matrix, edge_list, is_dense
from pysharpe.values import Ints, Mask


class Classes(NamedTuple):
    labels: Ints  # of each state's strongly connected class
    transient: Ints
    absorbing: Ints
    closed: list[Ints]  # the closed classes of more than one state
    recurrent: Mask
    acyclic: bool

    def describe(self) -> str:
        if self.acyclic:
            return "acyclic"
        if len(self.closed) == 1 and len(self.closed[0]) == len(self.labels):
            return "irreducible"
        counts = len(self.transient), len(self.absorbing), len(self.closed)
        return "cyclic, with {:,} transient states, {:,} absorbing states and {:,} closed classes".format(*counts)


def classify(rates: Matrix) -> Classes:
    if is_dense(rates):
        return _classify_dense(rates.astype(bool).tobytes(), len(rates))
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates, connection="strong")
    if count == 1:
        return _classes(labels, labels[:0], labels[:0])
    return _classes(labels, *edge_list(rates)[:2])


@functools.lru_cache(maxsize=32)
def _classify_dense(pattern: bytes, size: int) -> Classes:
    """By the transitive closure, which needs no SciPy. A sweep over a rate meets one pattern many times."""
    edges = np.frombuffer(pattern, bool).reshape(size, size)
    reach = edges | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        paths = reach.astype(np.float32)
        reach = paths @ paths > 0
    source, target = np.nonzero(edges)
    return _classes((reach & reach.T).argmax(axis=1), source, target)


def _classes(labels: Ints, source: Ints, target: Ints) -> Classes:
    left = np.zeros(len(labels), bool)
    origins = labels[source]
    left[origins[origins != labels[target]]] = True
    recurrent = ~left[labels]
    single = np.bincount(labels)[labels] == 1
    closed = groups(np.flatnonzero(recurrent & ~single), labels)
    absorbing = np.flatnonzero(recurrent & single)
    return Classes(labels, np.flatnonzero(~recurrent), absorbing, closed, recurrent, bool(single.all()))


def groups(states: Ints, labels: Ints) -> list[Ints]:
    """The states, split by their label."""
    ordered = states[np.argsort(labels[states], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(labels[ordered])) + 1) if len(states) else []


def reachable(rates: Matrix, starts: Mask) -> Mask:
    if is_dense(rates):
        while ((more := starts | (starts @ rates > 0)) != starts).any():
            starts = more
        return starts
    from scipy.sparse.csgraph import dijkstra

    return np.isfinite(dijkstra(rates, indices=np.flatnonzero(starts), unweighted=True, min_only=True))


def breadth_first_levels(graph: Matrix, start: int, directed: bool = True) -> tuple[Ints, Ints]:
    """The states in breadth-first order, and where each level starts in that order (with the end last)."""
    from scipy.sparse.csgraph import breadth_first_order

    order, parents = breadth_first_order(graph, start, directed=directed)
    position = np.empty(graph.shape[0], np.int64)
    position[order] = np.arange(len(order))
    # Children follow in the order of their parents, so a level ends where parents reach the level itself.
    level_end = np.cumsum(np.bincount(position[parents[order[1:]]], minlength=len(order))) + 1
    bounds = [0, 1]
    while bounds[-1] < len(order):
        bounds.append(level_end.item(bounds[-1] - 1))
    return order, np.array(bounds)

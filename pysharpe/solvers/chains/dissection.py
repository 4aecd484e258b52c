"""Sparse direct solution without subtraction: multifrontal GTH in nested dissection order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pysharpe.errors import Fault
from pysharpe.solvers.chains import costs
from pysharpe.solvers.chains.classes import breadth_first_levels
from pysharpe.solvers.chains.conservation import check_sojourn
from pysharpe.solvers.chains.elimination import Elimination
from pysharpe.solvers.chains.gth import fundamental
from pysharpe.solvers.chains.matrices import DENSE_STATES, Matrix
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints

_LEAF = 128  # states, of a block that is not dissected further
_MAX_FRONT = 13_000  # 1.4 GB
_MAX_STORED = 400_000_000  # 3.2 GB


class _Front(NamedTuple):
    pivots: slice
    boundary: Ints
    times: Floats  # the fundamental matrix of the pivots
    onward: Floats  # rates from the pivots to the boundary
    entered: Floats  # time in the pivots for each unit of time on the boundary


class Factors:
    """Solves for the expected times in each state, from any start. Refuses work of more than about `seconds`."""

    def __init__(self, rates: Matrix, exits: Floats, seconds: float, watcher: Watcher) -> None:
        self._rates, self._exits = rates, exits
        self._reduced = reduced = Elimination(rates, exits)
        reduced.remove_cheap_states()
        graph = (reduced.rates + reduced.rates.T).tocsr()
        blocks = _dissect(graph) if len(reduced.kept) > DENSE_STATES else [np.arange(len(reduced.kept))]
        self._order = order = np.concatenate(blocks)
        ends = np.cumsum([len(block) for block in blocks])
        boundaries, flops, stored = _boundaries(graph[order][:, order], ends, seconds)
        self.seconds, self.solve_seconds = costs.factors(len(exits), len(blocks), flops, stored)
        self._fronts = _factor(reduced.rates[order][:, order], reduced.exits[order], ends, boundaries, watcher)

    def __call__(self, start: Floats) -> Floats:
        """Checks that the flows balance. Results that overflow are left to the caller."""
        times = self._solve(start)
        if start.min() >= 0 and times.max() < 1e280:
            check_sojourn(self._rates, self._exits, start, times, "elimination")
        return times

    def _solve(self, start: Floats) -> Floats:
        start, passed = self._reduced.forward(start)
        times = start[self._order]
        for front in self._fronts:
            times[front.pivots] = inside = times[front.pivots] @ front.times
            times[front.boundary] += inside @ front.onward
        for front in reversed(self._fronts):
            times[front.pivots] += times[front.boundary] @ front.entered
        ordered = np.empty_like(times)
        ordered[self._order] = times
        return self._reduced.backward(ordered, passed)


def _too_dense() -> Fault:
    return Fault("elimination would fill the matrix")


def _dissect(graph: Matrix) -> list[Ints]:
    """Blocks of states in the order of elimination: two sides first, then the separator between them."""
    blocks = []
    pending = [(np.arange(graph.shape[0]), graph)]
    while pending:
        states, graph = pending.pop()
        side = _sides(graph) if len(states) > _LEAF else np.zeros(len(states), int)
        if (separator := states[side == 0]).size:
            blocks.append(separator)
        if len(separator) > _MAX_FRONT:
            raise _too_dense()
        for part in (np.flatnonzero(side == 1), np.flatnonzero(side == 2)):
            if part.size:
                pending.append((states[part], graph[part][:, part] if len(part) > _LEAF else None))
    return blocks[::-1]


def _sides(graph: Matrix) -> Ints:
    """0 for the separator, and 1 or 2 for the states on each side of it."""
    size = graph.shape[0]
    order, _ = breadth_first_levels(graph, 0)
    if len(order) < size:
        count, labels = connected_components(graph, directed=False)
        split = np.searchsorted(np.cumsum(np.bincount(labels)), size / 2)
        return 1 + (labels > min(split, count - 2))
    degree = np.diff(graph.indptr)
    if (hubs := degree > 10 * degree.mean()).any():
        return 1 - hubs
    order, bounds = breadth_first_levels(graph, int(order[-1]))
    if len(bounds) < 4:
        return np.zeros(size, int)
    starts, stops = bounds[1:-2], bounds[2:-1]
    level = np.argmin((stops - starts) / np.minimum(starts, size - stops))
    side = np.ones(size, int)
    side[order[stops[level] :]] = 2
    side[(side == 1) & (graph @ (side == 2).astype(float) > 0)] = 0
    return side


def _boundaries(graph: Matrix, ends: Ints, seconds: float) -> tuple[list[Ints], float, int]:
    """For each block, the later states that it touches once the earlier ones are gone.

    Also the flops that factoring will take, and the numbers that it will store.
    """
    inherited: list[list[Ints]] = [[] for _ in ends]
    boundaries, flops, stored = [], 0.0, 0
    for block, (start, stop) in enumerate(zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True)):
        touched = np.unique(
            np.concatenate([graph.indices[graph.indptr[start] : graph.indptr[stop]], *inherited[block]])
        )
        boundaries.append(boundary := touched[touched >= stop])
        if boundary.size:
            inherited[np.searchsorted(ends, boundary[0], "right")].append(boundary)
        front = stop - start + len(boundary)
        flops += 2.0 * (stop - start + costs.ASSEMBLY_PIVOTS) * front**2
        stored += (stop - start) * (front + len(boundary))
        if front > _MAX_FRONT or flops > seconds * costs.DENSE_FLOPS or stored > _MAX_STORED:
            raise _too_dense()
    return boundaries, flops, stored


def _factor(rates: Matrix, exits: Floats, ends: Ints, boundaries: list[Ints], watcher: Watcher) -> list[_Front]:
    columns = rates.T.tocsr()
    updates: dict[int, list[tuple[Ints, Floats]]] = {}
    slot = np.zeros(len(exits), np.intp)
    fronts, start = [], 0
    for block, (stop, boundary) in enumerate(zip(ends.tolist(), boundaries, strict=True)):
        watcher.progress(f"eliminating states: {start:,} of {len(exits):,}")
        count, size = stop - start, stop - start + len(boundary)
        slot[start:stop], slot[boundary] = np.arange(count), np.arange(count, size)
        table = np.zeros((size, size))
        for matrix, view in ((rates, table), (columns, table.T)):
            span = slice(matrix.indptr[start], matrix.indptr[stop])
            rows = np.repeat(np.arange(count), np.diff(matrix.indptr[start : stop + 1]))
            later = matrix.indices[span] >= start
            view[rows[later], slot[matrix.indices[span][later]]] = matrix.data[span][later]
        for states, update in updates.pop(block, []):
            table[np.ix_(slot[states], slot[states])] += update
        onward = table[:count, count:].copy()
        times = fundamental(table[:count, :count], exits[start:stop] + onward.sum(axis=1))
        entered = table[count:, :count] @ times
        exits[boundary] += entered @ exits[start:stop]
        if boundary.size:
            update = entered @ onward
            update += table[count:, count:]
            updates.setdefault(int(np.searchsorted(ends, boundary[0], "right")), []).append((boundary, update))
        fronts.append(_Front(slice(start, stop), boundary, times, onward, entered))
        start = stop
    return fronts

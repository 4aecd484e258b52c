"""Implicit Euler steps of a chain whose edges stay the same while their rates change."""

from __future__ import annotations

from typing import Any

import numpy as np

from pysharpe.lazy import lazy
from pysharpe.solvers.chains.balance import SojournSolver, sojourn_solver
from pysharpe.solvers.chains.matrices import Matrix, rate_matrix, sparse_rates
from pysharpe.solvers.watcher import UNWATCHED
from pysharpe.values import Floats, Ints

_GTH_STATES = 40  # up to here, a typical path by dense GTH takes less time than importing SciPy
_WIDEST = 300.0  # the root mean square of the envelope's rows; beyond it, factors cost more than iterating does
_HUB = 50  # neighbours: a state with more, such as one that all others fail to, is no part of the envelope
_LEAK = 1e-11  # a fiftieth of a step's tolerance
_SOLVES = 30  # that one step of collocation may ask of each stage


class ImplicitEuler:
    """Solves x (I - Q) = b, for a generator Q that has been multiplied by the length of the step.

    Sparse LU without pivoting subtracts only in the pivots. What that loses acts as a leak of probability, which one
    more solve measures for every state. Where it is not negligible, as in a very stiff step, GTH is used instead.
    """

    def __init__(self, size: int, source: Ints, target: Ints) -> None:
        self._size, self._source, self._target = size, source, target

    def solver(self, rates: Floats) -> SojournSolver:
        """The function from b to x, given a rate for each edge."""
        if self._size > _GTH_STATES and self._pattern is not None and (solve := self._pattern.solver(rates)):
            return solve
        matrix = rate_matrix(self._size, self._source, self._target, rates)
        return sojourn_solver(matrix, np.ones(self._size), UNWATCHED, solves=_SOLVES)

    @lazy
    def _pattern(self) -> _Pattern | _Tridiagonal | None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        source, target = self._source, self._target
        edges = sparse_rates(self._size, source, target, np.ones(len(source)))
        position = np.argsort(reverse_cuthill_mckee(edges))
        if np.abs(position[source] - position[target]).max(initial=0) <= 1:
            return _Tridiagonal(position, source, target)
        order = _elimination_order(edges)
        return None if order is None else _Pattern(order, source, target)


class _Tridiagonal:
    """A birth-death chain, whose states have the given positions in a line. LAPACK is several times quicker for it."""

    def __init__(self, position: Ints, source: Ints, target: Ints) -> None:
        self._order, self._position = np.argsort(position), position
        self._slots = (position[target] - position[source] + 1) * len(position) + position[source]

    def solver(self, rates: Floats) -> SojournSolver | None:
        """None if the factors leak."""
        from scipy.linalg.lapack import dgttrf, dgttrs

        order, position, size = self._order, self._position, len(self._order)
        down, _, up = np.bincount(self._slots, rates, 3 * size).reshape(3, size)
        *factors, singular = dgttrf(-up[:-1], 1 + down + up, -down[1:])
        kept = dgttrs(*factors, np.ones(size), "T")[0]  # of the probability that starts in each state
        if singular or not np.abs(kept - 1).max() <= _LEAK or (factors[-1] != np.arange(1, size + 1)).any():
            return None
        return lambda start: dgttrs(*factors, start[order] / kept, "N", True)[0][position]


class _Pattern:
    """The transpose of I - Q with its states in a given order, and where each rate goes in it."""

    def __init__(self, order: Ints, source: Ints, target: Ints) -> None:
        from scipy import sparse

        size = len(order)
        self._order, self._position, self._moving = order, np.argsort(order), source != target
        self._columns, rows = self._position[source], self._position[target]
        cells = np.append(self._columns * size + rows, np.arange(size) * (size + 1))
        cells, slots = np.unique(cells, return_inverse=True)
        self._slots, self._diagonal = slots[:-size], slots[-size:]
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        indices = (cells % size).astype(np.int32), starts.astype(np.int32)
        self._matrix = sparse.csc_array((np.ones(len(cells)), *indices), shape=(size, size))

    def solver(self, rates: Floats) -> SojournSolver | None:
        """None if the factors leak."""
        order, position, entries = self._order, self._position, self._matrix.data
        rates = rates * self._moving
        entries[:] = -np.bincount(self._slots, rates, len(entries))
        entries[self._diagonal] = 1 + np.bincount(self._columns, rates, len(order))
        try:
            factors = _factors(self._matrix, "NATURAL")
        except RuntimeError:  # a pivot was lost altogether
            return None
        kept = factors.solve(np.ones(len(order)), "T")
        if not np.abs(kept - 1).max() <= _LEAK or (factors.perm_r != factors.perm_c).any():
            return None
        return lambda start: factors.solve(start[order] / kept)[position]


def _factors(matrix: Matrix, ordering: str) -> Any:
    from scipy.sparse.linalg import splu

    return splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})


def _elimination_order(edges: Matrix) -> Ints | None:
    """An order of the states that makes little fill. None if there seems to be none."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

    size = edges.shape[0]
    count, labels = connected_components(edges, connection="strong")
    rows, columns = edges.nonzero()
    if count == size and (labels[rows] > labels[columns]).all():  # acyclic: in topological order there is no fill
        return np.argsort(-labels)
    both = (edges + edges.T + sparse.eye_array(size)).tocsr()
    plain = np.flatnonzero(np.diff(both.indptr) <= _HUB)
    widths = np.zeros(1, int)
    if len(plain):
        order = plain[reverse_cuthill_mckee(both[plain][:, plain], symmetric_mode=True)]
        banded = both[order][:, order]
        widths = np.arange(len(order)) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    if np.sqrt(np.mean(widths**2.0)) + size - len(plain) > _WIDEST:
        return None
    dominant = both + sparse.diags_array(both.sum(axis=1))
    return np.argsort(_factors(dominant.tocsc(), "MMD_AT_PLUS_A").perm_c)

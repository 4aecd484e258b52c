"""The two linear problems of a chain, each by the method that suits its structure, and by another on failure."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains import costs
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.conservation import check_sojourn
from pysharpe.solvers.chains.gth import fundamental
from pysharpe.solvers.chains.matrices import Matrix, among, edge_list, is_dense, out_rates, rate_matrix, unit
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats

if TYPE_CHECKING:
    from pysharpe.solvers.chains.dissection import Factors

SojournSolver: TypeAlias = Callable[[Floats], Floats]

_UNDERFLOW = 1e-305  # from about here down, a double loses digits


class _OutOfRange(Fault):
    """Probabilities beyond the range of a double, which iteration would not notice."""


def sojourn_solver(rates: Matrix, exits: Floats, watcher: Watcher, solves: int = 3) -> SojournSolver:
    """The function from a start to the expected time in each state, for states that are all left in the end."""
    if is_dense(rates):
        return fundamental(rates, exits).T.dot
    return SparseSojourn(rates, exits, watcher, solves)


class SparseSojourn:
    """`seconds` is the work that has been done so far, by the figures of `costs`."""

    def __init__(self, rates: Matrix, exits: Floats, watcher: Watcher, solves: int) -> None:
        self._rates, self._exits, self._watcher = rates, exits, watcher
        self._factors: Factors | None = None
        self._costs, self._may_factor = costs.linear_system(rates), True
        self._expected, self._solves = solves, 0
        self.seconds = 0.0

    def __call__(self, start: Floats) -> Floats:
        self._solves += 1
        if self._may_factor and (seconds := self._costs.allowance(max(self._expected, 2 * self._solves))):
            self._may_factor = False  # factors pay off over the solves that are expected, or that have come
            try:
                self._factor(seconds)
            except Fault as failure:
                self._watcher.note(f"{failure.message}; iterating instead")
        if self._factors is not None:
            try:
                return self._eliminate(start)
            except Fault as failure:
                self._watcher.note(f"{failure.message}; iterating instead")
        try:
            self.seconds += self._costs.iteration
            return self._iterate(np.maximum(start, 0)) - self._iterate(np.maximum(-start, 0))
        except Fault as failure:
            return _second_method(lambda: self._eliminate(start), failure, self._watcher)

    def _factor(self, seconds: float) -> Factors:
        self._factors = _sparse_factors(self._rates, self._exits, seconds, self._watcher)
        self.seconds += self._factors.seconds
        return self._factors

    def _eliminate(self, start: Floats) -> Floats:
        factors = self._factors or self._factor(costs.LAST_RESORT)
        self.seconds += factors.solve_seconds
        return factors(start)

    def _iterate(self, start: Floats) -> Floats:
        """Started anew after each exit, by way of an added state 0, the chain is irreducible."""
        from pysharpe.solvers.chains import iterative

        times = np.zeros(len(start))
        if start.any():
            states = np.flatnonzero(reachable(self._rates, start > 0))
            source, target, rate = edge_list(among(self._rates, states))
            each, first = np.arange(1, len(states) + 1, dtype=np.int32), np.zeros(len(states), np.int32)
            rates = np.concatenate([rate, self._exits[states], start[states] / start.sum()])
            ends = np.concatenate([source + 1, each, first]), np.concatenate([target + 1, first, each])
            cycle = rate_matrix(len(states) + 1, *ends, rates)
            watcher = self._watcher if self._solves <= 3 else UNWATCHED
            shares = _coarse(cycle) if is_dense(cycle) else iterative.stationary(cycle, _coarse, watcher)
            times[states] = shares[1:] / shares[0] * start.sum()
            check_sojourn(self._rates, self._exits, start, times, "the iteration")
        return times


def _factors(rates: Matrix, exits: Floats, seconds: float, watcher: Watcher) -> SojournSolver:
    return sojourn_solver(rates, exits, watcher) if is_dense(rates) else _sparse_factors(rates, exits, seconds, watcher)


def _sparse_factors(rates: Matrix, exits: Floats, seconds: float, watcher: Watcher) -> Factors:
    from pysharpe.solvers.chains.dissection import Factors

    factors = Factors(rates, exits, seconds, watcher)
    watcher.note(f"sparse GTH elimination of {len(exits):,} states")
    return factors


def _second_method(attempt: Callable[[], Floats], failure: Fault, watcher: Watcher) -> Floats:
    watcher.note(f"{failure.message}; trying elimination")
    try:
        return attempt()
    except Fault as second:
        raise Fault(f"the chain could not be solved: {failure.message}, and {second.message}") from None


def stationary(rates: Matrix, watcher: Watcher) -> Floats:
    """The long-run distribution of an irreducible chain, with each entry accurate relative to its own size."""
    if is_dense(rates):
        return _by_elimination(rates, 0, 0.0, watcher)
    if seconds := costs.linear_system(rates).allowance():
        try:
            return _by_elimination(rates, _likely_state(rates), seconds, watcher)
        except _OutOfRange:
            raise
        except Fault as failure:
            watcher.note(f"{failure.message}; iterating instead")
    from pysharpe.solvers.chains import iterative

    try:
        return iterative.stationary(rates, _coarse, watcher)
    except Fault as failure:
        return _second_method(
            lambda: _by_elimination(rates, _likely_state(rates), costs.LAST_RESORT, watcher), failure, watcher
        )


def _coarse(rates: Matrix) -> Floats:
    return stationary(rates, UNWATCHED)


def _likely_state(rates: Matrix) -> int:
    """Where following the fastest edges leads."""
    source, target, rate = edge_list(rates)
    fastest = rate == np.maximum.reduceat(rate, rates.indptr[:-1])[source]
    onward = np.empty(rates.shape[0], np.intp)
    onward[source[fastest]] = target[fastest]
    for _ in range(len(onward).bit_length()):
        onward = onward[onward]
    return int(onward[0])


def _matter(reach: Floats, times: Floats) -> bool:
    """Whether underflowed states could feed another peak, given the times that one unit of time in each leads to."""
    return not (_UNDERFLOW * reach <= 1e-10 * times + 1e-250 * times.max(initial=1.0)).all()


def _by_elimination(rates: Matrix, root: int, seconds: float, watcher: Watcher) -> Floats:
    """The times in all states for each unit of time in a root, which must not be too unlikely for a double."""
    size = rates.shape[0]
    for _ in range(5):
        others = np.flatnonzero(np.arange(size) != root)
        at_root = unit(size, root)
        inner, exits, start = among(rates, others), (rates @ at_root)[others], (at_root @ rates)[others]
        times = (solve := _factors(inner, exits, seconds, watcher))(start)
        if times.max(initial=0.0) < 1e280:
            if (lost := times < _UNDERFLOW).any() and _matter(solve(lost * out_rates(rates)[others]), times):
                break
            at_root[others] = times
            return at_root / at_root.sum()
        # A slight leak everywhere keeps the times finite, and shows where the chain is held.
        leak = 1e-200 * out_rates(rates)[others]
        root = int(others[np.argmax(_factors(inner, exits + leak, seconds, watcher)(start))])
    hint = "two of its regions reach each other with probabilities below 1e-300"
    raise _OutOfRange("the chain's probabilities are beyond the range of a double", hint=hint)

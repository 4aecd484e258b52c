"""Rough seconds that each method takes on a chain. They choose between methods, and never decide a result's accuracy.

The figures are round fits to timings on one core, of pools, grids of queues and the nets of the benchmarks. Only their
ratios matter. They take no account of threads, so that every machine chooses the same method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pysharpe.solvers.chains.classes import breadth_first_levels
from pysharpe.solvers.chains.matrices import Matrix

DENSE_FLOPS = 4e10  # a second, in products of dense matrices
ASSEMBLY_PIVOTS = 50  # that cost as much as assembling a front
LAST_RESORT = 600.0  # that elimination may be expected to take when iteration has failed

_STEP_CALL, _STEP_ENTRY = 5e-6, 1.1e-9  # a sparse product; each rate or live state in it
_SQUARING_CUBE = 5e-9  # for each cube of the states: the series and some thirty squarings
_FRONT_CUBE, _ELIMINATED_STATE = 2e-10, 2e-6  # for each cube of the widest level; each state
_ITERATION_CALL, _ITERATED_RATE = 0.02, 2e-8  # an iteration; each rate, for each level
_SOLVE_CALL, _SOLVED_STATE = 5e-4, 3e-7  # a solve with factors at hand; each state in it
_FACTORED_FRONT, _SOLVED_FRONT = 1e-3, 1.5e-5  # each front, beside its arithmetic
_SOLVED_ENTRY, _PASSED_STATE = 8e-10, 1e-7  # in a solve, each number of the factors; each state
_MARCH_CALL, _MARCHED_STATE = (
    1.0,
    1.5e-4,
)  # a Krylov march; each state in it: twice the usual, since it is less accurate
_MARCH_FACTORIZATIONS, _MARCH_SOLVES = 4, 300
_UNDERESTIMATE = 5  # how far elimination may overrun its estimate


class LinearCosts(NamedTuple):
    """Of one linear system."""

    elimination: float
    iteration: float

    def allowance(self, solves: int = 1) -> float:
        """How long elimination may take as the first method: 0 if iteration goes first."""
        seconds = min(max(1.0, solves * self.iteration), LAST_RESORT)
        return _UNDERESTIMATE * seconds if self.elimination < seconds else 0.0


def linear_system(rates: Matrix) -> LinearCosts:
    """Elimination pays for the width of the state space, and iteration for its depth."""
    size = rates.shape[0]
    order, bounds = breadth_first_levels(rates, 0)
    if len(order) < size / 2:
        order, bounds = breadth_first_levels(rates, 0, directed=False)
    width = float(np.diff(bounds).max())
    return LinearCosts(
        _FRONT_CUBE * width**3 + _ELIMINATED_STATE * size, _ITERATION_CALL + _ITERATED_RATE * len(bounds) * rates.nnz
    )


def uniformization_step(rates: Matrix) -> float:
    return _STEP_CALL + _STEP_ENTRY * float(rates.nnz + np.count_nonzero(np.diff(rates.indptr)))


def squaring(size: int) -> float:
    return _SQUARING_CUBE * size**3


def factors(size: int, fronts: int, flops: float, entries: int) -> tuple[float, float]:
    """What a factorization has taken, and what each solve with it takes, from its own counts."""
    return (
        _ELIMINATED_STATE * size + _FACTORED_FRONT * fronts + flops / DENSE_FLOPS,
        _SOLVE_CALL + _PASSED_STATE * size + _SOLVED_FRONT * fronts + _SOLVED_ENTRY * entries,
    )


def krylov_solve(size: int) -> float:
    return _SOLVE_CALL + _SOLVED_STATE * size


def krylov_march(rates: Matrix) -> float:
    system = linear_system(rates)
    factored = _MARCH_FACTORIZATIONS * system.elimination + _MARCHED_STATE * rates.shape[0]
    return _MARCH_CALL + float(min(factored, _MARCH_SOLVES * system.iteration))

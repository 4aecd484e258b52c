"""Building and slicing rate matrices, dense or sparse."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from pysharpe.values import Floats, Ints, totals_by

Matrix: TypeAlias = Any

DENSE_STATES = 300
# Like terms round alike, so a sum of n is off by up to n/4 roundings, and by the same amount in every step of a chain.
LONG_ROW = 64


def rate_matrix(size: int, source: Ints, target: Ints, rate: Floats) -> Matrix:
    """Repeated edges add up. Self loops and zero rates are no edges."""
    if size > DENSE_STATES:
        return sparse_rates(size, source, target, rate)
    dense = totals_by(source * size + target, rate, size * size)
    dense[:: size + 1] = 0.0
    return dense.reshape(size, size)


def sparse_rates(size: int, source: Ints, target: Ints, rate: Floats) -> Matrix:
    from scipy import sparse

    edges = (source != target) & (rate != 0)
    if not edges.all():
        source, target, rate = source[edges], target[edges], rate[edges]
    ends = source.astype(np.int32, copy=False), target.astype(np.int32, copy=False)
    return sparse.csr_array((rate, ends), shape=(size, size))


def is_dense(rates: Matrix) -> bool:
    return isinstance(rates, np.ndarray)


def as_dense(rates: Matrix) -> Floats:
    return rates if is_dense(rates) else rates.toarray()


def compact(rates: Matrix) -> Matrix:
    """The same rates, dense if they are few."""
    return as_dense(rates) if rates.shape[0] <= DENSE_STATES else rates


def among(rates: Matrix, states: Ints) -> Matrix:
    """The rates between some states, given in rising order."""
    if is_dense(rates):
        return rates.take(states, 0).take(states, 1)
    return rates if len(states) == rates.shape[0] else compact(rates[states][:, states])


def out_rates(rates: Matrix) -> Floats:
    if is_dense(rates):
        return rates.sum(axis=1)
    totals = rates @ np.ones(rates.shape[1])
    if len(hubs := long_rows(rates)):  # NumPy adds pairwise
        rows = rates[hubs]
        totals[hubs] = np.add.reduceat(rows.data, rows.indptr[:-1])
    return totals


def long_rows(matrix: Matrix) -> Ints:
    """The rows of a sparse matrix that must not be summed from left to right, as SciPy does."""
    return np.flatnonzero(np.diff(matrix.indptr) > LONG_ROW) if matrix.format == "csr" else np.zeros(0, np.intp)


def edge_list(rates: Matrix) -> tuple[Ints, Ints, Floats]:
    if is_dense(rates):
        source, target = np.nonzero(rates)
        return source, target, rates[source, target]
    return np.repeat(np.arange(rates.shape[0], dtype=np.int32), np.diff(rates.indptr)), rates.indices, rates.data


def with_diagonal(matrix: Matrix, diagonal: Floats) -> Matrix:
    if is_dense(matrix):
        return matrix + np.diag(diagonal)
    from scipy import sparse

    return (matrix + sparse.diags_array(diagonal)).tocsr()


def without_exits(rates: Matrix, states: Ints) -> Matrix:
    """The chain in which some states are made absorbing."""
    source, target, rate = edge_list(rates)
    return rate_matrix(rates.shape[0], source, target, np.where(np.isin(source, states), 0.0, rate))


def unit(size: int, states: int | Ints) -> Floats:
    vector = np.zeros(size)
    vector[states] = 1.0
    return vector

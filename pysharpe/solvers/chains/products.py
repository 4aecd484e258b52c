"""Products with long vectors. A sparse matrix's rows are shared among the cores; no result depends on their number."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from pysharpe.cores import available_cores
from pysharpe.solvers.chains.matrices import LONG_ROW, Matrix, long_rows
from pysharpe.values import Floats

AddProduct: TypeAlias = Callable[[Floats, Floats], object]  # adds a matrix times the first vector to the second

_THREAD_ENTRIES = 150_000  # the least for one thread: they take about three times as long as handing them over
_MOST_THREADS = 4  # the product is bound by memory, which a few cores saturate
_PIECE = LONG_ROW // 2
_COLUMNS = 4096  # of a few long vectors, taken at once: they stay in the cache, which was up to four times as fast


def threads() -> int:
    """The cores that this process may use. Like BLAS, it keeps to OMP_NUM_THREADS."""
    cores = available_cores()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, _MOST_THREADS, int(asked) if asked.isdecimal() else cores))


def adder(matrix: Matrix) -> AddProduct:
    """SciPy's own kernel spares the checks and the new array of `@`, which double the time of 10,000 entries.

    It is not public, so `@` stands in if it has gone.
    """
    try:
        from scipy.sparse._sparsetools import csr_matvec
    except ImportError:
        return lambda vector, out: np.add(out, matrix @ vector, out=out)
    return functools.partial(csr_matvec, *matrix.shape, matrix.indptr, matrix.indices, matrix.data)


def _careful_adder(matrix: Matrix) -> AddProduct:
    """A long row is summed in pieces, and those pairwise."""
    if not len(hubs := long_rows(matrix)):
        return adder(matrix)
    from scipy import sparse

    pieces = -(-np.diff(matrix.indptr) // _PIECE)
    is_hub = np.isin(np.arange(len(pieces)), hubs)
    rows, firsts = matrix[hubs], np.cumsum(pieces[hubs]) - pieces[hubs]
    count = int(pieces[hubs].sum())
    starts = np.repeat(rows.indptr[:-1] - _PIECE * firsts, pieces[hubs]) + _PIECE * np.arange(count)
    bounds = np.append(starts, rows.nnz).astype(rows.indices.dtype)
    add_pieces = adder(sparse.csr_array((rows.data, rows.indices, bounds), shape=(count, matrix.shape[1])))
    add_others = adder(sparse.csr_array(sparse.diags_array(1.0 * ~is_hub) @ matrix).sorted_indices())

    def add(vector: Floats, out: Floats) -> None:
        add_others(vector, out)
        add_pieces(vector, sums := np.zeros(count))
        out[hubs] += np.add.reduceat(sums, firsts)

    return add


class Product:
    def __init__(self, matrix: Matrix) -> None:
        lengths = np.diff(matrix.indptr)
        self.longest_sum = min(int(lengths.max(initial=0)), LONG_ROW)  # of terms that are added one by one
        count = max(1, min(threads(), matrix.nnz // _THREAD_ENTRIES))
        cuts = np.searchsorted(matrix.indptr, np.arange(count) * (matrix.nnz / count)).tolist()
        shares = [slice(*ends) for ends in itertools.pairwise([*cuts, matrix.shape[0]])]
        self.parts = [(rows, matrix[rows] if count > 1 else matrix) for rows in shares]
        self._adders = [(rows, _careful_adder(part)) for rows, part in self.parts]

    @contextlib.contextmanager
    def running(self) -> Iterator[AddProduct]:
        """The threads last only as long as the `with`, so a program may fork afterwards."""
        (own_rows, add_own), *others = self._adders
        if not others:
            yield add_own
            return
        from concurrent.futures import ThreadPoolExecutor

        def add_all(vector: Floats, out: Floats) -> None:
            pending = [pool.submit(add, vector, out[rows]) for rows, add in others]
            add_own(vector, out[own_rows])
            for each in pending:
                each.result()

        with ThreadPoolExecutor(len(others)) as pool:
            yield add_all


def inner_products(vectors: Floats, others: Floats) -> Floats:
    """`vectors @ others.T`, for a few long rows of each."""
    found = np.zeros((len(vectors), len(others)))
    for at in range(0, vectors.shape[1], _COLUMNS):
        found += vectors[:, at : at + _COLUMNS] @ others[:, at : at + _COLUMNS].T
    return found


def add_mixed(sums: Floats, weights: Floats, vectors: Floats) -> None:
    """`sums += weights @ vectors`, for a few long rows of each."""
    for at in range(0, vectors.shape[1], _COLUMNS):
        sums[:, at : at + _COLUMNS] += weights @ vectors[:, at : at + _COLUMNS]

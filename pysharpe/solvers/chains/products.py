"""Products with long vectors. A sparse matrix's rows are shared among the cores; no result depends on their number."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from pysharpe.solvers.chains.matrices import Matrix
from pysharpe.values import Floats

AddProduct: TypeAlias = Callable[[Floats, Floats], object]  # adds a matrix times the first vector to the second

_THREAD_ENTRIES = 150_000  # the least for one thread: they take about three times as long as handing them over
_MOST_THREADS = 4  # the product is bound by memory, which a few cores saturate
_COLUMNS = 4096  # of a few long vectors, taken at once: they stay in the cache, which was up to four times as fast


def threads() -> int:
    """The cores that this process may use. Like BLAS, it keeps to OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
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


class Product:
    def __init__(self, matrix: Matrix) -> None:
        count = max(1, min(threads(), matrix.nnz // _THREAD_ENTRIES))
        cuts = np.searchsorted(matrix.indptr, np.arange(count) * (matrix.nnz / count)).tolist()
        shares = [slice(*ends) for ends in itertools.pairwise([*cuts, matrix.shape[0]])]
        self.parts = [(rows, matrix[rows] if count > 1 else matrix) for rows in shares]

    @contextlib.contextmanager
    def running(self) -> Iterator[AddProduct]:
        """The threads last only as long as the `with`, so a program may fork afterwards."""
        (own_rows, add_own), *others = [(rows, adder(matrix)) for rows, matrix in self.parts]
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

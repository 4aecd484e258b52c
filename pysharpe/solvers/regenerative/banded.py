"""GTH elimination for an embedded chain that falls back only a few states at a time, as that of a queue does."""

from __future__ import annotations

import numpy as np

from pysharpe.solvers.chains.matrices import Matrix, edge_list, is_dense
from pysharpe.values import Floats

LEAST_EDGES = 500_000  # below which the sparse solvers are as quick
MAX_CELLS = 40_000_000  # of a dense matrix: 320 MB
_MAX_BAND = 50  # the work is that of so many passes over the matrix


def banded_stationary(rates: Matrix) -> Floats | None:
    """The long-run distribution of an irreducible chain, or None if it is not of this shape."""
    size = rates.shape[0]
    if is_dense(rates) or rates.nnz < LEAST_EDGES:
        return None
    source, target, _ = edge_list(rates)
    if size * size > MAX_CELLS or (band := int((source - target).max())) > _MAX_BAND:
        return None
    into, pivots = rates.T.toarray(order="C"), np.ones(size)
    for k in range(size - 1, 0, -1):
        below = slice(max(k - band, 0), k)
        pivots[k] = into[below, k].sum()
        into[below, :k] += np.outer(into[below, k] / pivots[k], into[k, :k])
    shares = np.ones(size)
    for k in range(1, size):
        shares[k] = into[k, :k] @ shares[:k] / pivots[k]
        if shares[k] > 1:
            shares[: k + 1] /= shares[k]
    return shares / shares.sum() if np.isfinite(shares).all() else None

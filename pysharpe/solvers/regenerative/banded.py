"""GTH elimination for an embedded chain that falls back only a few states at a time, as that of a queue does."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pysharpe.errors import Fault
from pysharpe.solvers.chains.matrices import Matrix, edge_list, is_dense
from pysharpe.values import Floats, Ints

LEAST_EDGES = 500_000  # below which the sparse solvers are as quick
MAX_CELLS = 40_000_000  # of a dense matrix: 320 MB
_MAX_BAND = 50  # the work is that of so many passes over the matrix
_MAX_VALLEY = 800  # in powers of 2, about 1e240: a jump that was dropped as negligible could cross a deeper one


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
    if not (np.isfinite(into).all() and pivots.all()):
        return None
    # Each share has an exponent of its own, since shares that fall below a double's range may rise again.
    digits, powers = np.ones(size), np.zeros(size, np.int32)
    for k in range(1, size):
        if not len(sources := np.flatnonzero(into[k, :k])):
            return None
        flows, exponents = np.frexp(into[k, sources] * digits[sources])
        top = (exponents := exponents + powers[sources]).max()
        pivot, scale = math.frexp(pivots[k])
        digits[k], power = math.frexp(np.ldexp(flows, exponents - top).sum() / pivot)
        powers[k] = top + power - scale
    if _deepest_valley(powers, band) > _MAX_VALLEY:
        hint = "two of its regions reach each other with probabilities below 1e-240"
        raise Fault("the net's probabilities are too far apart to compute", hint=hint)
    shares = np.ldexp(digits, powers - powers.max())
    return shares / shares.sum()


def _deepest_valley(heights: Ints, band: int) -> int:
    """How far below the peaks on both sides lies a stretch of states too long to be jumped on the way down."""
    highest = sliding_window_view(heights, band).max(axis=1)
    peaks = np.minimum(np.maximum.accumulate(highest), np.maximum.accumulate(highest[::-1])[::-1])
    return int((peaks - highest).max())

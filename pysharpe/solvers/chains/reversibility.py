"""Whether a chain is sure not to oscillate."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from pysharpe.solvers.chains.matrices import Matrix, edge_list, sparse_rates

_IMBALANCE = 1e-8  # between the flows along an edge and back; allows for rounding along a path of a million states


def has_real_spectrum(rates: Matrix) -> bool:
    """True if the rates within each strongly connected class are reversible, by Kolmogorov's criterion.

    The generator is then block triangular, and each block is similar to a symmetric matrix.
    """
    size = rates.shape[0]
    labels = connected_components(rates, connection="strong")[1]
    source, target, rate = edge_list(rates)
    within = labels[source] == labels[target]
    forward = sparse_rates(size, source[within], target[within], rate[within])
    backward = forward.T.tocsr()
    if not (np.array_equal(forward.indptr, backward.indptr) and np.array_equal(forward.indices, backward.indices)):
        return False
    source, target, rate = edge_list(forward)
    rise = np.log(rate) - np.log(backward.data)
    # The logarithm of each state's probability, summed along a spanning tree of its class.
    roots = np.unique(labels, return_index=True)[1]
    parents = dijkstra(forward, indices=roots, unweighted=True, min_only=True, return_predecessors=True)[1]
    parents[roots] = roots
    in_tree = parents[target] == source
    heights = np.zeros(size)
    heights[target[in_tree]] = rise[in_tree]
    while (parents != parents[parents]).any():
        heights, parents = heights + heights[parents], parents[parents]
    return bool((np.abs(heights[target] - heights[source] - rise) <= _IMBALANCE).all())

"""Large chains of independent parts, whose exact answers are products."""

from functools import reduce

import numpy as np
from scipy import sparse


def queue(size, up, down):
    rates = sparse.diags_array(
        [np.full(size - 1, up, float), np.full(size - 1, down, float)], offsets=[1, -1], format="csr"
    )
    return rates, (weights := (up / down) ** np.arange(size)) / weights.sum()


def together(*parts):
    rates = reduce(lambda a, b: sparse.kronsum(b, a, format="csr"), [sparse.csr_array(part[0]) for part in parts])
    rates.eliminate_zeros()
    return sparse.csr_array(rates), reduce(np.kron, [part[1] for part in parts])

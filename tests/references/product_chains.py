"""Large chains of independent parts, whose exact answers are products."""

import math
from functools import reduce

import numpy as np
from scipy import sparse, stats


def queue(size, up, down):
    rates = sparse.diags_array(
        [np.full(size - 1, up, float), np.full(size - 1, down, float)], offsets=[1, -1], format="csr"
    )
    return rates, (weights := (up / down) ** np.arange(size)) / weights.sum()


def together(*parts):
    rates = reduce(lambda a, b: sparse.kronsum(b, a, format="csr"), [sparse.csr_array(part[0]) for part in parts])
    rates.eliminate_zeros()
    return sparse.csr_array(rates), reduce(np.kron, [part[1] for part in parts])


def ring(size, rate=1.0):
    return sparse.csr_array((np.full(size, rate), (np.arange(size), (np.arange(size) + 1) % size)))


def ring_at(size, time):
    """By a Fourier sum, which is accurate where the probabilities are not small."""
    angles = 2 * np.pi * np.fft.fftfreq(size)
    return np.fft.ifft(np.exp(-time * (2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)))).real


def pool(size, failure=1e-3, repair=1.0):
    """Independent units, by the number that are down."""
    down = np.arange(1.0, size)
    return sparse.diags_array([(size - down) * failure, down * repair], offsets=[1, -1], format="csr")


def pool_at(size, time, failure=1e-3, repair=1.0):
    chance = -math.expm1(-(failure + repair) * time) * failure / (failure + repair)
    return stats.binom.pmf(np.arange(size), size - 1, chance)

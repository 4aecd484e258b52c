"""Poisson probabilities, accurate far into both tails."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.values import Floats, Tails, Value

_BY_SCIPY = 1000  # from some larger count on, SciPy's incomplete gamma function loses digits
_TAIL_NODES = 40  # integrate e^-x over (0, 45) and half a normal curve to 1e-15


def _reach(mean: float) -> int:
    """How far from the mean the probabilities underflow."""
    return math.ceil(39 * math.sqrt(mean)) + 200


def poisson_window(mean: float) -> tuple[int, Floats]:
    """The first count that matters and the probabilities from there on, by recurrence from the mode."""
    mode = math.floor(mean)
    first = max(0, mode - _reach(mean))
    above = np.cumprod(mean / np.arange(mode + 1, mode + _reach(mean) + 200))
    below = np.cumprod(np.arange(mode, first, -1) / mean)
    weights = np.concatenate([below[::-1], [1.0], above])
    return first, weights / weights.sum()


def tail_sums(weights: Floats) -> Floats:
    """The sum from each weight on, and a last 0."""
    return np.append(np.cumsum(weights[::-1])[::-1], 0.0)


def poisson_tails(count: int, mean: Value) -> Tails:
    """The probability of at least `count`."""
    if count > _BY_SCIPY:
        smaller = _smaller_tail(count, np.minimum(mean, 1e300))
        early = mean < count - 1
        return Tails(np.where(early, smaller, 1 - smaller)[()], np.where(early, 1 - smaller, smaller)[()])
    from scipy.special import gammainc, gammaincc

    return Tails(gammainc(count, mean), gammaincc(count, mean))


def _smaller_tail(count: int, mean: Value) -> Value:
    """The integral of the gamma density from `mean` away from its mode, by a Gauss rule, until it is down by e^-45."""
    nodes, weights = np.polynomial.legendre.leggauss(_TAIL_NODES)
    mode, start = count - 1, np.maximum(mean, 1.0)[..., None]
    length = np.minimum(45 / np.abs(mode / start - 1), 11 * math.sqrt(mode))
    steps = np.where(start < mode, -np.minimum(length, start), length) * (nodes + 1) / 2
    ratios = np.exp(mode * np.log1p(steps / start) - steps)
    return poisson_chance(mode, mean) * np.abs(steps[..., -1]) / (nodes[-1] + 1) * (ratios @ weights)


def poisson_chance(count: int, mean: Value) -> Value:
    mean = np.minimum(mean, 1e300)
    if count >= _BY_SCIPY:  # Stirling's series, with the large terms cancelled beforehand (Loader, 2000)
        excess = (mean - count) / count
        stirling = (1 / 12 - 1 / (360 * count**2)) / count + math.log(2 * math.pi * count) / 2
        return np.exp(count * (np.log1p(excess) - excess) - stirling)
    return np.exp((count * np.log(mean) if count else 0) - mean - math.lgamma(count + 1))

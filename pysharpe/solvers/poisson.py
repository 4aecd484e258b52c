"""Poisson probabilities, accurate far into both tails."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.values import Floats, Tails, Value

_BY_SCIPY = 1000  # from some larger count on, SciPy's incomplete gamma function loses digits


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


def _parts(count: int, mean: float) -> tuple[float, float, float]:
    """The probabilities of fewer than `count`, of exactly so many, and of more."""
    if mean > 1e3 * count or abs(count - mean) > _reach(mean):
        return float(mean < count), 0.0, float(mean > count)
    first, weights = poisson_window(mean)
    at = max(count - first, 0)
    return weights[:at].sum(), weights[at : at + 1].sum(), weights[at + 1 :].sum()


def poisson_tails(count: int, mean: Value) -> Tails:
    """The probability of at least `count`."""
    if count > _BY_SCIPY:
        fewer, exactly, more = np.vectorize(_parts, otypes="ddd")(count, mean)
        return Tails(exactly + more, fewer)
    from scipy.special import gammainc, gammaincc

    return Tails(gammainc(count, mean), gammaincc(count, mean))


def poisson_chance(count: int, mean: Value) -> Value:
    if count > _BY_SCIPY:
        return np.vectorize(_parts, otypes="ddd")(count, mean)[1]
    mean = np.minimum(mean, 1e300)
    return np.exp((count * np.log(mean) if count else 0) - mean - math.lgamma(count + 1))

"""At least k of n independent events, without subtraction."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pysharpe.values import Floats, Tails, Value

_SUMMED_COPIES = 100  # up to here the binomial terms are summed, which needs no SciPy
_FEW_TERMS = 40  # below this, Boost's incomplete beta function sums a tail term by term
_FAR_TAIL = 1e-200  # it was seen to lose digits from about 1e-240 down


def at_least(k: int, inputs: Sequence[Tails]) -> Tails:
    """By the recurrence on how many have occurred, or on how many have not if that is shorter."""
    if 2 * k > len(inputs) + 1:
        return at_least(len(inputs) - k + 1, [each.swapped() for each in inputs]).swapped()
    if k == 1:
        some, none = inputs[0]
        for p, q in inputs[1:]:
            some, none = some + none * p, none * q
        return Tails(some, none)
    counts = _no_events(k, inputs)
    enough: Value = 0.0
    for p, q in inputs:
        enough = enough + counts[-1] * p
        counts = _one_more(counts, p, q)
    return Tails(enough, counts.sum(axis=0))


def slope_at_least(k: int, inputs: Sequence[Tails], slopes: Sequence[Value]) -> Value:
    """The derivative, given those of the inputs: an input counts where exactly k - 1 others have occurred."""
    if 2 * k > len(inputs) + 1:
        k, inputs = len(inputs) - k + 1, [each.swapped() for each in inputs]
    if k == 1:
        none: Value = 1.0
        total: Value = 0.0
        for (_, q), slope in zip(inputs, slopes, strict=True):
            total, none = total * q + none * slope, none * q
        return total
    counts = _no_events(k, [*inputs, *(Tails(slope, slope) for slope in slopes)])
    moved = np.zeros_like(counts)
    for (p, q), slope in zip(inputs, slopes, strict=True):
        moved = _one_more(moved, p, q) + counts * slope
        counts = _one_more(counts, p, q)
    return moved[-1]


def _no_events(k: int, inputs: Sequence[Tails]) -> Floats:
    counts = np.zeros((k, *max((np.shape(each.p) for each in inputs), key=len)))
    counts[0] = 1.0
    return counts


def _one_more(counts: Floats, p: Value, q: Value) -> Floats:
    after = counts * q
    after[1:] += counts[:-1] * p
    return after


def binomial(k: int, n: int, each: Tails) -> Tails:
    """At least k of n copies."""
    p, q = each
    if not 0 < k <= n:
        return Tails(float(k <= 0), float(k > 0))
    if n <= _SUMMED_COPIES:
        terms = [float(math.comb(n, j)) * np.power(p, j) * np.power(q, n - j) for j in range(n + 1)]
        return Tails(sum(terms[k:]), sum(terms[:k]))
    from scipy.special import betainc, betaincc

    a, b, rare = k, n - k + 1, np.asarray(p) <= 0.5
    enough = np.where(rare, betainc(a, b, p), betaincc(b, a, q))
    too_few = np.where(rare, betaincc(a, b, p), betainc(b, a, q))
    return Tails(_mended_tail(enough, a, n, each), _mended_tail(too_few, b, n, each.swapped()))


def _mended_tail(tail: Floats, k: int, n: int, each: Tails) -> Value:
    """SciPy sums a tail of few terms from p^n, which underflows before the tail does. Logarithms do not."""
    if n - k >= _FEW_TERMS or not (tiny := tail < _FAR_TAIL).any():
        return tail[()]
    log_p, log_q = (np.where(x < 0.5, np.log(x), np.log1p(-np.minimum(rest, 1))) for x, rest in (each, each.swapped()))
    logs = (math.log(math.comb(n, j)) + (n - j) * log_p + (j * log_q if j else 0) for j in range(n - k + 1))
    return np.where(tiny, sum(map(np.exp, logs)), tail)[()]


def binomial_slope(k: int, n: int, each: Tails) -> Value:
    """The derivative by the probability of one copy: the chance that exactly k - 1 of the others have occurred."""
    p, q = each
    if n <= _SUMMED_COPIES:
        return float(math.comb(n - 1, k - 1)) * np.power(p, k - 1) * np.power(q, n - k)
    from scipy.stats import binom

    p, q = np.clip(p, 1e-300, 1), np.clip(q, 1e-300, 1)  # SciPy overflows on smaller ones
    chance = np.where(p <= 0.5, binom.pmf(k - 1, n - 1, p), binom.pmf(n - k, n - 1, q))
    return np.where(chance < 1e-280, 0.0, chance)[()]

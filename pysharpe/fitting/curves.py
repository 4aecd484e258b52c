"""The curves G(x), rising from G(0) = 0, of which the mean number of failures is a multiple.

Each is given twice: to 90 digits for the results, and as logarithms in doubles for the search. There the
arguments are logarithms too, since x may be far beyond the range of a double.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammainc

from pysharpe.fitting.sample import Real, mp
from pysharpe.values import Floats

_LOG_TINY = -40.0  # below this, the first term of a series in x is exact in doubles
_HUGE = 1e30  # mpmath would take minutes over exp(-x) for an x of a million digits


class Curve(ABC):
    @abstractmethod
    def rise(self, start: Real, width: Real) -> Real:
        """G(start + width) - G(start), without cancellation."""

    @abstractmethod
    def rest(self, x: Real) -> Real:
        """G(infinity) - G(x)."""

    @abstractmethod
    def log_slopes(self, scale: Real, points: list[Real], weights: list[int]) -> Real:
        """The weighted sum of ln G'(scale * point)."""

    @abstractmethod
    def rough_log_rise(self, log_start: Floats, log_width: Floats) -> Floats: ...

    @abstractmethod
    def rough_log_slope(self, log_x: Floats) -> Floats: ...


def _decay(x: Real) -> Real:
    return mp.exp(-x) if x < _HUGE else mp.zero


def _exponential_cdf(x: Real) -> Real:
    return -mp.expm1(-x) if x < 1 else 1 - _decay(x)


def _log_exponential_cdf(log_x: Floats) -> Floats:
    return np.where(log_x < _LOG_TINY, log_x, np.log(-np.expm1(-np.exp(log_x))))


def _log_product(scale: Real, points: list[Real], weights: list[int]) -> Real:
    """The weighted sum of ln(1 + scale * point), by one logarithm."""
    factors = (1 + scale * point for point in points)
    return mp.log(mp.fprod(each if n == 1 else each**n for each, n in zip(factors, weights, strict=True)))


class Exponential(Curve):
    """1 - exp(-x)"""

    def rise(self, start: Real, width: Real) -> Real:
        return _decay(start) * _exponential_cdf(width)

    def rest(self, x: Real) -> Real:
        return _decay(x)

    def log_slopes(self, scale: Real, points: list[Real], weights: list[int]) -> Real:
        return -scale * mp.fdot(weights, points)

    def rough_log_rise(self, log_start: Floats, log_width: Floats) -> Floats:
        return _log_exponential_cdf(log_width) - np.exp(log_start)

    def rough_log_slope(self, log_x: Floats) -> Floats:
        return -np.exp(log_x)


class Erlang(Curve):
    """1 - (1 + x) exp(-x)"""

    def rise(self, start: Real, width: Real) -> Real:
        from_zero = width**2 / 2 * mp.hyp1f1(2, 3, -width) if width < 1 else 1 - self.rest(width)
        return _decay(start) * (from_zero + start * _exponential_cdf(width))

    def rest(self, x: Real) -> Real:
        return (1 + x) * _decay(x)

    def log_slopes(self, scale: Real, points: list[Real], weights: list[int]) -> Real:
        product = mp.fprod(point**n for point, n in zip(points, weights, strict=True))
        return sum(weights) * mp.log(scale) + mp.log(product) - scale * mp.fdot(weights, points)

    def rough_log_rise(self, log_start: Floats, log_width: Floats) -> Floats:
        from_zero = np.where(log_width < _LOG_TINY, 2 * log_width - np.log(2), np.log(gammainc(2, np.exp(log_width))))
        return np.logaddexp(from_zero, log_start + _log_exponential_cdf(log_width)) - np.exp(log_start)

    def rough_log_slope(self, log_x: Floats) -> Floats:
        return log_x - np.exp(log_x)


class Logistic(Curve):
    """x / (1 + x)"""

    def rise(self, start: Real, width: Real) -> Real:
        return width / ((1 + start) * (1 + start + width))

    def rest(self, x: Real) -> Real:
        return 1 / (1 + x)

    def log_slopes(self, scale: Real, points: list[Real], weights: list[int]) -> Real:
        return -2 * _log_product(scale, points, weights)

    def rough_log_rise(self, log_start: Floats, log_width: Floats) -> Floats:
        before = np.logaddexp(0, log_start)
        return -before - np.logaddexp(0, before - log_width)

    def rough_log_slope(self, log_x: Floats) -> Floats:
        return -2 * np.logaddexp(0, log_x)


class Logarithmic(Curve):
    """ln(1 + x)"""

    def rise(self, start: Real, width: Real) -> Real:
        return mp.log1p(width / (1 + start))

    def rest(self, x: Real) -> Real:
        return mp.inf

    def log_slopes(self, scale: Real, points: list[Real], weights: list[int]) -> Real:
        return -_log_product(scale, points, weights)

    def rough_log_rise(self, log_start: Floats, log_width: Floats) -> Floats:
        log_ratio = log_width - np.logaddexp(0, log_start)
        return np.where(log_ratio < _LOG_TINY, log_ratio, np.log(np.logaddexp(0, log_ratio)))

    def rough_log_slope(self, log_x: Floats) -> Floats:
        return -np.logaddexp(0, log_x)

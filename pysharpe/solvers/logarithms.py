"""Arithmetic on arrays of positive numbers that are held as logarithms. To multiply them, add the arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

_LOG_ZERO = -1e200  # finite, since a complex product turns an infinity into NaN
_GRID = 2.0**16  # multiples of its inverse add exactly up to 1e11, beyond ten million times any double's logarithm


class Logarithms:
    """Each is a double, so a number loses as many digits as its logarithm has before the point."""

    def log(self, numbers: Any) -> Any:
        return np.maximum(np.log(numbers), _LOG_ZERO)

    def rounded(self, logs: Any) -> Any:
        """The logarithms as doubles."""
        return logs

    def exp(self, logs: Any) -> Any:
        return np.exp(self.rounded(logs))

    def add(self, first: Any, second: Any) -> Any:
        return np.logaddexp(first, second)

    def cumulative_sum(self, logs: Any) -> Any:
        return np.logaddexp.accumulate(logs)

    def sum(self, logs: Any) -> Any:
        top = logs.flat[self.rounded(logs).argmax()]
        return top + self.log(self.exp(logs - top).sum())

    def is_zero(self, log: Any) -> bool:
        return bool(log.real <= _LOG_ZERO / 2)


class SplitLogarithms(Logarithms):
    """Each is a sum of two doubles: a point of a grid, on which sums are exact, and a small remainder.

    They are stored as the two parts of a complex number, which NumPy adds and scales part by part.
    Unlike a long double, that is as precise on Windows and ARM as elsewhere.
    """

    def log(self, numbers: Any) -> Any:
        coarse = np.rint(super().log(numbers) * _GRID) / _GRID
        return coarse + 1j * np.where(numbers > 0, np.log(numbers / np.exp(coarse)), 0)

    def rounded(self, logs: Any) -> Any:
        return logs.real + logs.imag

    def add(self, first: Any, second: Any) -> Any:
        gap = self.rounded(first - second)
        total = np.where(gap > 0, first, second)
        gain = np.log1p(np.exp(-np.abs(gap)))
        coarse = np.rint(gain * _GRID) / _GRID
        total.real += coarse
        total.imag += gain - coarse
        return total

    def cumulative_sum(self, logs: Any) -> Any:
        """By pairs (Ladner and Fischer, 1980), so that rounding grows only with the logarithm of the length."""
        sums = logs.copy()
        if len(logs) > 1:
            sums[1::2] = self.cumulative_sum(self.add(logs[:-1:2], logs[1::2]))
            sums[2::2] = self.add(sums[1:-1:2], logs[2::2])
        return sums

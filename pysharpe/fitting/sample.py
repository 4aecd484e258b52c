"""Failure data with the length of the test as the unit of time, so that a fit does not depend on the user's unit."""

from __future__ import annotations

from collections import Counter
from typing import Any, TypeAlias

import mpmath
import numpy as np

from pysharpe.fitting.failures import Failures

# The slope and curvature of a likelihood are differences over steps of 1e-27, which cost 54 of these digits.
mp = mpmath.MPContext()
mp.dps = 90
Real: TypeAlias = Any  # a number of `mp`

_KEPT_POWERS = 3  # a central difference in the shape needs as many


class Sample:
    """`weights` failures at each of `times`, or if `grouped`, in the intervals from `starts` to `times`."""

    def __init__(self, data: Failures) -> None:
        self.total, self.unit, self.grouped = data.total, mp.mpf(str(data.end)), data.counts is not None
        if data.counts is None:
            rows = [(time, time, count) for time, count in Counter(data.times).items()]
            self.constant = -self.total * mp.log(self.unit)  # the part of the log likelihood that no parameter moves
        else:
            rows = [row for row in zip([0, *data.times], data.times, data.counts, strict=False) if row[2]]  # type: ignore[misc]
            self.constant = -mp.fsum(n * mp.loggamma(count + 1) for count, n in Counter(data.counts).items())
        self.intervals = len(data.times)
        self.weights = [count for _, _, count in rows]
        self.times = [mp.mpf(str(time)) / self.unit for _, time, _ in rows]
        self.starts = [mp.mpf(str(start)) / self.unit for start, _, _ in rows] if self.grouped else []
        self._logs = [mp.log(time) for time in self.times], [mp.log(start) for start in self.starts]
        self._powers: dict[Real, tuple[list[Real], list[Real]]] = {}
        self.sum_of_logs = mp.fdot(self.weights, self._logs[0])
        # In doubles, for the search.
        self.float_weights = np.array(self.weights, float)
        self.log_times, self.log_starts = (np.array(logs, float) for logs in self._logs)
        self.log_ratios = np.array([start - time for time, start in zip(*self._logs, strict=False)], float)

    def powers(self, shape: Real) -> tuple[list[Real], list[Real]]:
        """The times and the starts, each to the power `shape`."""
        if shape == 1:
            return self.times, self.starts
        if shape not in self._powers:
            if len(self._powers) == _KEPT_POWERS:
                del self._powers[next(iter(self._powers))]
            times, starts = ([mp.exp(shape * log) for log in logs] for logs in self._logs)
            self._powers[shape] = times, starts
        return self._powers[shape]

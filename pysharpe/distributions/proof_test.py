"""The unavailability of a unit whose failures stay hidden until a periodic proof test."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution, Span, all_scalars
from pysharpe.distributions.basic import Exponential
from pysharpe.distributions.landmarks import Atoms, Landmarks, check_breaks
from pysharpe.errors import Fault
from pysharpe.values import Tails, Value, anywhere, scalar

_SAME_INSTANT = 2e-15  # relative: times as close as 0.1 * 3 and 0.3, after some ten roundings
_MAX_TESTS = 1e12  # after which that allowance would be a noticeable part of an interval


class ProofTested(Distribution):
    """It fails at a rate, and is as new at `first` and every `interval` after. At a test it is already mended."""

    monotone = False
    repaired = closed_form = True

    def __init__(self, rate: Value, interval: Value, first: Value | None = None) -> None:
        self.rate, self.interval, self.first = rate, interval, interval if first is None else first
        self.fixed = all_scalars(rate, interval, self.first)
        self._untested = Exponential(rate)

    def with_rate(self, rate: Value) -> ProofTested:
        """Another cause of failure that the same tests find."""
        return ProofTested(rate, self.interval, self.first)

    def _test(self, number: Value) -> Value:
        return self.first + number * self.interval

    def _jump(self, number: Value) -> Value:
        """A rounding error before the test, so that F is continuous from the right however its time is written."""
        return self._test(number) * (1 - _SAME_INSTANT)

    def _last_test(self, t: Value) -> Value:
        """Its number, counting from 0. It is negative before the first."""
        if anywhere(t > _MAX_TESTS * self.interval):
            raise Fault(f"the time is beyond the limit of {_MAX_TESTS:g} test intervals")
        nearest = np.maximum(np.round((t - self.first) / self.interval), 0.0)
        return nearest - (t < self._jump(nearest))

    def _age(self, t: Value) -> Value:
        number = self._last_test(t)
        mended = np.where(number < 0, 0.0, self._test(number))
        return np.where(t - mended <= mended * _SAME_INSTANT, 0.0, t - mended)[()]

    def tails(self, t: Value) -> Tails:
        return self._untested.tails(self._age(t))

    def density(self, t: Value) -> Value:
        return self._untested.density(self._age(t))

    def limit(self) -> Tails:
        cause = "a 'tested' unit is mended at every test, so its F(t) has no limit and is not that of a time"
        raise Fault(cause, hint="it belongs in a block, a tree or a relgraph; ask for tvalue, avgvalue or frequency")

    def span(self) -> Span:
        scales = [scalar(self.interval), *([1 / scalar(self.rate)] if scalar(self.rate) else [])]
        return min(scales), max(scalar(self.interval), scalar(self.first))

    def find_landmarks(self, until: float) -> Landmarks:
        check_breaks((until - scalar(self.first)) / scalar(self.interval))
        jumps = np.asarray(self._jump(np.arange(scalar(self._last_test(until)) + 1)))
        return Landmarks(jumps[jumps > 0])

    def find_atoms(self, until: float) -> Atoms:
        return self.jumps_at(self.landmarks(until).breaks)

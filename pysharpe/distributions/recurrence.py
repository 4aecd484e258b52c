"""Where the solution of a cyclic semi-Markov chain jumps, bends or has a narrow peak.

Every probability starts with a jump at time 0, and each edge passes on what happens at its target, shifted by its own
landmarks. An edge with a density smooths what it passes on by one order.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

from pysharpe.distributions.landmarks import Landmarks, peaks, rounded
from pysharpe.errors import Fault
from pysharpe.solvers.renewal import MAX_STEPS, SAME_TIME

_MAX_ORDER = 6  # a bend in a higher derivative costs a polynomial little, so from here on it counts as a peak
_OVERLAP = 0.25  # of the longest shift: wider peaks run into each other, and no step can pass over them unseen
_KNOTS = (-8.0, -2.0, 2.0, 8.0)  # in widths
_MAX_FEATURES = 50 * MAX_STEPS  # many fall at one time, in different states


class Shift(NamedTuple):
    """One way in which an edge passes a feature back from its target to its source."""

    source: int
    delay: float
    width: float
    weight: float  # a bound on how much of the feature is left
    smoothing: float = 0.0  # the time scale of the density that it goes through, if it goes through one


class Recurrence:
    """Follows the features in the order of time, until they are too slight or too wide to matter."""

    def __init__(self, size: int, shifts: dict[int, list[Shift]], slight: float) -> None:
        self._shifts, self._slight = shifts, slight
        self._longest = max((shift.delay for own in shifts.values() for shift in own), default=0.0)
        # Time, order, width, state and weight.
        self._pending = [(0.0, 0, 0.0, state, 1.0) for state in range(size) if self._longest]
        self._seen: set[tuple[int, float, int]] = set()
        self._stops: list[float] = []
        self._found: list[tuple[float, float]] = []  # times and widths

    def after(self, time: float) -> float:
        while True:
            while self._stops and self._stops[0] <= time * (1 + SAME_TIME):
                heapq.heappop(self._stops)
            stop = self._stops[0] if self._stops else math.inf
            if not self._follow(stop):
                return stop

    def landmarks(self, until: float) -> Landmarks:
        while self._follow(until):
            pass
        times, widths = np.array(self._found).reshape(-1, 2).T
        return peaks(times, widths, times[(widths == 0) & (times > 0)])

    def _follow(self, until: float) -> bool:
        """Take the next feature, if its flank may reach back before a time."""
        if not self._pending or self._pending[0][0] > until - _KNOTS[0] * _OVERLAP * self._longest:
            return False
        time, order, width, state, weight = feature = heapq.heappop(self._pending)
        while self._pending and self._pending[0][:4] == feature[:4]:
            weight += heapq.heappop(self._pending)[4]
        grain = 2.0 ** math.floor(math.log2(width)) if width else 0.0
        key = (state, round(time / grain) if grain else time, math.frexp(grain)[1] if grain else order + 2000)
        if weight < self._slight or key in self._seen:
            return True
        if len(self._seen) > _MAX_FEATURES:
            raise Fault(f"the chain's fixed delays add up to too many different times before t = {until:.6g}")
        self._seen.add(key)
        self._found.append((time, width))
        for stop in [round((time + k * width) / grain) * grain for k in _KNOTS] if width else [time]:
            heapq.heappush(self._stops, stop)
        for shift in self._shifts.get(state, ()):
            self._pass_on(shift, time, order, width, min(weight, 1.0))
        return True

    def _pass_on(self, shift: Shift, time: float, order: int, width: float, weight: float) -> None:
        time = float(rounded(np.array(time + shift.delay))) if time and shift.delay else time + shift.delay
        order, width = order + (shift.smoothing > 0), math.hypot(width, shift.width)
        if order > _MAX_ORDER:
            time, order, width = time + shift.smoothing, _MAX_ORDER, math.hypot(width, shift.smoothing)
        if width <= _OVERLAP * self._longest:
            heapq.heappush(self._pending, (time, order, width, shift.source, weight * shift.weight))

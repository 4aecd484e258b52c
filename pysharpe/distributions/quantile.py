"""The time at which reliability falls to a given level."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution
from pysharpe.errors import Fault
from pysharpe.values import Floats, Mask, NeedsScalar, Tails

_LATEST = 1e300
_SECTIONS = 16
_LEAST_ELASTICITY = 1e-7  # of reliability by time; below it, rounding of 1e-16 moves the time's ninth digit
_EARLIER = 1e-3  # of the time found: the step over which that is measured


def mission_time(distribution: Distribution, reliability: Tails, end: float = np.inf) -> float:
    """The first t with 1 - F(t) <= r, judged in whichever tail is smaller. For a rising F, known up to `end`."""
    if not distribution.fixed:
        raise NeedsScalar
    r, failed = reliability

    def fallen(times: Floats) -> Mask:
        p, q = distribution.tails(np.minimum(times, end))
        return np.broadcast_to(q <= r if r < 0.5 else p >= failed, times.shape)

    if fallen(np.zeros(1))[0]:
        return 0.0
    never = Fault(f"reliability never falls to {r:.10g}")
    if end < np.inf and not fallen(np.array([end]))[0]:
        raise Fault(f"reliability is still above {r:.10g} at the end of the mission")
    span = distribution.span()
    if span == NO_SPAN or (r == 0 and end == np.inf):
        raise never
    low, high, growth = span[0] / 8, span[0], 8.0
    while True:
        try:
            if fallen(np.array([high]))[0]:
                break
        except Fault:  # a time-dependent rate need not exist far beyond the answer
            if (growth := growth**0.5) < 1 + 1e-6:
                raise
            high = low * growth
            continue
        if high > _LATEST or (high > 1e6 * span[1] and distribution.limit().q >= r):
            raise never
        low, high = high, high * growth
    while low > 1 / _LATEST and fallen(np.array([low]))[0]:
        low, high = low / 1e3, low
    while high > low * (1 + 1e-14):
        times = low * (high / low) ** np.linspace(0, 1, _SECTIONS + 1)  # geomspace rounds too coarsely near 1e30
        first = 1 + int(np.argmax(np.append(fallen(times[1:-1]), True)))
        low, high = float(times[first - 1]), float(times[first])
    high = min(high, end)
    p, q = distribution.tails(np.array([high * (1 - _EARLIER)]))
    if float(np.max(q - r if r < 0.5 else failed - p)) < _EARLIER * _LEAST_ELASTICITY * min(r, failed):
        raise Fault(f"reliability only tends to {r:.10g}, or passes it so slowly that rounding would decide the time")
    return high

"""Integrals over log time.

Dependability's integrands are smooth bumps on a logarithmic axis, however many orders of magnitude apart. There the
trapezoid rule converges exponentially (Trefethen and Weideman, 2014), so halving the step shows its error.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pysharpe.errors import Fault
from pysharpe.values import Floats

_FIRST_STEP = 0.25
_MAX_POINTS = 3_000_000
_NEGLIGIBLE = 1e-17
_AGREEMENT = 1e-9  # between two steps, when the finer has about twice as many digits right
_EDGE = 690.0  # e^690 is near the end of the doubles
_TAIL = 200.0  # past this a heavy tail's density underflows, and would seem to have died away


def bump_rule(
    integrand: Callable[[Floats], Floats],
    low: float,
    high: float,
    sharpness: float,
    enough: Callable[[Floats], bool] = lambda _: True,
) -> tuple[Floats, Floats]:
    """Points y and weighted values, whose sums are the integrals over all y of the integrand's rows.

    The range from `low` to `high` is widened until the integrand has died away. The first points are close
    enough to meet a peak of width 1 / `sharpness`, and `enough` may reject integrals that are known to be wrong.
    """
    low, high = max(low, -_EDGE), min(high, _EDGE)
    step = max(min(_FIRST_STEP, 3 / sharpness), 2 * (high - low) / _MAX_POINTS)
    edges = -_EDGE, min(high + _TAIL, _EDGE)
    points = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    values = integrand(points)
    settled = None
    while True:
        points, values = _widened(integrand, points, values, step, edges)
        sums, sizes = values.sum(axis=1) * step, np.abs(values).sum(axis=1) * step
        if not np.isfinite(sizes).all():
            raise Fault("overflow: an integral over time is beyond the range of a double")
        complete = enough(sums)
        if complete and settled is not None and (np.abs(sums - settled) <= _AGREEMENT * sizes + 1e-300).all():
            return points, values * step
        if complete and sizes.any():
            matters = np.flatnonzero((np.abs(values) * step > _NEGLIGIBLE / 100 * sizes[:, None]).any(axis=0))
            span = slice(max(matters[0] - 2, 0), matters[-1] + 3)
            points, values = points[span], values[:, span]
        if values.size > _MAX_POINTS:
            error = math.inf if settled is None else float(np.nanmax(np.abs(sums - settled) / sizes, initial=0.0))
            raise Fault(f"an integral over time did not converge: its relative residual is {error:.1e}")
        settled, step = sums, step / 2
        finer = np.empty((len(values), 2 * len(points) - 1))
        finer[:, ::2], finer[:, 1::2] = values, integrand(points[:-1] + step)
        points, values = points[0] + step * np.arange(finer.shape[1]), finer


def _widened(
    integrand: Callable[[Floats], Floats], points: Floats, values: Floats, step: float, edges: tuple[float, float]
) -> tuple[Floats, Floats]:
    for end in (0, -1):
        while (np.abs(values[:, end]) > _NEGLIGIBLE * np.abs(values).sum(axis=1) + 1e-305).any():
            if (room := points[0] - edges[0] if end == 0 else edges[1] - points[-1]) <= 0:
                if (np.abs(values[:, end]) < 1e-13 * step * np.abs(values).sum(axis=1)).all():
                    break
                raise Fault("an integral over time is infinite, or its tail is too heavy to compute")
            reach = step * np.arange(1, math.ceil(min(len(points) / 4 + 8, room / step)) + 1)
            if end:
                points, values = (
                    np.append(points, points[-1] + reach),
                    np.hstack([values, integrand(points[-1] + reach)]),
                )
            else:
                more = points[0] - reach[::-1]
                points, values = np.append(more, points), np.hstack([integrand(more), values])
    return points, values


def time_rule(
    integrand: Callable[[Floats], Floats],
    span: tuple[float, float],
    sharpness: float,
    enough: Callable[[Floats], bool] = lambda _: True,
) -> tuple[Floats, Floats]:
    """Times and weighted values for integrals from 0 to infinity, of rows that change within `span`."""

    def over_log_time(logs: Floats) -> Floats:
        times = np.exp(logs)
        return integrand(times) * times

    logs, values = bump_rule(over_log_time, math.log(span[0]) - 40, math.log(span[1]) + 5, sharpness, enough)
    return np.exp(logs), values

"""Convolution by quadrature, for distributions that have no formula."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pysharpe.errors import Fault
from pysharpe.solvers.quadrature import bump_rule
from pysharpe.values import Floats

_NODES = 18
_WIDTH = 3.0  # of a panel, in log time, before it is split
_TOLERANCE = 1e-11
_FLOOR = 1e-285
_MAX_PANELS = 5000
_POINTS = chebyshev.chebpts1(_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _NODES - 1))


def over_split(
    integrand: Callable[[Floats, Floats], Floats],
    times: Floats,
    shortest: float,
    enough: Callable[[Floats], bool] = lambda _: True,
) -> Floats:
    """Integrals of integrand(u, t - u) over u from 0 to t: a row for each of its rows, a column for each t.

    The logistic substitution is logarithmic towards both ends, where the functions of u and of t - u change.
    """
    column = times[:, None]

    def substituted(y: Floats) -> Floats:
        early, late = 1 / (1 + np.exp(-y)), 1 / (1 + np.exp(y))
        first, rest = np.maximum(column * early, 1e-305), np.maximum(column * late, 1e-305)
        return (integrand(first, rest) * (first * late)).reshape(-1, len(y))

    reach = 30 + max(0.0, math.log(times.max()) - math.log(shortest))
    _, weights = bump_rule(substituted, -reach, reach, 1.0, lambda sums: enough(sums.reshape(-1, len(times))))
    return weights.sum(axis=1).reshape(-1, len(times))


class Table:
    """Non-negative functions of time, interpolated log against log, so that nested integrals cost no more than one."""

    def __init__(self, functions: Callable[[Floats], Floats], shortest: float) -> None:
        self._functions = functions
        self._low = self._high = math.log(shortest)
        self._power_law_below = self._low - 10
        self._panels: list[tuple[float, float, Floats]] = []
        self._straight = False

    def __call__(self, times: Floats) -> Floats:
        logs = np.log(times.ravel())
        while self._high <= logs.max() or not self._panels:
            self._panels += self._fit(self._high, self._high + _WIDTH)
            self._high += _WIDTH
        while self._low > logs.min() and not self._straight:
            self._panels[:0] = lowest = self._fit(self._low - _WIDTH, self._low)
            self._low -= _WIDTH
            # Near 0 every function ends as a power of t, which needs no more panels.
            self._straight = self._low < self._power_law_below and np.abs(lowest[0][2][2:]).max() < _TOLERANCE / 10
        starts, ends, coefficients = (np.array(column) for column in zip(*self._panels, strict=True))
        panel = np.maximum(np.searchsorted(starts, logs, "right") - 1, 0)
        x = (2 * logs - starts[panel] - ends[panel]) / (ends - starts)[panel]
        inside = np.maximum(x, -1)
        values = np.einsum("nk,nkf->fn", chebyshev.chebvander(inside, _NODES - 1), coefficients[panel])
        values = np.exp(values + coefficients[0, 1, :, None] * (x - inside))
        return np.where(values > 1e10 * _FLOOR, values - _FLOOR, 0.0).reshape(-1, *times.shape)

    def _fit(self, start: float, end: float) -> list[tuple[float, float, Floats]]:
        panels, pending = [], [(start, end)]
        while pending:
            start, end = pending.pop()
            values = np.maximum(self._functions(np.exp((start + end + (end - start) * _POINTS) / 2)), 0)
            logs = np.log(values + _FLOOR)
            logs[values.max(axis=1) < 1e25 * _FLOOR] = math.log(_FLOOR)
            coefficients = _TO_COEFFICIENTS @ logs.T
            error = np.abs(coefficients[-3:]).max(axis=0) / (1 + np.abs(coefficients[0]) / 50)
            if error.max() <= _TOLERANCE or end - start < 1e-7:
                panels.append((start, end, coefficients))
            elif len(panels) + len(self._panels) > _MAX_PANELS or not np.isfinite(error).all():
                raise Fault(f"a convolution did not converge: its relative residual is {error.max():.1e}")
            else:
                pending += [((start + end) / 2, end), (start, (start + end) / 2)]
        return panels

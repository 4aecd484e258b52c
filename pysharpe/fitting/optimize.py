"""Maximising a smooth function: roughly in doubles, and then to many digits."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pysharpe.fitting.sample import Real, mp
from pysharpe.values import Floats

STEP = mp.mpf("1e-27")  # of central differences, whose error is its square
_SETTLED = 1e-17  # a Newton step of this relative size moves no digit of a double
_MAX_STEPS, _MAX_HALVINGS = 100, 60
_GOLDEN = (5**0.5 - 1) / 2
_REFINED_PEAKS = 3  # Musa-Okumoto's profile can have several, and the grid may rank them wrongly

Function = Callable[[list[Real]], Real]


class NotLocatedError(Exception):
    """The search did not end at a point that could be shown to be a maximum."""


class Maximum(NamedTuple):
    value: Real
    point: list[Real]
    hessian: Real  # a matrix


def golden_section(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The places and values of the maxima of many unimodal functions at once. A tie goes to the lower side."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    for _ in range(int(np.log(tolerance / max(np.max(high - low), tolerance)) / np.log(_GOLDEN))):
        up = at_right > at_left
        low, high = np.where(up, left, low), np.where(up, high, right)
        new = np.where(up, low + _GOLDEN * (high - low), high - _GOLDEN * (high - low))
        value = function(new)
        left, right = np.where(up, right, new), np.where(up, new, left)
        at_left, at_right = np.where(up, at_right, value), np.where(up, value, at_left)
    return left, at_left


def peaks(function: Callable[[Floats], Floats], grid: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The places and values of the highest local maxima on a grid, refined between its points."""
    values = function(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:_REFINED_PEAKS]]
    return golden_section(function, grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)], tolerance)


def moved(point: list[Real], step: Real, *axes: int) -> list[Real]:
    return [each + step if axis in axes else each for axis, each in enumerate(point)]


def gradient(function: Function, point: list[Real]) -> Real:
    rises = [function(moved(point, STEP, i)) - function(moved(point, -STEP, i)) for i in range(len(point))]
    return mp.matrix(rises) / (2 * STEP)


def _derivatives(function: Function, point: list[Real], value: Real) -> tuple[Real, Real]:
    axes = range(len(point))
    up, down = ([function(moved(point, step, i)) for i in axes] for step in (STEP, -STEP))
    bends = mp.diag([up[i] + down[i] - 2 * value for i in axes])
    for i, j in combinations(axes, 2):
        diagonal = function(moved(point, STEP, i, j)) + function(moved(point, -STEP, i, j)) - 2 * value
        bends[i, j] = bends[j, i] = (diagonal - bends[i, i] - bends[j, j]) / 2
    return (mp.matrix(up) - mp.matrix(down)) / (2 * STEP), bends / STEP**2


def newton(function: Function, point: list[Real]) -> Maximum:
    """Damped Newton steps over positive arguments, to where the gradient is 0 and the Hessian negative definite."""
    value = function(point)
    for _ in range(_MAX_STEPS):
        slope, hessian = _derivatives(function, point, value)
        curvatures, axes = mp.eigsy(hessian)
        if not all(curvatures):
            break
        step = axes * mp.diag([1 / abs(each) for each in curvatures]) * axes.T * slope  # uphill, even at a saddle
        if all(abs(change) <= _SETTLED * min(each, 1) for change, each in zip(step, point, strict=True)):
            if max(curvatures) < 0:
                return Maximum(value, point, hessian)
            break
        for _ in range(_MAX_HALVINGS):
            trial = [each + change for change, each in zip(step, point, strict=True)]
            # A wild step could ask for exp(-exp(1e9)), which never ends.
            near = all(2 * STEP < new < 2 * old + 1 for new, old in zip(trial, point, strict=True))
            if near and (reached := function(trial)) > value:
                point, value = trial, reached
                break
            step /= 2
        else:
            break
    raise NotLocatedError

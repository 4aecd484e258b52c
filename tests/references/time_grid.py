"""Reference arithmetic on random times, sharing no code with the product.

A time is its density per unit of ln t, sampled on one fixed grid. Integrals are trapezoid sums, which converge
geometrically for smooth functions that vanish at both ends (Trefethen and Weideman, 2014). Values between nodes come
from local Lagrange interpolation of the plain density. Nothing adapts, so the caller must state the narrowest feature.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

POINTS = 16  # of an interpolation stencil: about 1e-11 on a bell curve with five nodes to a standard deviation
OFFSETS = np.arange(POINTS) - (POINTS // 2 - 1)
BARYCENTRIC = np.array([1 / math.prod(float(i - j) for j in OFFSETS if j != i) for i in OFFSETS])
EARLIEST, LATEST = 75, 45  # in ln t: a Weibull shape of 0.5 and the variance of a loglogistic 3 leave e^-37 outside


def lagrange(fractions):
    """The weights of the nodes at OFFSETS, for each point between the nodes 0 and 1."""
    weights = np.clip(fractions, 1e-18, 1 - 2e-16)[:, None] - OFFSETS
    np.divide(BARYCENTRIC, weights, out=weights)
    weights /= (weights @ np.ones(POINTS))[:, None]
    return weights


_nodes, _weights = np.polynomial.legendre.leggauss(POINTS)
STEP_INTEGRAL = _weights / 2 @ lagrange((_nodes + 1) / 2)


class Axis:
    """Nodes about `step` apart from `low` to `high`, and ever wider apart outside, at the integers of `index`."""

    def __init__(self, low, high, step, growth, first, last):
        self.low, self.high, self.step, self.growth = low, high, step, growth
        wanted = np.arange(math.ceil(self.index(first)), math.floor(self.index(last)) + 1)
        below, above = np.full(len(wanted), float(first)), np.full(len(wanted), float(last))
        for _ in range(60):
            x = (below + above) / 2
            early = self.index(x) < wanted
            below, above = np.where(early, x, below), np.where(early, above, x)
        inside = special.expit(x - low) - special.expit(x - high)
        self.x, self.origin = x, wanted[0]
        self.weights = 1 / (inside / step + 1 / (growth * np.hypot(5, x - (low + high) / 2)))

    def index(self, x):
        inside = np.logaddexp(0, x - self.low) - np.logaddexp(0, x - self.high) - (self.high - self.low) / 2
        return inside / self.step + np.arcsinh((x - (self.low + self.high) / 2) / 5) / self.growth


class Grid:
    """For times with scales from e^low to e^high, and no feature in ln t narrower than `width`."""

    def __init__(self, low, high, width, fineness=1.0):
        width = min(width, 0.25) / fineness
        self.axis = Axis(low - 2, high + 3, width / 4, 0.04 / fineness, low - EARLIEST, high + LATEST)
        reach = high - low + 6
        self.split = Axis(-reach, reach, width, 0.07 / fineness, -EARLIEST - reach, EARLIEST + reach)
        self.x, self.t = self.axis.x, np.exp(self.axis.x)

    def interpolation(self, x):
        """The matrix from values at the nodes to values at x. It gives 0 where the stencil leaves the grid."""
        position = self.axis.index(x) - self.axis.origin
        node = np.floor(position).astype(np.int32)
        inside = (node + OFFSETS[0] >= 0) & (node + OFFSETS[-1] < len(self.x))
        columns = node[inside, None] + OFFSETS.astype(np.int32)
        rows = np.append(0, np.cumsum(inside) * POINTS).astype(np.int32)
        weights = lagrange((position - node)[inside])
        return sparse.csr_array((weights.ravel(), columns.ravel(), rows), shape=(len(x), len(self.x)))

    @cached_property
    def _parts(self):
        return self.interpolation((self.x[:, None] + special.log_expit(self.split.x)).ravel())

    def convolve(self, first, second):
        """With t split into ts and t(1 - s), the density of a sum is the integral of the product over logit s."""
        first, second = ((self._parts @ each).reshape(len(self.x), -1) for each in (first, second))
        return (first * second[:, ::-1]) @ self.split.weights

    def steps(self, values):
        """The integral over ln t from each node to the next."""
        padded = np.pad(values * self.axis.weights, POINTS // 2 - 1)
        return np.correlate(padded, STEP_INTEGRAL, "valid")

    def before(self, values):
        return np.append(0, np.cumsum(self.steps(values)))

    def after(self, values):
        return np.append(np.cumsum(self.steps(values)[::-1])[::-1], 0)

    def at(self, values, t):
        return (self.interpolation(np.log([t])) @ values)[0]


class Time:
    """A distribution whose mass may be under 1. `a + b` adds masses, and `a.then(b)` adds independent times."""

    def __init__(self, grid, density, moments=None, tails=None):
        self.grid, self.density = grid, density
        sums = [(density * grid.t**power) @ grid.axis.weights for power in range(3)]
        self.moments = np.array(sums) if moments is None else moments
        self.mass = self.moments[0]
        self.cdf, self.survival = tails or (grid.before(density), grid.after(density))
        # Moments pass through a convolution by algebra, so they check its density from outside.
        self.defect = max(abs(sums[power] / self.moments[power] - 1) for power in (0, 1)) if self.mass > 0 else 0.0

    def __add__(self, other):
        return Time(self.grid, self.density + other.density, self.moments + other.moments)

    def __radd__(self, zero):
        return self

    def __rmul__(self, chance):
        return Time(self.grid, chance * self.density, chance * self.moments)

    def then(self, other):
        (a0, a1, a2), (b0, b1, b2) = self.moments, other.moments
        moments = np.array([a0 * b0, a1 * b0 + a0 * b1, a2 * b0 + 2 * a1 * b1 + a0 * b2])
        return Time(self.grid, self.grid.convolve(self.density, other.density), moments)

    @property
    def mean(self):
        return self.moments[1] / self.mass

    @property
    def variance(self):
        return self.moments[2] / self.mass - self.mean**2


def ending_as(rank, time, others):
    """The part of `time` in which exactly rank - 1 of the others have ended before it."""
    ended = [1.0] + [0.0] * (rank - 1)
    for other in others:
        ended = [now * other.survival + fewer * other.cdf for now, fewer in zip(ended, [0.0, *ended], strict=False)]
    return Time(time.grid, time.density * ended[-1])


def order_statistic(rank, times):
    return sum(ending_as(rank, time, times[:at] + times[at + 1 :]) for at, time in enumerate(times))


class Named(NamedTuple):
    """A distribution as a deck names it."""

    name: str
    parameters: tuple

    def __str__(self):
        return f"{self.name}({', '.join(map(repr, self.parameters))})"

    def on(self, grid):
        with np.errstate(over="ignore"):
            density, *tails = self._functions(grid.x, grid.t)
        return Time(grid, density, tails=tails)

    def _functions(self, x, t):
        """t F'(t), F(t) and 1 - F(t), with x = ln t."""
        match self.name, *self.parameters:
            case "exp", rate:
                return Named("weibull", (rate, 1))._functions(x, t)
            case "weibull", factor, shape:
                z = math.log(factor) + shape * x
                return shape * np.exp(z - np.exp(z)), -np.expm1(-np.exp(z)), np.exp(-np.exp(z))
            case "lognormal", mu, sigma:
                z = (x - mu) / sigma
                return np.exp(-z * z / 2) / (sigma * math.sqrt(2 * math.pi)), special.ndtr(z), special.ndtr(-z)
            case "loglogistic", rate, shape:
                p, q = (special.expit(sign * shape * (x + math.log(rate))) for sign in (1, -1))
                return shape * p * q, p, q
            case "erlang", stages, rate:
                z = rate * t
                density = np.exp(stages * np.log(z) - z - math.lgamma(stages))
                return density, special.gammainc(stages, z), special.gammaincc(stages, z)
            case "hyperexp", a, p, b, q:
                first, second = (np.array(Named("exp", (rate,))._functions(x, t)) for rate in (a, b))
                return p * first + q * second
            case "hypoexp", a, b:
                slow, fast = sorted([a * t, b * t], key=lambda each: each[0])
                in_second = slow * np.exp(-slow) * special.exprel(slow - fast)
                series = sum(  # of F, where 1 - survival would cancel
                    (-1) ** n
                    * np.minimum(fast, 0.1) ** n
                    * sum((min(a, b) / max(a, b)) ** i for i in range(n + 1))
                    / math.factorial(n + 2)
                    for n in range(12)
                )
                cdf = np.where(fast < 0.1, slow * fast * series, -np.expm1(-slow) - in_second)
                return fast * in_second, cdf, np.exp(-slow) + in_second
        raise ValueError(self.name)

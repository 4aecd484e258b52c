"""Distributions made from others: sums of times, and the winner of a race."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Masses, Span, joint_span
from pysharpe.distributions.basic import ZERO, Exponential
from pysharpe.distributions.phase import phase_type
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.solvers.convolution import Table, over_split
from pysharpe.solvers.formulas.evaluation import DENSITY, FAILED, SURVIVING, Evaluation
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial
from pysharpe.solvers.quadrature import bump_rule, time_rule
from pysharpe.values import Floats, NeedsScalar, Tails, Value

_TIMES_AT_ONCE = 18


def tabulated(distribution: Distribution) -> Table:
    """F, 1 - F and the density, cheap to evaluate at many times."""
    if not (distribution.monotone and distribution.coherent):
        raise Fault("an F(t) that may fall cannot be convolved without a formula")

    def functions(times: Floats) -> Floats:
        return np.array(np.broadcast_arrays(*distribution.tails(times), distribution.density(times), times)[:-1])

    return Table(functions, min(distribution.span()[0], 1e250) if distribution.span() != NO_SPAN else 1.0)


class Composite(Distribution):
    """Evaluated by its formula where that is small, and else by quadrature."""

    max_terms = 250

    def _take(self, *parts: Distribution) -> None:
        if not all(part.fixed for part in parts):
            raise NeedsScalar
        self.parts = parts
        self.constant = all(part.constant for part in parts)
        self.monotone = all(part.monotone for part in parts)
        self._span = joint_span(parts)
        self.sharpness = max(part.sharpness for part in parts)

    def span(self) -> Span:
        return self._span

    def limit(self) -> Tails:
        return Tails(self.masses().finite, self.masses().infinite)

    @abstractmethod
    def by_quadrature(self, times: Floats) -> Floats:
        """Rows of F, 1 - F and the density, at a few times above 0."""

    @lazy
    def _evaluation(self) -> Evaluation | None:
        try:
            return Evaluation(lambda algebra: algebra.of(self), self.max_terms)
        except NoFormula:
            return None

    def _values(self, t: Value, rows: list[int]) -> list[Value]:
        times = np.asarray(t, float).ravel()
        if self._evaluation:
            values = np.array([self._evaluation.at(times, row) for row in rows])
        else:
            values = self._integrated_values(times)[rows]
        return list((np.maximum(values, 0) if self.monotone and self.coherent else values).reshape(-1, *np.shape(t)))

    def _integrated_values(self, times: Floats) -> Floats:
        """Many times are served by a table. At 0 the density is taken just after it."""
        values = np.empty((3, len(times)))
        zero = times == 0
        later = np.where(zero, 1e-200 * self._span[0], times)
        if len(times) > 3 and self.monotone and not zero.any():
            return self._table(times)
        for at in range(0, len(times), _TIMES_AT_ONCE):
            values[:, at : at + _TIMES_AT_ONCE] = self.by_quadrature(later[at : at + _TIMES_AT_ONCE])
        if zero.any():
            values[:2, zero] = [[self.masses().zero], [1 - self.masses().zero]]
            values[2, zero & (values[2] * self._span[0] < 1e-30)] = 0.0
        return values

    @lazy
    def _table(self) -> Table:
        return Table(self.by_quadrature, self._span[0])

    def tails(self, t: Value) -> Tails:
        return Tails(*self._values(t, [FAILED, SURVIVING]))

    def density(self, t: Value) -> Value:
        return self._values(t, [DENSITY])[0]


class Sum(Composite):
    """One time after another."""

    def __init__(self, first: Distribution, second: Distribution) -> None:
        self._take(first, second)
        self._parts = first, second
        self._span = self._span[0], first.span()[1] + second.span()[1]
        a, b = first.masses(), second.masses()
        continuous = a.continuous * b.finite + a.zero * b.continuous
        self._masses = Masses(a.zero * b.zero, continuous, a.infinite + a.finite * b.infinite)

    def masses(self) -> Masses:
        return self._masses

    @lazy
    def _mean(self) -> Value:
        return self._parts[0].mean() + self._parts[1].mean()

    @lazy
    def _variance(self) -> Value:
        return self._parts[0].variance() + self._parts[1].variance()

    def mean(self) -> Value:
        return self._mean

    def variance(self) -> Value:
        return self._variance

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._parts[0]).followed_by(algebra.of(self._parts[1]))

    @lazy
    def _tables(self) -> tuple[Table, Table]:
        return tabulated(self._parts[0]), tabulated(self._parts[1])

    def split(self, times: Floats) -> Floats:
        """The second's F, 1 - F and density at t less the first time, where the first is over by t."""
        first, second = self._tables
        direct = self._parts[0].masses().zero * second(times)
        over = first(times)[FAILED]

        def complete(sums: Floats) -> bool:
            total = sums + direct
            return bool((np.abs(total[FAILED] + total[SURVIVING] - over) <= 1e-8 * over + 1e-250).all())

        return direct + over_split(lambda u, rest: first(u)[DENSITY] * second(rest), times, self._span[0], complete)

    def by_quadrature(self, times: Floats) -> Floats:
        values, first = self.split(times), self._tables[0](times)
        values[SURVIVING] += first[SURVIVING]
        values[DENSITY] += first[DENSITY] * self._parts[1].masses().zero
        return values


def in_series(parts: Sequence[Distribution]) -> Distribution:
    """Halves are summed first, which keeps nested integrals shallow."""
    stages = [part for part in parts if isinstance(part, Exponential) and part.fixed and part.rate]
    if len(stages) > 2:  # these are one chain, which is cheaper than any convolution
        chain = phase_type([(at, at + 1, float(stage.rate)) for at, stage in enumerate(stages)])
        parts = [chain, *(part for part in parts if part not in stages)]
    parts = [part for part in parts if part is not ZERO]
    if len(parts) < 2:
        return parts[0] if parts else ZERO
    return Sum(in_series(parts[: len(parts) // 2]), in_series(parts[len(parts) // 2 :]))


class Between(Composite):
    """The probability that a first time is over and the one after it is not."""

    def __init__(self, first: Distribution, second: Distribution) -> None:
        self._take(first, second)
        self._first, self._second, self._both = first, second, Sum(first, second)
        self.monotone = False

    def masses(self) -> Masses:
        a, b = self._first.masses(), self._second.masses()
        start, end = a.zero * (1 - b.zero), a.finite * b.infinite
        return Masses(start, end - start, 1 - end)

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._first) - algebra.of(self._both)

    def by_quadrature(self, times: Floats) -> Floats:
        over, inside, leaving = self._both.split(times)
        entering = self._first.density(times) * (1 - self._second.masses().zero)
        return np.array([inside, over + self._first.tails(times).q, entering - leaving])


class Winner(Composite):
    """A time, given that it is finite and comes before a rival's. `chance` is the probability of that."""

    def __init__(self, own: Distribution, rival: Distribution) -> None:
        self._take(own, rival)
        self._own, self._rival = own, rival
        if own.masses().zero > 0 and rival.masses().zero > 0:
            raise Fault("two edges that leave one state may both take no time, so neither wins")
        self._at_once, later = float(own.masses().zero), float(own.masses().continuous)
        if later and rival.constant:
            later *= float(rival.limit().q)
        elif later:

            def integrand(times: Floats) -> Floats:
                return np.array([own.density(times) * each for each in (rival.tails(times).q, np.ones(len(times)))])

            sums = time_rule(
                integrand, self._span, self.sharpness, lambda sums: abs(sums[1] - later) <= 1e-7 * abs(later)
            )[1]
            later = float(sums[0].sum())
        self.chance = self._at_once + later
        self._later = later

    def masses(self) -> Masses:
        return Masses(self._at_once / self.chance, self._later / self.chance, 0.0)

    def density(self, t: Value) -> Value:
        return self._own.density(t) * self._rival.tails(t).q / self.chance

    def derive(self, algebra: Algebra) -> Exponomial:
        own = algebra.of(self._own)
        joint = algebra.constant(own.at_zero()) + (own.derivative() * algebra.of(self._rival).complement()).integral()
        return joint.scaled(1 / joint.at_infinity())

    def by_quadrature(self, times: Floats) -> Floats:
        before = over_split(lambda u, _: self._flat_density(u)[None], times, self._span[0])[0]
        low, high = math.log(min(times.min(), self._span[0])) - 35, math.log(self._span[1]) + 5
        after = bump_rule(
            lambda y: self._flat_density(times[:, None] + np.exp(y)) * np.exp(y),
            low,
            max(high, low + 40),
            self.sharpness,
        )
        return np.array([self.masses().zero + before, after[1].sum(axis=1), self.density(times)])

    def _flat_density(self, times: Floats) -> Floats:
        return (self.density(times.ravel()) + 0 * times.ravel()).reshape(times.shape)


class Stretched(Distribution):
    """A time multiplied by a positive factor."""

    def __init__(self, inner: Distribution, factor: float) -> None:
        self._inner, self._factor = inner, factor
        self.constant, self.monotone, self.sharpness = inner.constant, inner.monotone, inner.sharpness

    def tails(self, t: Value) -> Tails:
        return self._inner.tails(t / self._factor)

    def density(self, t: Value) -> Value:
        return self._inner.density(t / self._factor) / self._factor

    def limit(self) -> Tails:
        return self._inner.limit()

    def span(self) -> Span:
        return self._inner.span()[0] * self._factor, self._inner.span()[1] * self._factor

    def mean(self) -> Value:
        return self._inner.mean() * self._factor

    def variance(self) -> Value:
        return self._inner.variance() * self._factor * self._factor

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._inner).stretched(algebra.given(self._factor))

"""Distributions made from others: sums of times, and the winner of a race."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.base import Distribution, Masses, Span, joint_span
from pysharpe.distributions.basic import ZERO, Erlang, Exponential, LogLogistic, LogNormal, Weibull
from pysharpe.distributions.convolution import convolve, curves_of_sum
from pysharpe.distributions.integrals import Expectation
from pysharpe.distributions.landmarks import Atoms, Landmarks, aligned, convolved, gathered, merged, rounded, sums
from pysharpe.distributions.phase import phase_type
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.values import Floats, NeedsScalar, Tails, Value

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.evaluation import Evaluation
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

FAILED, SURVIVING, DENSITY = range(3)  # the rows of `curves`
_FEW_TIMES = 3  # that are worked out singly; a table costs as much as some hundreds
_MARGIN = 1 + 1e-14  # takes in a break that rounding puts just after a time
_EARLY = np.array([1e-160, 1e-200])  # times the shortest scale: by then a density is a power of t


def _net(rows: Floats) -> Floats:
    """Three rows, from three or from four, of which the last is to be taken from the density."""
    return rows if len(rows) == 3 else np.array([rows[FAILED], rows[SURVIVING], rows[DENSITY] - rows[-1]])


class Composite(Distribution):
    """Evaluated by quadrature, or by its formula if it rests on a `gen` or the F of some part may fall."""

    max_terms = 250  # a longer formula takes seconds to evaluate where it cancels
    approximate = True
    convolvable = True
    _asked = 0  # times so far

    def built_from(self, parts: Sequence[Distribution]) -> None:
        super().built_from(parts)
        if not self.fixed:
            raise NeedsScalar
        self._span = joint_span(parts)
        if not (self.monotone and self.coherent):
            self.convolvable = False

    def span(self) -> Span:
        return self._span

    def start(self) -> Tails:
        masses = self.masses()
        return Tails(masses.zero, masses.continuous + masses.infinite)

    def limit(self) -> Tails:
        return Tails(self.masses().finite, self.masses().infinite)

    @abstractmethod
    def by_quadrature(self, times: Floats) -> Floats:
        """Rows of F, 1 - F and the density, at times above 0. A fourth row is to be taken from the density."""

    def first_density(self) -> float:
        """The density's limit at 0."""
        raise Fault("the density at t = 0 is not computed", hint="ask at a time above 0")

    @property
    def _by_formula(self) -> bool:
        return (self.typed_formula or not self.convolvable) and self._evaluation is not None

    def tabulated(self, times: Floats) -> Floats:
        return super().curves(times) if self._by_formula else self.by_quadrature(times)

    def curves(self, times: Floats) -> Floats:
        return _net(self.flows(times))

    def flows(self, times: Floats) -> Floats:
        tabled = self.convolvable and not self._by_formula and len(times) and times.all()
        return self.table(times) if tabled else super().curves(times)

    @lazy
    def _evaluation(self) -> Evaluation | None:
        from pysharpe.solvers.formulas.evaluation import Evaluation

        try:
            return Evaluation(lambda algebra: algebra.of(self), self.max_terms)
        except NoFormula:
            return None

    def _values(self, t: Value, rows: list[int]) -> list[Value]:
        times = np.asarray(t, float).ravel()
        if self._by_formula and self._evaluation:
            values = np.array([self._evaluation.at(times, row) for row in rows])
        else:
            values, zero = np.empty((len(rows), len(times))), times == 0
            if not zero.all():
                values[:, ~zero] = self._after_start(times[~zero])[rows]
            if zero.any():
                values[:, zero] = [[self.first_density() if row == DENSITY else self.start()[row]] for row in rows]
        return list(values.reshape(-1, *np.shape(t)))

    def _after_start(self, times: Floats) -> Floats:
        self._asked += len(times)
        found = self.table(times) if self.convolvable and self._asked > _FEW_TIMES else self.by_quadrature(times)
        return _net(found)

    def tails(self, t: Value) -> Tails:
        return Tails(*self._values(t, [FAILED, SURVIVING]))

    def density(self, t: Value) -> Value:
        return self._values(t, [DENSITY])[0]


class Sum(Composite):
    """One time after another."""

    def __init__(self, first: Distribution, second: Distribution) -> None:
        self.built_from((first, second))
        self._first, self._second = first, second
        self._span = self._span[0], first.span()[1] + second.span()[1]
        self.sharpness = float(np.hypot(first.sharpness, second.sharpness))
        a, b = first.masses(), second.masses()
        continuous = a.continuous * b.finite + a.zero * b.continuous
        self._masses = Masses(a.zero * b.zero, continuous, a.infinite + a.finite * b.infinite)

    def masses(self) -> Masses:
        return self._masses

    def horizon(self) -> float:
        return self._sum_of_horizons

    @lazy
    def _sum_of_horizons(self) -> float:
        return self._first.horizon() + self._second.horizon()

    def find_landmarks(self, until: float) -> Landmarks:
        return convolved(self._first.landmarks(until), self._second.landmarks(until), until)

    def find_atoms(self, until: float) -> Atoms:
        a, b = (part.atoms(until) for part in self.parts)
        masses = np.outer(np.append(self._first.start().p, a.masses), np.append(self._second.start().p, b.masses))
        return gathered(sums(np.append(0.0, a.times), np.append(0.0, b.times)).ravel(), masses.ravel())

    @lazy
    def _mean(self) -> Value:
        return self._first.mean() + self._second.mean()

    @lazy
    def _variance(self) -> Value:
        return self._first.variance() + self._second.variance()

    def mean(self) -> Value:
        return self._mean

    def variance(self) -> Value:
        return self._variance

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._first).followed_by(algebra.of(self._second))

    def first_density(self) -> float:
        """Only two infinite densities leave anything of their convolution at 0."""
        densities = [float(part.density(0.0)) for part in self.parts]
        if np.isfinite(densities).any() or self._first.start().p or self._second.start().p:
            masses = [float(part.start().p) for part in (self._second, self._first)]
            return sum(mass * density for mass, density in zip(masses, densities, strict=True) if mass)
        early, earlier = self.by_quadrature(_EARLY * self._span[0])[DENSITY]
        if abs(earlier - early) <= 1e-9 * early:
            return float(earlier)
        return np.inf if earlier > 2 * early else 0.0 if earlier < early / 2 else super().first_density()

    def by_quadrature(self, times: Floats) -> Floats:
        first, second = self.parts[::-1] if self._second.discrete else self.parts  # jumps need no quadrature
        return curves_of_sum(first, second, times)


def in_series(parts: Sequence[Distribution]) -> Distribution:
    """Halves are summed first, which keeps nested integrals shallow."""
    parts = [part for part in parts if part is not ZERO]
    smooth = all(isinstance(part, Erlang | Exponential | LogLogistic | LogNormal | Weibull) for part in parts)
    stages = [part for part in parts if isinstance(part, Exponential) and part.fixed and part.rate]
    if len(stages) > 2:  # these are one chain, which is cheaper than any convolution
        chain = phase_type([(at, at + 1, float(stage.rate)) for at, stage in enumerate(stages)])
        parts = [chain, *(part for part in parts if part not in stages)]
    if smooth:  # equal parts go together; beside a jump, the order may decide whether an integral converges
        alike: dict[Hashable, list[Distribution]] = {}
        for part in parts:
            alike.setdefault(_identity(part), []).append(part)
        parts = [_by_halves(same, {}) for same in alike.values()]
    return _by_halves(parts, {}) if parts else ZERO


def _identity(part: Distribution) -> Hashable:
    """Equal only for parts that have the same distribution."""
    if part.fixed and isinstance(part, Erlang | LogLogistic | Weibull):
        return type(part), float(part.rate), float(part.shape)
    if part.fixed and isinstance(part, LogNormal):
        return type(part), float(part.mu), float(part.sigma)
    return id(part)


def _by_halves(parts: Sequence[Distribution], known: dict[Hashable, Distribution]) -> Distribution:
    """Equal runs of parts are one distribution, with one table, so n equal parts need at most 2 log2(n) sums."""
    if (key := tuple(map(_identity, parts))) not in known:
        half = len(parts) // 2
        known[key] = Sum(_by_halves(parts[:half], known), _by_halves(parts[half:], known)) if half else parts[0]
    return known[key]


class Between(Composite):
    """The probability that a first time is over and the one after it is not."""

    def __init__(self, first: Distribution, second: Distribution) -> None:
        self._first, self._second, self._both = first, second, Sum(first, second)
        self.built_from((first, self._both))
        self.monotone = False

    def start(self) -> Tails:
        a, b = self._first.start(), self._second.start()
        return Tails(a.p * b.q, a.q + a.p * b.p)

    def limit(self) -> Tails:
        a, b = self._first.limit(), self._second.limit()
        return Tails(a.p * b.q, a.q + a.p * b.p)

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._first) - algebra.of(self._both)

    def first_density(self) -> float:
        return float(self._first.density(0.0) - self._both.density(0.0))

    def by_quadrature(self, times: Floats) -> Floats:
        over, inside, leaving = convolve(self._first, self._second, times)
        _, before, entering = self._first.interpolated(times)
        return np.array([inside, over + before, entering, leaving])


class Winner(Composite):
    """A time, given that it is finite and comes before a rival's. `chance` is the probability of that."""

    def __init__(self, own: Distribution, rival: Distribution) -> None:
        self.built_from((own, rival))
        self._own, self._rival = own, rival
        if own.masses().zero > 0 and rival.masses().zero > 0:
            raise Fault("two edges that leave one state may both take no time, so neither wins")
        self._at_once, self._later = float(own.masses().zero), float(own.masses().continuous)
        if self._later:
            self._later = self._later * float(rival.limit().q) if rival.constant else self._race(np.ones_like).total()
        self.chance = self._at_once + self._later
        self.constant, self.discrete = not self._later, own.discrete
        self.magnification /= max(self.chance, 1e-300)

    def _race(self, function: Callable[[Floats], Floats]) -> Expectation:
        return Expectation(self._own, function, self._rival)

    def masses(self) -> Masses:
        return Masses(self._at_once / self.chance, self._later / self.chance, 0.0)

    def density(self, t: Value) -> Value:
        return self._own.density(t) * self._rival.tails(t).q / self.chance

    def expectation(self, function: Callable[[Floats], Floats]) -> float:
        return self._race(function).total() / self.chance

    def find_landmarks(self, until: float) -> Landmarks:
        own = self._own.landmarks(until)
        return merged([own, self._rival.landmarks(until)])._replace(broad=own.broad)

    def find_atoms(self, until: float) -> Atoms:
        times, masses = self._own.atoms(until)
        return gathered(times, masses * self._rival.tails(times).q / self.chance) if len(times) else Atoms()

    def derive(self, algebra: Algebra) -> Exponomial:
        own = algebra.of(self._own)
        joint = algebra.constant(own.at_zero()) + (own.derivative() * algebra.of(self._rival).complement()).integral()
        return joint.scaled(1 / joint.at_infinity())

    def by_quadrature(self, times: Floats) -> Floats:
        distinct, which = np.unique(times, return_inverse=True)
        chances = self._race(np.ones_like).in_stretches(distinct) if self._later else np.zeros(len(distinct) + 1)
        before, after = self._at_once + np.cumsum(chances[:-1]), np.cumsum(chances[:0:-1])[::-1]
        return np.array([before[which] / self.chance, after[which] / self.chance, self.density(times) + 0 * times])


class Stretched(Distribution):
    """A time multiplied by a positive factor."""

    def __init__(self, inner: Distribution, factor: float) -> None:
        self.built_from((inner,))
        self._inner, self._factor, self.closed_form = inner, factor, inner.closed_form

    def _inner_time(self, t: Value) -> Value:
        breaks = self._inner.landmarks(float(np.max(t, initial=0.0)) / self._factor * _MARGIN).breaks
        return aligned(np.divide(t, self._factor), np.asarray(t), breaks, self._stretched(breaks))[()]

    def _stretched(self, times: Floats) -> Floats:
        return rounded(times * self._factor)

    def tails(self, t: Value) -> Tails:
        return self._inner.tails(self._inner_time(t))

    def density(self, t: Value) -> Value:
        return self._inner.density(self._inner_time(t)) / self._factor

    def limit(self) -> Tails:
        return self._inner.limit()

    def span(self) -> Span:
        return self._inner.span()[0] * self._factor, self._inner.span()[1] * self._factor

    def horizon(self) -> float:
        return self._inner.horizon() * self._factor

    def find_landmarks(self, until: float) -> Landmarks:
        breaks, centres, widths, broad = self._inner.landmarks(until / self._factor * _MARGIN)
        return Landmarks(self._stretched(breaks), centres * self._factor, widths * self._factor, broad)

    def find_atoms(self, until: float) -> Atoms:
        times, masses = self._inner.atoms(until / self._factor * _MARGIN)
        return Atoms(self._stretched(times), masses)

    def mean(self) -> Value:
        return self._inner.mean() * self._factor

    def variance(self) -> Value:
        return self._inner.variance() * self._factor * self._factor

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._inner).stretched(algebra.given(self._factor))

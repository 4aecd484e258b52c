"""Distributions with closed forms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Masses, Span, all_scalars, joint_span
from pysharpe.distributions.landmarks import NARROW, NO_LANDMARKS, Atoms, Landmarks, gathered, peak
from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.poisson import poisson_chance, poisson_tails
from pysharpe.values import Floats, Tails, Value, anywhere, scalar

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial


class Constant(Distribution):
    """Mass at 0 and at infinity only."""

    constant = discrete = True

    def __init__(self, chance: Tails) -> None:
        self._chance = chance
        self.fixed = all_scalars(*chance)

    def tails(self, t: Value) -> Tails:
        return self._chance

    def density(self, t: Value) -> Value:
        return 0.0

    def limit(self) -> Tails:
        return self._chance

    def span(self) -> Span:
        return NO_SPAN

    def derive(self, algebra: Algebra) -> Exponomial:
        p, q = map(scalar, self._chance)
        return algebra.constant(algebra.given(p) if p <= q else 1 - algebra.given(q))


ZERO = Constant(Tails(1.0, 0.0))
INFINITE = Constant(Tails(0.0, 1.0))


def _sharpness(width: float) -> float:
    """A narrow peak is a landmark instead."""
    return 1 / width if NARROW <= width < 1 else 1.0


class _Scaled(Distribution):
    """A family with a rate and a shape. At rate 0 it never fails."""

    closed_form = True

    def __init__(self, rate: Value, shape: Value = 1.0) -> None:
        self.rate, self.shape = rate, shape
        self.fixed = all_scalars(rate, shape)
        self.constant = self.fixed and rate == 0
        self.sharpness = _sharpness(self._width()) if self.fixed else 1.0

    def limit(self) -> Tails:
        return Tails((self.rate > 0) * 1.0, (self.rate == 0) * 1.0)

    def span(self) -> Span:
        return (self._unit(), self._unit()) if self.rate else NO_SPAN

    def find_landmarks(self, until: float) -> Landmarks:
        return peak(self._unit(), self._unit() * self._width()) if self.rate else NO_LANDMARKS

    def _width(self) -> float:
        """Of the density's peak, in log time."""
        return 1 / scalar(self.shape)

    def _unit(self) -> float:
        return 1 / scalar(self.rate)

    def _positive_rate(self) -> Value:
        if anywhere(self.rate == 0):
            self._finite_masses()
        return self.rate


class Exponential(_Scaled):
    def tails(self, t: Value) -> Tails:
        exponent = -self.rate * t
        return Tails(-np.expm1(exponent), np.exp(exponent))

    def density(self, t: Value) -> Value:
        return self.rate * np.exp(-self.rate * t)

    def mean(self) -> Value:
        return 1 / self._positive_rate()

    def variance(self) -> Value:
        return self.mean() * self.mean()

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.constant(1) - algebra.term(1, 0, -algebra.given(scalar(self.rate)))


class Erlang(_Scaled):
    """`shape` stages in series: they are over when a Poisson count has reached their number."""

    def __init__(self, rate: Value, stages: int) -> None:
        super().__init__(rate, float(stages))
        self._stages, self.closed_form = stages, stages < 3  # a table is quicker than SciPy

    def _width(self) -> float:
        return scalar(self.shape) ** -0.5

    def tails(self, t: Value) -> Tails:
        return poisson_tails(self._stages, self.rate * t)

    def density(self, t: Value) -> Value:
        return self.rate * poisson_chance(self._stages - 1, self.rate * t)

    def _unit(self) -> float:
        return scalar(self.shape / self.rate)

    def mean(self) -> Value:
        return self.shape / self._positive_rate()

    def variance(self) -> Value:
        return self.mean() / self.rate

    def derive(self, algebra: Algebra) -> Exponomial:
        rate, stages = algebra.given(scalar(self.rate)), self._stages
        algebra.check_terms(stages)
        terms = [algebra.term(rate**k / math.factorial(k), k, -rate) for k in range(stages)] if rate else []
        return algebra.constant(int(rate > 0)) - algebra.total(terms)


class Weibull(_Scaled):
    """1 - e^(-rate t^shape)."""

    def _scaled_power(self, t: Value, power: Value) -> Value:
        """rate t^power, by logarithms where the power alone is beyond the range of a double."""
        bare = np.power(t, power)
        if not anywhere(beyond := (bare > 1e300) | (bare < 1e-300)):
            return self.rate * bare
        by_logs = np.where(self.rate > 0, np.exp(np.log(self.rate) + power * np.log(t)), 0.0)
        return np.where(beyond, by_logs, self.rate * bare)[()]

    def tails(self, t: Value) -> Tails:
        hazard = self._scaled_power(t, self.shape)
        return Tails(-np.expm1(-hazard), np.exp(-hazard))

    def density(self, t: Value) -> Value:
        survival = np.exp(-self._scaled_power(t, self.shape))
        return np.where(survival > 0, self.shape * self._scaled_power(t, self.shape - 1) * survival, 0.0)[()]

    def span(self) -> Span:
        """A low shape has its moments far beyond its scale."""
        low, high = super().span()
        return low, high and min(high * float(np.power(1 + 2 / self.shape, 1 / self.shape)), 1e280)

    def _unit(self) -> float:
        return float(np.clip(np.power(self.rate, -1 / self.shape), 1e-280, 1e280))

    def mean(self) -> Value:
        from scipy.special import gamma

        return np.power(self._positive_rate(), -1 / self.shape) * gamma(1 + 1 / self.shape)

    def derive(self, algebra: Algebra) -> Exponomial:
        return Exponential(self.rate).derive(algebra) if self.constant or self.shape == 1 else super().derive(algebra)


class LogLogistic(_Scaled):
    """(rate t)^shape / (1 + (rate t)^shape)."""

    def tails(self, t: Value) -> Tails:
        odds = np.power(self.rate * t, self.shape)
        return Tails(1 / (1 + 1 / odds), 1 / (1 + odds))

    def density(self, t: Value) -> Value:
        p, q = self.tails(t)
        early = self.shape * self.rate * np.power(self.rate * t, self.shape - 1) * q * q
        return np.where(self.rate == 0, 0.0, np.where(p <= q, early, self.shape * p * q / t))[()]

    def _moment(self, order: int, name: str) -> Value:
        if anywhere(self.shape <= order):
            raise Fault(f"the {name} of a log-logistic distribution is infinite unless its shape is above {order}")
        return 1 / np.sinc(order / self.shape) / np.power(self._positive_rate(), order)

    def mean(self) -> Value:
        return self._moment(1, "mean")

    def variance(self) -> Value:
        return super().variance() if scalar(self.shape) > 10 else self._moment(2, "variance") - self.mean() ** 2


class LogNormal(Distribution):
    closed_form = True

    def __init__(self, mu: Value, sigma: Value) -> None:
        self.mu, self.sigma = mu, sigma
        self.fixed = all_scalars(mu, sigma)
        self.sharpness = _sharpness(scalar(sigma)) if self.fixed else 1.0

    def tails(self, t: Value) -> Tails:
        from scipy.special import ndtr

        z = (np.log(t) - self.mu) / self.sigma
        return Tails(ndtr(z), ndtr(-z))

    def density(self, t: Value) -> Value:
        z = (np.log(t) - self.mu) / self.sigma
        return np.where(t > 0, np.exp(-z * z / 2 - np.log(t)) / (self.sigma * math.sqrt(2 * math.pi)), 0.0)[()]

    def limit(self) -> Tails:
        return Tails(1.0, 0.0)

    def span(self) -> Span:
        """From the median to where the variance has its weight."""
        median = float(np.clip(np.exp(self.mu), 1e-280, 1e280))
        return median, min(median * float(np.exp(2 * self.sigma * self.sigma)), 1e280)

    def find_landmarks(self, until: float) -> Landmarks:
        return peak(self.span()[0], self.span()[0] * scalar(self.sigma))

    def mean(self) -> Value:
        return np.exp(self.mu + self.sigma * self.sigma / 2)

    def variance(self) -> Value:
        return np.expm1(self.sigma * self.sigma) * self.mean() ** 2


class Deterministic(Distribution):
    """Exactly a delay, which is above 0."""

    closed_form = discrete = True

    def __init__(self, delay: float) -> None:
        self.delay = delay

    def tails(self, t: Value) -> Tails:
        return Tails((t >= self.delay) * 1.0, (t < self.delay) * 1.0)

    def density(self, t: Value) -> Value:
        return 0.0

    def limit(self) -> Tails:
        return Tails(1.0, 0.0)

    def span(self) -> Span:
        return self.delay, self.delay

    def find_landmarks(self, until: float) -> Landmarks:
        return Landmarks(np.array([self.delay]), broad=False)

    def find_atoms(self, until: float) -> Atoms:
        return Atoms(np.array([self.delay]), np.ones(1))

    def mean(self) -> Value:
        return self.delay

    def variance(self) -> Value:
        return 0.0


class Mixture(Distribution):
    """One of several distributions, by weights that sum to 1."""

    def __init__(self, parts: Sequence[tuple[Value, Distribution]]) -> None:
        self._parts = parts = [(weight, part) for weight, part in parts if anywhere(weight != 0)]
        self.built_from([part for _, part in parts])
        self.fixed &= all_scalars(*[weight for weight, _ in parts])
        self.closed_form = len(parts) < 4 and all(part.constant or part.closed_form for _, part in parts)
        self._span = joint_span(self.parts) if self.fixed else NO_SPAN
        if self.fixed:
            self.magnification = max([1.0, *[float(weight) * part.magnification for weight, part in parts]])

    def _mixed(self, values: Sequence[Sequence[Value]]) -> list[Value]:
        weights = [weight for weight, _ in self._parts]
        return [sum(w * v for w, v in zip(weights, column, strict=True)) for column in zip(*values, strict=True)]

    def tails(self, t: Value) -> Tails:
        return Tails(*self._mixed([part.tails(t) for _, part in self._parts]))

    def density(self, t: Value) -> Value:
        return self._mixed([[part.density(t)] for _, part in self._parts])[0]

    def curves(self, times: Floats) -> Floats:
        return np.sum([weight * part.curves(times) for weight, part in self._parts], axis=0)

    def find_atoms(self, until: float) -> Atoms:
        found = [(weight, part.atoms(until)) for weight, part in self._parts]
        return gathered(*map(np.concatenate, zip(*[(a.times, w * a.masses) for w, a in found], strict=True)))

    def limit(self) -> Tails:
        return Tails(self.masses().finite, self.masses().infinite)

    def masses(self) -> Masses:
        return self._masses

    @lazy
    def _masses(self) -> Masses:
        return Masses(*self._mixed([part.masses() for _, part in self._parts]))

    def span(self) -> Span:
        return self._span

    def _given_finite(self) -> list[tuple[Value, Distribution]]:
        total = self._finite_masses().finite
        return [(w * part.masses().finite / total, part) for w, part in self._parts if part.masses().finite > 0]

    def mean(self) -> Value:
        return self._mean

    def variance(self) -> Value:
        return self._variance

    @lazy
    def _mean(self) -> Value:
        return sum([weight * part.mean() for weight, part in self._given_finite()])

    @lazy
    def _variance(self) -> Value:
        return sum([w * (part.variance() + np.square(part.mean() - self._mean)) for w, part in self._given_finite()])

    def derive(self, algebra: Algebra) -> Exponomial:
        weights = algebra.shares([scalar(weight) for weight, _ in self._parts])
        return algebra.total([algebra.of(part).scaled(w) for w, (_, part) in zip(weights, self._parts, strict=True)])

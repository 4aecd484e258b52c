"""What every distribution answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pysharpe.distributions.landmarks import NO_ATOMS, NO_LANDMARKS, Atoms, Landmarks, merged
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.solvers.quadrature import time_rule
from pysharpe.values import Floats, NeedsScalar, Tails, Value, difference

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

Span: TypeAlias = tuple[float, float]
NO_SPAN: Span = (math.inf, 0.0)
_ROUNDING = 1e-13  # of a tail: a smaller step between two neighbouring doubles is no jump


class Masses(NamedTuple):
    zero: Value
    continuous: Value
    infinite: Value

    @property
    def finite(self) -> Value:
        return self.zero + self.continuous


class Distribution(ABC):
    """F(t), which may have mass at 0 and at infinity. Its parameters may be arrays, unless it is `fixed`."""

    footprint = 30  # roughly how many numbers it keeps alive
    sharpness = 1.0  # about the inverse width, in log time, of the density's narrowest peak
    fixed = True
    constant = False  # whether F is the same at every t
    monotone = True  # false where F is only a probability at time t, as that of being in a state
    coherent = True  # false where a tree's negation may make F fall
    parts: Sequence[Distribution] = ()  # what it is built from, whose landmarks it passes up
    _known_landmarks = (0.0, NO_LANDMARKS)
    _known_atoms = (0.0, NO_ATOMS)

    @abstractmethod
    def tails(self, t: Value) -> Tails:
        """F(t) and 1 - F(t), neither of them computed from the other where that would lose digits."""

    @abstractmethod
    def density(self, t: Value) -> Value:
        """F'(t)."""

    @abstractmethod
    def limit(self) -> Tails:
        """The tails as t grows without bound."""

    @abstractmethod
    def span(self) -> Span:
        """Roughly the shortest and longest times on which F changes, however rarely."""

    def horizon(self) -> float:
        """A time by which every stretch that holds mass has begun. Integrals to infinity go at least so far."""
        return self._horizon

    @lazy
    def _horizon(self) -> float:
        return max([self.span()[1], *[part.horizon() for part in self.parts]])

    def landmarks(self, until: float) -> Landmarks:
        """The breaks and narrow peaks up to a time. There may be no last one, as under periodic tests."""
        if until > self._known_landmarks[0]:
            self._known_landmarks = until, self.find_landmarks(until)
        known = self._known_landmarks[1]
        return known if known is NO_LANDMARKS else known.until(until)

    def find_landmarks(self, until: float) -> Landmarks:
        return merged([part.landmarks(until) for part in self.parts])

    def atoms(self, until: float) -> Atoms:
        """The jumps of F after 0 and up to a time. Each is at a break."""
        if until > self._known_atoms[0]:
            self._known_atoms = until, self.find_atoms(until)
        return self._known_atoms[1].until(until)

    def find_atoms(self, until: float) -> Atoms:
        times = np.unique(np.concatenate([NO_ATOMS.times, *[part.atoms(until).times for part in self.parts]]))
        if not len(times):
            return NO_ATOMS
        after = self.tails(times)
        masses = difference(after, self.tails(np.nextafter(times, 0))) + 0 * times
        real = np.abs(masses) > _ROUNDING * np.minimum(*after)
        return Atoms(times[real], masses[real])

    def derive(self, algebra: Algebra) -> Exponomial:
        """F as a sum of a t^k e^(b t). Callers go through `algebra.of`, which remembers it."""
        raise NoFormula(f"a {type(self).__name__.lower()} distribution has no formula of the kind a t^k e^(b t)")

    def masses(self) -> Masses:
        start, end = self.tails(0.0), self.limit()
        return Masses(start.p, difference(end, start), end.q)

    def mean(self) -> Value:
        """Given a finite time, as is the variance."""
        return self._moments(1)[0]

    def variance(self) -> Value:
        return self._moments(2)[1]

    def _moments(self, order: int) -> tuple[float, float]:
        """A density that changes sign is a difference, which a formula integrates better."""
        if not (self.monotone and self.coherent):
            try:
                return self._formula_moments
            except NoFormula:
                if not self.monotone:
                    raise
        return self._integrated(order)

    def _finite_masses(self) -> Masses:
        if not self.fixed:
            raise NeedsScalar
        masses = self.masses()
        if masses.finite <= 0:
            raise Fault("the time is never finite, so it has no mean or variance")
        return masses

    def _integrated(self, order: int) -> tuple[float, float]:
        """Moments from the density, which needs no subtraction even where F stops short of 1."""
        masses = self._finite_masses()
        if self.constant or self.span() == NO_SPAN:
            return 0.0, 0.0
        unit = self.span()[1]

        def integrand(times: Floats) -> Floats:
            rows = [self.density(times) * np.ones(len(times)) / masses.finite]
            for _ in range(order):
                rows.append(rows[-1] * (times / unit))
            return np.array(rows)

        share = float(masses.continuous / masses.finite)
        times, weights = time_rule(
            integrand, self.span(), self.sharpness, lambda sums: abs(sums[0] - share) <= 1e-7 * abs(share) + 1e-13
        )
        mean = float(weights[1].sum())
        spread = float((weights[0] * (times / unit - mean)) @ (times / unit - mean)) if order > 1 else 0.0
        return mean * unit, (spread + float(masses.zero / masses.finite) * mean**2) * unit * unit

    @lazy
    def _formula_moments(self) -> tuple[float, float]:
        from pysharpe.solvers.formulas.precision import moments

        self._finite_masses()
        return moments(lambda algebra: algebra.of(self))


def joint_span(parts: Iterable[Distribution]) -> Span:
    spans = [NO_SPAN, *(part.span() for part in parts)]
    return min(span[0] for span in spans), max(span[1] for span in spans)


def all_scalars(*values: Value) -> bool:
    return not any(isinstance(value, np.ndarray) and value.ndim for value in values)

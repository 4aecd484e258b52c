"""What every distribution answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pysharpe.distributions.landmarks import NO_ATOMS, NO_LANDMARKS, Atoms, Landmarks, merged
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.values import Floats, NeedsScalar, Tails, Value, difference

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial
    from pysharpe.solvers.interpolation import Table

Span: TypeAlias = tuple[float, float]
NO_SPAN: Span = (math.inf, 0.0)
_LEAST_PROMISED = 1e-200  # the least probability for which the manual promises every digit
_AIM = 5e-9  # the relative error at which the ninth digit is in doubt
_TIME_ROUNDING = 2e-15  # relative, of a time that has been through a logarithm
_FIXED_SPREAD = (_TIME_ROUNDING / _AIM) ** 2  # a variance over the squared mean, above which that cannot matter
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
    sharpness = 1.0  # about the inverse width, in log time, of the narrowest peak that is not a landmark
    fixed = True
    constant = False  # whether F is the same at every t
    discrete = False  # whether F changes only by jumps
    monotone = True  # false where F is only a probability at time t, as that of being in a state
    coherent = True  # false where a tree's negation may make F fall
    repaired = False  # whether it rests on an unavailability, and so is not the distribution of a first failure
    two_state: tuple[Value, Value] | None = None  # the failure and repair rates, if it is one unit's unavailability
    from_measure = False  # whether it is a constant that seems to be another model's result
    closed_form = False  # whether it is as cheap to evaluate as a table of it
    approximate = False  # whether it comes from quadrature, which holds its digits only down to a floor
    typed_formula = False  # whether it rests on a `gen`, whose rounded coefficients may take F just outside [0, 1]
    magnification = 1.0  # how far conditioning on a rare outcome has scaled up its probabilities, and so that floor
    parts: Sequence[Distribution] = ()  # what it is built from, whose landmarks it passes up
    _known_landmarks = (0.0, NO_LANDMARKS)
    _known_atoms = (0.0, NO_ATOMS)

    def built_from(self, parts: Sequence[Distribution]) -> None:
        """Take on the properties that any distribution has from its parts."""
        self.parts, self.constant, self.discrete = parts, True, True
        for part in parts:
            self.fixed &= part.fixed
            self.constant &= part.constant
            self.discrete &= part.discrete
            self.monotone &= part.monotone
            self.coherent &= part.coherent
            self.repaired |= part.repaired
            self.approximate |= part.approximate
            self.typed_formula |= part.typed_formula
            self.sharpness = max(self.sharpness, part.sharpness)
            self.magnification = max(self.magnification, part.magnification)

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
        if not (found := [times for part in self.parts if len(times := part.atoms(until).times)]):
            return NO_ATOMS
        return self.jumps_at(np.unique(np.concatenate(found)))

    def jumps_at(self, times: Floats) -> Atoms:
        """The atoms among some sorted times."""
        after = self.tails(times)
        masses = difference(after, self.tails(np.nextafter(times, 0))) + 0 * times
        real = np.abs(masses) > _ROUNDING * np.minimum(*after)
        return Atoms(times[real], masses[real])

    def derive(self, algebra: Algebra) -> Exponomial:
        """F as a sum of a t^k e^(b t). Callers go through `algebra.of`, which remembers it."""
        raise NoFormula(f"a {type(self).__name__.lower()} distribution has no formula of the kind a t^k e^(b t)")

    def start(self) -> Tails:
        """The tails at time 0."""
        return self._first_tails

    @lazy
    def _first_tails(self) -> Tails:
        return self.tails(0.0)

    def reported(self, t: Value) -> Tails:
        """The tails as a result."""
        return Tails(*map(self.vouched, self.tails(t))) if self.approximate or self.typed_formula else self.tails(t)

    def vouched(self, values: Value) -> Value:
        """What lies below the floor of quadrature has no digits, and is given as 0. So is a `gen`'s dip below 0."""
        if self.typed_formula and self.monotone and self.coherent:
            values = np.maximum(values, 0)
        if not self.approximate:
            return values
        from pysharpe.solvers.quadrature import FLOOR

        lost = np.abs(values) < FLOOR * self.magnification
        if FLOOR * self.magnification > _LEAST_PROMISED and np.any(lost & (np.abs(values) > _LEAST_PROMISED)):
            raise Fault("the result is given an outcome that is too unlikely for its digits to be computed")
        return np.where(lost, 0.0, values)[()]

    def curves(self, times: Floats) -> Floats:
        """Rows of F, 1 - F and the density."""
        rows = np.empty((3, len(times)))
        (rows[0], rows[1]), rows[2] = self.tails(times), self.density(times)
        return rows

    def flows(self, times: Floats) -> Floats:
        """The same, but a density that is the difference of two flows may come as two rows, the gain and the loss."""
        return self.curves(times)

    def interpolated(self, times: Floats) -> Floats:
        """`curves` from a table, for a convolution, which asks at very many times."""
        if not (self.monotone and self.coherent):
            raise Fault("an F(t) that may fall cannot be convolved without a formula")
        if self.closed_form or self.constant or not len(times):
            return self.curves(times)
        if times.all():
            return self.table(times)
        rows, zero = np.empty((3, len(times))), times == 0
        rows[:, zero], rows[:, ~zero] = self.curves(times[zero]), self.interpolated(times[~zero])
        return rows

    @lazy
    def table(self) -> Table:
        from pysharpe.distributions.mesh import time_mesh
        from pysharpe.solvers.interpolation import Table
        from pysharpe.solvers.quadrature import FLOOR

        return Table(self.tabulated, lambda *ends: time_mesh([self], np.array(ends)), FLOOR * self.magnification)

    def tabulated(self, times: Floats) -> Floats:
        """The rows that its table is fitted to."""
        return self.curves(times)

    def average(self, t: Value) -> Tails:
        """The tails, averaged from 0 to t."""
        from pysharpe.distributions.integrals import time_average

        if self.constant:
            return self.start()
        if not self.fixed:
            raise NeedsScalar
        return time_average(self, t)

    def masses(self) -> Masses:
        start, end = self.start(), self.limit()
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

    def expectation(self, function: Callable[[Floats], Floats]) -> float:
        """The integral of a smooth function against dF, over the finite times above 0."""
        from pysharpe.distributions.integrals import Expectation

        return Expectation(self, function).total()

    def _integrated(self, order: int) -> tuple[float, float]:
        """Moments from the density, which needs no subtraction even where F stops short of 1."""
        masses = self._finite_masses()
        if self.constant or self.span() == NO_SPAN:
            return 0.0, 0.0
        mean, unit = self._integrated_mean, abs(self._integrated_mean)
        if order == 1 or not unit:
            return mean, 0.0
        spread = self.expectation(lambda times: np.square((times - mean) / unit))
        spread = 0.0 if spread < _TIME_ROUNDING**2 else spread
        if 0 < spread < _FIXED_SPREAD:
            blur = _TIME_ROUNDING * self.expectation(lambda times: np.abs(times - mean) / unit)
            if blur > _AIM * spread:
                raise Fault("the time is so nearly fixed that doubles cannot give the digits of its variance")
        return mean, float((spread + masses.zero) / masses.finite) * unit * unit

    @lazy
    def _integrated_mean(self) -> float:
        unit = self.span()[1]
        return self.expectation(lambda times: times / unit) / float(self.masses().finite) * unit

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

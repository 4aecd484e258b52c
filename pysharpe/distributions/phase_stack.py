"""The times that a stack of chains defines: one distribution for each case."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution, Masses, Span
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import unit
from pysharpe.solvers.chains.stack import ProcessStack
from pysharpe.values import Floats, Ints, NeedsScalar, Tails, Value

_CANCELLED = 1e-3  # a smaller difference has lost enough digits for a stack and a single case to print others


class OccupancyStack(Distribution):
    """As `Occupancy`."""

    monotone = fixed = False

    def __init__(self, process: ProcessStack, states: Ints) -> None:
        self._process, self.footprint = process, process.chain.footprint
        self._inside = unit(process.chain.size, states)

    def tails(self, t: Value) -> Tails:
        return Tails(*self._process.at(t, [self._inside, 1 - self._inside]))

    @lazy
    def _inflow(self) -> Floats:
        return (self._process.chain.stack @ self._inside) * (1 - self._inside)

    def density(self, t: Value) -> Value:
        outflow = (self._process.chain.stack @ (1 - self._inside)) * self._inside
        entering, leaving = self._process.at(t, [self._inflow, outflow])
        if np.any(np.abs(entering - leaving) < _CANCELLED * entering):
            raise NeedsScalar
        return entering - leaving

    def limit(self) -> Tails:
        return Tails(self._process.limit @ self._inside, self._process.limit @ (1 - self._inside))

    def span(self) -> Span:
        raise NeedsScalar

    def mean(self) -> Value:
        raise NeedsScalar

    def variance(self) -> Value:
        raise NeedsScalar


class AbsorptionStack(OccupancyStack):
    """As `Absorption`, or as `Reaching` if it is `given` that the states are reached."""

    monotone = True

    def __init__(self, process: ProcessStack, states: Ints, given: bool) -> None:
        super().__init__(process, states)
        self._given = given

    @lazy
    def _masses(self) -> Masses:
        process, inside = self._process, self._inside
        if (inside == process.chain.classes.recurrent).all():
            return Masses(*np.broadcast_arrays(process.starts @ inside, process.starts @ (1 - inside), 0.0))
        return Masses(process.starts @ inside, process.earned(self._inflow), process.ends @ (1 - inside))

    @lazy
    def _total(self) -> Value:
        """The chance of what is given."""
        return self._reached() if self._given else 1.0

    def _reached(self) -> Value:
        if not np.all(self._masses.finite > 0):
            raise NeedsScalar
        return self._masses.finite

    def masses(self) -> Masses:
        zero, continuous, infinite = self._masses
        return Masses(zero / self._total, continuous / self._total, 0.0 if self._given else infinite)

    def limit(self) -> Tails:
        return Tails(self.masses().finite, self.masses().infinite)

    def tails(self, t: Value) -> Tails:
        if not self._given:
            return super().tails(t)
        to_come = self._process.chain.in_transient_states(self._inflow, backwards=True)
        return Tails(*(part / self._total for part in self._process.at(t, [self._inside, to_come])))

    def density(self, t: Value) -> Value:
        return self._process.at(t, [self._inflow])[0] / self._total

    def mean(self) -> Value:
        return np.vecdot(self._process.times(2), self._inflow) / self._reached()

    def variance(self) -> Value:
        return 2 * np.vecdot(self._process.times(3), self._inflow) / self._reached() - self.mean() ** 2

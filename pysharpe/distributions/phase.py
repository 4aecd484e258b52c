"""Times that a Markov chain defines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Masses, Span
from pysharpe.distributions.phase_stack import AbsorptionStack, OccupancyStack
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import rate_matrix, unit
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.chains.stack import ProcessStack
from pysharpe.values import Floats, Ints, Tails, Value

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial


class Occupancy(Distribution):
    """The probability of being in some states at time t."""

    monotone = False

    def __init__(self, process: Process, states: Ints) -> None:
        self.process, self.footprint = process, process.chain.footprint
        self.sharpness = min(process.chain.size, 1000) ** 0.5
        self._count = len(states)
        self.inside = unit(process.chain.size, states)

    def tails(self, t: Value) -> Tails:
        return Tails(*self.process.at(t, [self.inside, 1 - self.inside]))

    @lazy
    def _inflow(self) -> Floats:
        return (self.process.chain.rates @ self.inside) * (1 - self.inside)

    def entering(self, t: Value) -> Value:
        """The expected number of entries to the states in unit time."""
        return self.process.at(t, [self._inflow])[0]

    def density(self, t: Value) -> Value:
        outflow = (self.process.chain.rates @ (1 - self.inside)) * self.inside
        entering, leaving = self.process.at(t, [self._inflow, outflow])
        return entering - leaving

    def limit(self) -> Tails:
        return Tails(self.process.limit @ self.inside, self.process.limit @ (1 - self.inside))

    def span(self) -> Span:
        fastest = float(self.process.chain.totals.max())
        return (1 / fastest, 1 / fastest) if fastest else NO_SPAN

    def derive(self, algebra: Algebra) -> Exponomial:
        from pysharpe.solvers.formulas.chains import reward_formula

        return reward_formula(self.process.chain, self.process.start, self.inside, algebra)


class Absorption(Occupancy):
    """The time until any of some absorbing states is reached. It is infinite if the chain ends elsewhere."""

    monotone = True

    def density(self, t: Value) -> Value:
        return self.entering(t)

    def limit(self) -> Tails:
        return Tails(self.masses().finite, self.masses().infinite)

    def masses(self) -> Masses:
        return self._masses

    @lazy
    def _masses(self) -> Masses:
        process = self.process
        zero, classes = float(process.start.dot(self.inside)), process.chain.classes
        if self._count == process.chain.size - len(classes.transient):  # absorption is certain
            return Masses(zero, process.start @ (1 - self.inside) if zero else 1.0, 0.0)
        return Masses(zero, process.sojourn() @ self._inflow, process.entries @ (classes.recurrent - self.inside))

    def span(self) -> Span:
        return self._span

    @lazy
    def _span(self) -> Span:
        """Inverse iteration finds the slowest time scale. It starts from every state that is met, however rarely."""
        times = (self.process.sojourn() > 0) * 1.0
        if not times.any():
            return NO_SPAN
        for _ in range(4):
            times = self.process.chain.sojourn(times / times.sum())
        return super().span()[0], float(times.sum())

    def mean(self) -> Value:
        masses = self._finite_masses()
        if masses.infinite == 0:
            return self.process.sojourn().sum()
        return self.process.sojourn(2) @ self._inflow / masses.finite

    def variance(self) -> Value:
        masses = self._finite_masses()
        square = self.process.sojourn(2).sum() if masses.infinite == 0 else self.process.sojourn(3) @ self._inflow
        return 2 * square / masses.finite - self.mean() ** 2


class Reaching(Absorption):
    """The same, given that the states are reached."""

    def __init__(self, process: Process, states: Ints) -> None:
        super().__init__(process, states)
        self.chance = float(self._masses.finite)
        self.magnification = 1 / max(self.chance, 1e-300)

    def masses(self) -> Masses:
        return Masses(self._masses.zero / self.chance, self._masses.continuous / self.chance, 0.0)

    def _finite_masses(self) -> Masses:
        return self._masses

    @lazy
    def _still_to_come(self) -> Floats:
        """From each transient state, the chance of reaching the states."""
        return 1 - self.inside if self._masses.infinite == 0 else self.process.chain.earnings(self._inflow)

    def tails(self, t: Value) -> Tails:
        return Tails(*(part / self.chance for part in self.process.at(t, [self.inside, self._still_to_come])))

    def density(self, t: Value) -> Value:
        return super().density(t) / self.chance

    def derive(self, algebra: Algebra) -> Exponomial:
        reached = super().derive(algebra)
        return reached.scaled(1 / reached.at_infinity())


def occupancy(process: Process, states: Ints) -> Distribution:
    """For a single process or a stack, as is `absorption`."""
    return OccupancyStack(process, states) if isinstance(process, ProcessStack) else Occupancy(process, states)


def absorption(process: Process, states: Ints, given: bool = False) -> Distribution:
    if isinstance(process, ProcessStack):
        return AbsorptionStack(process, states, given)
    return (Reaching if given else Absorption)(process, states)


def phase_type(edges: Sequence[tuple[int, int, float]]) -> Absorption:
    """The time from state 0 to the highest state, over edges (from, to, rate)."""
    source, target, rate = map(np.array, zip(*edges, strict=True))
    last = int(target.max())
    process = Process(Chain(rate_matrix(last + 1, source, target, rate)), unit(last + 1, 0))
    return Absorption(process, np.array([last]))

"""Times that a chain with time-dependent rates defines."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Span
from pysharpe.distributions.landmarks import Landmarks, peaks
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import unit
from pysharpe.solvers.chains.nonhomogeneous_process import FOREVER, NonhomogeneousProcess
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial
from pysharpe.values import Ints, Tails, Value

_WIDTHS_IN_STEP = 2  # a step of the integration spans about this many widths of a peak that it follows
_ABOVE_NOISE = 1e6  # floors


class NonhomogeneousOccupancy(Distribution):
    """The probability of being in some states, perhaps given that the chain ends there."""

    def __init__(self, process: NonhomogeneousProcess, states: Ints, given: bool = False) -> None:
        self._process, self._given = process, given
        self._inside = unit(process.chain.size, states)
        self.monotone = not process.chain.totals[states].any()
        leaves, arrives = (self._inside[ends] > 0 for ends in (process.rates.source, process.rates.target))
        self._entering, self._leaving = arrives & ~leaves, leaves & ~arrives

    @lazy
    def _reached(self) -> Tails:
        if not self.monotone:
            raise Fault("with time-dependent rates, the probability of a state that can be left may have no limit")
        return Tails(*self._process.ends(np.array([self._inside, 1 - self._inside])))

    def tails(self, t: Value) -> Tails:
        if not self._given or self._reached.q == 0:
            return Tails(*self._process.at(t, [self._inside, 1 - self._inside]))
        share = self._process.at(t, [self._inside])[0] / self._reached.p
        rest = np.array(1 - share).ravel()
        for at in np.flatnonzero(rest < 0.05):  # where the difference has lost digits
            rest[at] = self._process.still_to_arrive(np.ravel(t)[at], self._inside > 0) / self._reached.p
        return Tails(share, rest.reshape(np.shape(t))[()])

    def density(self, t: Value) -> Value:
        times = np.asarray(t, float).ravel()
        net = self._process.flow(times, self._entering) - self._process.flow(times, self._leaving)
        return net.reshape(np.shape(t))[()] / (self._reached.p if self._given else 1.0)

    def limit(self) -> Tails:
        return Tails(1.0, 0.0) if self._given else self._reached

    def full_limit(self) -> Tails:
        """`limit` takes a chain for emptied once less than 1e-54 is left. This follows that rest too."""
        if self._given or self._reached.q:
            return self.limit()
        return Tails(*self._process.fullest_ends(np.array([self._inside, 1 - self._inside])))

    def span(self) -> Span:
        """Only a start for searches and quadrature, which widen it. The true span would cost the whole path."""
        return (1.0, 1.0) if self._entering.any() or self._leaving.any() else NO_SPAN

    def horizon(self) -> float:
        return self._last_rise

    @lazy
    def _last_rise(self) -> float:
        """The last time at which the density in log time rises."""
        if not self._reached.p or self.span() == NO_SPAN:
            return self.span()[1]
        self._follow_to_end()
        times, weights, masses = self._process.arrivals(self._inside > 0)
        density = np.where(masses > _ABOVE_NOISE * self._process.path.floor, masses / weights * times, 0.0)
        return float(times[1:][np.diff(density) > 0].max(initial=0.0)) or 1.0

    def _follow_to_end(self) -> None:
        self._process.follow_to_end(np.array([self._inside, 1 - self._inside]))

    def find_landmarks(self, until: float) -> Landmarks:
        """The times at which a rate switches, and the stretches on which the integration had to take short steps."""
        if until < FOREVER or not self.monotone:
            self._process.path.extend(min(until, FOREVER))
        else:
            self._follow_to_end()
        path = self._process.path
        centres, durations = np.array(path.brisk).reshape(-1, 2).T
        return peaks(centres, durations / _WIDTHS_IN_STEP, np.array(path.breaks)).until(until)

    def derive(self, algebra: Algebra) -> Exponomial:
        raise NoFormula("a chain with time-dependent rates has no formula")

    def mean(self) -> Value:
        return self._mean

    @lazy
    def _mean(self) -> float:
        return self._moment(1, 0.0)

    def variance(self) -> Value:
        return self._moment(2, self._mean)

    def _moment(self, order: int, about: float) -> float:
        self._finite_masses()
        if self._process.start @ self._inside == self._reached.p:
            return 0.0
        return self._process.moment(self._inside > 0, order, about)

"""Times that a chain with time-dependent rates defines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Span
from pysharpe.errors import Fault, NoFormula
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.matrices import unit, without_exits
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.chains.trajectory import Rates, Survey, Trajectory
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial
from pysharpe.values import Floats, Ints, Mask, Tails, Value

_FIRST_FLOOR = 1e-12
_LIMIT_FLOOR = 1e-60
_LAST_FLOOR = 1e-280


class _Stopped:
    """The rates with those that leave some states set to 0."""

    def __init__(self, rates: Rates, states: Ints) -> None:
        self.source, self.target = rates.source, rates.target
        self._rates, self._kept = rates, ~np.isin(rates.source, states)[:, None]

    def at(self, times: Floats) -> Floats:
        return self._rates.at(times) * self._kept

    def survey(self, times: Floats) -> Survey | None:
        survey = self._rates.survey(times)
        return survey and survey._replace(rates=survey.rates * self._kept)


class NonhomogeneousProcess(Process):
    """`chain` gives only the shape. Small probabilities cost more steps, so they are tracked only once asked for."""

    def __init__(self, chain: Chain, start: Floats, rates: Rates) -> None:
        super().__init__(chain, start)
        self.rates = rates
        self._path = Trajectory(rates, start, _FIRST_FLOOR, chain.watcher)
        self._possible: Mask = reachable(chain.rates, start > 0)

    def _without_exits(self, states: Ints) -> Process:
        chain = Chain(without_exits(self.chain.rates, states), self.chain.watcher)
        return NonhomogeneousProcess(chain, self.start, _Stopped(self.rates, states))

    def _accurate(self, compute: Callable[[Trajectory], Floats], scale: Floats, floor: float = _FIRST_FLOOR) -> Floats:
        """Lower the floor until every result, over its scale, is above it. A result of exactly 0 is exact."""
        while True:
            if floor < self._path.floor:
                self._path = Trajectory(self.rates, self.start, floor, self.chain.watcher)
            results = compute(self._path)
            least = float(np.abs(results / scale)[results != 0].min(initial=1.0))
            if least >= self._path.floor:
                return results
            if self._path.floor <= _LAST_FLOOR:
                return np.where(np.abs(results / scale) < _LAST_FLOOR, 0.0, results)
            known = least > 1e-6 * self._path.floor
            floor = max(least * 1e-6 if known else self._path.floor**2.5, _LAST_FLOOR)

    def _solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        scale = np.abs(rewards).max(axis=1, keepdims=True) * (times if accumulated else 1.0)
        return self._accurate(lambda path: path.at(times, rewards * self._possible, accumulated), scale)

    def flow(self, times: Floats, edges: Mask) -> Floats:
        """The probability that flows along some edges, for each unit of time."""
        sources, which = np.unique(self.rates.source[edges], return_inverse=True)
        if not len(sources):
            return np.zeros(len(times))
        chances = self._solve(times, np.array([unit(self.chain.size, state) for state in sources]), False)
        return (chances[which] * self.rates.at(times)[edges]).sum(axis=0)

    def ends(self, rewards: Floats) -> Floats:
        """The expected rewards once nothing moves any more. What is left in emptied states is not counted."""
        transient = ~self.chain.classes.recurrent

        def compute(path: Trajectory) -> Floats:
            path.run_out(transient)
            return rewards @ (path.state * ~(transient & path.emptied(transient)))

        return self._accurate(compute, np.full(len(rewards), 1e16), _LIMIT_FLOOR)

    def samples(self) -> tuple[Floats, Floats, Floats]:
        """Times, quadrature weights and probabilities over the whole path, after `ends`."""
        return self._path.samples()

    def arrivals(self, edges: Mask, after: float = 0.0) -> tuple[Floats, Floats]:
        """Times from `after` on, and the probability that flows along some edges about then."""
        times, weights, chances = self._path.samples(after)
        flows = chances.T[self.rates.source] * self.rates.at(times) if len(times) else np.zeros((len(edges), 0))
        return times, weights * flows[edges].sum(axis=0)

    def still_to_flow(self, time: float, edges: Mask) -> float:
        """The probability of flowing along some edges after a time."""
        transient = ~self.chain.classes.recurrent

        def compute(path: Trajectory) -> Floats:
            left = path.at(np.array([time]), np.array([transient], float), False)[0, 0]
            path.run_out(transient, left)
            return np.array([max(self.arrivals(edges, time)[1].sum(), 1e-300)])

        return float(self._accurate(compute, np.array([1e16]), _LIMIT_FLOOR)[0])

    def integral(self, times: Floats, amounts: Floats) -> float:
        """The sum of a quadrature over the whole path, which must have died away."""
        if np.abs(amounts[times > times[-1] / 1.05]).sum() > 1e-11 * np.abs(amounts).sum():
            raise Fault("an integral over time is infinite, or its tail is too heavy to compute")
        return float(amounts.sum())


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
            rest[at] = self._process.still_to_flow(np.ravel(t)[at], self._entering) / self._reached.p
        return Tails(share, rest.reshape(np.shape(t))[()])

    def density(self, t: Value) -> Value:
        times = np.asarray(t, float).ravel()
        net = self._process.flow(times, self._entering) - self._process.flow(times, self._leaving)
        return net.reshape(np.shape(t))[()] / (self._reached.p if self._given else 1.0)

    def limit(self) -> Tails:
        return Tails(1.0, 0.0) if self._given else self._reached

    def span(self) -> Span:
        """Only a start for searches and quadrature, which widen it. The true span would cost the whole path."""
        return (1.0, 1.0) if self._entering.any() or self._leaving.any() else NO_SPAN

    def derive(self, algebra: Algebra) -> Exponomial:
        raise NoFormula("a chain with time-dependent rates has no formula")

    @lazy
    def _arrivals(self) -> tuple[Floats, Floats]:
        """Times, and the conditional probability of arriving about then."""
        self._finite_masses()
        process, at_once = self._process, float(self._process.start @ self._inside)
        if at_once == self._reached.p:
            return np.zeros(2), np.array([1.0, 0.0])
        times, chances = process.arrivals(self._entering)
        return np.append(0.0, times), np.append(at_once, chances) / self._reached.p

    def mean(self) -> Value:
        times, chances = self._arrivals
        return self._process.integral(times, times * chances)

    def variance(self) -> Value:
        times, chances = self._arrivals
        return self._process.integral(times, (times - self.mean()) ** 2 * chances)

"""A chain with time-dependent rates and its initial probabilities: results at a time, limits and integrals."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable

import numpy as np

from pysharpe.errors import Fault, Overflow
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.matrices import unit, without_exits
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.chains.rate_survey import Rates
from pysharpe.solvers.chains.trajectory import Trajectory
from pysharpe.values import Floats, Ints, Mask

_FIRST_FLOOR = 1e-12
LIMIT_FLOOR = 1e-60
LAST_FLOOR = 1e-280
_EMPTY = 1e6  # floors: transient states that hold less are empty
_CERTAIN = 1e16  # floors: a larger limit has ten digits whatever becomes of that rest
_MANY_STEPS = 3000  # a longer path, as under periodic rates, is followed only as far as the result needs:
SHARE = 1e-13  # until what is left is this share of it
_UNSETTLED = 2e-10  # the share of a result that the time after the path's end may still add
# A chain that keeps some probability in play is watched until FOREVER, in case a rate wakes.
_AGES = 1e30  # beyond any lifetime in any unit; from here on, a rate may overflow in a chain that is at rest
FOREVER = 1e100
_LATEST = 1e300


class NonhomogeneousProcess(Process):
    """`chain` gives only the shape. Small probabilities cost more steps, so they are tracked only once asked for."""

    def __init__(self, chain: Chain, start: Floats, rates: Rates) -> None:
        super().__init__(chain, start)
        self.rates = rates
        self.path = Trajectory(rates, start, _FIRST_FLOOR, chain.watcher)
        self._possible: Mask = reachable(chain.rates, start > 0)
        self._transient_states: Mask = ~chain.classes.recurrent

    def _without_exits(self, states: Ints) -> Process:
        chain = Chain(without_exits(self.chain.rates, states), self.chain.watcher)
        return type(self)(chain, self.start, self.rates.without(np.isin(self.rates.source, states)))

    def _accurate(self, compute: Callable[[], Floats], scale: Floats, floor: float = _FIRST_FLOOR) -> Floats:
        """Lower the floor until every result, over its scale, is above it. A result of exactly 0 is exact."""
        while True:
            if floor < self.path.floor:
                self.path = Trajectory(self.rates, self.start, floor, self.chain.watcher)
            results = compute()
            least = float(np.abs(results / scale)[results != 0].min(initial=1.0))
            if least >= self.path.floor:
                return results
            if self.path.floor <= LAST_FLOOR:
                return np.where(np.abs(results / scale) < LAST_FLOOR, 0.0, results)
            known = least > 1e-6 * self.path.floor
            floor = max(least * 1e-6 if known else self.path.floor**2.5, LAST_FLOOR)

    def _solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        scale = np.abs(rewards).max(axis=1, keepdims=True) * (times if accumulated else 1.0)
        return self._accurate(lambda: self.path.at(times, rewards * self._possible, accumulated), scale)

    def flow(self, times: Floats, edges: Mask) -> Floats:
        """The probability that flows along some edges, for each unit of time."""
        sources, which = np.unique(self.rates.source[edges], return_inverse=True)
        if not len(sources):
            return np.zeros(len(times))
        chances = self._solve(times, np.array([unit(self.chain.size, state) for state in sources]), False)
        return (chances[which] * self.path.rates_at(times)[edges]).sum(axis=0)

    def _left(self) -> float:
        """The probability in the transient states at the path's end."""
        return float(np.abs(self.path.state[self._transient_states]).sum())

    def _run_out(self, least: Callable[[], float], share: float = SHARE) -> bool:
        """Go on until what is still in play cannot change the `least` result. True if the transient states empty."""
        path = self.path
        while self._left() > max(_EMPTY * path.floor, share * least() if len(path.steps) > _MANY_STEPS else 0.0):
            if path.time >= FOREVER and self._at_rest(least()):
                return False
            if path.time >= _LATEST:
                raise Fault(f"the chain is still being absorbed at t = {_LATEST:g}, so its limit cannot be computed")
            try:
                path.advance(min(_LATEST, max(path.time, 1e-3) * 1e3))
            except Overflow:
                if path.time < _AGES or not self._at_rest(least()):
                    raise
                return False
        return True

    def _at_rest(self, least: float) -> bool:
        """What is never absorbed is a result too."""
        return self._still_to_end() <= _UNSETTLED * min(least, self._left())

    def _still_to_end(self) -> float:
        """What would yet leave the transient states if that flow kept falling as over the last three decades."""
        path, source = self.path, self.rates.source
        exits = self._transient_states[source] & ~self._transient_states[self.rates.target]
        times = np.array([path.time / 1e3, path.time])
        step = path.steps[bisect.bisect_left(path.ends, times[0])]
        chances = np.array([step.weights(times[:1] - step.origin)[0] @ step.values, path.state]).T
        chances = np.where(chances > path.floor, chances, 0.0)
        flows = (chances[source] * (path.rates_at(times) * times))[exits].sum(axis=0)
        if not flows[1]:
            return 0.0
        return float(flows[1] * math.log(1e3) / math.log(flows[0] / flows[1])) if flows[0] > flows[1] else math.inf

    def ends(self, rewards: Floats, floor: float = LIMIT_FLOOR, share: float = SHARE) -> Floats:
        """The expected rewards once nothing moves any more. What is left in emptied states is not counted."""
        return self.follow_to_end(rewards, floor, share)

    def follow_to_end(self, rewards: Floats, floor: float = LIMIT_FLOOR, share: float = SHARE) -> Floats:
        """The same, always by way of `path`, which then holds every arrival that matters."""
        ended = rewards * ~self._transient_states
        possible = ended @ self._possible > 0

        def least() -> float:
            return float((rewards @ np.abs(self.path.state))[possible].min(initial=1.0))

        def compute() -> Floats:
            if not self._run_out(least, share):
                return rewards @ self.path.state
            results = ended @ self.path.state
            # An end that nothing has reached yet may still get all that is left, so that is followed further.
            return np.where(possible & (results == 0), self._left(), results)

        return self._accurate(compute, np.full(len(rewards), _CERTAIN), floor)

    def fullest_ends(self, rewards: Floats) -> Floats:
        """The same, with even a tiny probability that is never absorbed, unless the path is too long for that."""
        ends = self.ends(rewards)
        return ends if ends.all() or len(self.path.steps) > _MANY_STEPS else self.ends(rewards, LAST_FLOOR)

    def _samples(self, after: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """A quadrature over the path from a time on: times, their weights, and the probabilities then."""
        parts = [(np.zeros(0), np.zeros(0), np.zeros((0, self.chain.size)))]
        for step in self.path.steps[bisect.bisect_right(self.path.ends, after) :]:
            points, weights = step.rule(np.array([step.last]), min(after - step.origin, step.last))
            parts.append((step.origin + points[0], weights[0], step.weights(points[0]) @ step.values))
        times, weights, chances = map(np.concatenate, zip(*parts, strict=True))
        return times, weights, chances

    def arrivals(self, inside: Mask, after: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Times from `after` on, their weights, and the probability of entering some absorbing states about then."""
        times, weights, chances = self._samples(after)
        edges = inside[self.rates.target] & ~inside[self.rates.source]
        masses = (chances.T[self.rates.source] * (self.path.rates_at(times) * weights))[edges].sum(axis=0)
        steps = self.path.steps[bisect.bisect_right(self.path.ends, after) :]
        for step, own in zip(steps, masses.reshape(len(steps), -1) if steps else (), strict=True):
            if step.power != 1 and own.any():  # no rule integrates a pole, but the step knows what arrived
                since = np.array([max(after - step.origin, 0.0), step.last])
                own *= np.diff(step.weights(since) @ step.values @ inside)[0] / own.sum()
        return times, weights, masses

    def still_to_arrive(self, time: float, inside: Mask) -> float:
        """The probability of entering some absorbing states after a time."""

        def compute() -> Floats:
            left = abs(self.path.at(np.array([time]), np.array([self._transient_states], float), False)[0, 0])
            self._run_out(lambda: left * float(self.path.state @ inside))
            return np.array([self.arrivals(inside, time)[2].sum() or 1e-300])

        return float(self._accurate(compute, np.array([_CERTAIN]), LIMIT_FLOOR)[0])

    def _integral(self, total: Callable[[], float], beyond: Callable[[bool], float]) -> float:
        """An integral over the path, made longer until `beyond(emptied)`, what later times could add, is negligible."""
        for floor, share in ((LIMIT_FLOOR, SHARE), (LIMIT_FLOOR, SHARE**2), (LAST_FLOOR, SHARE**2)):
            self.follow_to_end(np.ones((1, self.chain.size)), floor, share)
            if beyond(self._run_out(lambda: 1.0, share)) <= _UNSETTLED * abs(found := total()):
                return found
        raise Fault("an integral over time is infinite, or its tail is too heavy to compute")

    def total_reward(self, rewards: Floats) -> float:
        """The expected reward until absorption, which only transient states earn."""
        if not (rewards * self._possible).any():
            return 0.0

        def total() -> float:
            _, weights, chances = self._samples()
            return float(weights @ chances @ rewards)

        def beyond(emptied: bool) -> float:
            earning = self._left() * np.abs(rewards).max() if emptied else np.abs(self.path.state) @ np.abs(rewards)
            return float(earning) * self.path.time

        return self._integral(total, beyond)

    def moment(self, inside: Mask, order: int, about: float = 0.0) -> float:
        """The mean of (t - about)^order, given that some absorbing states are entered at a time t."""

        def total() -> float:
            times, _, masses = self.arrivals(inside)
            at_once, reached = float(self.start @ inside), float(self.path.state @ inside)
            if not abs(at_once + masses.sum() - reached) <= 1e-7 * reached:
                missed = abs((at_once + masses.sum()) / reached - 1)
                raise Fault(f"the integral over time misses {missed:.2g} of the probability, so it cannot be trusted")
            used = masses != 0
            return float(at_once * (-about) ** order + masses[used] @ (times[used] - about) ** order) / reached

        def beyond(emptied: bool) -> float:
            rest = self._left() if emptied else self._still_to_end()
            return float(rest and rest * np.float64(self.path.time - about) ** order / (self.path.state @ inside))

        return self._integral(total, beyond)

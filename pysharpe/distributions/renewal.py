"""Semi-Markov processes: the chain of their jumps, and the times that it defines."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Masses, Span
from pysharpe.distributions.basic import INFINITE, ZERO, Mixture
from pysharpe.distributions.composite import Between, in_series
from pysharpe.distributions.cyclic import CyclicProbability, Rewards
from pysharpe.distributions.integrals import time_spent
from pysharpe.distributions.landmarks import Atoms, Landmarks
from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import rate_matrix, unit
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, Tails, Value, totals_by


class Jump(NamedTuple):
    source: int
    target: int
    chance: float
    time: Distribution  # given this jump


def mixed(parts: Sequence[tuple[float, Distribution]]) -> Distribution:
    total = sum(weight for weight, _ in parts)
    return parts[0][1] if len(parts) == 1 else Mixture([(weight / total, part) for weight, part in parts])


class Kernel:
    """The jumps between `size` states. A jump to the added state `size` stands for never leaving."""

    def __init__(self, size: int, jumps: list[Jump], stays: Mapping[int, Distribution] = {}) -> None:
        """`stays` has the holding times that are known more simply than as a mixture of the jumps' times."""
        self.size, self.jumps, self._stays = size, jumps, stays
        self.source = np.array([jump.source for jump in jumps], int)
        self.target = np.array([jump.target for jump in jumps], int)
        self.chance = np.array([jump.chance for jump in jumps], float)

    @lazy
    def embedded(self) -> Chain:
        """With the chances as rates, expected times are expected visits."""
        return Chain(rate_matrix(self.size + 1, self.source, self.target, self.chance))

    @lazy
    def means(self) -> Floats:
        return np.array([float(jump.time.mean()) for jump in self.jumps])

    @lazy
    def holding_means(self) -> Floats:
        return totals_by(self.source, self.chance * self.means, self.size + 1)

    def holding(self, state: int) -> Distribution:
        if state in self._stays:
            return self._stays[state]
        own = [(j.chance, j.time if j.target < self.size else INFINITE) for j in self.jumps if j.source == state]
        return mixed(own) if own else INFINITE

    def stopped_at(self, states: Ints) -> Kernel:
        stopped = set(states.tolist())
        kept = [jump for jump in self.jumps if jump.source not in stopped]
        return self if len(kept) == len(self.jumps) else Kernel(self.size, kept)

    @lazy
    def order(self) -> list[int] | None:
        """The states, each after all that lead to it. None if there is a cycle."""
        sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(self.size), ()))
        for jump in self.jumps:
            sorter.add(jump.target, jump.source)
        try:
            return [state for state in sorter.static_order() if state < self.size]
        except CycleError:
            return None

    def entry_times(self, start: Floats) -> dict[int, tuple[float, Distribution]]:
        """For each state that may be entered: the chance of that, and the time given that."""
        if (order := self.order) is None:
            raise Fault("the time of leaving a state is defined only for acyclic chains")
        incoming: dict[int, list[Jump]] = defaultdict(list)
        for jump in self.jumps:
            incoming[jump.target].append(jump)
        found: dict[int, tuple[float, Distribution]] = {}
        for state in order:
            ways: list[tuple[float, Distribution]] = [(float(start[state]), ZERO)] if start[state] else []
            ways += [
                (found[j.source][0] * j.chance, in_series([found[j.source][1], j.time]))
                for j in incoming[state]
                if j.source in found
            ]
            if (chance := sum(weight for weight, _ in ways)) > 0:
                found[state] = chance, mixed(ways)
        return found


class Renewal:
    """A kernel with its initial probabilities."""

    def __init__(self, kernel: Kernel, start: Floats, watcher: Watcher) -> None:
        self.kernel, self.start, self.watcher = kernel, start, watcher
        self._rewards: dict[bytes, Rewards] = {}
        self.visits = Process(kernel.embedded, np.append(start, 0.0))
        self._occupancies: dict[int, Distribution] = {}
        self._stays: dict[int, tuple[float, Distribution]] = {}

    @lazy
    def entry_times(self) -> dict[int, tuple[float, Distribution]]:
        return self.kernel.entry_times(self.start)

    def _stay(self, state: int) -> tuple[float, Distribution]:
        """The chance of entering a state, and the probability of being there given that."""
        if state not in self._stays:
            chance, entry = self.entry_times.get(state, (0.0, ZERO))
            holding = self.kernel.holding(state)
            self._stays[state] = chance, entry if holding is INFINITE else Between(entry, holding)
        return self._stays[state]

    def span(self) -> Span:
        spans = [NO_SPAN, *(jump.time.span() for jump in self.kernel.jumps)]
        return min(span[0] for span in spans), sum(span[1] for span in spans)

    def _in_time(self, rewards: Floats) -> Rewards:
        """For a chain with cycles, and rewards from 0 to 1: them and their complements."""
        if (key := rewards.tobytes()) not in self._rewards:
            both = np.column_stack([rewards, 1 - rewards])
            self._rewards[key] = Rewards(self.kernel, self.start, both[self.kernel.source], both, self.watcher)
        return self._rewards[key]

    def _cyclic_mean(self, t: Value, rewards: Floats, accumulated: bool) -> Value:
        """For rewards that are not negative. They may be the complements of some that are solved for already."""
        if not rewards.any():
            return 0 * t
        scale = max(float(rewards.max()), 1.0)
        for known, solved in self._rewards.items():
            if np.array_equal(1 - np.frombuffer(known), rewards):
                return solved.at(t, [1], accumulated)[0]
        return scale * self._in_time(rewards / scale).at(t, [0], accumulated)[0]

    def expected(self, t: Value, rewards: Floats, accumulated: bool = False) -> Value:
        """The expected reward rate at a time, or the total until then."""
        if self.kernel.order is None:
            above, below = (self._cyclic_mean(t, np.maximum(sign * rewards, 0), accumulated) for sign in (1, -1))
            return above - below
        own = self._time_in if accumulated else lambda state, t: self.occupancy(state).reported(t).p
        return sum([rewards[state] * own(state, t) for state in np.flatnonzero(rewards).tolist()], 0 * t)

    def occupancy(self, state: int) -> Distribution:
        if self.kernel.order is None:
            return CyclicProbability(self._in_time(unit(self.kernel.size, state)), 1.0, self.span(), monotone=False)
        if state not in self._occupancies:
            other = float(self.visits.stopped_at(np.array([state])).limit @ (1 - unit(self.kernel.size + 1, state)))
            self._occupancies[state] = Mixture([self._stay(state), (other, INFINITE)])
        return self._occupancies[state]

    def _time_in(self, state: int, t: Value) -> Value:
        """The expected time in a state until t."""
        chance, stay = self._stay(state)
        return chance * stay.vouched(time_spent(stay, t)) if chance else 0 * t

    def leaving(self, state: int) -> Distribution:
        return in_series([self.entry_times[state][1], self.kernel.holding(state)])


class Passage(Distribution):
    """The time until some states are reached, perhaps given that they are. Its moments allow cycles."""

    def __init__(self, renewal: Renewal, states: Ints, given: bool) -> None:
        kernel = renewal.kernel.stopped_at(states)
        self._renewal = renewal if kernel is renewal.kernel else Renewal(kernel, renewal.start, renewal.watcher)
        self._states, self._given = states, given
        self.approximate = True
        self.sharpness = math.hypot(1.0, *(jump.time.sharpness for jump in kernel.jumps))
        self._inside = unit(kernel.size + 1, states)
        ends = self._renewal.visits.limit
        self._reached = Tails(float(ends @ self._inside), float(ends @ (1 - self._inside)))
        self.magnification = max([1.0, *(jump.chance * jump.time.magnification for jump in kernel.jumps)])
        self.magnification /= max(float(self._reached.p), 1e-300) if given else 1.0

    @lazy
    def _whole(self) -> Distribution:
        if self._renewal.kernel.order is None:
            return self._with_cycles()
        times = self._renewal.entry_times
        ways = [times[state] for state in self._states.tolist() if state in times]
        return mixed(ways if self._given or not self._reached.q else [*ways, (float(self._reached.q), INFINITE)])

    @lazy
    def _reaching(self) -> Floats:
        """From each state, the chance of reaching the states."""
        chain = self._renewal.kernel.embedded
        return chain.earnings(chain.rates @ self._inside) + self._inside

    def _with_cycles(self) -> Distribution:
        """The rewards are 1 for having arrived, for being yet to, and for never going to."""
        renewal, inside = self._renewal, self._inside[:-1]
        onward = self._reaching[renewal.kernel.target] if self._given else np.ones(len(renewal.kernel.jumps))
        waiting = np.column_stack([0 * onward, onward, 1 - onward])
        resting = np.column_stack([inside, (1 - inside) * (not self._given), (1 - inside) * self._given])
        rewards = Rewards(renewal.kernel, renewal.start, waiting, resting, renewal.watcher)
        return CyclicProbability(rewards, float(self._reached.p) if self._given else 1.0, self.span(), monotone=True)

    def tails(self, t: Value) -> Tails:
        return self._whole.tails(t)

    def density(self, t: Value) -> Value:
        return self._whole.density(t)

    def curves(self, times: Floats) -> Floats:
        return self._whole.curves(times)

    def horizon(self) -> float:
        return self._whole.horizon()

    def find_landmarks(self, until: float) -> Landmarks:
        return self._whole.landmarks(until)

    def find_atoms(self, until: float) -> Atoms:
        return self._whole.atoms(until)

    def derive(self, algebra: Algebra) -> Exponomial:
        return algebra.of(self._whole)

    def limit(self) -> Tails:
        return Tails(1.0, 0.0) if self._given else self._reached

    def span(self) -> Span:
        return self._renewal.span()

    def masses(self) -> Masses:
        return self._masses

    @lazy
    def _masses(self) -> Masses:
        """The mass at 0 is what arrives by jumps that take no time."""
        kernel = self._renewal.kernel
        instant, slow = np.array([jump.time.masses()[:2] for jump in kernel.jumps], float).reshape(-1, 2).T
        ends = np.tile(kernel.source, 2), np.append(kernel.target, np.full(len(instant), kernel.size))
        hurried = Chain(rate_matrix(kernel.size + 1, *ends, np.tile(kernel.chance, 2) * np.append(instant, slow)))
        at_once = Process(hurried, self._renewal.visits.start)
        later = self._carried(at_once.sojourn()[kernel.source] * slow)
        scale = self._reached.p if self._given else 1.0
        return Masses(at_once.limit @ self._inside / scale, later @ self._inside / scale, self.limit().q)

    def _carried(self, amounts: Floats) -> Floats:
        """What the jumps add, summed over all later entries to each state."""
        kernel = self._renewal.kernel
        added = totals_by(kernel.target, kernel.chance * amounts, kernel.size + 1)
        onward = kernel.embedded.sojourn(added)
        return np.where(kernel.embedded.classes.recurrent, added + onward @ kernel.embedded.rates, onward)

    @lazy
    def _first_moments(self) -> Floats:
        self._finite_masses()
        kernel = self._renewal.kernel
        return self._carried(self._renewal.visits.sojourn()[kernel.source] * kernel.means)

    def mean(self) -> Value:
        return self._first_moments @ self._inside / self._reached.p

    def variance(self) -> Value:
        """A sum of squares over the jumps, by the law of total variance, which a nearly fixed time needs."""
        kernel, visits, mean = self._renewal.kernel, self._renewal.visits, self.mean()
        source, target, chain = kernel.source, kernel.target, kernel.embedded
        reaching = self._reaching
        onward = kernel.chance * reaching[target]
        to_go = np.nan_to_num(chain.earnings(totals_by(source, onward * kernel.means, chain.size)) / reaching)
        squares = np.array([float(jump.time.variance()) for jump in kernel.jumps])
        squares += np.square(kernel.means + to_go[target] - to_go[source])
        spread = (visits.sojourn()[source] * onward) @ squares + (visits.start * reaching) @ np.square(to_go - mean)
        return spread / self._reached.p

"""Transient rewards of a large chain by uniformization (Jensen, 1953): one walk serves all times."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.matrices import Matrix, out_rates
from pysharpe.solvers.chains.products import add_mixed
from pysharpe.solvers.chains.walk import Settled, Step, Walk
from pysharpe.solvers.poisson import poisson_window, tail_sums
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

_TRUNCATION = 1e-12  # relative, in each result
_MISPLACED = 1e-10  # the same for a settled walk, whose bound assumes that the last change goes on for ever
_FIRST_REST = 1e-14  # of the Poisson weights; enough unless a result is small
_MIXED_CELLS = 4_000_000  # times by states, whose distributions are kept: about 200 MB
_ENTRIES_PER_TIME = 2  # in a row of the matrix, for each time that is kept; then that adds about a third to a step
_FIRST_LOOK = 1 / 16  # of the steps that a walk is allowed, before which it is not given up
_LOOK_STEPS = 32  # between two looks at whether it has settled, each of which costs about half a step


class Unsettled(Fault):
    """The walk would take more steps than it was allowed."""


class Uniformization:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        totals = out_rates(rates)
        self._rate = max(float(totals.max()), 1e-300)
        self._step, self._start, self._watcher = Step(rates / self._rate, 1 - totals / self._rate), start, watcher
        self._entries = int(rates.nnz) + len(self._step.live)
        self._walk = Walk(self._step, start, watcher)
        self._mixture: _Mixture | None = None

    def reaches(self, times: Floats, rewards: Floats) -> bool:
        """Whether the walk has been there already, with these rewards."""
        return bool(self._walk.following(rewards)) and self._walk.length > self._rate * times.max()

    def solve(self, times: Floats, rewards: Floats, accumulated: bool, steps: float = math.inf) -> Floats:
        """A row for each row of `rewards`. The walk runs until what it leaves out is small relative to each result.

        Raises `Unsettled` once that seems to take more than so many steps.
        """
        means, walk = self._rate * times, self._walk
        first, weights = poisson_window(float(means.max()))
        rests = tail_sums(weights)
        series, mixture = walk.following(rewards), self._mixture
        if not series and not (mixture and mixture in walk.observers and np.array_equal(mixture.means, means)):
            count = _count(first, rests, _FIRST_REST)
            mixed = self._mixing_pays(len(times)) and not walk.can_keep(count)
            self._mixture = mixture = _Mixture(self._step, self._start, means) if mixed else None
            series = walk.follow(rewards, count, mixture)
        # No term of the series is larger: an accumulated one holds a reward for each step before it.
        largest = np.abs(rewards).max(axis=1) * (first + len(weights) if accumulated else 1)
        # A settled walk is accurate relative to each probability, which is not enough for a difference of them.
        may_settle = not ((rewards.min(axis=1) < 0) & (rewards.max(axis=1) > 0)).any()
        allowed = _FIRST_REST
        while True:
            count = _count(first, rests, allowed)
            settled = _walk_on(walk, count, allowed if may_settle else -1.0, steps)
            if series:
                values = series.values(count, accumulated, settled)
                results = np.array([_mix(values, mean) for mean in means.tolist()]).T
            elif mixture:
                results = rewards @ mixture.distributions(count, accumulated, settled).T
            needed = _TRUNCATION * np.abs(results[largest > 0][:, times > 0]) / largest[largest > 0, None]
            if allowed <= needed.min(initial=1.0) or not allowed:
                if settled:
                    self._watcher.note(f"the chain has settled after {settled.at:,} of {count:,} steps")
                return results / self._rate if accumulated else results
            allowed = max(float(needed.min()) / 2, allowed * 1e-40) if allowed > 1e-250 else 0.0

    def _mixing_pays(self, times: int) -> bool:
        """A mixture slows every step, in the hope of a second measure."""
        live = max(len(self._step.live), 1)
        return times * live <= _MIXED_CELLS and times <= max(1.0, self._entries / live / _ENTRIES_PER_TIME)

    def advance(self, vector: Floats, time: float, dropped: float, may_settle: bool = False) -> tuple[Floats, Floats]:
        """A distribution after a time, less at most `dropped`; and the time spent in each state."""
        mixture = _Mixture(self._step, vector, np.array([self._rate * time]))
        walk = Walk(self._step, vector, self._watcher)
        walk.restart([mixture], mixture.rows, keep=False)
        first, weights = poisson_window(self._rate * time)
        count = _count(first, tail_sums(weights), dropped)
        settled = _walk_on(walk, count, dropped if may_settle else -1.0, math.inf)
        end, spent = (mixture.distributions(count, accumulated, settled)[0] for accumulated in (False, True))
        return end, spent / self._rate


def _count(first: int, rests: Floats, allowed: float) -> int:
    """The steps, with step 0, after which no more than `allowed` is left of a Poisson window."""
    return first + 1 + int(np.argmax(rests <= allowed))


def _walk_on(walk: Walk, count: int, allowed: float, steps: float) -> Settled | None:
    """Takes `count` steps, or fewer if the walk settles. `allowed` is the rest of the Poisson weights, or < 0."""
    history: list[tuple[int, float]] = []
    allowed *= _MISPLACED / _TRUNCATION

    def enough() -> bool:
        if history and walk.length < history[-1][0] + _LOOK_STEPS:
            return False
        misplaced = walk.settled(count)[1] if allowed >= 0 else math.inf
        if misplaced <= allowed:
            return True
        history.append((walk.length, misplaced))
        slow = walk.length >= steps or (walk.length >= _FIRST_LOOK * steps and _forecast(history, allowed) > steps)
        if slow and count - walk.length > steps:
            raise Unsettled(f"the chain has not settled after {walk.length:,} of {count:,} steps")
        return False

    if allowed < 0 and count - walk.length > steps:
        raise Unsettled("rewards of both signs need every step")
    walk.extend(count, enough)
    return walk.settled(count)[0] if walk.length < count else None


def _forecast(history: list[tuple[int, float]], allowed: float) -> float:
    """The step at which the misplaced probability will be allowed, if it goes on falling as it has of late."""
    (then, before), (now, misplaced) = history[(len(history) - 1) // 2], history[-1]
    if then == now:
        return now
    fall = math.log(before / misplaced) / (now - then) if misplaced < before else 0.0
    return now + (math.log(misplaced) - math.log(max(allowed, 1e-300))) / fall if fall else math.inf


class _Mixture:
    """The steps' distributions, mixed by Poisson weights into those at some times. Any reward can be read off them.

    Each time has a sum with the weights, one with their tails, which is the time spent in each state, and one with the
    tails of those, for absorbing states.
    """

    def __init__(self, step: Step, start: Floats, means: Floats) -> None:
        self.means, self._step, self._start = means, step, start
        self._windows = [poisson_window(mean) for mean in means.tolist()]
        self._tails = [tail_sums(weights) for _, weights in self._windows]
        self._second_tails = [tail_sums(tails[1:]) for tails in self._tails]
        self._kinds = 3 if len(step.absorbing) else 2
        self.rows = self._kinds * len(means)
        self._sums = np.zeros((self.rows, len(step.live)))

    def _weights(self, time: int, start: int, stop: int) -> Floats:
        first, weights = self._windows[time]
        at = np.arange(start - first, stop - first)
        inside = (at >= 0) & (at < len(weights))
        tails, second = self._tails[time], self._second_tails[time]
        before = np.maximum(-1 - at, 0) * tails[0]  # ahead of the window, every tail is the whole
        rows = [weights.take(at, mode="clip") * inside, tails.take(at + 1, mode="clip")]
        return np.array([*rows, second.take(at + 1, mode="clip") + before][: self._kinds])

    def observe(self, first: int, block: Floats) -> None:
        weights = np.vstack([self._weights(time, first, first + len(block)) for time in range(len(self.means))])
        if weights.any():
            add_mixed(self._sums, weights, block)

    def distributions(self, count: int, accumulated: bool, settled: Settled | None) -> Floats:
        """A row for each time: the states' probabilities, or the steps spent in them."""
        step, found = self._step, np.empty((len(self.means), len(self._start)))
        for time, sums in enumerate(np.split(self._sums, len(self.means))):
            if settled:
                rest = self._weights(time, settled.at + 1, count) @ settled.factors(count)
                sums = sums + np.outer(rest, settled.vector)
            found[time, step.live] = sums[int(accumulated)]
            if len(step.absorbing):
                held = self._start[step.absorbing] * (self.means[time] if accumulated else 1.0)
                found[time, step.absorbing] = held + sums[1 + accumulated] @ step.absorption
        return found


def _mix(series: Floats, mean: float) -> Floats:
    first, weights = poisson_window(mean)
    rows = series[first : first + len(weights)]
    return weights[: len(rows)] @ rows

"""Sparse elimination of many states at once, without subtraction.

Each round removes a set of states no two of which are adjacent, so it is a few sparse products. A chain as thin
as a queue shrinks by a third in every round.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.matrices import DENSE_STATES, Matrix, edge_list, out_rates
from pysharpe.values import Floats, Ints, Mask

_CHEAP_FILL = 40  # new edges that removing one state may make
_WORTHWHILE = 0.06  # of the states, for a round
_LEAST_PIVOT = 1e-300  # doubles lose digits from 2e-308 down


class _Round(NamedTuple):
    gone: Ints
    kept: Ints
    pivots: Floats
    jumps: Matrix  # the probabilities of going from each removed state to the kept ones
    entries: Matrix  # the rates from the kept states to the removed ones


class Elimination:
    """The chain as seen on the states that are `kept`: their `rates` and `exits`, with the others passed through."""

    def __init__(self, rates: Matrix, exits: Floats) -> None:
        self.rates, self.exits = rates, exits
        self.kept: Ints = np.arange(len(exits))
        self._rounds: list[_Round] = []

    def remove_cheap_states(self) -> None:
        while len(self.kept) > DENSE_STATES:
            fill = self._fill()
            chosen = self._independent(fill <= _CHEAP_FILL, fill)
            if chosen.mean() < _WORTHWHILE or chosen.all():
                return
            self._remove(chosen)

    def remove(self, states: Mask) -> None:
        """Remove states, all of which must lead to others in the end."""
        while (candidates := states[self.kept]).any():
            self._remove(self._independent(candidates, self._fill()))
            if self._rounds[-1].pivots.min() < _LEAST_PIVOT:  # the probability that enters there would be lost
                raise Fault("underflow: the chance of leaving a loop that takes no time is below the range of a double")

    def _fill(self) -> Ints:
        return np.diff(self.rates.indptr) * np.bincount(self.rates.indices, minlength=len(self.kept))

    def _independent(self, candidates: Mask, fill: Ints) -> Mask:
        """The candidates that cost less than every candidate next to them; a hash breaks ties."""
        cost = np.floor(np.log2(fill + 1.0)) + np.arange(len(fill)) * 0.6180339887498949 % 1
        source, target, _ = edge_list(self.rates)
        rivals = candidates[source] & candidates[target]
        source, target = source[rivals], target[rivals]
        chosen = candidates.copy()
        chosen[np.where(cost[source] > cost[target], source, target)] = False
        return chosen

    def _remove(self, chosen: Mask) -> None:
        gone, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        jumps, rows = self.rates[gone][:, kept], self.rates[kept]
        pivots = out_rates(jumps) + self.exits[gone]
        jumps.data /= np.repeat(pivots, np.diff(jumps.indptr))
        entries = rows[:, gone]
        rates = rows[:, kept] + entries @ jumps
        source, target, rate = edge_list(rates)
        rate[source == target] = 0.0
        rates.eliminate_zeros()
        self.rates, self.exits = rates, self.exits[kept] + entries @ (self.exits[gone] / pivots)
        self.kept = self.kept[kept]
        self._rounds.append(_Round(gone, kept, pivots, jumps, entries))

    def forward(self, start: Floats) -> tuple[Floats, list[Floats]]:
        """Where a start first meets the kept states, and what `backward` needs."""
        passed = []
        for step in self._rounds:
            passed.append(start[step.gone])
            start = start[step.kept] + passed[-1] @ step.jumps
        return start, passed

    def backward(self, times: Floats, passed: list[Floats]) -> Floats:
        """The times in all states, from those in the kept ones."""
        for step, entered in zip(reversed(self._rounds), reversed(passed), strict=True):
            whole = np.empty(len(step.gone) + len(step.kept))
            whole[step.kept], whole[step.gone] = times, (entered + times @ step.entries) / step.pivots
            times = whole
        return times

    def fold(self, rewards: Floats) -> Floats:
        """Reward rates of the kept states that include what is earned while passing through the others."""
        for step in self._rounds:
            rewards = rewards[step.kept] + step.entries @ (rewards[step.gone] / step.pivots)
        return rewards

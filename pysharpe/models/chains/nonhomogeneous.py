"""Nonhomogeneous Markov chains, whose rates depend on a global clock, an extension."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.time_dependent import NonhomogeneousOccupancy
from pysharpe.errors import Fault
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import parts
from pysharpe.models.chains.chain import ChainModel
from pysharpe.models.chains.rate_functions import RateFunctions
from pysharpe.models.chains.states import Layout
from pysharpe.models.rows import Entry, entries
from pysharpe.solvers.chains.matrices import Matrix
from pysharpe.solvers.chains.nonhomogeneous_process import NonhomogeneousProcess
from pysharpe.solvers.chains.periodic_process import PeriodicProcess
from pysharpe.solvers.chains.probabilities import by_state
from pysharpe.solvers.chains.process import Process
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Ints, Tails, Value


class NonhomogeneousMarkov(ChainModel):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._clock = definition.clock or ""

    def _uses_clock(self, rows: list[Entry], scope: Scope) -> list[bool]:
        known: dict[int, bool] = {}
        for entry in rows:
            if id(entry.row) not in known:
                indices = frozenset(entry.indices or ())
                used = reach(entry.row.values, scope, unread=indices | {self._clock})
                known[id(entry.row)] = self._clock in (used.variables | used.calls) - indices
        return [known[id(entry.row)] for entry in rows]

    def edge_rates(self, layout: Layout, scope: Scope) -> Floats:
        """For the chain's shape: a rate that varies counts as an edge."""
        varies = self._uses_clock(layout.edges, scope)
        fixed = {at: entry.rate(scope) for at, entry in enumerate(layout.edges) if not varies[at]}
        self.review_edges(layout, fixed, scope)
        return np.array([fixed.get(at, 1.0) for at in range(len(varies))])

    def new_process(self, scope: Scope) -> Process:
        layout, chain = self.layout(scope), self.chain(scope)
        self._refuse_clock(scope, "initial")
        varying = {at: layout.edges[at] for at, flag in enumerate(self._uses_clock(layout.edges, scope)) if flag}
        rates = RateFunctions(layout, self.edge_rates(layout, scope), varying, self._clock, scope)
        return PeriodicProcess(chain, self.start(scope, chain.rates), rates)

    def _refuse_clock(self, scope: Scope, *sections: str) -> None:
        rows = [entry for name in sections for entry in entries(self.section(name), scope)]
        for entry, flag in zip(rows, self._uses_clock(rows, scope), strict=True):
            if flag:
                raise entry.fault(f"only rates may use the clock '{self._clock}'", self._clock)

    def reward_rates(self, scope: Scope) -> Floats:
        self._refuse_clock(scope, "default_reward", "rewards")
        return super().reward_rates(scope)

    def _nonhomogeneous(self, scope: Scope, stopped: Ints | None = None) -> NonhomogeneousProcess:
        process = self.process(scope) if stopped is None else self.process(scope).stopped_at(stopped)
        assert isinstance(process, NonhomogeneousProcess)
        return process

    def until(self, scope: Scope, states: Ints, given: bool = False) -> Distribution:
        return NonhomogeneousOccupancy(self._nonhomogeneous(scope, states), states, given)

    def within(self, scope: Scope, states: Ints) -> Distribution:
        return NonhomogeneousOccupancy(self._nonhomogeneous(scope), states)

    def leaving(self, scope: Scope, state: str) -> Distribution:
        raise Fault(f"the time of leaving '{state}' is not computed for a chain with time-dependent rates")

    def generator(self, scope: Scope) -> Matrix:
        raise Fault(f"the rates of '{self.name}' depend on time, so it has no constant generator")

    def probabilities_at(self, scope: Scope, t: Value) -> Floats:
        return by_state(self.process(scope), t)

    def long_run_probabilities(self, scope: Scope) -> Floats:
        cause = "the long run has no meaning for a chain with time-dependent rates"
        raise Fault(cause, hint="ask for tvalue or exrt at a time")

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        return self._nonhomogeneous(scope).total_reward(self.counted_rewards(scope, rewards))

    @parts(optional="part")
    def measure_pinf(self, scope: Scope, part: str | None = None) -> Answer:
        return _full_limit(self.distribution(scope, part)).swapped()

    @parts("state")
    def measure_prob(self, scope: Scope, state: str) -> Answer:
        if not len(self.chain(scope).classes.absorbing):
            return super().measure_prob(scope, state)
        return _full_limit(self.until(scope, np.array([self.state(scope, state)])))


def _full_limit(distribution: Distribution) -> Tails:
    assert isinstance(distribution, NonhomogeneousOccupancy)
    return distribution.full_limit()

"""Markov chains whose rates depend on a global clock, an extension."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.time_dependent import NonhomogeneousOccupancy, NonhomogeneousProcess
from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import at_once, value
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.models.chain import ChainModel
from pysharpe.models.rows import Entry, entries
from pysharpe.models.states import Layout
from pysharpe.solvers.chains.process import Process
from pysharpe.solvers.chains.trajectory import Survey
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Ints, Value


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
        self.warn_of_self_loops(layout, scope)
        varies = self._uses_clock(layout.edges, scope)
        return np.array([1.0 if flag else entry.rate(scope) for entry, flag in zip(layout.edges, varies, strict=True)])

    def new_process(self, scope: Scope) -> Process:
        layout, chain = self.layout(scope), self.chain(scope)
        self._refuse_clock(scope, "initial")
        varying = {at: layout.edges[at] for at, flag in enumerate(self._uses_clock(layout.edges, scope)) if flag}
        rates = _Rates(layout, self.edge_rates(layout, scope), varying, self._clock, scope)
        return NonhomogeneousProcess(chain, self.start(scope, chain.rates), rates)

    def _refuse_clock(self, scope: Scope, *sections: str) -> None:
        rows = [entry for name in sections for entry in entries(self.section(name), scope)]
        for entry, flag in zip(rows, self._uses_clock(rows, scope), strict=True):
            if flag:
                raise entry.fault(f"only rates may use the clock '{self._clock}'", self._clock)

    def reward_rates(self, scope: Scope) -> Floats:
        self._refuse_clock(scope, "default reward", "rewards")
        return super().reward_rates(scope)

    def _varying(self, scope: Scope, stopped: Ints | None = None) -> NonhomogeneousProcess:
        process = self.process(scope) if stopped is None else self.process(scope).stopped_at(stopped)
        assert isinstance(process, NonhomogeneousProcess)
        return process

    def until(self, scope: Scope, states: Ints, given: bool = False) -> Distribution:
        return NonhomogeneousOccupancy(self._varying(scope, states), states, given)

    def within(self, scope: Scope, states: Ints) -> Distribution:
        return NonhomogeneousOccupancy(self._varying(scope), states)

    def leaving(self, scope: Scope, state: str) -> Distribution:
        raise Fault(f"the time of leaving '{state}' is not computed for a chain with time-dependent rates")

    def long_run(self, scope: Scope, rewards: Floats) -> Answer:
        cause = "the long run has no meaning for a chain with time-dependent rates"
        raise Fault(cause, hint="ask for tvalue or exrt at a time")

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        rewards = self.counted_rewards(scope, rewards)
        process = self._varying(scope)
        process.ends(np.ones((1, len(rewards))))
        if not process.start[process.chain.totals > 0].any():
            return 0.0
        times, weights, chances = process.samples()
        return process.integral(times, weights * (chances @ rewards))


class _Rates:
    """Evaluates the rates long after the model was asked for. `reach` has fixed every name that they use."""

    def __init__(self, layout: Layout, fixed: Floats, varying: dict[int, Entry], clock: str, scope: Scope) -> None:
        self.source, self.target = layout.source, layout.target
        self._fixed, self._varying, self._clock, self._scope = fixed, varying, clock, scope

    def _at(self, time: float) -> list[float]:
        scope = self._scope.isolated().with_shared({self._clock: time})
        try:
            return [entry.rate(scope) for entry in self._varying.values()]
        except Fault as fault:
            fault.message += f", at {self._clock} = {time:.6g}"
            raise

    def _at_once(self, times: Floats) -> Floats | None:
        def evaluate(scope: Scope) -> Floats:
            return np.array([value(e.row.values[0], e.scope(scope)) + 0 * times for e in self._varying.values()])

        found = at_once(evaluate, self._scope.with_shared_batch({self._clock: times}))
        return None if found is None or found.min(initial=0.0) < 0 else found

    def _with_fixed(self, varying: Floats, count: int) -> Floats:
        rates = np.repeat(self._fixed[:, None], count, axis=1)
        rates[list(self._varying)] = varying.reshape(-1, count)
        return rates

    def at(self, times: Floats) -> Floats:
        with self._scope.context.tracing(None):
            found = self._at_once(times)
            return self._with_fixed(
                np.array([*map(self._at, times.tolist())]).T if found is None else found, len(times)
            )

    def survey(self, times: Floats) -> Survey | None:
        context, count = self._scope.context, len(times)
        traced: list[tuple[Value, Value, Value]] = []
        with context.tracing(traced):
            found = self._at_once(times)
        if found is not None:
            switches = [np.broadcast_arrays(*each) for each in traced if any(map(np.ndim, each))]
            if any(np.ptp(outcomes) or len(outcomes) != count for outcomes, _, _ in switches):
                return None
            table = np.array(switches).reshape(-1, 3, count)
        else:
            columns, traces = [], []
            for time in times.tolist():
                with context.tracing(traced := []):
                    columns.append(self._at(time))
                traces.append(traced)
            if len({tuple(outcome for outcome, _, _ in trace) for trace in traces}) > 1:
                return None
            found, table = np.array(columns).T, np.array(traces, float).reshape(count, -1, 3).transpose(1, 2, 0)
        return Survey(self._with_fixed(found, count), table[:, 1] - table[:, 2], np.abs(table[:, 1:]).max(axis=(1, 2)))

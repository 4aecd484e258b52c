"""The measures of every kind of chain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import ZERO, Mixture
from pysharpe.distributions.phase import Reaching, absorption, occupancy
from pysharpe.errors import Fault, counted
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.events import Formula
from pysharpe.models import slips
from pysharpe.models.base import parts
from pysharpe.models.chains.states import Layout, StateModel
from pysharpe.models.lifetime import elapsed, formula_of
from pysharpe.models.rows import values
from pysharpe.models.stochastic import Stochastic, expected
from pysharpe.solvers.chains.matrices import rate_matrix, unit
from pysharpe.solvers.chains.process import Chain, Process, process_of
from pysharpe.solvers.chains.stack import ChainStack, stacked_rates
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Ints, Value, anywhere, scalar

_MTTF_HINT = (
    "for an MTTF, remove the edges that leave the failed states, or mark those 'readf' in a 'fastmttf' section and ask "
    "for fastmttf;\n  for availability, name a state, or ask for exrt, prob or exrss"
)
_SHOWN_ROWS = 3
_SLIGHT = 1e-9  # a chance of missing a state that changes no printed digit


class ChainModel(StateModel, Stochastic):
    """The defaults are those of a continuous-time Markov chain. Other kinds replace its rates and its times."""

    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._chains = Memo(self._chain, lambda chain: chain.footprint)
        self._processes = Memo(self.new_process, lambda process: process.chain.footprint)

    def chain(self, scope: Scope) -> Chain:
        return self._chains.get(scope)

    def process(self, scope: Scope) -> Process:
        return self._processes.get(scope)

    def state_names(self, scope: Scope) -> list[str]:
        return list(self.layout(scope).states)

    def _chain(self, scope: Scope) -> Chain:
        layout = self.layout(scope)
        rates = self.edge_rates(layout, scope)
        if rates.ndim > 1:
            return cast(Chain, ChainStack(stacked_rates(len(layout.states), layout.source, layout.target, rates)))
        chain = Chain(rate_matrix(len(layout.states), layout.source, layout.target, rates), scope.context)
        if scope.context.verbose:
            scope.context.note(f"{self.name}: {counted(chain.size, 'state')}, {chain.classes.describe()}")
        return chain

    def edge_rates(self, layout: Layout, scope: Scope) -> Floats:
        """One for each edge, or a row of cases for each."""
        written: list[Any] = values(layout.edges, scope)
        if np.ndarray in map(type, written):
            self.check_stack(scope)
            written = list(np.broadcast_arrays(*written))
        rates = np.array(written)
        if (least := rates.min()) < 0:
            entry = layout.edges[np.unravel_index(rates.argmin(), rates.shape)[0]]
            raise Fault(f"the rate {least:.10g} is negative", entry.row.values[0].place())
        if not math.isfinite(rates.sum() if rates.ndim == 1 else rates.sum(axis=0).max()):
            raise self.fault(f"overflow: the rates of '{self.name}' sum beyond the range of a double")
        self.review_edges(layout, {at: rates[at] for at in layout.exp_rates}, scope)
        return rates

    def review_edges(self, layout: Layout, fixed_rates: Mapping[int, Value], scope: Scope) -> None:
        for entry in layout.self_loops[:_SHOWN_ROWS]:
            more = len(layout.self_loops) - _SHOWN_ROWS if entry is layout.self_loops[:_SHOWN_ROWS][-1] else 0
            others = f", as are {more:,} more" if more > 0 else ""
            scope.context.warn(f"the self loop on '{entry.words[0]}' is dropped{others}", entry.row.line.place())
        for at in layout.exp_rates:
            slips.review_exp_rate(layout.edges[at], fixed_rates.get(at, 0.0), scope)

    def new_process(self, scope: Scope) -> Process:
        chain = self.chain(scope)
        return process_of(chain, self.start(scope, chain.pattern))

    def until(self, scope: Scope, states: Ints, given: bool = False) -> Distribution:
        """The time until some states are first reached, perhaps given that they are."""
        return absorption(self.process(scope).stopped_at(states), states, given)

    def within(self, scope: Scope, states: Ints) -> Distribution:
        """The probability of being in some states."""
        return occupancy(self.process(scope), states)

    def leaving(self, scope: Scope, state: str) -> Distribution:
        """The time until a state is left, given that it is entered."""
        process, at = self.process(scope), self.state(scope, state)
        return Reaching(process.diverted_after(at), np.array([process.chain.size]))

    def is_absorbing(self, scope: Scope, state: str) -> bool:
        return self.state(scope, state) in self.chain(scope).classes.absorbing

    def chance_of_entering(self, scope: Scope, state: str, needed: bool = False) -> Value:
        chance = self.until(scope, np.array([self.state(scope, state)])).limit().p
        if needed and anywhere(chance == 0):
            raise Fault(f"the state '{state}' is never entered, so nothing can be given that it is")
        return chance

    @parts(optional="state")
    def distribution(self, scope: Scope, state: str | None = None) -> Distribution:
        if state is None:
            chain = self.chain(scope)
            self.need_absorbing(chain, _MTTF_HINT)
            return self.until(scope, chain.classes.absorbing)
        states = np.array([self.state(scope, state)])
        if not self.is_absorbing(scope, state):
            return self.within(scope, states)
        self.chance_of_entering(scope, state, needed=True)
        return self.until(scope, states, given=True)

    def timed(self, scope: Scope, state: str | None) -> Distribution:
        if state is None or self.is_absorbing(scope, state):
            return super().timed(scope, state)
        self.need_acyclic(scope, f"'{state}' is not absorbing, so its mean and variance are")
        chance = self.until(scope, np.array([self.state(scope, state)])).limit()
        return Mixture([(chance.p, self.leaving(scope, state)), (chance.q, ZERO)]) if scalar(chance.p) else ZERO

    def need_acyclic(self, scope: Scope, what: str) -> None:
        if not self.chain(scope).classes.acyclic:
            raise Fault(f"{what} defined only for acyclic chains, and '{self.name}' has a cycle")

    def in_time(self, scope: Scope, part: str | None) -> Distribution:
        return self.distribution(scope) if part is None else self.within(scope, np.array([self.state(scope, part)]))

    @parts(optional="state")
    def measure_tvalue(self, scope: Scope, t: Value, state: str | None = None) -> Answer:
        if state is None:
            return self.table_cdf(scope, t)
        return self.within(scope, np.array([self.state(scope, state)])).tails(elapsed(t))

    @parts("state")
    def measure_prob(self, scope: Scope, state: str) -> Answer:
        chain, at = self.chain(scope), self.state(scope, state)
        if len(chain.classes.absorbing):
            self._review_absorption(scope)
            return self.until(scope, np.array([at])).limit()
        return self.long_run(scope, unit(chain.size, at))

    def _review_absorption(self, scope: Scope) -> None:
        chain = self.chain(scope)
        ends = chain.classes.absorbing
        if chain.classes.closed and not self.reachable_states(scope)[ends].any():
            state = list(self.layout(scope).states)[ends[0]]
            scope.context.warn(
                f"'{state}' is absorbing, which makes prob the probability of ever visiting a state, though '{state}' "
                "cannot be reached; for the long-run probability, use exrss with a reward of 1, or remove that state"
            )

    @parts(optional="state")
    def as_component(self, scope: Scope, state: str | None = None) -> Distribution:
        self._review_conditional(scope, state, "write prob(tvalue(t; {}, {})) for this component")
        return self.distribution(scope, state)

    @parts(optional="state")
    def measure_pdf(self, scope: Scope, t: Value, state: str | None = None) -> Answer:
        self._review_conditional(scope, state, "multiply the pdf by prob({}, {})")
        return super().measure_pdf(scope, t, state)

    def _review_conditional(self, scope: Scope, state: str | None, cure: str) -> None:
        """A deck that asks for the chance of reaching the state is taken to know."""
        if state is None or not self.is_absorbing(scope, state) or self.chain(scope).forgets_start:
            return
        asked = {(model, part) for measure, model, part in scope.context.questions() if measure == "prob"}
        if asked.isdisjoint(itertools.product((self.name, ""), (state, ""))) and (
            anywhere(((chance := self.chance_of_entering(scope, state)) > 0) & (chance < 1 - _SLIGHT))
        ):
            scope.context.warn(
                f"the distribution of '{state}' in '{self.name}' is given that it is reached, though it may be missed; "
                f"for the probability of having reached it, {cure.format(self.name, state)}"
            )

    def measure_exrss(self, scope: Scope) -> Answer:
        return expected(partial(self.long_run, scope), self.rewards_with_complements(scope))

    def measure_exrt(self, scope: Scope, t: Value) -> Answer:
        return expected(partial(self.rate_at, scope, t), self.rewards_with_complements(scope))

    def measure_cexrt(self, scope: Scope, t: Value) -> Answer:
        return self.total_until(scope, t, self.reward_rows(scope))

    def measure_cexrinf(self, scope: Scope) -> Answer:
        return self.total_until_absorption(scope, self.reward_rows(scope))

    def measure_fastmttf(self, scope: Scope) -> Answer:
        failing = self.until(scope, self.failure_states(scope))
        if anywhere((failing.masses().infinite > 0) & (failing.masses().finite > 0)):
            scope.context.warn(f"'{self.name}' may never reach a 'readf' state; the mean is given that it does")
        return failing.mean()

    @parts(optional="state")
    def show_cdf(self, scope: Scope, state: str | None = None) -> list[Formula]:
        if state is None:
            return super().show_cdf(scope)
        if not self.is_absorbing(scope, state):
            return [formula_of(self.distribution(scope, state), "transient", self.name, state)]
        if chance := scalar(self.chance_of_entering(scope, state)):
            return [formula_of(self.distribution(scope, state), "absorbing", self.name, state, chance)]
        return [Formula("absorbing", self.name, state, (), 0.0)]

    @parts("state")
    def show_lcdf(self, scope: Scope, state: str) -> list[Formula]:
        if self.is_absorbing(scope, state):
            return self.show_cdf(scope, state)
        self.need_acyclic(scope, "'lcdf' is")
        if chance := scalar(self.chance_of_entering(scope, state)):
            return [formula_of(self.leaving(scope, state), "leaving", self.name, state, chance)]
        return [Formula("leaving", self.name, state, (), 0.0)]

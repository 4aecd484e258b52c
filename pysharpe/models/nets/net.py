"""Generalized stochastic Petri nets and stochastic reward nets."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.errors import Fault, counted, suggestion
from pysharpe.evaluation.expressions import invoke, whole_number
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import FUNCTION, NET_PARAMETER, Names, Scope
from pysharpe.models.base import parts
from pysharpe.models.nets.first_case import first_case
from pysharpe.models.nets.layout import NetLayout, net_layout, net_sketch
from pysharpe.models.nets.names import marking_names
from pysharpe.models.nets.rules import NetRules
from pysharpe.models.rows import numbers
from pysharpe.models.stochastic import Stochastic, expected
from pysharpe.sketch import Sketch
from pysharpe.solvers.chains.matrices import Matrix
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.nets.exploration import Reachability, explore
from pysharpe.solvers.nets.markings import MAX_TOKENS
from pysharpe.solvers.nets.stack import MAX_MARKINGS, TangibleStack
from pysharpe.solvers.nets.tangible import TangibleChain
from pysharpe.syntax import tree
from pysharpe.values import (
    Answer,
    Floats,
    Mask,
    NeedsScalar,
    Tails,
    Value,
    anywhere,
    complement,
    knows_complement,
    plain,
)

if TYPE_CHECKING:
    from pysharpe.solvers.nets.timers import TimedNet


class _Solved(NamedTuple):
    """With timers, the tangible chain gives only the markings and where transitions are enabled."""

    tangible: TangibleChain | TangibleStack
    timed: TimedNet | None


class Net(Stochastic):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._layouts = Memo(lambda scope: net_layout(self, scope), lambda layout: 100 * len(layout.transitions))
        self._graphs: Memo[Reachability] = Memo(lambda scope: self._explore(scope, scope), lambda graph: graph.edges)
        self._chains = Memo(self._traced_tangible, lambda solved: solved.tangible.process.chain.footprint)

    def scope(self, arguments: dict[str, Answer], caller: Scope) -> Scope:
        """Functions that the net calls see its parameters where the name is not otherwise bound."""
        fallback = Names({NET_PARAMETER + name: value for name, value in arguments.items()}, caller.shared)
        return Scope(Names(arguments), fallback, caller.context)

    def _layout(self, scope: Scope) -> NetLayout:
        return self._layouts.get(scope)

    def _explore(self, scope: Scope, rate_scope: Scope) -> Reachability:
        layout, context = self._layout(scope), scope.context
        initial = [
            whole_number(entry.row.values[0], entry.scope(scope), "the number of tokens") for entry in layout.tokens
        ]
        if max(initial) > MAX_TOKENS:
            raise layout.tokens[initial.index(max(initial))].fault("a place holds at most 2^53 tokens")
        rules = NetRules(self, layout, scope, first_case(rate_scope))
        graph = explore(
            rules.firings, initial, list(layout.places), len(layout.transitions), context.limits.states, context
        )
        context.note(f"{self.name}: explored {counted(len(graph.markings), 'marking')}")
        return graph

    def _traced_tangible(self, scope: Scope) -> _Solved:
        """A time-dependent rate above must see the same comparisons whether or not the graph was explored anew."""
        if scope.context.trace is None:
            return self._tangible(scope, stacks=True)
        with scope.context.tracing(None):
            tangible = self._tangible(scope, stacks=False)
            markings = self._graphs.get(scope, lambda inner: self._explore(inner, scope)).markings
        layout = self._layout(scope)
        numbers(layout.tokens, scope)
        NetRules(self, layout, scope, scope).firings(markings)
        return tangible

    def _rules(self, scope: Scope, markings: int, stacks: bool) -> NetRules:
        layout = self._layout(scope)
        return NetRules(self, layout, scope, scope, stacks and markings <= MAX_MARKINGS and not layout.timers)

    def _tangible(self, scope: Scope, stacks: bool) -> _Solved:
        layout = self._layout(scope)
        try:
            graph = self._graphs.get(scope, lambda inner: self._explore(inner, scope))
            rules = self._rules(scope, len(graph.markings), stacks)
            if (rates := _rates_on(graph, rules)) is None:
                self._graphs.clear()
                graph = self._graphs.get(scope, lambda inner: self._explore(inner, scope))
                rules = self._rules(scope, len(graph.markings), stacks)
                rates = _rates_on_new(graph, rules)
            if not np.isfinite(sum(np.max(rate, initial=0.0) for rate in rates)):
                raise Fault(f"overflow: the rates of '{self.name}' sum beyond the range of a double")
            immediate = {at: each.name for at, each in enumerate(layout.transitions) if each.immediate}
            tangible: TangibleChain | TangibleStack = (
                TangibleStack(graph, rates, immediate)
                if _have_cases(rates)
                else TangibleChain(graph, rates, immediate, scope.context)
            )
            timed = None
            if layout.timers:
                from pysharpe.models.nets.timers import timed_net

                timed = timed_net(rules, graph, rates, tangible.process.start, scope)
        except Fault as fault:
            raise (fault if fault.place else fault.placed(self.definition.line.place())) from None
        if scope.context.verbose:  # a measure at a time needs no classes
            chain = tangible.process.chain
            scope.context.note(f"{self.name}: {counted(chain.size, 'tangible marking')}, {chain.classes.describe()}")
        return _Solved(tangible, timed)

    def process(self, scope: Scope) -> Process:
        tangible, timed = self._chains.get(scope)
        if timed:
            hint = "it has etok, prempty, tput, util, srn_exrss, mtta, mean and srn_cexrinf"
            raise Fault(f"'{self.name}' has a timer, so it has no results in time and no distribution", hint=hint)
        return tangible.process

    def _timed(self, scope: Scope) -> TimedNet | None:
        return self._chains.get(scope).timed if self._layout(scope).timers else None

    def state_names(self, scope: Scope) -> list[str]:
        return marking_names(self._layout(scope), self._chains.get(scope).tangible.markings)

    def show_stateprobs(self, scope: Scope) -> int:
        return len(self._chains.get(scope).tangible.markings)

    def initial(self, scope: Scope) -> Floats:
        return self._chains.get(scope).tangible.process.start

    def generator(self, scope: Scope) -> Matrix:
        if self._timed(scope):
            raise Fault(f"'{self.name}' has a timer, so it has no generator")
        return super().generator(scope)

    def long_run_probabilities(self, scope: Scope) -> Floats:
        if not (timed := self._timed(scope)):
            return super().long_run_probabilities(scope)
        return timed.in_markings(timed.process.limit.times)

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        if not (timed := self._timed(scope)):
            return super().total_until_absorption(scope, rewards)
        from pysharpe.models.nets.timers import total_until_absorption

        return total_until_absorption(timed, self.name, rewards)

    @parts(optional="part")
    def measure_mean(self, scope: Scope, part: str | None = None) -> Answer:
        if part is not None or not (timed := self._timed(scope)):
            return super().measure_mean(scope, part)
        from pysharpe.models.nets.timers import total_until_absorption

        return total_until_absorption(timed, self.name, None)

    def chain(self, scope: Scope) -> Chain:
        return self.process(scope).chain

    @parts(optional="part")
    def distribution(self, scope: Scope, part: str | None = None) -> Distribution:
        if part is not None:
            raise Fault("a net's time to absorption is of the whole net", hint="etokt and premptyt take a place")
        return self.absorption(scope, "no marking is dead")

    def _tokens(self, scope: Scope, place: str) -> Floats:
        at = self.find(self._layout(scope).places, place, "place")
        return self._chains.get(scope).tangible.markings.tokens(at).astype(float)

    def _empty(self, scope: Scope, place: str) -> Floats:
        return (self._tokens(scope, place) == 0).astype(float)

    def _firing_rate(self, scope: Scope, transition: str) -> Floats:
        at = self.find(self._layout(scope).numbers, transition, "transition")
        return self._chains.get(scope).tangible.firing_rate(at)

    def _enabled(self, scope: Scope, transition: str) -> Floats:
        at = self.find(self._layout(scope).numbers, transition, "transition")
        return self._chains.get(scope).tangible.enabled(at)

    def _reward(self, scope: Scope, function: str) -> Answer:
        """For each marking; as `Tails` if the function knows some complement better than as 1 - reward."""
        routine = scope.shared.get(FUNCTION + function) or scope.shared.get(function)
        if not hasattr(routine, "call"):
            raise Fault(f"there is no function '{function}'", hint=suggestion(function, scope.names(FUNCTION)))
        markings = self._chains.get(scope).tangible.markings
        rules = self._rules(scope, len(markings), stacks=scope.context.trace is None)
        known = False

        def reward(inner: Scope) -> Value:
            nonlocal known
            found = invoke(routine, function, [], inner)
            known = known or knows_complement(found)
            return plain(found)

        rewards = rules.evaluate(reward, markings)
        if not known:
            return rewards
        return Tails(rewards, rules.evaluate(lambda inner: complement(invoke(routine, function, [], inner)), markings))

    @parts("place")
    def measure_etok(self, scope: Scope, place: str) -> Answer:
        return self.long_run(scope, self._tokens(scope, place))

    @parts("place")
    def measure_prempty(self, scope: Scope, place: str) -> Answer:
        return self.long_run(scope, self._empty(scope, place))

    @parts("transition")
    def measure_tput(self, scope: Scope, transition: str) -> Answer:
        if timed := self._timed(scope):
            at = self.find(self._layout(scope).numbers, transition, "transition")
            return timed.throughput(at, timed.process.limit)
        return self.long_run(scope, self._firing_rate(scope, transition))

    @parts("transition")
    def measure_util(self, scope: Scope, transition: str) -> Answer:
        return self.long_run(scope, self._enabled(scope, transition))

    @parts("place")
    def measure_etokt(self, scope: Scope, t: Value, place: str) -> Answer:
        return self.rate_at(scope, t, self._tokens(scope, place))

    @parts("place")
    def measure_premptyt(self, scope: Scope, t: Value, place: str) -> Answer:
        return self.rate_at(scope, t, self._empty(scope, place))

    @parts("transition")
    def measure_tputt(self, scope: Scope, t: Value, transition: str) -> Answer:
        return self.rate_at(scope, t, self._firing_rate(scope, transition))

    @parts("transition")
    def measure_utilt(self, scope: Scope, t: Value, transition: str) -> Answer:
        return self.rate_at(scope, t, self._enabled(scope, transition))

    @parts("place")
    def measure_tavetokt(self, scope: Scope, t: Value, place: str) -> Answer:
        return self.average_until(scope, t, self._tokens(scope, place))

    @parts("transition")
    def measure_tavtputt(self, scope: Scope, t: Value, transition: str) -> Answer:
        return self.average_until(scope, t, self._firing_rate(scope, transition))

    @parts("function")
    def measure_srn_exrss(self, scope: Scope, function: str) -> Answer:
        return expected(partial(self.long_run, scope), self._reward(scope, function))

    @parts("function")
    def measure_srn_exrt(self, scope: Scope, t: Value, function: str) -> Answer:
        return expected(partial(self.rate_at, scope, t), self._reward(scope, function))

    @parts("function")
    def measure_srn_cexrt(self, scope: Scope, t: Value, function: str) -> Answer:
        return self.total_until(scope, t, np.asarray(plain(self._reward(scope, function))))

    @parts("function")
    def measure_srn_ave_cexrt(self, scope: Scope, t: Value, function: str) -> Answer:
        return expected(partial(self.average_until, scope, t), self._reward(scope, function))

    @parts("function")
    def measure_srn_cexrinf(self, scope: Scope, function: str) -> Answer:
        return self.total_until_absorption(scope, np.asarray(plain(self._reward(scope, function))))

    def measure_mtta(self, scope: Scope) -> Answer:
        return self.measure_mean(scope)

    def sketch(self, scope: Scope) -> Sketch:
        return net_sketch(self.name, self._layout(scope))


def _have_cases(rates: list[Value]) -> bool:
    return any(isinstance(rate, np.ndarray) and rate.ndim > 1 for rate in rates)


def _rates_on_new(graph: Reachability, rules: NetRules) -> list[Value]:
    """The rates on a graph that was explored for the first of their cases, and must serve the others too."""
    rates = [rules.rates(at, graph.markings, rows) for at, rows in enumerate(graph.sources)]
    idle = [rules.rates(at, graph.markings, rows) for at, rows in enumerate(graph.idle) if len(rows)]
    if _have_cases(rates + idle) and _rates_on(graph, rules) is None:
        raise NeedsScalar
    return rates


def _in_all_cases(holds: bool | Mask) -> bool:
    """Whether a condition holds in some marking. Cases that disagree have different graphs."""
    if isinstance(holds, np.ndarray) and holds.ndim > 1 and (holds != holds[0]).any():
        raise NeedsScalar
    return anywhere(holds)


def _rates_on(graph: Reachability, rules: NetRules) -> list[Value] | None:
    """The rates on a graph's edges, or None if other rates are zero than when it was explored."""
    rates = []
    for at, (rows, idle) in enumerate(zip(graph.sources, graph.idle, strict=True)):
        try:
            rates.append(rules.rates(at, graph.markings, rows) if len(rows) else 1.0)
            if _in_all_cases(rates[-1] == 0) or (
                len(idle) and _in_all_cases(rules.rates(at, graph.markings, idle) != 0)
            ):
                return None
        except Fault:  # perhaps in a marking that these rates do not reach
            return None
    return rates

"""How often a structure of repaired components fails, and the time to its first failure."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import Erlang, Exponential
from pysharpe.distributions.phase import Absorption, Occupancy, Reaching
from pysharpe.distributions.proof_test import ProofTested
from pysharpe.distributions.structure import Structure, order_statistic
from pysharpe.errors import Fault
from pysharpe.solvers.boolean.circuit import Circuit, Decision, Event, Threshold
from pysharpe.solvers.boolean.product_chain import MAX_STATES, Component, Part, gate_over, until_failure
from pysharpe.solvers.chains.matrices import edge_list
from pysharpe.values import NeedsScalar, Value, scalar

if TYPE_CHECKING:
    from pysharpe.solvers.boolean.diagram import Diagram
    from pysharpe.solvers.watcher import Watcher


def within(whole: Distribution) -> set[Distribution]:
    """A distribution, and all that it is built from."""
    found, waiting = {whole}, [whole]
    while waiting:
        new = set(waiting.pop().parts) - found
        found |= new
        waiting += new
    return found


def is_first_failure(law: Distribution) -> bool:
    """Whether F(t) is already that of a first failure of components that are up at first."""
    return law.monotone and law.coherent and not any(part.repaired or part.two_state for part in within(law))


def _is_binary(law: Distribution) -> TypeGuard[Structure]:
    """Whether it is a structure of independent events, which the states in a multistate tree are not."""
    return type(law) is Structure


def failure_frequency(law: Distribution, t: Value, known: dict[Distribution, Value] | None = None) -> Value:
    """The expected number of failures in unit time. `known` has that of the submodels met so far."""
    known = {} if known is None else known
    if law.two_state:
        return law.two_state[0] * law.tails(t).q
    if not law.coherent:
        cause = "with a negation a repair can fail the system, so 'frequency' is computed only for coherent structures"
        raise Fault(cause, hint="use a markov model, with each state's rate into failure as its reward")
    if _is_binary(law):
        if law not in known:
            own = {event: failure_frequency(part, t, known) for event, part in law.events.items()}
            known[law] = law.circuit.density(law.event_tails(t), own)
        return known[law]
    if isinstance(law, ProofTested) or (law.monotone and not law.repaired):
        return law.density(t)
    if not law.fixed:
        raise NeedsScalar
    if type(law) is Occupancy:
        return law.entering(t)
    cause = "an input's F(t) may fall, and does not tell how often that input fails"
    raise Fault(cause, hint="use inst_unavail, ss_unavail, tested, or cdf of a state of a markov model")


class FirstFailure:
    """Inputs of an `or` at the top are independent times, and are solved apart. Anything else becomes one chain."""

    def __init__(self, state_limit: int, watcher: Watcher) -> None:
        self._state_limit, self._watcher = state_limit, watcher
        self._parts: dict[Hashable, Part] = {}  # by what they are, so that like parts are one object
        self._times: dict[Part, Distribution] = {}

    def of(self, law: Distribution) -> Distribution:
        if law.two_state:
            return Exponential(law.two_state[0])
        if isinstance(law, ProofTested):  # no test matters before its first failure
            return Exponential(law.rate)
        if is_first_failure(law):
            return law
        if _is_binary(law):
            top = law.circuit.steps[-1]
            if isinstance(top, Event):
                return self.of(law.events[top.event])
            if isinstance(top, Threshold) and top.k == 1:
                return _earliest([self.of(_below(law, at)) for at in top.inputs], top.copies)
            if isinstance(top, Decision) and (slots := _alternatives(top.diagram)):
                return _earliest([self.of(_below(law, top.inputs[slot])) for slot in slots], 1)
        if (part := self._part(law)) not in self._times:
            process = until_failure(part, self._state_limit, self._watcher)
            self._times[part] = Absorption(process, np.zeros(1, np.intp))
        return self._times[part]

    def _part(self, law: Distribution) -> Part:
        if law not in self._parts:
            self._parts[law] = self._structure(law) if _is_binary(law) else self._component(law)
        return self._parts[law]

    def _structure(self, law: Structure) -> Part:
        parts: list[Part] = []
        for step in law.circuit.steps:
            if isinstance(step, Event):
                parts.append(self._part(law.events[step.event]))
                continue
            inputs = [parts[at] for at in step.inputs]
            key = step._replace(inputs=()), tuple(inputs if isinstance(step, Decision) else sorted(inputs, key=id))
            if key not in self._parts:
                self._parts[key] = gate_over(step, inputs)
            parts.append(self._parts[key])
        return parts[-1]

    def _component(self, law: Distribution) -> Part:
        start, down = [1.0, 0.0], [0, 1]
        if law.two_state:
            edges = [(0, 1, scalar(law.two_state[0])), (1, 0, scalar(law.two_state[1]))]
        elif law.constant and not law.repaired:
            start, edges = [scalar(law.start().q), scalar(law.start().p)], []
        elif isinstance(law, Exponential | Erlang) and (stages := int(law.shape)) <= MAX_STATES:
            start, down = [1.0] + [0.0] * stages, [0] * stages + [1]
            edges = [(at, at + 1, scalar(law.rate)) for at in range(stages)]
        elif isinstance(law, Occupancy) and not _is_conditional(law):
            start, down = law.process.start.tolist(), law.inside.astype(int).tolist()
            edges = list(zip(*(column.tolist() for column in edge_list(law.process.chain.rates)), strict=True))
        else:
            what = "a redundant 'tested' input" if isinstance(law, ProofTested) else "an input's distribution"
            hint = "it takes inst_unavail, ss_unavail, exp, erlang, hypoexp, prob, and cdf of a markov model"
            raise Fault(
                f"'mttf' with repair or negation needs a Markov chain, and cannot make one of {what}", hint=hint
            )
        return self._parts.setdefault((tuple(start), tuple(down), tuple(edges)), Component(start, down, edges))


def _is_conditional(law: Occupancy) -> bool:
    return isinstance(law, Reaching) and bool(Absorption.masses(law).infinite > 0)


def _alternatives(diagram: Diagram) -> list[int]:
    """Its inputs if it is just their `or`, as a series with shared events is. Otherwise none."""
    if diagram.root < 2 or (diagram.high[2:] != 1).any() or (diagram.low[2:] == 1).any():
        return []
    return [slot for slot, first, last in diagram.levels if last > first]


def _below(whole: Structure, top: int) -> Structure:
    circuit = Circuit(whole.circuit.steps, top)
    return Structure(circuit, {event: whole.events[event] for event in circuit.events}, whole.coherent)


def _earliest(times: list[Distribution], copies: int) -> Distribution:
    if len(rates := [each.rate for each in times if isinstance(each, Exponential)]) == len(times):
        return Exponential(sum(rates) * copies)
    return order_statistic(1, times, copies)

"""Multistate trees: fault trees whose events are the states of components."""

from __future__ import annotations

from typing import NamedTuple

from pysharpe.distributions.multistate import Component, Multistate
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import parts
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import Lifetime
from pysharpe.models.structures.boolean import Plan, constant_probability
from pysharpe.models.structures.ftree import FaultTree
from pysharpe.sketch import Sketch
from pysharpe.solvers.boolean.circuit import Event
from pysharpe.solvers.boolean.encoding import Encoding
from pysharpe.syntax import tree
from pysharpe.values import Answer


class _Encoded(NamedTuple):
    plan: Plan
    encoding: Encoding
    steps: list[int]  # in the encoding, for each step of the plan
    states: dict[str, list[int]]  # the events of each component


class MultistateTree(Lifetime):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._tree = FaultTree(name, definition)  # reads and draws the rows
        self._encoded = Memo(self._encode, lambda found: 200_000 + 30 * len(found.steps))
        self._gates: dict[str | None, Memo[Multistate]] = {}

    def _encode(self, scope: Scope) -> _Encoded:
        plan, encoding = self._tree.plan(scope), Encoding()
        states: dict[str, list[int]] = {}
        for event, (name, entry) in enumerate(plan.events):
            component, _, state = name.rpartition(":")
            if not (component and state):
                raise entry.fault(f"the event '{name}' is not of the form component:state", name)
            states.setdefault(component, []).append(event)
        _check_transfers(plan)
        steps = {e: encoding.next_state(number, e) for number, events in enumerate(states.values()) for e in events}
        return _Encoded(plan, encoding, encoding.add_tree(plan.steps, plan.shared, steps), states)

    @parts(optional="gate")
    def distribution(self, scope: Scope, gate: str | None = None) -> Multistate:
        if gate not in self._gates:
            self._gates[gate] = Memo(lambda inner: self._solve(inner, gate), lambda found: found.footprint)
        return self._gates[gate].get(scope)

    def _solve(self, scope: Scope, gate: str | None) -> Multistate:
        plan, encoding, steps, states = self._encoded.get(scope)
        top = plan.top if gate is None else self.find(plan.names, gate, "gate")
        circuit = encoding.circuit(steps[top], scope.context.limits.nodes, scope.context)
        used, components = set(circuit.events), []
        for name, events in states.items():
            last, entry = plan.events[events[-1]]
            laws = {event: distribution_of(plan.events[event][1], scope, "as_component") for event in events}
            component = Component(name, entry.row.line.place_of(last), laws)
            if used.isdisjoint(events):
                component.probabilities(0.0)  # checks their sum
            else:
                components.append(component)
        return Multistate(circuit, components)

    @parts(optional="gate")
    def measure_sysprob(self, scope: Scope, gate: str | None = None) -> Answer:
        return constant_probability(self.distribution(scope, gate), self._tree.plan(scope))

    def sketch(self, scope: Scope) -> Sketch:
        return self._tree.sketch(scope)


def _check_transfers(plan: Plan) -> None:
    """Names with one component before the colon must exclude each other, which states of two components do not."""
    owners = {
        at: plan.events[step.event][0].rpartition(":")[0]
        for at, step in enumerate(plan.steps)
        if isinstance(step, Event)
    }
    meant = {component: component for component in owners.values()}
    for name, entry in plan.rows.items():
        component, owner = name.rpartition(":")[0], owners.get(plan.names[name])
        if component and owner and meant.setdefault(component, owner) != owner:
            cause = f"'{name}' stands for a state of '{owner}', so it cannot exclude the other states of '{component}'"
            raise entry.fault(cause, name)

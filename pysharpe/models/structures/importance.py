"""The measures and statements that say which events of a Boolean structure matter most."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.structure import Structure
from pysharpe.errors import Fault
from pysharpe.evaluation.scope import Scope
from pysharpe.events import Importance
from pysharpe.models.base import parts
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import Lifetime, elapsed
from pysharpe.models.structures.ranking import Conditioned, Ranking, importance_rows, numbered
from pysharpe.solvers.boolean.circuit import Circuit, Event, needed
from pysharpe.values import Answer, Tails, Value, anywhere, near_one, scalar

if TYPE_CHECKING:
    from pysharpe.models.structures.boolean import Plan

_NAMED = 5  # events in one warning
_UNDEFINED = "undefined where the system cannot have failed; it is given as 0"


def _birnbaum(circuit: Circuit, events: dict[int, Tails], event: int) -> Answer:
    """Its complement is the chance that the system works despite the event, plus that it fails without it."""
    tails = circuit.evaluate(events)
    importance = circuit.birnbaum(tails, event)
    if not near_one(importance):
        return importance
    return Tails(importance, circuit.given(tails, event, True).q + circuit.given(tails, event, False).p)


class ImportanceMeasures(Lifetime):
    event_word = "event"

    def plan(self, scope: Scope) -> Plan:
        raise NotImplementedError

    def distribution(self, scope: Scope, gate: str | None = None) -> Structure:
        raise NotImplementedError

    def _circuit(self, scope: Scope, top: int | None = None) -> Circuit:
        raise NotImplementedError

    def _event(self, scope: Scope, words: tuple[str, str | None]) -> int:
        plan, name = self.plan(scope), ",".join(word for word in words if word is not None)
        own = {plan.names[member]: cause for member, cause in plan.causes.items() if member in plan.names}
        at = plan.causes[name] if name in plan.causes else self.find(plan.names, name, self.event_word)
        step = plan.steps[own.get(at, at)]  # a transfer of a group's member stands for that member
        if name in plan.ambiguous:
            scope.context.warn(f"several edges are '{name}'; this is the importance of the first")
        if not isinstance(step, Event):
            raise Fault(f"'{name}' is not a single {self.event_word}, so it has no importance")
        if (copies := self._circuit(scope).copies_of(step.event)[-1]) > 1:
            scope.context.warn(f"'{name}' has {copies} independent copies; this is the importance of one of them")
        return step.event

    def _at_time(self, scope: Scope, t: Value) -> tuple[Circuit, dict[int, Tails]]:
        structure = self.distribution(scope)
        return structure.circuit, structure.event_tails(elapsed(t))

    @parts("event", optional="end")
    def measure_bimpt(self, scope: Scope, t: Value, event: str, end: str | None = None) -> Answer:
        at = self._event(scope, (event, end))
        return _birnbaum(*self._at_time(scope, t), at)

    @parts("event", optional="end")
    def measure_cimpt(self, scope: Scope, t: Value, event: str, end: str | None = None) -> Answer:
        at = self._event(scope, (event, end))
        circuit, events = self._at_time(scope, t)
        tails = circuit.evaluate(events)
        failed, own = tails[-1].p, events[at].p if at in events else 0.0
        if anywhere(failed == 0):
            scope.context.warn(f"criticality importance is {_UNDEFINED}")
        divisor = np.where(failed > 0, failed, 1.0)
        importance = np.where(failed > 0, circuit.birnbaum(tails, at) / divisor * own, 0.0)
        if not near_one(importance):
            return importance
        return Tails(importance, np.where(failed > 0, circuit.given(tails, at, False).p / divisor, 1.0))

    @parts("event", optional="end")
    def measure_simpt(self, scope: Scope, event: str, end: str | None = None) -> Answer:
        circuit = self._circuit(scope)
        return _birnbaum(circuit, dict.fromkeys(circuit.events, Tails(0.5, 0.5)), self._event(scope, (event, end)))

    def _event_tails(self, scope: Scope, t: Value, wanted: Iterable[int]) -> tuple[Circuit, dict[int, Tails]]:
        """With some events that the circuit may have no need of."""
        circuit, events = self._at_time(scope, t)
        for event in set(wanted) - set(events):
            events[event] = distribution_of(self.plan(scope).events[event][1], scope, "as_component").tails(elapsed(t))
        return circuit, events

    def _conditioned(self, scope: Scope, t: Value, words: tuple[str, str | None]) -> Conditioned:
        at = self._event(scope, words)
        circuit, events = self._event_tails(scope, t, [at])
        tails = circuit.evaluate(events)
        occurred, absent = (circuit.given(tails, at, outcome).p for outcome in (True, False))
        return Conditioned(self.plan(scope).events[at][0], events[at], tails[-1].p, occurred, absent)

    @parts("event", optional="end")
    def measure_dimpt(self, scope: Scope, t: Value, event: str, end: str | None = None) -> Answer:
        found = self._conditioned(scope, t, (event, end))
        if anywhere(found.top == 0):
            scope.context.warn(f"diagnosis importance is {_UNDEFINED}")
        return found.diagnosis()

    @parts("event", optional="end")
    def measure_rawimpt(self, scope: Scope, t: Value, event: str, end: str | None = None) -> Answer:
        return self._conditioned(scope, t, (event, end)).achievement_worth()

    @parts("event", optional="end")
    def measure_rrwimpt(self, scope: Scope, t: Value, event: str, end: str | None = None) -> Answer:
        return self._conditioned(scope, t, (event, end)).reduction_worth()

    def show_importance(self, scope: Scope, t: Value) -> Importance:
        plan, t = self.plan(scope), scalar(t)
        steps = (plan.steps[at] for at in needed(plan.steps, plan.top))
        used = sorted({step.event for step in steps if isinstance(step, Event)})
        circuit, events = self._event_tails(scope, t, used)
        if copied := [f"'{plan.events[event][0]}'" for event in circuit.copied()]:
            some = ", ".join(copied[:_NAMED]) + " and others" * (len(copied) > _NAMED)
            scope.context.warn(f"there are independent copies of {some}; the table has the first copy of each")
        if not (top := float(circuit.evaluate(events)[-1].p)):
            scope.context.warn(f"criticality or diagnosis importance is {_UNDEFINED}")
        names = numbered([name for name, _ in plan.events])
        rows = importance_rows(circuit, events, {event: names[event] for event in used})
        return Importance("", self.name, t, top, tuple(rows))

    @parts(optional="gate")
    def show_rankcuts(self, scope: Scope, t: Value, gate: str | None = None) -> Ranking:
        from pysharpe.solvers.boolean.cuts import failure_sets

        plan, structure, t = self.plan(scope), self.distribution(scope, gate), scalar(t)
        top, events = plan.top if gate is None else plan.names[gate], structure.event_tails(elapsed(t))
        if not (coherent := plan.is_coherent(top)):
            scope.context.warn(
                f"'{self.name}' has a negation; these are minimal sets of failed events, and their probabilities "
                "leave out the events that must not have occurred"
            )
        certain = {event for event, tails in events.items() if tails.q == 0}
        if (key := f"failures {top} {sorted(certain)}") not in plan.families:
            plan.families[key] = failure_sets(structure.circuit, certain, coherent, scope.context.limits.nodes)
        family, failed = plan.families[key], float(structure.circuit.evaluate(events)[-1].p)
        chances = [float(events[event].p) for event in family.events]
        names = numbered([name for name, _ in plan.events])
        return Ranking(self.name, gate, t, failed, family, numbered([names[event] for event in family.events]), chances)

"""Dynamic fault trees: those with a row `pand`, `spare`, `dormant`, `fdep` or `seq`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from pysharpe.distributions.structure import Structure
from pysharpe.errors import Fault
from pysharpe.evaluation.scope import Scope
from pysharpe.models.rows import entries
from pysharpe.models.structures.dynamic_plan import DynamicPlan
from pysharpe.models.structures.ftree import FaultTree
from pysharpe.models.structures.slips import review_loose_rows
from pysharpe.solvers.boolean.circuit import Circuit, Event

_NEED_SETS = ("mincuts", "minpaths", "pqcdf", "rankcuts", "rareevent", "cutbound", "pathbound")
_NEED_ALL_EVENTS = ("importance", "simpt")


class DynamicFaultTree(FaultTree):
    is_dynamic = True

    def empty_plan(self) -> DynamicPlan:
        return DynamicPlan()

    def new_plan(self, scope: Scope) -> DynamicPlan:
        plan = cast(DynamicPlan, super().new_plan(scope))
        plan.read(entries(self.section("rows"), scope), scope)
        return plan

    def plan(self, scope: Scope) -> DynamicPlan:
        return cast(DynamicPlan, super().plan(scope))

    def _circuit(self, scope: Scope, top: int | None = None) -> Circuit:
        plan = self.plan(scope)
        top = plan.top if top is None else top
        if top not in plan.circuits:
            if top == plan.top:
                review_loose_rows(plan, self.name, self.top_word, scope, plan.acting())
            plan.circuits[top] = plan.compile(top, scope)
        return plan.circuits[top]

    def _structure(self, scope: Scope, gate: str | None) -> Structure:
        structure, plan = super()._structure(scope, gate), self.plan(scope)
        for entry, steps in plan.dynamic.constraints:
            for step in (plan.steps[at] for at in sorted(plan.dynamic.tree.below(steps[0]))):
                found = structure.events.get(step.event) if isinstance(step, Event) else None
                if found and (found.repaired or not (found.monotone and found.coherent)):
                    hint = "if the others work again when it does, give each an 'or' gate with it"
                    raise entry.fault(f"a trigger must stay failed, and '{entry.words[1]}' may be repaired", hint=hint)
        return structure

    def method(self, name: str, timed: bool, given: int) -> Callable[..., Any]:
        if (asked := name.partition("_")[2]) in _NEED_SETS:
            cause = f"'{self.name}' is a dynamic tree, whose failure no sets of events describe, so it has no '{asked}'"
            raise Fault(cause)
        if asked in _NEED_ALL_EVENTS:
            hint = "bimpt and cimpt take an event outside the dynamic parts; --sensitivity ranks all the rates"
            raise Fault(f"'{self.name}' is a dynamic tree, so it has no '{asked}'", hint=hint)
        return super().method(name, timed, given)

    def _event(self, scope: Scope, words: tuple[str, str | None]) -> int:
        event, plan = super()._event(scope, words), self.plan(scope)
        if plan.steps.index(Event(event)) in plan.inside[plan.top]:
            cause = f"'{words[0]}' is in a dynamic part of '{self.name}', so it has no importance"
            raise Fault(cause, hint="--sensitivity ranks the rates")
        return event

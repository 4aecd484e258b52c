"""Fault trees."""

from __future__ import annotations

from pysharpe.evaluation.scope import Scope
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.boolean import BooleanModel, Plan, k_of_n
from pysharpe.models.structures.common_cause import groups_of
from pysharpe.models.structures.slips import review_votes
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.boolean.circuit import Negation, Threshold
from pysharpe.syntax.written import factors_as_written

_NO_NODE = ("ccf", "constraint", "dormant")  # rows that say something about others, and do not fail themselves


class FaultTree(BooleanModel):
    top_word = "the last gate is the top event"
    is_dynamic = False

    def empty_plan(self) -> Plan:
        return Plan()

    def new_plan(self, scope: Scope) -> Plan:
        plan = self.empty_plan()
        last_gate = None
        groups = groups_of(rows := entries(self.section("rows"), scope))
        for entry in (each for each in rows if each.row.form not in _NO_NODE):
            name = entry.words[0]
            if entry.row.form == "transfer":
                _transfer(plan, entry)
                continue
            if name in groups:
                plan.top = groups[name].member(plan, entry)
            elif entry.row.form == "event":
                plan.top = plan.event(name, entry)
                if entry.row.keywords[0] == "repeat":
                    plan.shared.add(plan.top)
            else:
                plan.top = last_gate = _gate(plan, entry, scope)
            plan.define(name, plan.top, entry)
        if not plan.steps:
            raise self.fault(f"'{self.name}' has no events")
        if last_gate is None and len(plan.events) > 1:
            raise self.fault(f"'{self.name}' has several events but no gate")
        plan.top = plan.top if last_gate is None else last_gate
        review_votes(plan, scope)
        return plan

    def sketch(self, scope: Scope) -> Sketch:
        rows = self.written(scope)
        sketch = Sketch(self.name, [], [], downward=True)
        for entry in {entry.words[0]: entry for entry in rows.values()}.values():
            (name, *inputs), kind = entry.words, entry.row.keywords[0]
            if entry.row.form == "event":
                sketch.nodes.append(SketchNode(name, f"{name}\n{kind} {entry.text()}", "event"))
            else:
                sketch.nodes.append(SketchNode(name, f"{name}\n{_caption(entry)}", "gate", kind))
                sketch.edges.extend(SketchEdge(name, rows[word].words[0], end="plain") for word in inputs)
        return sketch


def _caption(entry: Entry) -> str:
    if entry.row.form == "ccf":
        return f"common cause {factors_as_written(entry.row)}"
    return f"{entry.row.keywords[0]} {', '.join(entry.texts())}".strip()


def _gate(plan: Plan, entry: Entry, scope: Scope) -> int:
    kind, inputs = entry.row.keywords[0], plan.inputs(entry)
    if kind == "not":
        if len(inputs) > 1:
            raise entry.fault("a 'not' gate has one input", entry.words[2])
        return plan.add(Negation(inputs))
    if entry.row.form == "kofn":  # it fails when k of n have failed
        k, n = k_of_n(entry, scope, len(inputs))
        gate = plan.add(Threshold(k, inputs, n // len(inputs)))
    else:
        gate = plan.add(Threshold(1 if kind in ("or", "nor") else len(inputs), inputs))
    return plan.add(Negation((gate,))) if kind in ("nand", "nor", "nkofn") else gate


def _transfer(plan: Plan, entry: Entry) -> None:
    """Two names for one event, which is therefore the same at every mention."""
    old, new = plan.transferred(entry)
    plan.define(new, plan.names[old], entry)
    plan.shared.add(plan.names[old])

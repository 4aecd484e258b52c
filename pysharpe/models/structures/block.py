"""Reliability block diagrams."""

from __future__ import annotations

from pysharpe.evaluation.scope import Scope
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.boolean import BooleanModel, Plan, k_of_n
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.boolean.circuit import Threshold

_DRAWN_UNITS = 2000
_DRAWN_COPIES = 8


class Block(BooleanModel):
    event_word = "component"
    top_word = "the last row is the system"

    def new_plan(self, scope: Scope) -> Plan:
        plan = Plan()
        for entry in entries(self.section("rows"), scope):
            name = entry.words[0]
            if entry.row.form == "component":
                plan.top = plan.event(name, entry)
            else:
                inputs = plan.inputs(entry)
                if entry.row.form == "kofn":  # it works while k of n work
                    k, n = k_of_n(entry, scope, len(inputs))
                    plan.top = plan.add(Threshold(n - k + 1, inputs, n // len(inputs)))
                else:
                    plan.top = plan.add(Threshold(1 if entry.row.keywords[0] == "series" else len(inputs), inputs))
            plan.define(name, plan.top, entry)
        if not plan.steps:
            raise self.fault(f"'{self.name}' has no components")
        return plan

    def sketch(self, scope: Scope) -> Sketch:
        rows = self.written(scope)
        sketch = Sketch(self.name, [], [])

        def node(label: str, unit: bool = False) -> str:
            sketch.nodes.append(SketchNode(str(len(sketch.nodes)), label, "unit" if unit else "junction"))
            return sketch.nodes[-1].key

        def after(last: str, new: str) -> str:
            sketch.edges.append(SketchEdge(last, new, end="plain"))
            return new

        def draw(entry: Entry, last: str) -> str:
            """Draw a row to the right of a node, and give the node where it ends."""
            name, *inputs = entry.words
            if entry.row.form == "component":
                return after(last, node(f"{name}\n{entry.text()}", unit=True))
            if len(sketch.nodes) > _DRAWN_UNITS:
                return after(last, node(f"{name}\n(not expanded)", unit=True))
            if entry.row.keywords[0] == "series":
                for word in inputs:
                    last = draw(rows[word], last)
                return last
            label = ""
            if entry.row.form == "kofn":
                k, n = entry.texts()
                label = f"{k} of {n}"
                if len(inputs) == 1:
                    drawn = n.isdecimal() and 0 < int(n[:9]) <= _DRAWN_COPIES
                    inputs, label = (inputs * int(n), label) if drawn else (inputs, f"{label} copies")
            fork, join = after(last, node("")), node(label, unit=bool(label))
            for word in inputs:
                after(draw(rows[word], fork), join)
            return join

        after(draw(list(rows.values())[-1], node("")), node(""))
        return sketch

"""Phased missions: a fault tree for each phase, over components that are never repaired."""

from __future__ import annotations

import itertools
import math
import re
from functools import partial

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.named import probability
from pysharpe.distributions.phased import JUST_AFTER_ZERO, Mission, Phase
from pysharpe.distributions.quantile import mission_time
from pysharpe.errors import Fault, suggestion
from pysharpe.evaluation.expressions import node_answer
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import MODEL, Scope
from pysharpe.models.base import parts
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import Lifetime
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.boolean import Plan
from pysharpe.models.structures.ftree import FaultTree
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.boolean.circuit import Event
from pysharpe.solvers.boolean.encoding import Encoding
from pysharpe.syntax import tree
from pysharpe.syntax.vocabulary import BOUNDARY_SIDE
from pysharpe.values import Answer, Tails, plain, scalar, shaping

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)")


class PhasedMission(Lifetime):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._missions = Memo(self._mission, lambda mission: mission.footprint)
        self._plans: list[Plan] = []  # of the last encoding, which stands while the trees keep these
        self._encoded: tuple[Encoding, list[int]] = Encoding(), []

    def _phases(self, scope: Scope) -> list[Entry]:
        """The rows in the order of their numbers."""
        rows: dict[float, Entry] = {}
        for entry in entries(self.section("phases"), scope):
            word = entry.words[0]
            number = (
                float(word) if _NUMBER.fullmatch(word) else shaping(plain(_value(word, "phase number", entry, scope)))
            )
            if number in rows:
                raise entry.fault(f"there are two phases with the number {number:g}", word)
            rows[number] = entry
        if not rows:
            raise self.fault(f"'{self.name}' has no phases")
        return [rows[number] for number in sorted(rows)]

    @parts(optional="part")
    def distribution(self, scope: Scope, part: str | None = None) -> Mission:
        if part is not None:
            raise Fault(f"{self.describe()} has no part '{part}'", hint="a ';' stands before the model's arguments")
        return self._missions.get(scope)

    def _mission(self, scope: Scope) -> Mission:
        plans, durations, laws = [], [], []
        for entry in self._phases(scope):
            model, inner = _tree_of(entry, scope)
            plans.append(plan := model.plan(inner))
            if model.is_dynamic:
                raise entry.fault(f"'{model.name}' is a dynamic tree, so it cannot be a phase", entry.words[1])
            if not plan.is_coherent(plan.top):
                raise entry.fault(f"'{model.name}' has a negation, so it cannot be a phase", entry.words[1])
            durations.append(duration := entry.number(scope))
            if duration < 0:
                raise Fault(f"the duration {duration:.10g} is negative", entry.row.values[0].place())
            laws.append([_failure_time(name, row, inner) for name, row in plan.events])
        if not math.isfinite(sum(durations)):
            raise self.fault("overflow: the durations sum beyond the range of a double")
        if plans != self._plans:
            self._plans, self._encoded = plans, _encode(plans, scope)
        (encoding, tops), events, context = self._encoded, itertools.count(), scope.context
        phases = [
            Phase(
                duration,
                {next(events): law for law in own},
                partial(encoding.circuit, top, context.limits.nodes, context),
            )
            for duration, own, top in zip(durations, laws, tops, strict=True)
        ]
        return Mission(self.name, phases, left=scope.shared.get(BOUNDARY_SIDE) == "ltimep")

    @parts(optional="part")
    def measure_pzero(self, scope: Scope, part: str | None = None) -> Answer:
        return self.distribution(scope, part).start()

    @parts(optional="part")
    def measure_mission(self, scope: Scope, r: Answer, part: str | None = None) -> Answer:
        mission = self.distribution(scope, part)
        time = mission_time(mission, Tails(*map(scalar, probability(r))), mission.end)
        return time if time > 2 * JUST_AFTER_ZERO else 0.0

    def sketch(self, scope: Scope) -> Sketch:
        """The phases in a row, each above its tree."""
        sketch = Sketch(self.name, [SketchNode("", self.name, "gate")], [], downward=True)
        for at, entry in enumerate(self._phases(scope)):
            model, inner = _tree_of(entry, scope, drawing=True)
            below = model.sketch(inner)
            sketch.nodes.append(
                SketchNode(str(at), f"phase {entry.words[0]}: {model.name}\nfor {entry.text()}", "unit")
            )
            sketch.nodes.extend(node._replace(key=f"{at} {node.key}") for node in below.nodes)
            top = [node for node in below.nodes if node.role == "gate"] or below.nodes
            sketch.edges.append(SketchEdge("", str(at), end="plain"))
            sketch.edges.append(SketchEdge(str(at), f"{at} {top[-1].key}", end="plain"))
            sketch.edges.extend(e._replace(source=f"{at} {e.source}", target=f"{at} {e.target}") for e in below.edges)
        return sketch


def _value(name: str, what: str, entry: Entry, scope: Scope) -> Answer:
    if entry.scope(scope).lookup(name) is None:
        raise entry.fault(f"the {what} '{name}' has no value")
    return node_answer(tree.Name(0, name), entry.scope(scope))


def _tree_of(entry: Entry, scope: Scope, drawing: bool = False) -> tuple[FaultTree, Scope]:
    """A phase's tree and its scope. Its parameters take the values that their names have in the mission."""
    name, outer = entry.words[1], entry.scope(scope)
    model = scope.shared.get(MODEL + name)
    if model is None:
        raise entry.fault(f"there is no tree '{name}'", name, suggestion(name, scope.names(MODEL)))
    if not isinstance(model, FaultTree):
        raise entry.fault(f"a phase must be an ftree, not {model.describe()}", name)
    if drawing:
        return model, outer
    return model, model.scope(
        {each: _value(each, "tree's parameter", entry, scope) for each in model.parameters}, outer
    )


def _failure_time(name: str, entry: Entry, scope: Scope) -> Distribution:
    found = distribution_of(entry, scope, "as_component")
    if not (found.coherent and (found.monotone or found.typed_formula)):
        raise entry.fault(f"F(t) of '{name}' may fall, but nothing in a phased mission is repaired", name)
    if found.repaired:
        cause = (
            f"'{name}' is an unavailability, but nothing in a phased mission is repaired; it is taken as a failure time"
        )
        scope.context.warn(cause, entry.row.line.place_of(name))
    return found


def _encode(plans: list[Plan], scope: Scope) -> tuple[Encoding, list[int]]:
    """With the step, for each phase, for having failed by then. Events are numbered in one run through the phases."""
    components: dict[str, int] = {}
    for plan in sorted(plans, key=lambda plan: -len(plan.events)):  # the largest tree knows most about neighbours
        for name, entry in plan.events:
            if entry.row.keywords[0] == "repeat":
                components.setdefault(name, len(components))
    encoding, events, trees = Encoding(), itertools.count(), []
    for plan in plans:
        for name, entry in plan.events:
            if entry.row.keywords[0] == "basic" and name in components:
                cause = (
                    f"a basic event belongs to its phase alone, so this is not the component '{name}' of other phases"
                )
                scope.context.warn(cause, entry.row.line.place_of(name))
        steps = [
            encoding.next_phase(components[name], event)
            if entry.row.keywords[0] == "repeat"
            else encoding.add(Event(event))
            for (name, entry), event in zip(plan.events, events, strict=False)
        ]
        trees.append(encoding.add_tree(plan.steps, plan.shared, dict(enumerate(steps)))[plan.top])
        for name, entry in plan.rows.items():
            if entry.row.form == "transfer" and name in components:
                cause = f"a transfer holds only in its own tree, so this is not the component '{name}' of other phases"
                scope.context.warn(cause, entry.row.line.place_of(name))
    return encoding, [encoding.any_of(trees[: count + 1]) for count in range(len(plans))]

"""The rows `pand`, `spare`, `dormant`, `fdep` and `seq` of a fault tree, checked for being well formed."""

from __future__ import annotations

import itertools

from pysharpe.errors import suggestion
from pysharpe.evaluation.scope import Scope
from pysharpe.models.rows import Entry
from pysharpe.models.structures.boolean import Plan
from pysharpe.solvers.boolean.circuit import Event, Threshold
from pysharpe.solvers.dynamic.tree import DynamicTree, Node, reachable

_COMMON_CAUSE_HINT = "in place of 'ccf', write the common cause as an event, with an 'fdep' on the members"


class DynamicRows:
    """`tree` has a node for each step of the plan, in which a dynamic gate stands as an AND."""

    def __init__(self, plan: Plan, rows: list[Entry], scope: Scope) -> None:
        self._plan = plan
        self.gates = {plan.names[row.words[0]]: row for row in rows if row.row.form == "dynamic_gate"}
        self.dormancy: dict[int, Entry] = {}
        self.constraints: list[tuple[Entry, tuple[int, ...]]] = []
        self._nodes = [self._node(at) for at in range(len(plan.steps))]
        taken = set(plan.names)
        for entry in rows:
            if entry.row.form == "dormant":
                self._read_dormancy(entry)
            elif entry.row.form == "constraint":
                if (name := entry.words[0]) in taken:
                    raise entry.fault(f"'{name}' is defined twice", name)
                taken.add(name)
                self._read_constraint(entry)
        self._assign_modules(scope)
        dependencies, sequences = list[tuple[int, int]](), list[tuple[int, int]]()
        for entry, steps in self.constraints:
            if entry.row.keywords[0] == "fdep":
                dependencies += [(steps[0], event) for event in steps[1:]]
            else:
                sequences += itertools.pairwise(steps)
        self.tree = DynamicTree(tuple(self._nodes), tuple(dependencies), tuple(sequences))
        self._check_inputs()

    def _node(self, at: int) -> Node:
        step = self._plan.steps[at]
        if at in self.gates:
            return Node("pand" if self.gates[at].row.keywords[0] == "pand" else "spare", step.inputs)
        if isinstance(step, Threshold):
            return Node("vote", step.inputs, step.k if step.copies == 1 else 1)
        return Node("event" if isinstance(step, Event) else "not", step.inputs)

    def name(self, at: int) -> str:
        if isinstance(step := self._plan.steps[at], Event):
            return self._plan.events[step.event][0]
        above = (name for name, named in self._plan.names.items() if named >= at)
        return next(above)  # a step without a name is the inside of the next row

    def _event(self, entry: Entry, word: str) -> int:
        if word not in self._plan.names:
            raise entry.fault(f"'{word}' is not defined", word, suggestion(word, self._plan.names))
        if self._nodes[at := self._plan.names[word]].kind != "event":
            what = "a member of a common-cause group" if word in self._plan.causes else "a gate"
            raise entry.fault(f"'{word}' is {what}, and '{entry.row.keywords[0]}' acts only on single events", word)
        return at

    def _read_dormancy(self, entry: Entry) -> None:
        if (at := self._event(entry, name := entry.words[0])) in self.dormancy:
            raise entry.fault(f"'{name}' has two dormancy factors", name)
        self.dormancy[at] = entry

    def _read_constraint(self, entry: Entry) -> None:
        kind, steps = entry.row.keywords[0], self._plan.inputs(entry)
        if len(steps) < 2:
            needs = "a trigger and an event that depends on it" if kind == "fdep" else "two inputs or more"
            raise entry.fault(f"'{kind}' needs a name, then {needs}", entry.words[0])
        for word in entry.words[2:] if kind == "fdep" else ():
            self._event(entry, word)
        if kind == "seq" and len(set(steps)) < len(steps):
            raise entry.fault(f"'{entry.words[0]}' has an input twice, which cannot fail after itself")
        self.constraints.append((entry, steps))

    def _assign_modules(self, scope: Scope) -> None:
        """As in Storm, an input of a spare gate stands for all that gates other than spare gates connect it with."""
        nodes, parents = self._nodes, [list[int]() for _ in self._nodes]
        for at, node in enumerate(nodes):
            for source in node.inputs if node.kind != "spare" else ():
                parents[source].append(at)

        def module(start: int) -> set[int]:
            found = reachable(
                [start], lambda at: () if nodes[at].kind == "spare" else (*nodes[at].inputs, *parents[at])
            )
            return {at for at in found if nodes[at].kind in ("event", "spare")}

        top, owners, primaries = module(self._plan.top), dict[int, int](), dict[int, str]()
        for gate, entry in ((at, entry) for at, entry in self.gates.items() if nodes[at].kind == "spare"):
            inputs, (name, *words) = nodes[gate].inputs, entry.words
            if primaries.setdefault(inputs[0], name) != name:
                raise entry.fault(f"'{words[0]}' is already the primary of '{primaries[inputs[0]]}'", words[0])
            for source, word in zip(inputs, words, strict=True):
                members = module(source)
                for at in sorted(members):
                    if owners.setdefault(at, source) != source:
                        cause = f"the spare modules '{self.name(owners[at])}' and '{word}' overlap"
                        hint = "" if members.isdisjoint(self._plan.causes.values()) else _COMMON_CAUSE_HINT
                        raise entry.fault(f"{cause}: gates connect both with '{self.name(at)}'", word, hint)
                    if top.isdisjoint(members) and (at in self.dormancy or nodes[at].kind == "spare"):
                        nodes[at] = nodes[at]._replace(module=source)
        for at, entry in self.dormancy.items():
            if at not in owners:
                why = "it is under no spare gate"
            elif nodes[at].module < 0 and owners[at] not in primaries:
                why = "its spare is also connected with the top by other gates, and so is active from the start"
            else:
                continue
            scope.context.warn(f"the dormancy of '{entry.words[0]}' has no effect: {why}", entry.row.line.place())
        for gate in sorted(self.gates, reverse=True):  # the primary of an active gate never waits
            if nodes[gate].kind == "spare" and nodes[gate].module < 0:
                for at in module(nodes[gate].inputs[0]):
                    nodes[at] = nodes[at]._replace(module=-1)

    def _check_inputs(self) -> None:
        """A failure must be one event, and last, for its place in an order to have a meaning."""
        dependents = {event for _, event in self.tree.dependencies}
        causes = set(self._plan.causes.values())
        for entry, steps in [*((entry, self._nodes[at].inputs) for at, entry in self.gates.items()), *self.constraints]:
            kind = entry.row.keywords[0]
            for step, word in zip(steps, entry.words[1:], strict=True):
                for at in sorted(self.tree.below(step)):
                    if self._nodes[at].kind == "not":
                        raise entry.fault(f"'{kind}' cannot have the negation '{self.name(at)}' below it", word)
                    if self._nodes[at].kind == "event" and at not in self._plan.shared:
                        cause = f"'{kind}' needs 'repeat' events, and '{self.name(at)}' is 'basic'"
                        raise entry.fault(cause, word, "each mention of a 'basic' event is an independent copy")
                    if kind == "seq" and step != steps[0] and at in causes:
                        cause = f"'{word}' has a common cause, so holding it back would hold back the rest of its group"
                        raise entry.fault(cause, word, _COMMON_CAUSE_HINT)
                    if kind == "seq" and step not in (at, steps[0]) and at in dependents:
                        cause = f"an 'fdep' may force '{self.name(at)}' to fail, and with it '{word}' out of turn"
                        raise entry.fault(cause, word)

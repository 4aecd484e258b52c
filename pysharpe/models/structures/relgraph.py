"""Reliability graphs: edges fail, and the system works while a path leads from the source to the sink."""

from __future__ import annotations

from collections import defaultdict

from pysharpe.evaluation.scope import Scope
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.boolean import BooleanModel, Plan
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.boolean.network import Link, network_step

_ENDS_HINT = "use one-way edges at the two ends: the source has none coming in, and the sink none going out"


class ReliabilityGraph(BooleanModel):
    event_word = "edge"

    def _edges(self, scope: Scope) -> list[tuple[Entry, bool]]:
        return [
            (entry, name == "two way")
            for name in ("one way", "two way")
            for entry in entries(self.section(name), scope)
        ]

    def new_plan(self, scope: Scope) -> Plan:
        plan, edges = Plan(), self._edges(scope)
        nodes: dict[str, int] = {}
        links: list[Link] = []

        def join(tail: str, head: str, two_way: bool, step: int) -> None:
            links.append(Link(nodes.setdefault(tail, len(nodes)), nodes.setdefault(head, len(nodes)), two_way, step))
            for name in (f"{tail},{head}", f"{head},{tail}")[: 1 + two_way]:
                if plan.names.setdefault(name, step) != step:
                    plan.ambiguous.add(name)

        for entry, two_way in sorted(edges, key=lambda edge: edge[0].row.law is None):
            tail, head, *other = entry.words
            if not other:
                join(tail, head, two_way, plan.event(f"{tail}{'<->' if two_way else '->'}{head}", entry))
                continue
            # Either of the two edges may be the one that has a distribution.
            new, old = ((tail, head), other) if ",".join(other) in plan.names else (other, (tail, head))
            join(new[0], new[1], two_way, self.find(plan.names, ",".join(old), "edge", entry.row))
        source, sink = self._ends(links, list(nodes))
        plan.top = network_step(links, source, sink, plan.add, scope.context.limits.nodes, scope.context)
        return plan

    def _ends(self, links: list[Link], names: list[str]) -> tuple[int, int]:
        """Nodes with no two-way edge come first; else one whose one-way edges all point the same way."""
        tails, heads = ({link[end] for link in links if not link.two_way and link.tail != link.head} for end in (0, 1))
        both = {node for link in links if link.two_way for node in link[:2]}
        ends = []
        for what, found in (("source", tails - heads), ("sink", heads - tails)):
            found = found - both or found
            if len(found) != 1:
                listed = ", ".join(f"'{names[node]}'" for node in sorted(found)[:4])
                cause = f"more than one {what}: {listed}" if found else f"no {what}"
                raise self.fault(f"'{self.name}' has {cause}", _ENDS_HINT)
            ends.append(found.pop())
        onward: dict[int, list[int]] = defaultdict(list)
        for link in links:
            onward[link.tail].append(link.head)
            onward[link.head] += [link.tail] * link.two_way
        reached, pending = {ends[0]}, [ends[0]]
        while pending:
            new = set(onward[pending.pop()]) - reached
            reached |= new
            pending += new
        if ends[1] not in reached:
            raise self.fault(f"no path leads from the source '{names[ends[0]]}' to the sink '{names[ends[1]]}'")
        return ends[0], ends[1]

    def sketch(self, scope: Scope) -> Sketch:
        edges = self._edges(scope)
        nodes = dict.fromkeys(word for entry, _ in edges for word in entry.words)
        lines = [
            SketchEdge(
                e.words[0],
                e.words[1],
                e.text() if e.row.law else f"as {' '.join(e.words[2:])}",
                "both" if two else "arrow",
            )
            for e, two in edges
        ]
        return Sketch(self.name, [SketchNode(node, node, "state") for node in nodes], lines)

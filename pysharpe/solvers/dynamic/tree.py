"""A dynamic fault tree without its rates, and what in it can affect what."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple


class Node(NamedTuple):
    """A `vote` fails when k inputs have. Inputs come before their gate; the other fields may point anywhere."""

    kind: Literal["event", "vote", "not", "pand", "spare"]
    inputs: tuple[int, ...] = ()
    k: int = 0
    module: int = -1  # the spare gate's input whose activation it waits for, if any


class DynamicTree(NamedTuple):
    nodes: tuple[Node, ...]
    dependencies: tuple[tuple[int, int], ...]  # (trigger, event); of those that are due, the first acts first
    sequences: tuple[tuple[int, int], ...]  # (earlier, later)

    def claimants(self) -> dict[int, list[int]]:
        """The spare gates that each node is an input of."""
        found: dict[int, list[int]] = {}
        for at, node in enumerate(self.nodes):
            for source in dict.fromkeys(node.inputs) if node.kind == "spare" else ():
                found.setdefault(source, []).append(at)
        return found

    def below(self, top: int) -> set[int]:
        return reachable([top], lambda at: self.nodes[at].inputs)

    def influences(self) -> list[list[int]]:
        """For each node, those whose state has a direct bearing on when it fails."""
        nodes, claimants = self.nodes, self.claimants()
        found = [list(node.inputs) for node in nodes]
        for trigger, event in self.dependencies:
            found[event].append(trigger)
        for earlier, later in self.sequences:
            for at in self.below(later):
                if nodes[at].kind == "event":
                    found[at] += [earlier, later]
        for at, node in enumerate(nodes):
            if node.kind == "spare":
                found[at] += [rival for source in node.inputs for rival in claimants[source]]
            elif node.module >= 0:
                found[at] += reachable(claimants[node.module], lambda gate: claimants.get(nodes[gate].module, ()))
        return [sorted(set(sources) - {at}) for at, sources in enumerate(found)]

    def restricted(self, kept: Sequence[int], top: Node) -> DynamicTree:
        """Some nodes with all that influences them, numbered anew, and one more gate over them as the last node."""
        rank = {old: new for new, old in enumerate(kept)}
        nodes = (
            node._replace(inputs=tuple(rank[at] for at in node.inputs), module=rank.get(node.module, -1))
            for node in (*(self.nodes[at] for at in kept), top)
        )
        dependencies, sequences = (
            tuple((rank[first], rank[second]) for first, second in pairs if second in rank and first in rank)
            for pairs in (self.dependencies, self.sequences)
        )
        return DynamicTree(tuple(nodes), dependencies, sequences)


def reachable(starts: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> set[int]:
    found = set(starts)
    stack = list(found)
    while stack:
        for other in neighbours(stack.pop()):
            if other not in found:
                found.add(other)
                stack.append(other)
    return found

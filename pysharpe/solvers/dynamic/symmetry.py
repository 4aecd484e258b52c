"""Symmetry reduction: inputs of a vote that can be exchanged, with all that is theirs, leaving the tree the same."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

from pysharpe.solvers.dynamic.tree import DynamicTree, Node


def symmetries(tree: DynamicTree, rate_classes: Sequence[Hashable]) -> list[list[list[int]]]:
    """Groups of like subtrees, inner ones first. Each subtree is a list of nodes, in corresponding order."""
    nodes = tree.nodes
    shapes: list[int] = []
    numbers: dict[Hashable, int] = {}
    for at, node in enumerate(nodes):
        rates = rate_classes[at] if node.kind == "event" else None
        shape = node.kind, node.k, rates, tuple(shapes[source] for source in node.inputs)
        shapes.append(numbers.setdefault(shape, len(numbers)))
    found: list[list[list[int]]] = []
    for gate in (node for node in nodes if node.kind == "vote"):
        groups: dict[int, list[list[list[int]]]] = {}
        for source in sorted(set(gate.inputs)):
            alike = groups.setdefault(shapes[source], [])
            if not any(_join(tree, group, source) for group in alike):
                alike.append([[source]])
        found += [group for alike in groups.values() for group in alike if len(group) > 1 and group not in found]
    return found


def like_spares(tree: DynamicTree, rate_classes: Sequence[Hashable]) -> list[tuple[int, int]]:
    """Pairs of like events, in the order of their claims. While both are free, it does not matter which one fails.

    Only spare gates use them, and each such gate has the second directly after the first.
    """
    nodes, places = tree.nodes, [set[tuple[int, int]]() for _ in tree.nodes]
    for gate, node in enumerate(nodes):
        for position, source in enumerate(node.inputs):
            places[source].add((gate, position))
    named = {at for pair in (*tree.dependencies, *tree.sequences) for at in pair}
    neighbours = dict.fromkeys(pair for node in nodes for pair in itertools.pairwise(node.inputs))
    return [
        (first, second)
        for first, second in neighbours
        if nodes[first].kind == nodes[second].kind == "event"
        and rate_classes[first] == rate_classes[second]
        and named.isdisjoint((first, second))
        and all(nodes[gate].kind == "spare" for gate, _ in places[first])
        and places[second] == {(gate, position + 1) for gate, position in places[first]}
    ]


def _join(tree: DynamicTree, group: list[list[int]], top: int) -> bool:
    """Add a subtree to a group of its shape, if it can be exchanged with the first."""
    pairs, stack = dict[int, int](), [(group[0][0], top)]
    while stack:
        one, other = stack.pop()
        if one != other and one not in pairs:
            pairs[one] = other
            stack += zip(tree.nodes[one].inputs, tree.nodes[other].inputs, strict=True)
    first, new = list(pairs), list(pairs.values())
    members = [at for subtree in (first, *group[1:], new) for at in subtree]
    if len(set(members)) < len(members) or (group[1:] and first != group[0]):
        return False
    if not _is_automorphism(tree, pairs | dict(zip(new, first, strict=True))):
        return False
    group[0] = first
    group.append(new)
    return True


def _is_automorphism(tree: DynamicTree, exchange: dict[int, int]) -> bool:
    def moved(at: int) -> int:
        return exchange.get(at, at)

    def ordered(node: Node) -> Node:
        return node._replace(inputs=tuple(sorted(node.inputs))) if node.kind == "vote" else node

    for at, node in enumerate(tree.nodes):
        if not exchange.keys().isdisjoint((at, node.module, *node.inputs)):
            image = node._replace(inputs=tuple(map(moved, node.inputs)), module=moved(node.module))
            if ordered(image) != ordered(tree.nodes[moved(at)]):
                return False
    if any(at in exchange for pair in tree.dependencies for at in pair):  # they act in the order written
        return False
    return {(moved(earlier), moved(later)) for earlier, later in tree.sequences} == set(tree.sequences)

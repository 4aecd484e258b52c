"""Simplifying a graph of gates and splitting it into modules: gates whose events occur nowhere else."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from pysharpe.solvers.boolean.graph import Graph


class _Dates(NamedTuple):
    """When a depth-first search enters and leaves each node, and its first and last visit to it or below it."""

    entered: dict[int, int]
    left: dict[int, int]
    reach: dict[int, tuple[int, int]]


def modules(graph: Graph, top: int) -> set[int]:
    """Reshape the graph so that it has many modules, and find them (Dutuit and Rauzy, 1996)."""
    _coalesce(graph, top)
    _group_companions(graph, top)
    _group_independent(graph, top)
    dates = _dates(graph, top)
    return {
        node
        for node, entered in dates.entered.items()
        if all(
            entered < dates.reach[i >> 1][0] and dates.reach[i >> 1][1] < dates.left[node] for i in graph.inputs[node]
        )
    }


def _coalesce(graph: Graph, top: int) -> None:
    """Merge each gate into its only parent if that is of the same kind."""
    nodes = graph.below(top)
    uses, merged = graph.uses(nodes), set()
    for node in reversed(nodes):
        if node not in merged and (kind := graph.kind(2 * node)):
            inputs, pending = [], graph.inputs[node][::-1]
            while pending:
                literal = pending.pop()
                if uses[literal >> 1] == 1 and graph.kind(literal) == kind:
                    merged.add(literal >> 1)
                    pending += [source ^ (literal & 1) for source in reversed(graph.inputs[literal >> 1])]
                else:
                    inputs.append(literal)
            graph.set_inputs(node, inputs)


def _group_companions(graph: Graph, top: int) -> None:
    """Inputs that always stand together, in gates of one kind, act as one input."""
    parents: dict[int, list[int]] = defaultdict(list)
    for node in graph.below(top):
        for literal in graph.inputs[node]:
            parents[literal].append(node)
    companions: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for literal, gates in parents.items():
        if len(gates) > 1:
            companions[tuple(gates)].append(literal)
    replaced: dict[int, int] = {}
    for shared_by, literals in companions.items():
        kinds = {graph.kind(2 * gate) for gate in shared_by}
        if len(literals) > 1 and len(kinds) == 1 and (kind := kinds.pop()):
            replaced |= dict.fromkeys(literals, graph.group(kind, literals))
    for node in {gate for literal in replaced for gate in parents[literal]}:
        graph.set_inputs(node, [replaced.get(literal, literal) for literal in graph.inputs[node]])


def _group_independent(graph: Graph, top: int) -> None:
    """Give a gate of their own to inputs that share events only with each other."""
    dates = _dates(graph, top)
    for node, entered in dates.entered.items():
        if not (kind := graph.kind(2 * node)):
            continue
        clusters: list[tuple[int, int, list[int]]] = []
        for literal in sorted(graph.inputs[node], key=lambda source: dates.reach[source >> 1]):
            first, last = dates.reach[literal >> 1]
            if clusters and first <= clusters[-1][1]:
                clusters[-1] = clusters[-1][0], max(last, clusters[-1][1]), clusters[-1][2]
                clusters[-1][2].append(literal)
            else:
                clusters.append((first, last, [literal]))
        free = [members for first, last, members in clusters if entered < first and last < dates.left[node]]
        if free and len(clusters) > 1:
            taken = {literal for members in free for literal in members}
            others = [literal for literal in graph.inputs[node] if literal not in taken]
            groups = [graph.group(kind, members) for members in free]
            graph.set_inputs(node, [*others, graph.group(kind, groups)] if others else groups)


def _dates(graph: Graph, top: int) -> _Dates:
    entered, left, last = {top: 0}, {}, {top: 0}
    clock = 0
    stack = [(top, iter(graph.inputs[top]))]
    while stack:
        clock += 1
        if (literal := next(stack[-1][1], None)) is None:
            node = stack.pop()[0]
            left[node] = last[node] = clock
        elif (node := literal >> 1) in entered:
            last[node] = clock
        else:
            entered[node] = clock
            stack.append((node, iter(graph.inputs[node])))
    reach: dict[int, tuple[int, int]] = {}
    for node in left:
        spans = [(entered[node], last[node]), *(reach[source >> 1] for source in graph.inputs[node])]
        reach[node] = min(span[0] for span in spans), max(span[1] for span in spans)
    return _Dates(entered, left, reach)

"""Variable orders for a module's decision diagram. None is best on all trees, so several are raced."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Set

from pysharpe.solvers.boolean.graph import Graph


def candidate_orders(graph: Graph, nodes: list[int], variables: Set[int]) -> Iterator[list[int]]:
    """`nodes` are the module's gates and variables, each after its inputs."""
    top = nodes[-1]
    gates = [node for node in nodes if node not in variables]
    uses = graph.uses(gates)
    weight = dict.fromkeys(variables, 1.0)
    for gate in gates:
        weight[gate] = sum(weight[literal >> 1] for literal in graph.inputs[gate])
    keys: list[Callable[[int], float]] = [
        lambda node: -weight[node],
        lambda node: weight[node],
        lambda node: 0,
        lambda node: -uses[node],
    ]
    for key in keys:
        yield _depth_first(graph, top, variables, key)


def _depth_first(graph: Graph, top: int, variables: Set[int], key: Callable[[int], float]) -> list[int]:
    order, seen, stack = [], set(), [top]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            if node in variables:
                order.append(node)
            else:
                stack += sorted((literal >> 1 for literal in graph.inputs[node]), key=key)[::-1]
    return order

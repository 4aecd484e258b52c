"""Variable orders for a module's decision diagram. None is best on all trees, so several are raced."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Set

import numpy as np

from pysharpe.solvers.boolean.graph import Graph

_FEW_VARIABLES = 10
_FORCE_ROUNDS = 60
_WEIGHING_WORK = 300_000  # variables times inputs


def candidate_orders(graph: Graph, nodes: list[int], variables: Set[int]) -> tuple[list[int], Iterator[list[int]]]:
    """The steadiest order, and all of them. `nodes` are the module's gates and variables, each after its inputs."""
    inputs = {node: [literal >> 1 for literal in graph.inputs[node]] for node in nodes if node not in variables}
    if any(node in graph.component for node in variables):
        return _by_component(inputs, nodes, graph.component)
    return _heuristic_orders(inputs, nodes[-1], variables)


def _by_component(
    inputs: dict[int, list[int]], nodes: list[int], component: dict[int, tuple[int, int]]
) -> tuple[list[int], Iterator[list[int]]]:
    """Orders of whole components, whose variables stay adjacent: the diagram is then a multi-valued one."""
    leaders: dict[int, int] = {}  # the variable that stands for each component
    members: dict[int, list[int]] = {}
    merged: dict[int, int] = {}
    gates: dict[int, list[int]] = {}
    for node in nodes:
        merged[node] = leaders.setdefault(component[node][0], node) if node in component else node
        if node not in inputs:
            members.setdefault(merged[node], []).append(node)
        elif node not in component:
            gates[node] = list(dict.fromkeys(merged[source] for source in inputs[node]))
    for variables in members.values():
        variables.sort(key=lambda node: component.get(node, (0, 0)))

    def expanded(order: list[int]) -> list[int]:
        return [node for leader in order for node in members[leader]]

    if not gates:
        return (only := expanded(list(members))), iter([only])
    # By the components' numbers. A variable of no component goes with the first one in its gate.
    place = dict.fromkeys(members, math.inf) | {leader: number for number, leader in leaders.items()}
    for gate, below in gates.items():
        place[gate] = min(place[node] for node in below)
    for gate in reversed(gates):
        place |= {node: place[gate] for node in gates[gate] if place[node] == math.inf}
    steady = expanded(sorted(members, key=place.__getitem__))
    others = map(expanded, _heuristic_orders(gates, nodes[-1], members.keys())[1])
    return steady, itertools.chain([steady], (order for order in others if order != steady))


def _heuristic_orders(
    inputs: dict[int, list[int]], top: int, variables: Set[int]
) -> tuple[list[int], Iterator[list[int]]]:
    uses = Counter(node for below in inputs.values() for node in below)
    leaves = dict.fromkeys(variables, 1.0)
    for gate, below in inputs.items():
        leaves[gate] = sum(leaves[node] for node in below)
    largest_first = _depth_first(inputs, top, lambda node: -leaves[node])

    def orders() -> Iterator[list[int]]:
        if len(variables) > _FEW_VARIABLES:
            yield _force(inputs, largest_first)
        yield largest_first
        if len(variables) * uses.total() <= _WEIGHING_WORK:
            yield _by_weight(inputs, top, largest_first)
        yield _depth_first(inputs, top, lambda node: -uses[node])
        yield _depth_first(inputs, top, lambda node: leaves[node])

    return largest_first, orders()


def _depth_first(inputs: dict[int, list[int]], top: int, key: Callable[[int], float]) -> list[int]:
    order, seen, stack = [], set(), [top]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            if node in inputs:
                stack += sorted(inputs[node], key=key)[::-1]
            else:
                order.append(node)
    return order


def _force(inputs: dict[int, list[int]], start: list[int]) -> list[int]:
    """Move each node towards the centres of the gates that it belongs to (Aloul, Markov and Sakallah, 2003)."""
    place = {node: float(at) for at, node in enumerate(start)}
    for gate, below in inputs.items():
        place[gate] = sum(place[node] for node in below) / len(below)
    index = {node: at for at, node in enumerate(place)}
    gates, members = np.array([(at, index[n]) for at, gate in enumerate(inputs) for n in (gate, *inputs[gate])]).T
    sizes, memberships = np.bincount(gates), np.bincount(members)
    positions = np.array(list(place.values()))
    for _ in range(_FORCE_ROUNDS):
        centres = np.bincount(gates, positions[members]) / sizes
        positions[np.argsort(np.bincount(members, centres[gates]) / memberships, kind="stable")] = range(len(place))
    return [start[at] for at in np.argsort(positions[: len(start)])]


def _by_weight(inputs: dict[int, list[int]], top: int, start: list[int]) -> list[int]:
    """Share a weight out from the top, take the heaviest variable, and repeat (Minato, Ishiura and Yajima, 1990)."""
    order, left = [], dict.fromkeys(start)
    while left:
        live: dict[int, list[int]] = {}
        for gate, below in inputs.items():
            if kept := [node for node in below if node in left or node in live]:
                live[gate] = kept
        inputs, weight = live, {top: 1.0}
        for gate in reversed(live):
            share = weight[gate] / len(live[gate])
            for node in live[gate]:
                weight[node] = weight.get(node, 0.0) + share
        order.append(max(left, key=weight.__getitem__))
        del left[order[-1]]
    return order

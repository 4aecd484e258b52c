"""Building a module's binary decision diagram with OxiDD."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from pysharpe.errors import Fault
from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.boolean.graph import Graph
from pysharpe.solvers.boolean.orders import candidate_orders
from pysharpe.solvers.watcher import Watcher

MAX_VARIABLES = 40_000  # OxiDD recurses once for each, and crashes well above this
_FIRST_BUDGET = 100_000


def node_limit_fault(limit: int) -> Fault:
    cause = f"the decision diagram needs more than the limit of {limit:,} nodes"
    return Fault(cause, hint="--max-nodes raises the limit")


def build(
    graph: Graph, nodes: list[int], variables: Set[int], limit: int, watcher: Watcher
) -> tuple[Diagram, list[int]]:
    """The diagram of the last of `nodes`, and the variables that are its inputs."""
    if len(variables) > MAX_VARIABLES:
        raise Fault(f"{len(variables):,} events depend on each other; the limit is {MAX_VARIABLES:,}")
    gates = [node for node in nodes if node not in variables]
    budget = _FIRST_BUDGET
    while True:
        budget = min(budget, limit)
        for order in candidate_orders(graph, nodes, variables):
            try:
                top = _build(graph, gates, order, budget)
                return flatten(top, top.manager.false(), top.manager.true()), order
            except DDMemoryError:
                pass
        if budget == limit:
            raise node_limit_fault(limit)
        budget *= 4


def _build(graph: Graph, gates: list[int], order: list[int], budget: int) -> BDDFunction:
    manager = BDDManager(budget, budget, 1)
    manager.add_vars(len(order))
    made = {node: manager.var(level) for level, node in enumerate(order)}
    for gate in gates:
        inputs = [~made[i >> 1] if i & 1 else made[i >> 1] for i in graph.inputs[gate]]
        made[gate] = _at_least(graph.k[gate], inputs, manager)
    return made[gates[-1]]


def _at_least(k: int, inputs: list[BDDFunction], manager: BDDManager) -> BDDFunction:
    inputs.sort(key=lambda function: -(function.node_level() or 0))  # each then adds above the rest
    reached = [manager.true()] + [manager.false()] * k
    for done, function in enumerate(inputs):
        for count in range(min(k, done + 1), max(0, k - len(inputs) + done), -1):
            reached[count] = function.ite(reached[count - 1], reached[count])
    return reached[k]


def flatten(function: Any, false: Any, true: Any) -> Diagram:
    number = {false: 0, true: 1}
    nodes = [function] if function not in number else []
    number.setdefault(function, 2)
    inputs, children = [0, 0], [0, 0, 1, 1]
    for node in nodes:
        inputs.append(node.node_level())
        for child in node.cofactors():
            children.append(known := number.setdefault(child, len(number)))
            if known == len(nodes) + 2:
                nodes.append(child)
    return Diagram.sorted_from(np.array(inputs), np.array(children[::2]), np.array(children[1::2]), number[function])

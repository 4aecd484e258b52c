"""Building a module's binary decision diagram with OxiDD, by a race between variable orders."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Set

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from pysharpe.solvers.boolean.allocation import (
    SHARED_NODES,
    SHARED_VARIABLES,
    affordable,
    memory_fault,
    new_manager,
    shared_manager,
)
from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.boolean.graph import Graph
from pysharpe.solvers.boolean.manager import flatten, node_limit_fault, with_stack_for
from pysharpe.solvers.boolean.orders import candidate_orders
from pysharpe.solvers.watcher import Watcher

# Each round's budget of nodes, and how many orders go on from it beside the steady one.
_ROUNDS = ((100_000, 3), (600_000, 1), (4_000_000, 1), (30_000_000, 1))
_GROWTH = 4  # of the budget in each further round
_COLLECTING = 3  # the first round that leans on garbage collection
_SLACK = 1 << 17  # nodes, which OxiDD counts in batches


class _OverBudget(Exception):
    pass


def build(
    graph: Graph, nodes: list[int], variables: Set[int], limit: int, watcher: Watcher
) -> tuple[Diagram, list[int]]:
    """The diagram of the last of `nodes`, and the variables that are its inputs.

    Each order gets a budget of nodes. If none finishes, those that got furthest go on with a larger one.
    Early progress can mislead, so the steady order always goes on. Most modules are so small that the first order
    finishes in the shared manager, before any race.
    """
    gates = [node for node in nodes if node not in variables]

    def race() -> tuple[Diagram, list[int]]:
        steady, others = candidate_orders(graph, nodes, variables)
        first = next(others := iter(others))
        if len(first) <= SHARED_VARIABLES and limit >= SHARED_NODES:
            with contextlib.suppress(DDMemoryError, _OverBudget), shared_manager(BDDManager, len(first)) as manager:
                return _Attempt(manager, SHARED_NODES, watcher).run(graph, gates, first), first
        runners: Iterable[list[int]] = itertools.chain([first], others)
        for at, (wanted, kept) in enumerate(_rounds()):
            budget = min(limit, wanted + 20 * len(nodes))
            collecting = budget == limit or at >= _COLLECTING
            needed = budget if collecting else int(1.1 * budget) + _SLACK
            capacity = affordable(needed)
            results = []
            for order in runners:
                attempt = _Attempt(
                    new_manager(BDDManager, capacity, min(budget, capacity), len(order)),
                    None if collecting or capacity < needed else budget,
                    watcher,
                )
                with contextlib.suppress(DDMemoryError, _OverBudget):
                    return attempt.run(graph, gates, order), order
                results.append((attempt.done, order))
                del attempt  # and its manager, before the next is made
            if capacity < needed:
                raise memory_fault()
            if budget == limit:
                break
            ranked = [order for _, order in sorted(results, key=lambda result: -result[0]) if order is not steady]
            runners = [steady, *ranked[:kept]] if kept == 1 else [*ranked[:kept], steady]
        raise node_limit_fault(limit)

    return with_stack_for(len(variables), race)


def _rounds() -> Iterator[tuple[int, int]]:
    yield from _ROUNDS
    budget, kept = _ROUNDS[-1]
    while True:
        budget *= _GROWTH
        yield budget, kept


class _Attempt:
    """OxiDD collects garbage in the background. An attempt with a budget ends there, so a race has one outcome."""

    def __init__(self, manager: BDDManager, budget: int | None, watcher: Watcher) -> None:
        self._manager, self._budget, self._watcher = manager, budget, watcher
        self._collections = manager.gc_count()
        self.done = 0  # inputs joined

    def run(self, graph: Graph, gates: list[int], order: list[int]) -> Diagram:
        manager = self._manager
        made = {node: manager.var(level) for level, node in enumerate(order)}
        uses = graph.uses(gates)
        for at, gate in enumerate(gates):
            self._watcher.progress(f"building a decision diagram: gate {at:,} of {len(gates):,}")
            inputs = [~made[i >> 1] if i & 1 else made[i >> 1] for i in graph.inputs[gate]]
            made[gate] = self._at_least(graph.k[gate], inputs, manager)
            for literal in graph.inputs[gate]:
                uses[literal >> 1] -= 1
                if not uses[literal >> 1]:
                    del made[literal >> 1]
        return flatten(made[gates[-1]], manager.false(), manager.true())

    def _at_least(self, k: int, inputs: list[BDDFunction], manager: BDDManager) -> BDDFunction:
        inputs.sort(key=lambda function: -(function.node_level() or 0))  # each then adds above the rest
        reached = [manager.true()] + [manager.false()] * k
        for done, function in enumerate(inputs):
            for count in range(min(k, done + 1), max(0, k - len(inputs) + done), -1):
                reached[count] = function.ite(reached[count - 1], reached[count])
            if self._budget and (
                manager.gc_count() > self._collections or manager.approx_num_inner_nodes() > self._budget
            ):
                raise _OverBudget
            self.done += 1
        return reached[k]

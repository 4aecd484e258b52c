"""Minimal cut and path sets, held as a zero-suppressed diagram (Rauzy, 1993) and never all listed."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDManager

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.boolean.allocation import (
    SHARED_NODES,
    SHARED_VARIABLES,
    affordable,
    memory_fault,
    new_manager,
    shared_manager,
)
from pysharpe.solvers.boolean.circuit import Circuit, Decision, Event, Step, Threshold
from pysharpe.solvers.boolean.diagram import Diagram, threshold_diagram
from pysharpe.solvers.boolean.manager import flatten, node_limit_fault, with_stack_for
from pysharpe.values import Value

MAX_COPIES = 200_000
_CELLS = 20_000_000


def unfolded(circuit: Circuit) -> tuple[list[Step], list[int]]:
    """The circuit as a tree, in which every copy is an event of its own, and the event that each is a copy of."""
    sizes: list[int] = []
    for step in circuit.steps:
        copies = step.copies if isinstance(step, Threshold) else 1
        sizes.append(1 + copies * sum(sizes[at] for at in step.inputs))
    if sizes[-1] > max(MAX_COPIES, len(sizes)):
        raise Fault(f"with each copy counted, the model has more than the limit of {MAX_COPIES:,} events and gates")
    steps: list[Step] = []
    events: list[int] = []

    def copy(step: Step) -> int:
        if isinstance(step, Event):
            events.append(step.event)
            step = Event(len(events) - 1)
        elif isinstance(step, Threshold):
            step = Threshold(step.k, tuple([copy(circuit.steps[at]) for at in step.inputs * step.copies]))
        else:
            step = step._replace(inputs=tuple([copy(circuit.steps[at]) for at in step.inputs]))
        steps.append(step)
        return len(steps) - 1

    copy(circuit.steps[-1])
    return steps, events


def diagram_of(step: Threshold | Decision, node_limit: int) -> Diagram:
    if isinstance(step, Decision):
        return step.diagram
    if step.k * (len(step.inputs) - step.k + 1) > node_limit:
        raise node_limit_fault(node_limit)
    return threshold_diagram(step.k, len(step.inputs))


class Family:
    """A family of sets of events.

    Node 0 has no set, node 1 the empty set, and node 2 + i the set of event i. Every later node (first, high, low)
    has the sets of `low`, and each union of a set of `first` with one of `high`. The last node is the family.
    """

    def __init__(self, events: list[int], nodes: list[tuple[int, int, int]]) -> None:
        self.events = events
        self._nodes = nodes
        self._base = 2 + len(events)

    def _fold(self, leaves: list[Any], combine: Callable[[Any, Any, Any], Any]) -> list[Any]:
        for first, high, low in self._nodes:
            leaves.append(combine(leaves[first], leaves[high], leaves[low]))
        return leaves

    def sum_of_products(self, values: Sequence[Any]) -> Any:
        length = max(np.size(value) for value in values)
        if length > (chunk := _CELLS // len(self._nodes) + 1):
            table = np.array(np.broadcast_arrays(*values))
            return np.concatenate(
                [self.sum_of_products(list(table[:, at : at + chunk])) for at in range(0, length, chunk)]
            )
        return self._fold([0, 1, *values], lambda first, high, low: first * high + low)[-1]

    @lazy
    def total(self) -> int:
        return self.sum_of_products([1] * len(self.events))

    def counts(self) -> tuple[tuple[int, int], ...]:
        """How many sets there are of each order: the digits of one long number."""
        bits = self.total.bit_length()

        def combine(first: tuple[int, int], high: tuple[int, int], low: tuple[int, int]) -> tuple[int, int]:
            """Each is (the lowest order, the counts from there on)."""
            order, digits = first[0] + high[0], first[1] * high[1]
            if not (digits and low[1]):
                return (order, digits) if digits else low
            least = min(order, low[0])
            return least, (digits << bits * (order - least)) + (low[1] << bits * (low[0] - least))

        least, digits = self._fold([(0, 0), (0, 1), *[(1, 1)] * len(self.events)], combine)[-1]
        found = ((least + at, digits >> bits * at & (1 << bits) - 1) for at in range(digits.bit_length() // bits + 1))
        return tuple((order, count) for order, count in found if count)

    def by_cost(self, costs: Sequence[Value]) -> Iterator[tuple[float, list[int]]]:
        """The sets by the rising sum of their events' costs, each found in one descent (Lawler, 1972)."""
        least = self._fold([math.inf, 0.0, *costs], lambda first, high, low: min(first + high, low))
        ties = itertools.count()
        # What is chosen and what is still to choose are linked lists, which alternatives share.
        heap: list[tuple[float, int, Any, Any]] = [(least[-1], 0, None, (len(least) - 1, None))]
        while heap and heap[0][0] < math.inf:
            cost, _, chosen, pending = heapq.heappop(heap)
            while pending:
                node, pending = pending
                if node >= self._base:
                    first, high, low = self._nodes[node - self._base]
                    options = [(least[first] + least[high], (first, (high, pending))), (least[low], (low, pending))]
                    (best, pending), (other, rest) = options if options[0][0] <= options[1][0] else options[::-1]
                    if other < math.inf:
                        heapq.heappush(heap, (cost + (other - best), next(ties), chosen, rest))
                elif node > 1:
                    chosen = node - 2, chosen
            members = []
            while chosen:
                members.append(chosen[0])
                chosen = chosen[1]
            yield cost, members

    def smallest(self, count: int) -> list[list[int]]:
        """So many sets, or fewer if they are long; smallest first, and else in the order of the events' definitions."""
        sets, members = [], 0
        for _, found in itertools.islice(self.by_cost([1.0] * len(self.events)), count):
            sets.append(sorted(found, key=lambda copy: (self.events[copy], copy)))
            if (members := members + len(found)) > 100 * count:
                break
        return sorted(sets, key=lambda found: (len(found), [(self.events[copy], copy) for copy in found]))


def minimal_sets(circuit: Circuit, paths: bool, node_limit: int) -> Family:
    """The minimal cut sets, or path sets, of a circuit without negation."""
    return family_of(*unfolded(circuit), paths, node_limit)


def family_of(steps: list[Step], events: list[int], paths: bool, node_limit: int) -> Family:
    """The same for the steps of a tree. A gate with too few inputs has no cut set."""
    nodes: list[tuple[int, int, int]] = []
    roots: list[int] = []
    for step in steps:
        if isinstance(step, Event):
            roots.append(2 + step.event)
            continue
        if isinstance(step, Threshold):
            if step.k > len(step.inputs):
                roots.append(0)
                continue
            k = len(step.inputs) - step.k + 1 if paths else step.k
            sets = diagram_of(step._replace(k=k), node_limit)  # read as zero-suppressed, it has the k-subsets
        else:
            assert isinstance(step, Decision)
            count = len(step.inputs)
            sets = with_stack_for(count, partial(_minimal_solutions, step.diagram, count, paths, node_limit))
        number = np.arange(sets.size) + len(events) + len(nodes)
        number[:2] = 0, 1
        for tested, first, last in sets.levels:
            children = number[sets.high[first:last]].tolist(), number[sets.low[first:last]].tolist()
            nodes += zip(itertools.repeat(roots[step.inputs[tested]]), *children, strict=False)
        roots.append(int(number[sets.root]))
    return Family(events, [*nodes, (roots[-1], 1, 0)])


def _minimal_solutions(diagram: Diagram, inputs: int, dual: bool, node_limit: int) -> Diagram:
    """For a monotone function, a set is minimal with an input if it is minimal given the input and not without."""
    with_input, without = (diagram.low, diagram.high) if dual else (diagram.high, diagram.low)

    def solve(manager: ZBDDManager) -> Diagram:
        sets = [manager.base(), manager.empty()] if dual else [manager.empty(), manager.base()]
        for tested, first, last in diagram.levels:
            single = manager.singleton(tested)
            for high, low in zip(with_input[first:last].tolist(), without[first:last].tolist(), strict=True):
                sets.append(single.make_node(sets[high] - sets[low], sets[low]))
        return flatten(sets[diagram.root], manager.empty(), manager.base())

    return in_manager(ZBDDManager, solve, diagram.size, inputs, node_limit)


def in_manager(kind: Any, solve: Callable[[Any], Diagram], size: int, inputs: int, node_limit: int) -> Diagram:
    """Derive a diagram from one of some size, in ever larger managers until one has room."""
    least = 4 * inputs + 1000  # a manager makes nodes of its own for each variable
    budget = min(node_limit, 20 * size + least)
    if inputs <= SHARED_VARIABLES and budget <= SHARED_NODES <= node_limit:
        with contextlib.suppress(DDMemoryError), shared_manager(kind, inputs) as shared:
            return solve(shared)
    while True:
        capacity = affordable(budget)
        with contextlib.suppress(DDMemoryError):
            return solve(new_manager(kind, max(capacity, least), capacity, inputs))
        if capacity < budget:
            raise memory_fault()
        if budget >= node_limit:
            raise node_limit_fault(node_limit)
        budget = min(4 * budget, node_limit)

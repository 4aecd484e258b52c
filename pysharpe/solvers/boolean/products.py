"""A structure as a sum of disjoint products: the paths through its decision diagrams."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

from pysharpe.errors import NoFormula
from pysharpe.solvers.boolean.circuit import Circuit, Event, Negation
from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.boolean.families import diagram_of, unfolded

Product: TypeAlias = tuple[tuple[int, bool], ...]


def disjoint_products(circuit: Circuit, limit: int, node_limit: int) -> tuple[list[int], list[Product]]:
    """The event behind each copy, and the products of (copy, whether it has failed)."""
    steps, events = unfolded(circuit)
    diagrams: dict[int, Diagram] = {}
    tested_by: dict[int, list[int]] = {}
    counts: list[tuple[int, int]] = []  # of each step's products for working, and for having failed
    for at, step in enumerate(steps):
        if isinstance(step, Event):
            counts.append((1, 1))
        elif isinstance(step, Negation):
            counts.append(counts[step.inputs[0]][::-1])
        else:
            diagram = diagrams[at] = diagram_of(step, node_limit)
            tested_by[at] = [0, 0, *(step.inputs[i] for i, first, last in diagram.levels for _ in range(first, last))]
            paths = [(1, 0), (0, 1)]
            for source, high, low in list(zip(tested_by[at], diagram.high.tolist(), diagram.low.tolist(), strict=True))[
                2:
            ]:
                works, fails = counts[source]
                ends = [min(works * paths[low][end] + fails * paths[high][end], limit + 1) for end in (0, 1)]
                paths.append((ends[0], ends[1]))
            counts.append(paths[diagram.root])
    if counts[-1][1] > limit:
        raise NoFormula(f"the formula is too large: it has more than the limit of {limit:,} products")

    def expand() -> Iterator[Product]:
        # A task is (step, outcome, node of the step's diagram); -1 is the root.
        pending: list[tuple[Product, tuple[tuple[int, bool, int], ...]]] = [((), ((len(steps) - 1, True, -1),))]
        while pending:
            product, tasks = pending.pop()
            if not tasks:
                yield product
                continue
            (at, outcome, node), rest = tasks[0], tasks[1:]
            step = steps[at]
            if isinstance(step, Event):
                pending.append(((*product, (step.event, outcome)), rest))
            elif isinstance(step, Negation):
                pending.append((product, ((step.inputs[0], not outcome, -1), *rest)))
            elif (node := diagrams[at].root if node < 0 else node) == outcome:
                pending.append((product, rest))
            elif node > 1:
                for value, child in ((False, int(diagrams[at].low[node])), (True, int(diagrams[at].high[node]))):
                    if child != (not outcome):
                        pending.append((product, ((tested_by[at][node], value, -1), (at, outcome, child), *rest)))

    return events, list(expand())

"""The formula of a Boolean structure, from those of its components."""

from __future__ import annotations

import math

from pysharpe.solvers.boolean.circuit import Circuit, Decision, Event, Negation
from pysharpe.solvers.boolean.diagram import Diagram, threshold_diagram
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial


def circuit_formula(circuit: Circuit, events: dict[int, Exponomial], algebra: Algebra) -> Exponomial:
    algebra.spend(circuit.size)
    found: list[Exponomial] = []
    for step in circuit.steps:
        inputs = [found[at] for at in step.inputs]
        if isinstance(step, Event):
            found.append(events[step.event])
        elif isinstance(step, Negation):
            found.append(inputs[0].complement())
        elif isinstance(step, Decision):
            found.append(_decision(step.diagram, inputs, algebra))
        elif step.copies > 1:
            found.append(_copies(step.copies - step.k + 1, step.copies, inputs[0].complement()).complement())
        else:
            algebra.spend(step.k * (len(inputs) - step.k + 1))
            found.append(_decision(threshold_diagram(step.k, len(inputs)), inputs, algebra))
    return found[-1]


def _decision(diagram: Diagram, inputs: list[Exponomial], algebra: Algebra) -> Exponomial:
    nodes = [algebra.constant(0), algebra.constant(1)]
    for tested, first, last in diagram.levels:
        for high, low in zip(diagram.high[first:last].tolist(), diagram.low[first:last].tolist(), strict=True):
            nodes.append(nodes[low] + inputs[tested] * (nodes[high] - nodes[low]))
    return nodes[diagram.root]


def _copies(k: int, n: int, each: Exponomial) -> Exponomial:
    """At least k of n copies, by inclusion and exclusion."""
    algebra = each.algebra
    algebra.check_terms(n - k)
    algebra.spend(n)
    parts, power = [], algebra.constant(1)
    for j in range(1, n + 1):
        power = power * each
        if j >= k:
            parts.append(power.scaled((-1) ** (j - k) * math.comb(j - 1, k - 1) * math.comb(n, j)))
    return algebra.total(parts)

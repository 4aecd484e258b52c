"""The minimal sets of failures that bring the top about, where some events are certain or there is negation."""

from __future__ import annotations

from collections.abc import Set
from functools import partial

import numpy as np
from oxidd.bdd import BDDManager

from pysharpe.solvers.boolean.circuit import Circuit, Decision, Event, Negation, Step, Threshold
from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.boolean.families import Family, family_of, in_manager, unfolded
from pysharpe.solvers.boolean.manager import flatten, with_stack_for

_NEVER = Threshold(1, ())


def failure_sets(circuit: Circuit, certain: Set[int], coherent: bool, node_limit: int) -> Family:
    """A step's resting value is the one that it has when only the certain events have occurred.

    Each step is replaced by a monotone one, whose minimal sets are those that change it from that value.
    """
    steps, events = unfolded(circuit)
    resting: list[bool] = []
    changes: list[Step] = []
    for step in steps:
        inputs = [resting[at] for at in step.inputs]
        change: Step
        if isinstance(step, Event):
            value = events[step.event] in certain
            change = _NEVER if value else step
        elif isinstance(step, Negation):
            value, change = not inputs[0], Threshold(1, step.inputs)
        elif isinstance(step, Threshold):
            value = (count := sum(inputs)) >= step.k
            helping = tuple(at for at in step.inputs if resting[at] == value)
            change = Threshold(count - step.k + 1 if value else step.k - count, helping)
        else:
            value = _outcome(step.diagram, inputs)
            if coherent:
                change = _NEVER if value else Decision(_restricted(step.diagram, inputs), step.inputs)
            else:
                work = partial(_monotone_hull, step.diagram, inputs, value, node_limit)
                change = Decision(with_stack_for(len(inputs), work), step.inputs)
        resting.append(value)
        changes.append(change)
    return Family(events, [(1, 1, 0)]) if resting[-1] else family_of(changes, events, False, node_limit)


def _outcome(diagram: Diagram, inputs: list[bool]) -> bool:
    node = diagram.root
    for tested, first, last in reversed(diagram.levels):
        if first <= node < last:
            node = int((diagram.high if inputs[tested] else diagram.low)[node])
    return node == 1


def _restricted(diagram: Diagram, occurred: list[bool]) -> Diagram:
    low = np.array(diagram.low)
    for tested, first, last in diagram.levels:
        if occurred[tested]:
            low[first:last] = diagram.high[first:last]
    return Diagram(diagram.levels, diagram.high, low, diagram.root)


def _monotone_hull(diagram: Diagram, resting: list[bool], value: bool, node_limit: int) -> Diagram:
    """True for a set of changed inputs if some subset of it changes the diagram's value."""

    def solve(manager: BDDManager) -> Diagram:
        hulls = [manager.true(), manager.false()] if value else [manager.false(), manager.true()]
        for tested, first, last in diagram.levels:
            changed, kept = (diagram.low, diagram.high) if resting[tested] else (diagram.high, diagram.low)
            variable = manager.var(tested)
            for high, low in zip(changed[first:last].tolist(), kept[first:last].tolist(), strict=True):
                hulls.append(variable.ite(hulls[high] | hulls[low], hulls[low]))
        return flatten(hulls[diagram.root], manager.false(), manager.true())

    return in_manager(BDDManager, solve, diagram.size, len(resting), node_limit)

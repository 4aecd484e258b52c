"""From a structure as written, in which events may be shared, to a circuit of independent steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set

from pysharpe.solvers.boolean.circuit import Circuit, Decision, Negation, Step, Threshold
from pysharpe.solvers.boolean.graph import unfold
from pysharpe.solvers.boolean.modules import modules
from pysharpe.solvers.watcher import Watcher


def compile_structure(
    written: Sequence[Step],
    shared: Set[int],
    top: int,
    node_limit: int,
    watcher: Watcher,
    components: Mapping[int, int] | None = None,
) -> Circuit:
    """`components` numbers the component of each step that is one of several variables for it."""
    if not shared:
        return Circuit(written, top)
    graph, root = unfold(written, shared, top)
    independent = modules(graph, root >> 1)
    steps = list(written)
    step_of = dict(graph.step)
    if components:
        graph.assign_components(root >> 1, components)

    def add(step: Step) -> int:
        steps.append(step)
        return len(steps) - 1

    def literal_step(literal: int) -> int:
        return add(Negation((step_of[literal >> 1],))) if literal & 1 else step_of[literal >> 1]

    for module in graph.below(root >> 1):
        if module in step_of or module not in independent:
            continue
        nodes = graph.below(module, stop=independent)
        variables = {node for node in nodes[:-1] if node in independent}
        if len(nodes) - 1 == len(variables) == len(graph.inputs[module]):
            step_of[module] = add(Threshold(graph.k[module], tuple(map(literal_step, graph.inputs[module]))))
        else:
            from pysharpe.solvers.boolean.bdd import build

            diagram, order = build(graph, nodes, variables, node_limit, watcher)
            watcher.note(f"decision diagram of {diagram.size:,} nodes over {len(order):,} inputs")
            step_of[module] = add(Decision(diagram, tuple(step_of[node] for node in order)))
    return Circuit(steps, literal_step(root))

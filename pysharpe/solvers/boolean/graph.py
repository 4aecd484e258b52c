"""The gates above shared events, as a graph that can be simplified.

A literal is twice a node's number, plus 1 if it is negated. A node is a variable, which stands for a step of the
circuit, or a gate that is true when at least k of its input literals are.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence, Set

from pysharpe.errors import Fault
from pysharpe.solvers.boolean.circuit import Negation, Step, Threshold, needed

MAX_UNFOLDED = 2_000_000


class Graph:
    def __init__(self) -> None:
        self.k: list[int] = []
        self.inputs: list[list[int]] = []
        self.step: dict[int, int] = {}
        self.component: dict[int, tuple[int, int]] = {}  # of a node under one component: which, and its first step
        self._known: dict[tuple[int, ...], int] = {}

    def _node(self, k: int, inputs: list[int]) -> int:
        self.k.append(k)
        self.inputs.append(inputs)
        return 2 * (len(self.k) - 1)

    def variable(self, step: int) -> int:
        self.step[len(self.k)] = step
        return self._node(0, [])

    def gate(self, k: int, inputs: list[int]) -> int:
        """The literal of a gate. Equal gates are one."""
        if k in (1, len(inputs)):
            inputs = list(dict.fromkeys(inputs))
            k = min(k, len(inputs))
        if len(inputs) == 1:
            return inputs[0]
        key = (k, *sorted(inputs))
        if key not in self._known:
            self._known[key] = self._node(k, inputs)
        return self._known[key]

    def kind(self, literal: int) -> str:
        """ "and" or "or", after De Morgan's law if the literal is negated; else nothing."""
        k, count = self.k[literal >> 1], len(self.inputs[literal >> 1])
        if count < 2 or 1 < k < count:
            return ""
        return "or" if (k == 1) != bool(literal & 1) else "and"

    def set_inputs(self, node: int, inputs: list[int]) -> None:
        """Replace the inputs of an and or an or."""
        self._known.clear()
        self.inputs[node] = inputs = list(dict.fromkeys(inputs))
        self.k[node] = 1 if self.k[node] == 1 else len(inputs)

    def group(self, kind: str, inputs: list[int]) -> int:
        return inputs[0] if len(inputs) == 1 else self._node(1 if kind == "or" else len(inputs), inputs)

    def below(self, top: int, stop: Set[int] = frozenset()) -> list[int]:
        """The nodes from `top` down to the variables or to nodes in `stop`, each after its inputs."""
        order, seen = [], {top}
        stack = [(top, iter(self.inputs[top]))]
        while stack:
            for literal in stack[-1][1]:
                if (node := literal >> 1) not in seen:
                    seen.add(node)
                    stack.append((node, iter(() if node in stop else self.inputs[node])))
                    break
            else:
                order.append(stack.pop()[0])
        return order

    def assign_components(self, top: int, components: Mapping[int, int]) -> None:
        """Find the nodes that depend on one component alone, given the component of some steps."""
        self.component = {node: (components[at], at) for node, at in self.step.items() if at in components}
        for node in self.below(top):
            found = [self.component.get(literal >> 1, (-1, -1)) for literal in self.inputs[node]]
            if found and 0 <= min(found)[0] == max(found)[0]:
                self.component[node] = min(found)

    def uses(self, nodes: list[int]) -> Counter[int]:
        return Counter([literal >> 1 for node in nodes for literal in self.inputs[node]])


def unfold(steps: Sequence[Step], shared: Set[int], top: int) -> tuple[Graph, int]:
    """The graph of a written structure and its top literal. Each mention copies all steps but the shared ones."""
    has_shared, has_own = [False] * (top + 1), [False] * (top + 1)
    size = [0] * (top + 1)
    for at in needed(steps, top):
        step = steps[at]
        has_shared[at] = at in shared or any(has_shared[i] for i in step.inputs)
        has_own[at] = at not in shared and (not step.inputs or any(has_own[i] for i in step.inputs))
        if any(has_shared[i] for i in step.inputs):
            copies = step.copies if isinstance(step, Threshold) and has_own[step.inputs[0]] else 1
            size[at] = copies * sum(1 + size[i] * has_own[i] for i in step.inputs)
            if size[at] > MAX_UNFOLDED + len(step.inputs):
                cause = f"copying the basic events under each mention of a gate makes over {MAX_UNFOLDED:,} inputs"
                raise Fault(cause, hint="an event that is the same at every mention is a 'repeat'")
    graph = Graph()
    made: dict[int, int] = {}

    def mention(at: int) -> int:
        step = steps[at]
        if at in made:
            return made[at]
        if not any(has_shared[i] for i in step.inputs):
            literal = graph.variable(at)
        elif isinstance(step, Negation):
            literal = mention(step.inputs[0]) ^ 1
        else:
            assert isinstance(step, Threshold)
            if step.copies > 1 and not has_own[step.inputs[0]]:
                literal = mention(step.inputs[0])
            else:
                literal = graph.gate(step.k, [mention(source) for source in step.inputs * step.copies])
        if not has_own[at]:
            made[at] = literal
        return literal

    return graph, mention(top)

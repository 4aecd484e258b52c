"""Components with more than two outcomes, as chains of independent Boolean variables.

Variable i of a component says that outcome i occurs, given that no earlier one has. The ordinary diagrams then solve
multistate trees and phased missions exactly, with sums and products of probabilities only.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set

from pysharpe.solvers.boolean.circuit import Circuit, Event, Negation, Step, Threshold
from pysharpe.solvers.boolean.compiler import compile_structure
from pysharpe.solvers.watcher import Watcher


class Encoding:
    """Trees over such components. They are given by number, and neighbours in a tree should have close numbers."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._shared: set[int] = set()
        self._component_of: dict[int, int] = {}
        self._variables: dict[int, list[int]] = {}
        self._circuits: dict[int, Circuit] = {}

    def add(self, step: Step) -> int:
        self._steps.append(step)
        return len(self._steps) - 1

    def _extended(self, component: int, event: int) -> list[int]:
        variable = self.add(Event(event))
        self._shared.add(variable)
        self._component_of[variable] = component
        self._variables.setdefault(component, []).append(variable)
        return self._variables[component]

    def next_state(self, component: int, event: int) -> int:
        """The step for being in a further state, which excludes those before it."""
        *earlier, own = self._extended(component, event)
        inputs = (*[self.add(Negation((variable,))) for variable in earlier], own)
        return self.add(Threshold(len(inputs), inputs))

    def next_phase(self, component: int, event: int) -> int:
        """The step for having failed in a further phase, or in any before it."""
        return self.any_of(self._extended(component, event))

    def any_of(self, steps: Iterable[int]) -> int:
        return self.add(Threshold(1, tuple(steps)))

    def add_tree(self, written: Sequence[Step], shared: Set[int], events: Mapping[int, int]) -> list[int]:
        """Copy a tree, given the step for each of its events. Returns where each of its steps went."""
        moved: list[int] = []
        for step in written:
            inputs = tuple([moved[source] for source in step.inputs])
            moved.append(events[step.event] if isinstance(step, Event) else self.add(step._replace(inputs=inputs)))
        self._shared.update(moved[at] for at in shared)
        return moved

    def circuit(self, top: int, node_limit: int, watcher: Watcher) -> Circuit:
        if top not in self._circuits:
            self._circuits[top] = compile_structure(
                self._steps, self._shared, top, node_limit, watcher, self._component_of
            )
        return self._circuits[top]

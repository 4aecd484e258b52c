"""What is left of a dynamic tree when each dynamic part is one event."""

from __future__ import annotations

from collections.abc import Sequence

from pysharpe.solvers.boolean.circuit import Step, Threshold
from pysharpe.solvers.dynamic.modules import Modules
from pysharpe.solvers.dynamic.tree import DynamicTree, reachable


def static_steps(
    steps: Sequence[Step], shared: set[int], tree: DynamicTree, modules: Modules, part_steps: Sequence[int], top: int
) -> tuple[list[Step], set[int], int]:
    """Steps that go on from the given ones, those that are shared, and the top. `part_steps` stand for the parts.

    Where no gate minds the order, a dependent event is the OR of itself and its triggers. Dependencies may form
    cycles, so the gates are copied in rounds, each with the triggers of the round before. A round in which no
    further trigger fails changes nothing, so there is one for each trigger.
    """
    found = list(steps)
    outputs: dict[int, list[int]] = {}
    for part, event in zip(modules.parts, part_steps, strict=True):
        outputs.setdefault(part.at, []).append(event)
    triggers: dict[int, list[int]] = {}
    for trigger, event in tree.dependencies:
        if event not in outputs:
            triggers.setdefault(event, []).append(trigger)

    def inputs(at: int) -> Sequence[int]:
        return modules.regrouped.get(at, steps[at].inputs)

    live = sorted(reachable([top], lambda at: [*inputs(at), *triggers.get(at, ())]))
    known: dict[tuple[int, Step], int] = {}

    def add(at: int, step: Step) -> int:
        if (at, step) not in known:
            known[at, step] = len(found)
            found.append(step)
        return known[at, step]

    before: dict[int, int] = {}
    for _ in range(1 + len({trigger for at in live for trigger in triggers.get(at, ())})):
        now: dict[int, int] = {}
        for at in live:
            step, sources = steps[at], tuple(now[source] for source in inputs(at))
            if at in outputs:
                sources += tuple(outputs[at])
                now[at] = add(at, Threshold(1 if tree.nodes[at].k == 1 else len(sources), sources))
            elif at in triggers and before:
                now[at] = add(at, Threshold(1, (at, *(before[trigger] for trigger in triggers[at]))))
            else:
                now[at] = at if sources == step.inputs else add(at, step._replace(inputs=sources))
        if now == before:
            break
        before = now
    return found, {*shared, *part_steps, *(new for (at, _), new in known.items() if at in shared)}, before[top]

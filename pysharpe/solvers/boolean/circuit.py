"""A structure reduced to steps whose inputs are independent, so that probabilities pass straight up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.boolean.threshold import at_least, binomial, binomial_slope, slope_at_least
from pysharpe.values import Tails, Value


class Event(NamedTuple):
    event: int
    inputs: tuple[int, ...] = ()


class Negation(NamedTuple):
    inputs: tuple[int, ...]


class Threshold(NamedTuple):
    """At least k of the inputs, or of so many copies of a single input."""

    k: int
    inputs: tuple[int, ...]
    copies: int = 1


class Decision(NamedTuple):
    diagram: Diagram
    inputs: tuple[int, ...]


Gate: TypeAlias = Negation | Threshold | Decision
Step: TypeAlias = Event | Gate


def needed(steps: Sequence[Step], top: int) -> list[int]:
    """The steps that the top depends on, in their order. Inputs come before the steps that use them."""
    used = [False] * top + [True]
    for at in range(top, -1, -1):
        if used[at]:
            for source in steps[at].inputs:
                used[source] = True
    return [at for at, flag in enumerate(used) if flag]


class Circuit:
    """Each use of a step is an independent copy of it. The last step is the top."""

    def __init__(self, steps: Sequence[Step], top: int) -> None:
        rank = {old: new for new, old in enumerate(needed(steps, top))}
        self.steps: list[Step] = [steps[at]._replace(inputs=tuple([rank[i] for i in steps[at].inputs])) for at in rank]
        self.events = sorted({step.event for step in self.steps if isinstance(step, Event)})
        self.size = sum(step.diagram.size if isinstance(step, Decision) else len(step.inputs) for step in self.steps)
        # The largest majority that a gate waits for, which makes its failure time that much more nearly fixed.
        gates = (step for step in self.steps if isinstance(step, Threshold))
        self.votes = max((min(gate.k, len(gate.inputs) * gate.copies - gate.k + 1) for gate in gates), default=1)

    def evaluate(self, events: dict[int, Tails]) -> list[Tails]:
        found: list[Tails] = []
        for step in self.steps:
            inputs = [found[at] for at in step.inputs]
            if isinstance(step, Event):
                found.append(events[step.event])
            else:
                found.append(_tails(step, inputs))
        return found

    def density(self, events: dict[int, Tails], densities: dict[int, Value]) -> Value:
        """The top's derivative in time, by the chain rule."""
        tails = self.evaluate(events)
        slopes: list[Value] = []
        for step in self.steps:
            if isinstance(step, Event):
                slopes.append(densities[step.event])
            else:
                copies = step.copies if isinstance(step, Threshold) else 1
                slopes.append(copies * _slope(step, tails, [slopes[at] for at in step.inputs]))
        return slopes[-1]

    def copies_of(self, event: int) -> list[int]:
        """How many independent copies of an event lie under each step."""
        counts: list[int] = []
        for step in self.steps:
            copies = step.copies if isinstance(step, Threshold) else 1
            counts.append(
                int(step.event == event) if isinstance(step, Event) else copies * sum(counts[i] for i in step.inputs)
            )
        return counts

    def copied(self) -> list[int]:
        """The events that have more than one copy."""
        uses = [0] * (len(self.steps) - 1) + [1]
        totals = dict.fromkeys(self.events, 0)
        for at, step in reversed(list(enumerate(self.steps))):
            if isinstance(step, Event):
                totals[step.event] += uses[at]
            for source in step.inputs:
                uses[source] += min(uses[at], 2) * (step.copies if isinstance(step, Threshold) else 1)
        return [event for event, total in totals.items() if total > 1]

    def birnbaum(self, tails: list[Tails], event: int) -> Value:
        """The top's derivative by the probability of the event's first copy, given what `evaluate` found."""
        product: Value = float(event in self.events)
        for step, slot in self._way_down(event):
            product = product * _slope(step, tails, [float(other == slot) for other in range(len(step.inputs))])
        return product

    def given(self, tails: list[Tails], event: int, occurred: bool) -> Tails:
        """The top's probability, given the outcome of the event's first copy and what `evaluate` found."""
        if event not in self.events:
            return tails[-1]
        found = Tails(float(occurred), float(not occurred))
        for step, slot in reversed(self._way_down(event)):
            inputs = [tails[at] for at in step.inputs]
            if isinstance(step, Threshold) and step.copies > 1:
                helped, alone = (binomial(k, step.copies - 1, inputs[0]) for k in (step.k - 1, step.k))
                found = Tails(found.p * helped.p + found.q * alone.p, found.p * helped.q + found.q * alone.q)
            else:
                inputs[slot] = found
                found = _tails(step, inputs)
        return found

    def _way_down(self, event: int) -> list[tuple[Gate, int]]:
        """The steps from the top to the event's first copy, each with the position of the input that leads on."""
        counts, step, way = self.copies_of(event), self.steps[-1], []
        while counts[-1] and not isinstance(step, Event):
            slot = next(slot for slot, at in enumerate(step.inputs) if counts[at])
            way.append((step, slot))
            step = self.steps[step.inputs[slot]]
        return way


def _tails(step: Gate, inputs: list[Tails]) -> Tails:
    if isinstance(step, Negation):
        return inputs[0].swapped()
    if isinstance(step, Decision):
        return step.diagram.tails(inputs)
    return binomial(step.k, step.copies, inputs[0]) if step.copies > 1 else at_least(step.k, inputs)


def _slope(step: Gate, tails: list[Tails], slopes: list[Value]) -> Value:
    inputs = [tails[at] for at in step.inputs]
    if isinstance(step, Negation):
        return -slopes[0]
    if isinstance(step, Decision):
        return step.diagram.slope(inputs, slopes)
    if step.copies > 1:
        return binomial_slope(step.k, step.copies, inputs[0]) * slopes[0]
    return slope_at_least(step.k, inputs, slopes)

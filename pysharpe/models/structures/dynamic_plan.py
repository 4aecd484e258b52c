"""A dynamic fault tree as a static one, in which each independent dynamic part is an event with a chain's time."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Hashable
from typing import cast

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import INFINITE, Exponential
from pysharpe.distributions.phase import absorption
from pysharpe.distributions.structure import Structure
from pysharpe.errors import Fault, counted
from pysharpe.evaluation.expressions import value
from pysharpe.evaluation.scope import Scope
from pysharpe.models.distributions import distribution_of
from pysharpe.models.rows import Entry
from pysharpe.models.structures.boolean import Plan
from pysharpe.models.structures.dynamic_rows import DynamicRows
from pysharpe.solvers.boolean.circuit import Circuit, Event, Step, Threshold
from pysharpe.solvers.boolean.compiler import compile_structure
from pysharpe.solvers.chains.matrices import rate_matrix, unit
from pysharpe.solvers.chains.process import Chain, process_of
from pysharpe.solvers.chains.stack import ChainStack, check_size, stacked_rates
from pysharpe.solvers.dynamic.exploration import FAILED, START, StateGraph, explore
from pysharpe.solvers.dynamic.modules import Modules, Part
from pysharpe.solvers.dynamic.static import static_steps
from pysharpe.solvers.dynamic.tree import DynamicTree
from pysharpe.values import Floats, NeedsScalar, Value, anywhere

_KEPT_GRAPHS = 4  # for each shape of part; there are several only if rates become equal or 0


class DynamicPlan(Plan):
    """`steps` and `names` are as written. Each circuit adds its parts to `events`."""

    def __init__(self) -> None:
        super().__init__()
        self.inside: dict[int, set[int]] = {}  # for each top, the steps that are in a part or depend on a trigger
        self._graphs: dict[DynamicTree, dict[Hashable, StateGraph]] = {}
        self._latest: dict[int, tuple[Hashable, Distribution]] = {}  # of each part, by its event

    def read(self, rows: list[Entry], scope: Scope) -> None:
        self.dynamic = DynamicRows(self, rows, scope)

    def acting(self) -> set[int]:
        """The steps that act without being inputs: those of constraints, and gates that compete for a spare."""
        rivals = (gates for gates in self.dynamic.tree.claimants().values() if len(gates) > 1)
        return {at for steps in (*(steps for _, steps in self.dynamic.constraints), *rivals) for at in steps}

    def compile(self, top: int, scope: Scope) -> Circuit:
        tree, steps = self.dynamic.tree, list[Step](self.steps)
        modules = Modules(tree, top)
        mentions = self._mentions(top)
        for part in modules.parts:
            self._check(part, modules.regrouped[part.at], mentions)
            name, event = self.dynamic.name(part.at), len(self.events)
            shape = tree.restricted(part.members, part.output)
            derived = functools.partial(self._distribution, part, shape, event)
            self.events.append((name, self.rows.get(name, self.events[0][1])._replace(derived=derived)))
            steps.append(Event(event))
        added = range(len(self.steps), len(steps))
        self.inside[top] = {at for part in modules.parts for at in part.members}
        self.inside[top] |= {event for _, event in tree.dependencies} & modules.relevant
        static = static_steps(steps, self.shared, tree, modules, added, top)
        return compile_structure(*static, scope.context.limits.nodes, scope.context)

    def _mentions(self, top: int) -> Counter[int]:
        """Whether the top has each step once, or more often."""
        counts = Counter([top])
        for at in range(top, -1, -1):
            step = self.steps[at]
            for source in step.inputs:
                counts[source] += min(2, counts[at] * (step.copies if isinstance(step, Threshold) else 1))
        return counts

    def _fault(self, part: Part, at: int, cause: str) -> Fault:
        name, step = self.dynamic.name(at), self.steps[at]
        entry = self.events[step.event][1] if isinstance(step, Event) else self.rows[name]
        hint = f"'{self.dynamic.name(part.at)}' is the lowest gate that holds all that its dynamic gates interact with"
        return entry.fault(f"'{name}' is in a dynamic part of the tree, {cause}", name, hint)

    def _check(self, part: Part, beside: list[int], mentions: Counter[int]) -> None:
        """`beside` are the other inputs of its gate, each of which is kept only once."""
        tree = self.dynamic.tree
        for at in part.members:
            if tree.nodes[at].kind == "not":
                raise self._fault(part, at, "which cannot hold a negation")
        for at in (*part.members, *(at for source in beside if mentions[source] > 1 for at in tree.below(source))):
            if tree.nodes[at].kind == "event" and at not in self.shared and mentions[at] > 1:
                raise self._fault(part, at, "which cannot hold independent copies of a 'basic' event")

    def _rates(self, part: Part, at: int, scope: Scope) -> tuple[Value, Value]:
        """Active and dormant."""
        if not isinstance(step := self.steps[at], Event):
            return 0.0, 0.0
        found = distribution_of(self.events[step.event][1], scope, "as_component")
        if not isinstance(found, Exponential) and found is not INFINITE:
            raise self._fault(part, at, "so its time must be exp(rate)")
        rate = found.rate if isinstance(found, Exponential) else 0.0
        if (entry := self.dynamic.dormancy.get(at)) is None:
            return rate, rate
        factor = value(entry.row.values[0], entry.scope(scope))
        if anywhere((factor < 0) | (factor > 1)):
            wrong = np.min(factor) if anywhere(factor < 0) else np.max(factor)
            raise Fault(f"the dormancy factor {wrong:.10g} is outside [0, 1]", entry.row.values[0].place())
        return rate, rate * factor if self.dynamic.tree.nodes[at].module >= 0 else rate

    def _distribution(self, part: Part, shape: DynamicTree, event: int, scope: Scope) -> Distribution:
        rates = np.array(np.broadcast_arrays(*(rate for at in part.members for rate in self._rates(part, at, scope))))
        if rates.ndim > 1 and (scope.context.trace is not None or rates.ndim > 2):
            raise NeedsScalar
        key = shape, rates.shape, rates.tobytes()
        found = next((known for other, known in self._latest.values() if other == key), None)
        if found is None:
            try:
                found = self._solved(shape, rates, self.dynamic.name(part.at), scope)
            except Fault as fault:
                name, entry = self.events[event]
                raise entry.fault(f"the dynamic part at '{name}': {fault.message}", name, fault.hint) from None
        self._latest[event] = key, found
        return found

    def _graph(self, shape: DynamicTree, rates: Floats, name: str, scope: Scope) -> StateGraph:
        """It depends on the rates only by which are 0 and which are equal."""
        numbers = {np.zeros_like(rates[0]).tobytes(): 0}
        classes = [numbers.setdefault((rate + 0.0).tobytes(), len(numbers)) for rate in rates]
        pairs, graphs = tuple(zip(classes[::2], classes[1::2], strict=True)), self._graphs.setdefault(shape, {})
        if pairs not in graphs:
            if len(graphs) >= _KEPT_GRAPHS:
                graphs.clear()
            graphs[pairs] = explore(shape, pairs, scope.context.limits.states, scope.context)
            scope.context.note(f"the dynamic part at '{name}' has {counted(graphs[pairs].size, 'state')}")
        return graphs[pairs]

    def _solved(self, shape: DynamicTree, rates: Floats, name: str, scope: Scope) -> Distribution:
        size, source, target, cause = self._graph(shape, rates, name, scope)
        if not (target == FAILED).any():
            return INFINITE
        if not np.isfinite(rates.sum()):
            raise Fault("overflow: its rates sum beyond the range of a double")
        if rates.ndim > 1:
            check_size(rates.shape[1], size)
            chain = cast(Chain, ChainStack(stacked_rates(size, source, target, rates[cause])))
        else:
            chain = Chain(rate_matrix(size, source, target, rates[cause]), scope.context)
        time = absorption(process_of(chain, unit(size, START)), np.array([FAILED]))
        return Structure(Circuit([Event(0)], 0), {0: time})  # which remembers its last answer, for like parts

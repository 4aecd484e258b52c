"""What block diagrams, fault trees and reliability graphs share: a Boolean structure over components."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution
from pysharpe.distributions.structure import Structure
from pysharpe.errors import Fault, suggestion
from pysharpe.evaluation.expressions import whole_number
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.events import MinimalSets, Products
from pysharpe.models.base import parts
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import elapsed
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.importance import ImportanceMeasures
from pysharpe.models.structures.repairable import Repairable
from pysharpe.models.structures.slips import review_loose_rows
from pysharpe.solvers.boolean.circuit import Circuit, Event, Negation, Step, needed
from pysharpe.solvers.boolean.compiler import compile_structure
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import comment_hint
from pysharpe.values import Answer, NeedsScalar, Tails, Value, anywhere, difference

if TYPE_CHECKING:
    from pysharpe.solvers.boolean.families import Family

LISTED_SETS = 10_000
_STEADY = 1e-9  # a relative change in a probability that cannot show in nine digits


class Plan:
    """A model's structure, without numbers: its steps as written, and what is worked out from them."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.names: dict[str, int] = {}  # the step that each name stands for
        self.rows: dict[str, Entry] = {}  # where each is defined, in a block or a tree
        self.events: list[tuple[str, Entry]] = []
        self.shared: set[int] = set()  # the steps that are the same at every mention
        self.ambiguous: set[str] = set()  # the names of parallel edges
        self.causes: dict[str, int] = {}  # in a common-cause group, the step of each event, a member's own included
        self.top = -1
        self.circuits: dict[int, Circuit] = {}
        self.families: dict[str, Family] = {}

    def add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def event(self, name: str, entry: Entry) -> int:
        self.events.append((name, entry))
        return self.add(Event(len(self.events) - 1))

    def define(self, name: str, step: int, entry: Entry) -> None:
        if name in self.names:
            raise entry.fault(f"'{name}' is defined twice", name)
        self.names[name], self.rows[name] = step, entry

    def inputs(self, entry: Entry) -> tuple[int, ...]:
        name, *words = entry.words
        if not words:
            raise entry.fault(f"'{name}' has no input", name)
        for word in words:
            if word not in self.names:
                hint = comment_hint(entry.row.line, listing=True) or suggestion(word, self.names)
                raise entry.fault(f"'{word}' is not defined above this line", word, hint)
        return tuple([self.names[word] for word in words])

    def transferred(self, entry: Entry) -> tuple[str, str]:
        """The old name and the new one of a `transfer`."""
        old, new = entry.words if entry.words[0] in self.names else entry.words[::-1]
        if old not in self.names:
            raise entry.fault(f"neither '{new}' nor '{old}' is defined above this line")
        return old, new

    def is_coherent(self, top: int) -> bool:
        return not any(isinstance(self.steps[at], Negation) for at in needed(self.steps, top))


def k_of_n(entry: Entry, scope: Scope, inputs: int) -> tuple[int, int]:
    """The k and n of a row that has so many inputs. One input stands for n copies."""
    k, n = (
        whole_number(value, entry.scope(scope), name, 1) for value, name in zip(entry.row.values, "kn", strict=True)
    )
    if k > n:
        raise Fault(f"k is {k}, which is above n = {n}", entry.row.values[0].place())
    if inputs not in (1, n):
        raise Fault(f"n is {n}, but there are {inputs} inputs", entry.row.values[1].place())
    if n > 2**53:
        raise Fault("n is too large to be counted in a double", entry.row.values[1].place())
    return k, n


def _changes(part: Distribution) -> bool:
    """One that may fall can end where it began, as the probability of a passing state does."""
    if anywhere(part.masses().continuous != 0):
        return True
    if part.monotone and part.coherent:
        return False
    if not part.fixed:
        raise NeedsScalar
    start, times = part.start(), () if part.span() == NO_SPAN else part.span()
    return any(anywhere(np.abs(difference(part.tails(t), start)) > _STEADY * np.minimum(*start)) for t in times)


def constant_probability(structure: Structure, plan: Plan) -> Tails:
    for event, part in structure.events.items():
        if not part.constant and _changes(part):
            cause = f"'sysprob' needs constant probabilities, but that of '{plan.events[event][0]}' changes with time"
            raise Fault(cause, hint="tvalue(t; model) gives the probability at a time")
    return structure.tails(0.0)


class BooleanModel(ImportanceMeasures, Repairable):
    top_word = ""  # why the top is the top, if it goes by the order of the rows

    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._plans = Memo(self.new_plan, lambda plan: 200_000 + 30 * len(plan.steps))
        self._structures: dict[str | None, Memo[Structure]] = {}

    def new_plan(self, scope: Scope) -> Plan:
        raise NotImplementedError

    def plan(self, scope: Scope) -> Plan:
        return self._plans.get(scope)

    def written(self, scope: Scope) -> dict[str, Entry]:
        """The row that each name of a block or tree stands for. Unlike the plan, it needs no k or n."""
        rows: dict[str, Entry] = {}
        names = Plan()
        # An `fdep` or a `seq` may name rows below it.
        for entry in sorted(entries(self.section("rows"), scope), key=lambda each: each.row.form == "constraint"):
            name = entry.words[0]
            if entry.row.form == "dormant":
                continue
            if entry.row.form == "transfer":
                old, name = names.transferred(entry)
                entry = rows[old]
            elif entry.row.law is None:
                names.inputs(entry)
            names.define(name, 0, entry)
            rows[name] = entry
        if not rows:
            raise self.fault(f"'{self.name}' is empty")
        return rows

    def _circuit(self, scope: Scope, top: int | None = None) -> Circuit:
        plan, context = self.plan(scope), scope.context
        top = plan.top if top is None else top
        if top not in plan.circuits:
            if top == plan.top and self.top_word:
                review_loose_rows(plan, self.name, self.top_word, scope)
            plan.circuits[top] = compile_structure(plan.steps, plan.shared, top, context.limits.nodes, context)
        return plan.circuits[top]

    @parts(optional="gate")
    def distribution(self, scope: Scope, gate: str | None = None) -> Structure:
        if gate not in self._structures:
            self._structures[gate] = Memo(lambda inner: self._structure(inner, gate), lambda s: s.footprint)
        return self._structures[gate].get(scope)

    def _structure(self, scope: Scope, gate: str | None) -> Structure:
        plan = self.plan(scope)
        top = plan.top if gate is None else self.find(plan.names, gate, "gate")
        circuit = self._circuit(scope, top)
        events = {event: distribution_of(plan.events[event][1], scope, "as_component") for event in circuit.events}
        structure = Structure(circuit, events, coherent=plan.is_coherent(top))
        structure.repaired |= not structure.monotone and not structure.typed_formula  # a state that can be left
        return structure

    def is_lifetime(self, scope: Scope, found: Distribution) -> bool:
        if found.repaired:
            scope.context.warn(
                f"'{self.name}' has inputs that are unavailabilities, so its F(t) is one too, and its mean, pdf, "
                "hazard and mission time are not those of a first failure; mttf gives the mean time to that, and "
                "frequency the failures in unit time"
            )
        return not found.repaired

    @parts(optional="gate")
    def measure_sysprob(self, scope: Scope, gate: str | None = None) -> Answer:
        return constant_probability(self.distribution(scope, gate), self.plan(scope))

    def _family(self, scope: Scope, kind: Literal["cut", "path"]) -> Family:
        from pysharpe.solvers.boolean.families import minimal_sets

        plan = self.plan(scope)
        if not plan.is_coherent(plan.top):
            raise Fault(f"'{self.name}' has a negation, and minimal {kind} sets are defined only for coherent trees")
        if kind not in plan.families:
            plan.families[kind] = minimal_sets(self._circuit(scope), kind == "path", scope.context.limits.nodes)
        return plan.families[kind]

    def _sets(self, scope: Scope, kind: Literal["cut", "path"]) -> list[MinimalSets]:
        family = self._family(scope, kind)
        names = self._copy_names(scope, family.events)
        sets = tuple(tuple(names[copy] for copy in members) for members in family.smallest(LISTED_SETS))
        return [MinimalSets(kind, self.name, family.counts(), sets)]

    def _copy_names(self, scope: Scope, events: list[int]) -> list[str]:
        """Independent copies of one event are numbered."""
        plan, totals, seen = self.plan(scope), np.bincount(events), dict.fromkeys(events, 0)
        names = []
        for event in events:
            seen[event] += 1
            names.append(plan.events[event][0] + (f"#{seen[event]}" if totals[event] > 1 else ""))
        return names

    def show_mincuts(self, scope: Scope) -> list[MinimalSets]:
        return self._sets(scope, "cut")

    def show_minpaths(self, scope: Scope) -> list[MinimalSets]:
        return self._sets(scope, "path")

    def show_pqcdf(self, scope: Scope) -> list[Products]:
        from pysharpe.solvers.boolean.products import disjoint_products

        events, products = disjoint_products(self._circuit(scope), LISTED_SETS, scope.context.limits.nodes)
        names = self._copy_names(scope, events)
        return [Products(self.name, tuple(tuple((names[copy], failed) for copy, failed in p) for p in products))]

    def _members(self, scope: Scope, t: Value, family: Family) -> list[Tails]:
        tails = self.distribution(scope).event_tails(elapsed(t))
        return [tails[event] for event in family.events]

    def measure_rareevent(self, scope: Scope, t: Value) -> Answer:
        cuts = self._family(scope, "cut")
        return cuts.sum_of_products([each.p for each in self._members(scope, t, cuts)])

    def measure_cutbound(self, scope: Scope, t: Value) -> Answer:
        from pysharpe.solvers.boolean.bounds import any_set

        cuts = self._family(scope, "cut")
        return any_set(cuts, self._members(scope, t, cuts))

    def measure_pathbound(self, scope: Scope, t: Value) -> Answer:
        from pysharpe.solvers.boolean.bounds import any_set

        paths = self._family(scope, "path")
        return any_set(paths, [each.swapped() for each in self._members(scope, t, paths)]).swapped()

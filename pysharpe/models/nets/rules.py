"""When a net's transitions fire and what they do, evaluated on arrays of markings."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import at_once, value
from pysharpe.evaluation.scope import MARKING, Scope
from pysharpe.lazy import lazy
from pysharpe.models.base import Model
from pysharpe.models.nets.layout import NetLayout, Transition
from pysharpe.models.rows import Entry
from pysharpe.models.slips import review_exp_rate
from pysharpe.solvers.nets.markings import MAX_TOKENS, Markings
from pysharpe.solvers.nets.rules import Firing
from pysharpe.values import Floats, Ints, Mask, NeedsScalar, ShapesModel, Value, anywhere, scalar, shaping

_NO_ROWS = np.zeros(0, np.intp)
_BATCH = 1 << 17


class _Arcs(NamedTuple):
    """One transition's arcs: those of a fixed multiplicity by place, and those that read the marking."""

    needs: dict[int, int]
    inhibits: list[tuple[int, int]]
    change: dict[int, int]
    varying: dict[str, list[tuple[int, Entry]]]


class NetRules:
    """Rates are read in their own scope, so that the reachability graph does not depend on their values.

    With `stacks`, rates and rewards may have a row for each case. Their last axis is always the marking.
    """

    def __init__(self, model: Model, layout: NetLayout, scope: Scope, rate_scope: Scope, stacks: bool = False) -> None:
        self._stacks = stacks
        self.model, self.layout, self._scope, self._rate_scope = model, layout, scope, rate_scope
        self._asking: list[tuple[str, int]] = []

    def evaluate(self, function: Callable[[Scope], Value], markings: Markings, scope: Scope | None = None) -> Floats:
        """A value for each marking: at once if the expression allows, and else once for each distinct marking."""
        scope = scope or self._scope
        if (trace := scope.context.trace) is None:
            return self._evaluate(function, markings, scope)
        first = len(trace.entries)
        found = self._evaluate(function, markings, scope)
        trace.summarize(first)
        return found

    def _evaluate(self, function: Callable[[Scope], Value], markings: Markings, scope: Scope) -> Floats:
        if len(markings) > _BATCH:
            batches = np.array_split(np.arange(len(markings)), -(-len(markings) // _BATCH))
            return np.concatenate([self.evaluate(function, markings[rows], scope) for rows in batches])
        found = at_once(function, scope.with_shared_batch({MARKING: _View(self, markings)})) if len(markings) else 0.0
        if found is not None:
            return found + np.zeros(len(markings))
        read: set[int] = set()
        while True:
            known = sorted(read)
            tokens = np.stack([np.zeros(len(markings), np.int64), *map(markings.tokens, known)], axis=1)
            _, firsts, which = np.unique(tokens, axis=0, return_index=True, return_inverse=True)
            views = (_SingleView(self, _Watched(markings[np.array([row])], read)) for row in firsts)
            values = [self._in_cases(function(scope.isolated().with_shared({MARKING: view}))) for view in views]
            if len(read) == len(known):
                table = np.broadcast_arrays(*values) if np.ndarray in map(type, values) else values
                return np.array(table)[which.ravel()].T

    def _in_cases(self, found: Value) -> Value:
        return found if self._stacks and np.ndim(found) else scalar(found)

    def _values(self, entry: Entry, position: int, markings: Markings, scope: Scope | None = None) -> Floats:
        return self.evaluate(lambda inner: value(entry.row.values[position], entry.scope(inner)), markings, scope)

    def _shaping(self, entry: Entry, position: int, markings: Markings) -> Floats:
        """A guard or a multiplicity, which all cases must share."""
        try:
            found = self._values(entry, position, markings)
        except NeedsScalar:
            raise ShapesModel from None
        if found.ndim > 1:
            raise ShapesModel
        return found

    def _fixed(self, entry: Entry, scope: Scope) -> Value | None:
        """The row's first value, unless it reads the marking."""
        unmarked = entry.scope(scope.isolated().with_shared({MARKING: _Unknown()}))
        found = at_once(lambda inner: self._in_cases(value(entry.row.values[0], inner)), unmarked)
        return found[:, None] if isinstance(found, np.ndarray) else found

    def _priority(self, transition: Transition) -> float:
        entry, position = transition.entry, transition.clauses.get("priority")
        return 0.0 if position is None else shaping(value(entry.row.values[position], entry.scope(self._scope)))

    @lazy
    def _arcs(self) -> list[_Arcs]:
        found = []
        for transition in self.layout.transitions:
            arcs = _Arcs({}, [], {}, {kind: [] for kind in transition.arcs})
            for kind, written in transition.arcs.items():
                for place, entry in written:
                    if (fixed := self._fixed(entry, self._scope)) is None or isinstance(fixed, np.ndarray):
                        arcs.varying[kind].append((place, entry))
                    elif count := int(_multiplicity(entry, fixed)):
                        if kind == "inhibitor":
                            arcs.inhibits.append((place, count))
                        else:
                            arcs.change[place] = arcs.change.get(place, 0) + (count if kind == "output" else -count)
                        if kind == "input":
                            arcs.needs[place] = arcs.needs.get(place, 0) + count
            found.append(arcs)
        return found

    @lazy
    def _fixed_rates(self) -> list[Value | None]:
        """A timer has 1, which gives it its edges in the graph."""
        rates = [
            1.0 if each.is_timer else self._fixed(each.entry, self._rate_scope) for each in self.layout.transitions
        ]
        for transition, rate in zip(self.layout.transitions, rates, strict=True):
            if not transition.is_timer:
                review_exp_rate(
                    transition.entry, 0.0 if transition.immediate or rate is None else rate, self._rate_scope
                )
        return rates

    @lazy
    def _ranks(self) -> list[list[int]]:
        """Immediate transitions before timed ones, each by falling priority."""
        keys = [(not each.immediate, -self._priority(each)) for each in self.layout.transitions]
        return [
            list(rank)
            for _, rank in itertools.groupby(sorted(range(len(keys)), key=keys.__getitem__), keys.__getitem__)
        ]

    def enabled(self, at: int, markings: Markings, allowed: Mask | None = None) -> tuple[Ints, dict[int, Ints]]:
        """The rows where arcs and guard let a transition fire, and what its varying input arcs take there."""
        transition, arcs = self.layout.transitions[at], self._arcs[at]
        tests = [markings.tokens(place) >= count for place, count in arcs.needs.items()]
        tests += [markings.tokens(place) < count for place, count in arcs.inhibits]
        passes = allowed
        for test in tests:
            passes = test if passes is None else passes & test
        rows = np.arange(len(markings)) if passes is None else passes.nonzero()[0]
        if "guard" in transition.clauses and len(rows):
            rows = rows[self._shaping(transition.entry, transition.clauses["guard"], markings[rows]) != 0]
        for place, entry in arcs.varying["inhibitor"]:
            count = _multiplicity(entry, self._shaping(entry, 0, markings[rows]))
            rows = rows[(count == 0) | (markings.tokens(place)[rows] < count)]
        taken: dict[int, Ints] = {}
        for place, entry in arcs.varying["input"]:
            taken[place] = taken.get(place, 0) + _multiplicity(entry, self._shaping(entry, 0, markings[rows]))
            enough = markings.tokens(place)[rows] >= taken[place] + arcs.needs.get(place, 0)
            rows, taken = rows[enough], {each: count[enough] for each, count in taken.items()}
        return rows, taken

    def rates(self, at: int, markings: Markings, rows: Ints) -> Value:
        """A transition's rate or weight in some of the markings."""
        transition = self.layout.transitions[at]
        rate: Value | None = self._fixed_rates[at]
        if rate is None:
            rate = self._values(transition.entry, 0, markings[rows], self._rate_scope)
        if anywhere(rate < 0):
            what = "weight" if transition.immediate else "rate"
            raise Fault(f"the {what} {np.min(rate):.10g} is negative", transition.entry.row.values[0].place())
        return rate if transition.per_token is None else rate * markings[rows].tokens(transition.per_token)

    def firings(self, markings: Markings) -> list[Firing]:
        found: list[Firing] = []
        allowed = None
        for rank in self._ranks:
            fired = [firing for at in rank if (firing := self._firing(at, markings, allowed))]
            found += fired
            if fired and rank is not self._ranks[-1]:
                allowed = np.ones(len(markings), bool) if allowed is None else allowed
                for firing in fired:
                    allowed[firing.rows] = False
        return found

    def _firing(self, at: int, markings: Markings, allowed: Mask | None) -> Firing | None:
        rows, taken = self.enabled(at, markings, allowed)
        if not len(rows):
            return None
        idle = _NO_ROWS
        if anywhere(stopped := self.rates(at, markings, rows) == 0):
            stopped = np.broadcast_to(stopped, rows.shape)
            idle, rows, taken = (
                rows[stopped],
                rows[~stopped],
                {place: count[~stopped] for place, count in taken.items()},
            )
        change: dict[int, int | Ints] = dict(self._arcs[at].change)
        for place, count in taken.items():
            change[place] = change.get(place, 0) - count
        for place, entry in self._arcs[at].varying["output"]:
            change[place] = change.get(place, 0) + _multiplicity(entry, self._shaping(entry, 0, markings[rows]))
        return Firing(at, rows, change, idle)

    def query(self, kind: str, word: str, markings: Markings) -> Floats:
        if kind == "#":
            return markings.tokens(self.model.find(self.layout.places, word, "place")).astype(float)
        at = self.model.find(self.layout.numbers, word, "transition")
        if kind != "?" and self.layout.transitions[at].is_timer:
            raise Fault(f"the timer '{word}' has no rate", hint="tput gives how often it fires")
        if (kind, at) in self._asking:
            raise Fault(f"endless recursion: '{word}' asks about itself")
        self._asking.append((kind, at))
        try:
            rows = self.enabled(at, markings)[0]
            rules = self if self._scope is self._rate_scope else self._reading_rates
            values = 1.0 if kind == "?" else rules.rates(at, markings, rows)
            found = np.zeros((*np.shape(values)[:-1], len(markings)))
            found[..., rows] = values
            return found
        finally:
            self._asking.pop()

    @lazy
    def _reading_rates(self) -> NetRules:
        """A guard that asks for a rate makes the graph depend on it."""
        return NetRules(self.model, self.layout, self._scope, self._scope)


def _multiplicity(entry: Entry, count: Value) -> Ints:
    if anywhere(wrong := (np.abs(count - np.round(count)) > 1e-9) | (count < 0) | (count > MAX_TOKENS)):
        cause = f"a multiplicity must be a whole number from 0 up, not {np.extract(wrong, count)[0]:.10g}"
        raise Fault(cause, entry.row.values[0].place())
    return np.round(count).astype(np.int64)


class _Unknown:
    """Stands for the marking when an expression is tried without one."""

    def query(self, kind: str, word: str) -> Value:
        raise NeedsScalar

    def __getitem__(self, rows: Ints) -> _Unknown:
        return self


class _View:
    """Markings as an expression sees them: its arrays run over the markings."""

    def __init__(self, rules: NetRules, markings: Markings) -> None:
        self._rules, self._markings = rules, markings

    def query(self, kind: str, word: str) -> Value:
        found = self._rules.query(kind, word, self._markings)
        if found.ndim > 1:
            raise NeedsScalar
        return found

    def __getitem__(self, rows: Ints) -> _View:
        return _View(self._rules, self._markings[rows])


class _SingleView:
    """One marking as an expression sees it: its arrays run over the cases, or over those that took a branch."""

    def __init__(self, rules: NetRules, marking: Markings, cases: Ints | None = None) -> None:
        self._rules, self._marking, self._cases = rules, marking, cases

    def query(self, kind: str, word: str) -> Value:
        found = self._rules.query(kind, word, self._marking)
        if found.ndim == 1:
            return float(found[0])
        return found[:, 0] if self._cases is None else found[self._cases, 0]

    def __getitem__(self, rows: Ints) -> _SingleView:
        return _SingleView(self._rules, self._marking, rows if self._cases is None else self._cases[rows])


class _Watched:
    """Notes which places are read."""

    def __init__(self, markings: Markings, read: set[int]) -> None:
        self._markings, self._read = markings, read

    def __len__(self) -> int:
        return len(self._markings)

    def tokens(self, place: int) -> Ints:
        self._read.add(place)
        return self._markings.tokens(place)

    def __getitem__(self, rows: Ints) -> _Watched:
        return _Watched(self._markings[rows], self._read)

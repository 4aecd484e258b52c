"""Common-cause groups: each member fails on its own, or by an added event that it shares with other members."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution
from pysharpe.distributions.named import probability
from pysharpe.distributions.share import share_of
from pysharpe.errors import suggestion
from pysharpe.evaluation.expressions import answer
from pysharpe.evaluation.scope import Scope
from pysharpe.models.distributions import distribution_of
from pysharpe.models.rows import Entry, at
from pysharpe.solvers.boolean.circuit import Threshold
from pysharpe.values import NeedsScalar, Tails, Value, anywhere

if TYPE_CHECKING:
    from pysharpe.models.structures.boolean import Plan

MAX_EVENTS = 5000  # that a group adds: enough for every subset of 12 members
_ALPHA_SUM = 1e-3  # published factors are rounded, and miss a sum of 1 by less
_PROBES = 17  # times at which members that are written differently are compared


class Group:
    def __init__(self, entry: Entry, rows: dict[str, Entry]) -> None:
        """`rows` are those above it, by name."""
        self._entry, self._model = entry, entry.row.keywords[0]
        self._steps: dict[tuple[str, ...], int] = {}  # of the event that each set of members shares
        self.name, *self.members = entry.words
        for member in self.members:
            if member not in rows:
                raise entry.fault(f"'{member}' is not defined above this line", member, suggestion(member, rows))
            if rows[member].row.keywords[:1] != ("repeat",):
                raise entry.fault(f"'{member}' is not a 'repeat' event, as each member of a group must be", member)
        size, factors = len(self.members), len(entry.row.values)
        if size < 2:
            raise entry.fault("a group needs two members or more", self.name)
        if factors > (most := {"beta": 1, "mgl": size - 1, "alpha": size}[self._model]):
            raise entry.fault(f"'{self._model}' has {factors} factors, and for {size} members the most is {most}")
        self._first = rows[self.members[0]]
        self._sizes = [size] if self._model == "beta" else range(2, factors + 1 + (self._model == "mgl"))
        if (count := sum(math.comb(size, k) for k in self._sizes)) > MAX_EVENTS:
            raise entry.fault(f"this group adds {count:.3g} events, and the limit is {MAX_EVENTS:,}", self.name)

    def _subsets(self) -> Iterator[tuple[str, ...]]:
        return (subset for size in self._sizes for subset in itertools.combinations(self.members, size))

    def member(self, plan: Plan, entry: Entry) -> int:
        """The step of a member's failure by any cause."""
        name = entry.words[0]

        def event(label: str, source: Entry, size: int) -> int:
            step = plan.event(label, source._replace(derived=functools.partial(self._distribution, source, size)))
            plan.shared.add(step)
            plan.causes[label] = step
            return step

        own = event(name, entry, 1)
        for subset in () if self._steps else self._subsets():
            label = self.name if self._model == "beta" else f"{self.name}[{','.join(subset)}]"
            self._steps[subset] = event(label, self._first, len(subset))
        return plan.add(Threshold(1, (own, *(step for subset, step in self._steps.items() if name in subset))))

    def _distribution(self, member: Entry, size: int, scope: Scope) -> Distribution:
        whole, first = distribution_of(member, scope, "as_component"), self._first
        if (member.text(), member.indices) != (first.text(), first.indices) and not _same(
            whole, distribution_of(first, scope, "as_component")
        ):
            cause = f"'{member.words[0]}' and '{first.words[0]}' differ, but a group's members have one distribution"
            raise self._entry.fault(cause, member.words[0])
        share = self._share(size, scope)
        assert member.row.law
        with at(member.row.law):
            return share_of(whole, share)

    def _share(self, size: int, scope: Scope) -> Value:
        """Of a member's failures, those with one given set of so many members, as Open-PSA defines it."""
        factors = []
        for expression in self._entry.row.values:
            with at(expression):
                factors.append(probability(answer(expression, self._entry.scope(scope))))
        if self._model == "beta":
            return factors[0].q if size == 1 else factors[0].p
        ways = math.comb(len(self.members) - 1, size - 1)
        if self._model == "mgl":
            share: Value = [*factors, Tails(0.0, 1.0)][size - 1].q / ways
            return functools.reduce(lambda product, factor: product * factor.p, factors[: size - 1], share)
        if anywhere((total := sum(factor.p for factor in factors)) == 0):
            raise self._entry.fault("the alpha factors are all 0")
        if anywhere(np.abs(total - 1) > _ALPHA_SUM):
            scope.context.warn(
                "the alpha factors do not sum to 1; only their ratios count", self._entry.row.line.place()
            )
        return size * factors[size - 1].p / sum(k * factor.p for k, factor in enumerate(factors, 1)) / ways


def _same(one: Distribution, other: Distribution) -> bool:
    if not (one.fixed and other.fixed):
        raise NeedsScalar
    times = np.zeros(1) if one.span() == NO_SPAN else np.geomspace(one.span()[0] / 3, one.span()[1] * 3, _PROBES)
    mine, theirs = (np.r_[each.span(), each.two_state or (0, 0), *each.tails(times)] for each in (one, other))
    return mine.shape == theirs.shape and np.allclose(mine, theirs, 1e-10, 0)


def groups_of(rows: list[Entry]) -> dict[str, Group]:
    """The group of each member. They are found first, since gates may use a member before its `ccf` row."""
    groups: dict[str, Group] = {}
    above: dict[str, Entry] = {}
    for entry in rows if any(each.row.form == "ccf" for each in rows) else ():
        if entry.row.form == "ccf":
            group = Group(entry, above)
            for member in group.members:
                if member in groups:
                    raise entry.fault(f"'{member}' is already in the group '{groups[member].name}'", member)
                groups[member] = group
        if entry.row.form in ("event", "gate", "kofn", "ccf", "dynamic_gate", "constraint"):
            if entry.words[0] in above:
                raise entry.fault(f"'{entry.words[0]}' is defined twice", entry.words[0])
            above[entry.words[0]] = entry
    return groups

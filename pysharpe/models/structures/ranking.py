"""Events by their importance, and cut sets by their probability."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.events import EventImportance, RankedSet, RankedSets
from pysharpe.solvers.boolean.circuit import Circuit
from pysharpe.values import Answer, Tails, Value, anywhere

if TYPE_CHECKING:
    from pysharpe.solvers.boolean.families import Family

MAX_MEMBERS = 5_000_000  # of all the ranked sets together, which are held at once
_TIED_DIGITS = 12  # figures that agree this far differ only by rounding, and keep the order of the deck


def numbered(names: list[str]) -> list[str]:
    """Names that occur more than once, as those of parallel edges do, are told apart."""
    totals, counters = Counter(names), {name: itertools.count(1) for name in names}
    return [f"{name}#{next(counters[name])}" if totals[name] > 1 else name for name in names]


def _falling(figure: float) -> float:
    return -float(f"{figure:.{_TIED_DIGITS}e}")


def _worth(risk: float, divisor: float) -> float | None:
    return risk / divisor if divisor else math.inf if risk else None


def importance_rows(circuit: Circuit, events: dict[int, Tails], names: dict[int, str]) -> list[EventImportance]:
    """By falling criticality. Where the top cannot have occurred, criticality and diagnosis are given as 0."""
    from pysharpe.solvers.boolean.importance import Influence, influences

    tails = circuit.evaluate(events)
    found, top, rows = influences(circuit, tails), float(tails[-1].p), []
    for event, name in names.items():
        influence = found.get(event, Influence(tails[-1], tails[-1], 0.0))
        own, birnbaum = float(events[event].p), float(influence.birnbaum) + 0.0
        occurred, absent = float(influence.occurred.p), float(influence.absent.p)
        shares = (birnbaum / top * own + 0.0, min(occurred / top * own, 1.0)) if top else (0.0, 0.0)
        rows.append(EventImportance(name, own, birnbaum, *shares, _worth(occurred, top), _worth(top, absent)))
    return sorted(rows, key=lambda row: _falling(row.criticality))


class Conditioned(NamedTuple):
    """The probability of an event, and that of the top: as it is, given the event, and given its absence."""

    name: str
    own: Tails
    top: Value
    occurred: Value
    absent: Value

    def diagnosis(self) -> Answer:
        possible = self.top > 0
        divisor = np.where(possible, self.top, 1.0)
        share = np.minimum(self.occurred / divisor * self.own.p, 1.0)
        return Tails(np.where(possible, share, 0.0), np.where(possible, self.absent / divisor * self.own.q, 1.0))

    def achievement_worth(self) -> Answer:
        return self._ratio("achievement", self.occurred, self.top, "the system cannot have failed")

    def reduction_worth(self) -> Answer:
        return self._ratio("reduction", self.top, self.absent, "the system cannot have failed without it")

    def _ratio(self, kind: str, risk: Value, divisor: Value, reason: str) -> Value:
        if anywhere(divisor == 0):
            size = "infinite" if anywhere((divisor == 0) & (risk > 0)) else "undefined"
            cause = f"the risk {kind} worth of '{self.name}' is {size}: {reason}"
            raise Fault(cause, hint="the statement importance(t; model) shows it in a table")
        return risk / divisor


class Ranking(NamedTuple):
    """A family of cut sets, with the name and the probability of each of its events."""

    model: str
    gate: str | None
    time: float
    top: float
    family: Family
    names: list[str]
    chances: list[float]

    def first(self, count: int, label: str) -> RankedSets:
        family, members = self.family, 0
        found: list[tuple[float, list[tuple[int, int]]]] = []
        costs = [-math.log(chance) if chance > 0 else math.inf for chance in self.chances]
        for _, copies in itertools.islice(family.by_cost(costs), count):
            if (members := members + len(copies)) > MAX_MEMBERS:
                cause = f"these sets have more than the limit of {MAX_MEMBERS:,} members in all"
                raise Fault(cause, hint=f"ask for at most {len(found)}")
            places = sorted((family.events[copy], copy) for copy in copies)
            found.append((math.prod((self.chances[copy] for _, copy in places), start=1.0), places))
        found.sort(key=lambda each: (_falling(each[0]), len(each[1]), each[1]))
        sets = tuple(
            RankedSet(tuple(self.names[copy] for _, copy in places), chance, chance / self.top if self.top else None)
            for chance, places in found
        )
        total = family.sum_of_products([int(chance > 0) for chance in self.chances])
        return RankedSets(label, self.model, self.gate, self.time, self.top, total, sets)

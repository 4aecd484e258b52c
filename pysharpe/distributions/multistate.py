"""The probability of a gate over components whose states exclude each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import Constant
from pysharpe.distributions.structure import Structure
from pysharpe.errors import Fault, NoFormula, Place
from pysharpe.solvers.boolean.circuit import Circuit
from pysharpe.values import Tails, Value, anywhere, remainder

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

_EXCESS = 1e-9  # by which states may sum above 1: it cannot show in the nine digits that we promise
_SOLVER_NOISE = 1e-13  # relative; what the states of a solved chain may leave over, although they are all listed


class Component(NamedTuple):
    name: str
    place: Place
    states: dict[int, Distribution]  # by the event of each, in the order of their variables

    def probabilities(self, t: Value | None) -> list[Value]:
        """Of each state, and last of being in none of them. No time stands for the long run."""
        tails = [state.limit() if t is None else state.tails(t) for state in self.states.values()]
        rest = remainder(tails)
        constant = all(state.constant for state in self.states.values())
        if anywhere(wrong := rest < -_EXCESS):
            wrongs, times, totals = np.broadcast_arrays(wrong, 0.0 if t is None else t, 1 - rest)
            time, total = times[wrongs][0], totals[wrongs][0]
            when = "" if constant else " in the long run" if t is None else f" at t = {time:.10g}"
            cause = f"the probabilities of the states of '{self.name}' sum to {total:.10g}{when}, which is above 1"
            raise Fault(cause, self.place)
        noise = 0.0 if constant else _SOLVER_NOISE * np.min(np.broadcast_arrays(*[each.q for each in tails]), axis=0)
        return [*(np.maximum(each.p, 0.0) for each in tails), rest * (rest > noise)]

    def variables(self, t: Value | None) -> dict[int, Tails]:
        """The probability of each state, given that the component is in none before it."""
        return dict(zip(self.states, _conditional(self.probabilities(t)), strict=True))

    def variables_with_slopes(self, t: Value) -> dict[int, tuple[Tails, Value]]:
        chances = self.probabilities(t)
        slopes = [state.density(t) for state in self.states.values()]
        net = sum(slopes)
        slopes.append(np.where(np.abs(net) > _SOLVER_NOISE * sum(np.abs(slope) for slope in slopes), -net, 0.0))
        # Where the condition has no probability yet, as at time 0, l'Hopital's rule gives the ratio.
        limits = _conditional([np.abs(slope) for slope in slopes])
        rows = zip(_conditional(chances), limits, _from_each(chances), slopes, _from_each(slopes)[1:], strict=False)
        found: dict[int, tuple[Tails, Value]] = {}
        for event, (given, limit, total, own, later) in zip(self.states, rows, strict=True):
            tails = Tails(np.where(total > 0, given.p, limit.p), np.where(total > 0, given.q, limit.q))
            found[event] = tails, (own * given.q - given.p * later) / np.where(total > 0, total, np.inf)
        return found


def _from_each(values: Sequence[Value]) -> list[Value]:
    """The sum of each value and all after it."""
    return list(accumulate(values[::-1]))[::-1]


def _conditional(weights: Sequence[Value]) -> list[Tails]:
    """The share of each weight but the last in those from it on. Neither tail needs a subtraction."""
    totals = _from_each(weights)
    return [
        Tails(own / (total + (total == 0)), (later + (total == 0)) / (total + (total == 0)))
        for own, total, later in zip(weights, totals, totals[1:], strict=False)
    ]


class Multistate(Structure):
    """The circuit's events are the variables of `solvers.boolean.encoding`, one for each state."""

    def __init__(self, circuit: Circuit, components: Sequence[Component]) -> None:
        super().__init__(circuit, {event: state for each in components for event, state in each.states.items()})
        self._components, self._alone = components, None

    def event_tails(self, t: Value | None) -> dict[int, Tails]:
        return {event: tails for each in self._components for event, tails in each.variables(t).items()}

    def density(self, t: Value) -> Value:
        found = {event: pair for each in self._components for event, pair in each.variables_with_slopes(t).items()}
        return self.circuit.density(
            {e: pair[0] for e, pair in found.items()}, {e: pair[1] for e, pair in found.items()}
        )

    def limit(self) -> Tails:
        return self.circuit.evaluate(self.event_tails(None))[-1]

    def derive(self, algebra: Algebra) -> Exponomial:
        if self.constant:
            return Constant(self.start()).derive(algebra)
        raise NoFormula("a multistate tree whose states depend on time is solved in numbers, with no formula")

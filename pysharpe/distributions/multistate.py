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
from pysharpe.values import Floats, Mask, NeedsScalar, Tails, Value, anywhere, remainder

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

_EXCESS = 1e-9  # by which states may sum above 1: it cannot show in the nine digits that we promise
_SOLVER_NOISE = 1e-13  # relative; what the states of a solved chain may leave over, although they are all listed
_CANCELLED = 1e-4  # a difference this far below its terms has 12 digits left, or 9 if they come from a solver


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
        possible = 0.0 if constant else np.min(np.broadcast_arrays(*[each.q for each in tails]), axis=0)
        rest = rest * (rest > _SOLVER_NOISE * possible)
        if t is not None and anywhere(cancelled := rest < _CANCELLED * possible):
            rest = self._rest_from_limit(t, rest, cancelled)
        return [*(np.maximum(each.p, 0.0) for each in tails), rest]

    def _rest_from_limit(self, t: Value, rest: Value, cancelled: Value | Mask) -> Value:
        """Where no state is ever left, being in none at t is entering one later or never, which is a plain sum."""
        states = self.states.values()
        if not all(state.monotone and state.coherent for state in states):
            return rest
        if not all(state.fixed for state in states):
            raise NeedsScalar
        try:
            never = self.probabilities(None)[-1]
        except Fault:  # the states hold only for a time, as those of a mission do
            return rest
        times, found = (np.array(each) for each in np.broadcast_arrays(t, rest))
        chosen = np.broadcast_to(cancelled, times.shape).astype(bool)
        found[chosen] = never + sum(_mass_after(state, times[chosen]) for state in states if not state.constant)
        return found[()]

    def variables(self, t: Value | None) -> dict[int, Tails]:
        """The probability of each state, given that the component is in none before it."""
        return dict(zip(self.states, _conditional(self.probabilities(t)), strict=True))


def _mass_after(state: Distribution, times: Floats) -> Floats:
    """The probability of a finite time above each of some times."""
    from pysharpe.distributions.integrals import Expectation

    edges = np.unique(times[times > 0])
    return np.cumsum(Expectation(state).in_stretches(edges)[::-1])[::-1][np.searchsorted(edges, times, "right")]


def _conditional(weights: Sequence[Value]) -> list[Tails]:
    """The share of each weight but the last in those from it on. Neither tail needs a subtraction."""
    totals = list(accumulate(weights[::-1]))[::-1]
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
        """Each state's density times its effect on the gate, compared with its component being in no state.

        The derivatives of the conditional variables would cancel where one state's density is far below another's.
        """
        tails = self.event_tails(t)
        level: dict[int, Value] = dict.fromkeys(tails, 0.0)
        total: Value = 0.0
        for each in self._components:
            if slopes := {event: state.density(t) for event, state in each.states.items() if not state.constant}:
                total = total + self.circuit.density(
                    tails | dict.fromkeys(each.states, Tails(0.0, 1.0)), level | slopes
                )
        return total

    def limit(self) -> Tails:
        return self.circuit.evaluate(self.event_tails(None))[-1]

    def derive(self, algebra: Algebra) -> Exponomial:
        if self.constant:
            return Constant(self.start()).derive(algebra)
        raise NoFormula("a multistate tree whose states depend on time is solved in numbers, with no formula")

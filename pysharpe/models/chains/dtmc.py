"""Discrete-time Markov chains, an extension."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.named import SUM_TOLERANCE
from pysharpe.distributions.phase import Occupancy
from pysharpe.distributions.steps import Discrete
from pysharpe.errors import Fault
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import parts
from pysharpe.models.chains.chain import ChainModel
from pysharpe.models.chains.states import Layout
from pysharpe.solvers.chains.classes import groups
from pysharpe.solvers.chains.discrete import DiscreteProcess
from pysharpe.solvers.chains.matrices import Matrix, unit
from pysharpe.solvers.chains.process import Process
from pysharpe.values import Answer, Floats, Ints, Tails, Value, anywhere, knows_complement, near_one, plain, remainder

_ROW_TOLERANCE = SUM_TOLERANCE * (1 + 1e-9)  # so that a sum of exactly 0.999999 passes
_ROUNDING = 1e-15  # of a sum of probabilities
_LIKELY = 0.999  # below this, an edge's complement is within three digits of 1 - p


class DiscreteChain(ChainModel):
    def _rows(self, layout: Layout, scope: Scope) -> tuple[Floats, Floats]:
        """The edges' probabilities, and each state's probability of staying."""
        written = [entry.chance(scope) for entry in layout.edges]
        chances = np.array([chance.p for chance in written])
        size, loops = len(layout.states), layout.source == layout.target
        totals = np.bincount(layout.source, chances, size)
        given = np.bincount(layout.source[loops], minlength=size) > 0
        if (wrong := (totals > 1 + _ROW_TOLERANCE) | (given & (totals < 1 - _ROW_TOLERANCE))).any():
            entry = layout.edges[np.flatnonzero(wrong[layout.source])[-1]]
            total = totals[layout.states[entry.words[0]]]
            why = "which is above 1" if total > 1 else "but with its self loop given they must sum to 1"
            raise entry.fault(f"the probabilities that leave '{entry.words[0]}' sum to {total:.12g}, {why}")
        stays = np.where(totals > 1 - _ROUNDING, 0.0, 1 - totals)
        likely = [at for at in np.flatnonzero(chances > _LIKELY).tolist() if knows_complement(written[at])]
        if likely:
            rows = np.flatnonzero(np.isin(layout.source, layout.source[likely]) & ~given[layout.source])
            for row in groups(rows, layout.source):
                stays[layout.source[row[0]]] = remainder([written[at] for at in row])
        complete = given | (stays <= 0)
        chances = chances / np.where(complete, totals, 1.0)[layout.source]
        return chances, np.where(complete, np.bincount(layout.source, chances * loops, size), stays)

    def edge_rates(self, layout: Layout, scope: Scope) -> Floats:
        return self._rows(layout, scope)[0]

    def new_process(self, scope: Scope) -> Process:
        chain = self.chain(scope)
        return DiscreteProcess(chain, self.start(scope, chain.rates), self._rows(self.layout(scope), scope)[1])

    def generator(self, scope: Scope) -> Matrix:
        raise Fault(f"'{self.name}' moves in steps, so it has no generator")

    def method(self, name: str, timed: bool, given: int) -> Callable[..., Any]:
        found = super().method(name, timed, given)
        if not timed or name == "measure_mission":
            return found
        return lambda scope, n, *words: found(scope, _whole_steps(n), *words)

    def until(self, scope: Scope, states: Ints, given: bool = False) -> Distribution:
        return _discrete(super().until(scope, states, given))

    def within(self, scope: Scope, states: Ints) -> Distribution:
        return _discrete(super().within(scope, states))

    def leaving(self, scope: Scope, state: str) -> Distribution:
        return _discrete(super().leaving(scope, state))

    @parts("state")
    def measure_prob(self, scope: Scope, state: str) -> Answer:
        chain, at = self.chain(scope), self.state(scope, state)
        if len(chain.classes.absorbing) and not chain.classes.recurrent[at]:
            scope.context.warn(f"in a dtmc, prob is the time average, which is 0 for the transient state '{state}'")
        return self.long_run(scope, unit(chain.size, at))

    @parts(optional="state")
    def measure_pdf(self, scope: Scope, n: Value, state: str | None = None) -> Answer:
        """The probability of being absorbed at exactly step n."""
        found = self._absorption_step(scope, state)
        chance = found.ending_at(n)
        return Tails(chance, _before(found, n).p + found.tails(n).q) if near_one(chance) else chance

    @parts(optional="state")
    def measure_hazard(self, scope: Scope, n: Value, state: str | None = None) -> Answer:
        """The same, given no absorption before."""
        found = self._absorption_step(scope, state)
        surviving = _before(found, n).q
        hazard = self.per_survivor(found.ending_at(n), surviving)
        return Tails(hazard, found.tails(n).q / surviving) if near_one(hazard) else hazard

    def _absorption_step(self, scope: Scope, state: str | None) -> Discrete:
        found = self.distribution(scope, state)
        if not (isinstance(found, Discrete) and found.monotone):
            raise Fault(f"'{state}' is not absorbing, so it has no pdf")
        return found

    @parts(optional="state")
    def measure_mission(self, scope: Scope, r: Answer, state: str | None = None) -> Answer:
        return np.round(plain(super().measure_mission(scope, r, state)))


def _before(absorption: Distribution, n: Value) -> Tails:
    """The probability of being absorbed before step n."""
    p, q = absorption.tails(np.maximum(n - 1, 0))
    return Tails(np.where(n == 0, 0.0, p), np.where(n == 0, 1.0, q))


def _discrete(inner: Distribution) -> Distribution:
    assert isinstance(inner, Occupancy)
    return Discrete(inner)


def _whole_steps(n: Value) -> Value:
    if anywhere(wrong := np.abs(n - np.round(n)) > 1e-9):
        raise Fault(f"a dtmc moves in whole steps, and {np.extract(wrong, n)[0]:.10g} is not a whole number")
    return np.round(n)

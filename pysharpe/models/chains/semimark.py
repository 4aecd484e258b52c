"""Semi-Markov chains. One whose clocks are all exponential and race each other is solved as a Markov chain."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import INFINITE, ZERO, Exponential
from pysharpe.distributions.composite import Stretched, Winner
from pysharpe.distributions.integrals import check_conserved
from pysharpe.distributions.named import SUM_TOLERANCE
from pysharpe.distributions.renewal import Jump, Kernel, Passage, Renewal
from pysharpe.distributions.structure import order_statistic
from pysharpe.errors import Fault
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import parts
from pysharpe.models.chains.markov import Markov
from pysharpe.models.chains.states import Layout
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import elapsed
from pysharpe.solvers.chains.classes import groups
from pysharpe.solvers.chains.matrices import Matrix
from pysharpe.solvers.quadrature import FLOOR
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Ints, Tails, Value, anywhere, remainder, scalar

_NEAR = 0.1  # to 1, from where 1 - x would lose a digit, so that the complement is worked out too


class SemiMarkov(Markov):
    stacks = False

    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._kernels = Memo(self._kernel, lambda _: 200_000)
        self._renewals = Memo(self._new_renewal, lambda _: 200_000)
        self._passages: Memo[dict[tuple[bytes, bool], Passage]] = Memo(self._no_passages, lambda _: 200_000)

    def _kernel(self, scope: Scope) -> Kernel | Floats:
        """The jumps, or the edges' rates if this is a Markov chain."""
        layout, options = self.layout(scope), self.definition.options
        laws = [distribution_of(entry, scope) for entry in layout.edges]
        racing = "cond" in options or not ("uncond" in options or scope.context.uncond)
        if racing and all(isinstance(law, Exponential) for law in laws):
            return np.array([scalar(law.rate) for law in laws if isinstance(law, Exponential)])
        jumps: list[Jump] = []
        stays: dict[int, Distribution] = {}
        for edges in groups(np.arange(len(laws)), layout.source):
            entry, source = layout.edges[edges[-1]], int(layout.source[edges[0]])
            clocks = [laws[at] for at in edges]
            try:
                times, never = (_race if racing else _joint)(clocks)
            except Fault as fault:
                raise fault.placed(entry.row.line.place()) from None
            total = sum(chance for chance, _ in times) + never
            if total > 1 + SUM_TOLERANCE:
                hint = "under 'uncond' each function is the joint probability of its successor and the time"
                raise entry.fault(
                    f"the edges that leave '{entry.words[0]}' have a total probability of {total:.10g}", hint=hint
                )
            own = [
                Jump(source, int(layout.target[at]), c / total, time)
                for at, (c, time) in zip(edges, times, strict=True)
                if c > (FLOOR if racing and isinstance(time, Winner) else 0)
            ]
            if racing and own:
                stays[source] = _first_of(clocks)
            jumps += own + ([Jump(source, len(layout.states), never / total, ZERO)] if own and never > 0 else [])
        return Kernel(len(layout.states), jumps, stays)

    def edge_rates(self, layout: Layout, scope: Scope) -> Floats:
        """For a true semi-Markov chain, these give only its shape."""
        kernel = self._kernels.get(scope)
        if not isinstance(kernel, Kernel):
            return kernel
        taken = {(jump.source, jump.target) for jump in kernel.jumps}
        return np.array(
            [float(ends in taken) for ends in zip(layout.source.tolist(), layout.target.tolist(), strict=True)]
        )

    def _new_renewal(self, scope: Scope) -> Renewal | None:
        kernel = self._kernels.get(scope)
        return Renewal(kernel, self.process(scope).start, scope.context) if isinstance(kernel, Kernel) else None

    def _no_passages(self, scope: Scope) -> dict[tuple[bytes, bool], Passage]:
        self._renewals.get(scope)  # so that they last as long as it does
        return {}

    def until(self, scope: Scope, states: Ints, given: bool = False) -> Distribution:
        if (renewal := self._renewals.get(scope)) is None:
            return super().until(scope, states, given)
        known = self._passages.get(scope)
        if (key := (states.tobytes(), given)) not in known:
            known[key] = Passage(renewal, states, given)
        return known[key]

    def within(self, scope: Scope, states: Ints) -> Distribution:
        renewal = self._renewals.get(scope)
        if renewal is None:
            return super().within(scope, states)
        return (
            self.until(scope, states)
            if states[0] in self.chain(scope).classes.absorbing
            else renewal.occupancy(int(states[0]))
        )

    def leaving(self, scope: Scope, state: str) -> Distribution:
        renewal = self._renewals.get(scope)
        return super().leaving(scope, state) if renewal is None else renewal.leaving(self.state(scope, state))

    def generator(self, scope: Scope) -> Matrix:
        if isinstance(self._kernels.get(scope), Kernel):
            raise Fault(f"'{self.name}' is not a race of exponential times, so it has no generator")
        return super().generator(scope)

    def probabilities_at(self, scope: Scope, t: Value) -> Floats:
        if (renewal := self._renewals.get(scope)) is None:
            return super().probabilities_at(scope, t)
        states = np.arange(renewal.kernel.size)[:, None]
        return np.array([self.within(scope, state).reported(t).p + 0 * t for state in states]).T

    def long_run_probabilities(self, scope: Scope) -> Floats:
        """Each state's share of the jumps, weighted by its mean holding time."""
        kernel, shape = self._kernels.get(scope), self.chain(scope)
        if not isinstance(kernel, Kernel):
            return super().long_run_probabilities(scope)
        if (stuck := kernel.chance[kernel.target == kernel.size].max(initial=0.0)) > SUM_TOLERANCE * (1 + 1e-9):
            raise Fault(f"a state of '{self.name}' may never be left, so the long run is not computed")
        if stuck:
            scope.context.warn(f"the edges of a state of '{self.name}' sum to 1 - {stuck:.1g}, which is taken as 1")
            kernel = Kernel(kernel.size, [jump for jump in kernel.jumps if jump.target < kernel.size])
        jumps, labels = kernel.embedded.stationary[:-1], shape.classes.labels
        times = jumps * np.where(shape.totals == 0, 1.0, kernel.holding_means[:-1])
        totals = np.bincount(labels, times)[labels]
        if (totals[shape.classes.recurrent] == 0).any():
            raise Fault(f"no time passes in a closed class of '{self.name}'")
        shares = times / np.where(totals > 0, totals, 1.0)
        if not shape.forgets_start and (renewal := self._renewals.get(scope)):
            shares *= np.bincount(labels, renewal.visits.limit[:-1])[labels]
        return shares

    def rate_at(self, scope: Scope, t: Value, rewards: Floats) -> Answer:
        if (renewal := self._renewals.get(scope)) is None:
            return super().rate_at(scope, t, rewards)
        rate = renewal.expected(elapsed(t), rewards)
        return Tails(rate, renewal.expected(t, 1 - rewards)) if anywhere(np.abs(rate - 1) < _NEAR) else rate

    @parts(optional="state")
    def measure_tvalue(self, scope: Scope, t: Value, state: str | None = None) -> Answer:
        if state is None:
            return self.table_cdf(scope, t)
        return self.within(scope, np.array([self.state(scope, state)])).reported(elapsed(t))

    def total_until(self, scope: Scope, t: Value, rewards: Floats) -> Value:
        if (renewal := self._renewals.get(scope)) is None:
            return super().total_until(scope, t, rewards)
        return renewal.expected(elapsed(t), rewards, accumulated=True)

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        if (renewal := self._renewals.get(scope)) is None:
            return super().total_until_absorption(scope, rewards)
        rewards, kernel, visits = self.counted_rewards(scope, rewards), renewal.kernel, renewal.visits.sojourn()[:-1]
        if (visits * rewards)[kernel.source[kernel.target == kernel.size]].any():
            raise Fault("the expected reward is infinite: a state that earns may never be left")
        return (visits * kernel.holding_means[:-1]) @ rewards

    def new_earned(self, scope: Scope) -> Distribution:
        if (renewal := self._renewals.get(scope)) is None:
            return super().new_earned(scope)
        rewards = self.earning_rates(scope).tolist()
        jumps = [
            j._replace(time=Stretched(j.time, rewards[j.source]) if rewards[j.source] else ZERO)
            for j in renewal.kernel.jumps
        ]
        return Passage(
            Renewal(Kernel(renewal.kernel.size, jumps), renewal.start, scope.context),
            self.chain(scope).classes.absorbing,
            False,
        )


def _race(laws: list[Distribution]) -> tuple[list[tuple[float, Distribution]], float]:
    """For each clock, its chance of being first and its time given that; and the chance that none ends."""
    never = float(np.prod([scalar(law.limit().q) for law in laws]))
    if len(laws) == 1:
        return [_given_finite(laws[0])], never
    rates = [scalar(law.rate) for law in laws if isinstance(law, Exponential)]
    if len(rates) == len(laws) and (total := sum(rates)):
        return [(rate / total, Exponential(total)) for rate in rates], 0.0
    winners = [Winner(law, _first_of(laws[:at] + laws[at + 1 :])) for at, law in enumerate(laws)]
    if all(law.monotone and law.coherent for law in laws):
        check_conserved(sum(winner.chance for winner in winners), _first_of(laws).limit().p, FLOOR)
    return [(winner.chance, winner) for winner in winners], never


def _first_of(clocks: list[Distribution]) -> Distribution:
    return order_statistic(1, clocks) if len(clocks) > 1 else clocks[0]


def _joint(laws: list[Distribution]) -> tuple[list[tuple[float, Distribution]], float]:
    """A total above 1 leaves nothing over, and is judged by the caller."""
    return [_given_finite(law) for law in laws], max(scalar(remainder([law.limit() for law in laws])), 0.0)


def _given_finite(law: Distribution) -> tuple[float, Distribution]:
    if scalar(law.limit().q) == 0 and law.fixed:
        return 1.0, law
    winner = Winner(law, INFINITE)
    return winner.chance, winner

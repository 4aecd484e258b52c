"""What chains and nets share once they are a Markov process with rewards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.phase import absorption
from pysharpe.errors import Fault
from pysharpe.evaluation.arithmetic import finite
from pysharpe.evaluation.scope import Scope
from pysharpe.models.lifetime import Lifetime, elapsed
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.matrices import Matrix, with_diagonal
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.values import Answer, Floats, Mask, Tails, Value, near_one, plain


def expected(measure: Callable[[Floats], Answer], rewards: Answer) -> Answer:
    """An expected reward rate. Where the rewards bring their own complements, its complement is the mean of those."""
    if isinstance(rewards, Tails):
        return Tails(*(plain(measure(np.asarray(tail))) for tail in rewards))
    return measure(np.asarray(rewards))


def _with_complement(means: Callable[[list[Floats]], list[Value]], rewards: Floats) -> Answer:
    if rewards.min() >= 0 and rewards.max() <= 1:
        return Tails(*means([rewards, 1 - rewards]))
    mean = means([rewards])[0]
    if not near_one(mean):
        return mean
    below, above = means([np.maximum(1 - rewards, 0), np.maximum(rewards - 1, 0)])
    return Tails(mean, below - above)


class Stochastic(Lifetime):
    def chain(self, scope: Scope) -> Chain:
        raise NotImplementedError

    def process(self, scope: Scope) -> Process:
        raise NotImplementedError

    def need_absorbing(self, chain: Chain, hint: str) -> None:
        if not len(chain.classes.absorbing):
            raise Fault(f"'{self.name}' has no absorbing state, so it has no time to failure", hint=hint)

    def absorption(self, scope: Scope, hint: str) -> Distribution:
        self.need_absorbing(self.chain(scope), hint)
        process = self.process(scope)
        return absorption(process, process.chain.classes.absorbing)

    def state_names(self, scope: Scope) -> list[str]:
        raise NotImplementedError

    def show_stateprobs(self, scope: Scope) -> int:
        """How many states the statement would list."""
        return self.chain(scope).size

    def initial(self, scope: Scope) -> Floats:
        return self.process(scope).start

    def generator(self, scope: Scope) -> Matrix:
        chain = self.chain(scope)
        return with_diagonal(chain.rates, -chain.totals)

    def state_probabilities(self, scope: Scope, t: Value | None = None) -> Floats:
        """The last axis is the state."""
        found = self.long_run_probabilities(scope) if t is None else self.probabilities_at(scope, elapsed(t))
        return np.asarray(finite(found))

    def probabilities_at(self, scope: Scope, t: Value) -> Floats:
        from pysharpe.solvers.chains.probabilities import probabilities_at

        return probabilities_at(self.process(scope), t)

    def long_run_probabilities(self, scope: Scope) -> Floats:
        chain = self.chain(scope)
        return chain.stationary if chain.forgets_start else self.process(scope).limit

    def long_run(self, scope: Scope, rewards: Floats) -> Answer:
        shares = self.long_run_probabilities(scope)
        return Tails(np.vecdot(shares, rewards), np.vecdot(shares, 1 - rewards))

    def rate_at(self, scope: Scope, t: Value, rewards: Floats) -> Answer:
        return _with_complement(lambda rows: self.process(scope).at(elapsed(t), rows), rewards)

    def average_until(self, scope: Scope, t: Value, rewards: Floats) -> Answer:
        """The time average of the reward rate; at t = 0, its limit."""
        process = self.process(scope)

        def averages(rows: list[Floats]) -> list[Value]:
            totals = process.at(elapsed(t), rows, accumulated=True)
            return [
                np.where(t > 0, total / np.where(t > 0, t, 1.0), np.vecdot(process.starts, row))
                for total, row in zip(totals, rows, strict=True)
            ]

        return _with_complement(averages, rewards)

    def total_until(self, scope: Scope, t: Value, rewards: Floats) -> Value:
        return self.process(scope).at(elapsed(t), [rewards], accumulated=True)[0]

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        return self.process(scope).earned(self.counted_rewards(scope, rewards))

    def reachable_states(self, scope: Scope) -> Mask:
        """In any case."""
        return reachable(self.chain(scope).pattern, np.atleast_2d(self.process(scope).starts).max(axis=0) > 0)

    def counted_rewards(self, scope: Scope, rewards: Floats) -> Floats:
        """The rewards that count until absorption."""
        chain = self.chain(scope)
        self.need_absorbing(chain, "")
        if chain.classes.closed:
            earning = np.atleast_2d(rewards).any(axis=0) & self.reachable_states(scope)
            if any(earning[states].any() for states in chain.classes.closed):
                raise Fault(f"the expected reward is infinite: '{self.name}' may earn for ever and not be absorbed")
        return rewards * ~chain.classes.recurrent

"""What chains and nets share once they are a Markov process with rewards."""

from __future__ import annotations

from pysharpe.distributions.phase import Absorption
from pysharpe.errors import Fault
from pysharpe.evaluation.scope import Scope
from pysharpe.models.lifetime import Lifetime, elapsed
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.values import Answer, Floats, Tails, Value


class Stochastic(Lifetime):
    def chain(self, scope: Scope) -> Chain:
        raise NotImplementedError

    def process(self, scope: Scope) -> Process:
        raise NotImplementedError

    def need_absorbing(self, chain: Chain, hint: str) -> None:
        if not len(chain.classes.absorbing):
            raise Fault(f"'{self.name}' has no absorbing state, so it has no time to failure", hint=hint)

    def absorption(self, scope: Scope, hint: str) -> Absorption:
        self.need_absorbing(self.chain(scope), hint)
        process = self.process(scope)
        return Absorption(process, process.chain.classes.absorbing)

    def long_run(self, scope: Scope, rewards: Floats) -> Answer:
        chain = self.chain(scope)
        shares = chain.stationary if chain.forgets_start else self.process(scope).limit
        return Tails(shares @ rewards, shares @ (1 - rewards))

    def rate_at(self, scope: Scope, t: Value, rewards: Floats) -> Answer:
        if rewards.min() < 0 or rewards.max() > 1:
            return self.process(scope).at(elapsed(t), [rewards])[0]
        return Tails(*self.process(scope).at(elapsed(t), [rewards, 1 - rewards]))

    def total_until(self, scope: Scope, t: Value, rewards: Floats) -> Value:
        return self.process(scope).at(elapsed(t), [rewards], accumulated=True)[0]

    def total_until_absorption(self, scope: Scope, rewards: Floats) -> Value:
        return self.counted_rewards(scope, rewards) @ self.process(scope).sojourn()

    def counted_rewards(self, scope: Scope, rewards: Floats) -> Floats:
        """The rewards that count until absorption."""
        chain = self.chain(scope)
        self.need_absorbing(chain, "")
        if chain.classes.closed:
            earning = (rewards != 0) & reachable(chain.rates, self.process(scope).start > 0)
            if any(earning[states].any() for states in chain.classes.closed):
                raise Fault(f"the expected reward is infinite: '{self.name}' may earn for ever and not be absorbed")
        return rewards * ~chain.classes.recurrent

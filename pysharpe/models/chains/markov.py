"""Continuous-time Markov chains, which add the distribution of accumulated reward."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.phase import Absorption
from pysharpe.errors import Fault
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.events import Formula
from pysharpe.models.chains.chain import ChainModel
from pysharpe.models.lifetime import formula_of
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Value


class Markov(ChainModel):
    stacks = True

    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._earned = Memo(self.new_earned, lambda _: 2_000_000)

    def new_earned(self, scope: Scope) -> Distribution:
        """The distribution of the reward earned until absorption."""
        from pysharpe.solvers.chains.earning import reward_clock

        return Absorption(*reward_clock(self.process(scope), self.earning_rates(scope)))

    def earning_rates(self, scope: Scope) -> Floats:
        chain = self.chain(scope)
        self.need_absorbing(chain, "")
        rewards = self.rewards(scope) * ~chain.classes.recurrent
        if rewards.min() < 0:
            raise Fault("the distribution of accumulated reward needs rewards that are not negative")
        return rewards

    def show_reward(self, scope: Scope) -> list[Formula]:
        return [formula_of(self._earned.get(scope), "reward", self.name)]

    def measure_rvalue(self, scope: Scope, r: Value) -> Answer:
        if np.min(r) < 0:
            raise Fault(f"the reward {np.min(r):.10g} is negative")
        return self._earned.get(scope).reported(r)

"""Discrete-time chains.

Read as rates, the probabilities of leaving give a continuous chain with the same long run, absorption and mean
times. Only the steps themselves, and variances, need more.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import as_dense, edge_list, is_dense
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.chains.squaring import Powers
from pysharpe.values import Floats

if TYPE_CHECKING:
    from pysharpe.solvers.chains.walk import Walk

_SQUARED_STATES = 3000
_WALKED_WORK = 3e11  # steps times edges


class DiscreteProcess(Process):
    """`stays` are the probabilities of the self loops. Times are rounded down to whole steps."""

    def __init__(self, chain: Chain, start: Floats, stays: Floats) -> None:
        super().__init__(chain, start)
        self.stays = np.where(chain.totals == 0, 1.0, np.pad(stays, (0, chain.size - len(stays))))

    def on(self, chain: Chain, start: Floats) -> Process:
        return DiscreteProcess(chain, start, self.stays)

    @lazy
    def _powers(self) -> Powers:
        return Powers(1.0, as_dense(self.chain.rates) + np.diag(self.stays), np.eye(self.chain.size))

    @lazy
    def _walk(self) -> Walk:
        from pysharpe.solvers.chains.walk import Step, Walk

        return Walk(Step(self.chain.rates, self.stays), self.start, self.chain.watcher)

    def _solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        steps, size = np.floor(times), self.chain.size
        if is_dense(self.chain.rates) or (size <= _SQUARED_STATES and steps.max() > 1e-3 * size**3):
            totals = np.zeros((size, len(steps))) if accumulated else None
            vectors = self._powers.advance(np.repeat(self.start[:, None], len(steps), axis=1), steps, totals)
            return rewards @ (vectors if totals is None else totals)
        from pysharpe.solvers.chains.walk import MAX_STEPS

        if steps.max() > (most := min(MAX_STEPS, int(_WALKED_WORK / (self.chain.rates.nnz + 1)))):
            raise Fault(
                f"a discrete chain of this size is followed for at most {most:,} steps", hint="prob gives the long run"
            )
        count = int(steps.max()) + 1
        series = self._walk.following(rewards) or self._walk.follow(rewards, count)
        self._walk.extend(count)
        return series.values(count, accumulated)[steps.astype(int)].T

    def step_variance(self, targets: Floats, mean: float) -> float:
        """The variance of the steps to the targets, given that they are reached, as a sum of squares.

        It is the one to use for a nearly fixed number of steps.
        """
        chain = self.chain
        chances = chain.earnings(chain.rates @ targets) + targets
        steps = np.nan_to_num(chain.earnings(chances) / chances)
        source, target, chance = edge_list(chain.rates)
        visits = self.sojourn()
        spread = (visits[source] * chance * chances[target]) @ (1 + steps[target] - steps[source]) ** 2
        spread += (visits * self.stays) @ chances + (self.start * chances) @ (steps - mean) ** 2
        return float(spread / (self.start @ chances))

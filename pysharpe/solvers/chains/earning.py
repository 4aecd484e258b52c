"""The reward earned until absorption, as the time to absorption of another chain (Beaudry, 1978)."""

import numpy as np

from pysharpe.solvers.chains.elimination import Elimination
from pysharpe.solvers.chains.matrices import compact, edge_list, sparse_rates
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.values import Floats, Ints


def reward_clock(process: Process, rewards: Floats) -> tuple[Process, Ints]:
    """The process whose clock is the reward so far, and its absorbing states.

    A state is left faster by the inverse of its reward, and one that earns nothing is passed through at once.
    """
    chain = process.chain
    source, target, rate = edge_list(chain.rates)
    ends = chain.classes.recurrent  # closed classes are never absorbed, so their edges do not matter
    scaled = rate / np.where(rewards > 0, rewards, 1.0)[source] * ~ends[source]
    reduced = Elimination(sparse_rates(chain.size, source, target, scaled), np.zeros(chain.size))
    reduced.remove((rewards == 0) & ~ends)
    clocked = Process(Chain(compact(reduced.rates), chain.watcher), reduced.forward(process.start)[0])
    return clocked, np.flatnonzero(np.isin(reduced.kept, chain.classes.absorbing))

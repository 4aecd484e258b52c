"""Every state's probability at a time, by methods that never subtract, so that small ones keep their digits."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains import costs
from pysharpe.solvers.chains.conservation import check_total
from pysharpe.solvers.chains.discrete import DiscreteProcess
from pysharpe.solvers.chains.matrices import DENSE_STATES, as_dense, with_diagonal
from pysharpe.solvers.chains.process import Process
from pysharpe.solvers.chains.squaring import Powers, Squaring
from pysharpe.values import Floats, Value, scalar

_SQUARED_STATES = 2500  # the most that `Transient` squares
_PATIENCE = 1800.0  # seconds that stepping may be expected to take, as in `Transient`


def by_state(process: Process, time: Value) -> Floats:
    """For a process of any kind, as a reward for each state. The last axis is the state."""
    return np.array(process.at(time, list(np.eye(process.chain.size)))).T


def probabilities_at(process: Process, time: Value) -> Floats:
    """The same for constant rates, where a large chain's vector is found in one go."""
    chain = process.chain
    if chain.size <= DENSE_STATES:
        return by_state(process, time)
    from pysharpe.solvers.chains.uniformization import Uniformization
    from pysharpe.solvers.chains.walk import MAX_STEPS

    time, discrete = scalar(time), isinstance(process, DiscreteProcess)
    steps = time if discrete else time * float(chain.totals.max())
    stepping = steps * costs.uniformization_step(chain.rates) if steps <= MAX_STEPS else math.inf
    squared = chain.size <= _SQUARED_STATES and costs.squaring(chain.size) < stepping
    if not squared and stepping > _PATIENCE:
        cause = f"the probabilities of all {chain.size:,} states at this time would take {steps:.3g} steps"
        raise Fault(f"{cause}, which is too many", hint="ask for single measures at this time, or for the long run")
    if isinstance(process, DiscreteProcess):
        found = _after_steps(process, int(time), squared)
    elif squared:
        found = Squaring(chain.rates).solve(process.start, np.array([time]), False)[:, 0]
    else:
        found = Uniformization(chain.rates, process.start, chain.watcher).advance(process.start, time, 0.0, True)[0]
    check_total(found, process.start, "stepping the chain")
    return found


def _after_steps(process: DiscreteProcess, steps: int, squared: bool) -> Floats:
    chain, vector = process.chain, process.start.copy()
    if squared:
        powers = Powers(1.0, with_diagonal(as_dense(chain.rates), process.stays), np.eye(chain.size))
        return powers.advance(vector[:, None], np.array([float(steps)]), None)[:, 0]
    step = with_diagonal(chain.rates.T, process.stays)
    for _ in range(steps):
        vector = step @ vector
    return vector

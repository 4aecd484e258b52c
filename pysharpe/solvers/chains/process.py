"""A chain, and a chain with its initial probabilities. Each keeps what has been worked out for it."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains import balance
from pysharpe.solvers.chains.classes import Classes, classify
from pysharpe.solvers.chains.matrices import (
    Matrix,
    among,
    edge_list,
    is_dense,
    out_rates,
    rate_matrix,
    unit,
    without_exits,
)
from pysharpe.solvers.chains.stack import ChainStack, ProcessStack, check_size
from pysharpe.solvers.chains.transient import Transient
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats, Ints, Value


class Chain:
    def __init__(self, rates: Matrix, watcher: Watcher = UNWATCHED) -> None:
        self.rates = self.pattern = rates  # `pattern` only for which edges there are, which a stack has too
        self.watcher = watcher
        self.size: int = rates.shape[0]

    @lazy
    def classes(self) -> Classes:
        return classify(self.pattern)

    @property
    def footprint(self) -> int:
        """Roughly how many numbers the chain and its solutions hold."""
        return 40 * self.size**2 + 60_000 if is_dense(self.rates) else 10 * int(self.rates.nnz) + 2_000_000

    @lazy
    def totals(self) -> Floats:
        return out_rates(self.rates)

    @lazy
    def stationary(self) -> Floats:
        """Each closed class's own long-run distribution, side by side; 0 for the transient states."""
        shares = unit(self.size, self.classes.absorbing)
        for states in self.classes.closed:
            shares[states] = balance.stationary(among(self.rates, states), self.watcher)
        return shares

    @property
    def forgets_start(self) -> bool:
        """Whether `stationary` is the long-run distribution from every start."""
        return len(self.classes.closed) + len(self.classes.absorbing) == 1

    def _transient_part(self) -> tuple[Matrix, Floats]:
        transient = self.classes.transient
        return among(self.rates, transient), self.rates.dot(self.classes.recurrent).take(transient)

    @lazy
    def _sojourn(self) -> balance.SojournSolver:
        return balance.sojourn_solver(*self._transient_part(), self.watcher)

    def sojourn(self, start: Floats) -> Floats:
        """The expected time in each transient state; 0 for the others."""
        transient = self.classes.transient
        times = np.zeros(self.size)
        if len(transient):
            times[transient] = self._sojourn(start.take(transient))
        if not math.isfinite(times[times.argmax()]):
            raise Fault("overflow: the time until the chain is absorbed is beyond the range of a double")
        return times

    def earnings(self, rewards: Floats) -> Floats:
        """From each transient state, the expected reward earned in transient states.

        These are expected times too, in the chain run backwards.
        """
        transient, earned = self.classes.transient, np.zeros(self.size)
        times = self.sojourn(np.ones(self.size))[transient]
        source, target, rate = edge_list(self._transient_part()[0])
        backwards = rate_matrix(len(times), target, source, rate * (times[source] / times[target]))
        earned[transient] = (
            balance.sojourn_solver(backwards, 1 / times, self.watcher)(rewards[transient] * times) / times
        )
        return earned


class Process:
    def __init__(self, chain: Chain, start: Floats) -> None:
        self.chain = chain
        self.start = start
        self._sojourns = [start]
        self._stopped: tuple[bytes, Process] | None = None

    def sojourn(self, order: int = 1) -> Floats:
        """The integral of t^(order-1) / (order-1)! times each transient state's probability."""
        while len(self._sojourns) <= order:
            self._sojourns.append(self.chain.sojourn(self._sojourns[-1]))
        return self._sojourns[order]

    @lazy
    def entries(self) -> Floats:
        """The expected number of entries to each state, from the start or from a transient state."""
        return self.start + self.sojourn() @ self.chain.rates

    @lazy
    def limit(self) -> Floats:
        """The long-run distribution, in which each closed class keeps its share."""
        chain = self.chain
        if chain.forgets_start:
            return chain.stationary
        labels = chain.classes.labels
        shares = np.bincount(labels, self.entries * chain.classes.recurrent)
        return chain.stationary * (shares / shares.sum())[labels]

    @property
    def starts(self) -> Floats:
        """`start`, by the name that a stack has for it too."""
        return self.start

    def earned(self, rewards: Floats) -> Value:
        """The expected reward in transient states."""
        return np.vecdot(self.sojourn(), rewards)

    def stopped_at(self, states: Ints) -> Process:
        """The process that ends on reaching any of the states."""
        if states is self.chain.classes.absorbing or not self.chain.totals[states].any():
            return self
        if self._stopped is None or self._stopped[0] != states.tobytes():
            self._stopped = states.tobytes(), self._without_exits(states)
        return self._stopped[1]

    def _without_exits(self, states: Ints) -> Process:
        return self.on(Chain(without_exits(self.chain.rates, states), self.chain.watcher), self.start)

    def on(self, chain: Chain, start: Floats) -> Process:
        """A process of this kind on a changed chain."""
        return Process(chain, start)

    def diverted_after(self, state: int) -> Process:
        """The process that ends, in an added last state, on leaving a state."""
        size = self.chain.size
        source, target, rate = edge_list(self.chain.rates)
        rates = rate_matrix(size + 1, source, np.where(source == state, size, target), rate)
        return self.on(Chain(rates, self.chain.watcher), np.append(self.start, 0.0))

    @lazy
    def _transient(self) -> Transient:
        return Transient(self.chain.rates, self.start, self.chain.watcher)

    def _solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        return self._transient.solve(times, rewards, accumulated)

    def at(self, time: Value, rewards: list[Floats], accumulated: bool = False) -> list[Value]:
        """For each vector of reward rates, the expected rate at a time, or the total until then.

        A vector may have a row for each case.
        """
        times = np.asarray(time, float)
        if any(each.ndim > 1 for each in rewards):
            check_size(1, self.chain.size)
            vectors = self._solve(times.ravel(), np.eye(self.chain.size), accumulated).T
            return [np.vecdot(vectors, each) for each in rewards]
        return list(self._solve(times.ravel(), np.array(rewards, float), accumulated).reshape(-1, *times.shape))


def process_of(chain: Chain, start: Floats) -> Process:
    """A stack if either has many cases. That stands in for a process, and raises `NeedsScalar` where it cannot."""
    if isinstance(chain, ChainStack):
        return cast(Process, ProcessStack(chain, start))
    return (
        Process(chain, start) if start.ndim == 1 else cast(Process, ProcessStack(ChainStack(chain.rates[None]), start))
    )
